//! A publication, seen as its consumers see it.
//!
//! Unlike a look-up, this goes on past the first answer and past a missing ground, so that one run
//! shows all there is to mend. `findings` says what each observation means, and `remedies` how to
//! mend it. `host` examines this machine instead.

mod findings;
mod host;
pub mod remedies;

use std::sync::Arc;

pub use host::examine_host;

use self::findings::Findings;
use super::discovery::{Discovery, PAGE, Wanted};
use crate::dns::Security;
use crate::error::{Cause, Code, Result};
use crate::identifier::Email;
use crate::metadata;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::sources::naptr;
use crate::sources::naptr::locate::{self, Located};
use crate::sources::{
    CachedLocations, Document, Fetching, LookupClass, NamedBy, Query, Target, self_published,
};
use crate::trace::Trace;
use crate::trust::Evidence;
use crate::wire::Finding;

pub struct Doctor {
    resolver: Arc<Resolver>,
    discovery: Arc<Discovery>,
}

impl Doctor {
    pub fn new(resolver: &Arc<Resolver>) -> Self {
        Self { resolver: resolver.clone(), discovery: Discovery::new(resolver, Default::default()) }
    }

    pub async fn examine_entity(&self, id: &str, role: Option<Role>) -> Result<Vec<Finding>> {
        let mut findings = Findings::default();
        self.examine(id, role, &mut findings).await?;
        Ok(findings.into_vec())
    }

    /// The mail domain's records and documents, and then each IdP that they name.
    pub async fn examine_email(&self, email: &Email) -> Result<Vec<Finding>> {
        let context = self.resolver.context();
        context.policy.permit_domain(email.domain())?;
        let (mut findings, trace) = (Findings::default(), Trace::default());
        let located = locate::email(&context.dns, email, &context.limits, &trace).await;
        findings.of_dns(&located, &format!("samlmd record --email-domain {} URL", email.domain()));
        let mut idps = Vec::new();
        let locations = located.iter().flat_map(|located| &located.locations);
        for location in locations.filter(|location| location.is_fetchable()) {
            let (shown, secure_dns) =
                (location.to_string(), Some(location.dnssec == Security::Secure));
            let evidence = Evidence { secure_dns, tls: true, ..Evidence::default() };
            findings.of_rule(location.dnssec, &shown, context.policy.grounds(evidence).is_err());
            let place = as_if_signed(Target::of(location));
            match self.discovery.referrals.read(&place, email.domain(), &trace).await {
                Ok(named) => {
                    findings.of_content_type(named.document.content_type.as_deref(), &shown);
                    findings.of_referral(&named.idps, &shown);
                    idps.extend(named.idps.into_iter().take(PAGE));
                }
                Err(error) => findings.of_refusal(&error, &shown),
            }
        }
        idps.sort();
        idps.dedup();
        for id in idps {
            if let Err(error) = self.examine(&id, None, &mut findings).await {
                findings.of_resolution(&id, Err(&error));
            }
        }
        let found = self.discovery.discover(email, Wanted::FIRST, &trace).await.map(|it| it.page);
        let mut offered = None;
        for candidate in found.iter().flatten().filter(|candidate| candidate.confirmed) {
            let id = &candidate.answer.entity().id;
            match self.discovery.servable_idp(id).await {
                Some(idp) => offered = offered.or(Some(idp)),
                None => findings.of_hidden_idp(id),
            }
        }
        match found {
            Ok(_) if let Some(idp) = offered => findings.of_discovery(&idp),
            Ok(all) if all.iter().any(|candidate| candidate.confirmed) => {}
            Ok(_) => findings.of_unconfirmed_idp(),
            Err(error) => findings.of_failure("no IdP is discovered", &error),
        }
        Ok(findings.into_vec())
    }

    async fn examine(&self, id: &str, role: Option<Role>, findings: &mut Findings) -> Result<()> {
        let (context, trace) = (self.resolver.context(), Trace::default());
        let query = &self.resolver.query(id, role)?;
        let Query { id, role } = query;
        context.policy.permit(id)?;
        let located = locate::entity(&context.dns, id, *role, &context.limits, &trace).await;
        let answer = self.resolver.resolve(id.as_str(), *role).await;
        let answered_at = answer.as_ref().ok().and_then(|it| it.retrieval());
        let answered_at = answered_at.map(|retrieval| retrieval.document.place.clone());
        let places = located.as_ref().map(|located| places(query, located, answered_at));
        if id.host().is_none() && places.as_ref().is_ok_and(Vec::is_empty) {
            findings.of_no_domain();
        } else {
            findings.of_dns(&located, "samlmd record ENTITY_ID URL");
        }
        let places = places.unwrap_or_default();
        let locations = naptr::cached(context, async { located }).await.ok();
        for place in places {
            let (url, worth) =
                (place.url.to_string(), self_published::fetching(context, id, &place));
            match (place.named_by, worth) {
                (NamedBy::Dns(security), worth) => findings.of_rule(security, &url, worth.is_err()),
                (NamedBy::EntityId, Ok(_)) => findings.of_own_url(),
                (_, Ok(_)) => {}
                (_, Err(error)) => {
                    findings.of_refusal(&error, &url);
                    continue;
                }
            }
            let how =
                Fetching { pinned: !context.policy.pins(id).is_empty(), ..Fetching::default() };
            let (place, documents) = (as_if_signed(place), &self.resolver.sources().documents);
            let download =
                documents.download(&place, None, &how, LookupClass::Unknown, &trace).await;
            let examined = download.and_then(|it| {
                self.examine_document(query, &it.document, locations.as_ref(), findings)
            });
            match examined {
                Err(error) if error.cause == Some(Cause::AboutOthers) => {
                    findings.of_others_document(&url)
                }
                Err(error) => findings.of_refusal(&error, &url),
                Ok(()) => {}
            }
        }
        findings.of_resolution(id.as_str(), answer.as_deref());
        Ok(())
    }

    fn examine_document(
        &self,
        query: &Query,
        document: &Document,
        locations: Option<&CachedLocations>,
        findings: &mut Findings,
    ) -> Result<()> {
        if metadata::is_web_page(&document.body) {
            return Err(Code::NotFound.because("it serves a web page, not metadata"));
        }
        findings.of_content_type(document.content_type.as_deref(), document.place.url.as_str());
        let admitted =
            self_published::admit(self.resolver.context(), &query.id, document, locations)?;
        findings.of_document(&admitted, self.resolver.now().wall)?;
        let roles = &admitted.verified.entity().outline.roles;
        if let Some(role) = query.role.filter(|role| !roles.contains(role)) {
            findings.of_missing_role(role);
        }
        Ok(())
    }
}

/// The locations that DNS names. A later source's is examined only if DNS names none, or if the
/// look-up fell back to it.
fn places(query: &Query, located: &Located, answered_at: Option<Target>) -> Vec<Target> {
    let mut places = Target::all_in(located);
    match answered_at.filter(|place| !matches!(place.named_by, NamedBy::Dns(_))) {
        Some(fallback) => places.push(fallback),
        None if places.is_empty() => places.extend(Target::well_known(&query.id)),
        None => {}
    }
    places
}

/// An unsigned rule has a finding of its own, and must not hide what else there is to mend.
fn as_if_signed(place: Target) -> Target {
    match place.named_by {
        NamedBy::Dns(_) => Target { named_by: NamedBy::Dns(Security::Secure), ..place },
        _ => place,
    }
}
