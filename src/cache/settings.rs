//! The `[cache]` settings.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::{Size, Span};

/// The least freshness of what is not to be fetched again for each request.
pub const SHORTEST: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub directory: Option<PathBuf>,
    pub memory: Size,
    pub disk: Size,
    pub default_duration: Span,
    pub max_duration: Span,
    pub negative_duration: Span,
    pub stale_if_error: Span,
    /// EntityIDs to resolve at start-up, so that their hashes are known.
    pub preload: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            directory: None,
            memory: Size::mib(32),
            disk: Size::mib(256),
            default_duration: Span::secs(3600),
            max_duration: Span::secs(8 * 3600),
            negative_duration: Span::secs(60),
            stale_if_error: Span::secs(0),
            preload: Vec::new(),
        }
    }
}

impl Settings {
    /// How long a document is fresh, given its `cacheDuration` and its HTTP `max-age` (§4.3.1).
    ///
    /// Many servers send `no-cache` with everything, so that alone counts as [`SHORTEST`].
    pub fn freshness(
        &self,
        cache_duration: Option<Duration>,
        max_age: Option<Duration>,
    ) -> Duration {
        let max_age = max_age.map(|it| if it.is_zero() { SHORTEST } else { it });
        cache_duration.or(max_age).unwrap_or(self.default_duration.0).min(self.max_duration.0)
    }
}
