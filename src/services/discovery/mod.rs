//! From an email address to its IdPs.
//!
//! This file tries the address's domain and then each parent: for partners, for a `referral` by a
//! rule, whose IdPs `named` resolves, and for feeds' scopes. `above` asks a tier, and `candidates`
//! holds the result.
//!
//! Local parts stay in memory: they reach no log, metric, error or disk.

mod above;
mod candidates;
mod named;
pub mod referral;

use std::sync::Arc;

use tokio::time::Instant;

pub use self::candidates::{Candidate, Candidates, PAGE, Wanted};

use self::referral::{Referral, Referrals};
use super::search::{Curation, Search, card_of};
use crate::blocking::blocking;
use crate::error::{Cause, Code, Error, Result};
use crate::identifier::{Domain, Email};
use crate::resolver::{Idps, Resolver};
use crate::role::Role;
use crate::search::with_parents;
use crate::sources::{Answer, Claim, Warning};
use crate::trace::{Stage, Trace};

/// Rules are sought only at this many parents, the shortest. Otherwise one address could cost a
/// hundred queries.
const PARENTS_ASKED: usize = 4;
const MOST_BY_PATTERN: usize = 64;

pub struct Discovery {
    pub resolver: Arc<Resolver>,
    pub referrals: Arc<Referrals>,
    pub search: Arc<Search>,
}

/// One pass over an address's domains.
struct DomainWalk<'a> {
    email: &'a Email,
    wanted: Wanted<'a>,
    trace: &'a Trace,
    /// When to stop waiting for DNS, so that partners and feeds have time to answer.
    dns_deadline: Option<Instant>,
    /// Why DNS is asked no further.
    dns_failure: Option<Error>,
    /// What else might have given an IdP, had it worked.
    failures: Vec<Error>,
    miss: Option<Error>,
}

impl Discovery {
    pub fn new(resolver: &Arc<Resolver>, curation: Curation) -> Arc<Self> {
        let (resolver, search) = (resolver.clone(), Search::new(resolver, curation));
        Arc::new(Self { referrals: Referrals::new(&resolver), resolver, search })
    }

    /// With `trace` on, no cache is used.
    pub async fn discover(
        &self,
        email: &Email,
        wanted: Wanted<'_>,
        trace: &Trace,
    ) -> Result<Candidates> {
        let walk = |dns_deadline| {
            let (dns_failure, failures, miss) = (None, Vec::new(), None);
            self.walk(DomainWalk {
                email,
                wanted,
                trace,
                dns_deadline,
                dns_failure,
                failures,
                miss,
            })
        };
        let half = self.resolver.limits().timeout.0 / 2;
        let found = self.resolver.in_time(async {
            match walk(Instant::now().checked_add(half)).await {
                // Nobody else has an IdP, so DNS gets the rest of the time.
                Err(error) if error.code == Code::Timeout => walk(None).await,
                Err(error) if error.cause == Some(Cause::Loading) => {
                    self.resolver.settled().await;
                    walk(None).await
                }
                outcome => outcome,
            }
        });
        let found = Box::pin(found).await;
        self.resolver.context().shared.counters.discovered(found.as_ref().err());
        found
    }

    /// The IdP as a SAML stack would get it: by entityID, without naming a role.
    pub async fn servable_idp(&self, id: &str) -> Option<Arc<Answer>> {
        self.resolver.resolve(id, None).await.ok().filter(|answer| answer.has_role(Role::Idp))
    }

    async fn walk(&self, mut walk: DomainWalk<'_>) -> Result<Candidates> {
        let found = self.nearest(&mut walk).await?;
        let failures = walk.dns_failure.into_iter().chain(walk.failures);
        let Some(mut found) = found else {
            let unknown = || Code::NotFound.because("no IdP is known for the address");
            return Err(failures.chain(walk.miss).next().unwrap_or_else(unknown));
        };
        found.warnings.extend(failures.map(Warning::Unavailable));
        Ok(found)
    }

    async fn nearest(&self, walk: &mut DomainWalk<'_>) -> Result<Option<Candidates>> {
        let domains = with_parents(walk.email.domain());
        // A partner has the domains below its own too, whoever else claims them.
        for (place, domain) in domains.iter().enumerate() {
            let mut found = self.in_copies(domain, Claim::Assigned, walk).await?;
            if found.is_none() && place == 0 {
                found = self.above(domain, walk).await?;
            }
            if found.is_some() {
                return Ok(found);
            }
        }
        for (place, domain) in domains.iter().enumerate() {
            let mut found = None;
            if place == 0 || domains.len() - place <= PARENTS_ASKED {
                found = self.by_rule(domain, walk).await?;
            }
            if found.is_none() {
                found = self.in_copies(domain, Claim::Declared, walk).await?;
            }
            if found.is_some() {
                return Ok(found);
            }
        }
        self.by_pattern(walk).await
    }

    async fn by_rule(
        &self,
        domain: &Domain,
        walk: &mut DomainWalk<'_>,
    ) -> Result<Option<Candidates>> {
        if walk.dns_failure.is_some() {
            return Ok(None);
        }
        if let Err(denied) = self.resolver.context().policy.permit_domain(domain) {
            walk.miss.get_or_insert(denied);
            return Ok(None);
        }
        let local_part = walk.email.address().split('@').next().unwrap_or_default();
        let email = Email::parse(&format!("{local_part}@{domain}"))?;
        match self.referrals.of(&email, walk.dns_deadline, walk.trace).await? {
            Referral::To(named, locations) => {
                let (resolver, referrals, trace) = (&self.resolver, &self.referrals, walk.trace);
                let idps = named::NamedIdps {
                    resolver,
                    referrals,
                    domain,
                    named: &named,
                    locations: &locations,
                    trace,
                };
                return idps.candidates(walk.wanted).await.map(Some);
            }
            Referral::NoRule(miss) => walk.miss = walk.miss.take().or(Some(miss)),
            Referral::Unusable(error) => walk.failures.push(error),
            Referral::Unknown(error) => {
                walk.dns_failure = Some(error.at(format_args!("{domain} may have a rule")));
            }
        }
        Ok(None)
    }

    async fn in_copies(
        &self,
        domain: &Domain,
        claim: Claim,
        walk: &mut DomainWalk<'_>,
    ) -> Result<Option<Candidates>> {
        let Idps { found, unavailable, outages } = self.resolver.idps_of(domain, claim).await;
        for outage in outages {
            // A tier may have given the domain to a partner, whose users belong at no other IdP.
            if claim == Claim::Assigned && found.is_empty() {
                return Err(outage);
            }
            if !walk.failures.contains(&outage) {
                walk.failures.push(outage);
            }
        }
        let found = offered(found, claim, walk.wanted).await?;
        match claim {
            Claim::Assigned if found.is_empty() => {}
            Claim::Assigned => walk.note(|| format!("{} partners serve {domain}", found.len())),
            Claim::Declared => {
                walk.note(|| format!("{} IdPs in feeds claim {domain}", found.len()))
            }
        }
        walk.page_of(&found, unavailable)
    }

    async fn by_pattern(&self, walk: &DomainWalk<'_>) -> Result<Option<Candidates>> {
        let (domain, mut found) = (walk.email.domain(), Vec::new());
        for card in self.search.by_pattern(domain, MOST_BY_PATTERN).await? {
            walk.note(|| format!("a regular expression of {:?} matches {domain}", card.id));
            found.push(self.resolver.resolve_vouched(&card.id).await?);
        }
        walk.page_of(&offered(found, Claim::Declared, walk.wanted).await?, Vec::new())
    }
}

impl DomainWalk<'_> {
    fn note(&self, text: impl FnOnce() -> String) {
        self.trace.note(Stage::Source, text);
    }

    fn page_of(
        &self,
        found: &[Arc<Answer>],
        mut unavailable: Vec<Error>,
    ) -> Result<Option<Candidates>> {
        let total = found.len() + unavailable.len();
        let (page, offset) = self.wanted.among(found, |it| &it.entity().id);
        if matches!(self.wanted, Wanted::Only(_)) && !page.is_empty() {
            unavailable.clear();
        }
        let page =
            page.iter().map(|it| Candidate { answer: it.clone(), confirmed: true }).collect();
        let all = (total > 0).then(|| Candidates::new(page, offset, total, unavailable));
        Ok(all.transpose()?.map(|all| Candidates { paged: found.len(), ..all }))
    }
}

/// In the wanted order, and without those that hide, unless the operator has named them.
async fn offered(
    idps: Vec<Arc<Answer>>,
    claim: Claim,
    wanted: Wanted<'_>,
) -> Result<Vec<Arc<Answer>>> {
    if idps.is_empty() {
        return Ok(idps);
    }
    let languages = match wanted {
        Wanted::Page { by_name, .. } => by_name.map(<[String]>::to_vec),
        Wanted::Only(_) => None,
    };
    blocking(move || {
        let mut offered = Vec::new();
        for idp in idps {
            let card = card_of(&idp)?;
            if claim == Claim::Assigned || !card.is_hidden {
                offered.push((languages.as_ref().map(|it| card.sort_key(it)), idp));
            }
        }
        offered.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(offered.into_iter().map(|(_, idp)| idp).collect())
    })
    .await?
}
