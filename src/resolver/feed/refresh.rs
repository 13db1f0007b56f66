//! Keeping a feed current: when to check it, and what to do with the outcome.

use std::sync::Arc;
use std::time::Duration;

use super::files;
use super::load::{Input, Loaded, POLITE, max_age};
use super::settings::Origin;
use super::state::{Feed, Head, Held, State};
use crate::cache::{FeedCopy, Freshness, RecordKind};
use crate::clock::{Moment, later};
use crate::error::{Code, Error, Result};
use crate::fetch::{ACCEPT_METADATA, ChosenBy, Fetched, Request, SizeLimit};
use crate::resolver::blocking;
use crate::trace::Trace;

/// How often the clock is looked at, which is also the shortest time between checks.
const TICK: Duration = Duration::from_millis(500);
/// Looking at local files costs next to nothing.
const LOCAL_REFRESH: Duration = Duration::from_secs(2);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(30 * 60);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(300);

/// Local files that failed to load. While they stay as they are, they are not read at every check.
struct Refused {
    stamp: String,
    error: Error,
    lease: Freshness,
}

impl Feed {
    /// Takes over the copy that was held before a reload or a restart, if today's settings would
    /// have accepted it.
    pub fn resume(&self, replaced: Option<&Self>) {
        let held =
            replaced.and_then(|feed| feed.state.load().held.clone()).or_else(|| self.stored());
        let Some(held) = held else { return };
        let now = self.means.clock.now();
        let mut parts = held.head.documents.iter();
        if !parts.all(|part| {
            part.receipt.holds_under(&self.pins) && self.check_validity(part, now.wall).is_ok()
        }) {
            tracing::warn!(
                feed = self.name,
                "the copy held does not meet the settings, and is dropped"
            );
            return;
        }
        match (&self.origin, self.expiry(&held, now)) {
            (Origin::Url(_), None) => self.publish(Some(held), None),
            // Look-ups wait for the first check, which is quick unless the files have changed.
            _ => self.state.store(State { held: Some(held), ..State::default() }.into()),
        }
    }

    pub async fn keep_current(self: Arc<Self>) {
        let mut due = match self.origin {
            Origin::Url(_) => self.next_check(),
            Origin::Path(_) => None,
        };
        let (mut retry, mut refused) = (FIRST_RETRY, None);
        loop {
            // Polled, since a timer would not notice the wall clock jump.
            while due.is_some_and(|due| !due.refresh_due(self.means.clock.now())) {
                if tokio::time::timeout(TICK, self.wake.notified()).await.is_ok() {
                    break;
                }
            }
            if self.check(&mut refused).await {
                (due, retry) = (self.next_check(), FIRST_RETRY);
            } else {
                due = Some(Freshness::new(self.means.clock.now(), retry.min(self.longest_wait())));
                retry = (retry * 2).min(LAST_RETRY);
            }
            tokio::time::sleep(TICK).await;
        }
    }

    fn next_check(&self) -> Option<Freshness> {
        let state = self.state.load();
        let held = state.held.as_ref().filter(|held| held.head.terms == self.terms)?;
        let fresh = self.freshness(held);
        let end =
            if fresh.holds(held.checked) { fresh.end() } else { later(fresh.start(), POLITE) };
        Some(Freshness::new(held.checked, self.longest_wait()).ending_by(Some(end)))
    }

    fn longest_wait(&self) -> Duration {
        self.settings.refresh.map(|span| span.0).unwrap_or(match self.origin {
            Origin::Url(_) => self.means.cache.max_duration.0,
            Origin::Path(_) => LOCAL_REFRESH,
        })
    }

    /// Returns whether the feed is current afterwards.
    async fn check(self: &Arc<Self>, refused: &mut Option<Refused>) -> bool {
        let (before, checked) = (self.state.load_full(), self.means.clock.now());
        // A copy that has expired, or was read under other terms, cannot be confirmed.
        let valid = before.held.as_ref().filter(|held| self.expiry(held, checked).is_none());
        let valid = valid.map(|held| &*held.head).filter(|head| head.terms == self.terms);
        let mut outcome = self.obtain(valid, true, refused).await;
        if self.means.store.directory().is_some() && matches!(outcome, Ok(Loaded::NoRoom(_))) {
            tracing::warn!(
                feed = self.name,
                "cache.directory cannot take the feed; trying a temporary file"
            );
            outcome = self.obtain(valid, false, refused).await;
        }
        let held = self.state.load().held.clone();
        let failure = match outcome {
            Ok(Loaded::New(copy, head)) => {
                let (entities, skipped) = (head.entities, head.skipped);
                tracing::info!(feed = self.name, entities, skipped, "loaded");
                let held = Held { copy, max_age: head.max_age, head, checked };
                self.publish(Some(held), None);
                return true;
            }
            Ok(Loaded::Unchanged { max_age }) => {
                let held = held.map(|it| Held { checked, max_age: max_age.or(it.max_age), ..it });
                self.publish(held.clone(), None);
                self.note_check(held).await;
                return true;
            }
            Ok(Loaded::NoRoom(error)) => {
                Code::FetchFailure.because(format!("cannot store it: {error}"))
            }
            Err(error) => self.origin.without_query(error),
        };
        let (code, detail, keeping_copy) = (failure.code, &failure.detail, held.is_some());
        if before.failure.as_ref() != Some(&failure) {
            tracing::warn!(feed = self.name, %code, detail, keeping_copy, "cannot refresh");
        }
        self.publish(held, Some(failure));
        false
    }

    async fn obtain(
        self: &Arc<Self>,
        held: Option<&Head>,
        keep: bool,
        refused: &mut Option<Refused>,
    ) -> Result<Loaded> {
        match &self.origin {
            Origin::Path(path) => {
                let path = path.clone();
                let (files, stamp) = blocking(move || files::list(&path)).await??;
                if held.is_some_and(|held| held.stamp == stamp) {
                    return Ok(Loaded::Unchanged { max_age: None });
                }
                let now = self.means.clock.now();
                if let Some(it) =
                    refused.as_ref().filter(|it| it.stamp == stamp && it.lease.holds(now))
                {
                    return Err(it.error.clone());
                }
                self.load(Input::Files(files, stamp.clone()), keep).await.inspect_err(|error| {
                    let lease = Freshness::new(self.means.clock.now(), POLITE);
                    *refused = Some(Refused { stamp, error: error.clone(), lease });
                })
            }
            Origin::Url(url) => {
                let request = Request {
                    url,
                    chosen_by: ChosenBy::Operator,
                    allow_http: true,
                    accept: ACCEPT_METADATA,
                    validators: held.map(|held| &held.validators),
                    limit: SizeLimit {
                        size: self.means.limits.feed_size,
                        setting: "limits.feed_size",
                    },
                    timeout: DOWNLOAD_TIMEOUT,
                    private: false,
                };
                match self.means.fetcher.get(request, &Trace::default()).await? {
                    Fetched::Found(download) => self.load(Input::Download(download), keep).await,
                    Fetched::NotModified(head) => Ok(Loaded::Unchanged { max_age: max_age(&head) }),
                    Fetched::Missing(why) | Fetched::Refused(why) => {
                        Err(Code::FetchFailure.because(why))
                    }
                }
            }
        }
    }

    fn stored(&self) -> Option<Held> {
        let (store, key) = (&self.means.store, self.origin.key());
        let (copy, head) = FeedCopy::open::<Head>(store.directory()?, key)?;
        let noted = store.get::<(Moment, Moment)>(RecordKind::FeedChecks, key.as_bytes());
        let noted =
            noted.map(|record| record.head).filter(|(loaded, _)| loaded.wall == head.loaded.wall);
        let checked = noted.map_or(head.loaded, |(_, checked)| checked);
        let checked = checked.resumed(self.means.clock.now()).unwrap_or(Moment::LONG_AGO);
        Some(Held { copy: copy.into(), max_age: head.max_age, head: head.into(), checked })
    }

    /// Lets a restart know that the copy was still current.
    async fn note_check(self: &Arc<Self>, held: Option<Held>) {
        if let (Some(held), Origin::Url(_)) = (held, &self.origin) {
            let (this, note) = (self.clone(), (held.head.loaded, held.checked));
            let key = self.origin.key().to_owned();
            let _ = blocking(move || {
                this.means.store.put(RecordKind::FeedChecks, key.as_bytes(), &note, &[])
            })
            .await;
        }
    }
}
