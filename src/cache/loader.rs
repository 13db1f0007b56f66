//! The one way in which anything is cached: memory, then the store, then a fetch that callers
//! share. A failure is remembered, and a value in use is refreshed before it lapses.

#[cfg(test)]
mod tests;

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::flush::{Flush, Flushes, Ticket};
use super::freshness::{Freshness, Reuse};
use super::memory::{Memory, Weigh};
use super::single_flight::SingleFlight;
use super::write_order::Position;
use crate::blocking::blocking;
use crate::clock::{Clock, Moment};
use crate::error::{Code, Error, Result};
use crate::identifier::EntityId;

/// The least time between two early refreshes of one value, when they fail.
const REFRESH_PAUSE: Duration = Duration::from_secs(1);

pub struct Loader<K, V>(Arc<Caches<K, V>>);

pub trait CacheKey: Weigh + Clone + Eq + Hash + Send + Sync + 'static {
    /// Every key that concerns an entity. `None` means that any may.
    fn all_of(_entity: &EntityId) -> Option<Vec<Self>> {
        None
    }
}

pub trait Cached: Weigh + Send + Sync + 'static {
    fn serves(&self, reuse: Reuse, now: Moment) -> bool;
}

/// How to get one value. A closure will do for one that is kept in memory alone.
pub trait Load<V>: Send + Sync + 'static {
    /// `previous` is the value held, which `reuse` does not allow.
    fn fetch(&self, previous: Option<Arc<V>>, reuse: Reuse) -> BoxFuture<'_, Result<V>>;

    /// The value's record, if it has one.
    fn record(&self) -> Option<&dyn Stored<V>> {
        None
    }

    /// Whether a value in memory is of this load's kind.
    fn accepts(&self, _value: &V) -> bool {
        true
    }

    /// Loads that may fail differently share neither a fetch nor a failure.
    fn variant(&self) -> u8 {
        0
    }

    /// Its place among other loads of the value, if their outcomes can differ.
    fn position(&self) -> Option<&Position> {
        None
    }

    /// Called once a value has been put in memory.
    fn kept(&self) {}
}

/// A value's place in the store. These run off the I/O threads.
pub trait Stored<V> {
    fn read(&self) -> Option<V>;
    fn write(&self, value: &V);
}

/// What a loader shares with the others.
pub struct LoaderSetup<'a> {
    pub clock: &'a Clock,
    pub flushes: &'a Arc<Flushes>,
    /// How long a failure is remembered.
    pub negative_duration: Duration,
    /// The bytes for failures.
    pub failure_memory: u64,
}

struct Caches<K, V> {
    values: Memory<K, Arc<V>>,
    failures: Memory<K, Failure>,
    fetches: SingleFlight<FetchKey<K>, Arc<V>>,
    clock: Clock,
    flushes: Arc<Flushes>,
    negative_duration: Duration,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct FetchKey<K> {
    key: K,
    /// Nobody joins a fetch from before a flush.
    ticket: u64,
    variant: u8,
    is_forced: bool,
}

#[derive(Clone)]
struct Failure {
    /// None if an early refresh failed: the value still serves, and only the next refresh is
    /// delayed.
    error: Option<Error>,
    variant: u8,
    remembered: Freshness,
}

impl<K: CacheKey, V: Cached> Loader<K, V> {
    pub fn new(values: Memory<K, Arc<V>>, setup: &LoaderSetup<'_>) -> Self {
        let caches = Arc::new(Caches {
            values,
            failures: Memory::favouring_recent(setup.failure_memory),
            fetches: SingleFlight::default(),
            clock: setup.clock.clone(),
            flushes: setup.flushes.clone(),
            negative_duration: setup.negative_duration,
        });
        setup.flushes.register(Arc::downgrade(&caches) as _);
        Self(caches)
    }

    /// A value that `reuse` allows, or a new one. The fetch goes on if the caller gives up.
    pub async fn get(&self, key: K, reuse: Reuse, load: impl Load<V>) -> Result<Arc<V>> {
        let load: Arc<dyn Load<V>> = Arc::new(load);
        loop {
            let ticket = self.0.flushes.ticket();
            let outcome = match self.remembered(&key, reuse, &load) {
                Some(outcome) => outcome,
                None => self.fetch(key.clone(), reuse, load.clone(), ticket.clone()).await,
            };
            if ticket.is_current() {
                return outcome;
            }
        }
    }

    /// What memory holds, fresh or not.
    pub fn peek(&self, key: &K) -> Option<Arc<V>> {
        self.0.values.get(key)
    }

    /// What memory or the store holds, fresh or not.
    pub async fn held(&self, key: &K, load: impl Load<V>) -> Option<Arc<V>> {
        let load = Arc::new(load);
        loop {
            let (ticket, load) = (self.0.flushes.ticket(), load.clone());
            let held = match self.peek(key).filter(|value| load.accepts(value)) {
                Some(value) => value,
                None => blocking(move || load.record()?.read()).await.ok()??.into(),
            };
            // After a flush, read again: it may have been of another entity.
            if ticket.is_current() {
                return Some(held);
            }
        }
    }

    /// Starts a refresh in the background, unless one is under way or has just failed.
    pub fn refresh_ahead(&self, key: K, load: impl Load<V>) {
        self.refresh(key, Arc::new(load));
    }

    /// For a value that was obtained without this loader. `ticket` must have been taken before
    /// that.
    pub fn insert(&self, ticket: &Ticket, key: K, value: Arc<V>) {
        ticket.commit(|| self.0.values.insert(key, value));
    }

    /// For a caller that is in the middle of a [`Ticket::commit`].
    pub fn replace(&self, key: K, value: Arc<V>) {
        self.0.values.insert(key, value);
    }

    pub fn remove(&self, key: &K) {
        self.0.values.remove(key);
    }

    pub fn values(&self) -> impl Iterator<Item = Arc<V>> {
        self.0.values.values()
    }

    /// The number of values in memory, and their bytes.
    pub fn usage(&self) -> (u64, u64) {
        self.0.values.usage()
    }

    fn remembered(&self, key: &K, reuse: Reuse, load: &Arc<dyn Load<V>>) -> Option<Result<Arc<V>>> {
        let now = self.0.clock.now();
        match self.peek(key).filter(|value| load.accepts(value) && value.serves(reuse, now)) {
            Some(value) => {
                if !value.serves(Reuse::NotDue, now) {
                    self.refresh(key.clone(), load.clone());
                }
                Some(Ok(value))
            }
            None if reuse == Reuse::Nothing => None,
            None => self.failure(key, load.variant())?.error.map(Err),
        }
    }

    fn failure(&self, key: &K, variant: u8) -> Option<Failure> {
        let failure = self.0.failures.get(key)?;
        (failure.variant == variant && failure.remembered.holds(self.0.clock.now()))
            .then_some(failure)
    }

    fn refresh(&self, key: K, load: Arc<dyn Load<V>>) {
        if self.failure(&key, load.variant()).is_none() {
            drop(self.fetch(key, Reuse::NotDue, load, self.0.flushes.ticket()));
        }
    }

    fn fetch(
        &self,
        key: K,
        reuse: Reuse,
        load: Arc<dyn Load<V>>,
        ticket: Ticket,
    ) -> impl Future<Output = Result<Arc<V>>> + use<K, V> {
        let (variant, is_forced) = (load.variant(), reuse == Reuse::Nothing);
        let shared = FetchKey { key: key.clone(), ticket: ticket.number(), variant, is_forced };
        let fetch = Fetch { caches: self.0.clone(), key, load, ticket };
        self.0.fetches.join(shared, Arc::new(fetch).run(reuse))
    }
}

/// One trip to the store and the network.
struct Fetch<K, V> {
    caches: Arc<Caches<K, V>>,
    key: K,
    load: Arc<dyn Load<V>>,
    ticket: Ticket,
}

enum WriteKind {
    /// It outdates whatever earlier fetches may yet bring.
    FromPublisher,
    /// It says nothing new of the publisher.
    Local,
}

impl<K: CacheKey, V: Cached> Fetch<K, V> {
    async fn run(self: Arc<Self>, reuse: Reuse) -> Result<Arc<V>> {
        let mut previous = self.in_memory();
        if previous.is_none() && self.load.record().is_some() {
            let this = self.clone();
            previous = blocking(move || this.restore()).await?;
        }
        if let Some(value) = previous.clone().filter(|it| it.serves(reuse, self.now())) {
            return Ok(value);
        }
        let value = self.load.fetch(previous, reuse).await;
        let value = Arc::new(value.inspect_err(|error| self.remember_failure(error))?);
        if self.load.record().is_none() {
            self.keep(&value);
            return Ok(value);
        }
        blocking(move || {
            self.keep(&value);
            value
        })
        .await
    }

    fn in_memory(&self) -> Option<Arc<V>> {
        self.caches.values.get(&self.key).filter(|value| self.load.accepts(value))
    }

    fn restore(&self) -> Option<Arc<V>> {
        let value = Arc::new(self.load.record()?.read()?);
        self.commit(WriteKind::Local, || {
            if self.in_memory().is_none() {
                self.caches.values.insert(self.key.clone(), value.clone());
            }
        });
        self.load.kept();
        Some(value)
    }

    fn keep(&self, value: &Arc<V>) {
        self.commit(WriteKind::FromPublisher, || {
            self.load.record().inspect(|record| record.write(value));
            self.caches.values.insert(self.key.clone(), value.clone());
            self.caches.failures.remove(&self.key);
        });
        self.load.kept();
    }

    fn remember_failure(&self, error: &Error) {
        if !error.code.is_outage() {
            self.commit(WriteKind::FromPublisher, || {});
        }
        let now = self.now();
        let was_early = self.in_memory().is_some_and(|value| value.serves(Reuse::Fresh, now));
        let (error, duration) = match self.caches.negative_duration {
            duration if was_early => (None, duration.max(REFRESH_PAUSE)),
            // An overload says nothing about the thing asked for, so it is not remembered.
            duration if duration.is_zero() || error.code == Code::Overloaded => return,
            duration => (Some(error.clone()), duration),
        };
        let (variant, remembered) = (self.load.variant(), Freshness::new(now, duration));
        let failure = Failure { error, variant, remembered };
        self.commit(WriteKind::Local, || self.caches.failures.insert(self.key.clone(), failure));
    }

    /// Runs `write`, unless a flush or a later fetch has overtaken this one.
    fn commit(&self, kind: WriteKind, write: impl FnOnce()) {
        self.ticket.commit(|| match (self.load.position(), kind) {
            (Some(position), WriteKind::FromPublisher) => position.write(write),
            (Some(position), WriteKind::Local) => position.unless_overtaken(write),
            (None, _) => write(),
        });
    }

    fn now(&self) -> Moment {
        self.caches.clock.now()
    }
}

impl<K, V> Clone for Loader<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V, F, W> Load<V> for F
where
    F: Fn() -> W + Send + Sync + 'static,
    W: Future<Output = Result<V>> + Send + 'static,
{
    fn fetch(&self, _previous: Option<Arc<V>>, _reuse: Reuse) -> BoxFuture<'_, Result<V>> {
        Box::pin(self())
    }
}

impl<K: CacheKey, V: Cached> Flush for Caches<K, V> {
    fn flush(&self, entity: Option<&EntityId>) {
        let Some(keys) = entity.and_then(K::all_of) else {
            self.values.clear();
            return self.failures.clear();
        };
        for key in keys {
            self.values.remove(&key);
            self.failures.remove(&key);
        }
    }
}

impl<T: Weigh + Send + Sync + 'static> Cached for (T, Freshness) {
    fn serves(&self, reuse: Reuse, now: Moment) -> bool {
        reuse.allows(&self.1, now)
    }
}

impl<const N: usize> CacheKey for [u8; N] {}

impl Weigh for Failure {
    fn weight(&self) -> usize {
        self.error.as_ref().map_or(0, Weigh::weight)
    }
}
