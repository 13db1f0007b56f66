//! From the SHA-1 of an entityID to the entity.
//!
//! A hash names no domain, so it finds only what is already known: here, or to an upstream.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use super::answer::{Answer, Key};
use super::provenance::{NamedBy, Place};
use super::retrieve::Fetching;
use super::{Resolver, blocking};
use crate::cache::{Freshness, Memory, SingleFlight};
use crate::error::{Code, Error, Result};
use crate::identifier::{EntityId, sha1};
use crate::metadata;
use crate::role::Role;
use crate::trace::Trace;

pub(super) struct Hashes {
    preloaded: HashMap<[u8; 20], EntityId>,
    failures: Memory<Key, (Error, Freshness)>,
    flights: SingleFlight<[u8; 20], String>,
}

impl Hashes {
    pub fn new(preloaded: Vec<EntityId>, memory: u64) -> Self {
        Self {
            preloaded: preloaded.into_iter().map(|id| (sha1(id.as_str()), id)).collect(),
            failures: Memory::favouring_recent(memory),
            flights: SingleFlight::default(),
        }
    }

    pub fn clear(&self) {
        self.failures.clear();
    }
}

impl Resolver {
    pub async fn resolve_hash(
        self: &Arc<Self>,
        sha1: [u8; 20],
        role: Option<Role>,
    ) -> Result<Arc<Answer>> {
        if let Some(answer) = self.warm(&Key { sha1, role }) {
            return Ok(answer);
        }
        Box::pin(self.in_time(async {
            let started = Instant::now();
            let id = self.name_of(sha1).await;
            let id = id.inspect_err(|error| self.metrics.missed(Err(error), started.elapsed()))?;
            self.resolve(&id, role).await
        }))
        .await
    }

    /// Resolves the entities of `cache.preload`, one after another.
    pub async fn preload(self: Arc<Self>) {
        self.settled().await;
        for id in self.hashes.preloaded.values() {
            if let Err(Error { code, detail, .. }) = self.resolve(id.as_str(), None).await {
                tracing::warn!(entity_id = id.as_str(), %code, detail, "cannot preload");
            }
        }
    }

    async fn name_of(self: &Arc<Self>, sha1: [u8; 20]) -> Result<String> {
        let key = Key { sha1, role: None };
        if let Some(answer) = self.feeds.find_when_settled(&sha1).await? {
            return Ok(answer.entity().id.clone());
        }
        if let Some(id) = self.hashes.preloaded.get(&sha1) {
            return Ok(id.to_string());
        }
        if let Some(answer) = self.answers.get(&key) {
            return Ok(answer.entity().id.clone());
        }
        if let Some(id) = self.stored_name(sha1).await {
            return Ok(id);
        }
        if self.upstreams.is_empty() {
            return Err(unknown());
        }
        if let Some((error, _)) = self.hashes.failures.get(&key).filter(|it| it.1.holds(self.now()))
        {
            return Err(error);
        }
        let this = self.clone();
        let flight = self.hashes.flights.join(sha1, async move {
            let _lane = this.unknown_lanes.enter(None)?;
            this.ask_upstreams(sha1).await.inspect_err(|error| {
                this.hashes.failures.insert(key, (error.clone(), this.means.negative_lease()));
            })
        });
        flight.await
    }

    /// Only the name is taken from the reply. The entity is then resolved like any other.
    async fn ask_upstreams(&self, hash: [u8; 20]) -> Result<String> {
        for (index, upstream) in self.upstreams.iter().enumerate() {
            let url = upstream.url_of(&format!("{{sha1}}{}", hex::encode(hash)));
            let place = Place { url, named_by: NamedBy::Upstream(index) };
            let how = Fetching { pinned: true, private: false };
            let document = match self.retrieve(&place, None, how, &Trace::default()).await {
                Err(error) if error.code == Code::NotFound => continue,
                outcome => outcome.map_err(|error| error.at(upstream))?,
            };
            let (pins, means) = (upstream.pins.clone(), self.means.clone());
            let name = blocking(move || {
                let mut name = None;
                metadata::read_all(&document.body[..], &means.reading(&pins), |entity| {
                    if sha1(&entity.id) == hash {
                        name.get_or_insert(entity.id);
                    }
                    Ok(())
                })?;
                name.ok_or_else(|| {
                    Code::BadDocument.because("no entityID in its reply has that hash")
                })
            });
            return name.await?.map_err(|error| error.at(upstream));
        }
        Err(unknown())
    }
}

fn unknown() -> Error {
    Code::NotFound
        .because("no known entity has this hash; ask by entityID once, or list it in cache.preload")
}
