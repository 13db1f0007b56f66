//! The IdPs that a mail domain's document names.
//!
//! A mail domain may say which IdP serves it, but not what that IdP's keys are. So its document
//! only names the IdP, which is then resolved on its own.

use std::sync::Arc;

use futures_util::future::join_all;

use super::candidates::{Candidate, Candidates, Wanted};
use super::referral::{Named, Referrals};
use crate::blocking::blocking;
use crate::error::{Code, Result};
use crate::identifier::Domain;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::sources::{Answer, CachedLocations, Retrieval, Warning, self_published};
use crate::trace::{Stage, Trace};
use crate::trust::claims;

pub struct NamedIdps<'a> {
    pub resolver: &'a Resolver,
    pub referrals: &'a Referrals,
    pub domain: &'a Domain,
    pub named: &'a Named,
    pub locations: &'a CachedLocations,
    pub trace: &'a Trace,
}

impl NamedIdps<'_> {
    /// Only those that are wanted are resolved.
    pub async fn candidates(&self, wanted: Wanted<'_>) -> Result<Candidates> {
        let (ids, offset) = wanted.among(&self.named.idps, String::as_str);
        let (mut page, mut failures) = (Vec::new(), Vec::new());
        for outcome in join_all(ids.iter().map(|id| self.candidate(id))).await {
            match outcome {
                Ok(candidate) => page.push(candidate),
                Err(error) => failures.push(error),
            }
        }
        Candidates::new(page, offset, self.named.idps.len(), failures)
    }

    async fn candidate(&self, id: &str) -> Result<Candidate> {
        let naming = || format!("{} names {id:?}", self.domain);
        self.trace.note(Stage::Source, || format!("{}, which is resolved on its own", naming()));
        let outcome = match self.own_metadata(id).await {
            Ok(answer) => Ok(Candidate { answer, confirmed: true }),
            Err(error) if error.code == Code::NotFound => self.unconfirmed(id).await,
            // The document wrote this identifier, and not the caller.
            Err(error) if error.code == Code::InvalidIdentifier => {
                Err(Code::BadDocument.because(error.detail))
            }
            Err(error) => Err(error),
        };
        outcome.map_err(|error| error.at(naming()))
    }

    /// A miss only if the entity publishes nothing at all.
    async fn own_metadata(&self, id: &str) -> Result<Arc<Answer>> {
        let miss = match self.resolver.resolve_traced(id, None, self.trace).await {
            Ok(answer) if answer.has_role(Role::Idp) => return Ok(answer),
            Ok(_) => Code::BadDocument.because("its own metadata is not an IdP's"),
            Err(error) if error.code == Code::NotFound => error,
            Err(error) => return Err(error),
        };
        // It may publish a document for each role.
        let by_role = self.resolver.resolve_traced(id, Some(Role::Idp), self.trace).await;
        by_role.map_err(|error| if error.code == Code::NotFound { miss } else { error })
    }

    /// The mail domain's word for an IdP that publishes nothing. It never enters the entity cache.
    async fn unconfirmed(&self, id: &str) -> Result<Candidate> {
        let Self { domain, named, locations, trace, .. } = *self;
        let (context, id) = (self.resolver.context().clone(), self.resolver.query(id, None)?.id);
        let document = self.referrals.document(named, domain).await?;
        let retrieval = Retrieval { document, locations: Some(locations.clone()) };
        let (domain, trace) = (domain.clone(), trace.clone());
        blocking(move || {
            let (mut answer, _) = self_published::answer(&context, &id, retrieval, &trace)?;
            // The mail domain wrote this document, so it may not claim the entityID's users either.
            if !answer.is_vouched_for() && !context.policy.keeps_claims() {
                answer = answer.pruned(|it| claims::drop_self_asserted(it, Some(&domain)))?;
            }
            answer.warnings.push(Warning::Unconfirmed(domain));
            answer.describe(&trace);
            Ok(Candidate { answer: answer.into(), confirmed: false })
        })
        .await?
    }
}
