//! The validated queries of one look-up, which share a deadline and its other limits.

use std::cmp::Reverse;

use hickory_proto::rr::{Name, RData, RecordType};
use tokio::time::Instant;

use super::chain::{Chain, Walk, bogus};
use super::checker::Checker;
use super::reply::{Claim, Reply};
use super::upstream::label;
use super::{Assurance, Security, Shared};
use crate::ddds;
use crate::error::{Code, Result};
use crate::identifier::Domain;
use crate::trace::{Stage, Trace};

pub struct Session<'a> {
    shared: &'a Shared,
    /// A traced look-up shows the whole chain of trust, so it starts from no remembered keys.
    own_chain: Option<Chain>,
    checker: Checker,
    steps: usize,
    most_steps: usize,
    deadline: Instant,
    trace: &'a Trace,
}

/// Records, or the finding that there are none. The assurance includes every alias on the way.
#[derive(Debug)]
pub struct Answer<T> {
    pub records: Vec<T>,
    pub assurance: Assurance,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        shared: &'a Shared,
        most_steps: usize,
        deadline: Instant,
        trace: &'a Trace,
    ) -> Self {
        let own_chain = trace.is_on().then(|| shared.chain.blank());
        Self { shared, own_chain, checker: Checker::new(), steps: 0, most_steps, deadline, trace }
    }

    pub async fn naptr(&mut self, name: &Domain) -> Result<Answer<ddds::Record>> {
        let Answer { records, assurance } = self.lookup(name, RecordType::NAPTR).await?;
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let records = records.into_iter().filter_map(|data| match data {
            RData::NAPTR(naptr) => Some(ddds::Record {
                order: naptr.order,
                preference: naptr.preference,
                flags: text(&naptr.flags),
                service: text(&naptr.services),
                regexp: text(&naptr.regexp),
                replacement: naptr.replacement.to_ascii(),
            }),
            _ => None,
        });
        Ok(Answer { records: records.collect(), assurance })
    }

    /// Hosts and ports, by priority and then by weight.
    pub async fn srv(&mut self, name: &Domain) -> Result<Answer<(Domain, u16)>> {
        let Answer { records, assurance } = self.lookup(name, RecordType::SRV).await?;
        let servers = records.into_iter().filter_map(|data| match data {
            RData::SRV(srv) => {
                let host: Domain = srv.target.to_ascii().parse().ok()?;
                Some((srv.priority, Reverse(srv.weight), host, srv.port))
            }
            _ => None,
        });
        let mut servers: Vec<_> = servers.collect();
        servers.sort();
        let records = servers.into_iter().map(|(_, _, host, port)| (host, port)).collect();
        Ok(Answer { records, assurance })
    }

    /// Counts an alias or a non-terminal rule that leads to `name`.
    pub fn step_to(&mut self, name: &str) -> Result<()> {
        self.steps += 1;
        let most = self.most_steps;
        if self.steps > most {
            let detail = format!("there are more than {most} aliases and rules (limits.dns_steps)");
            return Err(Code::DnsFailure.because(detail).at(name));
        }
        Ok(())
    }

    async fn lookup(&mut self, name: &Domain, kind: RecordType) -> Result<Answer<RData>> {
        let outcome = self.follow_aliases(absolute(name)?, kind).await;
        outcome.inspect_err(|error| self.trace.note(Stage::Dns, || error.to_string()))
    }

    /// Each alias's target gets a query of its own, so that a reply is judged for one name only.
    async fn follow_aliases(&mut self, mut name: Name, kind: RecordType) -> Result<Answer<RData>> {
        let mut assurance = Assurance::FULL;
        let mut earlier = Vec::new();
        loop {
            let reply = self.shared.upstream.ask(&name, kind, self.deadline).await?;
            let claim = reply.claim(&name, kind);
            let step = self.validate(&name, kind, &reply, &claim).await?;
            self.trace
                .note(Stage::Dns, || format!("{}: {} ({step})", label(&name, kind), tell(&claim)));
            assurance = assurance.and(step);
            let records = match claim {
                Claim::Records(set) => set.records.into_iter().map(|record| record.data).collect(),
                Claim::Nothing => Vec::new(),
                Claim::Alias(_, target) => {
                    earlier.push(std::mem::replace(&mut name, target));
                    if earlier.contains(&name) {
                        return Err(Code::DnsFailure
                            .because("the aliases loop")
                            .at(name.to_ascii()));
                    }
                    self.step_to(&name.to_ascii())?;
                    continue;
                }
            };
            return Ok(Answer { records, assurance });
        }
    }

    async fn validate(
        &self,
        name: &Name,
        kind: RecordType,
        reply: &Reply,
        claim: &Claim<'_>,
    ) -> Result<Assurance> {
        let Self { shared, checker, deadline, trace, .. } = self;
        let chain = self.own_chain.as_ref().unwrap_or(&shared.chain);
        let mut walk = chain.walk(&shared.upstream, checker, *deadline, trace);
        match judge(&mut walk, checker, name, kind, reply, claim).await {
            Err(error) if error.code == Code::DnssecBogus && walk.start_afresh() => {
                self.trace.note(Stage::Dns, || format!("{error}; asking for the keys again"));
                // Data that is known to be bad must not become a mere outage.
                let again = judge(&mut walk, checker, name, kind, reply, claim).await;
                again.map_err(|new| if new.code == Code::DnssecBogus { new } else { error })
            }
            outcome => outcome,
        }
    }
}

pub fn absolute(name: &Domain) -> Result<Name> {
    Name::from_labels(name.as_str().split('.').map(str::as_bytes))
        .map_err(|error| Code::InvalidIdentifier.because(error.to_string()).at(name))
}

/// The signer that a reply names only says where to stop. The walk proves whether that is signed.
async fn judge(
    walk: &mut Walk<'_>,
    checker: &Checker,
    name: &Name,
    kind: RecordType,
    reply: &Reply,
    claim: &Claim<'_>,
) -> Result<Assurance> {
    let insecure = |ttl| Ok(Assurance { security: Security::Insecure, ttl });
    let verdict = match claim {
        Claim::Records(set) | Claim::Alias(set, _) => {
            match walk.zone_of(set.signer().unwrap_or(set.name)).await? {
                Some(zone) => zone.affirms(set, reply, checker),
                None => insecure(set.ttl),
            }
        }
        Claim::Nothing => match walk.zone_of(reply.denier(name).unwrap_or(name)).await? {
            Some(zone) => zone.denies(name, kind, reply, checker),
            None => insecure(reply.negative_ttl()),
        },
    };
    verdict.map_err(|why| bogus(name, kind, reply, why))
}

fn tell(claim: &Claim<'_>) -> String {
    match claim {
        Claim::Records(set) if set.records.len() == 1 => "1 record".into(),
        Claim::Records(set) => format!("{} records", set.records.len()),
        Claim::Alias(_, target) => format!("an alias for {}", target.to_ascii()),
        Claim::Nothing => "no records".into(),
    }
}
