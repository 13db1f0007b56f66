//! Why a document is believed.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A reason to believe that a document is the entity's own (§4.3.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Ground {
    /// A configured key signed it.
    Pinned,
    /// A DNSSEC-secure chain named its URL, and TLS authenticated every hop.
    Dnssec,
    /// It came from the entityID's own URL, and TLS authenticated every hop.
    Origin,
    /// The operator's own rule named its URL, and TLS authenticated every hop.
    Rewrite,
    /// TLS authenticated its URL, though unsigned DNS named that.
    Tls,
    /// The operator put it on this machine.
    Local,
    /// The operator named its URL, and TLS authenticated every hop.
    Configured,
}

impl fmt::Display for Ground {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
