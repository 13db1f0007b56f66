//! A `[[feed]]`.

use std::path::PathBuf;

use serde::Deserialize;
use url::Url;

use crate::error::{Error, SettingsError};
use crate::metadata::{Outline, Pin};
use crate::resolver::setup::{operator_url, read_pins, shown};
use crate::units::Span;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub name: Option<String>,
    pub url: Option<Url>,
    pub file: Option<PathBuf>,
    pub certs: Vec<PathBuf>,
    pub allow_weak: bool,
    pub max_validity: Option<Span>,
    pub registration_authorities: Vec<String>,
    pub refresh: Option<Span>,
}

pub(super) enum Origin {
    Url(Url),
    /// A file, or a folder of them.
    Path(PathBuf),
}

impl Settings {
    pub(super) fn origin(&self) -> Result<Origin, SettingsError> {
        match (&self.url, &self.file) {
            (Some(url), None) => Ok(Origin::Url(operator_url("feed.url", url)?)),
            (None, Some(path)) => match path.metadata() {
                Ok(_) => Ok(Origin::Path(path.clone())),
                Err(error) => Err(SettingsError::in_file("feed.file", path, error)),
            },
            _ => Err(SettingsError::new("feed", "set either url or file")),
        }
    }

    pub(super) fn pins(&self) -> Result<Vec<Pin>, SettingsError> {
        if self.certs.is_empty() && self.url.is_none() {
            return Ok(Vec::new());
        }
        read_pins("feed.certs", &self.certs, self.allow_weak)
    }

    /// Whether an entity passes the filter. One that does not is simply not in the feed.
    pub(super) fn selects(&self, outline: &Outline) -> bool {
        let wanted = &self.registration_authorities;
        wanted.is_empty()
            || outline.registration_authority.as_ref().is_some_and(|it| wanted.contains(it))
    }
}

impl Origin {
    /// Tells this feed's stored copy from any other's.
    pub fn key(&self) -> &str {
        match self {
            Self::Url(url) => url.as_str(),
            Self::Path(path) => path.to_str().unwrap_or_default(),
        }
    }

    /// Any client sees a feed's failure, and a query may hold a token.
    pub fn without_query(&self, mut error: Error) -> Error {
        if let Self::Url(url) = self
            && let Some(query) = url.query().filter(|query| !query.is_empty())
        {
            error.detail = error.detail.replace(&format!("?{query}"), "");
        }
        error
    }

    pub fn shown(&self) -> &str {
        match self {
            Self::Url(url) => shown(url),
            Self::Path(_) => self.key(),
        }
    }
}
