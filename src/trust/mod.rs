//! Whom to believe: domain lists, pins, and the grounds on which a document may be admitted.
//!
//! `policy` applies the settings, and `claims` drops what a document may not say of itself. Both
//! govern DNS and well-known look-ups, where strangers choose what is fetched. Feeds and upstreams
//! are the operator's own choice, and bring their own keys. `return_address` decides where the
//! discovery page may send a browser.

pub mod claims;
mod policy;
pub mod return_address;

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize, de};

pub use policy::{Policy, Route};

use crate::identifier::Domain;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(deserialize_with = "acceptable")]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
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

/// Every ground but `local`, which only a feed can have.
fn acceptable<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Ground>, D::Error> {
    let ground = |name: &String| match name.as_str() {
        "pinned" => Ok(Ground::Pinned),
        "dnssec" => Ok(Ground::Dnssec),
        "origin" => Ok(Ground::Origin),
        "tls" => Ok(Ground::Tls),
        "local" => Err(de::Error::custom(
            "\"local\" is the ground of a feed's file, and needs no place in trust.accept",
        )),
        _ => Err(de::Error::custom(format!(
            "{name:?} is no ground; trust.accept takes pinned, dnssec, origin and tls"
        ))),
    };
    Vec::<String>::deserialize(deserializer)?.iter().map(ground).collect()
}
