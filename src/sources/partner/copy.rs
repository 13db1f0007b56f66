//! The last good document from one of a partner's places.
//!
//! The store has it as it was received, and it is verified and admitted again whenever it is read.
//! Memory has only what decides when to check it.

use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::settings::{Definition, Place};
use crate::cache::{Freshness, RecordKind, SHORTEST};
use crate::clock::Moment;
use crate::error::{Code, Result};
use crate::fetch::Validators;
use crate::metadata::Verified;
use crate::metadata::model::{KeyUse, Model};
use crate::sources::context::{Context, short_digest};
use crate::trust::admission;

#[derive(Clone, Serialize, Deserialize)]
pub struct LastGood {
    /// When it was last found current.
    pub checked: Moment,
    pub validators: Validators,
    /// The partner's [`Definition::terms`] when it was admitted.
    pub terms: u64,
    /// The [`Context::tls_terms`] under which it was fetched.
    tls_terms: u64,
    hash: [u8; 32],
    pub valid_until: Option<Timestamp>,
    pub role_valid_until: Option<Timestamp>,
    cache_duration: Option<Duration>,
    /// When the last of its signing certificates ends, unless a key has no end.
    pub certificates_end: Option<Timestamp>,
    /// The `checked` that the store has, if this run wrote it.
    #[serde(skip)]
    stored: Option<Moment>,
    /// The document, while the store cannot take it.
    #[serde(skip)]
    unstored: Option<Bytes>,
}

/// One place of one partner.
#[derive(Clone, Copy)]
pub struct Slot<'a> {
    pub partner: &'a Definition,
    pub place: &'a Place,
    pub context: &'a Context,
}

impl LastGood {
    pub fn is_of(&self, body: &[u8]) -> bool {
        blake3::hash(body) == self.hash
    }

    pub fn confirmed(self, checked: Moment) -> Self {
        Self { checked, ..self }
    }

    pub fn was_stored_within(&self, span: Duration, now: Moment) -> bool {
        self.stored.is_some_and(|stored| now.since(stored) < span)
    }

    /// Vendors send `no-cache` with everything, so HTTP has no say in this.
    pub fn freshness(&self, partner: &Definition, context: &Context) -> Freshness {
        let usual = partner.refresh.unwrap_or(context.cache.default_duration.0);
        let own = self.cache_duration.map_or(Duration::MAX, |it| it.max(SHORTEST));
        let length = usual.min(own).min(context.cache.max_duration.0);
        Freshness::new(self.checked, length).ending_by(self.valid_until)
    }

    /// How long it serves unless a check succeeds.
    pub fn life(&self, partner: &Definition, context: &Context) -> Freshness {
        self.freshness(partner, context).extended(partner.max_stale).ending_by(self.valid_until)
    }
}

/// These wait for the disk.
impl Slot<'_> {
    /// What the store has from before a restart, if TLS as it is set today would have let it in.
    pub fn stored(self) -> Option<LastGood> {
        let mut copy: LastGood =
            self.context.shared.partners.get(RecordKind::Partners, &self.key())?.head;
        let longest = self.context.cache.max_duration.0;
        copy.checked = Moment::at(copy.checked.wall, self.context.now(), longest);
        let rests_on_tls = self.partner.pins.is_empty() && matches!(self.place, Place::Url(_));
        (copy.tls_terms == self.context.tls_terms || !rests_on_tls).then_some(copy)
    }

    pub fn admit(self, body: &[u8]) -> Result<Verified> {
        let Definition { entity_id, domains, pins, .. } = self.partner;
        let (policy, reading) = (&self.context.policy, self.context.reading(pins));
        admission::partner(body, self.place.url(), entity_id, domains, policy, &reading)
    }

    /// Admits a new document. It is not stored yet.
    pub fn copy_of(self, body: Bytes, validators: Validators, checked: Moment) -> Result<LastGood> {
        let verified = self.admit(&body)?;
        let outline = &verified.entity().outline;
        Ok(LastGood {
            checked,
            validators,
            terms: self.partner.terms,
            tls_terms: self.context.tls_terms,
            hash: blake3::hash(&body).into(),
            valid_until: outline.valid_until,
            role_valid_until: outline.role_valid_until,
            cache_duration: outline.cache_duration,
            certificates_end: certificates_end(&Model::of(verified.entity())?),
            stored: None,
            unstored: Some(body),
        })
    }

    /// Writes a copy that is new, or that has been confirmed.
    pub fn store(self, copy: &mut LastGood) -> Result<()> {
        let (body, store) = (self.body(copy)?, &self.context.shared.partners);
        let is_stored = store.put(RecordKind::Partners, &self.key(), copy, &body);
        copy.stored = Some(copy.checked);
        copy.unstored = (!is_stored).then_some(body);
        Ok(())
    }

    pub fn body(self, copy: &LastGood) -> Result<Bytes> {
        let store = &self.context.shared.partners;
        let stored = || Some(store.get::<LastGood>(RecordKind::Partners, &self.key())?.body.into());
        let body = copy.unstored.clone().or_else(stored);
        body.ok_or_else(|| Code::FetchFailure.because("its stored copy cannot be read"))
    }

    /// The entity's hash comes first, so that all of a partner's records share a prefix.
    fn key(self) -> Vec<u8> {
        key_of(self.partner, self.place)
    }
}

pub fn key_of(partner: &Definition, place: &Place) -> Vec<u8> {
    [&partner.sha1[..], &short_digest(place.key().as_bytes()).to_be_bytes()].concat()
}

/// The first role to be left without one counts.
fn certificates_end(model: &Model) -> Option<Timestamp> {
    let ends = model.roles.iter().filter_map(|role| {
        let keys = role.keys.iter().filter(|key| key.public_key.is_some());
        let signing = keys.filter(|key| key.usage != KeyUse::Encryption);
        signing.map(|key| key.not_after).collect::<Option<Vec<_>>>()?.into_iter().max()
    });
    ends.min()
}
