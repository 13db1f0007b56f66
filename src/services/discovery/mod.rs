//! From an email address to its IdP.
//!
//! A mail domain may say which IdP serves it, but not what that IdP's keys are. So its document
//! only names the IdP, which is then resolved on its own.
//!
//! Local parts stay in memory: they reach no log, metric, error or disk.

pub mod referral;

use std::sync::Arc;

use futures_util::future::join_all;

use self::referral::{CANDIDATES, Named, Referral, Referrals};
use crate::blocking::blocking;
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, Email};
use crate::resolver::{Idps, Resolver};
use crate::role::Role;
use crate::sources::{Answer, Claim, Pointer, Retrieval, Warning, self_published};
use crate::trace::{Stage, Trace};
use crate::trust::claims;

pub struct Discovery {
    pub resolver: Arc<Resolver>,
    pub referrals: Arc<Referrals>,
}

pub struct Candidate {
    pub answer: Arc<Answer>,
    /// Whether this is the IdP's own metadata, and not merely what the mail domain says of it.
    pub confirmed: bool,
    /// Of other IdPs that the mail domain names, and that could not be resolved.
    pub warnings: Vec<Warning>,
}

impl Candidate {
    fn new(answer: impl Into<Arc<Answer>>, confirmed: bool) -> Self {
        Self { answer: answer.into(), confirmed, warnings: Vec::new() }
    }
}

impl Discovery {
    pub fn new(resolver: &Arc<Resolver>) -> Arc<Self> {
        Arc::new(Self { resolver: resolver.clone(), referrals: Referrals::new(resolver) })
    }

    /// The IdPs that serve an address: at least one. With `trace` on, no cache is used.
    pub async fn discover(&self, email: &Email, trace: &Trace) -> Result<Vec<Candidate>> {
        let found = self.resolver.in_time(self.candidates(email, trace)).await;
        self.resolver.context().shared.counters.discovered(found.as_ref().err());
        found
    }

    /// The IdP, if a SAML stack will get it: those ask by entityID, and for no role.
    pub async fn servable_idp(&self, id: &str) -> Option<Arc<Answer>> {
        self.resolver.resolve(id, None).await.ok().filter(|answer| answer.has_role(Role::Idp))
    }

    async fn candidates(&self, email: &Email, trace: &Trace) -> Result<Vec<Candidate>> {
        let domain = email.domain();
        if let Some(assigned) = self.in_copies(domain, Claim::Assigned, trace).await? {
            return Ok(assigned);
        }
        if let Err(denied) = self.resolver.context().policy.permit_domain(domain) {
            return self.in_feeds(domain, denied, trace).await;
        }
        let referral = self.referrals.of(email, trace).await?;
        let (named, pointer) = match &referral {
            Referral::To(named, pointer) => (named, pointer),
            Referral::NoRule(miss) => return self.in_feeds(domain, miss.clone(), trace).await,
        };
        let outcomes = join_all(named.idps.iter().map(|id| async move {
            trace.note(Stage::Source, || {
                format!("{domain} names {id:?}, which is resolved on its own")
            });
            let outcome = match self.own_metadata(id, trace).await {
                Ok(answer) => Ok(Candidate::new(answer, true)),
                Err(error) if error.code == Code::NotFound => {
                    self.unconfirmed(id, domain, named, pointer, trace).await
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
            candidate.warnings.extend(failed.iter().cloned().map(Warning::Unavailable));
        }
        match failed.into_iter().next() {
            Some(first) if found.is_empty() => Err(first),
            _ => Ok(found),
        }
    }

    /// A miss only if the entity publishes nothing at all.
    async fn own_metadata(&self, id: &str, trace: &Trace) -> Result<Arc<Answer>> {
        let miss = match self.resolver.resolve_traced(id, None, trace).await {
            Ok(answer) if answer.has_role(Role::Idp) => return Ok(answer),
            Ok(_) => Code::BadDocument.because("its own metadata is not an IdP's"),
            Err(error) if error.code == Code::NotFound => error,
            Err(error) => return Err(error),
        };
        // It may publish a document for each role.
        let by_role = self.resolver.resolve_traced(id, Some(Role::Idp), trace).await;
        by_role.map_err(|error| if error.code == Code::NotFound { miss } else { error })
    }

    /// The mail domain's word for an IdP that publishes nothing. It never enters the entity cache.
    async fn unconfirmed(
        &self,
        id: &str,
        domain: &Domain,
        named: &Named,
        pointer: &Pointer,
        trace: &Trace,
    ) -> Result<Candidate> {
        let (context, id) = (self.resolver.context().clone(), self.resolver.query(id, None)?.id);
        let document = self.referrals.document(named, domain).await?;
        let retrieval = Retrieval { document, pointer: Some(pointer.clone()) };
        let (domain, trace) = (domain.clone(), trace.clone());
        blocking(move || {
            let (mut answer, _) = self_published::answer(&context, &id, retrieval, &trace)?;
            // The mail domain wrote this document, so it may not claim the entityID's users either.
            if !answer.is_vouched_for() && !context.policy.keeps_claims() {
                answer = answer.pruned(|it| claims::drop_self_asserted(it, Some(&domain), &[]))?;
            }
            answer.warnings.push(Warning::Unconfirmed(domain));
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
        self.in_copies(domain, Claim::Declared, trace).await?.ok_or(miss)
    }

    /// None if every source can say, and none has an IdP for the domain.
    async fn in_copies(
        &self,
        domain: &Domain,
        claim: Claim,
        trace: &Trace,
    ) -> Result<Option<Vec<Candidate>>> {
        let Idps { found, unavailable, outages } = self.resolver.idps_of(domain, claim).await;
        if claim == Claim::Declared {
            trace.note(Stage::Source, || format!("{} IdPs in feeds claim {domain}", found.len()));
        }
        let mut failures = unavailable.into_iter().chain(outages);
        if found.is_empty() {
            return failures.next().map_or(Ok(None), Err);
        }
        let warnings: Vec<_> = failures.map(Warning::Unavailable).collect();
        let candidate = |answer| Candidate { answer, confirmed: true, warnings: warnings.clone() };
        Ok(Some(found.into_iter().take(CANDIDATES).map(candidate).collect()))
    }
}
