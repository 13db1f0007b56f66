//! Keeping a feed current: when to check it, and what to do with the outcome.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use super::copy::Edition;
use super::head::CopyHead;
use super::import::{Imported, Input, import};
use super::settings::Location;
use super::state::{Feed, State};
use super::{files, turnover};
use crate::blocking::blocking;
use crate::cache::{FeedCopy, Freshness, RecordKind, SHORTEST};
use crate::clock::{Moment, later};
use crate::error::{Cause, Code, Error, Result};
use crate::fetch::{ACCEPT_METADATA, ChosenBy, Fetched, Request, SizeLimit};
use crate::lock::lock;
use crate::sources::journal::Change;
use crate::sources::kept::{Dated, Kept, LOCAL_REFRESH, Lifetime, TICK};
use crate::trace::Trace;

const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(30 * 60);

/// A check that has ended, and has changed nothing yet.
pub struct Checked {
    pub began: Moment,
    pub outcome: Result<Imported>,
}

pub struct Refresher {
    feed: Arc<Feed>,
    refused: Option<Refused>,
}

/// Local files that failed to load. While they stay as they are, they are not read at every check.
struct Refused {
    stamp: String,
    error: Error,
    remembered: Freshness,
}

/// What a feed begins with: the state from `before` a reload, or else the stored copy, if today's
/// settings would have accepted that.
pub fn resumed(feed: &Feed, before: Option<State>) -> State {
    let State { mut kept, is_settled } = before.unwrap_or_default();
    let (definition, now) = (&feed.definition, feed.context.now());
    let held = kept.copy().map(|copy| (copy.value.clone(), copy.lifetime.checked));
    let Some((edition, checked)) = held.or_else(|| stored(feed)) else {
        kept.resume(None, None);
        return State { kept, is_settled };
    };
    if !edition.head.documents.iter().all(|part| {
        part.receipt.holds_under(&definition.pins)
            && definition.check_validity(part.valid_until, now.wall).is_ok()
    }) {
        let feed = definition.name();
        tracing::warn!(feed, "the copy held does not meet the settings, and is dropped");
        return State::default();
    }
    let copy = edition.dated(checked, definition, &feed.context.cache);
    // Otherwise look-ups wait for the first check, which is quick unless files have changed.
    let serves_at_once = matches!(definition.origin, Location::Url(_))
        && copy.lifetime.life().holds(now)
        && !copy.value.is_partial(definition);
    let is_current = serves_at_once && copy.value.head.terms == definition.terms;
    let next_check = is_current.then(|| next_check(feed, copy.lifetime));
    kept.resume(Some(copy), next_check);
    State { kept, is_settled: is_settled || serves_at_once }
}

/// Stores what a check has brought, enters it in the journal, and has it served. This waits for the
/// disk.
pub fn conclude(feed: &Feed, Checked { began, outcome }: Checked) {
    let (Feed { definition, context, .. }, mut writing) = (feed, lock(&feed.writing));
    let (before, name) = (feed.state().kept, definition.name());
    if writing.is_retired {
        return;
    }
    let held = before.copy().map(|copy| copy.value.clone());
    let edition = outcome.and_then(|imported| match imported {
        Imported::New { edition, changed } => {
            context.shared.disk.keep_feed(definition.origin.key(), &edition.entities);
            let compare =
                |old: &Edition| turnover::enter(feed, &old.entities, &edition.entities, &changed);
            if let Some(Err(error)) = held.as_ref().map(compare) {
                tracing::warn!(feed = name, %error, "cannot compare the new copy with the old");
            }
            let CopyHead { entities, skipped, .. } = *edition.head;
            tracing::info!(feed = name, entities, skipped, "loaded");
            Ok(edition)
        }
        Imported::Unchanged { max_age } => {
            let held = held.ok_or_else(|| Code::FetchFailure.because("its copy has been lost"))?;
            Ok(Edition { max_age: max_age.or(held.max_age), ..held })
        }
    });
    let outcome = edition.map(|edition| edition.dated(began, definition, &context.cache));
    let is_new_failure = outcome.as_ref().is_err_and(|error| before.failure() != Some(error));
    if let (Err(error), true) = (&outcome, is_new_failure) {
        let keeps_copy = before.copy().is_some();
        context.journal.enter(&definition.source, None, Change::Failure { error, keeps_copy });
    }
    // Local files are looked at every few seconds, which is not worth a write each time.
    let is_due = matches!(definition.origin, Location::Url(_))
        || writing.noted.is_none_or(|noted| began.since(noted) >= SHORTEST);
    let current =
        outcome.as_ref().ok().filter(|_| is_due).or(before.copy().filter(|_| is_new_failure));
    if let Some(copy) = current {
        note_check(feed, copy);
        writing.noted = Some(copy.lifetime.checked);
    }
    feed.update(|State { kept, is_settled }| {
        *is_settled = true;
        match outcome {
            Ok(copy) => kept.succeed(copy.clone(), next_check(feed, copy.lifetime)),
            Err(error) => {
                kept.fail(error, began, Duration::ZERO..=longest_wait(feed), context.now())
            }
        }
    });
}

impl Refresher {
    pub fn new(feed: &Arc<Feed>) -> Self {
        Self { feed: feed.clone(), refused: None }
    }

    pub async fn keep_current(mut self) {
        let feed = self.feed.clone();
        let checking = async {
            loop {
                while !feed.state().kept.is_due(feed.context.now()) {
                    let _ = tokio::time::timeout(TICK, feed.wake.notified()).await;
                }
                let (checked, feed) = (self.check().await, feed.clone());
                let _ = blocking(move || conclude(&feed, checked)).await;
                tokio::time::sleep(TICK).await;
            }
        };
        // A copy may expire during a download, which can take half an hour.
        let watching = async {
            loop {
                tokio::time::sleep(TICK).await;
                feed.update(|_| {});
            }
        };
        tokio::join!(checking, watching);
    }

    pub async fn check(&mut self) -> Checked {
        let (kept, began) = (self.feed.state().kept, self.feed.context.now());
        let head = confirmable(&self.feed, &kept, began);
        let mut outcome = self.obtain(head, true).await;
        let has_directory = self.feed.context.shared.disk.directory().is_some();
        if has_directory && outcome.as_ref().is_err_and(|it| it.cause == Some(Cause::NoRoom)) {
            let feed = self.feed.definition.name();
            tracing::warn!(feed, "cache.directory cannot take the feed; trying a temporary file");
            outcome = self.obtain(head, false).await;
        }
        Checked { began, outcome }
    }

    /// With `keep`, a new copy goes in `cache.directory`.
    async fn obtain(&mut self, held: Option<&CopyHead>, keep: bool) -> Result<Imported> {
        match &self.feed.definition.origin {
            Location::Path(path) => self.read(path.clone(), held, keep).await,
            Location::Url(url) => self.download(url, held, keep).await,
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
        let outcome = import(&self.feed, Input::Files(files, stamp.clone()), keep).await;
        let remembered = Freshness::new(context.now(), SHORTEST);
        let error = outcome.as_ref().err().filter(|error| error.cause != Some(Cause::NoRoom));
        self.refused = error.map(|error| Refused { stamp, error: error.clone(), remembered });
        outcome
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
            no_cache: false,
        };
        match context.fetcher.get(request, &Trace::default()).await? {
            Fetched::Found(download) => import(&self.feed, Input::Download(download), keep).await,
            Fetched::NotModified(head) => Ok(Imported::Unchanged { max_age: head.max_age }),
            Fetched::Missing(why) | Fetched::Refused(why) => {
                Err(Code::FetchFailure.because(why.detail).caused_by(Cause::Refused))
            }
        }
    }
}

fn next_check(feed: &Feed, lifetime: Lifetime) -> Freshness {
    let fresh = lifetime.fresh();
    let end =
        if fresh.holds(lifetime.checked) { fresh.end() } else { later(fresh.start(), SHORTEST) };
    Freshness::new(lifetime.checked, longest_wait(feed)).ending_by(Some(end))
}

fn longest_wait(feed: &Feed) -> Duration {
    feed.definition.refresh.unwrap_or(match feed.definition.origin {
        Location::Url(_) => feed.context.cache.max_duration.0,
        Location::Path(_) => LOCAL_REFRESH,
    })
}

/// The copy's head, if a 304 or an unchanged stamp may confirm it. A copy must be replaced instead if
/// its settings have changed, or if it or a member has expired, so that another may serve.
fn confirmable<'a>(feed: &Feed, kept: &'a Kept<Edition>, now: Moment) -> Option<&'a CopyHead> {
    let Dated { value: Edition { head, .. }, lifetime } = kept.copy()?;
    let has_ended =
        [lifetime.valid_until, head.first_end].iter().flatten().any(|end| *end <= now.wall);
    (head.terms == feed.definition.terms && !has_ended).then_some(head)
}

/// Lets a restart know when the copy was last current.
fn note_check(
    feed: &Feed,
    Dated { value: Edition { head, max_age, .. }, lifetime }: &Dated<Edition>,
) {
    let (key, store) = (feed.definition.origin.key(), &feed.context.shared.disk.store);
    let max_age = serde_json::to_vec(max_age).unwrap_or_default();
    store.put(RecordKind::FeedChecks, key.as_bytes(), &(head.loaded, lifetime.checked), &max_age);
}

fn stored(feed: &Feed) -> Option<(Edition, Moment)> {
    let (disk, key) = (&feed.context.shared.disk, feed.definition.origin.key());
    let (entities, head) = FeedCopy::open::<CopyHead>(disk.directory()?, key)?;
    let note = disk.store.get::<(Moment, Moment)>(RecordKind::FeedChecks, key.as_bytes());
    let note = note.filter(|note| note.head.0.wall == head.loaded.wall);
    let checked = note.as_ref().map_or(head.loaded, |note| note.head.1);
    let max_age = note.and_then(|note| serde_json::from_slice(&note.body).ok()?).or(head.max_age);
    let checked = Moment::at(checked.wall, feed.context.now(), feed.context.cache.max_duration.0);
    Some((Edition { entities: entities.into(), head: head.into(), max_age }, checked))
}
