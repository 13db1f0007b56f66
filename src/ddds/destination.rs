//! The URL that a terminal rule gives.

use std::fmt;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use url::Url;

use super::substitution::Output;
use crate::identifier::Domain;
pub use crate::wire::Protocol;

/// An absolute http(s) URL without userinfo. It prints without an email address's local part.
#[derive(Clone, PartialEq, Eq)]
pub struct Destination {
    pub url: Url,
    /// Whether the URL holds some of a local part.
    pub personal: bool,
    pub shaping: Shaping,
}

/// How much say whoever spelt the identifier had in a URL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shaping {
    Fixed,
    /// Some of the identifier is in it. This is assumed of what the first release stored.
    #[default]
    Shaped,
    /// The identifier took it out of the rule's domain and its own, or climbed out of its path.
    Strayed,
}

impl Destination {
    /// The request of RFC 2169 §2, over TLS so that the usual grounds can hold.
    pub fn thttp(host: &Domain, port: u16, service: &str, urn: &str) -> Option<Self> {
        let mut url = Url::parse(&format!("https://{host}:{port}/uri-res/{service}")).ok()?;
        url.set_query(Some(urn));
        Some(Self { url, personal: false, shaping: Shaping::Shaped })
    }

    /// `own` is the identifier's host.
    pub(super) fn of(output: &Output, own: Option<&Domain>) -> Result<Self, &'static str> {
        let url = web_url(&output.text);
        let Some(masked) = &output.masked else {
            let url = url.ok_or("the output is no absolute http(s) URL without a user name")?;
            return Ok(Self { shaping: shaping(&url, output, own), url, personal: false });
        };
        // The mask is legal in a path or a query alone. A local part of dots could still climb.
        let depth = |url: &Url| url.path().matches('/').count();
        match (url, web_url(masked)) {
            (Some(url), Some(masked))
                if url.origin() == masked.origin() && depth(&url) == depth(&masked) =>
            {
                Ok(Self { url, personal: true, shaping: Shaping::Shaped })
            }
            _ => Err("the output is no http(s) URL with the local part as text after its host"),
        }
    }
}

/// Whether `name` lies in the domain that the rule spells out, or in the identifier's `own`.
pub(super) fn stays_home(name: &Domain, template: Option<Domain>, own: Option<&Domain>) -> bool {
    let mut homes = template.iter().chain(own).filter_map(Domain::registrable);
    name.registrable().is_some_and(|domain| homes.any(|home| home == domain))
}

fn shaping(url: &Url, output: &Output, own: Option<&Domain>) -> Shaping {
    let Some(template) = &output.template else { return Shaping::Fixed };
    let domain = |url: &Url| url.domain()?.parse::<Domain>().ok();
    let (fixed, climbs) = (web_url(template), dot_segments(&output.text) > dot_segments(template));
    let stays = fixed.as_ref().is_some_and(|fixed| fixed.host() == url.host())
        || domain(url).is_some_and(|name| stays_home(&name, fixed.as_ref().and_then(domain), own));
    if stays && !climbs { Shaping::Shaped } else { Shaping::Strayed }
}

/// In every spelling that a URL parser or a web server takes for `..`.
fn dot_segments(url: &str) -> usize {
    let path = url.split(['?', '#']).next().unwrap_or_default();
    let path = percent_decode_str(path).decode_utf8_lossy();
    path.split(['/', '\\', ';']).filter(|segment| *segment == "..").count()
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
