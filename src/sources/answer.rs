//! Metadata that has been verified and admitted, and how long it may be used.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use bytes::Bytes;
use jiff::Timestamp;

use super::provenance::{CachedLocations, NamedBy, Retrieval};
use super::warning::Warning;
use crate::cache::{Cached, Freshness, Rendition, Reuse, Weigh};
use crate::clock::{Moment, whole_seconds};
use crate::dns::Security;
use crate::error::{Code, Error, Result};
use crate::metadata::{Entity, Outline, Verified};
use crate::role::Role;
use crate::trace::{Stage, Trace};
use crate::trust::Ground;
use crate::units::Span;
use crate::wire::SourceKind;

pub struct Answer {
    pub verified: Verified,
    pub origin: Origin,
    pub voucher: Voucher,
    pub warnings: Vec<Warning>,
    /// Runs from the document's retrieval.
    pub fresh: Freshness,
    /// Set for a partner, ours or an upstream's, which is checked again well within its freshness.
    pub recheck: Option<Recheck>,
    pub stale: bool,
    pub supply: Supply,
    /// The document as it was received, if that is in memory.
    pub received: Option<Bytes>,
    pub rendition: ArcSwapOption<Rendition>,
    /// Which state of the sources' own copies this answer is right for.
    stamp: AtomicU64,
}

#[derive(Clone, Copy)]
pub struct Recheck {
    /// Until the next check is due.
    pub due: Freshness,
    /// The longest `cacheDuration` of its renditions.
    pub interval: Duration,
    /// When its publisher last confirmed it.
    pub checked: Moment,
}

#[derive(Clone)]
pub enum Supply {
    /// From a source's own copy.
    Kept {
        /// How long that serves unless a check succeeds.
        life: Freshness,
        /// None where the entity has no document of its own.
        document: Option<ReadDocument>,
    },
    OnDemand(Box<Retrieval>),
}

/// It waits for the disk.
pub type ReadDocument = Arc<dyn Fn() -> Option<Bytes> + Send + Sync>;

/// Tells a source from every other, as in `partner acme`.
#[derive(Clone, PartialEq)]
pub struct SourceName {
    pub kind: SourceKind,
    /// Empty where there is only one of the kind.
    pub name: Arc<str>,
}

/// Where an answer came from. It is there to be shown: decisions go by the [`Voucher`].
#[derive(Clone)]
pub struct Origin {
    pub source: SourceName,
    pub location: String,
    pub grounds: Vec<Ground>,
}

/// Who stands behind an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Voucher {
    Operator,
    /// A signer whose key the operator chose.
    Signer,
    /// Nobody but the entity, even if a signer has passed its metadata on.
    Itself,
}

impl Answer {
    /// An answer that is fresh for `fresh`, but never past any `validUntil`.
    pub fn new(
        verified: Verified,
        origin: Origin,
        voucher: Voucher,
        fresh: Freshness,
        supply: Supply,
    ) -> Self {
        let outline = &verified.entity().outline;
        Self {
            fresh: fresh.ending_by(outline.valid_until).ending_by(outline.role_valid_until),
            voucher: if outline.self_published { Voucher::Itself } else { voucher },
            warnings: verified.warnings().iter().cloned().map(Warning::Document).collect(),
            verified,
            origin,
            recheck: None,
            stale: false,
            supply,
            received: None,
            rendition: ArcSwapOption::empty(),
            stamp: AtomicU64::new(u64::MAX),
        }
    }

    pub fn entity(&self) -> &Entity {
        self.verified.entity()
    }

    pub fn has_role(&self, role: Role) -> bool {
        self.entity().outline.roles.contains(&role)
    }

    pub fn is_vouched_for(&self) -> bool {
        self.voucher != Voucher::Itself
    }

    /// Whether it may be found by name.
    pub fn is_listed(&self) -> bool {
        self.is_vouched_for() && !self.verified.marks().unlisted
    }

    /// Whether the entity chose where this is published, pinned or not.
    pub fn is_self_published(&self) -> bool {
        !self.is_vouched_for() || self.locations().is_some()
    }

    /// Whether DNS may name another document for each role.
    pub fn may_differ_by_role(&self) -> bool {
        self.named_by().is_some_and(|it| it.rule_security().is_some())
    }

    /// How it was fetched, if that was on demand.
    pub fn retrieval(&self) -> Option<&Retrieval> {
        match &self.supply {
            Supply::Kept { .. } => None,
            Supply::OnDemand(retrieval) => Some(retrieval),
        }
    }

    pub fn is_on_demand(&self) -> bool {
        matches!(self.supply, Supply::OnDemand(_))
    }

    pub fn named_by(&self) -> Option<NamedBy> {
        Some(self.retrieval()?.document.place.named_by)
    }

    /// What DNS said of the entity's locations. None where DNS had no say.
    pub fn locations(&self) -> Option<&CachedLocations> {
        self.retrieval()?.locations.as_ref()
    }

    pub fn dnssec(&self) -> Option<Security> {
        self.named_by()?.rule_security().or_else(|| self.locations()?.located.dnssec)
    }

    /// How long the entity stays as it is here, unless its source says otherwise.
    pub fn life(&self) -> Freshness {
        let Outline { valid_until, role_valid_until, .. } = self.entity().outline;
        match self.supply {
            Supply::Kept { life, .. } => life.ending_by(valid_until).ending_by(role_valid_until),
            Supply::OnDemand(_) => self.fresh,
        }
    }

    /// How long a client may use it without asking again.
    pub fn cacheable(&self) -> Freshness {
        self.recheck.map_or(self.fresh, |recheck| recheck.due)
    }

    /// Whether it is fresh, even if a recheck is due.
    pub fn is_fresh(&self, now: Moment) -> bool {
        self.fresh.holds(now) && self.locations().is_none_or(|it| it.fresh.holds(now))
    }

    /// Whether its publisher has been asked since then.
    pub fn was_checked_since(&self, then: Moment) -> bool {
        then.wall <= self.recheck.map_or(self.fresh.start(), |it| it.checked.wall)
    }

    /// The same, with a recheck that is due no later than its freshness ends.
    pub fn rechecked(self, recheck: Option<Recheck>, now: Moment) -> Self {
        Self {
            recheck: recheck.map(|it| Recheck { due: it.due.shorter(self.fresh, now), ..it }),
            ..self
        }
    }

    /// How long this very answer may be given again. That of a failing source lasts as long as its
    /// copy, since a recovery changes the stamp.
    pub fn reusable(&self) -> Freshness {
        let is_failing =
            self.stale && self.warnings.iter().any(|it| matches!(it, Warning::Stale(_)));
        if is_failing { self.life() } else { self.cacheable() }
    }

    pub fn require(&self, role: Option<Role>) -> Result<()> {
        match role.filter(|role| !self.has_role(*role)) {
            Some(role) => {
                Err(Code::NotFound.because(format!("the entity has no {}", role.element())))
            }
            None => Ok(()),
        }
    }

    pub fn stamp(&self) -> u64 {
        self.stamp.load(Relaxed)
    }

    pub fn set_stamp(&self, stamp: u64) {
        self.stamp.store(stamp, Relaxed);
    }

    /// The same answer, under what DNS says now.
    pub fn with_locations(&self, locations: Option<CachedLocations>) -> Self {
        let mut warnings = self.warnings.clone();
        warnings.retain(|warning| !matches!(warning, Warning::Rule(_)));
        let flaws = locations.iter().flat_map(|it| it.located.warnings.iter().cloned());
        warnings.extend(flaws.map(Warning::Rule));
        let mut supply = self.supply.clone();
        if let Supply::OnDemand(retrieval) = &mut supply {
            retrieval.locations = locations;
        }
        let (verified, origin) = (self.verified.clone(), self.origin.clone());
        let answer = Self::new(verified, origin, self.voucher, self.fresh, supply);
        Self { warnings, recheck: self.recheck, received: self.received.clone(), ..answer }
    }

    /// The same answer, marked stale if its freshness is over. `failure` is that of the last check.
    pub fn aged_to(self, now: Moment, failure: Option<&Error>) -> Result<Self> {
        if self.fresh.holds(now) { Ok(self) } else { self.into_stale(failure, now.wall) }
    }

    /// The same answer, with less in it.
    pub fn pruned(mut self, prune: impl FnOnce(&Verified) -> Result<Verified>) -> Result<Self> {
        self.verified = prune(&self.verified)?;
        let all = self.verified.warnings().iter().cloned().map(Warning::Document);
        let new: Vec<_> = all.filter(|warning| !self.warnings.contains(warning)).collect();
        self.warnings.extend(new);
        Ok(self)
    }

    /// The same answer past its freshness, less the roles that have expired by `now`.
    pub fn into_stale(self, cause: Option<&Error>, now: Timestamp) -> Result<Self> {
        let mut stale = self.pruned(|verified| verified.without_expired_roles(now))?;
        stale.stale = true;
        stale.warnings.extend(cause.cloned().map(Warning::Stale));
        Ok(stale)
    }

    /// Keeps the bytes the same for as long as the entity is.
    pub fn inherit_rendition(&self, previous: &Self) {
        if self.entity().xml == previous.entity().xml
            && self.verified.marks() == previous.verified.marks()
        {
            self.rendition.store(previous.rendition.load_full());
        }
    }

    pub fn describe(&self, trace: &Trace) {
        trace.note(Stage::Ground, || {
            let grounds: Vec<_> = self.origin.grounds.iter().map(Ground::to_string).collect();
            format!("admitted on {}", grounds.join(" and "))
        });
        if let Some(locations) = self.locations().filter(|it| it.located.dnssec.is_some()) {
            let end = whole_seconds(locations.fresh.end());
            trace.note(Stage::Lifetime, || format!("DNS is asked again at {end}"));
        }
        trace.note(Stage::Lifetime, || {
            let Outline { cache_duration, valid_until, .. } = self.entity().outline;
            let max_age = self.retrieval().and_then(|it| it.document.max_age);
            let asked = match (cache_duration, max_age) {
                (Some(duration), _) => format!("cacheDuration {}", Span(duration)),
                (None, Some(duration)) => format!("max-age {}", Span(duration)),
                (None, None) => "no cacheDuration".into(),
            };
            let valid = valid_until.map_or("no validUntil".into(), |it| format!("validUntil {it}"));
            format!("fresh until {} ({asked}, {valid})", whole_seconds(self.fresh.end()))
        });
    }
}

impl SourceName {
    pub fn new(kind: SourceKind, name: &str) -> Self {
        Self { kind, name: name.into() }
    }
}

impl fmt::Display for SourceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let space = if self.name.is_empty() { "" } else { " " };
        write!(f, "{}{space}{}", self.kind.as_str(), self.name)
    }
}

impl Cached for Answer {
    fn serves(&self, reuse: Reuse, now: Moment) -> bool {
        reuse.allows(&self.cacheable(), now)
            && self.locations().is_none_or(|it| it.serves(reuse, now))
    }
}

impl Weigh for Answer {
    /// Counts the rendition and its gzip form, which come later, and cannot be weighed then.
    fn weight(&self) -> usize {
        const SIGNATURE: usize = 3000;
        const WARNING: usize = 400;
        let xml = self.entity().xml.len();
        let received = self.received.as_ref().map_or(0, Bytes::len);
        let locations = self.locations().map_or(0, Weigh::weight);
        xml + (xml + SIGNATURE) * 3 / 2 + WARNING * self.warnings.len() + received + locations
    }
}
