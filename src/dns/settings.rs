//! The `[dns]` settings.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::SettingsError;
use crate::identifier::Domain;
use crate::units::Span;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Recursive servers, each `ip` or `ip:port`. Empty means the system's.
    pub nameservers: Vec<String>,
    /// The root's DNSKEY records. Unset means IANA's.
    pub trust_anchor: Option<PathBuf>,
    /// Negative trust anchors (RFC 7646): nothing at or below these names is validated.
    pub insecure_domains: Vec<Domain>,
    /// Whether rules are asked for at all.
    pub naptr: bool,
    /// For all the queries of one look-up together.
    pub timeout: Span,
}

impl Settings {
    pub(super) fn addresses(&self) -> Result<Vec<SocketAddr>, SettingsError> {
        self.nameservers.iter().map(|text| address(text)).collect()
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            nameservers: Vec::new(),
            trust_anchor: None,
            insecure_domains: Vec::new(),
            naptr: true,
            timeout: Span(Duration::from_millis(3500)),
        }
    }
}

fn address(text: &str) -> Result<SocketAddr, SettingsError> {
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    text.parse().or_else(|_| bare.parse::<IpAddr>().map(|ip| (ip, 53).into())).map_err(|_| {
        let problem = format!("{text:?} is neither an IP address nor ip:port");
        SettingsError::new("dns.nameservers", problem)
    })
}
