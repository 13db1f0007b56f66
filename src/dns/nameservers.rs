//! The nameservers: one question in, one response out, from the first of them that gives one.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{Name, RecordType};
use tokio::time::{Instant, sleep, sleep_until};

use super::response::Response;
use super::server::{NoResponse, Server};
use crate::error::{Code, Error, Result};

/// How long a server may be silent before the next is asked as well.
const HEAD_START: Duration = Duration::from_millis(400);
/// How long it may be silent before the next one's response is taken. Only the first may know the
/// in-house names, so it is not enough for another to be quicker.
const SOFT_TIMEOUT: Duration = Duration::from_secs(1);

/// Whom the questions of one look-up go to, in order, and until when.
#[derive(Clone)]
pub struct Nameservers {
    pub servers: Vec<Arc<Server>>,
    pub deadline: Instant,
}

impl Nameservers {
    /// The response is not validated. Anything but records or a denial is a `DnsFailure`.
    pub async fn ask(&self, name: &Name, kind: RecordType) -> Result<Response> {
        let mut servers: Vec<_> = self.servers.iter().collect();
        servers.sort_by_cached_key(|server| server.is_passed_over(kind));
        let started = Instant::now();
        let soft_deadline = started + SOFT_TIMEOUT.min((self.deadline - started) / 3);
        let mut unasked = servers.iter().enumerate();
        let mut asked = FuturesUnordered::new();
        let mut failures: Vec<Option<NoResponse>> = servers.iter().map(|_| None).collect();
        let mut best: Option<(usize, Response)> = None;
        loop {
            if best.is_none()
                && let Some((rank, server)) = unasked.next()
            {
                asked.push(async move { (rank, server.ask(name, kind).await) });
            }
            tokio::select! {
                biased;
                outcome = asked.next() => match outcome {
                    Some((rank, Err(why))) => failures[rank] = Some(why),
                    Some((rank, Ok(_))) if best.as_ref().is_some_and(|(it, _)| *it < rank) => {}
                    Some((rank, Ok(response))) => best = Some((rank, response)),
                    None => break,
                },
                () = sleep_until(soft_deadline), if best.is_some() => break,
                () = sleep_until(self.deadline) => break,
                () = sleep(HEAD_START) => {}
            }
            if best.as_ref().is_some_and(|(rank, _)| failures[..*rank].iter().all(Option::is_some))
            {
                break;
            }
        }
        let Some((rank, response)) = best else {
            let tried = servers.iter().zip(failures).take(servers.len() - unasked.len());
            let failures = tried.map(|(it, why)| (it.address, why.unwrap_or(NoResponse::Silent)));
            return Err(failure(name, kind, failures));
        };
        let mut doubts = Vec::new();
        for (server, failure) in servers.iter().zip(failures).take(rank) {
            let why = failure.unwrap_or(NoResponse::Silent);
            if matches!(why, NoResponse::Silent | NoResponse::Unreachable(_)) {
                server.pass_over(SOFT_TIMEOUT);
            }
            if matches!(why, NoResponse::Silent | NoResponse::Declined(ResponseCode::ServFail)) {
                doubts.push((server.address, why));
            }
        }
        // An earlier server may know an in-house host, so that this one does not is no miss.
        if kind.is_ip_addr() && response.answers.is_empty() && !doubts.is_empty() {
            return Err(failure(name, kind, doubts.into_iter()));
        }
        Ok(response)
    }

    /// The others, if there are any.
    pub fn without(&self, address: SocketAddr) -> Option<Self> {
        let mut others = self.clone();
        others.servers.retain(|server| server.address != address);
        (!others.servers.is_empty()).then_some(others)
    }

    /// The same, with no more time than this.
    pub fn until(&self, deadline: Instant) -> Self {
        Self { deadline: deadline.min(self.deadline), ..self.clone() }
    }

    /// The error for a question that is given up before any server has failed.
    pub fn silence(&self, name: &Name, kind: RecordType) -> Error {
        failure(name, kind, self.servers.iter().map(|it| (it.address, NoResponse::Silent)))
    }
}

/// A query, as errors and traces name it.
pub fn label(name: &Name, kind: RecordType) -> String {
    format!("{} {kind}", name.to_ascii())
}

fn failure(
    name: &Name,
    kind: RecordType,
    failures: impl Iterator<Item = (SocketAddr, NoResponse)>,
) -> Error {
    let mut problems: Vec<_> = failures.map(|(address, why)| format!("{address} {why}")).collect();
    if problems.is_empty() {
        problems.push("/etc/resolv.conf names no nameserver".into());
    }
    let detail = format!("{}; see dns.nameservers", problems.join(", "));
    Code::DnsFailure.because(detail).at(label(name, kind))
}
