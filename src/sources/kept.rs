//! A last good copy, as a feed and a partner both keep one: when to check it, how long it serves,
//! and how it stands. It is a plain value, and the status, the metrics and `doctor` only show it.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::cache::{Freshness, SHORTEST};
use crate::clock::{Moment, whole_seconds};
use crate::error::{Cause, Code, Error, Result};
use crate::wire::CopyState;

/// How often the clock is looked at, since a timer would not notice it jump.
pub const TICK: Duration = Duration::from_millis(500);
/// Looking at a local file costs next to nothing.
pub const LOCAL_REFRESH: Duration = Duration::from_secs(2);

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(300);
/// A mistaken `Retry-After` must not outlast the copy.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub struct Kept<T> {
    copy: Option<Dated<T>>,
    /// Why the last check failed.
    failure: Option<Arc<Error>>,
    failures_in_a_row: u8,
    /// When the last check began.
    tried: Option<Moment>,
    /// When the check before that began.
    tried_before: Option<Moment>,
    /// None if it is due at once.
    next_check: Option<Freshness>,
    /// The last flush, until a check that began after it has succeeded.
    flushed: Option<Moment>,
}

#[derive(Clone)]
pub struct Dated<T> {
    pub value: T,
    pub lifetime: Lifetime,
}

#[derive(Clone, Copy)]
pub struct Lifetime {
    /// When the copy was last found current.
    pub checked: Moment,
    pub fresh_for: Duration,
    pub max_stale: Duration,
    pub valid_until: Option<Timestamp>,
}

/// Whenever this changes, so may the answers that the copy gives.
#[derive(Clone, Copy, PartialEq)]
pub struct Condition {
    pub state: CopyState,
    is_fresh: bool,
    failure: Option<Code>,
}

impl Lifetime {
    pub fn fresh(self) -> Freshness {
        Freshness::new(self.checked, self.fresh_for).ending_by(self.valid_until)
    }

    /// How long the copy serves unless a check succeeds. One that is never fresh is checked at a
    /// polite pace, and must last from check to check.
    pub fn life(self) -> Freshness {
        let fresh_for = if self.fresh_for.is_zero() { SHORTEST } else { self.fresh_for };
        Freshness::new(self.checked, fresh_for).extended(self.max_stale).ending_by(self.valid_until)
    }
}

impl<T> Default for Kept<T> {
    fn default() -> Self {
        let (copy, failure, tried, tried_before, next_check, flushed) = Default::default();
        Self { copy, failure, failures_in_a_row: 0, tried, tried_before, next_check, flushed }
    }
}

impl<T> Kept<T> {
    /// Takes up a copy from before a restart or a reload. A failure is tried again at once.
    pub fn resume(&mut self, copy: Option<Dated<T>>, next_check: Option<Freshness>) {
        (self.copy, self.next_check) = (copy, next_check.filter(|_| self.failure.is_none()));
    }

    pub fn succeed(&mut self, copy: Dated<T>, next_check: Freshness) {
        let began = copy.lifetime.checked;
        let flushed = self.flushed.filter(|flush| !flush.is_before(began));
        let (copy, next_check) = (Some(copy), Some(next_check));
        *self = Self {
            copy,
            next_check,
            flushed,
            tried: Some(began),
            tried_before: self.tried,
            ..Self::default()
        };
    }

    /// The wait doubles within `waits`, unless the server asks for more.
    pub fn fail(
        &mut self,
        failure: Error,
        began: Moment,
        waits: RangeInclusive<Duration>,
        now: Moment,
    ) {
        let doubled = FIRST_RETRY * 2u32.pow(self.failures_in_a_row.into());
        let wait = doubled.clamp(*waits.start(), LAST_RETRY).min(*waits.end());
        self.next_check = Some(match failure.cause {
            Some(Cause::RetryAfter(seconds)) => {
                let asked = Duration::from_secs(seconds.into()).min(LONGEST_RETRY_AFTER);
                Freshness::new(now, asked.max(wait)).due_at_percent(100)
            }
            _ => Freshness::new(now, wait).due_at_percent(100),
        });
        self.failures_in_a_row = (self.failures_in_a_row + 1).min(16);
        (self.failure, self.tried_before) = (Some(failure.into()), self.tried.replace(began));
    }

    /// Gives up a copy that can no longer be read.
    pub fn lose(&mut self, why: Error) {
        (self.copy, self.failure, self.next_check) = (None, Some(why.into()), None);
    }

    pub fn flush(&mut self, now: Moment) {
        self.flushed = Some(now);
    }

    pub fn check_at_once(&mut self) {
        self.next_check = None;
    }

    /// When the last check began, even if that was before a restart.
    pub fn last_try(&self) -> Option<Moment> {
        self.tried.or(self.copy.as_ref().map(|copy| copy.lifetime.checked))
    }

    /// None if it is due at once.
    pub fn next_try(&self) -> Option<Timestamp> {
        self.next_check.map(|wait| wait.refresh_time())
    }

    /// Whether the server has asked to be left alone until later.
    pub fn is_told_to_wait(&self, now: Moment) -> bool {
        matches!(self.failure().and_then(|it| it.cause), Some(Cause::RetryAfter(_)))
            && !self.is_due(now)
    }

    /// Whether no check has begun within `span`, and the server has not asked us to wait.
    pub fn has_rested(&self, span: Duration, now: Moment) -> bool {
        self.last_try().is_none_or(|began| now.since(began) >= span) && !self.is_told_to_wait(now)
    }

    /// Whether at most one check has begun within `span`, and the server has not asked us to wait.
    pub fn may_check_again(&self, span: Duration, now: Moment) -> bool {
        self.tried_before.is_none_or(|began| now.since(began) >= span) && !self.is_told_to_wait(now)
    }

    /// The copy, even if it has expired.
    pub fn copy(&self) -> Option<&Dated<T>> {
        self.copy.as_ref()
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_deref()
    }

    /// The copy if it may be served, and else why there is none.
    pub fn usable(&self, now: Moment) -> Result<&Dated<T>> {
        let Some(copy @ Dated { lifetime, .. }) = &self.copy else {
            let not_loaded = || Code::FetchFailure.because("not loaded yet");
            return Err(self.failure().cloned().unwrap_or_else(not_loaded).leaving_no_copy());
        };
        if lifetime.life().holds(now) {
            return Ok(copy);
        }
        let end = whole_seconds(lifetime.life().end());
        let is_valid = lifetime.valid_until.is_none_or(|end| now.wall < end);
        let why = if is_valid { " (max_stale)" } else { "" };
        let more =
            self.failure().map(|it| format!(", and no other loads: {it}")).unwrap_or_default();
        Err(Code::Expired.because(format!("its copy expired at {end}{why}{more}")))
    }

    /// A copy that was flushed, and cannot be confirmed, is fresh no longer.
    pub fn limit(&self, fresh: Freshness) -> Freshness {
        if self.is_flushed() && self.failure.is_some() { fresh.ended() } else { fresh }
    }

    pub fn is_flushed(&self) -> bool {
        self.flushed.is_some()
    }

    /// Whether a check that began then has missed a flush, or a later check has ended.
    pub fn is_overtaken(&self, began: Moment) -> bool {
        self.flushed.is_some_and(|flush| !flush.is_before(began))
            || self.tried.is_some_and(|last| began.is_before(last))
    }

    /// Whether it has no copy, and has not tried for one since.
    pub fn is_lost(&self) -> bool {
        self.copy.is_none() && self.next_check.is_none()
    }

    /// Whether there has been a flush, and no check since.
    pub fn owes_a_check(&self) -> bool {
        self.tried.map_or(self.is_flushed(), |began| self.is_overtaken(began))
    }

    pub fn is_due(&self, now: Moment) -> bool {
        self.owes_a_check() || self.next_check.is_none_or(|wait| wait.refresh_due(now))
    }

    /// Whether a look-up should wait for a check: nothing is fresh, and nothing speaks of an outage.
    pub fn is_worth_waiting_for(&self, now: Moment) -> bool {
        self.owes_a_check()
            || self.is_lost()
            || self.failure.is_none() && !self.condition(now).is_fresh
    }

    pub fn condition(&self, now: Moment) -> Condition {
        let lifetime = self.copy.as_ref().map(|copy| copy.lifetime);
        let is_usable = lifetime.is_some_and(|it| it.life().holds(now));
        let is_fresh = lifetime.is_some_and(|it| self.limit(it.fresh()).holds(now));
        Condition::of(is_usable, is_fresh, self.failure().map(|failure| failure.code))
    }
}

impl Condition {
    pub const LOADING: Self = Self { state: CopyState::Loading, is_fresh: false, failure: None };

    /// The condition of a partner that has both copies. One usable copy is enough to serve it.
    pub fn and(self, other: Self) -> Self {
        let usable = || [self, other].into_iter().filter(|it| it.state.is_usable());
        let is_fresh = usable().next().is_some() && usable().all(|it| it.is_fresh);
        Self::of(usable().next().is_some(), is_fresh, self.failure.or(other.failure))
    }

    fn of(is_usable: bool, is_fresh: bool, failure: Option<Code>) -> Self {
        let state = match (is_usable, failure) {
            (false, None) => CopyState::Loading,
            (false, Some(_)) => CopyState::Unavailable,
            (true, None) => CopyState::Ok,
            (true, Some(_)) if is_fresh => CopyState::Failing,
            (true, Some(_)) => CopyState::Stale,
        };
        Self { state, is_fresh, failure }
    }
}

#[cfg(test)]
mod tests {
    use CopyState::*;

    use super::*;
    use crate::Clock;

    const HOUR: Duration = Duration::from_secs(3600);

    fn succeed(kept: &mut Kept<()>, checked: Moment) {
        let lifetime = Lifetime { checked, fresh_for: HOUR, max_stale: HOUR, valid_until: None };
        kept.succeed(Dated { value: (), lifetime }, lifetime.fresh());
    }

    fn fail(kept: &mut Kept<()>, now: Moment) {
        kept.fail(Code::BadDocument.because("garbled"), now, Duration::ZERO..=Duration::MAX, now);
    }

    #[test]
    fn a_copy_that_cannot_be_checked_goes_stale_and_then_ends() {
        let (clock, mut kept) = (Clock::default(), Kept::default());
        assert_eq!(kept.condition(clock.now()).state, Loading);
        fail(&mut kept, clock.now());
        assert!(kept.usable(clock.now()).is_err_and(|error| error.is_outage()));
        succeed(&mut kept, clock.now());
        assert_eq!(kept.condition(clock.now()).state, Ok);
        for state in [Failing, Stale, Unavailable] {
            fail(&mut kept, clock.now());
            assert_eq!(kept.condition(clock.now()).state, state);
            assert_eq!(kept.usable(clock.now()).is_ok(), state.is_usable());
            clock.advance(HOUR);
        }
        assert!(kept.usable(clock.now()).is_err_and(|error| !error.is_outage()));
    }

    #[test]
    fn only_a_check_that_began_after_a_flush_makes_the_copy_fresh_again() {
        let (clock, mut kept) = (Clock::default(), Kept::default());
        let later = || (clock.advance(TICK), clock.set_back(HOUR), clock.now()).2;
        let began = later();
        kept.flush(later());
        succeed(&mut kept, began);
        assert!(kept.is_due(later()));
        fail(&mut kept, later());
        assert_eq!((kept.condition(clock.now()).state, kept.owes_a_check()), (Stale, false));
        succeed(&mut kept, later());
        fail(&mut kept, later());
        assert_eq!(kept.condition(clock.now()).state, Failing);
    }
}
