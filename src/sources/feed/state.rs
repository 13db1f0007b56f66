//! What a feed's look-ups and its refreshing have in common.

use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use super::copy::Edition;
use super::settings::Definition;
use crate::cache::StoreError;
use crate::clock::Moment;
use crate::error::{Code, Result};
use crate::lock::lock;
use crate::sources::context::Context;
use crate::sources::journal::Change;
use crate::sources::kept::{Condition, Kept};

pub struct Feed {
    pub definition: Definition,
    pub context: Arc<Context>,
    /// Wakes the refresher to see whether a check is due.
    pub wake: Notify,
    /// Held while a check is concluded.
    pub writing: Mutex<Writing>,
    state: Mutex<(State, Condition)>,
}

#[derive(Clone, Default)]
pub struct State {
    pub kept: Kept<Edition>,
    /// It has a copy that may serve at once, or has tried to get one.
    pub is_settled: bool,
}

#[derive(Default)]
pub struct Writing {
    /// After a reload, the files and the journal are its successor's.
    pub is_retired: bool,
    /// The last check that the store knows of.
    pub noted: Option<Moment>,
}

impl Feed {
    pub fn new(definition: Definition, context: &Arc<Context>) -> Self {
        let (context, state) =
            (context.clone(), Mutex::new((State::default(), Condition::LOADING)));
        Self { definition, context, wake: Notify::new(), writing: Mutex::default(), state }
    }

    pub fn state(&self) -> State {
        lock(&self.state).0.clone()
    }

    /// Changes the state. Cached answers and the journal learn of any difference, also one that time
    /// has made.
    pub fn update(&self, change: impl FnOnce(&mut State)) {
        let (mut guard, now) = (lock(&self.state), self.context.now());
        let (state, reported) = &mut *guard;
        let outline = |it: &State| {
            let entities = it.kept.copy().map(|copy| Arc::as_ptr(&copy.value.entities));
            (entities, it.is_settled, it.kept.condition(now))
        };
        let before = outline(state);
        change(state);
        let (after, reported) =
            (outline(state), std::mem::replace(reported, state.kept.condition(now)));
        let expiry = state.kept.copy().and_then(|_| state.kept.usable(now).err());
        drop(guard);
        if after != before || before.2 != reported {
            self.context.shared.changes.everything();
        }
        let (from, to) = (reported.state, after.2.state);
        if from != to {
            let change = Change::State { from, to, error: expiry.as_ref() };
            self.context.journal.enter(&self.definition.source, None, change);
        }
    }

    /// Sets the state without notifying the caches or the journal.
    pub fn resume(&self, state: State) {
        let condition = state.kept.condition(self.context.now());
        *lock(&self.state) = (state, condition);
    }

    /// A damaged copy is given up, and the feed is loaded again.
    pub fn read<T>(&self, edition: &Edition, outcome: Result<T, StoreError>) -> Result<T> {
        outcome.map_err(|error| {
            let failure =
                Code::FetchFailure.because(format!("its stored copy cannot be read: {error}"));
            self.update(|State { kept, .. }| {
                let held = kept.copy().map(|copy| &copy.value.entities);
                let is_current = held.is_some_and(|it| Arc::ptr_eq(it, &edition.entities));
                if is_current && matches!(error, StoreError::Damaged(_)) {
                    edition.entities.set_aside(&error);
                    kept.lose(failure.clone());
                }
            });
            self.wake.notify_one();
            failure
        })
    }
}
