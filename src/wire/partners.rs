//! The partners' part of `GET /v1/status`.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::Error;

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct PartnersStatus {
    pub count: u64,
    pub by_state: BTreeMap<PartnerState, u64>,
    pub expiring: u64,
    /// Those that are failing or expiring, the worst first, and 1,000 at most.
    pub attention: Vec<PartnerStatus>,
    /// In `partners.directory`.
    pub refused_files: Vec<RefusedFile>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PartnerStatus {
    pub name: String,
    pub entity_id: String,
    pub state: PartnerState,
    /// Whether its metadata, or its last signing certificate, ends within 30 days.
    pub expiring: bool,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub checked_at: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub valid_until: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub certificates_end: Option<Timestamp>,
    pub error: Option<Error>,
}

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PartnerState {
    Ok,
    /// Its first check has not ended.
    Loading,
    /// Its last check failed, and its copy is still fresh.
    Failing,
    /// Its last check failed, and its copy serves past its freshness.
    Stale,
    /// It has no copy that may be served.
    Unavailable,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct RefusedFile {
    pub file: String,
    pub error: String,
}

impl PartnerState {
    pub const ALL: [Self; 5] =
        [Self::Ok, Self::Loading, Self::Failing, Self::Stale, Self::Unavailable];
}

impl fmt::Display for PartnerState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
