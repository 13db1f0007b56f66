//! Renditions: made on demand, off the I/O threads, and kept while they are fresh.

use std::io::Write;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::answer::Answer;
use super::http_validators::{HttpValidators, tag_of};
use super::setup::read;
use super::{Resolver, blocking};
use crate::cache::{Freshness, Record, RecordKind, SingleFlight};
use crate::clock::{Moment, later, whole_seconds};
use crate::crypto::{SigningKey, sha256};
use crate::error::{Result, SettingsError};
use crate::metadata::rendition::{Terms, render};
use crate::units::Span;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub key: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub valid_for: Span,
    pub publisher: String,
}

impl Default for Settings {
    fn default() -> Self {
        let publisher = "urn:x-samlmd:publisher".into();
        Self { key: None, cert: None, valid_for: Span::secs(86_400), publisher }
    }
}

/// The daemon's own XML for one entity.
pub struct Rendition {
    pub xml: Bytes,
    pub edition: HttpValidators,
    gzip: OnceLock<Bytes>,
}

#[derive(Default)]
pub(super) struct Slot {
    current: ArcSwapOption<Rendition>,
}

pub(super) struct Signer {
    key: Option<SigningKey>,
    valid_for: Duration,
    publisher: String,
    /// Names all of the above, so that a change of any makes new renditions.
    digest: [u8; 32],
    /// One signature for each core. More would only hold memory while they waited.
    cores: Semaphore,
    /// By what they are made from, so that callers with equal answers get equal bytes.
    making: SingleFlight<[u8; 32], Arc<Rendition>>,
}

#[derive(Serialize, Deserialize)]
struct StoredHead {
    tag: String,
    lease: Freshness,
}

impl Resolver {
    pub async fn render(
        self: &Arc<Self>,
        answer: &Arc<Answer>,
        now: Moment,
    ) -> Result<Arc<Rendition>> {
        match answer.rendition.get(now) {
            Some(rendition) => Ok(rendition),
            None => Box::pin(self.render_anew(answer)).await,
        }
    }

    async fn render_anew(self: &Arc<Self>, answer: &Arc<Answer>) -> Result<Arc<Rendition>> {
        let key = self.rendition_key(answer);
        let stored = self.means.store.peek(RecordKind::Renditions, &key);
        let rendition = match stored.and_then(|record| Rendition::revive(record, self.now())) {
            Some(rendition) => Arc::new(rendition),
            None => {
                let (this, answer) = (self.clone(), answer.clone());
                let making = self.signer.making.join(key, async move {
                    let _core = this.signer.cores.acquire().await;
                    let this = this.clone();
                    blocking(move || this.load_or_make(&answer, &key).map(Arc::new)).await?
                });
                making.await?
            }
        };
        answer.rendition.current.store(Some(rendition.clone()));
        Ok(rendition)
    }

    /// A digest of everything that a rendition is made from, but for the time.
    ///
    /// Every answer from disk pays for it, and many processors have no instructions for SHA-256.
    fn rendition_key(&self, answer: &Answer) -> [u8; 32] {
        let mut digest = blake3::Hasher::new_keyed(&self.signer.digest);
        digest.update(answer.entity().xml.as_bytes()).update(&[answer.stale.into()]);
        digest.finalize().into()
    }

    fn load_or_make(&self, answer: &Answer, key: &[u8; 32]) -> Result<Rendition> {
        let (store, now) = (&self.means.store, self.now());
        let stored = store.get(RecordKind::Renditions, key);
        if let Some(rendition) = stored.and_then(|record| Rendition::revive(record, now)) {
            return Ok(rendition);
        }
        let left = if answer.stale { Duration::ZERO } else { answer.fresh.left(now) };
        let terms = self.signer.terms(now, left);
        let xml = render(&answer.verified, &terms)?;
        // A stale rendition promises no freshness, but is not worth a signature for each request.
        let kept = if answer.stale { self.means.cache.negative_duration.0 } else { left };
        let lease = Freshness::new(now, self.signer.reusable_for(kept));
        let head = StoredHead { tag: tag_of(xml.as_bytes()), lease };
        store.put(RecordKind::Renditions, key, &head, xml.as_bytes());
        self.metrics.rendered();
        Ok(Rendition::new(head, xml.into()))
    }
}

impl Answer {
    /// Keeps the bytes the same for as long as the entity is.
    pub(super) fn inherit_rendition(&self, previous: &Self) {
        if self.entity().xml == previous.entity().xml {
            self.rendition.current.store(previous.rendition.current.load_full());
        }
    }
}

impl Rendition {
    /// Compressed when first asked for, since many clients never ask.
    pub async fn gzip(self: &Arc<Self>) -> Result<Bytes> {
        if let Some(gzip) = self.gzip.get() {
            return Ok(gzip.clone());
        }
        let this = self.clone();
        blocking(move || this.gzip.get_or_init(|| compress(&this.xml)).clone()).await
    }

    fn new(StoredHead { tag, lease }: StoredHead, xml: Vec<u8>) -> Self {
        let xml = xml.into_boxed_slice().into();
        Self { xml, edition: HttpValidators::new(&tag, lease), gzip: OnceLock::new() }
    }

    fn revive(Record { head, body }: Record<StoredHead>, now: Moment) -> Option<Self> {
        let lease = head.lease.resumed(now).filter(|lease| lease.holds(now))?;
        Some(Self::new(StoredHead { lease, ..head }, body))
    }
}

impl Slot {
    fn get(&self, now: Moment) -> Option<Arc<Rendition>> {
        self.current.load_full().filter(|rendition| rendition.edition.lease.holds(now))
    }
}

impl Signer {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        let key = match (&settings.key, &settings.cert) {
            (None, None) => None,
            (Some(key), Some(cert)) => Some(
                SigningKey::new(&read("signing.key", key)?, &read("signing.cert", cert)?)
                    .map_err(|problem| SettingsError::in_file("signing.key", key, problem))?,
            ),
            _ => return Err(SettingsError::new("signing", "set both key and cert, or neither")),
        };
        let (valid_for, publisher) = (settings.valid_for.0, settings.publisher.clone());
        if valid_for < Duration::from_secs(10) {
            return Err(SettingsError::new("signing.valid_for", "must be at least 10s"));
        }
        if publisher.is_empty() || publisher.contains(char::is_control) {
            return Err(SettingsError::new("signing.publisher", "must be a name, such as a URI"));
        }
        let certificate = key.as_ref().map(|key| key.certificate().sha256());
        let version = env!("CARGO_PKG_VERSION");
        let digest =
            sha256(format!("{version} {certificate:?} {valid_for:?} {publisher}").as_bytes());
        let cores = Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from));
        Ok(Self { key, valid_for, publisher, digest, cores, making: SingleFlight::default() })
    }

    /// The terms of a rendition that is made `now`, of something with this much freshness `left`.
    pub fn terms(&self, now: Moment, left: Duration) -> Terms<'_> {
        let now = whole_seconds(now.wall);
        Terms {
            now,
            cache_duration: Duration::from_secs(self.reusable_for(left).as_secs()),
            valid_until: later(now, self.valid_for),
            publisher: &self.publisher,
            key: self.key.as_ref(),
        }
    }

    /// A client that fetches a rendition at the end of its use can still cache it for as long again.
    pub fn reusable_for(&self, left: Duration) -> Duration {
        left.min(self.valid_for / 2)
    }
}

fn compress(xml: &[u8]) -> Bytes {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    // Writing to memory cannot fail.
    let gzip = encoder.write_all(xml).and_then(|()| encoder.finish()).unwrap_or_default();
    gzip.into_boxed_slice().into()
}
