//! One partner: what is held of it, and the answer that this gives.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use jiff::Timestamp;

use super::copy::{LastGood, Slot};
use super::settings::{Definition, Place};
use crate::cache::Freshness;
use crate::clock::{Moment, between, whole_seconds};
use crate::error::{Code, Error, Result};
use crate::lock::lock;
use crate::metadata::Verified;
use crate::sources::answer::{Answer, ListedAs, Origin, Voucher};
use crate::sources::backoff::Backoff;
use crate::sources::context::Context;
use crate::sources::warning::Warning;
use crate::trust::Ground;
use crate::wire::{PartnerState, PartnerStatus, SourceKind};

/// Time enough for a customer to publish a new certificate.
const NOTICE: Duration = Duration::from_secs(30 * 86_400);
/// Looking at a local file costs next to nothing.
const LOCAL_REFRESH: Duration = Duration::from_secs(2);

pub struct Partner {
    pub definition: Arc<Definition>,
    state: Mutex<State>,
}

pub struct State {
    /// One for each place.
    pub held: Vec<Held>,
    /// None if it is to be checked at once.
    pub next_check: Option<Freshness>,
    pub backoff: Backoff,
    /// A check that began before the last of these does not count.
    pub flushes: u32,
    /// Since when look-ups have been waiting for the next check.
    pub awaited_since: Option<tokio::time::Instant>,
    pub is_flushed: bool,
    /// Its last check was given up, to make way for others.
    pub is_slow: bool,
    /// What the log has last said of it.
    pub logged: (PartnerState, bool),
}

#[derive(Clone, Default)]
pub struct Held {
    pub copy: Option<LastGood>,
    /// Why the last check failed.
    pub failure: Option<Box<Error>>,
}

impl Partner {
    /// With what the store has of it. This waits for the disk.
    pub fn resume(definition: Arc<Definition>, context: &Context) -> Arc<Self> {
        let held = |place| Held {
            copy: Slot { partner: &definition, place, context }.stored(),
            failure: None,
        };
        let held: Vec<_> = definition.places.iter().map(held).collect();
        let state = State {
            next_check: next_check(&definition, &held, context),
            held,
            backoff: Backoff::default(),
            flushes: 0,
            awaited_since: None,
            is_flushed: false,
            is_slow: false,
            logged: (PartnerState::Loading, false),
        };
        Arc::new(Self { definition, state: state.into() })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn flush(&self) {
        let mut state = self.state();
        (state.next_check, state.awaited_since, state.is_flushed) = (None, None, true);
        state.flushes = state.flushes.wrapping_add(1);
    }

    pub fn is_due(&self, now: Moment) -> bool {
        self.state().next_check.is_none_or(|wait| wait.refresh_due(now))
    }

    pub fn is_failing(&self) -> bool {
        self.state().held.iter().any(|held| held.failure.is_some())
    }

    /// Whether a look-up should wait for a check: there is no fresh copy, and no sign of an outage.
    pub fn is_worth_waiting_for(&self, context: &Context) -> bool {
        let (state, now) = (self.state(), context.now());
        let is_fresh = |copy: &LastGood| {
            copy.terms == self.definition.terms
                && copy.freshness(&self.definition, context).holds(now)
        };
        let is_open =
            |held: &Held| held.failure.is_none() && !held.copy.as_ref().is_some_and(is_fresh);
        state.is_flushed || state.held.iter().any(is_open)
    }

    /// The documents of all its places that have not ended, with their keys merged. This waits for
    /// the disk.
    pub fn answer(&self, context: &Context) -> Result<Answer> {
        let (partner, held, now) = (&*self.definition, self.state().held.clone(), context.now());
        let (mut merged, mut missing, mut stale_for) = (None::<Answer>, Vec::new(), None);
        for (place, held) in partner.places.iter().zip(&held) {
            let answer = answer_of(Slot { partner, place, context }, held, now);
            match answer.and_then(|answer| merge(merged.as_ref(), answer)) {
                Ok(answer) => {
                    stale_for = stale_for.or(held.failure.as_deref());
                    merged = Some(answer);
                }
                Err(error) => missing.push(error),
            }
        }
        let mut missing = missing.into_iter();
        let Some(mut answer) = merged else {
            return Err(missing.next().unwrap_or_else(not_loaded));
        };
        answer.warnings.extend(missing.map(Warning::Unavailable));
        let listed_as =
            || ListedAs { name: partner.name.clone(), domains: partner.domains.clone() };
        answer.listed_as = partner.listed.then(|| listed_as().into());
        if answer.fresh.holds(now) { Ok(answer) } else { answer.into_stale(stale_for, now.wall) }
    }

    /// How it stands, and whether its metadata or its last signing certificate ends soon.
    pub fn condition(&self, context: &Context, now: Moment) -> (PartnerState, bool) {
        let state = self.state();
        let copies = || state.held.iter().filter_map(|held| held.copy.as_ref());
        let is_failing = state.held.iter().any(|held| held.failure.is_some());
        let partner = &self.definition;
        let condition = match is_failing {
            false if copies().next().is_none() => PartnerState::Loading,
            false => PartnerState::Ok,
            true if !copies().any(|it| it.life(partner, context).holds(now)) => {
                PartnerState::Unavailable
            }
            true if copies().all(|it| it.freshness(partner, context).holds(now)) => {
                PartnerState::Failing
            }
            true => PartnerState::Stale,
        };
        let (valid_until, certificates_end) = ends(&state.held);
        let is_near = |end: Timestamp| between(now.wall, end) < NOTICE;
        (condition, valid_until.into_iter().chain(certificates_end).any(is_near))
    }

    pub fn status(&self, context: &Context) -> PartnerStatus {
        let (state, expiring) = self.condition(context, context.now());
        let held = self.state().held.clone();
        let (valid_until, certificates_end) = ends(&held);
        let checked = held.iter().filter_map(|held| Some(held.copy.as_ref()?.checked.wall)).min();
        PartnerStatus {
            name: self.definition.name.clone(),
            entity_id: self.definition.entity_id.clone(),
            state,
            expiring,
            checked_at: checked.map(whole_seconds),
            valid_until,
            certificates_end,
            error: held.into_iter().find_map(|held| held.failure).map(|error| *error),
        }
    }
}

/// The wait until a partner whose checks succeed is checked again. It varies widely, so that
/// partners that were loaded together drift apart.
pub fn next_check(partner: &Definition, held: &[Held], context: &Context) -> Option<Freshness> {
    let waits = partner.places.iter().zip(held).map(|(place, held)| {
        let copy = held.copy.as_ref().filter(|copy| copy.terms == partner.terms)?;
        Some(match place {
            Place::Url(_) => copy.freshness(partner, context).due_at_percent(fastrand::u8(50..=90)),
            Place::File(_) => {
                Freshness::new(copy.checked, partner.refresh.unwrap_or(LOCAL_REFRESH))
            }
        })
    });
    waits.collect::<Option<Vec<_>>>()?.into_iter().min_by_key(Freshness::end)
}

/// The longest wait between the checks of one that is failing.
pub fn longest_wait(partner: &Definition) -> Duration {
    let is_local = matches!(partner.places.first(), Some(Place::File(_)));
    partner.refresh.unwrap_or(if is_local { LOCAL_REFRESH } else { Duration::MAX })
}

fn answer_of(slot: Slot<'_>, held: &Held, now: Moment) -> Result<Answer> {
    let Slot { partner, place, context } = slot;
    let failure = held.failure.as_deref();
    let copy = held.copy.as_ref().ok_or_else(|| failure.cloned().unwrap_or_else(not_loaded))?;
    let life = copy.life(partner, context);
    if !life.holds(now) {
        let end = whole_seconds(life.end());
        let why =
            if copy.valid_until.is_some_and(|it| it <= now.wall) { "" } else { " (max_stale)" };
        let more = failure.map(|it| format!(", and no other loads: {it}")).unwrap_or_default();
        return Err(Code::Expired.because(format!("its copy expired at {end}{why}{more}")));
    }
    let body = slot.body(copy)?;
    let verified = slot.admit(&body).map_err(|error| error.at(place.shown()))?;
    let (ground, voucher) = match place {
        _ if !partner.pins.is_empty() => (Ground::Pinned, Voucher::Signer),
        Place::Url(_) => (Ground::Configured, Voucher::Operator),
        Place::File(_) => (Ground::Local, Voucher::Operator),
    };
    let (name, location) = (partner.title().into(), place.shown().into());
    let origin = Origin { kind: SourceKind::Partner, name, location, grounds: vec![ground] };
    let mut answer = Answer::new(verified, origin, voucher, copy.freshness(partner, context));
    answer.received = Some(body);
    Ok(answer)
}

/// The first document, with the keys of the next. It is fresh while both are.
fn merge(first: Option<&Answer>, next: Answer) -> Result<Answer> {
    let Some(first) = first else { return Ok(next) };
    let verified = Verified::with_keys_of(&first.verified, &next.verified)?;
    let fresh = [first.fresh, next.fresh].into_iter().min_by_key(Freshness::end);
    let mut both =
        Answer::new(verified, first.origin.clone(), first.voucher, fresh.unwrap_or(first.fresh));
    both.received.clone_from(&first.received);
    Ok(both)
}

/// The first `validUntil`, and the first end of a document's last signing certificate.
fn ends(held: &[Held]) -> (Option<Timestamp>, Option<Timestamp>) {
    let first = |end: fn(&LastGood) -> Option<Timestamp>| {
        held.iter().filter_map(|held| end(held.copy.as_ref()?)).min()
    };
    (
        first(|it| it.valid_until.into_iter().chain(it.role_valid_until).min()),
        first(|copy| copy.certificates_end),
    )
}

fn not_loaded() -> Error {
    Code::FetchFailure.because("not loaded yet")
}
