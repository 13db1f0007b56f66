//! Making renditions, and finding those that have been made.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::signer::{Settings, Signer};
use super::spool::Spool;
use crate::blocking::blocking;
use crate::cache::{Freshness, HttpValidators, Record, RecordKind, Rendition, SingleFlight};
use crate::clock::{Moment, between, later};
use crate::error::{Result, SettingsError};
use crate::metadata::rendition::render;
use crate::sources::{Answer, SharedState};
use crate::units::Size;

pub struct Renderer {
    pub signer: Signer,
    pub spool: Spool,
    shared: SharedState,
    /// Keyed by [`Self::key_of`], so that callers with equal answers get equal bytes. A finished
    /// rendition is kept in its answer.
    making: SingleFlight<[u8; 32], Arc<Rendition>>,
    /// One signature for each core. More would only hold memory while they waited.
    cores: Semaphore,
}

#[derive(Serialize, Deserialize)]
struct RecordHead {
    /// [`Renderer::key_of`] the answer that it was made from, in hex.
    #[serde(default)]
    content: String,
    tag: String,
    #[serde(rename = "lease")]
    fresh: Freshness,
    valid_until: Option<Timestamp>,
}

impl Renderer {
    pub fn new(
        settings: &Settings,
        spool_size: Size,
        shared: &SharedState,
    ) -> Result<Arc<Self>, SettingsError> {
        Ok(Arc::new(Self {
            signer: Signer::new(settings)?,
            spool: Spool::new(spool_size, shared),
            shared: shared.clone(),
            making: SingleFlight::default(),
            cores: Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from)),
        }))
    }

    pub async fn render(
        self: &Arc<Self>,
        answer: &Arc<Answer>,
        now: Moment,
    ) -> Result<Arc<Rendition>> {
        match answer.rendition.load_full().filter(|rendition| rendition.fresh.holds(now)) {
            Some(rendition) => Ok(rendition),
            None => Box::pin(self.render_anew(answer)).await,
        }
    }

    async fn render_anew(self: &Arc<Self>, answer: &Arc<Answer>) -> Result<Arc<Rendition>> {
        let key = self.key_of(answer);
        let make = || self.clone().restore_or_make(answer.clone(), key);
        let rendition = match self.making.join(key, make()).await? {
            shared if fits(shared.valid_until, shared.fresh, answer) => shared,
            _ => make().await?,
        };
        answer.rendition.store(Some(rendition.clone()));
        Ok(rendition)
    }

    /// A digest of everything that a rendition is made from, but for the time and the publication
    /// that it came in. So a new copy of a feed has only its changed entities signed again.
    fn key_of(&self, answer: &Answer) -> [u8; 32] {
        let terms =
            (answer.entity().outline.cache_duration, longest_cache_duration(answer), answer.stale);
        let terms = format!("{terms:?}");
        answer.verified.digest(&self.signer.digest).update(terms.as_bytes()).finalize().into()
    }

    /// Does both in one blocking task, since a change of threads costs a tenth of a signature.
    async fn restore_or_make(
        self: Arc<Self>,
        answer: Arc<Answer>,
        key: [u8; 32],
    ) -> Result<Arc<Rendition>> {
        let (_core, this) = (self.cores.acquire().await, self.clone());
        blocking(move || {
            let (store, now) = (&this.shared.disk.store, this.shared.clock.now());
            let stored = store.get(RecordKind::Renditions, &slot_of(&answer));
            if let Some(rendition) = stored.and_then(|record| revive(record, key, &answer, now)) {
                return Ok(rendition.into());
            }
            let made = this.make(&answer)?;
            let (tag, valid_until) = (made.validators.tag.clone(), Some(made.valid_until));
            let head =
                RecordHead { content: hex::encode(key), tag, fresh: made.fresh, valid_until };
            store.put(RecordKind::Renditions, &slot_of(&answer), &head, &made.xml);
            Ok(made.into())
        })
        .await?
    }

    fn make(&self, answer: &Answer) -> Result<Rendition> {
        let now = self.shared.clock.now();
        let left = if answer.stale { Duration::ZERO } else { answer.fresh.left(now) };
        let terms = self.signer.terms(now, left.min(longest_cache_duration(answer)));
        let xml = render(&answer.verified, &terms)?;
        let valid_until = terms.valid_until.min(end_of(answer));
        // A stale rendition promises no freshness, but serves for as long as a fresh one could.
        let kept = if answer.stale { Duration::MAX } else { left };
        let fresh = Freshness::new(now, self.signer.reusable_for(kept));
        let tag = HttpValidators::tag_of(xml.as_bytes());
        self.shared.counters.rendered();
        Ok(Rendition::new(xml.into(), tag, fresh, valid_until))
    }
}

/// The store has one rendition of each entity. Else a change that is taken back would revive one
/// that is older than the last, and a client would refuse that as a replay.
fn slot_of(answer: &Answer) -> [u8; 32] {
    blake3::hash(answer.entity().id.as_bytes()).into()
}

fn revive(
    Record { head, body }: Record<RecordHead>,
    key: [u8; 32],
    answer: &Answer,
    now: Moment,
) -> Option<Rendition> {
    let fresh = head.fresh.resumed(now).filter(|fresh| fresh.holds(now))?;
    let valid_until = head.valid_until.filter(|end| fits(*end, fresh, answer))?;
    (head.content == hex::encode(key)).then(|| Rendition::new(body, head.tag, fresh, valid_until))
}

/// Whether a rendition of an earlier publication may serve for `answer`. It must not outlast the
/// present publication, nor end while a client may still be caching it.
fn fits(valid_until: Timestamp, fresh: Freshness, answer: &Answer) -> bool {
    let cached_until = later(fresh.end(), between(fresh.start(), fresh.end()));
    let lasts = cached_until <= later(valid_until, Duration::from_secs(1));
    valid_until == end_of(answer) || valid_until < end_of(answer) && lasts
}

fn longest_cache_duration(answer: &Answer) -> Duration {
    answer.recheck.map_or(Duration::MAX, |recheck| recheck.interval)
}

fn end_of(answer: &Answer) -> Timestamp {
    answer.entity().outline.valid_until.unwrap_or(Timestamp::MAX)
}
