//! `GET /v1/status`, and the outcomes of a reload and a flush.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::partners::PartnersStatus;
use super::source::CopyState;
use crate::error::Error;

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Status {
    pub version: String,
    #[schema(value_type = String, format = DateTime)]
    pub now: Timestamp,
    pub ready: bool,
    pub lookups_in_flight: u64,
    pub cache_entries: u64,
    pub cache_bytes: u64,
    pub store_bytes: u64,
    pub store_errors: u64,
    pub feeds: Vec<FeedStatus>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partners: Option<PartnersStatus>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct FeedStatus {
    pub name: String,
    /// Version 0.2 does not give it.
    pub state: Option<CopyState>,
    pub entities: u32,
    pub skipped: usize,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub checked_at: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub valid_until: Option<Timestamp>,
    /// When the copy ends unless a check succeeds: at its `validUntil`, or after `max_stale`.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires_at: Option<Timestamp>,
    pub error: Option<Error>,
    /// Those files of a folder that are refused, or have an end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<FeedFileStatus>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct FeedFileStatus {
    pub name: String,
    /// Of the version that is served, or was served last.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires_at: Option<Timestamp>,
    pub error: Option<Error>,
}

/// The new settings are in force.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Reloaded {
    /// The settings that have changed, but stay as they were until a restart.
    pub needs_restart: Vec<String>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Flushed {
    /// What could not be done, in sentences for people.
    pub warnings: Vec<String>,
    /// Null for a flush of everything.
    pub outcome: Option<FlushOutcome>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum FlushOutcome {
    /// The next look-up fetches it.
    Forgotten,
    /// It is a partner, which has been checked.
    Checked,
    /// It is in a feed. Only a flush of everything has the feeds checked.
    InFeed,
    /// There was no copy of it.
    Unknown,
}
