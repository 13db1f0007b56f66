//! The `[fetch]` settings.

use std::net::IpAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use url::{Host, Url};

use crate::identifier::Domain;
use crate::units::Span;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Certificate authorities to trust beside the system's.
    pub ca_file: Option<PathBuf>,
    /// Networks that a stranger's URL may lead to, beside the public internet.
    #[serde(deserialize_with = "crate::units::networks")]
    pub allow_networks: Vec<IpNet>,
    /// An HTTP proxy for every request. The environment's proxy variables are never read.
    pub proxy: Option<Url>,
    /// Hosts that are reached without the proxy.
    pub no_proxy: Vec<Hosts>,
    /// How long finding the address, connecting and the TLS handshake may take together.
    pub connect_timeout: Span,
    /// How long a server may be silent.
    pub read_timeout: Span,
}

/// An entry of `fetch.no_proxy`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", untagged)]
pub enum Hosts {
    /// This name, and every name below it.
    Domain(Domain),
    /// As in curl, it holds the URLs that give an address. No name is resolved to find out.
    Network(IpNet),
}

impl Settings {
    /// The proxy through which `url` is fetched, if any.
    pub fn proxy_for(&self, url: &Url) -> Option<&Url> {
        let is_direct = |host| self.no_proxy.iter().any(|hosts| hosts.contains(&host));
        self.proxy.as_ref().filter(|_| !url.host().is_some_and(is_direct))
    }
}

impl Hosts {
    fn contains(&self, host: &Host<&str>) -> bool {
        match (self, host) {
            (Self::Domain(domain), Host::Domain(name)) => {
                name.parse::<Domain>().is_ok_and(|name| name.is_within(domain))
            }
            (Self::Network(network), Host::Ipv4(address)) => {
                network.contains(&IpAddr::V4(*address))
            }
            (Self::Network(network), Host::Ipv6(address)) => {
                network.contains(&address.to_canonical())
            }
            _ => false,
        }
    }
}

impl TryFrom<String> for Hosts {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if let Ok(network) = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
            return Ok(Self::Network(network));
        }
        // Other programs' lists spell a domain in these ways too.
        let name = text.strip_prefix("*.").or(text.strip_prefix('.')).unwrap_or(&text);
        name.parse().map(Self::Domain).map_err(|_| {
            format!("{text:?} is neither a domain nor a network such as \"10.0.0.0/8\"")
        })
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            ca_file: None,
            allow_networks: Vec::new(),
            proxy: None,
            no_proxy: Vec::new(),
            connect_timeout: Span::secs(3),
            read_timeout: Span::secs(30),
        }
    }
}
