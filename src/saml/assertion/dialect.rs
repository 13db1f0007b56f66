//! What the versions of SAML call things.

use super::read::{malformed, required};
use crate::error::Result;
use crate::xml::{Element, excerpt, ns};

const SAML2_PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
const SAML1: &str = "urn:oasis:names:tc:SAML:1.0:assertion";
const SAML10_PROTOCOL: &str = "urn:oasis:names:tc:SAML:1.0:protocol";
const SAML11_PROTOCOL: &str = "urn:oasis:names:tc:SAML:1.1:protocol";
const DRAFT: &str =
    "http://www.oasis-open.org/committees/security/docs/draft-sstc-schema-assertion-27.xsd";
const DRAFT_PROTOCOL: &str =
    "http://www.oasis-open.org/committees/security/docs/draft-sstc-schema-protocol-27.xsd";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// The committee draft of SAML 1.0, which has namespaces of its own.
    Draft,
    /// 1.0 and 1.1, which share their namespaces.
    Saml1,
    Saml2,
}

impl Dialect {
    /// The dialect in which `element` is an Assertion or a Response.
    pub fn of(element: Element<'_>) -> Option<Self> {
        [Self::Saml2, Self::Saml1, Self::Draft].into_iter().find(|dialect| {
            element.is(dialect.saml(), "Assertion") || element.is(dialect.samlp(), "Response")
        })
    }

    /// The namespace of assertions.
    pub fn saml(self) -> &'static str {
        match self {
            Self::Draft => DRAFT,
            Self::Saml1 => SAML1,
            Self::Saml2 => ns::SAML,
        }
    }

    /// The namespace of responses.
    pub fn samlp(self) -> &'static str {
        match self {
            Self::Draft => DRAFT_PROTOCOL,
            Self::Saml1 => SAML10_PROTOCOL,
            Self::Saml2 => SAML2_PROTOCOL,
        }
    }

    /// The values of `protocolSupportEnumeration` by which a role says that it speaks this.
    pub fn protocols(self) -> &'static [&'static str] {
        match self {
            Self::Draft => &[DRAFT_PROTOCOL, SAML10_PROTOCOL, SAML11_PROTOCOL],
            Self::Saml1 => &[SAML10_PROTOCOL, SAML11_PROTOCOL],
            Self::Saml2 => &[SAML2_PROTOCOL],
        }
    }

    pub fn assertion_id(self) -> &'static str {
        self.pick("AssertionID", "ID")
    }

    pub fn response_id(self) -> &'static str {
        self.pick("ResponseID", "ID")
    }

    /// The name that something has before SAML 2.0, or the one that it has since.
    pub fn pick(self, saml1: &'static str, saml2: &'static str) -> &'static str {
        if self == Self::Saml2 { saml2 } else { saml1 }
    }

    /// The local name of an element in the namespace of assertions, or else nothing.
    pub fn name_of(self, element: Element<'_>) -> &str {
        if element.namespace() == self.saml() { element.local_name() } else { "" }
    }

    /// The version of an Assertion or a Response, which must be one that its namespace has.
    pub fn version_of(self, element: Element<'_>) -> Result<&'static str> {
        let part = |name| required(element, name);
        let stated = match self {
            Self::Saml2 => part("Version")?,
            _ => format!("{}.{}", part("MajorVersion")?, part("MinorVersion")?),
        };
        match (self, stated.as_str()) {
            (Self::Draft | Self::Saml1, "1.0") => Ok("1.0"),
            (Self::Saml1, "1.1") => Ok("1.1"),
            (Self::Saml2, "2.0") => Ok("2.0"),
            _ => Err(malformed(format!(
                "the {} has the version {}, which is not supported in its namespace",
                element.local_name(),
                excerpt(&stated)
            ))),
        }
    }
}
