//! The time, read from two clocks so that setting one back lengthens nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

/// The daemon's clock. It follows the system's, unless a test moves it. Clones move together.
#[derive(Clone, Debug)]
pub struct Clock(Arc<ClockState>);

#[derive(Debug)]
struct ClockState {
    started: Instant,
    advanced_ms: AtomicU64,
    set_back_ms: AtomicU64,
}

/// A reading of the wall clock and of one that cannot be set. Only the first can be stored.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Moment {
    pub wall: Timestamp,
    #[serde(skip)]
    steady: SignedDuration,
}

impl Default for Clock {
    fn default() -> Self {
        let started = Instant::now();
        Self(Arc::new(ClockState { started, advanced_ms: 0.into(), set_back_ms: 0.into() }))
    }
}

impl Clock {
    /// Lets time pass at once.
    pub fn advance(&self, by: Duration) {
        self.0.advanced_ms.fetch_add(by.as_millis() as u64, Relaxed);
    }

    /// Sets the wall clock back, as an operator or a time service might. No time passes.
    pub fn set_back(&self, by: Duration) {
        self.0.set_back_ms.fetch_add(by.as_millis() as u64, Relaxed);
    }

    pub(crate) fn now(&self) -> Moment {
        let advanced = Duration::from_millis(self.0.advanced_ms.load(Relaxed));
        let set_back = Duration::from_millis(self.0.set_back_ms.load(Relaxed));
        Moment {
            wall: later(Timestamp::now(), advanced).saturating_sub(set_back).unwrap_or_default(),
            steady: (self.0.started.elapsed() + advanced).try_into().unwrap_or(SignedDuration::MAX),
        }
    }
}

impl Moment {
    /// Places a stored time on this run's steady clock. One from the future counts as `unknown_age`
    /// ago.
    pub fn at(wall: Timestamp, now: Self, unknown_age: Duration) -> Self {
        let wall = if wall <= now.wall { Ok(wall) } else { now.wall.checked_sub(unknown_age) };
        Self { wall: wall.unwrap_or_default(), ..now }.resumed(now).unwrap_or(now)
    }

    /// The time since `earlier`, by whichever clock has moved further.
    pub fn since(self, earlier: Self) -> Duration {
        let passed = self.wall.duration_since(earlier.wall).max(self.steady - earlier.steady);
        passed.try_into().unwrap_or_default()
    }

    pub fn earlier_by(self, span: Duration) -> Self {
        let steady = self.steady.saturating_sub(span.try_into().unwrap_or(SignedDuration::MAX));
        Self { wall: self.wall.saturating_sub(span).unwrap_or_default(), steady }
    }

    /// By the clock that cannot be set.
    pub fn is_before(self, other: Self) -> bool {
        self.steady < other.steady
    }

    /// Places a stored moment on this run's steady clock. One from the future has no known age.
    pub fn resumed(self, now: Self) -> Option<Self> {
        let age = now.wall.duration_since(self.wall);
        (!age.is_negative()).then(|| Self { wall: self.wall, steady: now.steady - age })
    }
}

/// `time + span`, or the end of time.
pub(crate) fn later(time: Timestamp, span: Duration) -> Timestamp {
    time.checked_add(span).unwrap_or(Timestamp::MAX)
}

/// The time from `from` to `to`, or none if `to` has passed.
pub(crate) fn between(from: Timestamp, to: Timestamp) -> Duration {
    to.duration_since(from).try_into().unwrap_or_default()
}

/// Drops the fraction of a second, for times that are shown or signed.
pub(crate) fn whole_seconds(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}
