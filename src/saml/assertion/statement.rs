//! What an assertion says of its subject, in one shape for every version.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dialect::Dialect;
use super::name_id::NameId;
use super::read::{encrypted, malformed, optional, required, single, text, time, uri};
use crate::error::Result;
use crate::role::Role;
use crate::xml::{Element, canonical_xml, datatype, excerpt, ns};

/// A value that is given as XML repeats the namespace declarations around it, so a small message
/// could ask for a vast answer. Each costs at least the second figure out of the first.
const XML_BUDGET: usize = 1 << 20;
const LEAST_XML_COST: usize = 4 << 10;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Statement {
    Authentication {
        #[schema(value_type = Option<String>, format = DateTime)]
        instant: Option<Timestamp>,
        /// The AuthenticationMethod, or the AuthnContextClassRef.
        method: Option<String>,
        session_index: Option<String>,
        #[schema(value_type = Option<String>, format = DateTime)]
        session_not_on_or_after: Option<Timestamp>,
        address: Option<String>,
        dns_name: Option<String>,
        authorities: Vec<Authority>,
    },
    Attribute {
        attributes: Vec<Attribute>,
    },
    Authorization {
        resource: String,
        decision: String,
        actions: Vec<Action>,
    },
    /// One that an extension schema defines.
    #[serde(other)]
    Other,
}

/// An AuthorityBinding, or an AuthenticatingAuthority.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Authority {
    Binding { kind: String, location: String, binding: String },
    Entity { entity_id: String },
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = AssertedAttribute)]
pub struct Attribute {
    pub name: String,
    pub name_format: Option<String>,
    pub friendly_name: Option<String>,
    pub values: Vec<AttributeValue>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum AttributeValue {
    Nil,
    Text(String),
    Name(Box<NameId>),
    Structured { xml: String },
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Action {
    pub namespace: Option<String>,
    pub name: String,
}

pub fn is_statement(name: &str) -> bool {
    name.ends_with("Statement")
}

impl Statement {
    pub fn all_of(assertion: Element<'_>, dialect: Dialect) -> Result<Vec<Self>> {
        let mut budget = XML_BUDGET;
        let authentication = dialect.pick("AuthenticationStatement", "AuthnStatement");
        let authorization =
            dialect.pick("AuthorizationDecisionStatement", "AuthzDecisionStatement");
        let statements = assertion.children().filter(|&it| is_statement(dialect.name_of(it)));
        let read = |element| match dialect.name_of(element) {
            name if name == authentication => Self::authentication(element, dialect),
            name if name == authorization => Self::authorization(element, dialect),
            "AttributeStatement" => Self::attributes(element, dialect, &mut budget),
            "Statement" | "SubjectStatement" => Ok(Self::Other),
            name => Err(malformed(format!("the Assertion holds an unexpected {}", excerpt(name)))),
        };
        statements.map(read).collect()
    }

    /// An attribute authority's key, for one, must not be able to sign a user on.
    pub fn may_come_from(&self, role: Role) -> bool {
        match self {
            Self::Authentication { .. } => matches!(role, Role::Idp | Role::AuthnAuthority),
            Self::Authorization { .. } => matches!(role, Role::Idp | Role::Pdp),
            Self::Attribute { .. } | Self::Other => true,
        }
    }

    fn authentication(element: Element<'_>, dialect: Dialect) -> Result<Self> {
        let saml = dialect.saml();
        let name =
            if dialect == Dialect::Draft { "AuthenticationLocality" } else { "SubjectLocality" };
        let locality = single(element, saml, name)?;
        let mut method = optional(element, "AuthenticationMethod");
        let mut authorities = Vec::new();
        for binding in element.children_named(saml, "AuthorityBinding") {
            authorities.push(Authority::Binding {
                kind: required(binding, "AuthorityKind")?,
                location: required(binding, "Location")?,
                binding: required(binding, "Binding")?,
            });
        }
        if let Some(context) = single(element, saml, "AuthnContext")? {
            method = single(context, saml, "AuthnContextClassRef")?.map(uri).transpose()?;
            for authority in context.children_named(saml, "AuthenticatingAuthority") {
                authorities.push(Authority::Entity { entity_id: uri(authority)? });
            }
        }
        Ok(Self::Authentication {
            instant: time(element, dialect.pick("AuthenticationInstant", "AuthnInstant"))?,
            method,
            session_index: optional(element, "SessionIndex"),
            session_not_on_or_after: time(element, "SessionNotOnOrAfter")?,
            address: locality.and_then(|it| optional(it, dialect.pick("IPAddress", "Address"))),
            dns_name: locality.and_then(|it| optional(it, dialect.pick("DNSAddress", "DNSName"))),
            authorities,
        })
    }

    fn attributes(element: Element<'_>, dialect: Dialect, budget: &mut usize) -> Result<Self> {
        if let Some(hidden) = element.child(dialect.saml(), "EncryptedAttribute") {
            return Err(encrypted(hidden));
        }
        let attributes = element.children_named(dialect.saml(), "Attribute").map(|attribute| {
            let values = attribute.children_named(dialect.saml(), "AttributeValue");
            Ok(Attribute {
                name: required(attribute, dialect.pick("AttributeName", "Name"))?,
                name_format: optional(attribute, dialect.pick("AttributeNamespace", "NameFormat")),
                friendly_name: optional(attribute, "FriendlyName"),
                values: values
                    .filter(|&it| !is_empty_name(it))
                    .map(|it| AttributeValue::read(it, budget))
                    .collect::<Result<_>>()?,
            })
        });
        Ok(Self::Attribute { attributes: attributes.collect::<Result<_>>()? })
    }

    fn authorization(element: Element<'_>, dialect: Dialect) -> Result<Self> {
        let decision = required(element, "Decision")?;
        if !matches!(decision.as_str(), "Permit" | "Deny" | "Indeterminate") {
            return Err(malformed(format!("{} is no Decision", excerpt(&decision))));
        }
        // The draft wraps the actions, and names their namespace once.
        let wrapper = single(element, dialect.saml(), "Actions")?;
        let shared = wrapper.and_then(|wrapper| wrapper.attribute("Namespace"));
        if shared.is_some_and(|namespace| namespace.len() > 256) {
            return Err(malformed("the Namespace of the Actions is longer than 256 bytes"));
        }
        let actions = wrapper.unwrap_or(element).children_named(dialect.saml(), "Action");
        let actions = actions.map(|action| {
            let namespace = action.attribute("Namespace").or(shared).map(str::to_owned);
            Ok(Action { namespace, name: text(action)? })
        });
        Ok(Self::Authorization {
            // The empty URI is a Resource like any other.
            resource: optional(element, "Resource")
                .ok_or_else(|| malformed("an authorization decision has no Resource"))?,
            decision,
            actions: actions.collect::<Result<_>>()?,
        })
    }
}

/// An IdP that has no `eduPersonTargetedID` for a user may send an empty one, which names nobody.
fn is_empty_name(value: Element<'_>) -> bool {
    let mut children = value.children();
    let only = children.next().filter(|_| children.next().is_none());
    only.is_some_and(|name| {
        name.is(ns::SAML, "NameID")
            && name.children().next().is_none()
            && name.text().trim().is_empty()
    })
}

impl AttributeValue {
    fn read(value: Element<'_>, budget: &mut usize) -> Result<Self> {
        let mut children = value.children();
        match (children.next(), children.next()) {
            (None, _)
                if value.attribute_in(ns::XSI, "nil").and_then(datatype::boolean) == Some(true) =>
            {
                Ok(Self::Nil)
            }
            // Shibboleth's SAML 1 form of a scoped value. Without its scope it would mean more.
            (None, _) => Ok(Self::Text(match value.attribute("Scope") {
                Some(scope) => format!("{}@{scope}", value.text()),
                None => value.text().into_owned(),
            })),
            (Some(only), None) if only.is(ns::SAML, "NameID") => {
                Ok(NameId::within(value, Dialect::Saml2)?
                    .map_or(Self::Nil, |it| Self::Name(it.into())))
            }
            _ => {
                let xml = canonical_xml(value)?;
                let left = budget.checked_sub(xml.len().max(LEAST_XML_COST));
                *budget =
                    left.ok_or_else(|| malformed("too many attribute values hold elements"))?;
                Ok(Self::Structured { xml })
            }
        }
    }
}
