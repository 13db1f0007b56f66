//! From settings to a resolver: the files that they name are read and checked here.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use super::assertion::Assertions;
use super::constituents::Constituents;
use super::feed::{self, Feeds};
use super::hashes::Hashes;
use super::locate::Located;
use super::metrics::Metrics;
use super::referral::Referrals;
use super::upstream::{self, Upstream};
use super::{Resolver, signing};
use crate::cache::{self, ConcurrencyLimit, Directory, Freshness, Memory, SingleFlight, Store};
use crate::clock::{Clock, Moment};
use crate::crypto::{Certificate, sha256};
use crate::dns;
use crate::error::SettingsError;
use crate::fetch::{self, Fetcher};
use crate::identifier::EntityId;
use crate::limits::Limits;
use crate::metadata::{Pin, Reading};
use crate::saml::{assertion, constituents};
use crate::trust::{self, Policy};

type Result<T> = std::result::Result<T, SettingsError>;

/// The settings of every room that a resolver uses.
pub struct Setup<'a> {
    pub limits: &'a Limits,
    pub dns: &'a dns::Settings,
    pub fetch: &'a fetch::Settings,
    pub trust: &'a trust::Settings,
    pub cache: &'a cache::Settings,
    pub feeds: &'a [feed::Settings],
    pub upstreams: &'a [upstream::Settings],
    pub signing: &'a signing::Settings,
    pub assertion: &'a assertion::Settings,
    pub constituents: &'a constituents::Settings,
}

/// What outlasts a reload.
#[derive(Clone)]
pub struct SharedState {
    clock: Clock,
    store: Arc<Store>,
    metrics: Arc<Metrics>,
}

/// What the resolver and its feeds both work with.
pub(super) struct Context {
    pub limits: Limits,
    pub cache: cache::Settings,
    pub clock: Clock,
    pub store: Arc<Store>,
    pub fetcher: Fetcher,
}

impl SharedState {
    /// Claims `cache.directory`, if that is set.
    pub fn open(settings: &cache::Settings, clock: Clock) -> Result<Self> {
        let directory = settings.directory.as_deref().map(Directory::claim).transpose()?;
        let store = Store::new(directory, settings.disk);
        if store.directory().is_some() {
            store.check();
        }
        Ok(Self { clock, store: store.into(), metrics: Arc::default() })
    }

    /// For a command that runs once, and must leave a daemon's directory alone.
    pub fn passing(settings: &cache::Settings) -> Self {
        let store = Store::new(None, settings.disk).into();
        Self { clock: Clock::default(), store, metrics: Arc::default() }
    }
}

impl Resolver {
    /// Sends nothing and starts nothing: see [`Self::start`].
    pub fn new(setup: &Setup<'_>, lasting: &SharedState) -> Result<Arc<Self>> {
        let SharedState { clock, store, metrics } = lasting.clone();
        let (limits, cache) = (setup.limits, setup.cache);
        limits.check()?;
        let dns = dns::Client::new(setup.dns)?;
        let fetcher = Fetcher::new(setup.fetch, limits, host_lookup(dns.clone()))?;
        let means = Arc::new(Context {
            limits: limits.clone(),
            cache: cache.clone(),
            clock,
            store,
            fetcher,
        });
        let preloaded = cache.preload.iter().map(|id| {
            EntityId::parse(id, limits.entity_id_length)
                .map_err(|error| SettingsError::new("cache.preload", error))
        });
        // Each cache that strangers can fill at no cost has a small share of its own.
        let share = cache.memory.0 / 32;
        Ok(Arc::new(Self {
            dns,
            policy: policy(setup.trust)?,
            feeds: Feeds::new(setup.feeds, &means)?,
            upstreams: setup.upstreams.iter().map(Upstream::new).collect::<Result<_>>()?,
            signer: signing::Signer::new(setup.signing)?,
            metrics,
            basis: basis(setup)?,
            answers: Memory::favouring_frequent(27 * share),
            locations: Memory::favouring_recent(share),
            failures: Memory::favouring_recent(share),
            flights: SingleFlight::default(),
            known_lanes: ConcurrencyLimit::new(limits),
            unknown_lanes: ConcurrencyLimit::new(limits),
            revision: 0.into(),
            hashes: Hashes::new(preloaded.collect::<Result<_>>()?, share),
            referrals: Referrals::new(share),
            assertions: Assertions::new(setup.assertion)?,
            constituents: Constituents::new(setup.constituents, share),
            listing: Default::default(),
            listing_flight: SingleFlight::default(),
            means,
        }))
    }

    /// Starts keeping the feeds current, from the copies of the resolver that this one replaces, or
    /// else from the stored ones.
    pub fn start(&self, replaced: Option<&Self>) {
        self.means.store.set_capacity(self.means.cache.disk);
        self.feeds.start(replaced.map(|resolver| &resolver.feeds));
    }
}

impl Context {
    /// What a document is judged by at this moment.
    pub fn reading<'a>(&'a self, pins: &'a [Pin]) -> Reading<'a> {
        Reading { pins, limits: &self.limits, now: self.clock.now().wall }
    }

    pub fn negative_lease(&self) -> Freshness {
        Freshness::new(self.clock.now(), self.cache.negative_duration.0)
    }

    pub fn lease_of(&self, located: &Located, asked: Moment) -> Freshness {
        let ttl = located.dnssec.map_or(Duration::MAX, |_| Duration::from_secs(located.ttl.into()));
        Freshness::new(asked, ttl.min(self.cache.max_duration.0))
    }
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

/// A DNSSEC chain, a TLS handshake and an upstream's miss leave no proof that could be checked
/// again. So what was stored under other such settings is not used.
fn basis(setup: &Setup<'_>) -> Result<[u8; 32]> {
    let content = |setting, path: &Option<PathBuf>| {
        path.as_deref()
            .map(|path| read(setting, path).map(|bytes| hex::encode(sha256(&bytes))))
            .transpose()
    };
    let basis = serde_json::json!([
        content("dns.trust_anchor", &setup.dns.trust_anchor)?,
        content("fetch.ca_file", &setup.fetch.ca_file)?,
        setup.fetch.allow_networks,
        setup.upstreams.iter().map(|upstream| &upstream.url).collect::<Vec<_>>(),
    ]);
    Ok(sha256(basis.to_string().as_bytes()))
}

pub fn read(setting: &str, path: &Path) -> Result<Vec<u8>> {
    fs::read(path).map_err(|error| SettingsError::in_file(setting, path, error))
}

/// Every certificate in every file: at least one.
pub fn read_certificates(setting: &str, paths: &[PathBuf]) -> Result<Vec<Certificate>> {
    let mut certificates = Vec::new();
    for path in paths {
        let found = Certificate::all_from_file_bytes(&read(setting, path)?);
        certificates.extend(found.map_err(|error| SettingsError::in_file(setting, path, error))?);
    }
    if certificates.is_empty() {
        return Err(SettingsError::new(setting, "name at least one certificate file"));
    }
    Ok(certificates)
}

pub fn read_pins(setting: &str, paths: &[PathBuf], allow_weak: bool) -> Result<Vec<Pin>> {
    let certificates = read_certificates(setting, paths)?;
    Ok(certificates.iter().map(|it| Pin { key: it.public_key().clone(), allow_weak }).collect())
}

pub(super) fn operator_url(setting: &str, url: &Url) -> Result<Url> {
    if !matches!(url.scheme(), "http" | "https") {
        return Err(SettingsError::new(setting, format_args!("{url} is not an http or https URL")));
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err(SettingsError::new(setting, "a URL may not hold a user name or a password"));
    }
    Ok(url.clone())
}

/// A configured URL without its query, which may hold a token.
pub(super) fn shown(url: &Url) -> &str {
    &url[..url::Position::AfterPath]
}
