//! The documents that an entity's rules name.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::locations::Locations;
use crate::cache::Cached;
use crate::error::Result;
use crate::identifier::EntityId;
use crate::sources::answer::Answer;
use crate::sources::documents::Documents;
use crate::sources::lookup::Lookup;
use crate::sources::provenance::{CachedLocations, NamedBy, Retrieval, Target};
use crate::sources::self_published;
use crate::sources::source::{OnDemandSource, ServerChoice, Verdict};

pub struct Naptr {
    documents: Arc<Documents>,
    locations: Locations,
}

impl Naptr {
    pub fn new(documents: &Arc<Documents>, locations: &Locations) -> Self {
        Self { documents: documents.clone(), locations: locations.clone() }
    }

    async fn locations_for(&self, lookup: &Lookup) -> Result<CachedLocations> {
        let now = self.documents.context.now();
        let held = lookup.previous.as_deref().and_then(Answer::locations);
        match held.filter(|locations| locations.serves(lookup.reuse, now)) {
            Some(locations) => Ok(locations.clone()),
            None => self.locations.of(&lookup.query, lookup.reuse, &lookup.trace).await,
        }
    }

    /// While DNS says the same, a fresh document stays. Else a dead location in front of it would
    /// be waited for again whenever a TTL lapsed.
    fn kept(&self, lookup: &Lookup, locations: &CachedLocations) -> Option<Answer> {
        let previous = lookup.previous.as_ref()?;
        let is_fresh = lookup.reuse.allows(&previous.fresh, self.documents.context.now());
        (is_fresh && previous.locations()?.repeats(locations))
            .then(|| previous.with_locations(Some(locations.clone())))
    }
}

impl OnDemandSource for Naptr {
    fn server_choice(&self) -> ServerChoice {
        ServerChoice::Entity
    }

    fn fetch<'a>(&'a self, lookup: &'a mut Lookup) -> BoxFuture<'a, Verdict<Answer>> {
        Box::pin(async move {
            let locations = match self.locations_for(lookup).await {
                Ok(locations) => locations,
                Err(error) => return Verdict::Perhaps(error),
            };
            if let Some(answer) = self.kept(lookup, &locations) {
                return Verdict::SelfPublished(answer);
            }
            let places = Target::all_in(&locations.located);
            let failure =
                locations.located.unanswered.clone().filter(|_| locations.located.forbids_fallback);
            lookup.locations = Some(locations);
            match (self_published::try_places(&self.documents, places, lookup).await, failure) {
                (Verdict::NotMine, Some(failure)) => Verdict::Perhaps(failure),
                (verdict, _) => verdict,
            }
        })
    }

    fn restore(&self, id: &EntityId, stored: &Retrieval) -> Option<Answer> {
        let is_own = matches!(stored.document.place.named_by, NamedBy::Dns(_));
        is_own.then(|| self_published::restore(&self.documents.context, id, stored))?
    }
}
