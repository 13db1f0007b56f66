//! What a feed's look-ups and its refreshing have in common.

use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use tokio::sync::{Notify, watch};

use super::copy::{Held, Judged};
use super::settings::Definition;
use crate::cache::StoreError;
use crate::clock::Moment;
use crate::error::{Code, Error, Result};
use crate::lock::lock;
use crate::sources::context::Context;

pub struct Shared {
    pub definition: Definition,
    /// `feed NAME`.
    pub title: Arc<str>,
    pub context: Arc<Context>,
    pub state: ArcSwap<State>,
    /// Has it checked at once.
    pub wake: Notify,
    last_flush: Mutex<Option<Moment>>,
    published: watch::Sender<bool>,
}

#[derive(Default)]
pub struct State {
    pub held: Option<Held>,
    /// Why the last check failed.
    pub failure: Option<Error>,
    /// Until then, a copy is only a fallback.
    pub published: bool,
}

impl Shared {
    pub fn new(definition: Definition, context: &Arc<Context>) -> Self {
        Self {
            title: format!("feed {}", definition.name).into(),
            definition,
            context: context.clone(),
            state: ArcSwap::default(),
            wake: Notify::new(),
            last_flush: Mutex::default(),
            published: watch::Sender::new(false),
        }
    }

    pub fn judge<'a>(&'a self, held: &'a Held) -> Judged<'a> {
        Judged { held, feed: &self.definition, cache: &self.context.cache }
    }

    pub fn flush(&self) {
        *lock(&self.last_flush) = Some(self.context.now());
        self.wake.notify_one();
    }

    /// Whether there has been a flush since `held` was last found current.
    pub fn is_flushed(&self, held: &Held) -> bool {
        lock(&self.last_flush).is_some_and(|flush| !flush.since(held.checked).is_zero())
    }

    /// Waits until it holds a copy, or has tried to.
    pub async fn settled(&self) {
        let _ = self.published.subscribe().wait_for(|published| *published).await;
    }

    pub fn publish(&self, held: Option<Held>, failure: Option<Error>) {
        let state = State { held, failure, published: true };
        let copy = |state: &State| state.held.as_ref().map(|held| Arc::as_ptr(&held.copy));
        let new = copy(&state);
        let old = self.state.swap(state.into());
        let has_expired = |held: &Held| !self.judge(held).life().holds(self.context.now());
        if new != copy(&old) || !old.published || old.held.as_ref().is_some_and(has_expired) {
            self.context.shared.changes.everything();
        }
        self.published.send_replace(true);
    }

    /// A damaged copy is given up, and the feed is loaded again.
    pub fn read<T>(&self, held: &Held, outcome: Result<T, StoreError>) -> Result<T> {
        outcome.map_err(|error| {
            let failure =
                Code::FetchFailure.because(format!("its stored copy cannot be read: {error}"));
            let current =
                self.state.load().held.as_ref().is_some_and(|it| Arc::ptr_eq(&it.copy, &held.copy));
            if current && matches!(error, StoreError::Damaged(_)) {
                held.copy.set_aside(&error);
                self.publish(None, Some(failure.clone()));
                self.wake.notify_one();
            }
            failure
        })
    }
}
