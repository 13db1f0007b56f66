//! From an entity to the organisations that it represents.

use std::sync::Arc;

use jiff::Timestamp;
use url::Url;

use super::answer::Answer;
use super::attempts::Attempts;
use super::provenance::NamedBy;
use super::{Resolver, blocking};
use crate::cache::{Freshness, Memory, SingleFlight, Weigh};
use crate::crypto::sha256;
use crate::error::{Code, Result};
use crate::fetch::{Fetched, Request};
use crate::metadata::model::Model;
use crate::role::Role;
use crate::saml::constituents::{self, Representation, Settings};
use crate::trace::Trace;
use crate::trust::Ground;

const ACCEPT: &str = "application/jose+json, application/json;q=0.9, */*;q=0.1";

pub(super) struct Constituents {
    settings: Settings,
    lists: Memory<Basis, (Result<Arc<List>>, Freshness)>,
    flights: SingleFlight<Basis, Arc<List>>,
}

/// A verified list, as it stands for one entity.
pub struct List {
    pub representation: Representation,
    pub location: Url,
    fresh: Freshness,
}

/// The digest of the metadata that named a list and vouched for its key. So a list is used no
/// longer than its key is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Basis([u8; 32]);

impl Constituents {
    pub fn new(settings: &Settings, memory: u64) -> Self {
        let (lists, flights) = (Memory::favouring_recent(memory), SingleFlight::default());
        Self { settings: settings.clone(), lists, flights }
    }

    pub fn clear(&self) {
        self.lists.clear();
    }
}

impl Resolver {
    /// An entity's list, and the time until which both it and the entity's metadata are fresh.
    pub async fn constituents(
        self: &Arc<Self>,
        id: &str,
        role: Option<Role>,
    ) -> Result<(Arc<List>, Timestamp)> {
        self.in_time(async {
            let answer = self.resolve(id, role).await?;
            let list = self.list_of(answer.clone()).await?;
            let fresh_until = list.fresh.end().min(answer.fresh.end());
            Ok((list, fresh_until))
        })
        .await
    }

    async fn list_of(self: &Arc<Self>, answer: Arc<Answer>) -> Result<Arc<List>> {
        let hashed = answer.clone();
        let basis = blocking(move || Basis(sha256(hashed.entity().xml.as_bytes()))).await?;
        let held = self.constituents.lists.get(&basis);
        if let Some((list, _)) = held.filter(|(_, lease)| lease.holds(self.now())) {
            return list;
        }
        let this = self.clone();
        let flight = self.constituents.flights.join(basis, async move {
            let query = this.query(&answer.entity().id, None)?;
            let _lane = this.unknown_lanes.enter(query.id.host())?;
            let list = this.find_list(answer).await.map(Arc::new);
            let lease = list.as_ref().map_or(this.means.negative_lease(), |list| list.fresh);
            this.constituents.lists.insert(basis, (list.clone(), lease));
            list
        });
        flight.await
    }

    async fn find_list(self: &Arc<Self>, answer: Arc<Answer>) -> Result<List> {
        let read = answer.clone();
        let model = Arc::new(blocking(move || Model::of(read.entity())).await??);
        let settings = &self.constituents.settings;
        let mut attempts = Attempts::default();
        for url in constituents::locations(&model, settings) {
            match self.read_list(&url, &answer, &model).await {
                Ok(list) => return Ok(list),
                Err(error) => attempts.add(NamedBy::EntityId, url.into(), error, &Trace::default()),
            }
        }
        Err(attempts.most_telling().unwrap_or_else(|| {
            let within = settings.namespace.as_ref().map_or("", |_| " in constituents.namespace");
            Code::NotFound.because(format!(
                "the entity's metadata has no AdditionalMetadataLocation with a web address{within}"
            ))
        }))
    }

    async fn read_list(
        self: &Arc<Self>,
        url: &Url,
        answer: &Answer,
        model: &Arc<Model>,
    ) -> Result<List> {
        // A federation vouches for its members' keys, but they choose their URLs like any stranger.
        let allow_http = answer.grounds.contains(&Ground::Pinned);
        let request = Request { allow_http, ..self.request(url, ACCEPT) };
        let retrieved = self.now();
        let body = match self.means.fetcher.get(request, &Trace::default()).await? {
            Fetched::Found(download) => download.bytes().await?,
            Fetched::Missing(why) => return Err(Code::NotFound.because(why)),
            Fetched::Refused(why) => return Err(Code::FetchFailure.because(why)),
            Fetched::NotModified(_) => return Err(Code::FetchFailure.because("a needless 304")),
        };
        let (this, id, model) = (self.clone(), answer.entity().id.clone(), model.clone());
        let representation = blocking(move || {
            constituents::read(&body, &id, &model, &this.constituents.settings, this.now().wall)
        });
        let representation = representation.await??;
        let freshness = self.means.cache.freshness(Some(representation.cache_ttl), None);
        let fresh =
            Freshness::new(retrieved, freshness).ending_by(Some(representation.valid_until));
        Ok(List { representation, location: url.clone(), fresh })
    }
}

impl Weigh for List {
    fn weight(&self) -> usize {
        let Representation { issuer, constituents, .. } = &self.representation;
        let each = constituents.iter().map(|it| 80 + it.organization_name.len());
        issuer.len() + self.location.as_str().len() + each.sum::<usize>()
    }
}

impl Weigh for Basis {
    fn weight(&self) -> usize {
        0
    }
}
