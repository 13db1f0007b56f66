//! One look-up over the network, as it passes from source to source.

use std::sync::Arc;

use super::answer::Answer;
use super::attempts::Attempts;
use super::context::LookupClass;
use super::naptr::locate::Located;
use super::provenance::{CachedLocations, NamedBy};
use super::query::Query;
use crate::blocking::blocking;
use crate::cache::Reuse;
use crate::error::{Code, Error};
use crate::trace::Trace;

pub struct Lookup {
    pub query: Query,
    /// The last answer, fresh or not.
    pub previous: Option<Arc<Answer>>,
    pub reuse: Reuse,
    pub class: LookupClass,
    pub trace: Trace,
    /// What DNS said, once it has been asked.
    pub locations: Option<CachedLocations>,
    pub attempts: Attempts,
    /// How the place that `previous` came from has failed.
    pub own_failure: Option<Error>,
    /// Is told of that failure at once, and off the I/O threads.
    pub on_own_failure: Arc<dyn Fn(&Error) + Send + Sync>,
}

impl Lookup {
    /// One that builds on nothing cached, and leaves nothing behind.
    pub fn afresh(query: Query, trace: Trace) -> Self {
        Self {
            query,
            previous: None,
            reuse: Reuse::Nothing,
            class: LookupClass::Unknown,
            trace,
            locations: None,
            attempts: Attempts::default(),
            own_failure: None,
            on_own_failure: Arc::new(|_| {}),
        }
    }

    /// The last answer, if it came from this URL.
    pub fn previous_at(&self, url: &url::Url) -> Option<&Arc<Answer>> {
        self.previous.as_ref().filter(|answer| answer.origin.location == url.as_str())
    }

    pub async fn note_own_failure(&mut self, error: &Error) {
        self.own_failure = Some(error.clone());
        let (tell, error) = (self.on_own_failure.clone(), error.clone());
        let _ = blocking(move || tell(&error)).await;
    }

    /// What to report when no source has the entity.
    pub fn miss(&self) -> Error {
        // The last answer came by a rule, and DNS has failed. A miss at a guessed URL must not end it.
        if let Some(NamedBy::Dns(_)) = self.previous.as_deref().and_then(Answer::named_by)
            && let Some(failure) =
                self.locations.as_ref().and_then(|it| it.located.unanswered.clone())
            && self.own_failure.is_none()
        {
            return failure;
        }
        let mut error = self.attempts.most_telling().unwrap_or_else(|| {
            Code::NotFound.because(
                "no feed or upstream has the entity, and the entityID is no URL such as \
                 https://idp.example.org/idp",
            )
        });
        let Some(CachedLocations { located, .. }) = &self.locations else { return error };
        if error.code == Code::NotFound && located.dnssec.is_some() && located.locations.is_empty()
        {
            error.detail += "; no NAPTR rule names a location for it";
        }
        explained(error, located)
    }
}

/// Adds to a miss what DNS had to do with it. It is no miss if DNS left a question open.
pub fn explained(mut error: Error, located: &Located) -> Error {
    if error.code != Code::NotFound {
        return error;
    }
    if let Some(failure) = &located.unanswered {
        return failure.clone();
    }
    let unfetched = located.locations.iter().filter(|it| !it.is_fetchable());
    let unfetched = unfetched.map(|it| format!("{it} ({}) is never fetched", it.service));
    for remark in unfetched.chain(located.warnings.iter().cloned()) {
        error.detail += &format!("; {remark}");
    }
    error
}
