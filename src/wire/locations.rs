//! `GET /v1/locate`.

use std::fmt;

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

/// What DNS says of an entity.
#[derive(Serialize, Deserialize, ToSchema)]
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

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Location {
    #[schema(value_type = String)]
    pub url: Url,
    pub service: String,
    pub protocol: Protocol,
    pub order: u16,
    pub preference: u16,
    pub dnssec: Security,
}

/// What DNSSEC says of an answer or a denial. Bogus data is an error, and so has no variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Security {
    /// Proven to lie outside every signed zone, or under `dns.insecure_domains`: open to spoofing.
    Insecure,
    Secure,
}

/// How a location is meant to be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// A metadata document.
    Https,
    /// A WSDL document. Reported, never fetched.
    Uddi,
    /// The SOAP endpoint of a service instance (`si:endpoint`). Reported, never fetched.
    Soap,
}

impl fmt::Display for Security {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
