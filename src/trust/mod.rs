//! Whom to believe: domain lists, pins, and the grounds on which a document may be admitted.
//!
//! All of this governs DNS and well-known look-ups, where strangers choose what is fetched. Feeds
//! and upstreams are the operator's own choice, and bring their own keys.

pub mod claims;
mod policy;
pub mod return_address;

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use policy::{Policy, Route};

use crate::identifier::Domain;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub accept: Vec<Ground>,
    pub allow_domains: Vec<Domain>,
    pub deny_domains: Vec<Domain>,
    pub keep_claims: bool,
    pub pin: Vec<PinSettings>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PinSettings {
    pub certs: Vec<PathBuf>,
    pub domains: Vec<Domain>,
    pub entities: Vec<String>,
    pub allow_weak: bool,
}

/// A reason to believe that a document is the entity's own (§4.3.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ground {
    /// A configured key signed it.
    Pinned,
    /// A DNSSEC-secure chain named its URL, and TLS authenticated every hop.
    Dnssec,
    /// It came from the entityID's own URL, and TLS authenticated every hop.
    Origin,
    /// TLS authenticated its URL, though unsigned DNS named that.
    Tls,
    /// The operator put it on this machine.
    Local,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            accept: vec![Ground::Pinned, Ground::Dnssec, Ground::Origin],
            allow_domains: Vec::new(),
            deny_domains: Vec::new(),
            keep_claims: false,
            pin: Vec::new(),
        }
    }
}

impl fmt::Display for Ground {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
