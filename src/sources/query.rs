//! What is asked for.

use crate::cache::{CacheKey, Weigh};
use crate::identifier::{EntityId, sha1};
use crate::role::Role;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    pub id: EntityId,
    pub role: Option<Role>,
}

/// A query as a `{sha1}` identifier also spells it. SHA-1 has collisions, so whoever knows the
/// entityID compares it with the answer's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    pub sha1: [u8; 20],
    pub role: Option<Role>,
}

impl Query {
    pub fn key(&self) -> Key {
        Key { sha1: sha1(self.id.as_str()), role: self.role }
    }
}

impl Key {
    pub fn for_each_role(sha1: [u8; 20]) -> impl Iterator<Item = Self> {
        [None].into_iter().chain(Role::ALL.map(Some)).map(move |role| Self { sha1, role })
    }

    /// The hash comes first, so that all of an entity's records share a prefix.
    pub fn to_bytes(self) -> Vec<u8> {
        [&self.sha1, self.role.map_or("any", Role::as_str).as_bytes()].concat()
    }
}

impl CacheKey for Query {
    fn all_of(entity: &EntityId) -> Option<Vec<Self>> {
        let keys = Key::all_of(entity)?.into_iter();
        Some(keys.map(|key| Self { id: entity.clone(), role: key.role }).collect())
    }
}

impl CacheKey for Key {
    fn all_of(entity: &EntityId) -> Option<Vec<Self>> {
        Some(Self::for_each_role(sha1(entity.as_str())).collect())
    }
}

impl Weigh for Query {
    fn weight(&self) -> usize {
        // The identifier, its parsed URL and its host.
        200 + 3 * self.id.as_str().len()
    }
}

impl Weigh for Key {
    fn weight(&self) -> usize {
        0
    }
}
