//! An `[[upstream]]`: another Metadata Query server, believed for its signature.

use std::fmt;
use std::path::PathBuf;

use percent_encoding::utf8_percent_encode;
use serde::Deserialize;
use url::Url;

use super::setup::{operator_url, read_pins, shown};
use crate::error::SettingsError;
use crate::identifier::{ESCAPED, sha1};
use crate::metadata::Pin;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub url: Url,
    pub certs: Vec<PathBuf>,
    #[serde(default)]
    pub allow_weak: bool,
}

pub(super) struct Upstream {
    base: Url,
    pub pins: Vec<Pin>,
}

impl Upstream {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        let pins = read_pins("upstream.certs", &settings.certs, settings.allow_weak)?;
        let base = operator_url("upstream.url", &settings.url)?;
        // A wrong base misses every entity, and so would let self-published copies in unnoticed.
        let is_route = base.path().trim_end_matches('/').ends_with("/entities");
        if is_route || base.query().is_some() || base.fragment().is_some() {
            let problem = "give the server's base, without entities/, a query or a fragment";
            return Err(SettingsError::new(
                "upstream.url",
                format_args!("{}: {problem}", shown(&base)),
            ));
        }
        Ok(Self { base, pins })
    }

    pub fn url_of(&self, identifier: &str) -> Url {
        let segment = match identifier {
            // A URL cannot hold these as a segment, and would name something else.
            "." | ".." => format!("{{sha1}}{}", hex::encode(sha1(identifier))),
            _ => utf8_percent_encode(identifier, ESCAPED).to_string(),
        };
        let mut url = self.base.clone();
        url.set_path(&format!("{}/entities/{segment}", self.base.path().trim_end_matches('/')));
        url
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "upstream {}", shown(&self.base))
    }
}
