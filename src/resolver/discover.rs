//! From an email address to its IdP.
//!
//! A mail domain may say which IdP serves it, but not what that IdP's keys are. So its document
//! only names the IdP, which is then resolved on its own.
//!
//! Local parts stay in memory: they reach no log, metric, error or disk.

use std::sync::Arc;

use futures_util::future::join_all;

use super::answer::{Answer, Document, NamedBy, Place, Pointer};
use super::attempts::Attempts;
use super::lookup::{Fetching, explained};
use super::{Resolver, blocking, locate};
use crate::cache::{Flights, Lease, Memory, Weigh};
use crate::dns::Security;
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, Email};
use crate::metadata::{self, Reading};
use crate::role::Role;
use crate::trace::{Stage, Trace};
use crate::trust::claims;

/// The most IdPs that one address leads to.
const CANDIDATES: usize = 12;

pub struct Candidate {
    pub answer: Arc<Answer>,
    /// Whether this is the IdP's own metadata, and not merely what the mail domain says of it.
    pub confirmed: bool,
    /// Of other IdPs that the mail domain names, and that could not be resolved.
    pub warnings: Vec<String>,
}

pub(super) struct Discoveries {
    referrals: Memory<Email, (Result<Arc<Referral>>, Lease)>,
    flights: Flights<Email, Arc<Referral>>,
}

/// What a mail domain's NID2U rules lead to.
enum Referral {
    /// With the miss to report, should no feed know the domain either.
    NoRule(Error),
    To {
        idps: Vec<String>,
        document: Box<Document>,
        pointer: Pointer,
    },
}

impl Candidate {
    fn new(answer: impl Into<Arc<Answer>>, confirmed: bool) -> Self {
        Self { answer: answer.into(), confirmed, warnings: Vec::new() }
    }
}

impl Discoveries {
    pub fn new(memory: u64) -> Self {
        Self { referrals: Memory::favouring_recent(memory), flights: Flights::default() }
    }

    pub fn clear(&self) {
        self.referrals.clear();
    }
}

impl Resolver {
    /// The IdPs that serve an address: at least one. With `trace` on, no cache is used.
    pub async fn discover(
        self: &Arc<Self>,
        email: &Email,
        trace: &Trace,
    ) -> Result<Vec<Candidate>> {
        let found = self.in_time(self.candidates(email, trace)).await;
        self.metrics.discovered(found.as_ref().err());
        found
    }

    /// The IdP, if a SAML stack will get it: those ask by entityID, and for no role.
    pub async fn servable_idp(self: &Arc<Self>, id: &str) -> Option<Arc<Answer>> {
        self.resolve(id, None).await.ok().filter(|answer| answer.has_role(Role::Idp))
    }

    async fn candidates(self: &Arc<Self>, email: &Email, trace: &Trace) -> Result<Vec<Candidate>> {
        let domain = email.domain();
        if let Err(denied) = self.policy.permit_domain(domain) {
            return self.in_feeds(domain, denied, trace).await;
        }
        let referral = self.referral(email, trace).await?;
        let (idps, document, pointer) = match &*referral {
            Referral::To { idps, document, pointer } => (idps, document, pointer),
            Referral::NoRule(miss) => return self.in_feeds(domain, miss.clone(), trace).await,
        };
        let outcomes = join_all(idps.iter().map(|id| async move {
            trace.note(Stage::Source, || {
                format!("{domain} names {id:?}, which is resolved on its own")
            });
            let outcome = match self.own_metadata(id, trace).await {
                Ok(answer) => Ok(Candidate::new(answer, true)),
                Err(error) if error.code == Code::NotFound => {
                    self.unconfirmed(id, domain, document, pointer, trace).await
                }
                // The document wrote this identifier, and not the caller.
                Err(error) if error.code == Code::InvalidIdentifier => {
                    Err(Code::BadDocument.because(error.detail))
                }
                Err(error) => Err(error),
            };
            outcome.map_err(|error| error.at(format_args!("{domain} names {id:?}")))
        }));
        let (mut found, mut failed) = (Vec::new(), Vec::new());
        for outcome in outcomes.await {
            match outcome {
                Ok(candidate) => found.push(candidate),
                Err(error) => failed.push(error),
            }
        }
        for candidate in &mut found {
            candidate.warnings.extend(failed.iter().map(Error::to_string));
        }
        failed.into_iter().next().filter(|_| found.is_empty()).map_or(Ok(found), Err)
    }

    /// A miss only if the entity publishes nothing at all.
    async fn own_metadata(self: &Arc<Self>, id: &str, trace: &Trace) -> Result<Arc<Answer>> {
        let miss = match self.resolve_traced(id, None, trace).await {
            Ok(answer) if answer.has_role(Role::Idp) => return Ok(answer),
            Ok(_) => Code::BadDocument.because("its own metadata is not an IdP's"),
            Err(error) if error.code == Code::NotFound => error,
            Err(error) => return Err(error),
        };
        // It may publish a document for each role.
        let by_role = self.resolve_traced(id, Some(Role::Idp), trace).await;
        by_role.map_err(|error| if error.code == Code::NotFound { miss } else { error })
    }

    /// The mail domain's word for an IdP that publishes nothing. It never enters the entity cache.
    async fn unconfirmed(
        self: &Arc<Self>,
        id: &str,
        domain: &Domain,
        document: &Document,
        pointer: &Pointer,
        trace: &Trace,
    ) -> Result<Candidate> {
        let (this, id, domain) = (self.clone(), self.query(id, None)?.id, domain.clone());
        let (document, pointer, trace) = (document.clone(), pointer.clone(), trace.clone());
        blocking(move || {
            let mut answer = this.admit(&id, document, Some(pointer), &trace)?;
            // The mail domain wrote this document, so it may not claim the entityID's users either.
            if answer.verified.signature() != metadata::Signature::Pinned
                && !this.policy.keeps_claims()
            {
                let known = answer.verified.warnings().len();
                answer.verified = claims::drop_self_asserted(&answer.verified, Some(&domain))?;
                answer.warnings.extend(answer.verified.warnings().iter().skip(known).cloned());
            }
            answer
                .warnings
                .push(format!("the IdP publishes nothing of its own: this is {domain}'s copy"));
            answer.describe(&trace);
            Ok(Candidate::new(answer, false))
        })
        .await?
    }

    async fn in_feeds(
        &self,
        domain: &Domain,
        miss: Error,
        trace: &Trace,
    ) -> Result<Vec<Candidate>> {
        let answers = self.feeds.serving(domain, CANDIDATES).await?;
        trace.note(Stage::Source, || format!("{} IdPs in feeds claim {domain}", answers.len()));
        if answers.is_empty() {
            return Err(miss);
        }
        Ok(answers.into_iter().map(|answer| Candidate::new(answer, true)).collect())
    }

    async fn referral(self: &Arc<Self>, email: &Email, trace: &Trace) -> Result<Arc<Referral>> {
        let (this, email, trace) = (self.clone(), email.clone(), trace.clone());
        if trace.is_on() {
            return Ok(self.follow_rules(&email, &trace).await?.0.into());
        }
        match self.discoveries.referrals.get(&email) {
            Some((referral, lease)) if lease.holds(self.now()) => referral,
            _ => {
                let flight = self.discoveries.flights.join(email.clone(), async move {
                    let (referral, lease) = match this.follow_rules(&email, &trace).await {
                        Ok((referral, lease)) => (Ok(Arc::new(referral)), lease),
                        Err(error) if error.code == Code::Overloaded => return Err(error),
                        Err(error) => (Err(error), this.means.negative_lease()),
                    };
                    this.discoveries.referrals.insert(email, (referral.clone(), lease));
                    referral
                });
                flight.await
            }
        }
    }

    async fn follow_rules(&self, email: &Email, trace: &Trace) -> Result<(Referral, Lease)> {
        let _lane = self.unknown_lanes.enter(Some(email.domain()))?;
        let asked = self.now();
        let located = locate::email(&self.dns, email, self.limits(), trace).await;
        self.metrics.asked_dns(&located);
        let located = located?;
        let pointer = Pointer { lease: self.means.lease_of(&located, asked), located };
        let (domain, mut attempts) = (email.domain(), Attempts::default());
        for place in Place::all_in(&pointer.located) {
            match self.read_referral(&place, domain, trace).await {
                Ok((idps, document, fresh)) => {
                    let lease = pointer.lease.ending_by(Some(fresh.end()));
                    return Ok((Referral::To { idps, document: document.into(), pointer }, lease));
                }
                Err(error) => {
                    let origin = place.url.origin().ascii_serialization();
                    attempts.add(place.named_by, origin, error, trace);
                }
            }
        }
        if let Some(error) = attempts.most_telling() {
            return Err(error.at(domain));
        }
        let miss = format!("{domain} has no usable NID2U record, and no feed has an IdP for it");
        let miss = explained(Code::NotFound.because(miss), &pointer.located);
        Ok((Referral::NoRule(miss), pointer.lease))
    }

    pub(super) async fn read_referral(
        &self,
        place: &Place,
        domain: &Domain,
        trace: &Trace,
    ) -> Result<(Vec<String>, Document, Lease)> {
        let secure_dns = place.named_by == NamedBy::Dns(Security::Secure);
        self.policy.permit_referral(secure_dns, place.url.scheme() == "https")?;
        let how = Fetching { pinned: false, private: true };
        let (document, _turn) = self.retrieve_in_turn(place, None, how, trace).await?;
        let (means, domain) = (self.means.clone(), domain.clone());
        blocking(move || {
            let reading = Reading { pins: &[], limits: &means.limits, now: means.clock.now().wall };
            let mut idps = Vec::new();
            metadata::read_all(&document.body[..], &reading, |entity| {
                idps.extend(
                    entity
                        .outline
                        .roles
                        .contains(&Role::Idp)
                        .then_some((entity.id, entity.outline)),
                );
                Ok(())
            })?;
            // Of a group, the IdPs that claim the domain are the ones meant.
            let claims = |outline: &metadata::Outline| {
                outline.idp_domains.iter().any(|it| it == domain.as_str())
            };
            if idps.iter().any(|(_, outline)| claims(outline)) {
                idps.retain(|(_, outline)| claims(outline));
            }
            if idps.is_empty() {
                return Err(Code::BadDocument.because("the document names no usable IdP"));
            }
            idps.truncate(CANDIDATES);
            let cache_duration = idps.iter().filter_map(|(_, it)| it.cache_duration).min();
            let valid_until = idps.iter().filter_map(|(_, it)| it.valid_until).min();
            let freshness = means.cache.freshness(cache_duration, document.max_age);
            let fresh = Lease::new(document.retrieved, freshness).ending_by(valid_until);
            Ok((idps.into_iter().map(|(id, _)| id).collect(), document, fresh))
        })
        .await?
    }
}

impl Weigh for Referral {
    fn weight(&self) -> usize {
        match self {
            Self::NoRule(miss) => miss.weight(),
            Self::To { idps, document, pointer } => {
                idps.iter().map(String::len).sum::<usize>() + document.body.len() + pointer.weight()
            }
        }
    }
}

impl Weigh for Email {
    fn weight(&self) -> usize {
        2 * self.address().len()
    }
}
