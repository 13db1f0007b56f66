//! Noticing that a feed's copy has expired, or serves again.

use std::convert::Infallible;
use std::sync::Arc;

use super::state::Shared;
use crate::error::Error;
use crate::sources::backoff::TICK;

pub struct ExpiryWatch {
    feed: Arc<Shared>,
    has_expired: bool,
}

impl ExpiryWatch {
    pub fn new(feed: Arc<Shared>) -> Self {
        Self { feed, has_expired: false }
    }

    pub fn look(&mut self) {
        let (state, now) = (self.feed.state.load(), self.feed.context.now());
        let copy = state.held.as_ref().map(|held| self.feed.judge(held));
        let expiry = copy.and_then(|copy| copy.expiry(state.failure.as_ref(), now));
        if std::mem::replace(&mut self.has_expired, expiry.is_some()) != self.has_expired {
            self.feed.context.shared.changes.everything();
            if let Some(Error { detail, .. }) = expiry {
                tracing::error!(feed = self.feed.definition.name, detail, "the feed has expired");
            }
        }
    }

    pub async fn keep_looking(&mut self) -> Infallible {
        loop {
            tokio::time::sleep(TICK).await;
            self.look();
        }
    }
}
