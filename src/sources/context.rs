//! What every source works with, under one set of settings.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::changes::Changes;
use super::journal::Journal;
use crate::cache::{self, CacheKey, Cached, ConcurrencyLimit, Directory, Disk, Flushes, Loader};
use crate::cache::{LoaderSetup, Memory};
use crate::clock::{Clock, Moment};
use crate::counters::Counters;
use crate::crypto::sha256;
use crate::dns;
use crate::error::SettingsError;
use crate::fetch::{self, Fetcher, WatchDownload};
use crate::limits::Limits;
use crate::metadata::{Pin, Reading};
use crate::setting::{read, read_pins};
use crate::trust::{self, Policy};

type Result<T> = std::result::Result<T, SettingsError>;

/// Large documents that entities of one class may hold in memory at a time.
const LARGE_BODIES: usize = 4;

/// The settings that all sources share.
pub struct Setup<'a> {
    pub limits: &'a Limits,
    pub dns: &'a dns::Settings,
    pub fetch: &'a fetch::Settings,
    pub trust: &'a trust::Settings,
    pub cache: &'a cache::Settings,
    /// `partners.recheck`.
    pub recheck: Duration,
}

/// What outlasts a reload.
#[derive(Clone)]
pub struct SharedState {
    pub clock: Clock,
    pub disk: Arc<Disk>,
    pub counters: Arc<Counters>,
    pub flushes: Arc<Flushes>,
    pub write_order: Arc<cache::WriteOrder>,
    pub changes: Arc<Changes>,
    pub watch_download: WatchDownload,
    /// Each partner has been tried once. One that is added later does not undo that.
    pub has_filled: Arc<AtomicBool>,
    /// It serves one command, so nothing is loaded that the command does not ask for.
    pub is_temporary: bool,
}

pub struct Context {
    pub shared: SharedState,
    pub limits: Limits,
    pub cache: cache::Settings,
    /// None if partners that are in use are checked no more often than others.
    pub recheck: Option<Duration>,
    pub dns: dns::Client,
    pub fetcher: Fetcher,
    pub policy: Policy,
    pub journal: Journal,
    /// A digest of the settings that can be applied to a URL only while it is fetched.
    pub tls_terms: u64,
    /// A digest of all the settings that decide whether a server can be reached.
    pub network_terms: u64,
    /// Tells it from those before and after a reload.
    pub id: u64,
    pub partners_large_bodies: Arc<Semaphore>,
    allowances: [Allowance; 3],
}

/// What is known of an entity. Each class has its own share of the network, which a flood of a
/// lower one cannot take.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum LookupClass {
    Unknown,
    /// It has been answered before, which any stranger can bring about.
    Known,
    Vouched,
}

pub struct Allowance {
    pub lookups: ConcurrencyLimit,
    pub large_bodies: Arc<Semaphore>,
}

impl SharedState {
    /// Claims `cache.directory`, if that is set.
    pub fn open(settings: &cache::Settings, clock: Clock, watch: WatchDownload) -> Result<Self> {
        let directory = settings.directory.as_deref().map(Directory::claim).transpose()?;
        Ok(Self::new(directory, settings, clock, watch))
    }

    /// For a command that runs once, and must leave a daemon's directory alone.
    pub fn temporary(settings: &cache::Settings, watch: WatchDownload) -> Self {
        Self { is_temporary: true, ..Self::new(None, settings, Clock::default(), watch) }
    }

    fn new(
        directory: Option<Directory>,
        settings: &cache::Settings,
        clock: Clock,
        watch_download: WatchDownload,
    ) -> Self {
        Self {
            clock,
            disk: Disk::new(directory, settings.disk).into(),
            counters: Arc::default(),
            flushes: Arc::default(),
            write_order: Arc::default(),
            changes: Arc::default(),
            watch_download,
            has_filled: Arc::default(),
            is_temporary: false,
        }
    }
}

impl Context {
    pub fn new(setup: &Setup<'_>, shared: &SharedState) -> Result<Self> {
        let limits = setup.limits;
        limits.check()?;
        let dns = dns::Client::new(setup.dns)?;
        let roots = file_digest("fetch.ca_file", &setup.fetch.ca_file)?;
        let network = (&roots, setup.fetch, &setup.dns.nameservers);
        Ok(Self {
            network_terms: short_digest(format!("{network:?}").as_bytes()),
            tls_terms: short_digest(
                format!("{roots:?} {:?}", setup.fetch.allow_networks).as_bytes(),
            ),
            id: fastrand::u64(..),
            partners_large_bodies: Semaphore::new(LARGE_BODIES).into(),
            shared: shared.clone(),
            limits: limits.clone(),
            cache: setup.cache.clone(),
            fetcher: Fetcher::new(setup.fetch, limits, host_lookup(dns.clone()))?,
            recheck: Some(setup.recheck).filter(|it| !it.is_zero()),
            dns,
            policy: policy(setup.trust)?,
            journal: Journal::new(shared),
            allowances: std::array::from_fn(|_| Allowance {
                lookups: ConcurrencyLimit::new(limits.lookups, limits.lookups_per_domain),
                large_bodies: Semaphore::new(LARGE_BODIES).into(),
            }),
        })
    }

    pub fn now(&self) -> Moment {
        self.shared.clock.now()
    }

    /// The least time between two checks of one entity that callers have asked for.
    pub fn refresh_pause(&self) -> Duration {
        self.recheck.map_or(cache::SHORTEST, |it| it.min(cache::SHORTEST))
    }

    /// What a document is judged by at this moment.
    pub fn reading<'a>(&'a self, pins: &'a [Pin]) -> Reading<'a> {
        Reading { pins, limits: &self.limits, now: self.now().wall }
    }

    pub fn allowance(&self, class: LookupClass) -> &Allowance {
        &self.allowances[class as usize]
    }

    pub fn lookups_in_flight(&self) -> usize {
        self.allowances.iter().map(|allowance| allowance.lookups.in_use()).sum()
    }

    /// Each cache that strangers can fill at no cost has this much of `cache.memory`.
    pub fn memory_share(&self) -> u64 {
        self.cache.memory.0 / 32
    }

    pub fn loader_setup(&self) -> LoaderSetup<'_> {
        LoaderSetup {
            clock: &self.shared.clock,
            flushes: &self.shared.flushes,
            negative_duration: self.cache.negative_duration.0,
            failure_memory: self.memory_share(),
        }
    }

    /// A loader whose values and failures have a [`Self::memory_share`] between them.
    pub fn small_loader<K: CacheKey, V: Cached>(&self) -> Loader<K, V> {
        let share = self.memory_share();
        let setup = LoaderSetup { failure_memory: share / 4, ..self.loader_setup() };
        Loader::new(Memory::favouring_recent(share - share / 4), &setup)
    }

    /// A loader for one step of a look-up. It remembers no failures, since the whole look-up's are.
    pub fn inner_loader<K: CacheKey, V: Cached>(&self, memory: u64) -> Loader<K, V> {
        let setup = LoaderSetup { negative_duration: Default::default(), ..self.loader_setup() };
        Loader::new(Memory::favouring_recent(memory), &setup)
    }
}

/// The hash of the file that a setting names, if it names one.
pub fn file_digest(setting: &str, path: &Option<PathBuf>) -> Result<Option<String>> {
    let content = path.as_deref().map(|path| read(setting, path)).transpose()?;
    Ok(content.map(|bytes| hex::encode(sha256(&bytes))))
}

/// A digest that is small enough to keep for each of many partners. It does not resist collisions.
pub fn short_digest(bytes: &[u8]) -> u64 {
    let mut start = [0; 8];
    blake3::Hasher::new().update(bytes).finalize_xof().fill(&mut start);
    u64::from_be_bytes(start)
}

fn host_lookup(dns: dns::Client) -> fetch::HostLookup {
    Arc::new(move |host| {
        let dns = dns.clone();
        Box::pin(async move { dns.addresses(&host).await })
    })
}

fn policy(settings: &trust::Settings) -> Result<Policy> {
    let keys =
        settings.pin.iter().map(|pin| read_pins("trust.pin.certs", &pin.certs, pin.allow_weak));
    Ok(Policy::new(settings.clone(), keys.collect::<Result<_>>()?))
}
