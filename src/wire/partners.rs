//! Partners, in answers and in `GET /v1/status`.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::report::Finding;
use super::source::CopyState;
use crate::error::Error;
use crate::metadata::PartnerMark;

/// Which customer an entity is, in the operator's words.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Partner {
    pub name: String,
    pub title: Option<String>,
    pub domains: Vec<String>,
}

/// The partners that have a domain most exactly, whether or not they are served.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct DomainOwners {
    /// That domain, or one above it. Null if no partner has either.
    pub domain: Option<String>,
    /// Each as `{sha1}` and the hash of its entityID.
    pub partners: Vec<String>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct PartnersStatus {
    pub count: u64,
    /// These are not in `by_state`.
    #[serde(default)]
    pub disabled: u64,
    pub by_state: BTreeMap<CopyState, u64>,
    /// Those whose metadata, or last signing certificate, ends within 30 days or has ended.
    pub expiring: u64,
    /// Those whose last signing certificate has ended.
    #[serde(default)]
    pub expired: u64,
    /// IdPs without a usable signing key.
    #[serde(default)]
    pub keyless: u64,
    /// Those with a signing key that waits for approval.
    #[serde(default)]
    pub held: u64,
    /// Those that are failing, expiring, without a key or with one held back, the worst first, and 1,000 at most.
    pub attention: Vec<PartnerStatus>,
    /// In `partners.directory`.
    pub refused_files: Vec<RefusedFile>,
}

/// Those that are neither disabled nor refused, in order of name.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct PartnerList {
    pub partners: Vec<PartnerStatus>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct PartnerStatus {
    pub name: String,
    pub entity_id: String,
    /// That of its copy, whatever its keys are like.
    pub state: CopyState,
    /// When it came into that state, or else when the daemon took it up.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub since: Option<Timestamp>,
    /// Whether its metadata, or its last signing certificate, ends within 30 days or has ended.
    pub expiring: bool,
    /// Whether its last signing certificate has ended.
    #[serde(default)]
    pub expired: bool,
    /// The last check, whatever came of it.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub tried_at: Option<Timestamp>,
    /// The next check, unless a look-up brings that forward.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub next_try_at: Option<Timestamp>,
    /// When the copy ends unless a check succeeds.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires_at: Option<Timestamp>,
    /// The last check that succeeded.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub checked_at: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub valid_until: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub certificates_end: Option<Timestamp>,
    pub error: Option<Error>,
    /// The signing keys that wait for `samlmd partner approve`.
    #[serde(default)]
    pub held_keys: Vec<String>,
    /// It is an IdP without a usable signing key, so its logins fail.
    #[serde(default)]
    pub keyless: bool,
    /// `trust.deny_entities` lists it.
    #[serde(default)]
    pub denied: bool,
    /// In the status: what is wrong, and how to mend it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Finding>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct RefusedFile {
    pub file: String,
    pub error: String,
}

/// A partner's state in a word, which is never "ok" while its logins may fail.
#[derive(Clone, Copy, PartialEq)]
pub enum Health {
    /// There is no more to say than the state of its copy.
    Copy(CopyState),
    Denied,
    Keyless,
    Held,
    Expired,
}

impl fmt::Display for Health {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Copy(state) => state.fmt(f),
            Self::Denied => f.write_str("denied"),
            Self::Keyless => f.write_str("keyless"),
            Self::Held => f.write_str("held"),
            Self::Expired => f.write_str("expired"),
        }
    }
}

impl PartnerStatus {
    pub fn health(&self) -> Health {
        match self.state {
            _ if self.denied => Health::Denied,
            state if !state.is_usable() => Health::Copy(state),
            _ if self.keyless => Health::Keyless,
            _ if !self.held_keys.is_empty() => Health::Held,
            CopyState::Ok if self.expired => Health::Expired,
            state => Health::Copy(state),
        }
    }

    pub fn health_since(&self) -> Option<Timestamp> {
        if self.state == CopyState::Ok && self.expired { self.certificates_end } else { self.since }
    }
}

impl From<&PartnerMark> for Partner {
    fn from(PartnerMark { name, title, domains, .. }: &PartnerMark) -> Self {
        Self {
            name: name.clone(),
            title: title.clone(),
            domains: domains.iter().map(ToString::to_string).collect(),
        }
    }
}
