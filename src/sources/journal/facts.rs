//! What a takeover would change of an entity, and how two states of that differ.

use std::collections::{BTreeSet, HashSet};

use serde::{Deserialize, Serialize};

use crate::crypto::Certificate;
use crate::metadata::model::{KeyUse, Model};
use crate::metadata::{Entity, ServedKey, descriptors};
use crate::role::Role;
use crate::sources::answer::SourceName;
use crate::wire::ReportedKey;

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct Facts {
    keys: BTreeSet<String>,
    /// Those that only some SAML stacks take. Version 0.2 recorded none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    further_keys: Option<BTreeSet<String>>,
    pub addresses: BTreeSet<String>,
    /// Version 0.2 recorded none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scopes: Option<BTreeSet<String>>,
    /// The first release recorded none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
}

#[derive(Default)]
pub struct Difference {
    pub added: Vec<String>,
    pub removed: Vec<String>,
}

impl Facts {
    pub fn of(entity: &Entity, source: &SourceName) -> Self {
        let source = Some(source.to_string());
        let Ok(model) = Model::of(entity) else { return Self { source, ..Self::default() } };
        let endpoints = model.roles.iter().flat_map(|role| &role.endpoints);
        let [keys, further] =
            keys_of(entity, &model).map(|all| all.iter().map(ReportedKey::name).collect());
        Self {
            keys,
            further_keys: Some(further),
            addresses: endpoints
                .filter(|it| it.is_sign_on())
                .map(|it| it.location.clone())
                .collect(),
            scopes: Some(model.scopes.into_iter().map(|scope| scope.value).collect()),
            source,
        }
    }

    /// A record without `further_keys` borrows those of `now`, so that an upgrade reports no change.
    pub fn all_keys(&self, now: &Self) -> BTreeSet<String> {
        let further = self.further_keys.as_ref().or(now.further_keys.as_ref());
        self.keys.iter().chain(further.into_iter().flatten()).cloned().collect()
    }

    pub fn is_from(&self, source: &SourceName) -> bool {
        self.source.as_ref().is_none_or(|own| *own == source.to_string())
    }
}

impl Difference {
    pub fn of(before: &BTreeSet<String>, after: &BTreeSet<String>) -> Self {
        Self {
            added: after.difference(before).cloned().collect(),
            removed: before.difference(after).cloned().collect(),
        }
    }

    /// None if they are the same.
    pub fn between(before: &BTreeSet<String>, after: &BTreeSet<String>) -> Option<Self> {
        (before != after).then(|| Self::of(before, after))
    }
}

/// Each key that samlmd takes, and each further signing key that some SAML stack would.
pub fn keys_of(entity: &Entity, model: &Model) -> [Vec<ReportedKey>; 2] {
    let (mut keys, mut others) = (Vec::new(), Vec::new());
    for (role, key) in
        model.roles.iter().flat_map(|role| role.keys.iter().map(move |it| (role, it)))
    {
        let name = key.sha256.as_ref().or(key.public_key_sha256.as_ref()).or(key.names.first());
        let usage = match key.usage {
            KeyUse::Signing => "signing",
            KeyUse::Encryption => "encryption",
            KeyUse::Both => "both",
        };
        keys.push(ReportedKey {
            role: role.kind.clone(),
            usage: usage.into(),
            sha256: name.cloned().unwrap_or_default(),
            subject: key.subject.clone(),
            not_before: key.not_before,
            not_after: key.not_after,
        });
    }
    let Ok(tree) = entity.tree() else { return [keys, others] };
    let named = |kind: &str| Role::ALL.into_iter().find(|role| role.as_str() == kind);
    let signing = keys.iter().filter(|key| key.signs());
    let mut seen: HashSet<_> = signing.map(|key| (named(&key.role), key.sha256.clone())).collect();
    for descriptor in descriptors(tree.root()) {
        let role = Role::ALL.into_iter().find(|role| role.element() == descriptor.local_name());
        let further =
            ServedKey::signing_in(descriptor).filter(|it| seen.insert((role, it.sha256.clone())));
        others.extend(further.map(|ServedKey { sha256, certificate, .. }| ReportedKey {
            role: role.map_or("other", Role::as_str).into(),
            usage: "signing".into(),
            sha256,
            subject: certificate.as_ref().map(|it| it.subject().into()),
            not_before: certificate.as_ref().map(Certificate::not_before),
            not_after: certificate.as_ref().map(Certificate::not_after),
        }));
    }
    [keys, others]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_the_last_release_did_not_record_is_no_change() {
        let facts = |json| serde_json::from_str::<Facts>(json).unwrap();
        let now = facts(r#"{"keys": ["a"], "further_keys": ["b"], "addresses": []}"#);
        assert_eq!(facts(r#"{"keys": ["a"], "addresses": []}"#).all_keys(&now), now.all_keys(&now));
        let without = facts(r#"{"keys": ["a"], "further_keys": [], "addresses": []}"#);
        assert_ne!(without.all_keys(&now), now.all_keys(&now));
    }
}
