//! From an email address to its IdP.
//!
//! A mail domain may say which IdP serves it, but not what that IdP's keys are. So its document
//! only names the IdP, which is then resolved on its own.
//!
//! Local parts stay in memory: they reach no log, metric, error or disk.

use std::sync::Arc;

use futures_util::future::join_all;

use super::answer::Answer;
use super::provenance::{Document, Pointer};
use super::referral::{CANDIDATES, Referral};
use super::{Resolver, blocking};
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, Email};
use crate::metadata::Signature;
use crate::role::Role;
use crate::trace::{Stage, Trace};
use crate::trust::claims;

pub struct Candidate {
    pub answer: Arc<Answer>,
    /// Whether this is the IdP's own metadata, and not merely what the mail domain says of it.
    pub confirmed: bool,
    /// Of other IdPs that the mail domain names, and that could not be resolved.
    pub warnings: Vec<String>,
}

impl Candidate {
    fn new(answer: impl Into<Arc<Answer>>, confirmed: bool) -> Self {
        Self { answer: answer.into(), confirmed, warnings: Vec::new() }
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
        match failed.into_iter().next() {
            Some(first) if found.is_empty() => Err(first),
            _ => Ok(found),
        }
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
            if answer.verified.signature() != Signature::Pinned && !this.policy.keeps_claims() {
                let known = answer.verified.warnings().len();
                answer.verified = claims::drop_self_asserted(&answer.verified, Some(&domain), &[])?;
                answer
                    .warnings
                    .extend(answer.verified.warnings().iter().skip(known).map(ToString::to_string));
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
}
