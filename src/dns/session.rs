//! The validated queries of one look-up, which share a deadline and its other limits.

use std::cmp::Reverse;
use std::time::Duration;

use hickory_proto::rr::{Name, RData, RecordType};
use tokio::time::Instant;

use super::assurance::Assurance;
use super::nameservers::Nameservers;
use super::question::{Question, Step};
use super::response::absolute;
use super::validator::Validator;
use crate::ddds;
use crate::error::{Code, Error, Result};
use crate::identifier::Domain;
use crate::trace::{Stage, Trace};

pub struct Session<'a> {
    nameservers: Nameservers,
    validator: Validator<'a>,
    started: Instant,
    /// How long answers are awaited that the look-up could do without.
    soft_timeout: Duration,
    steps: usize,
    most_steps: usize,
    trace: &'a Trace,
}

/// Records, or the finding that there are none. The assurance includes every alias on the way.
#[derive(Debug)]
pub struct Answer<T> {
    pub records: Vec<T>,
    pub assurance: Assurance,
    /// Set if `records` is empty only because a question in an unsigned zone got no answer.
    pub unanswered: Option<Error>,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        nameservers: Nameservers,
        validator: Validator<'a>,
        soft_timeout: Duration,
        most_steps: usize,
        trace: &'a Trace,
    ) -> Self {
        let started = Instant::now();
        Self { nameservers, validator, started, soft_timeout, steps: 0, most_steps, trace }
    }

    pub async fn naptr(&mut self, name: &Domain) -> Result<Answer<ddds::Record>> {
        let Answer { records, assurance, unanswered } =
            self.lookup(name, RecordType::NAPTR).await?;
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
        Ok(Answer { records: records.collect(), assurance, unanswered })
    }

    /// Hosts and ports, by priority and then by weight.
    pub async fn srv(&mut self, name: &Domain) -> Result<Answer<(Domain, u16)>> {
        let Answer { records, assurance, unanswered } = self.lookup(name, RecordType::SRV).await?;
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
        Ok(Answer { records, assurance, unanswered })
    }

    /// Whether it is under `dns.insecure_domains`.
    pub fn is_in_house(&self, name: &Domain) -> bool {
        absolute(name).is_ok_and(|name| self.nameservers.is_in_house(&name))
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

    /// Leaves time for a fetch, once the look-up has something to fetch.
    pub fn hurry(&mut self) {
        self.nameservers = self.nameservers.until(self.soft_deadline());
    }

    async fn lookup(&mut self, name: &Domain, kind: RecordType) -> Result<Answer<RData>> {
        let outcome = self.follow_aliases(absolute(name)?, kind).await;
        outcome.inspect_err(|error| self.trace.note(Stage::Dns, || error.to_string()))
    }

    /// Each alias's target gets a query of its own, so that a response is judged for one name only.
    async fn follow_aliases(&mut self, mut name: Name, kind: RecordType) -> Result<Answer<RData>> {
        let mut assurance = Assurance::FULL;
        let mut earlier = Vec::new();
        loop {
            let question = Question {
                name: &name,
                kind,
                validator: &self.validator,
                soft_deadline: self.soft_deadline(),
                time_for_alias: self.soft_timeout / 5,
                trace: self.trace,
            };
            let step = question.ask(&self.nameservers).await?;
            self.trace.note(Stage::Dns, || step.tell(&name, kind));
            let (records, last, unanswered) = match step {
                Step::Records(records, last) => (records, last, None),
                Step::Unanswered(failure) => {
                    (Vec::new(), Assurance::insecure(Assurance::PARTIAL_TTL), Some(failure))
                }
                Step::Alias(target, alias) => {
                    assurance = assurance.and(alias);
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
            return Ok(Answer { records, assurance: assurance.and(last), unanswered });
        }
    }

    /// A question that is asked late still gets a quarter of the soft timeout.
    fn soft_deadline(&self) -> Instant {
        (self.started + self.soft_timeout).max(Instant::now() + self.soft_timeout / 4)
    }
}
