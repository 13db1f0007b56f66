//! A log line whenever an entity's keys or sign-on addresses change, since a takeover would change
//! one or the other.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::answer::Key;
use crate::cache::{RecordKind, Store};
use crate::metadata::Entity;
use crate::metadata::model::Model;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct KeysAndEndpoints {
    keys: BTreeSet<String>,
    addresses: BTreeSet<String>,
}

impl KeysAndEndpoints {
    pub fn of(entity: &Entity) -> Self {
        let mut landmarks = Self::default();
        for role in Model::of(entity).map(|model| model.roles).unwrap_or_default() {
            landmarks.keys.extend(role.keys.iter().map(|key| {
                let name =
                    key.sha256.as_ref().or(key.public_key_sha256.as_ref()).or(key.names.first());
                format!("{} {:?} {}", role.kind, key.usage, name.map_or("", String::as_str))
                    .to_lowercase()
            }));
            let sign_on = role.endpoints.into_iter().filter(|endpoint| {
                matches!(
                    endpoint.service.as_str(),
                    "SingleSignOnService" | "AssertionConsumerService"
                )
            });
            landmarks.addresses.extend(sign_on.map(|endpoint| endpoint.location));
        }
        landmarks
    }

    pub fn recall(store: &Store, key: Key) -> Option<Self> {
        store.get(RecordKind::Names, &key.to_bytes()).map(|record| record.head)
    }

    /// The same record lets the entity be found by its hash.
    pub fn record(&self, store: &Store, key: Key, entity_id: &str) {
        store.put(RecordKind::Names, &key.to_bytes(), self, entity_id.as_bytes());
    }

    pub fn log_change(&self, after: &Self, entity_id: &str, source: &str) {
        let changes = [
            ("keys", &self.keys, &after.keys),
            ("sign-on addresses", &self.addresses, &after.addresses),
        ];
        for (what, before, after) in
            changes.into_iter().filter(|(_, before, after)| before != after)
        {
            let list = |items: Vec<&str>| items.join(", ");
            let added = list(after.difference(before).map(String::as_str).collect());
            let removed = list(before.difference(after).map(String::as_str).collect());
            tracing::warn!(entity_id, source, added, removed, "{what} changed");
        }
    }
}

/// A test that is cheap enough for every entity of a feed. What precedes the first role changes
/// with each publication, and holds no landmark.
pub(super) fn may_differ(before: &Entity, after: &Entity) -> bool {
    fn roles(xml: &str) -> &str {
        xml.split_once("protocolSupportEnumeration").map_or(xml, |(_, roles)| roles)
    }
    roles(&before.xml) != roles(&after.xml)
}
