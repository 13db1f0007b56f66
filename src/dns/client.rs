//! What outlasts a look-up: the nameservers, and what is known of keys and addresses.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use hickory_proto::rr::{Name, RecordType};
use hickory_resolver::config::ResolverOpts;
use hickory_resolver::system_conf::parse_resolv_conf;
use hickory_resolver::{Hosts, PoolContext, TlsConfig};
use tokio::time::{Instant, timeout_at};

use super::addresses::Addresses;
use super::anchor;
use super::chain::Chain;
use super::checker::Checker;
use super::nameservers::Nameservers;
use super::response::absolute;
use super::server::{NoResponse, Server};
use super::session::Session;
use super::settings::Settings;
use super::validator::Validator;
use super::watched::Watched;
use crate::error::{Result, SettingsError};
use crate::limits::Limits;
use crate::trace::Trace;

/// Sends nothing, and needs no runtime, until it is asked.
#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    /// The servers of `dns.nameservers`, if that is set.
    configured: Option<Arc<Network>>,
    resolv_conf: Watched<Network>,
    hosts: Watched<Hosts>,
    pool_context: Arc<PoolContext>,
    chain: Arc<Chain>,
    insecure_domains: Arc<[Name]>,
    naptr: bool,
    timeout: Duration,
}

/// Other nameservers may know other addresses, so the two are replaced together.
struct Network {
    servers: Vec<Arc<Server>>,
    addresses: Addresses,
}

impl Client {
    pub fn new(settings: &Settings) -> Result<Self, SettingsError> {
        Self::with_files_in(Path::new("/etc"), settings)
    }

    /// `etc` holds `resolv.conf` and `hosts`.
    pub(super) fn with_files_in(etc: &Path, settings: &Settings) -> Result<Self, SettingsError> {
        let timeout = settings.timeout.0;
        if timeout.is_zero() || timeout > Duration::from_secs(60) {
            return Err(SettingsError::new("dns.timeout", "must be above zero and at most 1m"));
        }
        let mut options = ResolverOpts::default();
        options.timeout = timeout;
        let tls = TlsConfig::new().map_err(|error| SettingsError::new("dns.nameservers", error))?;
        let pool_context = Arc::new(PoolContext::new(options, tls));
        let addresses = settings.addresses()?;
        let insecure_domains = settings.insecure_domains.iter().map(|domain| {
            absolute(domain).map_err(|error| SettingsError::new("dns.insecure_domains", error))
        });
        Ok(Self(Arc::new(Shared {
            configured: (!addresses.is_empty())
                .then(|| Network::new(addresses, Vec::new(), &pool_context).into()),
            resolv_conf: Watched::new(etc.join("resolv.conf")),
            hosts: Watched::new(etc.join("hosts")),
            pool_context,
            chain: Chain::new(anchor::load(settings.trust_anchor.as_deref())?.into()).into(),
            insecure_domains: insecure_domains.collect::<Result<_, _>>()?,
            naptr: settings.naptr,
            timeout,
        })))
    }

    /// `dns.naptr`.
    pub fn asks_for_rules(&self) -> bool {
        self.0.naptr
    }

    /// Begins a validated look-up.
    pub fn session<'a>(&'a self, limits: &Limits, trace: &'a Trace) -> Session<'a> {
        // A traced look-up shows the whole chain of trust, so it starts from no remembered keys.
        let chain = if trace.is_on() { self.0.chain.blank().into() } else { self.0.chain.clone() };
        let validator = Validator::new(chain, trace);
        let soft_timeout = self.0.timeout.min(limits.timeout.0) / 2;
        let nameservers = self.nameservers(&self.network().servers);
        Session::new(nameservers, validator, soft_timeout, limits.dns_steps, trace)
    }

    /// Not validated, since TLS authenticates the host. A name without an address is `NotFound`.
    pub async fn addresses(&self, host: &str) -> Result<Vec<IpAddr>> {
        let hosts = self.0.hosts.get(|text| {
            let mut hosts = Hosts::default();
            hosts.read_hosts_conf(String::from_utf8_lossy(text).as_bytes()).ok();
            hosts
        });
        let network = self.network();
        network.addresses.of(host, &hosts, &self.nameservers(&network.servers)).await
    }

    /// Has each nameserver show the root's keys, which must validate if rules are asked for.
    pub async fn check_nameservers(&self) -> Vec<(SocketAddr, Result<()>)> {
        let check = async |server: &Arc<Server>| {
            let alone = self.nameservers(std::slice::from_ref(server));
            if !self.0.naptr {
                return (server.address, check_reachable(server, &alone).await);
            }
            let (chain, checker, trace) = (self.0.chain.blank(), Checker::new(), Trace::default());
            let root = chain.walk(&alone, &checker, &trace).zone_of(&Name::root()).await;
            (server.address, root.map(drop).map_err(|rejection| rejection.error))
        };
        join_all(self.network().servers.iter().map(check)).await
    }

    fn network(&self) -> Arc<Network> {
        let Shared { configured, resolv_conf, pool_context, .. } = &*self.0;
        configured.clone().unwrap_or_else(|| {
            resolv_conf.get(|text| {
                // A system without resolv.conf can still serve feeds, so only its queries fail.
                let system = parse_resolv_conf(readable_lines(text)).ok().map(|(system, _)| system);
                let servers = system.iter().flat_map(|system| system.name_servers());
                let addresses = servers.map(|server| SocketAddr::new(server.ip, 53)).collect();
                let search = system.iter().flat_map(|system| system.search()).cloned().collect();
                Network::new(addresses, search, pool_context)
            })
        })
    }

    fn nameservers(&self, servers: &[Arc<Server>]) -> Nameservers {
        let (in_house, deadline) =
            (self.0.insecure_domains.clone(), Instant::now() + self.0.timeout);
        Nameservers { servers: servers.to_vec(), in_house, deadline }
    }
}

impl Network {
    fn new(addresses: Vec<SocketAddr>, search: Vec<Name>, context: &Arc<PoolContext>) -> Self {
        let servers = addresses.into_iter().map(|it| Server::new(it, context.clone()).into());
        Self { servers: servers.collect(), addresses: Addresses::new(search) }
    }
}

/// As in the C library, a line that cannot be read spoils no other.
fn readable_lines(resolv_conf: &[u8]) -> String {
    let is_readable = |line: &&str| parse_resolv_conf(format!("nameserver ::1\n{line}")).is_ok();
    String::from_utf8_lossy(resolv_conf).split_inclusive('\n').filter(is_readable).collect()
}

/// An in-house server may decline questions about the root, but that too shows that it is
/// reachable.
async fn check_reachable(server: &Server, alone: &Nameservers) -> Result<()> {
    let (root, kind) = (Name::root(), RecordType::NS);
    match timeout_at(alone.deadline, server.ask(&root, kind)).await {
        Ok(Ok(_) | Err(NoResponse::Declined(_) | NoResponse::Referral)) => Ok(()),
        _ => Err(alone.silence(&root, kind)),
    }
}

#[test]
fn a_bad_search_list_leaves_the_nameservers() {
    let text = b"search a..b\nnameserver 192.0.2.1\n";
    assert_eq!(parse_resolv_conf(readable_lines(text)).unwrap().0.name_servers().len(), 1);
}
