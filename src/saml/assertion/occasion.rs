//! What an assertion is judged by, beside its issuer's metadata.

use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::saml::holder_of_key::Presenter;
use crate::units::{Size, Span};

/// Who relies on an assertion, and when.
pub struct Occasion<'a> {
    pub audience: &'a str,
    pub presenter: Option<&'a Presenter>,
    pub now: Timestamp,
    pub settings: &'a Settings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The largest message, as XML.
    pub size: Size,
    pub clock_skew: Span,
    /// Accept SHA-1, and RSA under 2048 bits.
    pub allow_weak: bool,
    /// Confirmation methods, beside bearer and holder-of-key, that the caller sees to itself.
    pub other_methods: Vec<String>,
    /// Certificates of the authorities that may vouch for the name in a presenter's certificate.
    pub trusted_issuers: Vec<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            size: Size::mib(1),
            clock_skew: Span::secs(180),
            allow_weak: false,
            other_methods: Vec::new(),
            trusted_issuers: Vec::new(),
        }
    }
}
