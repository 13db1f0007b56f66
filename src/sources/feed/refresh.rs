//! Keeping a feed current: when to check it, and what to do with the outcome.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use super::copy::Held;
use super::expiry::ExpiryWatch;
use super::files;
use super::head::CopyHead;
use super::import::{Imported, Input, import};
use super::settings::Origin;
use super::state::{Shared, State};
use crate::blocking::blocking;
use crate::cache::{FeedCopy, Freshness, RecordKind, SHORTEST};
use crate::clock::{Moment, later};
use crate::error::{Code, Error, Result};
use crate::fetch::{ACCEPT_METADATA, ChosenBy, Fetched, Request, SizeLimit};
use crate::sources::backoff::{Backoff, TICK};
use crate::trace::Trace;

/// Looking at local files costs next to nothing.
const LOCAL_REFRESH: Duration = Duration::from_secs(2);
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(30 * 60);

pub struct Refresher {
    feed: Arc<Shared>,
    backoff: Backoff,
    refused: Option<Refused>,
    /// The last check that the store knows of.
    noted: Option<Moment>,
}

/// Local files that failed to load. While they stay as they are, they are not read at every check.
struct Refused {
    stamp: String,
    error: Error,
    remembered: Freshness,
}

/// Takes over the copy that was held before a reload or a restart, if today's settings would have
/// accepted it.
pub fn resume(feed: &Shared, held: Option<Held>) {
    let Some(held) = held.or_else(|| stored(feed)) else { return };
    let (definition, now) = (&feed.definition, feed.context.now());
    if !held.head.documents.iter().all(|part| {
        part.receipt.holds_under(&definition.pins)
            && definition.check_validity(part.valid_until, now.wall).is_ok()
    }) {
        let feed = &definition.name;
        return tracing::warn!(feed, "the copy held does not meet the settings, and is dropped");
    }
    let copy = feed.judge(&held);
    if matches!(definition.origin, Origin::Url(_)) && copy.life().holds(now) && !copy.is_partial() {
        return feed.publish(Some(held), None);
    }
    // Look-ups wait for the first check, which is quick unless the files have changed.
    feed.state.store(State { held: Some(held), ..State::default() }.into());
}

impl Refresher {
    pub fn new(feed: Arc<Shared>) -> Self {
        Self { feed, backoff: Backoff::default(), refused: None, noted: None }
    }

    pub async fn keep_current(mut self) {
        let mut due = self.next_check().filter(|_| self.feed.state.load().published);
        let mut expiry = ExpiryWatch::new(self.feed.clone());
        loop {
            // Polled, since a timer would not notice the wall clock jump.
            while due.is_some_and(|due| !due.refresh_due(self.feed.context.now())) {
                expiry.look();
                if tokio::time::timeout(TICK, self.feed.wake.notified()).await.is_ok() {
                    break;
                }
            }
            // A download may take half an hour.
            due = tokio::select! {
                due = self.check() => due,
                never = expiry.keep_looking() => match never {},
            };
            expiry.look();
            tokio::time::sleep(TICK).await;
        }
    }

    fn next_check(&self) -> Option<Freshness> {
        let state = self.feed.state.load();
        let held = state.held.as_ref().filter(|it| it.head.terms == self.feed.definition.terms)?;
        let fresh = self.feed.judge(held).freshness();
        let end =
            if fresh.holds(held.checked) { fresh.end() } else { later(fresh.start(), SHORTEST) };
        Some(Freshness::new(held.checked, self.longest_wait()).ending_by(Some(end)))
    }

    fn longest_wait(&self) -> Duration {
        self.feed.definition.refresh.unwrap_or(match self.feed.definition.origin {
            Origin::Url(_) => self.feed.context.cache.max_duration.0,
            Origin::Path(_) => LOCAL_REFRESH,
        })
    }

    /// Returns the wait until the next check.
    async fn check(&mut self) -> Option<Freshness> {
        let feed = self.feed.clone();
        let (name, before, checked) =
            (&feed.definition.name, feed.state.load_full(), feed.context.now());
        let confirmable =
            before.held.as_ref().filter(|held| can_be_confirmed(&feed, held, checked));
        let head = confirmable.map(|held| &*held.head);
        let mut outcome = self.obtain(head, true).await;
        let has_directory = feed.context.shared.store.directory().is_some();
        if has_directory && matches!(outcome, Ok(Imported::NoRoom(_))) {
            tracing::warn!(
                feed = name,
                "cache.directory cannot take the feed; trying a temporary file"
            );
            outcome = self.obtain(head, false).await;
        }
        let held = feed.state.load().held.clone();
        let failure = match outcome {
            Ok(Imported::New(copy, head)) => {
                let (entities, skipped) = (head.entities, head.skipped);
                tracing::info!(feed = name, entities, skipped, "loaded");
                feed.publish(Some(Held { copy, max_age: head.max_age, head, checked }), None);
                self.backoff = Backoff::default();
                return self.next_check();
            }
            Ok(Imported::Unchanged { max_age }) => {
                let held = held.map(|it| Held { checked, max_age: max_age.or(it.max_age), ..it });
                feed.publish(held.clone(), None);
                let is_due = self.noted.is_none_or(|noted| checked.since(noted) >= SHORTEST);
                if is_due || matches!(feed.definition.origin, Origin::Url(_)) {
                    self.note_check(held).await;
                }
                self.backoff = Backoff::default();
                return self.next_check();
            }
            Ok(Imported::NoRoom(error)) => {
                Code::FetchFailure.because(format!("cannot store it: {error}"))
            }
            Err(error) => error,
        };
        let (code, detail, keeping_copy) = (failure.code, &failure.detail, held.is_some());
        if before.failure.as_ref() != Some(&failure) {
            tracing::warn!(feed = name, %code, detail, keeping_copy, "cannot refresh");
            self.note_check(held.clone()).await;
        }
        let wait = self.backoff.next(&failure, self.longest_wait(), feed.context.now());
        feed.publish(held, Some(failure));
        Some(wait)
    }

    /// With `keep`, a new copy goes in `cache.directory`.
    async fn obtain(&mut self, held: Option<&CopyHead>, keep: bool) -> Result<Imported> {
        match &self.feed.definition.origin {
            Origin::Path(path) => self.read(path.clone(), held, keep).await,
            Origin::Url(url) => self.download(url, held, keep).await,
        }
    }

    async fn read(
        &mut self,
        path: PathBuf,
        held: Option<&CopyHead>,
        keep: bool,
    ) -> Result<Imported> {
        let (files, stamp) = blocking(move || files::list(&path)).await??;
        let context = &self.feed.context;
        if held.is_some_and(|held| held.stamp == stamp) {
            return Ok(Imported::Unchanged { max_age: None });
        }
        let refused = self.refused.as_ref().filter(|it| it.stamp == stamp);
        if let Some(refused) = refused.filter(|it| it.remembered.holds(context.now())) {
            return Err(refused.error.clone());
        }
        import(&self.feed, Input::Files(files, stamp.clone()), keep).await.inspect_err(|error| {
            let remembered = Freshness::new(context.now(), SHORTEST);
            self.refused = Some(Refused { stamp, error: error.clone(), remembered });
        })
    }

    async fn download(&self, url: &Url, held: Option<&CopyHead>, keep: bool) -> Result<Imported> {
        let (context, authorization) = (&self.feed.context, &self.feed.definition.authorization);
        let authorization = authorization.header().await?;
        let request = Request {
            url,
            chosen_by: ChosenBy::Operator,
            allow_http: true,
            accept: ACCEPT_METADATA,
            validators: held.map(|held| &held.validators),
            authorization: authorization.as_ref(),
            limit: SizeLimit { size: context.limits.feed_size, setting: "limits.feed_size" },
            timeout: DOWNLOAD_TIMEOUT,
            private: false,
        };
        match context.fetcher.get(request, &Trace::default()).await? {
            Fetched::Found(download) => import(&self.feed, Input::Download(download), keep).await,
            Fetched::NotModified(head) => Ok(Imported::Unchanged { max_age: head.max_age }),
            Fetched::Missing(why) | Fetched::Refused(why) => {
                Err(Code::FetchFailure.because(why.detail))
            }
        }
    }

    /// Lets a restart know when the copy was last current.
    async fn note_check(&mut self, held: Option<Held>) {
        let Some(Held { head, checked, max_age, .. }) = held else { return };
        self.noted = Some(checked);
        let feed = self.feed.clone();
        let _ = blocking(move || {
            let (key, store) = (feed.definition.origin.key(), &feed.context.shared.store);
            let max_age = serde_json::to_vec(&max_age).unwrap_or_default();
            store.put(RecordKind::FeedChecks, key.as_bytes(), &(head.loaded, checked), &max_age)
        })
        .await;
    }
}

/// A copy that is past its `validUntil`, or was read under other terms, must be replaced. So must
/// one with a member that has ended, so that this is logged, and another may serve.
fn can_be_confirmed(feed: &Shared, held: &Held, now: Moment) -> bool {
    held.head.terms == feed.definition.terms
        && feed.judge(held).valid_until().is_none_or(|end| now.wall < end)
        && held.head.first_end.is_none_or(|end| now.wall < end)
}

fn stored(feed: &Shared) -> Option<Held> {
    let (store, key) = (&feed.context.shared.store, feed.definition.origin.key());
    let (copy, head) = FeedCopy::open::<CopyHead>(store.directory()?, key)?;
    let note = store.get::<(Moment, Moment)>(RecordKind::FeedChecks, key.as_bytes());
    let note = note.filter(|note| note.head.0.wall == head.loaded.wall);
    let checked = note.as_ref().map_or(head.loaded, |note| note.head.1);
    let max_age = note.and_then(|note| serde_json::from_slice(&note.body).ok()?).or(head.max_age);
    let checked = Moment::at(checked.wall, feed.context.now(), feed.context.cache.max_duration.0);
    Some(Held { copy: copy.into(), head: head.into(), checked, max_age })
}
