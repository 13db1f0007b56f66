//! A publication, seen as its consumers see it.
//!
//! Unlike a look-up, this goes on past the first answer and past a missing ground, so that one run
//! shows all there is to mend. `findings` says what each observation means, and `remedies` how to
//! mend it.

mod findings;
mod remedies;

use std::sync::Arc;

pub use findings::{Finding, Severity};

use self::findings::Findings;
use super::answer::{Query, Source};
use super::locate::{self, Located};
use super::provenance::{Document, NamedBy, Place};
use super::retrieve::Fetching;
use super::{Resolver, admit};
use crate::dns::Security;
use crate::error::{Code, Result};
use crate::identifier::Email;
use crate::metadata::{self, Reading};
use crate::role::Role;
use crate::trace::Trace;
use crate::trust::Route;

impl Resolver {
    pub async fn examine_entity(
        self: &Arc<Self>,
        id: &str,
        role: Option<Role>,
    ) -> Result<Vec<Finding>> {
        let mut findings = Findings::default();
        self.examine(id, role, &mut findings).await?;
        Ok(findings.into_vec())
    }

    /// The mail domain's records and documents, and then each IdP that they name.
    pub async fn examine_email(self: &Arc<Self>, email: &Email) -> Result<Vec<Finding>> {
        self.policy.permit_domain(email.domain())?;
        let (mut findings, trace) = (Findings::default(), Trace::default());
        let located = locate::email(&self.dns, email, self.limits(), &trace).await;
        findings.of_dns(&located, &format!("samlmd record --email-domain {} URL", email.domain()));
        let mut idps = Vec::new();
        let locations = located.iter().flat_map(|located| &located.locations);
        for location in locations.filter(|location| location.is_fetchable()) {
            let (shown, secure_dns) =
                (location.to_string(), Some(location.dnssec == Security::Secure));
            let route = Route { pinned: false, secure_dns, own_url: false, tls: true };
            findings.of_rule(location.dnssec, &shown, self.policy.grounds(route).is_err());
            // As it will be read once the zone is signed. Nothing but findings comes of it.
            let place =
                Place { url: location.url.clone(), named_by: NamedBy::Dns(Security::Secure) };
            match self.read_referral(&place, email.domain(), &trace).await {
                Ok((named, document, _)) => {
                    findings.of_content_type(document.content_type.as_deref(), &shown);
                    findings.of_referral(&named, &shown);
                    idps.extend(named);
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
        let found = self.discover(email, &trace).await;
        let mut is_offered = false;
        for candidate in found.iter().flatten().filter(|candidate| candidate.confirmed) {
            let id = &candidate.answer.entity().id;
            match self.servable_idp(id).await {
                Some(_) => is_offered = true,
                None => findings.of_hidden_idp(id),
            }
        }
        match found {
            Ok(_) if is_offered => findings.of_discovery(),
            Ok(all) if all.iter().any(|candidate| candidate.confirmed) => {}
            Ok(_) => findings.of_unconfirmed_idp(),
            Err(error) => findings.of_failure("no IdP is discovered", &error),
        }
        Ok(findings.into_vec())
    }

    async fn examine(
        self: &Arc<Self>,
        id: &str,
        role: Option<Role>,
        findings: &mut Findings,
    ) -> Result<()> {
        let query = &self.query(id, role)?;
        let Query { id, role } = query;
        self.policy.permit(id)?;
        let located = locate::entity(&self.dns, id, *role, self.limits(), &Trace::default()).await;
        let is_unpublishable = id.host().is_none()
            && located.as_ref().is_ok_and(|located| places(query, located, false).is_empty());
        if is_unpublishable {
            findings.of_no_domain();
        } else {
            findings.of_dns(&located, "samlmd record ENTITY_ID URL");
        }
        let answer = self.resolve(id.as_str(), *role).await;
        let fell_back = answer.as_ref().is_ok_and(|answer| answer.source == Source::WellKnown);
        let by_parent = located.as_ref().is_ok_and(|located| located.by_registrable_domain);
        for place in located.iter().flat_map(|located| places(query, located, fell_back)) {
            let how = Fetching { pinned: !self.pins(id, &place).is_empty(), private: false };
            let worth = admit::worth_fetching(&self.policy, id, &place, how.pinned);
            match (place.named_by, worth) {
                (NamedBy::Dns(security), worth) => {
                    findings.of_rule(security, place.url.as_str(), worth.is_err());
                }
                (_, Ok(())) => findings.of_own_url(),
                (_, Err(error)) => {
                    findings.of_refusal(&error, place.url.as_str());
                    continue;
                }
            }
            let document = self.retrieve(&place, None, how, &Trace::default()).await;
            let examined =
                document.and_then(|it| self.examine_document(query, &it, by_parent, findings));
            if let Err(error) = examined {
                findings.of_refusal(&error, place.url.as_str());
            }
        }
        findings.of_resolution(id.as_str(), answer.as_deref());
        Ok(())
    }

    fn examine_document(
        &self,
        query: &Query,
        document: &Document,
        by_parent: bool,
        findings: &mut Findings,
    ) -> Result<()> {
        let (id, place, now) = (&query.id, &document.place, self.now().wall);
        if metadata::is_web_page(&document.body) {
            return Err(Code::NotFound.because("it serves a web page, not metadata"));
        }
        findings.of_content_type(document.content_type.as_deref(), place.url.as_str());
        let reading = Reading { pins: &self.pins(id, place), limits: self.limits(), now };
        let found = metadata::find(&document.body, id.as_str(), &reading)?;
        if found.is_none() && by_parent && place.named_by != NamedBy::EntityId {
            findings.of_others_document(place.url.as_str());
            return Ok(());
        }
        let found = found.ok_or_else(|| admit::lacks(id))?;
        let pruned = admit::without_claims(&found.verified, id, document)?;
        let dropped = pruned.warnings().get(found.verified.warnings().len()..).unwrap_or_default();
        findings.of_document(&found, dropped, now)?;
        if let Some(role) = query.role.filter(|it| !pruned.entity().outline.roles.contains(it)) {
            findings.of_missing_role(role);
        }
        findings.of_shape(admit::shape_warnings(&found, place)?);
        Ok(())
    }
}

/// The well-known location matters only where DNS names no other, or consumers fall back to it.
fn places(query: &Query, located: &Located, fell_back: bool) -> Vec<Place> {
    let mut places = Place::all_in(located);
    if places.is_empty() || fell_back {
        places.extend(Place::well_known(&query.id));
    }
    places
}
