//! One nameserver: a question in, a response out, and what has lately been wrong with it.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use hickory_net::runtime::TokioRuntimeProvider;
use hickory_net::xfer::{DnsHandle, FirstAnswer};
use hickory_net::{DnsError, NetError};
use hickory_proto::op::{DnsRequest, DnsRequestOptions, Query, ResponseCode};
use hickory_proto::rr::{Name, RecordType};
use hickory_resolver::config::NameServerConfig;
use hickory_resolver::{NameServerPool, PoolContext};
use tokio::time::{Instant, timeout};

use super::response::Response;
use crate::lock::lock;

/// How long a server that is dead, or strips signatures, is asked last.
const PASSED_OVER: Duration = Duration::from_secs(10);

pub struct Server {
    pub address: SocketAddr,
    /// A pool of one: hickory's pool would spend the whole deadline on a silent server, and would
    /// not move on from one that refuses.
    pool: NameServerPool<TokioRuntimeProvider>,
    faults: Mutex<Faults>,
}

/// When each kind of fault was last seen.
#[derive(Default)]
struct Faults {
    silence: Option<Instant>,
    /// Kept apart, since a server that cannot reach public DNS may still answer for its own zones.
    in_house_silence: Option<Instant>,
    stripping: Option<Instant>,
}

/// Why a server gave neither records nor a denial.
#[derive(Debug, thiserror::Error)]
pub enum NoResponse {
    #[error("answered {}", format!("{:?}", .0).to_uppercase())]
    Declined(ResponseCode),
    #[error("does not recurse")]
    Referral,
    #[error("gave no usable reply in time (dns.timeout)")]
    Silent,
    #[error("failed: {0}")]
    Unreachable(NetError),
}

impl NoResponse {
    pub fn is_absence(&self) -> bool {
        matches!(self, Self::Silent | Self::Unreachable(_))
    }

    pub fn is_refusal(&self) -> bool {
        !self.is_absence() && !matches!(self, Self::Declined(ResponseCode::ServFail))
    }
}

impl Server {
    pub fn new(address: SocketAddr, context: Arc<PoolContext>) -> Self {
        let mut config = NameServerConfig::udp_and_tcp(address.ip());
        for connection in &mut config.connections {
            connection.port = address.port();
        }
        let pool = NameServerPool::from_config([config], context, TokioRuntimeProvider::new());
        Self { address, pool, faults: Mutex::default() }
    }

    pub async fn ask(&self, name: &Name, kind: RecordType) -> Result<Response, NoResponse> {
        let outcome = self.pool.send(request(name, kind)).first_answer().await;
        let (code, answers, authorities) = match outcome {
            Ok(response) => {
                let message = response.into_message();
                (message.metadata.response_code, message.answers, message.authorities)
            }
            Err(NetError::Dns(DnsError::NoRecordsFound(denial))) => {
                let authorities = denial.authorities.as_deref().unwrap_or_default().to_vec();
                (denial.response_code, Vec::new(), authorities)
            }
            Err(NetError::Dns(DnsError::ResponseCode(code))) => (code, Vec::new(), Vec::new()),
            Err(NetError::Timeout) => return Err(NoResponse::Silent),
            Err(error) => return Err(NoResponse::Unreachable(error)),
        };
        self.faults().silence = None;
        self.faults().in_house_silence = None;
        let is_name_error = code == ResponseCode::NXDomain;
        let response = Response { server: self.address, is_name_error, answers, authorities };
        match code {
            ResponseCode::NoError if response.is_referral() => Err(NoResponse::Referral),
            ResponseCode::NoError | ResponseCode::NXDomain => {
                // The root is always signed, so signatures that are missing there were lost.
                if name.is_root() && kind == RecordType::DNSKEY {
                    self.faults().stripping = (!response.has_signatures()).then(Instant::now);
                }
                Ok(response)
            }
            _ => Err(NoResponse::Declined(code)),
        }
    }

    /// Whether the other servers come first.
    pub fn is_passed_over(&self, kind: RecordType, is_in_house: bool) -> bool {
        let is_recent = |fault: Option<Instant>| fault.is_some_and(|at| at.elapsed() < PASSED_OVER);
        let faults = self.faults();
        if is_in_house {
            return is_recent(faults.in_house_silence);
        }
        is_recent(faults.silence) || is_validated(kind) && is_recent(faults.stripping)
    }

    /// For a server that left one question open. Strangers choose names that are slow to resolve,
    /// so it gets its place back if it answers an easy one within `soft_timeout`.
    pub fn pass_over(self: &Arc<Self>, soft_timeout: Duration, is_in_house: bool) {
        if is_in_house {
            self.faults().in_house_silence = Some(Instant::now());
        }
        let earlier = self.faults().silence.replace(Instant::now());
        if earlier.is_none_or(|at| at.elapsed() > soft_timeout) {
            let server = self.clone();
            tokio::spawn(async move {
                timeout(soft_timeout, server.ask(&Name::root(), RecordType::NS)).await.ok();
            });
        }
    }

    fn faults(&self) -> MutexGuard<'_, Faults> {
        lock(&self.faults)
    }
}

fn is_validated(kind: RecordType) -> bool {
    !kind.is_ip_addr()
}

fn request(name: &Name, kind: RecordType) -> DnsRequest {
    let mut options = DnsRequestOptions::default();
    // Some old forwarders know no EDNS, and addresses can do without it.
    options.use_edns = is_validated(kind);
    options.edns_set_dnssec_ok = is_validated(kind);
    let mut request = DnsRequest::from_query(Query::query(name.clone(), kind), options);
    // Else a validating nameserver would pass bogus data off as an outage (RFC 6840 §5.9).
    request.metadata.checking_disabled = is_validated(kind);
    request
}
