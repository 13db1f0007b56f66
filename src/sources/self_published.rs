//! What the sources of self-published metadata have in common: trying one place.

use std::sync::Arc;

use super::answer::{Answer, Origin, SourceName, Supply, Voucher};
use super::context::Context;
use super::documents::{Documents, Fetching};
use super::lookup::Lookup;
use super::provenance::{CachedLocations, Document, NamedBy, Retrieval, Target};
use super::source::Verdict;
use super::warning::Warning;
use crate::cache::Freshness;
use crate::ddds::Shaping;
use crate::dns::Security;
use crate::error::Result;
use crate::identifier::EntityId;
use crate::metadata::Signature;
use crate::trace::Trace;
use crate::trust::Evidence;
use crate::trust::admission::{self, Admitted, Expectation, Way};

/// Tries each of `places` that has not been tried. Their failures go in the look-up's attempts.
pub async fn try_places(
    documents: &Arc<Documents>,
    places: impl IntoIterator<Item = Target>,
    lookup: &mut Lookup,
) -> Verdict<Answer> {
    for place in places {
        let url = place.url.as_str();
        // A second rule for a URL may have a better ground. The well-known location has not.
        if place.named_by == NamedBy::EntityId && lookup.attempts.has(url) {
            continue;
        }
        let error = match try_place(documents, &place, lookup).await {
            Ok(mut answer) => {
                answer.warnings.extend(lookup.attempts.warnings());
                return Verdict::SelfPublished(answer);
            }
            Err(error) => error,
        };
        if lookup.previous_at(&place.url).is_some() {
            lookup.note_own_failure(&error).await;
        }
        match place.named_by {
            NamedBy::EntityId => lookup.attempts.add_guess(url, &error, &lookup.trace),
            NamedBy::Dns(_) | NamedBy::Rewrite | NamedBy::Upstream(_) => {
                lookup.attempts.add(url, &error, &lookup.trace)
            }
        }
    }
    Verdict::NotMine
}

/// Refuses a place from which no document could be admitted, so that it is never requested.
pub fn fetching(context: &Context, id: &EntityId, place: &Target) -> Result<Fetching> {
    let pinned = !context.policy.pins(id).is_empty();
    let evidence = Evidence { pinned, ..evidence_from(id, place) };
    admission::worth_fetching(&context.policy, evidence, place.named_by == NamedBy::EntityId)?;
    Ok(Fetching { pinned, ..Fetching::default() })
}

/// Every document takes this path, whether it is new, confirmed by a 304, or from the store.
pub fn admit(
    context: &Context,
    id: &EntityId,
    document: &Document,
    locations: Option<&CachedLocations>,
) -> Result<Admitted> {
    let place = &document.place;
    let way = Way {
        evidence: Evidence { tls: document.tls, ..evidence_from(id, place) },
        is_led_away: is_led_away(id, document),
        expectation: match place.named_by {
            NamedBy::EntityId => Expectation::EntityAlone,
            NamedBy::Dns(_) if locations.is_some_and(|it| it.located.by_registrable_domain) => {
                Expectation::PerhapsEntity
            }
            NamedBy::Dns(_) | NamedBy::Rewrite | NamedBy::Upstream(_) => Expectation::Entity,
        },
    };
    let pins = context.policy.pins(id);
    admission::self_published(&document.body, id, way, &context.policy, &context.reading(&pins))
}

/// The answer that a document gives, and how many entities it holds.
pub fn answer(
    context: &Context,
    id: &EntityId,
    Retrieval { document, locations }: Retrieval,
    trace: &Trace,
) -> Result<(Answer, usize)> {
    let admitted = admit(context, id, &document, locations.as_ref())?;
    admitted.describe(trace);
    let Admitted { verified, grounds, entities, is_wrapped, .. } = admitted;
    let source = SourceName::new(document.place.named_by.kind(), "");
    let location = document.place.url.to_string();
    let origin = Origin { source, location, grounds };
    let voucher = match verified.signature() {
        Signature::Pinned => Voucher::Signer,
        _ => Voucher::Itself,
    };
    let cache_duration = verified.entity().outline.cache_duration;
    let length = context.cache.freshness(cache_duration, document.max_age);
    let fresh = Freshness::new(document.retrieved, length);
    let received = Some(document.body.clone());
    let supply = Supply::OnDemand(Retrieval { document, locations: None }.into());
    let mut answer = Answer::new(verified, origin, voucher, fresh, supply);
    answer.warnings.extend(is_wrapped.then_some(Warning::WrappedInGroup));
    answer.received = received;
    Ok((answer.with_locations(locations), entities))
}

pub fn restore(context: &Context, id: &EntityId, stored: &Retrieval) -> Option<Answer> {
    context.policy.permit(id).ok()?;
    Some(answer(context, id, stored.clone(), &Trace::default()).ok()?.0)
}

async fn try_place(documents: &Arc<Documents>, place: &Target, lookup: &Lookup) -> Result<Answer> {
    let how = fetching(&documents.context, &lookup.query.id, place)?;
    let (context, id) = (documents.context.clone(), lookup.query.id.clone());
    let (locations, trace) = (lookup.locations.clone(), lookup.trace.clone());
    let admit = move |document| {
        answer(&context, &id, Retrieval { document, locations: locations.clone() }, &trace)
    };
    let answer = documents.answer_at(place, how, lookup, Arc::new(admit)).await?;
    answer.require(lookup.query.role).map(|()| answer)
}

/// Whether whoever spelt the entityID may have chosen the document's domain. A stranger can spell
/// one so that it, or what a rule makes of it, is an open redirect.
fn is_led_away(id: &EntityId, document: &Document) -> bool {
    let asked = document.place.url.domain().and_then(|host| host.parse().ok());
    match document.place.shaping {
        Shaping::Fixed => document.left_domain && asked.as_ref() == id.host(),
        Shaping::Shaped => document.left_domain,
        Shaping::Strayed => true,
    }
}

/// The evidence from `place`, if no redirect spoils it.
fn evidence_from(id: &EntityId, place: &Target) -> Evidence {
    Evidence {
        pinned: false,
        secure_dns: place.named_by.rule_security().map(|it| it == Security::Secure),
        rewritten: place.named_by == NamedBy::Rewrite,
        own_url: id.well_known() == Some(&place.url),
        tls: place.url.scheme() == "https",
    }
}
