//! The resolver's state, for operators.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Resolver, blocking, feed};
use crate::clock::whole_seconds;
use crate::error::Result;

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub now: Timestamp,
    pub ready: bool,
    pub lookups_in_flight: u64,
    pub cache_entries: u64,
    pub cache_bytes: u64,
    pub store_bytes: u64,
    pub store_errors: u64,
    pub feeds: Vec<feed::Status>,
}

impl Resolver {
    pub async fn status(self: &Arc<Self>) -> Result<Status> {
        let this = self.clone();
        blocking(move || {
            let (cache_entries, cache_bytes) = this.answers.usage();
            let (store_bytes, store_errors) = this.means.store.usage();
            Status {
                version: env!("CARGO_PKG_VERSION").into(),
                now: whole_seconds(this.now().wall),
                ready: this.readiness().is_ok(),
                lookups_in_flight: (this.known_lanes.in_use() + this.unknown_lanes.in_use()) as u64,
                cache_entries,
                cache_bytes,
                store_bytes,
                store_errors,
                feeds: this.feeds.status(),
            }
        })
        .await
    }

    pub async fn metrics(self: &Arc<Self>) -> Result<String> {
        Ok(self.metrics.encode(&self.status().await?))
    }

    pub fn count_reload(&self, succeeded: bool) {
        self.metrics.reloaded(succeeded);
    }
}
