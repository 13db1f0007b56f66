//! The `[trust]` settings.

use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::identifier::{Domain, EntityId};
use crate::wire::Ground;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(deserialize_with = "acceptable")]
    pub accept: Vec<Ground>,
    pub allow_domains: Vec<Domain>,
    pub deny_domains: Vec<Domain>,
    pub deny_entities: Vec<String>,
    pub keep_claims: bool,
    pub pin: Vec<PinSettings>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PinSettings {
    pub certs: Vec<PathBuf>,
    pub domains: Vec<Domain>,
    pub entities: Vec<String>,
    pub allow_weak: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            accept: vec![Ground::Pinned, Ground::Dnssec, Ground::Origin, Ground::Rewrite],
            allow_domains: Vec::new(),
            deny_domains: Vec::new(),
            deny_entities: Vec::new(),
            keep_claims: false,
            pin: Vec::new(),
        }
    }
}

impl PinSettings {
    pub fn covers(&self, id: &EntityId) -> bool {
        let within = |host: &Domain| self.domains.iter().any(|domain| host.is_within(domain));
        (self.domains.is_empty() && self.entities.is_empty())
            || self.names(id)
            || id.host().is_some_and(within)
    }

    pub fn names(&self, id: &EntityId) -> bool {
        self.entities.iter().any(|entity| entity == id.as_str())
    }
}

/// The grounds that self-published metadata can have.
fn acceptable<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Ground>, D::Error> {
    let ground = |name: &String| match name.as_str() {
        "pinned" => Ok(Ground::Pinned),
        "dnssec" => Ok(Ground::Dnssec),
        "origin" => Ok(Ground::Origin),
        "rewrite" => Ok(Ground::Rewrite),
        "tls" => Ok(Ground::Tls),
        "local" => Err(de::Error::custom(
            "\"local\" is the ground of a feed's file, and needs no place in trust.accept",
        )),
        "configured" => Err(de::Error::custom(
            "\"configured\" is the ground of a partner, and needs no place in trust.accept",
        )),
        _ => Err(de::Error::custom(format!(
            "{name:?} is no ground; trust.accept takes pinned, dnssec, origin, rewrite and tls"
        ))),
    };
    Vec::<String>::deserialize(deserializer)?.iter().map(ground).collect()
}
