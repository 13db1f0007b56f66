//! One small internet for each test, and the ways to run samlmd in it.
//!
//! ```text
//! #[tokio::test(flavor = "multi_thread")]
//! async fn entity_is_found_by_its_rule() {
//!     let world = World::new().await;
//!     world.publish("idp.example.org", Page::metadata(Entity::idp(IDP).xml()));
//!     let samlmd = world.start("cache.max_duration = '1h'").await;
//!     assert_eq!(samlmd.resolve(IDP).await.json()["source"], "dns");
//! }
//! ```

pub mod aids;
mod client;
pub mod federation;
mod process;
mod waiting;

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use mocks::dns::{Nameserver, Signing};
use mocks::publisher::{Ca, Page, Publisher};
use samlmd::{Clock, Config, Daemon};
use tempfile::TempDir;
use tokio::net::UnixStream;
use toml::{Table, Value};

pub use client::{Client, Reply, escape};
pub use process::{Outcome, Process};
pub use waiting::{eventually, in_time};

pub const IDP: &str = "https://idp.example.org/idp";

pub struct World {
    pub dns: Nameserver,
    pub ca: Ca,
    /// Serves HTTPS for every host.
    pub web: Publisher,
    /// Moves the time of every daemon from [`World::start`].
    pub clock: Clock,
    folder: TempDir,
    zones: Mutex<BTreeMap<String, Zone>>,
}

/// A daemon in the test's own process, which is asked through its socket.
pub struct Samlmd {
    pub daemon: Daemon,
    client: Client,
}

struct Zone {
    signing: Signing,
    /// By owner and type.
    records: BTreeMap<(String, String), Vec<String>>,
}

impl World {
    pub async fn new() -> Self {
        let ca = Ca::generate();
        let world = Self {
            dns: Nameserver::start().await,
            web: Publisher::https(&ca).await,
            ca,
            clock: Clock::default(),
            folder: TempDir::new().unwrap(),
            zones: Mutex::default(),
        };
        world.write("root.key", world.dns.trust_anchor());
        world.write("ca.pem", world.ca.pem());
        world
    }

    /// A path in the folder where the settings file is, and commands run.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file in that folder, all at once.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let (draft, path) = (self.path(".draft"), self.path(name));
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&draft, content).unwrap();
        std::fs::rename(draft, &path).unwrap();
        path
    }

    /// Replaces the records of one name and type, with a TTL of 300 s. A name's zone is its last
    /// two labels, and is signed unless [`World::sign`] says otherwise.
    pub fn set_records(&self, name: &str, kind: &str, data: &[&str]) {
        let data = data.iter().map(|it| it.to_string()).collect();
        self.edit_zone(name, |zone| drop(zone.records.insert((name.into(), kind.into()), data)));
    }

    /// Changes how the zone that holds `name` is signed.
    pub fn sign(&self, name: &str, signing: Signing) {
        self.edit_zone(name, |zone| zone.signing = signing);
    }

    /// Serves a page, gives its host an address, and returns its URL.
    pub fn serve(&self, host: &str, path: &str, page: Page) -> String {
        self.set_records(host, "A", &["127.0.0.1"]);
        self.web.set(host, path, page)
    }

    /// Makes `url` the one rule at `name`, for a service such as `NID2U+https:idp`.
    pub fn point(&self, name: &str, service: &str, url: &str) {
        self.set_records(name, "NAPTR", &[&aids::rule(100, 10, service, url)]);
    }

    /// Serves a page behind a NAPTR rule at `host`, and returns its URL. `host` itself gets no
    /// address, or its well-known location would be port 443, which is not the world's.
    pub fn publish(&self, host: &str, page: Page) -> String {
        let url = self.serve(&format!("md.{host}"), "/metadata.xml", page);
        self.point(host, "PID2U+https", &url);
        url
    }

    /// How often the page from [`World::publish`] was asked for.
    pub fn fetches(&self, host: &str) -> usize {
        self.web.hits(&format!("md.{host}"), "/metadata.xml")
    }

    /// Writes `config.toml`: the world's own DNS, CA and socket, with `settings` laid over them.
    pub fn configure(&self, settings: &str) -> PathBuf {
        let base = format!(
            "listen.socket = 'samlmd.sock'
             dns.nameservers = ['{}']
             dns.trust_anchor = 'root.key'
             fetch.ca_file = 'ca.pem'
             fetch.allow_networks = ['127.0.0.0/8']
             # No test may fail for running on a busy machine.
             dns.timeout = '30s'
             fetch.connect_timeout = '30s'
             limits.timeout = '40s'",
            self.dns.address()
        );
        let mut table: Table = base.parse().unwrap();
        for (name, value) in settings.parse::<Table>().unwrap() {
            match (table.get_mut(&name), value) {
                (Some(Value::Table(section)), Value::Table(keys)) => section.extend(keys),
                (_, value) => drop(table.insert(name, value)),
            }
        }
        self.write("config.toml", table.to_string())
    }

    pub fn config(&self, settings: &str) -> Config {
        Config::load(Some(&self.configure(settings))).unwrap()
    }

    /// Starts a daemon in this process, and waits until its feeds have loaded or failed.
    pub async fn start(&self, settings: &str) -> Samlmd {
        let daemon = Daemon::start(self.config(settings), self.clock.clone()).unwrap();
        in_time("the feeds", daemon.settled()).await;
        Samlmd { daemon, client: self.client() }
    }

    /// Moves a daemon from [`World::start`] to other settings.
    pub async fn reload(&self, samlmd: &Samlmd, settings: &str) {
        in_time("the reload", samlmd.daemon.reload(Ok(self.config(settings)))).await.unwrap();
    }

    /// A bare connection to the socket, for what a [`Client`] would never send.
    pub async fn connect(&self) -> UnixStream {
        UnixStream::connect(self.path("samlmd.sock")).await.unwrap()
    }

    /// A client of the socket in `config.toml`.
    pub fn client(&self) -> Client {
        let settings = std::fs::read_to_string(self.path("config.toml")).unwrap();
        let settings: Table = settings.parse().unwrap();
        Client::Socket(self.path(settings["listen"]["socket"].as_str().unwrap()))
    }

    pub fn advance(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    fn edit_zone(&self, name: &str, edit: impl FnOnce(&mut Zone)) {
        let origin = name.rmatch_indices('.').nth(1).map_or(name, |(dot, _)| &name[dot + 1..]);
        let mut zones = self.zones.lock().unwrap();
        let empty = Zone { signing: Signing::Nsec, records: BTreeMap::new() };
        let zone = zones.entry(origin.into()).or_insert(empty);
        edit(zone);
        let lines = zone.records.iter().flat_map(|((name, kind), data)| {
            data.iter().map(move |data| format!("{name}. {kind} {data}\n"))
        });
        self.dns.set(origin, zone.signing, &lines.collect::<String>());
    }
}

impl Samlmd {
    /// A client of `listen.tcp`.
    pub fn tcp(&self) -> Client {
        Client::Tcp(self.daemon.tcp_address().unwrap())
    }
}

impl Deref for Samlmd {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

/// The time so many seconds from the real present, as `validUntil` takes it.
pub fn in_seconds(seconds: i64) -> jiff::Timestamp {
    jiff::Timestamp::from_second(jiff::Timestamp::now().as_second() + seconds).unwrap()
}
