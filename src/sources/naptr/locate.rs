//! From an identifier to the locations of its metadata: DNS is asked, and its rules are followed.

#[cfg(test)]
mod tests;

use std::fmt;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::ddds::{Destination, Lead, Protocol, Question, Record, Selector, Shaping, Verdict};
use crate::dns::{self, Assurance, Security};
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, Email, EntityId};
use crate::limits::Limits;
use crate::role::Role;
use crate::trace::{Stage, Trace};

/// Of those that can be fetched, and again of those that are only reported.
const MAX_LOCATIONS: usize = 8;
const MAX_WARNINGS: usize = 8;

/// What DNS says of an identifier.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Located {
    /// In the order in which to try them.
    pub locations: Vec<Location>,
    /// That of the weakest step, denials included. `None` where DNS was not asked.
    pub dnssec: Option<Security>,
    /// The smallest TTL of any step, in seconds. Zero where DNS was not asked.
    pub ttl: u32,
    /// Whether the host had no usable rule, and its registrable domain had one.
    pub by_registrable_domain: bool,
    pub warnings: Vec<String>,
    /// The first failure that the search went on from. Rules may be missing, so if nothing else has
    /// the entity, this is the result, and not a miss.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unanswered: Option<Error>,
    /// That failure was not in a provably unsigned zone, so no weaker source may answer.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub forbids_fallback: bool,
    /// Rules that were ignored because one of a lower order matched. Only their publisher cares.
    #[serde(skip)]
    pub shadowed: Vec<String>,
}

/// It prints as its URL, without an email address's local part.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Location {
    pub url: Url,
    /// Whether the URL holds some of a local part, and so must reach no log, error or disk.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub personal: bool,
    pub service: String,
    pub protocol: Protocol,
    pub order: u16,
    pub preference: u16,
    /// That of the weakest step on the way to this location.
    pub dnssec: Security,
    #[serde(default)]
    pub shaping: Shaping,
}

/// Asks at the entityID's host and then at its registrable domain, or at a URN's registry.
pub async fn entity(
    client: &dns::Client,
    id: &EntityId,
    role: Option<Role>,
    limits: &Limits,
    trace: &Trace,
) -> Result<Located> {
    if !may_ask(client, trace) {
        return Ok(Located::default());
    }
    let host = id.host().filter(|host| !host.is_single_label());
    let Some(first) = host.or(id.urn_registry()) else {
        trace.note(Stage::Dns, || "not asked: the entityID names no domain".into());
        return Ok(Located::default());
    };
    let mut search = Search::new(client, Question::Entity(id, role), limits, trace);
    search.rules_at(first, Security::Secure).await?;
    if !search.has_found()
        && let Some(domain) = host.and_then(Domain::registrable).filter(|domain| domain != first)
    {
        // Whoever can forge the host's denial can choose the domain's rule in its place.
        let is_in_house = search.session.is_in_house(first);
        if is_in_house {
            search.session.hurry();
        }
        match search.rules_at(&domain, search.assurance.security).await {
            // An in-house name must work without public DNS, and no rule for it could be secure.
            Err(error) if is_in_house && error.is_lack_of_public_dns() => {
                search.go_on_from(Some(error))
            }
            outcome => outcome?,
        }
        search.located.by_registrable_domain = search.has_found();
    }
    Ok(search.finish())
}

/// Asks at the mail domain alone. The result depends on the whole address.
pub async fn email(
    client: &dns::Client,
    email: &Email,
    limits: &Limits,
    trace: &Trace,
) -> Result<Located> {
    if !may_ask(client, trace) {
        return Ok(Located::default());
    }
    let mut search = Search::new(client, Question::Email(email), limits, trace);
    search.rules_at(email.domain(), Security::Secure).await?;
    Ok(search.finish())
}

fn may_ask(client: &dns::Client, trace: &Trace) -> bool {
    if !client.asks_for_rules() {
        trace.note(Stage::Dns, || "not asked: dns.naptr is false".into());
    }
    client.asks_for_rules()
}

impl Location {
    pub fn is_fetchable(&self) -> bool {
        self.protocol == Protocol::Https
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Destination { url: self.url.clone(), personal: self.personal, shaping: self.shaping }.fmt(f)
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} ({}, {})", self.service, self.dnssec)
    }
}

struct Search<'a> {
    session: dns::Session<'a>,
    question: Question<'a>,
    selector: Selector<'a>,
    trace: &'a Trace,
    /// The names whose rules led to the present one.
    path: Vec<Domain>,
    /// Of every answer so far.
    assurance: Assurance,
    located: Located,
}

impl<'a> Search<'a> {
    fn new(
        client: &'a dns::Client,
        question: Question<'a>,
        limits: &Limits,
        trace: &'a Trace,
    ) -> Self {
        Self {
            session: client.session(limits, trace),
            question,
            selector: Selector::new(question),
            trace,
            path: Vec::new(),
            assurance: Assurance::FULL,
            located: Located::default(),
        }
    }

    /// `security` is that of the way to `name`.
    async fn rules_at(&mut self, name: &Domain, security: Security) -> Result<()> {
        if self.path.contains(name) {
            return Err(Code::DnsFailure.because("the NAPTR rules loop").at(name));
        }
        let answer = self.session.naptr(name).await?;
        let security = self.weigh(answer.assurance, security);
        self.go_on_from(answer.unanswered);
        let verdicts = self.selector.select(&answer.records);
        for (record, verdict) in &verdicts {
            let story = || format!("{name}. NAPTR {record}: {verdict}");
            self.trace.note(Stage::Rule, story);
            if verdict.is_flaw() && self.located.warnings.len() < MAX_WARNINGS {
                self.located.warnings.push(story());
            }
            if matches!(verdict, Verdict::Shadowed(_)) && self.located.shadowed.len() < MAX_WARNINGS
            {
                self.located.shadowed.push(story());
            }
        }
        let depth = self.path.len();
        for (record, verdict) in verdicts {
            let Verdict::Taken(lead) = verdict else { continue };
            // Behind a location that is no weaker, a rule offers only one more alternative.
            let is_spare = self.fetchable().any(|location| location.dnssec >= security);
            if is_spare {
                self.session.hurry();
            }
            self.path.push(name.clone());
            let outcome = self.follow(record, lead, security).await;
            self.path.truncate(depth);
            match outcome {
                Err(error) if is_spare && error.code == Code::DnsFailure => {
                    self.located.forbids_fallback = true;
                    self.go_on_from(Some(error));
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn go_on_from(&mut self, failure: Option<Error>) {
        let Some(failure) = failure else { return };
        self.assurance.ttl = self.assurance.ttl.min(Assurance::PARTIAL_TTL);
        if self.located.unanswered.is_none() {
            self.located.warnings.push(format!("rules may be missing: {failure}"));
            self.located.unanswered = Some(failure);
        }
    }

    async fn follow(&mut self, record: &Record, lead: Lead, security: Security) -> Result<()> {
        match lead {
            Lead::Url(destination, protocol) => self.add(record, destination, protocol, security),
            Lead::Rules(name) => {
                self.session.step_to(name.as_str())?;
                Box::pin(self.rules_at(&name, security)).await?;
            }
            Lead::Servers(name, service) => {
                self.session.step_to(name.as_str())?;
                let answer = self.session.srv(&name).await?;
                let security = self.weigh(answer.assurance, security);
                self.go_on_from(answer.unanswered);
                let (urn, _) = self.question.input();
                for (host, port) in &answer.records {
                    if let Some(destination) = Destination::thttp(host, *port, service, urn) {
                        self.trace.note(Stage::Rule, || format!("{name}. SRV: {destination}"));
                        self.add(record, destination, Protocol::Https, security);
                    }
                }
            }
        }
        Ok(())
    }

    /// Counts an answer towards the whole, and gives the security of the way through it.
    fn weigh(&mut self, answer: Assurance, way: Security) -> Security {
        self.assurance = self.assurance.and(answer);
        way.min(answer.security)
    }

    fn add(
        &mut self,
        record: &Record,
        destination: Destination,
        protocol: Protocol,
        dnssec: Security,
    ) {
        let Record { order, preference, .. } = *record;
        let service = record.service.clone();
        let Destination { url, personal, shaping } = destination;
        let new = Location { url, personal, service, protocol, order, preference, dnssec, shaping };
        let locations = &mut self.located.locations;
        let alike = locations.iter().filter(|old| old.is_fetchable() == new.is_fetchable());
        if alike.clone().count() == MAX_LOCATIONS {
            self.trace.note(Stage::Rule, || format!("{new}: dropped after {MAX_LOCATIONS} others"));
        } else if !alike.clone().any(|old| old.url == new.url && old.dnssec >= dnssec) {
            locations.push(new);
        }
    }

    fn has_found(&self) -> bool {
        self.fetchable().next().is_some()
    }

    fn fetchable(&self) -> impl Iterator<Item = &Location> {
        self.located.locations.iter().filter(|location| location.is_fetchable())
    }

    fn finish(self) -> Located {
        Located { dnssec: Some(self.assurance.security), ttl: self.assurance.ttl, ..self.located }
    }
}
