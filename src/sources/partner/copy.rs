//! The last good document from one of a partner's places.
//!
//! The store has it as it was received, and it is verified and admitted again whenever it is read.
//! Memory has only what decides when to check it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::settings::{Definition, Place};
use crate::cache::{Freshness, RecordKind, SHORTEST, Store};
use crate::clock::Moment;
use crate::error::{Code, Result};
use crate::fetch::Validators;
use crate::metadata::model::Model;
use crate::metadata::{Outline, Reading, Verified};
use crate::role::Role;
use crate::sources::answer::ReadDocument;
use crate::sources::context::{Context, short_digest};
use crate::sources::kept::{Dated, Kept, LOCAL_REFRESH, Lifetime};
use crate::trust::partner;

#[derive(Clone, Serialize, Deserialize)]
pub struct LastGood {
    /// The last check that the store knows of.
    checked: Moment,
    pub validators: Validators,
    /// The partner's [`Definition::terms`] when it was admitted.
    terms: u64,
    /// The [`Context::tls_terms`] under which it was fetched.
    tls_terms: u64,
    pub hash: [u8; 32],
    /// A digest of its entity, which stays the same when the document is only signed anew.
    #[serde(default)]
    content: u64,
    valid_until: Option<Timestamp>,
    role_valid_until: Option<Timestamp>,
    cache_duration: Option<Duration>,
    pub certificates_end: Option<Timestamp>,
    /// The signing keys that it is served without.
    #[serde(default)]
    pub held_keys: Box<[String]>,
    /// It is an IdP without a usable signing key.
    #[serde(default)]
    pub is_keyless: bool,
}

/// What has happened to a stored document since, in a record that costs little to write.
#[derive(Serialize, Deserialize)]
struct LastCheck {
    hash: [u8; 32],
    checked: Moment,
    validators: Validators,
    was_flushed: bool,
}

/// One place of one partner.
#[derive(Clone, Copy)]
pub struct Slot<'a> {
    pub partner: &'a Definition,
    pub place: &'a Place,
    pub context: &'a Context,
}

impl LastGood {
    pub fn says_the_same_as(&self, verified: &Verified) -> bool {
        self.content == content_of(verified)
    }

    /// The first `validUntil` in it.
    pub fn first_end(&self) -> Option<Timestamp> {
        self.valid_until.into_iter().chain(self.role_valid_until).min()
    }
}

impl<'a> Slot<'a> {
    /// What the store has from before a restart. This waits for the disk.
    pub fn resume(self) -> Kept<LastGood> {
        let (mut kept, now) = (Kept::default(), self.context.now());
        let Some(mut copy) = self.stored() else { return kept };
        let note = self.records().get::<LastCheck>(RecordKind::PartnerChecks, &self.key());
        if let Some(note) = note.map(|it| it.head).filter(|note| note.hash == copy.hash) {
            (copy.checked, copy.validators) = (note.checked, note.validators);
            if note.was_flushed {
                kept.flush(now);
            }
        }
        copy.checked = Moment::at(copy.checked.wall, now, self.context.cache.max_duration.0);
        let copy = self.dated(copy.checked, copy);
        let next_check = self.is_confirmable(&copy.value, now).then(|| self.next_check(&copy));
        kept.resume(Some(copy), next_check);
        kept
    }

    /// The stored copy, if TLS as it is set today would have let it in. This waits for the disk.
    pub fn stored(self) -> Option<LastGood> {
        let copy: LastGood = self.records().get(RecordKind::Partners, &self.key())?.head;
        let rests_on_tls = self.partner.pins.is_empty() && matches!(self.place, Place::Url(_));
        (copy.tls_terms == self.context.tls_terms || !rests_on_tls).then_some(copy)
    }

    /// One that has a part past its `validUntil`, or was read under other terms, must be replaced.
    pub fn is_confirmable(self, copy: &LastGood, now: Moment) -> bool {
        copy.terms == self.partner.terms && copy.first_end().is_none_or(|end| now.wall < end)
    }

    /// Vendors send `no-cache` with everything, so HTTP has no say in its freshness.
    pub fn dated(self, checked: Moment, copy: LastGood) -> Dated<LastGood> {
        let (partner, cache) = (self.partner, &self.context.cache);
        let usual = partner.refresh.unwrap_or(cache.default_duration.0);
        let own = copy.cache_duration.map_or(Duration::MAX, |it| it.max(SHORTEST));
        let fresh_for = usual.min(own).min(cache.max_duration.0);
        let (max_stale, valid_until) = (partner.max_stale, copy.valid_until);
        Dated { value: copy, lifetime: Lifetime { checked, fresh_for, max_stale, valid_until } }
    }

    /// For a URL it varies widely, so that partners that were loaded together drift apart.
    pub fn next_check(self, Dated { value, lifetime }: &Dated<LastGood>) -> Freshness {
        match self.place {
            Place::Url(_) => (lifetime.fresh().ending_by(value.role_valid_until))
                .due_at_percent(fastrand::u8(50..=90)),
            Place::File(_) => Freshness::new(lifetime.checked, self.longest_wait()),
        }
    }

    /// Between two checks.
    pub fn longest_wait(self) -> Duration {
        self.partner.refresh.unwrap_or(match self.place {
            Place::Url(_) => Duration::MAX,
            Place::File(_) => LOCAL_REFRESH,
        })
    }

    pub fn admit(self, body: &[u8], now: Timestamp) -> Result<Verified> {
        let Definition { entity_id, grant, pins, .. } = self.partner;
        let (policy, reading) =
            (&self.context.policy, Reading { now, ..self.context.reading(pins) });
        partner::admit(body, entity_id, grant, policy, &reading)
            .map_err(|error| self.place.blame(error, body))
    }

    /// The stored document, as it is admitted at `now`. This waits for the disk.
    pub fn read(self, copy: &LastGood, now: Timestamp) -> Result<Verified> {
        let record = self.records().get::<LastGood>(RecordKind::Partners, &self.key());
        match record.filter(|record| record.head.hash == copy.hash) {
            Some(record) => self.admit(&record.body, now),
            None => Err(Code::FetchFailure.because("its stored copy cannot be read")),
        }
    }

    pub fn document(self) -> ReadDocument {
        let (disk, key) = (self.context.shared.disk.clone(), self.key());
        Arc::new(move || {
            Some(disk.partners.get::<LastGood>(RecordKind::Partners, &key)?.body.into())
        })
    }

    pub fn copy_of(
        self,
        body: &[u8],
        verified: &Verified,
        validators: Validators,
        checked: Moment,
    ) -> Result<LastGood> {
        let (outline, model) = (&verified.entity().outline, Model::of(verified.entity())?);
        Ok(LastGood {
            checked,
            validators,
            terms: self.partner.terms,
            tls_terms: self.context.tls_terms,
            hash: blake3::hash(body).into(),
            content: content_of(verified),
            valid_until: outline.valid_until,
            role_valid_until: outline.role_valid_until,
            cache_duration: outline.cache_duration,
            certificates_end: model.certificates_end(),
            held_keys: partner::held_keys(verified).into(),
            is_keyless: outline.roles.contains(&Role::Idp) && !model.has_signing_key(Role::Idp),
        })
    }

    /// This waits for the disk.
    pub fn keep(self, copy: &LastGood, body: &Bytes) {
        self.records().remove(RecordKind::PartnerChecks, &self.key());
        self.records().keep(RecordKind::Partners, &self.key(), copy, body);
    }

    /// This waits for the disk.
    pub fn remove(self) {
        self.records().remove(RecordKind::Partners, &self.key());
    }

    /// A file is looked at every few seconds, and a partner in use each minute, which is not worth a
    /// write each time. After a restart it only seems a little older. This waits for the disk.
    pub fn confirm(self, copy: &mut LastGood, checked: Moment, was_flushed: bool) {
        let pause = (self.dated(checked, copy.clone()).lifetime.fresh_for / 10).max(SHORTEST);
        if was_flushed || checked.since(copy.checked) >= pause {
            copy.checked = checked;
            self.note(copy, checked, false);
        }
    }

    /// Lets a restart know how the copy stands. This waits for the disk.
    pub fn note(self, copy: &LastGood, checked: Moment, was_flushed: bool) {
        let note = LastCheck {
            hash: copy.hash,
            checked,
            validators: copy.validators.clone(),
            was_flushed,
        };
        self.records().keep(RecordKind::PartnerChecks, &self.key(), &note, &[]);
    }

    /// The entity's hash comes first, so that all of a partner's records share a prefix.
    pub fn key(self) -> Vec<u8> {
        [&self.partner.sha1[..], &short_digest(self.place.key().as_bytes()).to_be_bytes()].concat()
    }

    fn records(self) -> &'a Store {
        &self.context.shared.disk.partners
    }
}

fn content_of(verified: &Verified) -> u64 {
    let Outline { valid_until, cache_duration, .. } = verified.entity().outline;
    let rest = format!("{valid_until:?} {cache_duration:?} {:?}", partner::held_keys(verified));
    short_digest(verified.digest(&[0; 32]).update(rest.as_bytes()).finalize().as_bytes())
}
