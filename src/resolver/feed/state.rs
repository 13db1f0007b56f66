//! One feed, and the answers that its copy gives.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};

use super::settings::{Origin, Settings};
use crate::cache::{FeedCopy, Freshness, Member, StoreError};
use crate::clock::{Moment, whole_seconds};
use crate::crypto::sha256;
use crate::error::{Code, Error, Result, SettingsError};
use crate::fetch::Validators;
use crate::identifier::Domain;
use crate::metadata::{Pin, Receipt, Signature};
use crate::resolver::answer::{Answer, Source};
use crate::resolver::setup::Context;
use crate::trust::Ground;

pub(super) struct Feed {
    pub name: String,
    pub origin: Origin,
    pub settings: Settings,
    pub pins: Vec<Pin>,
    /// Names this release and the settings that decide what a copy takes in and leaves out.
    pub terms: String,
    pub means: Arc<Context>,
    pub state: ArcSwap<State>,
    pub wake: Notify,
    /// Whether it holds a copy, or has tried to.
    settled: watch::Sender<bool>,
    epoch: Arc<AtomicU64>,
}

#[derive(Default)]
pub(super) struct State {
    pub held: Option<Held>,
    /// Why the last check failed.
    pub failure: Option<Error>,
    /// Until then, a copy is only a fallback.
    pub published: bool,
}

/// The last good copy.
#[derive(Clone)]
pub(super) struct Held {
    pub copy: Arc<FeedCopy>,
    pub head: Arc<Head>,
    /// When it was last found current.
    pub checked: Moment,
    /// The HTTP `max-age` of that check.
    pub max_age: Option<Duration>,
}

/// What a copy records of itself.
#[derive(Serialize, Deserialize)]
pub(super) struct Head {
    pub loaded: Moment,
    /// The feed's [`Feed::terms`] at that time.
    pub terms: String,
    pub validators: Validators,
    /// What local files have in place of validators.
    pub stamp: String,
    pub max_age: Option<Duration>,
    /// The smallest of any document or entity.
    pub cache_duration: Option<Duration>,
    /// Whether some entity has no `cacheDuration`, and so may lapse before those that have one.
    pub partly_untimed: bool,
    pub entities: u32,
    pub skipped: usize,
    /// One, but for a folder.
    pub documents: Vec<Part>,
}

/// One verified document of a copy.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Part {
    pub name: String,
    pub receipt: Receipt,
    pub valid_until: Option<Timestamp>,
    pub created: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    pub entities: u32,
    pub skipped: usize,
    pub checked_at: Option<Timestamp>,
    pub valid_until: Option<Timestamp>,
    pub error: Option<Error>,
}

impl Feed {
    pub fn new(
        settings: &Settings,
        means: &Arc<Context>,
        epoch: &Arc<AtomicU64>,
    ) -> Result<Self, SettingsError> {
        let (origin, pins, limits) = (settings.origin()?, settings.pins()?, &means.limits);
        let keys: Vec<_> = pins.iter().map(|pin| (pin.key.fingerprint(), pin.allow_weak)).collect();
        let sizes = (limits.feed_size, limits.entity_size, limits.entity_id_length, limits.nesting);
        let terms = (env!("CARGO_PKG_VERSION"), keys, settings.max_validity, sizes);
        Ok(Self {
            name: settings.name.clone().unwrap_or_else(|| origin.shown().into()),
            origin,
            settings: settings.clone(),
            pins,
            terms: hex::encode(sha256(format!("{terms:?}").as_bytes())),
            means: means.clone(),
            state: ArcSwap::default(),
            wake: Notify::new(),
            settled: watch::Sender::new(false),
            epoch: epoch.clone(),
        })
    }

    pub fn is_settled(&self) -> bool {
        self.state.load().published
    }

    pub async fn settled(&self) {
        let _ = self.settled.subscribe().wait_for(|settled| *settled).await;
    }

    pub fn publish(&self, held: Option<Held>, failure: Option<Error>) {
        let state = State { held, failure, published: true };
        let copy = |state: &State| state.held.as_ref().map(|held| Arc::as_ptr(&held.copy));
        let new = copy(&state);
        if new != copy(&self.state.swap(state.into())) {
            self.epoch.fetch_add(1, Relaxed);
        }
        self.settled.send_replace(true);
    }

    /// The copy, if it can say what the feed holds.
    pub fn usable<'a>(&self, state: &'a State, now: Moment) -> Result<&'a Held> {
        let error = match (&state.held, &state.failure) {
            (Some(held), failure) if state.published => match self.expiry(held, now) {
                None => return Ok(held),
                Some(end) => Code::Expired.because(match failure {
                    Some(failure) => {
                        format!("its copy expired at {end}, and no other loads: {failure}")
                    }
                    None => format!("its copy expired at {end}"),
                }),
            },
            (_, Some(failure)) => failure.clone(),
            (_, None) => Code::FetchFailure.because("not loaded yet"),
        };
        Err(error.at(format_args!("feed {}", self.name)))
    }

    /// The inner error is for an entity that the feed has, but that cannot be used.
    pub fn find(&self, sha1: &[u8; 20], now: Moment) -> Result<Option<Result<Answer>>> {
        let state = self.state.load();
        let held = self.usable(&state, now)?;
        let found = match self.read(held, held.copy.get(sha1))? {
            Some(member) => self.answer(&state, held, member, now),
            None => self.read(held, held.copy.skipped(sha1))?.map(Err),
        };
        Ok(found.map(|found| found.map_err(|flaw| flaw.at(format_args!("feed {}", self.name)))))
    }

    pub fn serving(&self, domain: &Domain, now: Moment) -> Result<Vec<[u8; 20]>> {
        let state = self.state.load();
        let held = self.usable(&state, now)?;
        self.read(held, held.copy.serving(domain.as_str()))
    }

    pub fn for_each(&self, now: Moment, mut each: impl FnMut(Answer) -> Result<()>) -> Result<()> {
        let state = self.state.load_full();
        let held = self.usable(&state, now)?;
        held.copy.members().try_for_each(|member| {
            match self.answer(&state, held, self.read(held, member)?, now) {
                Some(Ok(answer)) => each(answer),
                _ => Ok(()),
            }
        })
    }

    pub fn freshness(&self, held: &Held) -> Freshness {
        let of = |cache_duration| self.means.cache.freshness(cache_duration, held.max_age);
        let untimed = if held.head.partly_untimed { of(None) } else { Duration::MAX };
        let length = of(held.head.cache_duration).min(untimed);
        Freshness::new(held.checked, length).ending_by(self.valid_until(held))
    }

    pub fn status(&self) -> Status {
        let state = self.state.load();
        let held = state.held.as_ref();
        Status {
            name: self.name.clone(),
            entities: held.map_or(0, |held| held.head.entities),
            skipped: held.map_or(0, |held| held.head.skipped),
            checked_at: held.map(|held| whole_seconds(held.checked.wall)),
            valid_until: held.and_then(|held| self.valid_until(held)),
            error: state.failure.clone(),
        }
    }

    /// When the copy expired, if it has.
    pub fn expiry(&self, held: &Held, now: Moment) -> Option<Timestamp> {
        self.valid_until(held).filter(|end| *end <= now.wall)
    }

    /// In a folder, a file that expires takes only its own entities with it.
    fn valid_until(&self, held: &Held) -> Option<Timestamp> {
        match (&self.origin, &held.head.documents[..]) {
            (origin, [part]) if part.name == origin.shown() => part.valid_until,
            _ => None,
        }
    }

    fn answer(
        &self,
        state: &State,
        held: &Held,
        member: Member,
        now: Moment,
    ) -> Option<Result<Answer>> {
        let part = held.head.documents.get(member.document as usize)?;
        if !self.settings.selects(&member.entity.outline) {
            return None;
        }
        let verified = part.receipt.vouch(member.entity).without_expired_roles(now.wall);
        Some(verified.map(|verified| {
            let ground = if verified.signature() == Signature::Pinned {
                Ground::Pinned
            } else {
                Ground::Local
            };
            let cache_duration = verified.entity().outline.cache_duration;
            let fresh = Freshness::new(
                held.checked,
                self.means.cache.freshness(cache_duration, held.max_age),
            );
            let answer =
                Answer::new(verified, Source::Feed, part.name.clone(), vec![ground], fresh);
            if answer.fresh.holds(now) {
                answer
            } else {
                answer.marked_stale(state.failure.as_ref())
            }
        }))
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
            failure.at(format_args!("feed {}", self.name))
        })
    }
}
