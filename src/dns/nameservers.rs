//! The nameservers: one question in, one response out, from the first of them that gives one.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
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
    /// `dns.insecure_domains`, which a later server may know nothing of.
    pub in_house: Arc<[Name]>,
    pub deadline: Instant,
}

/// What each server has made of a question so far, in the order of the settings.
type Outcomes = [Option<Result<Response, NoResponse>>];

/// The response that would be taken now.
#[derive(Clone, Copy)]
struct Choice {
    rank: usize,
    /// Every server that goes before it has failed.
    is_settled: bool,
    /// It is a denial without proof.
    is_doubtful: bool,
}

impl Nameservers {
    /// The response is not validated. Anything but records or a denial is a `DnsFailure`. So is a
    /// denial without proof, while an earlier server, which may know the name, has not answered.
    pub async fn ask(&self, name: &Name, kind: RecordType) -> Result<Response> {
        let is_in_house = self.is_in_house(name);
        let is_doubtful = |it: &Response| it.is_unproven_denial(kind, is_in_house);
        let configured: Vec<_> = (0..self.servers.len()).collect();
        let mut order = configured.clone();
        order.sort_by_cached_key(|&rank| self.servers[rank].is_passed_over(kind, is_in_house));
        let best = |outcomes: &Outcomes| {
            let first = Choice::among(&order, outcomes, is_doubtful)?;
            if first.is_doubtful {
                Choice::among(&configured, outcomes, is_doubtful)
            } else {
                Some(first)
            }
        };
        let started = Instant::now();
        let soft_deadline = started + SOFT_TIMEOUT.min((self.deadline - started) / 3);
        let (mut unasked, mut asked) = (order.iter(), FuturesUnordered::new());
        let mut outcomes: Vec<_> = order.iter().map(|_| None).collect();
        loop {
            let choice = best(&outcomes);
            if choice.is_some_and(|it| it.is_settled) {
                break;
            }
            if choice.is_none_or(|it| it.is_doubtful)
                && let Some(&rank) = unasked.next()
            {
                asked.push(async move { (rank, self.servers[rank].ask(name, kind).await) });
            }
            // A slow in-house server gets the time that it would have if it were the only one.
            let is_patient = |it: Choice| it.is_doubtful && is_in_house && order == configured;
            tokio::select! {
                biased;
                outcome = asked.next() => match outcome {
                    Some((rank, outcome)) => outcomes[rank] = Some(outcome),
                    None => break,
                },
                () = sleep_until(soft_deadline), if !choice.is_none_or(is_patient) => break,
                () = sleep_until(self.deadline) => break,
                () = sleep(HEAD_START) => {}
            }
        }
        let chosen = best(&outcomes).map(|it| it.rank);
        let response = chosen.and_then(|rank| outcomes[rank].take()?.ok());
        let tried = order.iter().take(order.len() - unasked.len());
        let failures = tried.filter(|&&rank| Some(rank) != chosen).filter_map(|&rank| {
            let why = outcomes[rank].take().unwrap_or(Err(NoResponse::Silent)).err()?;
            Some((rank, why))
        });
        let mut failures: Vec<_> = failures.collect();
        if let Some(response) = response {
            failures.retain(|&(rank, _)| Some(rank) < chosen);
            for (rank, _) in failures.iter().filter(|(_, why)| why.is_absence()) {
                self.servers[*rank].pass_over(SOFT_TIMEOUT, is_in_house);
            }
            // A server that refuses a public name knows nothing of it, so that casts no doubt on a
            // denial.
            failures.retain(|(_, why)| is_in_house || !why.is_refusal());
            if failures.is_empty() || !is_doubtful(&response) {
                return Ok(response);
            }
        }
        let failures = failures.into_iter().map(|(rank, why)| (self.servers[rank].address, why));
        Err(failure(name, kind, failures))
    }

    pub fn is_in_house(&self, name: &Name) -> bool {
        self.in_house.iter().any(|domain| domain.zone_of(name))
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

impl Choice {
    /// The response of the first server in `order` that has given one.
    fn among(
        order: &[usize],
        outcomes: &Outcomes,
        is_doubtful: impl Fn(&Response) -> bool,
    ) -> Option<Self> {
        let mut is_settled = true;
        for &rank in order {
            match &outcomes[rank] {
                Some(Ok(it)) => {
                    return Some(Self { rank, is_settled, is_doubtful: is_doubtful(it) });
                }
                Some(Err(_)) => {}
                None => is_settled = false,
            }
        }
        None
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
