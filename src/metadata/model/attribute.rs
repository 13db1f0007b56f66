//! SAML attributes that an entity has, offers or asks for.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::endpoint::default_rank;
use super::value::{Localized, attribute, boolean, each, number, text};
use crate::xml::{Element, ns};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Attribute {
    pub name: String,
    pub name_format: Option<String>,
    pub friendly_name: Option<String>,
    pub values: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RequestedAttribute {
    #[serde(flatten)]
    pub attribute: Attribute,
    pub is_required: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AttributeConsumingService {
    pub index: Option<u16>,
    /// True for exactly one service of a role, chosen as among endpoints.
    pub is_default: bool,
    pub names: Vec<Localized>,
    pub descriptions: Vec<Localized>,
    pub requested_attributes: Vec<RequestedAttribute>,
}

impl Attribute {
    pub fn all_of(parent: Element<'_>) -> Vec<Self> {
        each(parent, ns::SAML, "Attribute", Self::read)
    }

    fn read(element: Element<'_>) -> Option<Self> {
        Some(Self {
            name: attribute(element, "Name")?,
            name_format: attribute(element, "NameFormat"),
            friendly_name: attribute(element, "FriendlyName"),
            values: each(element, ns::SAML, "AttributeValue", text),
        })
    }
}

impl AttributeConsumingService {
    pub fn all_of(role: Element<'_>) -> Vec<Self> {
        let services = || role.children_named(ns::MD, "AttributeConsumingService");
        let default = services().min_by_key(|&service| default_rank(service)).map(|e| e.id());
        services().map(|service| Self::read(service, Some(service.id()) == default)).collect()
    }

    fn read(service: Element<'_>, is_default: bool) -> Self {
        Self {
            index: number(service, "index"),
            is_default,
            names: Localized::all_of(service, ns::MD, "ServiceName"),
            descriptions: Localized::all_of(service, ns::MD, "ServiceDescription"),
            requested_attributes: each(service, ns::MD, "RequestedAttribute", |element| {
                let is_required = boolean(element, "isRequired").unwrap_or(false);
                Some(RequestedAttribute { attribute: Attribute::read(element)?, is_required })
            }),
        }
    }
}
