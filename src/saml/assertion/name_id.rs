//! The name of a subject, which an attribute value may hold too.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dialect::Dialect;
use super::read::{encrypted, malformed, optional, required, single, text};
use crate::error::Result;
use crate::xml::Element;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct NameId {
    /// Exactly as signed, with any white space.
    pub value: String,
    pub format: Option<String>,
    pub name_qualifier: Option<String>,
    pub sp_name_qualifier: Option<String>,
    pub sp_provided_id: Option<String>,
}

impl NameId {
    /// The name among the children of `parent`.
    pub fn within(parent: Element<'_>, dialect: Dialect) -> Result<Option<Self>> {
        if let Some(hidden) = parent.child(dialect.saml(), "EncryptedID") {
            return Err(encrypted(hidden));
        }
        if parent.child(dialect.saml(), "BaseID").is_some() {
            return Err(malformed("a BaseID is not understood"));
        }
        let element = single(parent, dialect.saml(), dialect.pick("NameIdentifier", "NameID"))?;
        let Some(element) = element else { return Ok(None) };
        let (value, qualifier) = match dialect {
            Dialect::Draft => (required(element, "Name")?, "SecurityDomain"),
            _ => (text(element)?, "NameQualifier"),
        };
        if value.trim().is_empty() {
            return Err(malformed(format!("the {} is empty", element.local_name())));
        }
        Ok(Some(Self {
            value,
            format: optional(element, "Format"),
            name_qualifier: optional(element, qualifier),
            sp_name_qualifier: optional(element, "SPNameQualifier"),
            sp_provided_id: optional(element, "SPProvidedID"),
        }))
    }
}
