//! `POST /v1/reload`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The new settings are in force.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Reloaded {
    /// The settings that have changed, but stay as they were until a restart.
    pub needs_restart: Vec<String>,
}
