//! Feeds: a federation's signed aggregate, or the operator's own files.
//!
//! This file asks the feeds, in order. `state` is one feed and the copy that it holds, `refresh`
//! decides when to get another, `load` verifies and indexes that, and `turnover` logs what changed.
//! `files` finds the files of a local feed.

mod files;
mod load;
mod refresh;
mod settings;
mod state;
mod turnover;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::task::JoinSet;

pub use settings::Settings;
pub use state::Status;

use self::state::Feed;
use super::answer::Answer;
use super::setup::Context;
use crate::clock::Moment;
use crate::error::{Result, SettingsError};
use crate::identifier::{Domain, sha1};

pub(super) struct Feeds {
    feeds: Vec<Arc<Feed>>,
    means: Arc<Context>,
    epoch: Arc<AtomicU64>,
    /// They end when the feeds are dropped.
    tasks: Mutex<JoinSet<()>>,
}

impl Feeds {
    pub fn new(settings: &[Settings], means: &Arc<Context>) -> Result<Self, SettingsError> {
        let epoch = Arc::default();
        let mut feeds: Vec<Arc<Feed>> = Vec::new();
        for settings in settings {
            let feed = Feed::new(settings, means, &epoch)?;
            if feeds.iter().any(|other| other.origin.key() == feed.origin.key()) {
                return Err(SettingsError::new(
                    "feed",
                    format_args!("{} is listed twice", feed.name),
                ));
            }
            if feeds.iter().any(|other| other.name == feed.name) {
                let problem = format!("two feeds are called {}; give each its own", feed.name);
                return Err(SettingsError::new("feed.name", problem));
            }
            feeds.push(feed.into());
        }
        Ok(Self { feeds, means: means.clone(), epoch, tasks: Mutex::default() })
    }

    pub fn start(&self, replaced: Option<&Self>) {
        if let Some(directory) = self.means.store.directory() {
            directory.keep_only_feeds(self.feeds.iter().map(|feed| feed.origin.key()));
        }
        let mut tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
        for feed in &self.feeds {
            let mut earlier = replaced.iter().flat_map(|feeds| &feeds.feeds);
            feed.resume(earlier.find(|it| it.origin.key() == feed.origin.key()).map(Arc::as_ref));
            tasks.spawn(feed.clone().keep_current());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.feeds.is_empty()
    }

    /// Changes whenever any feed's copy does, and with it, perhaps, who answers for an entity.
    pub fn epoch(&self) -> u64 {
        self.epoch.load(Relaxed)
    }

    pub async fn settled(&self) {
        for feed in &self.feeds {
            feed.settled().await;
        }
    }

    pub fn readiness(&self) -> Result<()> {
        let now = self.means.clock.now();
        self.feeds.iter().try_for_each(|feed| feed.usable(&feed.state.load(), now).map(drop))
    }

    pub fn check_now(&self) {
        self.feeds.iter().for_each(|feed| feed.wake.notify_one());
    }

    pub fn status(&self) -> Vec<Status> {
        self.feeds.iter().map(|feed| feed.status()).collect()
    }

    pub async fn answer(&self, id: &str) -> Result<Option<Answer>> {
        Ok(self.find_when_settled(&sha1(id)).await?.filter(|answer| answer.entity().id == id))
    }

    /// As [`Self::find`], but waits for the feeds that are loading, as far as the one that answers.
    pub async fn find_when_settled(&self, sha1: &[u8; 20]) -> Result<Option<Answer>> {
        loop {
            let loading = self.feeds.iter().find(|feed| !feed.is_settled());
            match (self.find(sha1), loading) {
                (Err(_), Some(feed)) => feed.settled().await,
                (outcome, _) => return outcome,
            }
        }
    }

    /// The entity of the first feed that has it. A feed that cannot say is an error, and so is an
    /// entity that every feed with it had to skip: neither lets a self-published copy in.
    pub fn find(&self, sha1: &[u8; 20]) -> Result<Option<Answer>> {
        let now = self.means.clock.now();
        let mut unusable = None;
        for feed in &self.feeds {
            match feed.find(sha1, now)? {
                Some(Ok(answer)) => return Ok(Some(answer)),
                Some(Err(flaw)) => unusable = unusable.or(Some(flaw)),
                None => {}
            }
        }
        unusable.map_or(Ok(None), Err)
    }

    /// Up to `most` IdPs whose scope or domain hint is `domain`.
    pub async fn serving(&self, domain: &Domain, most: usize) -> Result<Vec<Answer>> {
        self.settled().await;
        let mut names = Vec::new();
        for feed in &self.feeds {
            names.extend(feed.serving(domain, self.means.clock.now())?);
        }
        names.sort_unstable();
        names.dedup();
        // An earlier feed's version of an entity wins, and may not make the claim.
        let claims = |answer: &Answer| answer.entity().outline.claims(domain);
        let found = names.iter().filter_map(|name| self.find(name).ok().flatten());
        let mut answers: Vec<_> = found.filter(claims).take(most).collect();
        answers.sort_by(|a, b| a.entity().id.cmp(&b.entity().id));
        Ok(answers)
    }

    /// Every usable entity of every feed, in order.
    pub fn for_each(&self, now: Moment, mut each: impl FnMut(Answer) -> Result<()>) -> Result<()> {
        self.feeds.iter().try_for_each(|feed| feed.for_each(now, &mut each))
    }

    /// For each feed that holds a copy, how much longer all of that copy is fresh.
    pub fn freshness_left(&self, now: Moment) -> impl Iterator<Item = Duration> {
        self.feeds.iter().filter_map(move |feed| {
            Some(feed.freshness(feed.state.load().held.as_ref()?).left(now))
        })
    }
}
