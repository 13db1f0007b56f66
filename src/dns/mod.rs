//! DNS, with DNSSEC validated in process.
//!
//! A `session` asks the questions of one look-up. hickory carries the messages (`upstream`) and
//! checks single signatures (`checker`). The chain of trust is walked here, from the root's
//! `anchor` down (`chain`), and a `reply` is judged by the keys of one zone alone (`zone`,
//! `denial`). `docs/dns.md` says why hickory's own validator is not used. `addresses` are not
//! validated.

mod addresses;
mod anchor;
mod cache;
mod chain;
mod checker;
mod denial;
mod reply;
mod session;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod upstream;
mod zone;

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::error::{Result, SettingsError};
use crate::trace::Trace;
use crate::units::Span;
use addresses::Addresses;
use chain::Chain;
pub use session::Session;
use upstream::Upstream;

/// Ends the error for a bogus reply that had no signatures at all.
pub const STRIPPING_HINT: &str =
    "; if the nameserver strips DNSSEC records, name another in dns.nameservers";

/// The most labels in the name of a zone, or of a closest encloser. Each may cost two queries or
/// a hash (CVE-2023-50868), and strangers choose the names.
const MAX_DEPTH: usize = 16;

/// The `[dns]` settings.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Recursive servers, each `ip` or `ip:port`. Empty means the system's.
    pub nameservers: Vec<String>,
    /// The root's DNSKEY records. Unset means IANA's.
    pub trust_anchor: Option<PathBuf>,
    /// For all the queries of one look-up together.
    pub timeout: Span,
}

/// What DNSSEC says of an answer or a denial. Bogus data is an error, and so has no variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Security {
    /// Proven to lie outside every signed zone, and so open to spoofing.
    Insecure,
    Secure,
}

/// How far, and for how many seconds, something from DNS can be relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assurance {
    pub security: Security,
    pub ttl: u32,
}

/// Sends nothing, and needs no runtime, until it is asked.
#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    upstream: Upstream,
    chain: Chain,
    addresses: Addresses,
    timeout: Duration,
}

impl Client {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        let timeout = settings.timeout.0;
        if timeout.is_zero() || timeout > Duration::from_secs(60) {
            return Err(SettingsError::new("dns.timeout", "must be above zero and at most 1m"));
        }
        Ok(Self(Arc::new(Shared {
            upstream: Upstream::new(&settings.nameservers, timeout)?,
            chain: Chain::new(anchor::load(settings.trust_anchor.as_deref())?.into()),
            addresses: Addresses::new(),
            timeout,
        })))
    }

    /// Begins a validated look-up that may take `steps` aliases and non-terminal rules.
    pub fn session<'a>(&'a self, steps: usize, trace: &'a Trace) -> Session<'a> {
        Session::new(&self.0, steps, self.deadline(), trace)
    }

    /// Not validated, since TLS authenticates the host. A name without an address is `NotFound`.
    pub async fn addresses(&self, host: &str) -> Result<Vec<IpAddr>> {
        self.0.addresses.of(host, &self.0.upstream, self.deadline()).await
    }

    fn deadline(&self) -> Instant {
        Instant::now() + self.0.timeout
    }
}

impl Default for Settings {
    fn default() -> Self {
        let timeout = Span(Duration::from_millis(3500));
        Self { nameservers: Vec::new(), trust_anchor: None, timeout }
    }
}

impl Assurance {
    /// That of a chain with no step yet.
    pub const FULL: Self = Self { security: Security::Secure, ttl: u32::MAX };

    /// A chain is as strong, and lives as long, as its weakest step.
    pub fn and(self, other: Self) -> Self {
        Self { security: self.security.min(other.security), ttl: self.ttl.min(other.ttl) }
    }
}

impl fmt::Display for Security {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Assurance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, TTL {}", self.security, self.ttl)
    }
}
