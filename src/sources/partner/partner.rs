//! One partner: what is kept of it, and how that stands.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use jiff::Timestamp;

use super::check::Places;
use super::copy::{LastGood, Slot};
use super::settings::Definition;
use crate::cache::Freshness;
use crate::clock::{Moment, between, whole_seconds};
use crate::error::Code;
use crate::lock::lock;
use crate::metadata::Verified;
use crate::sources::answer::Answer;
use crate::sources::context::Context;
use crate::sources::journal::Change;
use crate::sources::kept::{Condition, Dated, Kept};
use crate::wire::{CopyState, PartnerStatus};

/// Time enough to publish a new certificate, and for everyone who relies on the old one to learn it.
pub const NOTICE: Duration = Duration::from_secs(30 * 86_400);

pub struct Partner {
    pub definition: Arc<Definition>,
    state: Mutex<State>,
    /// Held while its stored documents are read or replaced.
    pub documents: Mutex<Documents>,
}

pub struct State {
    /// One for each place.
    pub copies: Box<[Kept<LastGood>]>,
    /// Since when look-ups have been waiting for the next check.
    pub awaited_since: Option<tokio::time::Instant>,
    /// A check has begun, or has been put off at the host's wish.
    pub was_asked: bool,
    /// Its last check was given up, to make way for others.
    pub is_slow: bool,
    /// It has paused its host, and may not do so again while this holds.
    pub paused_host: Option<Box<Freshness>>,
    /// When it was last checked at a caller's wish.
    requested: Option<Moment>,
    /// The signing keys of documents that were refused for them, each with its place.
    pub held_keys: Vec<(usize, String)>,
    /// Its condition when [`Partner::update`] last ran, against which a change is noticed.
    reported: Condition,
    /// When its state last changed.
    since: Timestamp,
    was_expiring: bool,
    was_expired: bool,
}

#[derive(Default)]
pub struct Documents {
    /// It has been removed or redefined, so it must no longer write to the store or the journal.
    pub is_retired: bool,
    /// The last answer, while memory has it.
    pub last: Weak<Answer>,
    /// Of the documents that it was made from.
    pub digest: u64,
    /// The [`Context::id`] that it was made under.
    pub context: u64,
}

impl Partner {
    /// With what the store has of it. This waits for the disk.
    pub fn resume(definition: Arc<Definition>, context: &Context) -> Arc<Self> {
        let slots =
            definition.places.iter().map(|place| Slot { partner: &definition, place, context });
        let state = State {
            copies: slots.map(Slot::resume).collect(),
            awaited_since: None,
            was_asked: false,
            is_slow: false,
            paused_host: None,
            requested: None,
            held_keys: Vec::new(),
            reported: Condition::LOADING,
            since: context.now().wall,
            was_expiring: false,
            was_expired: false,
        };
        Arc::new(Self { definition, state: state.into(), documents: Mutex::default() })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn slots<'a>(&'a self, context: &'a Context) -> impl Iterator<Item = Slot<'a>> {
        self.definition.places.iter().map(move |place| Slot {
            partner: &self.definition,
            place,
            context,
        })
    }

    /// Makes a change, and tells of whatever that or the passing of time has done to its condition.
    pub fn update(&self, context: &Context, now: Moment, change: impl FnOnce(&mut State)) {
        let (Definition { sha1, grant, entity_id, .. }, mut state) =
            (&*self.definition, self.state());
        change(&mut state);
        let (condition, is_expiring) = (state.condition(now), state.is_expiring(now));
        let reported = std::mem::replace(&mut state.reported, condition);
        if reported.state != condition.state {
            state.since = now.wall;
        }
        let expiry = state.expiry(now);
        let was_expired = std::mem::replace(&mut state.was_expired, expiry.is_some());
        if !std::mem::replace(&mut state.was_expiring, is_expiring)
            && is_expiring
            && expiry.is_none()
        {
            let [valid_until, certificates_end] =
                state.ends().map(|end| end.map(|it| it.to_string()));
            tracing::warn!(
                partner = grant.mark.name,
                valid_until,
                certificates_end,
                "its metadata or its last signing certificate ends within 30 days"
            );
        }
        drop(state);
        if let Some(end) = expiry.filter(|_| !was_expired) {
            context.journal.enter(&self.definition.source(), Some(entity_id), Change::Expired(end));
        }
        if reported != condition {
            context.shared.changes.one(sha1, grant.listed);
        }
        if reported.state != condition.state {
            let change = Change::State { from: reported.state, to: condition.state, error: None };
            context.journal.enter(&self.definition.source(), Some(entity_id), change);
        }
    }

    /// As [`Self::update`], for the copy from one place.
    pub fn update_copy(
        &self,
        context: &Context,
        place: usize,
        change: impl FnOnce(&mut Kept<LastGood>),
    ) {
        self.update(context, context.now(), |state| state.copies.get_mut(place).map_or((), change));
    }

    /// It is in use, so each copy is due that has not been checked within `partners.recheck`.
    pub fn note_use(&self, context: &Context) {
        let (Some(recheck), now) = (context.recheck, context.now()) else { return };
        self.state()
            .copies
            .iter_mut()
            .filter(|kept| kept.copy().is_some() && kept.has_rested(recheck, now))
            .for_each(Kept::check_at_once);
    }

    /// The places to check. Callers get one check in [`Context::refresh_pause`], and after that only
    /// what is due anyway.
    pub fn rate_limit(&self, wish: Places, context: &Context) -> Places {
        let (mut state, now) = (self.state(), context.now());
        state.requested.take_if(|last| now.since(*last) >= context.refresh_pause());
        match wish {
            Places::OnRequest
                if state.requested.is_none() && state.any(|it| wish.include(it, context)) =>
            {
                state.requested = Some(now);
                wish
            }
            Places::OnRequest | Places::Due => Places::Due,
            Places::All => wish,
        }
    }

    pub fn flush(&self, now: Moment) {
        let mut state = self.state();
        state.awaited_since = None;
        state.copies.iter_mut().for_each(|kept| kept.flush(now));
    }

    /// So that a restart does not take a flushed copy for fresh. This waits for the disk.
    pub fn note_flush(&self, context: &Context) {
        let copies = self.state().copies.clone();
        for (slot, kept) in self.slots(context).zip(&copies).filter(|(_, kept)| kept.is_flushed()) {
            kept.copy().inspect(|copy| slot.note(&copy.value, copy.lifetime.checked, true));
        }
    }

    /// Gives up each copy that the store no longer has. This waits for the disk.
    pub fn notice_losses(&self, context: &Context) {
        let _documents = lock(&self.documents);
        for (place, slot) in self.slots(context).enumerate().filter(|(_, it)| it.stored().is_none())
        {
            self.update_copy(context, place, |kept| {
                if kept.copy().is_some() {
                    kept.lose(
                        Code::FetchFailure
                            .because("its stored copy was lost")
                            .at(slot.place.shown()),
                    );
                }
            });
        }
    }

    /// Ends its writing to the store. This waits for the disk.
    pub fn retire(&self) {
        lock(&self.documents).is_retired = true;
    }

    /// What its copies gave when they were last good, with `new` in place of one of them. This waits
    /// for the disk.
    pub fn last_good(
        &self,
        context: &Context,
        new: Option<(usize, &Verified)>,
    ) -> Option<Verified> {
        let copies = self.state().copies.clone();
        let each =
            self.slots(context).zip(&copies).enumerate().filter_map(|(place, (slot, kept))| {
                match new.filter(|(at, _)| *at == place) {
                    Some((_, verified)) => Some(verified.clone()),
                    None => kept
                        .copy()
                        .and_then(|it| slot.read(&it.value, it.lifetime.checked.wall).ok()),
                }
            });
        each.reduce(|first, next| first.with_keys_of(&next).unwrap_or(first))
    }

    pub fn status(&self, context: &Context) -> PartnerStatus {
        let (state, now) = (self.state(), context.now());
        let ([valid_until, certificates_end], copies) = (state.ends(), || state.copies.iter());
        PartnerStatus {
            name: self.definition.name().into(),
            entity_id: self.definition.entity_id.clone(),
            state: state.condition(now).state,
            since: Some(whole_seconds(state.since)),
            expiring: state.is_expiring(now),
            expired: state.expiry(now).is_some(),
            tried_at: copies().filter_map(Kept::last_try).map(|it| whole_seconds(it.wall)).max(),
            next_try_at: copies().map(|it| whole_seconds(it.next_try().unwrap_or(now.wall))).min(),
            expires_at: state.held().map(|it| whole_seconds(it.lifetime.life().end())).max(),
            checked_at: state.held().map(|it| whole_seconds(it.lifetime.checked.wall)).min(),
            valid_until,
            certificates_end,
            error: state.copies.iter().find_map(Kept::failure).cloned(),
            held_keys: state.held_keys().cloned().collect::<BTreeSet<_>>().into_iter().collect(),
            keyless: state.is_keyless(),
            denied: context.policy.permit_entity(&self.definition.sha1).is_err(),
            findings: Vec::new(),
        }
    }
}

impl State {
    pub fn condition(&self, now: Moment) -> Condition {
        self.copies
            .iter()
            .map(|kept| kept.condition(now))
            .reduce(Condition::and)
            .unwrap_or(Condition::LOADING)
    }

    /// Whether its metadata or its last signing certificate ends soon.
    pub fn is_expiring(&self, now: Moment) -> bool {
        self.ends().into_iter().flatten().any(|end| between(now.wall, end) < NOTICE)
    }

    /// The end of its last signing certificate, if that has come.
    pub fn expiry(&self, now: Moment) -> Option<Timestamp> {
        let [_, certificates_end] = self.ends();
        certificates_end.filter(|end| *end <= now.wall)
    }

    pub fn needs_attention(&self, now: Moment) -> bool {
        let is_working = matches!(self.condition(now).state, CopyState::Ok | CopyState::Loading);
        !is_working
            || self.is_expiring(now)
            || self.is_keyless()
            || self.held_keys().next().is_some()
    }

    pub fn is_keyless(&self) -> bool {
        self.held().next().is_some() && self.held().all(|copy| copy.value.is_keyless)
    }

    pub fn held_keys(&self) -> impl Iterator<Item = &String> {
        self.held_keys
            .iter()
            .map(|(_, key)| key)
            .chain(self.held().flat_map(|copy| &copy.value.held_keys))
    }

    pub fn any(&self, test: impl Fn(&Kept<LastGood>) -> bool) -> bool {
        self.copies.iter().any(test)
    }

    fn held(&self) -> impl Iterator<Item = &Dated<LastGood>> {
        self.copies.iter().filter_map(Kept::copy)
    }

    /// The first `validUntil`, and the first end of a document's last signing certificate.
    fn ends(&self) -> [Option<Timestamp>; 2] {
        let first = |end: fn(&LastGood) -> Option<Timestamp>| {
            self.held().filter_map(|it| end(&it.value)).min()
        };
        [first(LastGood::first_end), first(|copy| copy.certificates_end)]
    }
}
