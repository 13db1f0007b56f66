//! Asking the sources that fetch one entity at a time, through the store.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::precedence::Decision;
use super::staleness;
use crate::blocking::blocking;
use crate::cache::{Cached, Load, Loader, Position, Reuse, Stored, Ticket};
use crate::error::{Cause, Code, Error, Result};
use crate::sources::{Answer, Key, Lookup, LookupClass, Query, ServerChoice, Sources, stored};
use crate::trace::Trace;

/// The load of one entity: how the loader fetches it, stores it and reads it back.
#[derive(Clone)]
pub struct OnDemand {
    pub sources: Arc<Sources>,
    pub answers: Loader<Key, Answer>,
    pub query: Query,
    pub allowed: AllowedSources,
    /// The stamp of the sources' own copies, if all of them said that the entity is not theirs.
    pub stamp: Option<u64>,
    pub position: Position,
    /// Taken before anything was read, so that any later flush voids it.
    pub ticket: Ticket,
}

/// Who may be asked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AllowedSources {
    Everyone,
    /// Nothing self-published will do.
    OperatorsServers,
}

pub async fn ask(
    sources: &Sources,
    lookup: &mut Lookup,
    allowed: AllowedSources,
) -> Result<Answer> {
    let context = &sources.context;
    let _permit = context.allowance(lookup.class).lookups.enter(lookup.query.id.host())?;
    let mut decision = Decision::Open;
    for source in &sources.on_demand {
        match source.server_choice() {
            _ if decision.is_final() => break,
            ServerChoice::Operator => {}
            // What it finds would be self-published, and could change nothing.
            ServerChoice::Entity
                if allowed != AllowedSources::Everyone || !matches!(decision, Decision::Open) =>
            {
                continue;
            }
            ServerChoice::Entity => context.policy.permit(&lookup.query.id)?,
        }
        decision = decision.then(source.fetch(lookup).await);
    }
    match (decision, allowed) {
        (Decision::Served(answer), _)
        | (Decision::SelfPublished(answer), AllowedSources::Everyone) => {
            answer.require(lookup.query.role).map(|()| answer)
        }
        (Decision::OnlyVouched(error) | Decision::Blocked(error), _) => Err(error),
        (Decision::Open, AllowedSources::Everyone) => Err(lookup.miss()),
        (Decision::Open | Decision::SelfPublished(_), AllowedSources::OperatorsServers) => {
            Err(unasked())
        }
    }
}

pub fn nobody_vouches() -> Error {
    Code::NotFound.because("no partner, feed, upstream or pin vouches for the entity")
}

impl OnDemand {
    pub async fn get(&self) -> Result<Arc<Answer>> {
        let has_server =
            || self.sources.on_demand.iter().any(|it| it.server_choice() == ServerChoice::Operator);
        if self.allowed == AllowedSources::OperatorsServers && !has_server() {
            return Err(unasked());
        }
        let (key, context) = (self.query.key(), &self.sources.context);
        let asking = self.answers.get(key, Reuse::Fresh, self.clone());
        // An upstream that hangs must not hold up every login while there is a copy to fall back on.
        let held =
            self.answers.peek(&key).filter(|it| it.recheck.is_some() && it.is_fresh(context.now()));
        let patience = held.map_or(Duration::MAX, |_| context.limits.timeout.0 / 4);
        let slow = |_| Code::Timeout.because("the upstream is slow to answer");
        let answer = tokio::time::timeout(patience, asking).await.map_err(slow)??;
        if !self.allows(&answer) {
            return Err(unasked());
        }
        self.stamp.inspect(|stamp| answer.set_stamp(*stamp));
        Ok(answer)
    }

    /// The copy that is still held after `error`, if it may be served.
    pub async fn fallback(&self, error: &Error) -> Option<Arc<Answer>> {
        let context = &self.sources.context;
        // A miss ends any copy, so the store need not be asked about a flood of them.
        if error.code == Code::NotFound {
            return None;
        }
        let held = self.answers.held(&self.query.key(), self.clone()).await;
        let held = held.filter(|answer| self.allows(answer))?;
        if held.serves(Reuse::Fresh, context.now()) {
            return Some(held);
        }
        let (latest, grace) =
            (self.sources.locations.latest(&self.query), context.cache.stale_if_error);
        let stale = staleness::stale_copy(&held, latest.as_deref(), grace.0, error, context.now())?;
        stale.require(self.query.role).ok().map(|()| stale.into())
    }

    fn allows(&self, answer: &Answer) -> bool {
        self.allowed == AllowedSources::Everyone || !answer.is_self_published()
    }

    async fn class(&self, previous: Option<&Answer>) -> Result<LookupClass> {
        let (context, hash) = (self.sources.context.clone(), self.query.key().sha1);
        let is_known =
            previous.is_some() || blocking(move || context.journal.name_of(hash)).await?.is_some();
        let policy = &self.sources.context.policy;
        // Anyone can spell an entityID in a pin's domain, but not have it answered.
        let is_vouched = policy.is_named_by_pin(&self.query.id)
            || is_known && !policy.pins(&self.query.id).is_empty()
            || previous.is_some_and(Answer::is_vouched_for);
        Ok(match (is_vouched, is_known) {
            (true, _) => LookupClass::Vouched,
            (false, true) => LookupClass::Known,
            (false, false) => LookupClass::Unknown,
        })
    }

    async fn look_up(&self, previous: Option<Arc<Answer>>, reuse: Reuse) -> Result<Answer> {
        let mut lookup = Lookup {
            class: self.class(previous.as_deref()).await?,
            previous: previous.clone(),
            reuse,
            ..Lookup::afresh(self.query.clone(), Trace::default())
        };
        let Some(previous) = previous else {
            return ask(&self.sources, &mut lookup, self.allowed).await;
        };
        let (this, copy) = (self.clone(), previous.clone());
        // The copy is removed at once. If a later source timed out first, it would be served as stale.
        lookup.on_own_failure = Arc::new(move |error| {
            if staleness::is_ended_at_once(&copy, error, this.sources.context.now()) {
                this.forget();
            }
        });
        match ask(&self.sources, &mut lookup, self.allowed).await {
            Ok(answer) => {
                answer.inherit_rendition(&previous);
                Ok(answer)
            }
            Err(error) if error.code == Code::Overloaded || error.cause == Some(Cause::Unasked) => {
                Err(error)
            }
            Err(error) => {
                let (entity_id, code, detail) = (self.query.id.as_str(), error.code, &error.detail);
                tracing::warn!(entity_id, %code, detail, "a known entity could not be refreshed");
                let (own, now) = (lookup.own_failure.as_ref(), self.sources.context.now());
                if !staleness::outlasts(&previous, own, &error, now) {
                    let this = self.clone();
                    blocking(move || this.forget()).await?;
                } else if let Some(renewed) = staleness::relocated(&previous, lookup.locations, now)
                {
                    let this = self.clone();
                    blocking(move || this.renew(renewed)).await?;
                }
                Err(error)
            }
        }
    }

    /// This waits for the disk.
    fn renew(&self, copy: Answer) {
        let key = self.query.key();
        self.ticket.commit(|| {
            self.position.unless_overtaken(|| {
                stored::write(&self.sources, key, &copy);
                self.answers.replace(key, copy.into());
            });
        });
    }

    /// This waits for the disk.
    fn forget(&self) {
        let (key, shared) = (self.query.key(), &self.sources.context.shared);
        self.position.write(|| {
            stored::remove(&shared.disk.store, key);
            self.answers.remove(&key);
        });
        shared.changes.fetched();
    }
}

impl Load<Answer> for OnDemand {
    fn fetch(&self, previous: Option<Arc<Answer>>, reuse: Reuse) -> BoxFuture<'_, Result<Answer>> {
        Box::pin(async move {
            let answer = self.look_up(previous, reuse).await?;
            self.stamp.inspect(|stamp| answer.set_stamp(*stamp));
            Ok(answer)
        })
    }

    fn record(&self) -> Option<&dyn Stored<Answer>> {
        Some(self)
    }

    fn accepts(&self, answer: &Answer) -> bool {
        answer.is_on_demand() && answer.entity().id == self.query.id.as_str()
    }

    fn variant(&self) -> u8 {
        self.allowed as u8
    }

    fn position(&self) -> Option<&Position> {
        Some(&self.position)
    }

    fn kept(&self) {
        self.sources.context.shared.changes.fetched();
    }
}

impl Stored<Answer> for OnDemand {
    fn read(&self) -> Option<Answer> {
        stored::read(&self.sources, &self.query)
    }

    fn write(&self, answer: &Answer) {
        self.sources.context.journal.served(self.query.key(), answer);
        stored::write(&self.sources, self.query.key(), answer);
    }
}

/// A placeholder. The caller that limited the sources replaces it with its own reason.
fn unasked() -> Error {
    Code::FetchFailure.because("self-published sources were not asked").caused_by(Cause::Unasked)
}
