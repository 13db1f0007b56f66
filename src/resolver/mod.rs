//! The pipeline: locate, fetch, verify, admit, cache.
//!
//! This file answers from memory. `cold` turns to each `feed`, to the store (`persist`) and then to
//! the network. There `lookup` tries each `upstream` and each place that `locate` finds: `retrieve`
//! fetches its document, and `admit` makes an `answer` of it. `signing` renders that for MDQ.
//!
//! Other questions build on that one: `hashes`, `listing`, `discover` with its `referral`,
//! `assertion`, `constituents` and `doctor`. `status`, `metrics` and `changes` are for operators.
//!
//! A [`Resolver`] lives under one set of settings (`setup`). A reload builds another around the
//! same store, which is how everything cached comes to be judged again.

mod admit;
mod answer;
mod assertion;
mod attempts;
mod changes;
mod cold;
mod constituents;
mod discover;
pub mod doctor;
pub mod feed;
mod hashes;
mod http_validators;
mod listing;
pub mod locate;
mod lookup;
mod metrics;
mod persist;
mod provenance;
mod referral;
mod retrieve;
mod setup;
pub mod signing;
mod status;
pub mod upstream;
mod weights;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub use answer::{Answer, Query, Source};
pub use assertion::{Posted, Rejection};
pub use discover::Candidate;
pub use http_validators::HttpValidators;
pub use listing::Listing;
pub use setup::{Setup, SharedState, read, read_certificates, read_pins};
pub use status::Status;

use self::answer::{Key, Reuse};
use self::feed::Feeds;
use self::metrics::Metrics;
use self::provenance::Pointer;
use self::setup::Context;
use crate::cache::{ConcurrencyLimit, Freshness, Memory, RecordKind, SingleFlight};
use crate::clock::Moment;
use crate::error::{Code, Error, Result};
use crate::identifier::{EntityId, sha1};
use crate::limits::Limits;
use crate::metadata::Signature;
use crate::role::Role;
use crate::trace::Trace;
use crate::trust::Policy;

pub struct Resolver {
    means: Arc<Context>,
    dns: crate::dns::Client,
    policy: Policy,
    feeds: Feeds,
    upstreams: Vec<upstream::Upstream>,
    signer: signing::Signer,
    metrics: Arc<Metrics>,
    /// A digest of the settings that a stored document cannot be judged against again.
    basis: [u8; 32],

    answers: Memory<Key, Arc<Answer>>,
    locations: Memory<Query, Pointer>,
    failures: Memory<Query, (Error, Freshness)>,
    flights: SingleFlight<Query, Arc<Answer>>,
    /// Entities that have been answered before have lanes of their own, which a flood of unknown
    /// identifiers cannot fill.
    known_lanes: ConcurrencyLimit,
    unknown_lanes: ConcurrencyLimit,
    /// Counts changes to the set of answers, for the listing.
    revision: AtomicU64,

    hashes: hashes::Hashes,
    referrals: referral::Referrals,
    assertions: assertion::Assertions,
    constituents: constituents::Constituents,
    listing: arc_swap::ArcSwapOption<Listing>,
    listing_flight: SingleFlight<(), Arc<Listing>>,
}

impl Resolver {
    pub fn limits(&self) -> &Limits {
        &self.means.limits
    }

    pub fn cache_settings(&self) -> &crate::cache::Settings {
        &self.means.cache
    }

    pub fn now(&self) -> Moment {
        self.means.clock.now()
    }

    pub fn query(&self, id: &str, role: Option<Role>) -> Result<Query> {
        Ok(Query { id: EntityId::parse(id, self.limits().entity_id_length)?, role })
    }

    /// Trustworthy, current metadata for an entityID.
    pub async fn resolve(self: &Arc<Self>, id: &str, role: Option<Role>) -> Result<Arc<Answer>> {
        let key = Key { sha1: sha1(id), role };
        if let Some(answer) = self.warm(&key).filter(|answer| answer.entity().id == id) {
            return Ok(answer);
        }
        let started = Instant::now();
        // Boxed, so that a warm answer does not pay for moving the cold path's state about.
        let outcome = Box::pin(async { self.cold(self.query(id, role)?).await }).await;
        self.metrics.missed(outcome.as_ref().map(|answer| answer.source), started.elapsed());
        outcome
    }

    /// With `trace` on, looks the entity up afresh, past every cache, and notes each step.
    pub async fn resolve_traced(
        self: &Arc<Self>,
        id: &str,
        role: Option<Role>,
        trace: &Trace,
    ) -> Result<Arc<Answer>> {
        if !trace.is_on() {
            return self.resolve(id, role).await;
        }
        let query = &self.query(id, role)?;
        let answer = self.in_time(async {
            if let Some(answer) = self.ask_feeds(query, trace).await? {
                return Ok(answer);
            }
            let _lane = self.unknown_lanes.enter(query.id.host())?;
            self.look_up(query, None, Reuse::Nothing, trace).await
        });
        let answer = answer.await?;
        answer.describe(trace);
        Ok(Arc::new(answer))
    }

    /// An entity that a pin, a feed or an upstream vouches for. One that only vouches for itself
    /// is a miss.
    pub async fn resolve_vouched(self: &Arc<Self>, id: &str) -> Result<Arc<Answer>> {
        let miss = || Code::NotFound.because("no feed, upstream or pin vouches for the entity");
        let query = self.query(id, None)?;
        if self.upstreams.is_empty() && self.policy.pins(&query.id).is_empty() {
            return Ok(self.in_time(self.feeds.answer(id)).await?.ok_or_else(miss)?.into());
        }
        let answer = self.resolve(id, None).await?;
        let vouched =
            answer.source == Source::Feed || answer.verified.signature() == Signature::Pinned;
        vouched.then_some(answer).ok_or_else(miss)
    }

    /// What DNS says of an entity, and nothing else.
    pub async fn locate(&self, query: &Query, trace: &Trace) -> Result<locate::Located> {
        self.policy.permit(&query.id)?;
        let _lane = self.unknown_lanes.enter(query.id.host())?;
        let reuse = if trace.is_on() { Reuse::Nothing } else { Reuse::Fresh };
        let pointer = self.in_time(self.pointer(query, None, reuse, trace)).await?;
        let left = pointer.lease.left(self.now()).as_secs_f64().ceil() as u32;
        Ok(locate::Located { ttl: left.min(pointer.located.ttl), ..pointer.located })
    }

    /// Forgets one entity. Without one, forgets all, and checks every feed at once.
    pub async fn flush(&self, id: Option<&EntityId>) -> Result<()> {
        // The store first, or a request in between would bring its copy back into memory.
        let (means, prefix) = (self.means.clone(), id.map(|id| sha1(id.as_str()).to_vec()));
        blocking(move || means.store.remove(RecordKind::Documents, &prefix.unwrap_or_default()))
            .await?;
        match id {
            Some(id) => {
                for role in Role::ALL.map(Some).into_iter().chain([None]) {
                    let query = Query { id: id.clone(), role };
                    self.locations.remove(&query);
                    self.failures.remove(&query);
                    self.answers.remove(&query.key());
                }
            }
            None => {
                self.locations.clear();
                self.failures.clear();
                self.answers.clear();
                self.feeds.check_now();
            }
        }
        self.hashes.clear();
        self.referrals.clear();
        self.constituents.clear();
        self.revision.fetch_add(1, Relaxed);
        Ok(())
    }

    /// Waits until every feed is loaded, or has failed to load.
    pub async fn settled(&self) {
        self.feeds.settled().await;
    }

    /// Whether every feed can say what it holds.
    pub fn readiness(&self) -> Result<()> {
        self.feeds.readiness()
    }

    fn warm(self: &Arc<Self>, key: &Key) -> Option<Arc<Answer>> {
        let (answer, now) = (self.answers.get(key)?, self.now());
        if !answer.holds(now) || answer.feeds_epoch.load(Relaxed) != self.feeds.epoch() {
            return None;
        }
        if answer.claims_renewal(now) {
            self.renew(&answer, key.role);
        }
        self.metrics.hit(answer.source);
        Some(answer)
    }

    /// Gives up on `work` when the caller's time is over. SingleFlight go on, for the next caller.
    pub async fn in_time<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::task_local!(static DEADLINE: Instant);
        // An inner wait ends just before the one around it, and can still offer a stale copy.
        const MARGIN: Duration = Duration::from_millis(5);
        let timeout = self.limits().timeout;
        let outer = DEADLINE.try_with(|end| end.saturating_duration_since(Instant::now()));
        let left = outer.map_or(timeout.0, |left| left.saturating_sub(MARGIN));
        let deadline = tokio::time::sleep(left).deadline();
        let work = tokio::time::timeout_at(deadline, DEADLINE.scope(deadline.into_std(), work));
        work.await.unwrap_or_else(|_| {
            let cause = self.feeds.readiness().err().map(|error| format!(": {error}"));
            let cause = cause.unwrap_or_default();
            Err(Code::Timeout
                .because(format!("no answer within {timeout} (limits.timeout){cause}")))
        })
    }
}

/// Runs work that computes or waits for the disk, off the I/O threads.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|error| Code::FetchFailure.because(format!("the work was cut short: {error}")))
}
