//! Role descriptors (§2.4) and the affiliation (§2.5).

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::attribute::{Attribute, AttributeConsumingService};
use super::endpoint::Endpoint;
use super::extension::{DiscoHints, Scope, UiInfo};
use super::key::Key;
use super::party::{Contact, Organization};
use super::value::{Lifetime, attribute, boolean, each, text};
use crate::role::Role;
use crate::xml::{Element, ns};

/// One shape for every kind of role: what a kind does not have is empty.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RoleDescriptor {
    /// None for a role that is defined elsewhere, such as WS-Federation's.
    #[serde(skip)]
    pub role: Option<Role>,
    /// The role's name, or `{namespace}name` of the `xsi:type` of one defined elsewhere.
    #[serde(rename = "type")]
    pub kind: String,
    pub protocols: Vec<String>,
    #[serde(flatten)]
    pub lifetime: Lifetime,
    pub error_url: Option<String>,
    pub want_authn_requests_signed: Option<bool>,
    pub authn_requests_signed: Option<bool>,
    pub want_assertions_signed: Option<bool>,
    pub endpoints: Vec<Endpoint>,
    pub keys: Vec<Key>,
    pub name_id_formats: Vec<String>,
    pub attribute_profiles: Vec<String>,
    pub attributes: Vec<Attribute>,
    pub attribute_consuming_services: Vec<AttributeConsumingService>,
    pub organization: Option<Organization>,
    pub contacts: Vec<Contact>,
    pub scopes: Vec<Scope>,
    pub ui_info: Option<UiInfo>,
    pub disco_hints: Option<DiscoHints>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Affiliation {
    pub owner_id: Option<String>,
    #[serde(flatten)]
    pub lifetime: Lifetime,
    pub members: Vec<String>,
    pub keys: Vec<Key>,
}

impl RoleDescriptor {
    /// None if the element is no role.
    pub fn read(element: Element<'_>) -> Option<Self> {
        let role = Role::ALL.into_iter().find(|role| element.is(ns::MD, role.element()));
        let kind = match role {
            Some(role) => role.as_str().into(),
            None if element.is(ns::MD, "RoleDescriptor") => foreign_type(element),
            None => return None,
        };
        let flag =
            |owner, name| (role == Some(owner)).then(|| boolean(element, name) == Some(true));
        let protocols = element.attribute("protocolSupportEnumeration").unwrap_or_default();
        Some(Self {
            role,
            kind,
            protocols: protocols.split_ascii_whitespace().map(str::to_owned).collect(),
            lifetime: Lifetime::read(element),
            error_url: attribute(element, "errorURL"),
            want_authn_requests_signed: flag(Role::Idp, "WantAuthnRequestsSigned"),
            authn_requests_signed: flag(Role::Sp, "AuthnRequestsSigned"),
            want_assertions_signed: flag(Role::Sp, "WantAssertionsSigned"),
            endpoints: Endpoint::all_of(element),
            keys: Key::all_of(element),
            name_id_formats: each(element, ns::MD, "NameIDFormat", text),
            attribute_profiles: each(element, ns::MD, "AttributeProfile", text),
            attributes: Attribute::all_of(element),
            attribute_consuming_services: AttributeConsumingService::all_of(element),
            organization: Organization::of(element),
            contacts: Contact::all_of(element),
            scopes: Scope::all_of(element),
            ui_info: UiInfo::of(element),
            disco_hints: DiscoHints::of(element),
        })
    }
}

impl Affiliation {
    pub fn read(element: Element<'_>) -> Self {
        Self {
            owner_id: attribute(element, "affiliationOwnerID"),
            lifetime: Lifetime::read(element),
            members: each(element, ns::MD, "AffiliateMember", text),
            keys: Key::all_of(element),
        }
    }
}

/// The braces are always there, so that `xsi:type="idpsso"` cannot pass for an IdP.
fn foreign_type(role: Element<'_>) -> String {
    let qualified = role.attribute_in(ns::XSI, "type").unwrap_or_default().trim_ascii();
    let (prefix, name) = qualified.split_once(':').unwrap_or(("", qualified));
    // Each role repeats a name that the document spells out once, so its length must be bounded.
    format!("{{{:.256}}}{name}", role.resolve_prefix(prefix).unwrap_or_default())
}
