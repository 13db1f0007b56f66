//! The `[fetch]` settings.

use std::path::PathBuf;

use ipnet::IpNet;
use serde::Deserialize;
use url::Url;

use crate::units::Span;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Certificate authorities to trust beside the system's.
    pub ca_file: Option<PathBuf>,
    /// Networks that a stranger's URL may lead to, beside the public internet.
    #[serde(deserialize_with = "crate::units::networks")]
    pub allow_networks: Vec<IpNet>,
    /// An HTTP proxy for every request. The environment's proxy variables are never read.
    pub proxy: Option<Url>,
    /// How long finding the address, connecting and the TLS handshake may take together.
    pub connect_timeout: Span,
    /// How long a server may be silent.
    pub read_timeout: Span,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            ca_file: None,
            allow_networks: Vec::new(),
            proxy: None,
            connect_timeout: Span::secs(3),
            read_timeout: Span::secs(30),
        }
    }
}
