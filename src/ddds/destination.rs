//! The URL that a terminal rule gives.

use std::fmt;

use serde::{Deserialize, Serialize};
use url::Url;

use super::substitution::Output;
use crate::identifier::Domain;

/// How a location is meant to be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// A metadata document.
    Https,
    /// A WSDL document. Reported, never fetched.
    Uddi,
    /// The SOAP endpoint of a service instance (`si:endpoint`). Reported, never fetched.
    Soap,
}

/// An absolute http(s) URL without userinfo. It prints without an email address's local part.
#[derive(Clone, PartialEq, Eq)]
pub struct Destination {
    pub url: Url,
    /// Whether the URL holds some of a local part.
    pub personal: bool,
}

impl Destination {
    /// The request of RFC 2169 §2, over TLS so that the usual grounds can hold.
    pub fn thttp(host: &Domain, port: u16, service: &str, urn: &str) -> Option<Self> {
        let mut url = Url::parse(&format!("https://{host}:{port}/uri-res/{service}")).ok()?;
        url.set_query(Some(urn));
        Some(Self { url, personal: false })
    }

    pub(super) fn of(output: &Output) -> Result<Self, &'static str> {
        let url = web_url(&output.text);
        let Some(masked) = &output.masked else {
            let url = url.ok_or("the output is no absolute http(s) URL without a user name")?;
            return Ok(Self { url, personal: false });
        };
        // The mask is legal in a path or a query alone. A local part of dots could still climb.
        let depth = |url: &Url| url.path().matches('/').count();
        match (url, web_url(masked)) {
            (Some(url), Some(masked))
                if url.origin() == masked.origin() && depth(&url) == depth(&masked) =>
            {
                Ok(Self { url, personal: true })
            }
            _ => Err("the output is no http(s) URL with the local part as text after its host"),
        }
    }
}

fn web_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    let is_absolute = text.get(url.scheme().len()..)?.starts_with("://");
    let is_web = matches!(url.scheme(), "https" | "http");
    (is_absolute && is_web && url.username().is_empty() && url.password().is_none()).then_some(url)
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.personal {
            write!(f, "{}/…", self.url.origin().ascii_serialization())
        } else {
            f.write_str(self.url.as_str())
        }
    }
}

impl fmt::Debug for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
