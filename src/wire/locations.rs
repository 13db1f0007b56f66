//! `GET /v1/locate`.

use serde::{Deserialize, Serialize};
use url::Url;

use crate::ddds::Protocol;
use crate::dns::Security;

/// What DNS says of an entity.
#[derive(Serialize, Deserialize)]
pub struct Locations {
    pub entity_id: String,
    /// In the order in which they are tried.
    pub locations: Vec<Location>,
    /// That of the weakest step, or null where DNS was not asked.
    pub dnssec: Option<Security>,
    /// In seconds.
    pub ttl: u32,
    pub by_registrable_domain: bool,
    pub warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Location {
    pub url: Url,
    pub service: String,
    pub protocol: Protocol,
    pub order: u16,
    pub preference: u16,
    pub dnssec: Security,
}
