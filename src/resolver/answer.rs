//! A question, its answer, and how long that answer may be used.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;

use super::provenance::{Document, NamedBy, Pointer};
use super::signing::Slot;
use crate::cache::Freshness;
use crate::clock::{Moment, whole_seconds};
use crate::dns::Security;
use crate::error::{Cause, Code, Error, Result};
use crate::identifier::{EntityId, sha1};
use crate::metadata::{Entity, Outline, Verified};
use crate::role::Role;
use crate::trace::{Stage, Trace};
use crate::trust::Ground;
use crate::units::Span;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    pub id: EntityId,
    pub role: Option<Role>,
}

/// A query as a `{sha1}` identifier also spells it. SHA-1 has collisions, so whoever knows the
/// entityID compares it with the answer's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub sha1: [u8; 20],
    pub role: Option<Role>,
}

/// Metadata that has been verified and admitted.
pub struct Answer {
    pub verified: Verified,
    pub source: Source,
    pub location: String,
    pub grounds: Vec<Ground>,
    pub warnings: Vec<String>,
    /// Runs from the document's retrieval.
    pub fresh: Freshness,
    pub stale: bool,
    /// None for a feed's entity.
    pub(super) document: Option<Document>,
    /// None where DNS played no part.
    pub(super) pointer: Option<Pointer>,
    pub(super) rendition: Slot,
    /// Which state of the feeds this answer is right for.
    pub(super) feeds_epoch: AtomicU64,
    renewing: AtomicBool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Source {
    Feed,
    Upstream,
    Dns,
    WellKnown,
}

/// Which cached locations and documents a look-up may build on.
#[derive(Clone, Copy)]
pub(super) enum Reuse {
    Fresh,
    /// Those not yet due for renewal.
    Unripe,
    Nothing,
}

impl Query {
    pub(super) fn key(&self) -> Key {
        Key { sha1: sha1(self.id.as_str()), role: self.role }
    }
}

impl Source {
    pub const ALL: [Self; 4] = [Self::Feed, Self::Upstream, Self::Dns, Self::WellKnown];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Feed => "feed",
            Self::Upstream => "upstream",
            Self::Dns => "dns",
            Self::WellKnown => "well-known",
        }
    }
}

impl Reuse {
    pub fn allows(self, lease: &Freshness, now: Moment) -> bool {
        match self {
            Self::Fresh => lease.holds(now),
            Self::Unripe => !lease.refresh_due(now),
            Self::Nothing => false,
        }
    }
}

impl Answer {
    /// An answer that is fresh for `fresh`, but never past any `validUntil`.
    pub(super) fn new(
        verified: Verified,
        source: Source,
        location: String,
        grounds: Vec<Ground>,
        fresh: Freshness,
    ) -> Self {
        let outline = &verified.entity().outline;
        Self {
            fresh: fresh.ending_by(outline.valid_until).ending_by(outline.role_valid_until),
            warnings: verified.warnings().iter().map(ToString::to_string).collect(),
            verified,
            source,
            location,
            grounds,
            stale: false,
            document: None,
            pointer: None,
            rendition: Slot::default(),
            feeds_epoch: AtomicU64::default(),
            renewing: AtomicBool::default(),
        }
    }

    pub fn entity(&self) -> &Entity {
        self.verified.entity()
    }

    pub fn has_role(&self, role: Role) -> bool {
        self.entity().outline.roles.contains(&role)
    }

    pub fn dnssec(&self) -> Option<Security> {
        match self.document.as_ref()?.place.named_by {
            NamedBy::Dns(security) => Some(security),
            _ => self.pointer.as_ref()?.located.dnssec,
        }
    }

    /// The document as it was received, unless the entity came in a feed.
    pub fn received(&self) -> Option<&Bytes> {
        self.document.as_ref().map(|document| &document.body)
    }

    pub(super) fn having(self, role: Option<Role>) -> Result<Self> {
        match role.filter(|role| !self.has_role(*role)) {
            Some(role) => {
                Err(Code::NotFound.because(format!("the entity has no {}", role.element())))
            }
            None => Ok(self),
        }
    }

    pub(super) fn holds(&self, now: Moment) -> bool {
        self.serves(Reuse::Fresh, now)
    }

    pub(super) fn serves(&self, reuse: Reuse, now: Moment) -> bool {
        self.leases().all(|lease| reuse.allows(lease, now))
    }

    /// True for the one caller that should start this answer's early renewal.
    pub(super) fn claims_renewal(&self, now: Moment) -> bool {
        self.source != Source::Feed
            && !self.serves(Reuse::Unripe, now)
            && !self.renewing.swap(true, Relaxed)
    }

    /// Whether `error`, from this answer's own location, ends its claim to be served at all.
    pub(super) fn is_ended_by(&self, error: &Error, now: Moment) -> bool {
        let was_reached = !error.code.is_outage() || error.cause == Some(Cause::Refused);
        error.code == Code::NotFound || (was_reached && !self.holds(now))
    }

    /// Whether `error` means that this answer's publisher could not be reached.
    pub(super) fn is_cut_off_by(&self, error: &Error) -> bool {
        let code = match error.attempts.iter().find(|attempt| attempt.location == self.location) {
            Some(attempt) => attempt.code,
            None if error.attempts.is_empty() => error.code,
            // DNS names other locations now.
            None => return false,
        };
        code.is_outage() && code != Code::Overloaded
    }

    /// A copy that is marked stale, if this answer lapsed no more than `grace` ago.
    /// `latest` is what DNS last said, which renews the location if it is the same.
    pub(super) fn as_stale(
        &self,
        latest: Option<Pointer>,
        grace: Duration,
        cause: &Error,
        now: Moment,
    ) -> Option<Self> {
        let pointer =
            self.pointer.clone().map(|own| latest.filter(|it| it.repeats(&own)).unwrap_or(own));
        let mut leases = [self.fresh].into_iter().chain(pointer.as_ref().map(|it| it.lease));
        if grace.is_zero() || !leases.all(|lease| lease.extended(grace).holds(now)) {
            return None;
        }
        let verified = self.verified.without_expired_roles(now.wall).ok()?;
        let (location, grounds) = (self.location.clone(), self.grounds.clone());
        let mut stale = Self::new(verified, self.source, location, grounds, self.fresh);
        // Its own warnings come first, and then those of roles that have expired since.
        stale.warnings.splice(..self.verified.warnings().len(), self.warnings.iter().cloned());
        stale.document.clone_from(&self.document);
        stale.pointer = pointer;
        Some(stale.marked_stale(Some(cause)))
    }

    pub(super) fn marked_stale(mut self, cause: Option<&Error>) -> Self {
        self.stale = true;
        self.warnings.extend(cause.map(|cause| format!("this copy is stale: {cause}")));
        self
    }

    pub(super) fn describe(&self, trace: &Trace) {
        trace.note(Stage::Ground, || {
            let grounds: Vec<_> = self.grounds.iter().map(Ground::to_string).collect();
            format!("admitted on {}", grounds.join(" and "))
        });
        if let Some(pointer) = self.pointer.as_ref().filter(|it| it.located.dnssec.is_some()) {
            let end = whole_seconds(pointer.lease.end());
            trace.note(Stage::Lifetime, || format!("DNS is asked again at {end}"));
        }
        trace.note(Stage::Lifetime, || {
            let Outline { cache_duration, valid_until, .. } = self.entity().outline;
            let max_age = self.document.as_ref().and_then(|document| document.max_age);
            let asked = match (cache_duration, max_age) {
                (Some(duration), _) => format!("cacheDuration {}", Span(duration)),
                (None, Some(duration)) => format!("max-age {}", Span(duration)),
                (None, None) => "no cacheDuration".into(),
            };
            let valid = valid_until.map_or("no validUntil".into(), |it| format!("validUntil {it}"));
            format!("fresh until {} ({asked}, {valid})", whole_seconds(self.fresh.end()))
        });
    }

    fn leases(&self) -> impl Iterator<Item = &Freshness> {
        [&self.fresh].into_iter().chain(self.pointer.as_ref().map(|pointer| &pointer.lease))
    }
}
