//! What becomes of a fetched answer when it cannot be refreshed.
//!
//! A copy that has been ended is removed. So whatever is still held after a failure is there
//! because its publisher could not be reached.

use std::time::Duration;

use crate::cache::{Cached, Reuse};
use crate::clock::Moment;
use crate::error::{Cause, Code, Error};
use crate::sources::{Answer, CachedLocations};

/// Whether `error`, from the place that `copy` came from, ends it whatever other places say.
pub fn is_ended_at_once(copy: &Answer, error: &Error, now: Moment) -> bool {
    let is_withdrawn = error.code == Code::NotFound || error.cause == Some(Cause::RefusedAbove);
    is_withdrawn || (!is_unreachable(error) && !copy.serves(Reuse::Fresh, now))
}

/// Whether `copy` is kept after a look-up that ended in `error`. `own` is the failure of the place
/// that it came from, if that was asked.
pub fn outlasts(copy: &Answer, own: Option<&Error>, error: &Error, now: Moment) -> bool {
    match own {
        _ if error.code == Code::NotFound => false,
        Some(own) => !is_ended_at_once(copy, own, now),
        // A failed early refresh takes nothing away.
        None if copy.serves(Reuse::Fresh, now) => true,
        // If other locations were tried and its own was not, DNS no longer names that.
        None => error.attempts.is_empty() && is_unreachable(error),
    }
}

/// A lapsed copy with its location renewed, if DNS has named that again. The caller stores it, since
/// otherwise how long it serves would depend on memory having room for what DNS said.
pub fn relocated(copy: &Answer, latest: Option<CachedLocations>, now: Moment) -> Option<Answer> {
    let own = copy.locations().filter(|_| !copy.fresh.holds(now))?;
    let latest = latest.filter(|it| it.repeats(own) && own.fresh.start() < it.fresh.start())?;
    Some(copy.with_locations(Some(latest)))
}

/// The copy, marked stale, if it lapsed no more than `grace` ago. `latest` is what DNS last said,
/// which renews the location if it is the same.
pub fn stale_copy(
    copy: &Answer,
    latest: Option<&CachedLocations>,
    grace: Duration,
    cause: &Error,
    now: Moment,
) -> Option<Answer> {
    if latest.is_some_and(|latest| has_moved(copy, latest)) {
        return None;
    }
    let locations = copy.locations().map(|own| latest.filter(|it| it.repeats(own)).unwrap_or(own));
    let mut lifetimes = [copy.fresh].into_iter().chain(locations.map(|it| it.fresh));
    // A flood must not be a way to have old keys served.
    let may_serve = copy.is_fresh(now) || !grace.is_zero() && cause.code != Code::Overloaded;
    (may_serve && lifetimes.all(|fresh| fresh.extended(grace).holds(now)))
        .then(|| copy.with_locations(locations.cloned()).into_stale(Some(cause), now.wall).ok())?
}

/// Whether DNS has since stopped naming the place that `copy` came from.
fn has_moved(copy: &Answer, latest: &CachedLocations) -> bool {
    let is_named =
        latest.located.locations.iter().any(|it| it.url.as_str() == copy.origin.location);
    let is_later = copy.locations().is_some_and(|own| own.fresh.start() < latest.fresh.start());
    let is_whole = latest.located.unanswered.is_none();
    copy.named_by().and_then(|it| it.rule_security()).is_some() && is_later && is_whole && !is_named
}

/// Whether nobody answered at all. A refusal or a bad document is an answer.
fn is_unreachable(error: &Error) -> bool {
    error.code.is_outage() && error.cause != Some(Cause::Refused)
}
