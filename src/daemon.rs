//! The daemon: settings, a resolver and its listeners, from start through reloads to the end.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::task::JoinSet;

use crate::api::console::Console;
use crate::api::ds::DiscoveryService;
use crate::api::{Api, Inherited, Listener, ListenerKind, Reloads, Server};
use crate::blocking::blocking;
use crate::clock::Clock;
use crate::config::Config;
use crate::error::SettingsError;
use crate::fetch::WatchDownload;
use crate::ops;
use crate::render::Renderer;
use crate::resolver::Resolver;
use crate::services::assertions::Assertions;
use crate::services::constituents::Constituents;
use crate::services::discovery::Discovery;
use crate::services::listing::Listings;
use crate::services::search::Curation;
use crate::sources::SharedState;
use crate::wire::{Reloaded, Status};

/// What a request may need after its look-up, to be signed and sent.
const DRAIN_MARGIN: Duration = Duration::from_secs(5);

/// A running daemon. It needs a multi-threaded Tokio runtime.
pub struct Daemon {
    server: Server,
    shared: SharedState,
    /// The settings that it started with. Some of them hold until it ends.
    initial_config: Config,
    /// Held through a reload, so that each begins from the outcome of the last.
    reloading: Mutex<()>,
    catching_up: JoinSet<()>,
    tcp_address: Option<SocketAddr>,
    discovery_address: Option<SocketAddr>,
    console_address: Option<SocketAddr>,
}

impl Daemon {
    /// Opens the store and the listeners, and starts serving while the feeds load.
    pub fn start(config: Config, clock: Clock) -> Result<Self, SettingsError> {
        Self::start_on(Inherited::default(), config, clock, || None, Reloads::default())
    }

    pub(crate) fn start_on(
        inherited: Inherited,
        config: Config,
        clock: Clock,
        watch_download: WatchDownload,
        reloads: Reloads,
    ) -> Result<Self, SettingsError> {
        let socket = Listener::unix(&config.listen, inherited.socket)?;
        let tcp = Listener::tcp("listen.tcp", config.listen.tcp, inherited.tcp)?;
        let discovery =
            Listener::tcp("discovery.listen", config.discovery.listen, inherited.discovery)?;
        let console = Listener::tcp("console.listen", config.console.listen, None)?;
        let shared = SharedState::open(&config.cache, clock, watch_download)?;
        let api = assemble(&config, &shared)?;
        api.resolver.start(None);
        warm_up(&api, discovery.is_some() || console.is_some());
        let mut catching_up = JoinSet::new();
        catching_up.spawn(shared.disk.clone().keep_catching_up());

        let server = Server::new(api, reloads);
        server.listen(socket, ListenerKind::Socket);
        let tcp_address = tcp.and_then(|listener| server.listen(listener, ListenerKind::Tcp));
        let discovery_address =
            discovery.and_then(|listener| server.listen(listener, ListenerKind::Browser));
        let console_address =
            console.and_then(|listener| server.listen(listener, ListenerKind::Console));
        let reloading = Mutex::default();
        Ok(Self {
            server,
            shared,
            initial_config: config,
            reloading,
            catching_up,
            tcp_address,
            discovery_address,
            console_address,
        })
    }

    /// The address of `listen.tcp`, with the port that the system chose if that was 0.
    pub fn tcp_address(&self) -> Option<SocketAddr> {
        self.tcp_address
    }

    /// Likewise, the address of `discovery.listen`.
    pub fn discovery_address(&self) -> Option<SocketAddr> {
        self.discovery_address
    }

    /// Likewise, the address of `console.listen`.
    pub fn console_address(&self) -> Option<SocketAddr> {
        self.console_address
    }

    /// Waits until every feed is loaded, or has failed to load.
    pub async fn settled(&self) {
        self.server.api().resolver.settled().await;
    }

    /// Moves to new settings and keys, under which everything cached is judged again. The old ones
    /// serve until any new feed has loaded, and stay if the new ones are bad or a new source fails.
    pub async fn reload(&self, config: Result<Config, SettingsError>) -> Result<(), SettingsError> {
        self.move_to(config).await.map(drop)
    }

    pub(crate) async fn move_to(
        &self,
        config: Result<Config, SettingsError>,
    ) -> Result<Reloaded, SettingsError> {
        let _reloading = self.reloading.lock().await;
        let old = self.server.api();
        let new = async {
            let config = config?;
            let api = assemble(&config, &self.shared)?;
            let verdict = api.resolver.sources().try_out(old.resolver.sources()).await;
            verdict.map_err(|error| {
                SettingsError::new("a source does not work under the new settings", error)
            })?;
            Ok((api, config))
        };
        let new: Result<_, SettingsError> = new.await;
        self.shared.counters.reloaded(new.is_ok());
        let (api, config) = new?;
        let needs_restart: Vec<_> = self.needing_restart(&config).map(String::from).collect();
        for setting in &needs_restart {
            tracing::warn!(setting, "this change takes a restart");
        }
        api.resolver.start(Some(&old.resolver));
        warm_up(&api, self.discovery_address.or(self.console_address).is_some());
        self.server.replace(api);
        Ok(Reloaded { needs_restart })
    }

    pub(crate) async fn status(&self) -> Option<Status> {
        ops::status(&self.server.api().resolver).await.ok()
    }

    /// Stops accepting connections, and finishes the requests that are under way.
    pub async fn shut_down(mut self) {
        let timeout = self.server.api().resolver.limits().timeout.0 + DRAIN_MARGIN;
        self.server.drain(timeout).await;
        self.catching_up.shutdown().await;
        let _ = blocking(move || self.shared.disk.catch_up()).await;
    }

    fn needing_restart(&self, new: &Config) -> impl Iterator<Item = &'static str> {
        let old = &self.initial_config;
        let changes = [
            ("listen", old.listen != new.listen),
            ("discovery.listen", old.discovery.listen != new.discovery.listen),
            ("console.listen", old.console.listen != new.console.listen),
            ("log", old.log != new.log),
            ("cache.directory", old.cache.directory != new.cache.directory),
            ("limits.connections", old.limits.connections != new.limits.connections),
        ];
        changes.into_iter().filter_map(|(setting, changed)| changed.then_some(setting))
    }
}

fn warm_up(api: &Api, will_be_searched: bool) {
    tokio::spawn(api.resolver.clone().preload());
    if will_be_searched {
        tokio::spawn(api.discovery.search.clone().prepare());
    }
}

/// Reads and checks every file that the settings name. Sends nothing.
pub(crate) fn assemble(config: &Config, shared: &SharedState) -> Result<Api, SettingsError> {
    let resolver = Resolver::new(&config.sources(), shared)?;
    let renderer = Renderer::new(&config.signing, config.cache.disk, shared)?;
    let discovery = Discovery::new(
        &resolver,
        Curation::load(config.discovery.names.as_deref(), &config.discovery.sp)?,
    );
    Ok(Api {
        listings: Listings::new(&resolver, &renderer),
        assertions: Assertions::new(&config.assertion, &resolver)?,
        constituents: Constituents::new(&config.constituents, &resolver),
        page: DiscoveryService::new(&config.discovery, &discovery)?,
        console: Console::new(&config.console, &discovery)?,
        discovery,
        renderer,
        resolver,
    })
}
