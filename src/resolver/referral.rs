//! Which IdPs a mail domain names: its NID2U rules, and the document that they lead to.

use std::sync::Arc;

use super::attempts::Attempts;
use super::lookup::explained;
use super::provenance::{Document, NamedBy, Place, Pointer};
use super::retrieve::Fetching;
use super::{Resolver, blocking, locate};
use crate::cache::{Freshness, Memory, SingleFlight, Weigh};
use crate::dns::Security;
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, Email};
use crate::metadata;
use crate::role::Role;
use crate::trace::Trace;

/// The most IdPs that one address leads to.
pub(super) const CANDIDATES: usize = 12;

pub(super) struct Referrals {
    known: Memory<Email, (Result<Arc<Referral>>, Freshness)>,
    flights: SingleFlight<Email, Arc<Referral>>,
}

/// What a mail domain's NID2U rules lead to.
pub(super) enum Referral {
    /// With the miss to report, should no feed know the domain either.
    NoRule(Error),
    To {
        idps: Vec<String>,
        document: Box<Document>,
        pointer: Pointer,
    },
}

impl Referrals {
    pub fn new(memory: u64) -> Self {
        Self { known: Memory::favouring_recent(memory), flights: SingleFlight::default() }
    }

    pub fn clear(&self) {
        self.known.clear();
    }
}

impl Resolver {
    pub(super) async fn referral(
        self: &Arc<Self>,
        email: &Email,
        trace: &Trace,
    ) -> Result<Arc<Referral>> {
        let (this, email, trace) = (self.clone(), email.clone(), trace.clone());
        if trace.is_on() {
            return Ok(self.follow_rules(&email, &trace).await?.0.into());
        }
        match self.referrals.known.get(&email) {
            Some((referral, lease)) if lease.holds(self.now()) => referral,
            _ => {
                let flight = self.referrals.flights.join(email.clone(), async move {
                    let (referral, lease) = match this.follow_rules(&email, &trace).await {
                        Ok((referral, lease)) => (Ok(Arc::new(referral)), lease),
                        Err(error) if error.code == Code::Overloaded => return Err(error),
                        Err(error) => (Err(error), this.means.negative_lease()),
                    };
                    this.referrals.known.insert(email, (referral.clone(), lease));
                    referral
                });
                flight.await
            }
        }
    }

    async fn follow_rules(&self, email: &Email, trace: &Trace) -> Result<(Referral, Freshness)> {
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
    ) -> Result<(Vec<String>, Document, Freshness)> {
        let secure_dns = place.named_by == NamedBy::Dns(Security::Secure);
        self.policy.permit_referral(secure_dns, place.url.scheme() == "https")?;
        let how = Fetching { pinned: false, private: true };
        let (document, _turn) = self.retrieve_in_turn(place, None, how, trace).await?;
        let (means, domain) = (self.means.clone(), domain.clone());
        blocking(move || {
            let reading = means.reading(&[]);
            let mut idps = Vec::new();
            metadata::read_all(&document.body[..], &reading, |entity| {
                if entity.outline.roles.contains(&Role::Idp) {
                    idps.push((entity.id, entity.outline));
                }
                Ok(())
            })?;
            // Of a group, the IdPs that claim the domain are the ones meant.
            if idps.iter().any(|(_, outline)| outline.claims(&domain)) {
                idps.retain(|(_, outline)| outline.claims(&domain));
            }
            if idps.is_empty() {
                return Err(Code::BadDocument.because("the document names no usable IdP"));
            }
            idps.truncate(CANDIDATES);
            let cache_duration = idps.iter().filter_map(|(_, it)| it.cache_duration).min();
            let valid_until = idps.iter().filter_map(|(_, it)| it.valid_until).min();
            let freshness = means.cache.freshness(cache_duration, document.max_age);
            let fresh = Freshness::new(document.retrieved, freshness).ending_by(valid_until);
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
