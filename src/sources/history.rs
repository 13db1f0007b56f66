//! A log line whenever an entity's keys, sign-on addresses or source change, since a takeover would
//! change one of them.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::answer::Answer;
use super::query::Key;
use crate::cache::{Record, RecordKind, Store};
use crate::identifier::sha1;
use crate::lock::lock;
use crate::metadata::Entity;
use crate::metadata::model::Model;

/// Its methods wait for the disk, but for [`History::is_noted`].
pub struct History {
    store: Arc<Store>,
    /// For entities in a source's own copy, the source that is on record. That source reports
    /// their changes itself.
    noted: Mutex<HashMap<[u8; 20], Arc<str>>>,
}

/// The head of a record. Its body is the entityID, if the entity is to be found by its hash.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct KeysAndEndpoints {
    keys: BTreeSet<String>,
    addresses: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    source: Option<String>,
}

impl History {
    pub fn new(store: Arc<Store>) -> Self {
        Self { store, noted: Mutex::default() }
    }

    pub fn is_noted(&self, sha1: &[u8; 20], answer: &Answer) -> bool {
        lock(&self.noted).get(sha1) == Some(&answer.origin.name)
    }

    /// Logs how an answer differs from the last one for its entity.
    pub fn note(&self, key: Key, answer: &Answer) {
        let (entity, origin) = (answer.entity(), &answer.origin);
        let after = KeysAndEndpoints::of(entity, &origin.name);
        let general = || self.recall(key.role.map(|_| Key { role: None, ..key })?);
        let before = self.recall(key).or_else(general);
        before.iter().for_each(|it| it.head.log_change(&after, &entity.id, &origin.location));
        if answer.retrieval.is_some() {
            lock(&self.noted).remove(&key.sha1);
            // Written even if unchanged, so that a full store gives up the unused names first.
            return self.record(key, &after, entity.id.as_bytes());
        }
        lock(&self.noted).insert(key.sha1, origin.name.clone());
        if before.as_ref().is_none_or(|before| before.head != after) {
            self.record(key, &after, &before.map(|it| it.body).unwrap_or_default());
        }
    }

    /// Logs how a source's new copy of an entity differs from its old one.
    pub fn replace(&self, before: &Entity, after: &Entity, source: &str, shown: &str) {
        let now = KeysAndEndpoints::of(after, source);
        KeysAndEndpoints::of(before, source).log_change(&now, &after.id, shown);
        let key = key_of(after);
        if let Some(record) = self.recall(key).filter(|it| it.head.is_from(source)) {
            self.record(key, &now, &record.body);
        }
    }

    /// Whoever has the domain of an entity that left a source can now publish it, with any keys.
    pub fn leave(&self, entity: &Entity, source: &str) {
        let key = key_of(entity);
        if self.recall(key).is_none_or(|it| it.head.is_from(source)) {
            self.record(key, &KeysAndEndpoints::of(entity, source), entity.id.as_bytes());
        }
    }

    /// The entityID with this hash, if it has ever been fetched, or has left a source.
    pub fn name_of(&self, sha1: [u8; 20]) -> Option<String> {
        let mut records = Key::for_each_role(sha1).filter_map(|key| self.recall(key));
        String::from_utf8(records.find(|record| !record.body.is_empty())?.body).ok()
    }

    fn recall(&self, key: Key) -> Option<Record<KeysAndEndpoints>> {
        self.store.get(RecordKind::Names, &key.to_bytes())
    }

    fn record(&self, key: Key, head: &KeysAndEndpoints, name: &[u8]) {
        self.store.put(RecordKind::Names, &key.to_bytes(), head, name);
    }
}

impl KeysAndEndpoints {
    fn of(entity: &Entity, source: &str) -> Self {
        let mut all = Self { source: Some(source.into()), ..Self::default() };
        for role in Model::of(entity).map(|model| model.roles).unwrap_or_default() {
            all.keys.extend(role.keys.iter().map(|key| {
                let name =
                    key.sha256.as_ref().or(key.public_key_sha256.as_ref()).or(key.names.first());
                format!("{} {:?} {}", role.kind, key.usage, name.map_or("", String::as_str))
                    .to_lowercase()
            }));
            let sign_on = role.endpoints.into_iter().filter(|endpoint| endpoint.is_sign_on());
            all.addresses.extend(sign_on.map(|endpoint| endpoint.location));
        }
        all
    }

    /// The first release recorded no source.
    fn is_from(&self, source: &str) -> bool {
        self.source.as_deref().is_none_or(|own| own == source)
    }

    fn log_change(&self, after: &Self, entity_id: &str, source: &str) {
        if let (Some(from), Some(to)) = (&self.source, &after.source)
            && from != to
        {
            let (keys_added, keys_removed) = differences(&self.keys, &after.keys);
            tracing::warn!(entity_id, from, to, keys_added, keys_removed, "source changed");
        }
        let changes = [
            ("keys", &self.keys, &after.keys),
            ("sign-on addresses", &self.addresses, &after.addresses),
        ];
        for (what, before, after) in changes.into_iter().filter(|(_, old, new)| old != new) {
            let (added, removed) = differences(before, after);
            tracing::warn!(entity_id, source, added, removed, "{what} changed");
        }
    }
}

/// A test that is cheap enough for every entity of a feed. What precedes the first role changes
/// with each publication, and holds no key or endpoint.
pub fn may_differ(before: &[u8], after: &[u8]) -> bool {
    fn roles(xml: &[u8]) -> &[u8] {
        let first = memchr::memmem::find(xml, b"protocolSupportEnumeration");
        first.and_then(|at| xml.get(at..)).unwrap_or(xml)
    }
    roles(before) != roles(after)
}

fn key_of(entity: &Entity) -> Key {
    Key { sha1: sha1(&entity.id), role: None }
}

/// What was added, and what was removed.
fn differences(before: &BTreeSet<String>, after: &BTreeSet<String>) -> (String, String) {
    let only_in = |these: &BTreeSet<String>, those| {
        these.difference(those).map(String::as_str).collect::<Vec<_>>().join(", ")
    };
    (only_in(after, before), only_in(before, after))
}
