//! The organisation and the people behind an entity or a role.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::value::{Localized, attribute, each, text};
use crate::xml::{Element, ns};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Organization {
    pub names: Vec<Localized>,
    pub display_names: Vec<Localized>,
    pub urls: Vec<Localized>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Contact {
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub company: Option<String>,
    pub given_name: Option<String>,
    pub surname: Option<String>,
    pub email_addresses: Vec<String>,
    pub telephone_numbers: Vec<String>,
}

impl Organization {
    pub fn of(descriptor: Element<'_>) -> Option<Self> {
        let organization = descriptor.child(ns::MD, "Organization")?;
        let localized = |name| Localized::all_of(organization, ns::MD, name);
        Some(Self {
            names: localized("OrganizationName"),
            display_names: localized("OrganizationDisplayName"),
            urls: localized("OrganizationURL"),
        })
    }
}

impl Contact {
    pub fn all_of(descriptor: Element<'_>) -> Vec<Self> {
        descriptor.children_named(ns::MD, "ContactPerson").map(Self::read).collect()
    }

    fn read(person: Element<'_>) -> Self {
        let one = |name| person.child(ns::MD, name).and_then(text);
        Self {
            kind: attribute(person, "contactType"),
            company: one("Company"),
            given_name: one("GivenName"),
            surname: one("SurName"),
            email_addresses: each(person, ns::MD, "EmailAddress", text),
            telephone_numbers: each(person, ns::MD, "TelephoneNumber", text),
        }
    }
}
