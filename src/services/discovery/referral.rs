//! Which IdPs a mail domain names: its NID2U rules, and the document that they lead to.
//!
//! Rules apply to the whole address, so where they lead is cached by address. Documents are cached
//! by URL, so a domain's users share one.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use crate::blocking::blocking;
use crate::cache::{CacheKey, Cached, Freshness, Loader, Permit, Reuse, Weigh};
use crate::clock::Moment;
use crate::crypto::sha256;
use crate::dns::Security;
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, Email};
use crate::metadata;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::sources::naptr::{self, locate};
use crate::sources::{
    Attempts, CachedLocations, Context, Document, Fetching, LookupClass, NamedBy, Target, explained,
};
use crate::trace::Trace;

/// A larger document is not kept, and is fetched again in the rare case that it is needed.
const LARGEST_KEPT: usize = 64 << 10;

pub struct Referrals {
    resolver: Arc<Resolver>,
    locations: Loader<Email, CachedLocations>,
    documents: Loader<[u8; 32], Named>,
}

/// What a mail domain's NID2U rules lead to.
pub enum Referral {
    /// With the miss to report, should nobody else know the domain either.
    NoRule(Error),
    /// A rule that may not be followed, or that leads to nothing.
    Unusable(Error),
    /// DNS has failed.
    Unknown(Error),
    To(Arc<Named>, CachedLocations),
}

/// The IdPs that one document names.
pub struct Named {
    pub idps: Vec<String>,
    pub document: Document,
    fresh: Freshness,
}

impl Referrals {
    pub fn new(resolver: &Arc<Resolver>) -> Arc<Self> {
        let context = resolver.context();
        let (locations, documents) = (context.small_loader(), context.small_loader());
        Arc::new(Self { resolver: resolver.clone(), locations, documents })
    }

    /// Waits for DNS no longer than `deadline`. With `trace` on, no cache is used.
    pub async fn of(
        self: &Arc<Self>,
        email: &Email,
        deadline: Option<Instant>,
        trace: &Trace,
    ) -> Result<Referral> {
        let asking = self.locations(email, trace);
        let late = |_| Err(Code::Timeout.because("DNS has not answered in half of limits.timeout"));
        let locations = match deadline {
            Some(deadline) => timeout_at(deadline, asking).await.unwrap_or_else(late),
            None => asking.await,
        };
        let locations = match locations {
            Err(error) if error.code.is_outage() => return Ok(Referral::Unknown(error)),
            outcome => outcome?,
        };
        let (domain, mut attempts) = (email.domain(), Attempts::default());
        for place in Target::all_in(&locations.located) {
            match self.named_at(&place, &locations, domain, trace).await {
                Ok(named) => return Ok(Referral::To(named, locations)),
                Err(error) => {
                    attempts.add(&place.url.origin().ascii_serialization(), &error, trace)
                }
            }
        }
        if let Some(error) = attempts.most_telling() {
            return match error.code {
                Code::DnsFailure => Ok(Referral::Unknown(error)),
                Code::NotFound | Code::Denied | Code::Untrusted => {
                    Ok(Referral::Unusable(error.at(domain)))
                }
                _ => Err(error.at(domain)),
            };
        }
        let miss = format!("{domain} has no usable NID2U record, and no feed has an IdP for it");
        let miss = explained(Code::NotFound.because(miss), &locations.located);
        match miss.code {
            Code::NotFound => Ok(Referral::NoRule(miss)),
            code if code.is_outage() => Ok(Referral::Unknown(miss)),
            _ => Err(miss),
        }
    }

    /// The document, with its body.
    pub async fn document(&self, named: &Named, domain: &Domain) -> Result<Document> {
        if !named.document.body.is_empty() {
            return Ok(named.document.clone());
        }
        Ok(self.read(&named.document.place, domain, &Trace::default()).await?.document)
    }

    /// Fetches and reads one document, past every cache.
    pub async fn read(&self, place: &Target, domain: &Domain, trace: &Trace) -> Result<Named> {
        let (context, documents) = (self.resolver.context(), &self.resolver.sources().documents);
        let secure_dns = place.named_by == NamedBy::Dns(Security::Secure);
        context.policy.permit_referral(secure_dns, place.url.scheme() == "https")?;
        let _permit = self.permit(domain).await?;
        let how = Fetching { private: true, ..Fetching::default() };
        let download = documents.download(place, None, &how, LookupClass::Unknown, trace).await?;
        let (context, domain) = (context.clone(), domain.clone());
        blocking(move || named_in(download.document.clone(), &domain, &context)).await?
    }

    async fn locations(self: &Arc<Self>, email: &Email, trace: &Trace) -> Result<CachedLocations> {
        let (this, asked, traced) = (self.clone(), email.clone(), trace.clone());
        let load = move || this.clone().ask_dns(asked.clone(), traced.clone());
        match trace.is_on() {
            true => load().await,
            false => Ok(CachedLocations::clone(
                &*self.locations.get(email.clone(), Reuse::Fresh, load).await?,
            )),
        }
    }

    async fn ask_dns(self: Arc<Self>, email: Email, trace: Trace) -> Result<CachedLocations> {
        let (context, _permit) = (self.resolver.context(), self.permit(email.domain()).await?);
        naptr::cached(context, locate::email(&context.dns, &email, &context.limits, &trace)).await
    }

    async fn named_at(
        self: &Arc<Self>,
        place: &Target,
        locations: &CachedLocations,
        domain: &Domain,
        trace: &Trace,
    ) -> Result<Arc<Named>> {
        if trace.is_on() {
            return self.read(place, domain, trace).await.map(Arc::new);
        }
        let is_secure = place.named_by == NamedBy::Dns(Security::Secure);
        let key = sha256(format!("{domain} {is_secure} {}", place.url).as_bytes());
        let (this, place, domain) = (self.clone(), place.clone(), domain.clone());
        let rule_ends = locations.fresh.end();
        let load = move || {
            let (this, place, domain) = (this.clone(), place.clone(), domain.clone());
            async move {
                let mut named = this.read(&place, &domain, &Trace::default()).await?;
                named.fresh = named.fresh.ending_by(Some(rule_ends));
                if named.document.body.len() > LARGEST_KEPT {
                    named.document.body = Default::default();
                }
                Ok(named)
            }
        };
        self.documents.get(key, Reuse::Fresh, load).await
    }

    /// A domain's users come in bursts, so they wait for a permit. A look-up by entityID would be
    /// refused instead.
    async fn permit(&self, domain: &Domain) -> Result<Permit<'_>> {
        let context = self.resolver.context();
        let lookups = &context.allowance(LookupClass::Unknown).lookups;
        lookups.wait(Some(domain), context.limits.timeout.0 / 2).await
    }
}

fn named_in(document: Document, domain: &Domain, context: &Context) -> Result<Named> {
    let mut idps = Vec::new();
    metadata::read_all(&document.body[..], &context.reading(&[]), |entity| {
        if entity.outline.roles.contains(&Role::Idp) {
            idps.push((entity.id, entity.outline));
        }
        Ok(())
    })?;
    // Of a group, the IdPs that claim the domain are the ones meant.
    if idps.iter().any(|(_, outline)| outline.claims(domain)) {
        idps.retain(|(_, outline)| outline.claims(domain));
    }
    if idps.is_empty() {
        return Err(Code::BadDocument.because("the document names no usable IdP"));
    }
    let mut seen = HashSet::new();
    idps.retain(|(id, _)| seen.insert(id.clone()));
    let cache_duration = idps.iter().filter_map(|(_, it)| it.cache_duration).min();
    let valid_until = idps.iter().filter_map(|(_, it)| it.valid_until).min();
    let length = context.cache.freshness(cache_duration, document.max_age);
    let fresh = Freshness::new(document.retrieved, length).ending_by(valid_until);
    Ok(Named { idps: idps.into_iter().map(|(id, _)| id).collect(), document, fresh })
}

impl Cached for Named {
    fn serves(&self, reuse: Reuse, now: Moment) -> bool {
        reuse.allows(&self.fresh, now)
    }
}

impl Weigh for Named {
    fn weight(&self) -> usize {
        self.idps.iter().map(String::len).sum::<usize>() + self.document.body.len()
    }
}

impl CacheKey for Email {}

impl Weigh for Email {
    fn weight(&self) -> usize {
        2 * self.address().len()
    }
}
