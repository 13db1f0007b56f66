//! `GET /v1/resolve` and `GET /v1/discover`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ground::Ground;
use super::locations::Security;
use super::partners::Partner;
use super::source::SourceKind;
use crate::metadata::Signature;
use crate::metadata::model::Model;

/// An entity, and why it is trusted.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Resolved {
    pub entity_id: String,
    pub source: SourceKind,
    /// The feed, or the URL that was requested, before redirects.
    pub location: String,
    /// Null unless it is a partner, here or of a tier above.
    pub partner: Option<Partner>,
    pub trust: Trust,
    /// When the document was last fetched or found unchanged.
    #[schema(value_type = String, format = DateTime)]
    pub fetched_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub fresh_until: Timestamp,
    /// The earliest `validUntil` of the entity and its groups.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub valid_until: Option<Timestamp>,
    /// Whether it is served past its freshness.
    pub stale: bool,
    /// In discovery: whether more than the mail domain vouches for this IdP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confirmed: Option<bool>,
    /// Sentences for people.
    pub warnings: Vec<String>,
    pub entity: Model,
    /// With `xml=1`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xml: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Trust {
    pub grounds: Vec<Ground>,
    /// For the rule, or for its absence. Null where DNS was not asked.
    pub dnssec: Option<Security>,
    pub signature: Signature,
}

/// The IdPs of an address.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Discovered {
    #[serde(flatten)]
    pub found: Found,
    /// How many there are, on all pages.
    #[serde(default)]
    pub total: usize,
    /// How many more serve the address, and cannot be had now.
    #[serde(default)]
    pub unavailable: usize,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Found {
    One(Box<Resolved>),
    /// Up to 12. `offset` gives the next ones.
    Several {
        candidates: Vec<Resolved>,
    },
}

impl Found {
    pub fn all(&self) -> &[Resolved] {
        match self {
            Self::One(only) => std::slice::from_ref(only),
            Self::Several { candidates } => candidates,
        }
    }
}
