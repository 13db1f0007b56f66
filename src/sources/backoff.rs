//! When a source that keeps its own copy tries again.

use std::time::Duration;

use crate::cache::Freshness;
use crate::clock::Moment;
use crate::error::{Cause, Error};

/// How often the clock is looked at, which is also the shortest time between checks.
pub const TICK: Duration = Duration::from_millis(500);

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(300);
/// A mistaken `Retry-After` must not outlast the copy.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);

/// The failures in a row so far.
#[derive(Clone, Copy, Default)]
pub struct Backoff(u8);

impl Backoff {
    /// The wait after one more failure. It doubles up to `longest`, unless the server asks for more.
    pub fn next(&mut self, failure: &Error, longest: Duration, now: Moment) -> Freshness {
        let wait = (FIRST_RETRY * 2u32.pow(self.0.into())).min(LAST_RETRY).min(longest);
        self.0 = (self.0 + 1).min(16);
        match failure.cause {
            Some(Cause::RetryAfter(seconds)) => {
                let asked = Duration::from_secs(seconds.into()).min(LONGEST_RETRY_AFTER);
                Freshness::new(now, asked.max(wait)).due_at_percent(100)
            }
            _ => Freshness::new(now, wait),
        }
    }
}
