//! What is kept, where, and for how long.
//!
//! A [`Freshness`] says how long. [`Memory`] keeps what is in use, [`SingleFlight`] lets concurrent misses
//! share their work, and [`ConcurrencyLimit`] bounds how many use the network. In the [`Directory`], the
//! [`Store`] keeps documents and renditions, and each [`FeedCopy`] is a `database` of its own, so
//! that a new one can replace it in one step.

mod concurrency;
mod database;
mod directory;
mod feed_copy;
mod freshness;
mod memory;
mod single_flight;
mod store;

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

pub use concurrency::ConcurrencyLimit;
pub use database::StoreError;
pub use directory::Directory;
pub use feed_copy::{FeedCopy, FeedDraft, Member};
pub use freshness::Freshness;
pub use memory::{Memory, Weigh};
pub use single_flight::SingleFlight;
pub use store::{Record, RecordKind, Store};

use crate::units::{Size, Span};

#[derive(Clone, Debug, PartialEq, Deserialize)]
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
    pub fn freshness(
        &self,
        cache_duration: Option<Duration>,
        max_age: Option<Duration>,
    ) -> Duration {
        cache_duration.or(max_age).unwrap_or(self.default_duration.0).min(self.max_duration.0)
    }
}
