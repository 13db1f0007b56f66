//! An entity as data: section 2 of the metadata specification and the common extensions.
//!
//! The model is a view for programs that do not want to read XML. Real metadata is often flawed, so
//! a value that cannot be read is left out and spoils nothing else. What is served as XML does not
//! pass through here.

mod attribute;
mod endpoint;
mod extension;
mod key;
mod party;
mod role;
#[cfg(test)]
mod tests;
mod value;

use std::collections::HashSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::attribute::Attribute;
use self::endpoint::Endpoint;
use self::extension::{Publication, Registration, Scope};
use self::key::Key;
pub use self::key::KeyUse;
use self::party::{Contact, Organization};
use self::role::{Affiliation, RoleDescriptor};
use self::value::{Lifetime, Localized, attribute, each, text};
use super::entity::{Entity, extensions};
use super::warnings::{KeyFlaw, Warning};
use crate::crypto::PublicKey;
use crate::error::Result;
use crate::role::Role;
use crate::xml::{Element, ns};

/// A view of an entity's verified XML.
///
/// Every field is present: a missing or malformed value is null, and a missing list is empty. An item
/// without its essential part, such as an endpoint's location, is left out. Lists keep the document's
/// order. Text is trimmed, times are in UTC, and durations are seconds. Text and URLs are the
/// publisher's, and are not safe for HTML as they stand.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Entity)]
pub struct Model {
    #[serde(flatten)]
    pub lifetime: Lifetime,
    pub roles: Vec<RoleDescriptor>,
    pub affiliation: Option<Affiliation>,
    pub organization: Option<Organization>,
    pub contacts: Vec<Contact>,
    pub additional_locations: Vec<AdditionalLocation>,
    pub entity_attributes: Vec<Attribute>,
    /// Those of the entity and of all its roles, each once.
    pub scopes: Vec<Scope>,
    pub registration: Option<Registration>,
    /// The most recent publication first.
    pub publication_path: Vec<Publication>,
    /// Whether reading the entity warned of one, which may since have been removed.
    #[serde(skip)]
    had_unreadable_certificate: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AdditionalLocation {
    pub namespace: Option<String>,
    pub location: String,
}

impl Model {
    pub fn of(entity: &Entity) -> Result<Self> {
        let is_unreadable =
            |it: &Warning| matches!(it, Warning::Key { flaw: KeyFlaw::Unreadable, .. });
        let had_unreadable_certificate = entity.outline.warnings.iter().any(is_unreadable);
        Ok(Self { had_unreadable_certificate, ..Self::read(entity.tree()?.root()) })
    }

    /// Whether a key may be missing because its certificate cannot be read.
    pub fn has_unreadable_certificate(&self) -> bool {
        let mut keys = self.roles.iter().flat_map(|role| &role.keys);
        self.had_unreadable_certificate || keys.any(Key::is_unreadable)
    }

    /// Unreadable certificates of which there has been no warning, since those of a long feed are
    /// not parsed as it loads.
    pub fn unnoticed_flaws(&self) -> impl Iterator<Item = Warning> {
        let roles = self.roles.iter().filter(|_| !self.had_unreadable_certificate);
        let is_flawed = |role: &&RoleDescriptor| role.keys.iter().any(Key::is_unreadable);
        roles.filter(is_flawed).map(|role| Warning::Key {
            owner: role.role.map_or("RoleDescriptor", Role::element).into(),
            flaw: KeyFlaw::Unreadable,
        })
    }

    /// The keys that may sign as `role` under `protocol`, a URI of `protocolSupportEnumeration`.
    pub fn signing_keys(&self, role: Role, protocol: &str) -> impl Iterator<Item = &PublicKey> {
        self.roles_of(role)
            .filter(move |role| role.protocols.iter().any(|supported| supported == protocol))
            .flat_map(|role| &role.keys)
            .filter(|key| key.can_sign())
            .filter_map(|key| key.public_key.as_ref())
    }

    pub fn has_signing_key(&self, role: Role) -> bool {
        self.roles_of(role).flat_map(|role| &role.keys).any(Key::can_sign)
    }

    pub fn has_sign_on(&self, role: Role) -> bool {
        self.roles_of(role).flat_map(|role| &role.endpoints).any(Endpoint::is_sign_on)
    }

    /// The earliest time at which a role has no unexpired signing certificate left. A role with a
    /// bare key does not count, since that never expires.
    pub fn certificates_end(&self) -> Option<Timestamp> {
        let ends = self.roles.iter().filter_map(|role| {
            let signing = role.keys.iter().filter(|key| key.can_sign());
            signing.map(|key| key.not_after).collect::<Option<Vec<_>>>()?.into_iter().max()
        });
        ends.min()
    }

    /// What to call the entity in `role`, for a reader of `languages`, the most wanted first.
    pub fn display_name(&self, role: Role, languages: &[impl AsRef<str>]) -> Option<&str> {
        let ui_names =
            self.roles_of(role).filter_map(|role| Some(&role.ui_info.as_ref()?.display_names));
        let organizations =
            self.roles_of(role).map(|role| &role.organization).chain([&self.organization]);
        let organization_names = organizations.flatten().flat_map(|o| [&o.display_names, &o.names]);
        ui_names.chain(organization_names).find_map(|names| Localized::best(names, languages))
    }

    /// Where a discovery service may send the SP's users back to.
    pub fn discovery_responses(&self) -> impl Iterator<Item = &Endpoint> {
        // The protocol's namespace is also the only binding that it allows.
        self.endpoints(Role::Sp, "DiscoveryResponse").filter(|e| e.binding == endpoint::DISCOVERY)
    }

    fn roles_of(&self, role: Role) -> impl Iterator<Item = &RoleDescriptor> {
        self.roles.iter().filter(move |descriptor| descriptor.kind == role.as_str())
    }

    fn endpoints(&self, role: Role, service: &str) -> impl Iterator<Item = &Endpoint> {
        self.roles_of(role).flat_map(|role| &role.endpoints).filter(move |e| e.service == service)
    }

    fn read(entity: Element<'_>) -> Self {
        let roles: Vec<_> = entity.children().filter_map(RoleDescriptor::read).collect();
        let mut scopes = Scope::all_of(entity);
        scopes.extend(roles.iter().flat_map(|role| role.scopes.iter().cloned()));
        let mut seen = HashSet::new();
        scopes.retain(|scope| seen.insert(scope.clone()));
        Self {
            lifetime: Lifetime::read(entity),
            roles,
            affiliation: entity.child(ns::MD, "AffiliationDescriptor").map(Affiliation::read),
            organization: Organization::of(entity),
            contacts: Contact::all_of(entity),
            additional_locations: each(entity, ns::MD, "AdditionalMetadataLocation", |e| {
                Some(AdditionalLocation {
                    namespace: attribute(e, "namespace"),
                    location: text(e)?,
                })
            }),
            entity_attributes: extensions(entity, ns::MDATTR, "EntityAttributes")
                .flat_map(Attribute::all_of)
                .collect(),
            scopes,
            registration: Registration::of(entity),
            publication_path: Publication::path_of(entity),
            had_unreadable_certificate: false,
        }
    }
}
