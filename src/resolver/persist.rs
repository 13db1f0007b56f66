//! Answers, into the store and back.
//!
//! What is stored is the document as received, never a verdict: it is verified and admitted again,
//! under the settings of the day.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use super::answer::{Answer, Key, Query};
use super::changes::KeysAndEndpoints;
use super::provenance::{Document, NamedBy, Pointer};
use super::{Resolver, blocking};
use crate::cache::{Record, RecordKind};
use crate::role::Role;
use crate::trace::Trace;

#[derive(Serialize, Deserialize)]
struct Head {
    basis: String,
    document: Document,
    pointer: Option<Pointer>,
}

impl Resolver {
    /// Also logs how the entity differs from the one that was last stored.
    pub(super) async fn persist(&self, query: &Query, answer: &Arc<Answer>) {
        let Some(document) = answer.document.clone() else { return };
        let head =
            Head { basis: hex::encode(self.basis), document, pointer: answer.pointer.clone() };
        let (means, key, answer) = (self.means.clone(), query.key(), answer.clone());
        let _ = blocking(move || {
            let (store, entity) = (&means.store, answer.entity());
            store.put(RecordKind::Documents, &key.to_bytes(), &head, &head.document.body);
            let after = KeysAndEndpoints::of(entity);
            if let Some(before) = KeysAndEndpoints::recall(store, key) {
                before.log_change(&after, &entity.id, &answer.location);
            }
            // Written even if unchanged, so that a full store keeps it as long as the document.
            after.record(store, key, &entity.id);
        })
        .await;
    }

    pub(super) async fn restore(self: &Arc<Self>, query: &Query) -> Option<Answer> {
        let (this, query) = (self.clone(), query.clone());
        blocking(move || this.read_stored(&query)).await.ok()?
    }

    pub(super) async fn forget(&self, query: &Query) {
        let (means, key) = (self.means.clone(), query.key());
        self.answers.remove(&key);
        self.revision.fetch_add(1, Relaxed);
        let _ = blocking(move || means.store.remove(RecordKind::Documents, &key.to_bytes())).await;
    }

    /// The entityID with this hash, if it has ever been answered.
    pub(super) async fn stored_name(&self, sha1: [u8; 20]) -> Option<String> {
        let means = self.means.clone();
        let found = blocking(move || {
            let mut roles = [None].into_iter().chain(Role::ALL.map(Some));
            roles.find_map(|role| {
                means
                    .store
                    .get::<KeysAndEndpoints>(RecordKind::Names, &Key { sha1, role }.to_bytes())
            })
        });
        String::from_utf8(found.await.ok()??.body).ok()
    }

    fn read_stored(&self, query: &Query) -> Option<Answer> {
        let Record { head, body } =
            self.means.store.get(RecordKind::Documents, &query.key().to_bytes())?;
        let Head { basis, mut document, mut pointer } = head;
        let too_large = body.len() as u64 > self.limits().document_size.0;
        if basis != hex::encode(self.basis) || too_large {
            return None;
        }
        if !matches!(document.place.named_by, NamedBy::Upstream(_)) {
            self.policy.permit(&query.id).ok()?;
        }
        let now = self.now();
        document.body = body.into();
        document.retrieved = document.retrieved.resumed(now)?;
        if let Some(pointer) = &mut pointer {
            pointer.lease = pointer.lease.resumed(now)?;
        }
        let answer = self.admit(&query.id, document, pointer, &Trace::default());
        answer.and_then(|answer| answer.having(query.role)).ok()
    }
}

impl Key {
    /// The hash comes first, so that all of an entity's records share a prefix.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        [&self.sha1, self.role.map_or("any", Role::as_str).as_bytes()].concat()
    }
}
