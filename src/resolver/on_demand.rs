//! Asking the sources that fetch one entity at a time, through the store.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::staleness;
use crate::blocking::blocking;
use crate::cache::{Cached, Load, Loader, Position, Reuse, Stored, Ticket};
use crate::error::{Cause, Code, Error, Result};
use crate::sources::{
    Answer, Blocks, Key, Lookup, Manner, Query, Sources, Standing, Verdict, stored,
};
use crate::trace::Trace;

/// One entity's way through the loader.
#[derive(Clone)]
pub struct OnDemand {
    pub sources: Arc<Sources>,
    pub answers: Loader<Key, Answer>,
    pub query: Query,
    pub reach: Reach,
    /// That of the sources' own copies, if all of them said that the entity is not theirs.
    pub stamp: Option<u64>,
    pub position: Position,
    /// From before anything was read.
    pub ticket: Ticket,
}

/// Who may be asked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    Everyone,
    /// Nothing self-published will do.
    OperatorsServers,
}

/// Goes through the sources. One that cannot say leaves only those that somebody vouches for.
pub async fn ask(sources: &Sources, lookup: &mut Lookup, reach: Reach) -> Result<Answer> {
    let context = &sources.context;
    let _permit = context.allowance(lookup.standing).lookups.enter(lookup.query.id.host())?;
    let (mut outage, mut relayed) = (None, None::<Box<Answer>>);
    for source in &sources.all {
        let is_open = reach == Reach::Everyone && outage.is_none();
        match source.manner() {
            Manner::KeepsCopy => continue,
            Manner::AsksOperatorsServer => {}
            Manner::AsksPublisher if is_open && let Some(answer) = relayed.take() => {
                return answer.require(lookup.query.role).map(|()| *answer);
            }
            Manner::AsksPublisher if is_open => context.policy.permit(&lookup.query.id)?,
            Manner::AsksPublisher => continue,
        }
        match source.fetch(lookup).await {
            Verdict::NotMine => {}
            Verdict::Found(answer) if !is_open && answer.is_self_published() => {}
            // A later server may have a copy that somebody vouches for.
            Verdict::Found(it)
                if it.is_self_published() && source.manner() != Manner::AsksPublisher =>
            {
                relayed = relayed.or(Some(it));
            }
            Verdict::Found(answer) => return answer.require(lookup.query.role).map(|()| *answer),
            Verdict::CannotSay(error, Blocks::SelfPublished) => outage = outage.or(Some(error)),
            Verdict::CannotSay(error, Blocks::Everything) => return Err(error),
        }
    }
    Err(outage.unwrap_or_else(|| if reach == Reach::Everyone { lookup.miss() } else { unasked() }))
}

pub fn nobody_vouches() -> Error {
    Code::NotFound.because("no partner, feed, upstream or pin vouches for the entity")
}

impl OnDemand {
    pub async fn get(&self) -> Result<Arc<Answer>> {
        let has_server = || self.sources.of(Manner::AsksOperatorsServer).next().is_some();
        if self.reach == Reach::OperatorsServers && !has_server() {
            return Err(unasked());
        }
        let answer = self.answers.get(self.query.key(), Reuse::Fresh, self.clone()).await?;
        if !self.reaches(&answer) {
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
        let held = held.filter(|answer| self.reaches(answer))?;
        if held.serves(Reuse::Fresh, context.now()) {
            return Some(held);
        }
        let (latest, grace) =
            (self.sources.locations.latest(&self.query), context.cache.stale_if_error);
        let stale = staleness::stale_copy(&held, latest.as_deref(), grace.0, error, context.now())?;
        stale.require(self.query.role).ok().map(|()| stale.into())
    }

    fn reaches(&self, answer: &Answer) -> bool {
        self.reach == Reach::Everyone || !answer.is_self_published()
    }

    async fn standing(&self, previous: Option<&Answer>) -> Result<Standing> {
        let (context, hash) = (self.sources.context.clone(), self.query.key().sha1);
        let is_known =
            previous.is_some() || blocking(move || context.history.name_of(hash)).await?.is_some();
        let policy = &self.sources.context.policy;
        // Anyone can spell an entityID in a pin's domain, but not have it answered.
        let is_vouched = policy.is_named_by_pin(&self.query.id)
            || is_known && !policy.pins(&self.query.id).is_empty()
            || previous.is_some_and(Answer::is_vouched_for);
        Ok(match (is_vouched, is_known) {
            (true, _) => Standing::Vouched,
            (false, true) => Standing::Known,
            (false, false) => Standing::Unknown,
        })
    }

    async fn look_up(&self, previous: Option<Arc<Answer>>, reuse: Reuse) -> Result<Answer> {
        let mut lookup = Lookup {
            standing: self.standing(previous.as_deref()).await?,
            previous: previous.clone(),
            reuse,
            ..Lookup::afresh(self.query.clone(), Trace::default())
        };
        let Some(previous) = previous else {
            return ask(&self.sources, &mut lookup, self.reach).await;
        };
        let (this, copy) = (self.clone(), previous.clone());
        // At once, or a wait at a later source would let the old copy pass for stale.
        lookup.on_own_failure = Arc::new(move |error| {
            if staleness::is_ended_at_once(&copy, error, this.sources.context.now()) {
                this.forget();
            }
        });
        match ask(&self.sources, &mut lookup, self.reach).await {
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
                } else if let Some(renewed) = staleness::relocated(&previous, lookup.pointer, now) {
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
            stored::remove(&shared.store, key);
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
        answer.retrieval.is_some() && answer.entity().id == self.query.id.as_str()
    }

    fn variant(&self) -> u8 {
        self.reach as u8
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
        self.sources.context.history.note(self.query.key(), answer);
        stored::write(&self.sources, self.query.key(), answer);
    }
}

/// Whoever limited the reach knows why, and puts that in its place.
fn unasked() -> Error {
    Code::FetchFailure.because("self-published sources were not asked").caused_by(Cause::Unasked)
}
