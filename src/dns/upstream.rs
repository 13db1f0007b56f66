//! The nameservers: one question in, one reply out, from whichever of them gives one.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hickory_net::runtime::TokioRuntimeProvider;
use hickory_net::xfer::{DnsHandle, FirstAnswer};
use hickory_net::{DnsError, NetError};
use hickory_proto::op::{DnsRequest, DnsRequestOptions, Query, ResponseCode};
use hickory_proto::rr::{Name, RecordType};
use hickory_resolver::config::{NameServerConfig, ResolverOpts};
use hickory_resolver::system_conf::read_system_conf;
use hickory_resolver::{NameServerPool, PoolContext, TlsConfig};
use tokio::time::{Instant, sleep, sleep_until};

use super::reply::Reply;
use crate::error::{Code, Result, SettingsError};

const SETTING: &str = "dns.nameservers";
/// How long a server may be silent before the next is asked as well.
const HEAD_START: Duration = Duration::from_millis(400);

pub struct Upstream {
    servers: Vec<Server>,
    /// The server that answered last, which is asked first.
    favourite: AtomicUsize,
    search: Vec<Name>,
}

/// A pool of one: hickory's pool would spend the whole deadline on a silent server, and would not
/// move on from one that refuses.
struct Server {
    address: SocketAddr,
    pool: NameServerPool<TokioRuntimeProvider>,
}

impl Upstream {
    pub fn new(nameservers: &[String], timeout: Duration) -> Result<Self, SettingsError> {
        let mut addresses =
            nameservers.iter().map(|text| address(text)).collect::<Result<Vec<_>, _>>()?;
        let mut search = Vec::new();
        // A system without resolv.conf can still serve feeds, so only its queries fail.
        if addresses.is_empty()
            && let Ok((system, _)) = read_system_conf()
        {
            addresses.extend(system.name_servers().iter().map(|it| SocketAddr::new(it.ip, 53)));
            search = system.search().to_vec();
        }

        let mut options = ResolverOpts::default();
        options.timeout = timeout;
        let tls = TlsConfig::new().map_err(|error| SettingsError::new(SETTING, error))?;
        let context = Arc::new(PoolContext::new(options, tls));
        let servers = addresses.into_iter().map(|it| Server::new(it, context.clone())).collect();
        Ok(Self { servers, favourite: AtomicUsize::new(0), search })
    }

    /// The system's search list, where its nameservers are in use.
    pub fn search(&self) -> &[Name] {
        &self.search
    }

    /// The reply is not validated. Anything but records or a denial is a `DnsFailure`.
    pub async fn ask(&self, name: &Name, kind: RecordType, deadline: Instant) -> Result<Reply> {
        let request = request(name, kind);
        let count = self.servers.len();
        let first = self.favourite.load(Ordering::Relaxed);
        let mut unasked = self.servers.iter().enumerate().cycle().skip(first).take(count);
        let mut asked = FuturesUnordered::new();
        let mut problems = Vec::new();
        loop {
            if let Some((index, server)) = unasked.next() {
                let reply = server.ask(request.clone());
                asked.push(async move { (index, server.address, reply.await) });
            }
            tokio::select! {
                outcome = asked.next() => match outcome {
                    Some((index, _, Ok(reply))) => {
                        self.favourite.store(index, Ordering::Relaxed);
                        return Ok(reply);
                    }
                    Some((_, address, Err(why))) => problems.push(format!("{address} {why}")),
                    None => break,
                },
                () = sleep(HEAD_START) => {}
                () = sleep_until(deadline) => {
                    problems.push("no usable reply came in time (dns.timeout)".into());
                    break;
                }
            }
        }
        if count == 0 {
            problems.push("/etc/resolv.conf names no nameserver".into());
        }
        let problems = problems.join(", ");
        Err(Code::DnsFailure.because(format!("{problems}; see {SETTING}")).at(label(name, kind)))
    }
}

/// A query, as errors and traces name it.
pub fn label(name: &Name, kind: RecordType) -> String {
    format!("{} {kind}", name.to_ascii())
}

impl Server {
    fn new(address: SocketAddr, context: Arc<PoolContext>) -> Self {
        let mut config = NameServerConfig::udp_and_tcp(address.ip());
        for connection in &mut config.connections {
            connection.port = address.port();
        }
        let pool = NameServerPool::from_config([config], context, TokioRuntimeProvider::new());
        Self { address, pool }
    }

    async fn ask(&self, request: DnsRequest) -> Result<Reply, String> {
        let (code, answers, authorities) = match self.pool.send(request).first_answer().await {
            Ok(response) => {
                let message = response.into_message();
                (message.metadata.response_code, message.answers, message.authorities)
            }
            Err(NetError::Dns(DnsError::NoRecordsFound(denial))) => {
                let authorities = denial.authorities.as_deref().unwrap_or_default().to_vec();
                (denial.response_code, Vec::new(), authorities)
            }
            Err(NetError::Dns(DnsError::ResponseCode(code))) => (code, Vec::new(), Vec::new()),
            Err(NetError::Timeout) => {
                return Err("gave no usable reply in time (dns.timeout)".into());
            }
            Err(error) => return Err(format!("failed: {error}")),
        };
        let reply = Reply { answers, authorities };
        match code {
            ResponseCode::NoError if reply.is_referral() => Err("does not recurse".into()),
            ResponseCode::NoError | ResponseCode::NXDomain => Ok(reply),
            _ => Err(format!("answered {}", format!("{code:?}").to_uppercase())),
        }
    }
}

fn address(text: &str) -> Result<SocketAddr, SettingsError> {
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    text.parse().or_else(|_| bare.parse::<IpAddr>().map(|ip| (ip, 53).into())).map_err(|_| {
        SettingsError::new(SETTING, format_args!("{text:?} is neither an IP address nor ip:port"))
    })
}

fn request(name: &Name, kind: RecordType) -> DnsRequest {
    let is_validated = !kind.is_ip_addr();
    let mut options = DnsRequestOptions::default();
    options.use_edns = true;
    options.edns_set_dnssec_ok = is_validated;
    let mut request = DnsRequest::from_query(Query::query(name.clone(), kind), options);
    // Else a validating upstream would pass bogus data off as an outage (RFC 6840 §5.9).
    request.metadata.checking_disabled = is_validated;
    request
}
