//! The `[signing]` settings: the key, the name and the lifetimes of every rendition.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::clock::{Moment, later, whole_seconds};
use crate::crypto::{SigningKey, sha256};
use crate::error::SettingsError;
use crate::metadata::rendition::Terms;
use crate::setting::read;
use crate::units::Span;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub key: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub valid_for: Span,
    pub publisher: String,
}

impl Default for Settings {
    fn default() -> Self {
        let publisher = "urn:x-samlmd:publisher".into();
        Self { key: None, cert: None, valid_for: Span::secs(86_400), publisher }
    }
}

pub struct Signer {
    key: Option<SigningKey>,
    valid_for: Duration,
    publisher: String,
    /// Names all of the above, so that a change of any makes new renditions.
    pub digest: [u8; 32],
}

impl Signer {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        let key = match (&settings.key, &settings.cert) {
            (None, None) => None,
            (Some(key), Some(cert)) => Some(
                SigningKey::new(&read("signing.key", key)?, &read("signing.cert", cert)?)
                    .map_err(|problem| SettingsError::in_file("signing.key", key, problem))?,
            ),
            _ => return Err(SettingsError::new("signing", "set both key and cert, or neither")),
        };
        let (valid_for, publisher) = (settings.valid_for.0, settings.publisher.clone());
        if valid_for < Duration::from_secs(10) {
            return Err(SettingsError::new("signing.valid_for", "must be at least 10s"));
        }
        if publisher.is_empty() || publisher.contains(char::is_control) {
            return Err(SettingsError::new("signing.publisher", "must be a name, such as a URI"));
        }
        let certificate = key.as_ref().map(|key| key.certificate().sha256());
        let version = env!("CARGO_PKG_VERSION");
        let digest =
            sha256(format!("{version} {certificate:?} {valid_for:?} {publisher}").as_bytes());
        Ok(Self { key, valid_for, publisher, digest })
    }

    /// The terms of a rendition that is made `now`, of something with this much freshness `left`.
    pub fn terms(&self, now: Moment, left: Duration) -> Terms<'_> {
        let now = whole_seconds(now.wall);
        Terms {
            now,
            cache_duration: Duration::from_secs(self.reusable_for(left).as_secs()),
            valid_until: later(now, self.valid_for),
            publisher: &self.publisher,
            key: self.key.as_ref(),
        }
    }

    /// A client that fetches a rendition at the end of its use can still cache it for as long again.
    pub fn reusable_for(&self, left: Duration) -> Duration {
        left.min(self.valid_for / 2)
    }
}
