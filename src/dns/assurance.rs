//! What DNSSEC says of an answer, and for how long.

use std::fmt;

pub use crate::wire::Security;

/// How far, and for how many seconds, something from DNS can be relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assurance {
    pub security: Security,
    pub ttl: u32,
}

impl Assurance {
    /// That of a chain with no step yet.
    pub const FULL: Self = Self { security: Security::Secure, ttl: u32::MAX };

    /// The most seconds for which a result stands, if a question behind it went unanswered.
    pub const PARTIAL_TTL: u32 = 30;

    pub fn insecure(ttl: u32) -> Self {
        Self { security: Security::Insecure, ttl }
    }

    /// A chain is as strong, and lives as long, as its weakest step.
    pub fn and(self, other: Self) -> Self {
        Self { security: self.security.min(other.security), ttl: self.ttl.min(other.ttl) }
    }
}

impl fmt::Display for Assurance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, TTL {}", self.security, self.ttl)
    }
}
