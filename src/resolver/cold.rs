//! When memory has no current answer: a feed, the store, a shared look-up, or a stale copy.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::answer::Reuse;
use super::{Answer, Query, Resolver, Source};
use crate::error::{Code, Error, Result};
use crate::role::Role;
use crate::trace::{Stage, Trace};

impl Resolver {
    pub(super) async fn cold(self: &Arc<Self>, query: Query) -> Result<Arc<Answer>> {
        let mut in_no_feed = false;
        let outcome = self.in_time(async {
            let epoch = self.feeds.epoch();
            if let Some(answer) = self.ask_feeds(&query, &Trace::default()).await? {
                return Ok(self.remember(&query, answer, epoch));
            }
            in_no_feed = true;
            match self.failures.get(&query) {
                Some((error, lease)) if lease.holds(self.now()) => Err(error),
                _ => self.fly(query.clone(), Reuse::Fresh, epoch).await,
            }
        });
        match outcome.await {
            Err(error) if in_no_feed => self.stale(&query, &error).ok_or(error),
            outcome => outcome,
        }
    }

    pub(super) async fn ask_feeds(&self, query: &Query, trace: &Trace) -> Result<Option<Answer>> {
        let answer = self.feeds.answer(query.id.as_str()).await?;
        if !self.feeds.is_empty() {
            trace.note(Stage::Source, || match &answer {
                Some(answer) => format!("the feed {} holds the entity", answer.location),
                None => "no feed holds the entity".into(),
            });
        }
        answer.map(|answer| answer.having(query.role)).transpose()
    }

    /// Refreshes an answer that is in use, before it lapses.
    pub(super) fn renew(self: &Arc<Self>, answer: &Answer, role: Option<Role>) {
        if let Ok(query) = self.query(&answer.entity().id, role) {
            drop(self.fly(query, Reuse::Unripe, answer.feeds_epoch.load(Relaxed)));
        }
    }

    /// `epoch` is that of the feeds which were found not to hold the entity.
    fn fly(
        self: &Arc<Self>,
        query: Query,
        reuse: Reuse,
        epoch: u64,
    ) -> impl Future<Output = Result<Arc<Answer>>> + use<> {
        let this = self.clone();
        self.flights.join(query.clone(), async move {
            let previous = this.previous(&query, epoch).await;
            if let Some(answer) = previous.clone().filter(|it| it.serves(reuse, this.now())) {
                return Ok(answer);
            }
            let lanes = if previous.is_some() { &this.known_lanes } else { &this.unknown_lanes };
            let _lane = lanes.enter(query.id.host())?;
            match this.look_up(&query, previous.as_deref(), reuse, &Trace::default()).await {
                Ok(answer) => {
                    if let Some(previous) = previous {
                        answer.inherit_rendition(&previous);
                    }
                    let answer = this.remember(&query, answer, epoch);
                    this.persist(&query, &answer).await;
                    Ok(answer)
                }
                Err(error) => {
                    this.failed(&query, previous.as_deref(), &error).await;
                    Err(error)
                }
            }
        })
    }

    /// The last answer from the network, fresh or not.
    async fn previous(self: &Arc<Self>, query: &Query, epoch: u64) -> Option<Arc<Answer>> {
        if let Some(answer) = self.fetched(query) {
            answer.feeds_epoch.store(epoch, Relaxed);
            return Some(answer);
        }
        Some(self.remember(query, self.restore(query).await?, epoch))
    }

    fn fetched(&self, query: &Query) -> Option<Arc<Answer>> {
        let answer = self.answers.get(&query.key())?;
        (answer.source != Source::Feed && answer.entity().id == query.id.as_str()).then_some(answer)
    }

    fn remember(&self, query: &Query, answer: Answer, epoch: u64) -> Arc<Answer> {
        answer.feeds_epoch.store(epoch, Relaxed);
        let answer = Arc::new(answer);
        self.answers.insert(query.key(), answer.clone());
        if answer.source != Source::Feed {
            self.revision.fetch_add(1, Relaxed);
        }
        answer
    }

    async fn failed(&self, query: &Query, previous: Option<&Answer>, error: &Error) {
        let now = self.now();
        if let Some(previous) = previous {
            let (entity_id, code, detail) = (query.id.as_str(), error.code, &error.detail);
            tracing::warn!(entity_id, %code, detail, "a known entity could not be refreshed");
            // A failed early renewal takes nothing away, unless the entity has been withdrawn.
            if previous.holds(now) && code != Code::NotFound {
                return;
            }
            // A publisher that answered, however badly, has ended its old copy's claim.
            if !previous.is_cut_off_by(error) {
                self.forget(query).await;
            }
        }
        self.failures.insert(query.clone(), (error.clone(), self.means.negative_lease()));
    }

    /// The lapsed answer, if `cache.stale_if_error` allows it.
    fn stale(&self, query: &Query, error: &Error) -> Option<Arc<Answer>> {
        let previous = self.fetched(query).filter(|answer| answer.is_cut_off_by(error))?;
        let (latest, grace) = (self.locations.get(query), self.means.cache.stale_if_error.0);
        previous.as_stale(latest, grace, error, self.now())?.having(query.role).ok().map(Arc::new)
    }
}
