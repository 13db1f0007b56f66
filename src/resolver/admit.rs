//! From a document as received to an answer, or to the reason why not.
//!
//! Every document takes this one path, whether it has just been fetched, has been confirmed by a
//! 304, or comes back from the store.

use super::Resolver;
use super::answer::{Answer, Source};
use super::provenance::{Document, NamedBy, Place, Pointer};
use crate::cache::Freshness;
use crate::dns::Security;
use crate::error::{Code, Error, Result};
use crate::identifier::EntityId;
use crate::metadata::{self, Found, Pin, Signature, Verified};
use crate::trace::{Stage, Trace};
use crate::trust::{Ground, Policy, Route, claims};

impl Resolver {
    /// The keys of which one must have signed the entity's document at `place`, if there are any.
    pub(super) fn pins(&self, id: &EntityId, place: &Place) -> Vec<Pin> {
        match place.named_by {
            NamedBy::Upstream(index) => self.upstreams.get(index).map(|it| it.pins.clone()),
            NamedBy::Dns(_) | NamedBy::EntityId => Some(self.policy.pins(id)),
        }
        .unwrap_or_default()
    }

    pub(super) fn admit(
        &self,
        id: &EntityId,
        document: Document,
        pointer: Option<Pointer>,
        trace: &Trace,
    ) -> Result<Answer> {
        let place = &document.place;
        if is_own_url(id, place) && metadata::is_web_page(&document.body) {
            return Err(Code::NotFound.because("the entityID serves a web page, not metadata"));
        }
        let pins = self.pins(id, place);
        let found = metadata::find(&document.body, id.as_str(), &self.means.reading(&pins))?;
        let by_parent = pointer.as_ref().is_some_and(|it| it.located.by_registrable_domain);
        let found = found.ok_or_else(|| match place.named_by {
            // A rule for a whole domain cannot promise every entityID under it.
            NamedBy::Dns(_) if by_parent => Code::NotFound.because("the document is about others"),
            _ => lacks(id),
        })?;
        let mut warnings = shape_warnings(&found, place)?;
        let Found { mut verified, signer, .. } = found;
        trace.note(Stage::Signature, || match (verified.signature(), signer) {
            (Signature::Pinned, Some(signer)) => format!("valid, by a pinned key: {signer}"),
            (_, Some(signer)) => format!("intact, by its own key, which is no ground: {signer}"),
            (_, None) => "none".into(),
        });

        let pinned = verified.signature() == Signature::Pinned;
        let source = match place.named_by {
            NamedBy::Upstream(_) => Source::Upstream,
            NamedBy::Dns(_) => Source::Dns,
            NamedBy::EntityId => Source::WellKnown,
        };
        let grounds = match source {
            Source::Upstream if pinned => vec![Ground::Pinned],
            _ => {
                self.policy.grounds(Route { tls: document.tls, ..best_route(id, place, pinned) })?
            }
        };
        if !pinned && is_led_away(id, &document) {
            self.policy.permit_redirected()?;
        }
        if !pinned && !self.policy.keeps_claims() {
            verified = without_claims(&verified, id, &document)?;
        }

        let cache_duration = verified.entity().outline.cache_duration;
        let freshness = self.means.cache.freshness(cache_duration, document.max_age);
        let fresh = Freshness::new(document.retrieved, freshness);
        let mut answer = Answer::new(verified, source, place.url.to_string(), grounds, fresh);
        warnings.extend(pointer.iter().flat_map(|it| it.located.warnings.iter().cloned()));
        answer.warnings.append(&mut warnings);
        answer.document = Some(document);
        answer.pointer = pointer;
        Ok(answer)
    }
}

/// Refuses a place from which no document could be admitted, so that it is never requested.
pub(super) fn worth_fetching(
    policy: &Policy,
    id: &EntityId,
    place: &Place,
    pinned: bool,
) -> Result<()> {
    match place.named_by {
        NamedBy::Upstream(_) => Ok(()),
        // Many entityIDs are http URLs that were never meant as locations.
        NamedBy::EntityId if place.url.scheme() == "http" && !pinned => Err(Code::NotFound
            .because(
                "nothing is published over https, and plain http is fetched only for an entity \
             that a trust.pin covers",
            )),
        _ => policy.grounds(best_route(id, place, pinned)).map(drop),
    }
}

pub(super) fn lacks(id: &EntityId) -> Error {
    Code::BadDocument.because(format!("the document does not hold {:?}", id.as_str()))
}

/// Drops the claims that the way to `document` does not prove.
pub(super) fn without_claims(
    verified: &Verified,
    id: &EntityId,
    document: &Document,
) -> Result<Verified> {
    if is_led_away(id, document) {
        claims::drop_redirected(verified)
    } else {
        claims::drop_self_asserted(verified, id.host(), &[])
    }
}

/// Whether the entityID's own host redirected to another domain. A stranger can spell an entityID
/// so that it, or what a rule makes of it, is an open redirect on that host.
fn is_led_away(id: &EntityId, document: &Document) -> bool {
    let asked = document.place.url.domain().and_then(|host| host.parse().ok());
    document.left_domain && asked.as_ref() == id.host()
}

/// The route from `place`, if no redirect spoils it.
fn best_route(id: &EntityId, place: &Place, pinned: bool) -> Route {
    let secure_dns = match place.named_by {
        NamedBy::Dns(security) => Some(security == Security::Secure),
        _ => None,
    };
    Route { pinned, secure_dns, own_url: is_own_url(id, place), tls: place.url.scheme() == "https" }
}

fn is_own_url(id: &EntityId, place: &Place) -> bool {
    !matches!(place.named_by, NamedBy::Upstream(_)) && id.well_known() == Some(&place.url)
}

/// §4.1.1 forbids a group at the well-known location, but some products wrap their one entity.
pub(super) fn shape_warnings(found: &Found, place: &Place) -> Result<Vec<String>> {
    match (place.named_by, found.in_group, found.entities) {
        (NamedBy::EntityId, true, 1) => {
            Ok(vec!["the well-known location wraps the entity in an EntitiesDescriptor".into()])
        }
        (NamedBy::EntityId, true, count) => Err(Code::BadDocument.because(format!(
            "the well-known location holds a group of {count} entities, and may hold only its own"
        ))),
        _ => Ok(Vec::new()),
    }
}
