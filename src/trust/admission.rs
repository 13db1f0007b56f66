//! From a document as received to an entity that may be served, or to the reason why not.

#[cfg(test)]
mod tests;

use jiff::Timestamp;

use super::claims;
use super::policy::{Evidence, Policy};
use crate::error::{Cause, Code, Error, Result};
use crate::identifier::{EntityId, near_spellings, sha1};
use crate::metadata::{self, Found, Reading, Signature, Verified};
use crate::trace::{Stage, Trace};
use crate::wire::Ground;
use crate::xml::excerpt;

/// How a self-published document came.
#[derive(Clone, Copy)]
pub struct Way {
    pub evidence: Evidence,
    /// Whoever spelt the entityID may have chosen the document's domain.
    pub is_led_away: bool,
    pub expectation: Expectation,
}

/// What a location is meant to hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expectation {
    Entity,
    /// The entity and no other, as at the well-known location (§4.1.1).
    EntityAlone,
    /// A rule for a whole domain cannot promise every entityID under it.
    PerhapsEntity,
}

pub struct Admitted {
    pub verified: Verified,
    pub grounds: Vec<Ground>,
    /// The algorithm and key of the deciding signature, in words.
    pub signer: Option<String>,
    /// How many the document holds.
    pub entities: usize,
    /// It stands in a group where it should stand alone.
    pub is_wrapped: bool,
    /// When its publisher says that it was made.
    pub created: Option<Timestamp>,
}

/// `reading` has the pins that cover the entity.
pub fn self_published(
    body: &[u8],
    id: &EntityId,
    way: Way,
    policy: &Policy,
    reading: &Reading<'_>,
) -> Result<Admitted> {
    if way.evidence.own_url && metadata::is_web_page(body) {
        return Err(Code::NotFound.because("the entityID serves a web page, not metadata"));
    }
    let found =
        metadata::find(body, id.as_str(), reading)?.ok_or_else(|| match way.expectation {
            Expectation::PerhapsEntity => {
                Code::NotFound.because("the document is about others").caused_by(Cause::AboutOthers)
            }
            _ => lacks(id.as_str(), body),
        })?;
    let Found { mut verified, signer, entities, in_group, created } = found;
    let is_wrapped = in_group && way.expectation == Expectation::EntityAlone;
    if is_wrapped && entities > 1 {
        return Err(Code::BadDocument.because(format!(
            "the well-known location holds a group of {entities} entities, and may hold only its own"
        )));
    }
    let pinned = verified.signature() == Signature::Pinned;
    let grounds = policy.grounds(Evidence { pinned, ..way.evidence })?;
    if !pinned {
        verified = without_unproven_claims(&verified, id, way, policy)?.marked_self_published()?;
    }
    Ok(Admitted { verified: verified.unvetted(), grounds, signer, entities, is_wrapped, created })
}

/// For an upstream's reply, which one of the pins in `reading` must have signed.
pub fn signed(body: &[u8], id: &EntityId, reading: &Reading<'_>) -> Result<Admitted> {
    let Some(found) = metadata::find(body, id.as_str(), reading)? else {
        return Err(miss_if_empty(body, reading).unwrap_or_else(|| lacks(id.as_str(), body)));
    };
    let Found { verified, signer, entities, created, .. } = found;
    let grounds = vec![Ground::Pinned];
    Ok(Admitted { verified, grounds, signer, entities, is_wrapped: false, created })
}

/// The entityID with this hash, in an upstream's reply.
pub fn name_with_hash(body: &[u8], hash: [u8; 20], reading: &Reading<'_>) -> Result<String> {
    let mut name = None;
    metadata::read_all(body, reading, |entity| {
        let spellings = [Some(&entity.id), entity.outline.spelling.as_ref()];
        if spellings.into_iter().flatten().any(|id| sha1(id) == hash) {
            name.get_or_insert(entity.id);
        }
        Ok(())
    })?;
    name.ok_or_else(|| {
        miss_if_empty(body, reading)
            .unwrap_or_else(|| Code::BadDocument.because("no entityID in its reply has that hash"))
    })
}

/// Refuses a location from which no document could be admitted, so that it is never requested.
pub fn worth_fetching(policy: &Policy, evidence: Evidence, is_well_known: bool) -> Result<()> {
    // Many entityIDs are http URLs that were never meant as locations.
    if is_well_known && !evidence.tls && !evidence.pinned {
        return Err(Code::NotFound.because(
            "nothing is published over https, and plain http is fetched only for an entity that a \
             trust.pin covers",
        ));
    }
    policy.grounds(evidence).map(drop)
}

/// Names the entityID that the document holds in place of `id`, if one stands out.
pub fn lacks(id: &str, body: &[u8]) -> Error {
    let (held, near) = (metadata::entity_ids_in(body), near_spellings(id));
    let instead = match (held.iter().find(|held| near.contains(held)), &held[..]) {
        (Some(near), _) => format!(", but {near:?}; entityIDs are compared exactly"),
        (None, [only]) => format!(", but {}", excerpt(only)),
        (None, _) => String::new(),
    };
    Code::BadDocument.because(format!("the document does not hold {id:?}{instead}"))
}

impl Admitted {
    pub fn describe(&self, trace: &Trace) {
        trace.note(Stage::Signature, || match (self.verified.signature(), &self.signer) {
            (Signature::Pinned, Some(signer)) => format!("valid, by a pinned key: {signer}"),
            (_, Some(signer)) => format!("intact, by its own key, which is no ground: {signer}"),
            (_, None) => "none".into(),
        });
    }
}

fn without_unproven_claims(
    verified: &Verified,
    id: &EntityId,
    way: Way,
    policy: &Policy,
) -> Result<Verified> {
    if way.is_led_away {
        policy.permit_redirected()?;
    }
    match (policy.keeps_claims(), way.is_led_away) {
        (true, _) => Ok(verified.clone()),
        (false, true) => claims::drop_redirected(verified),
        (false, false) => claims::drop_self_asserted(verified, id.host()),
    }
}

/// pyFF says that it has no such entity with a signed group that has no members.
fn miss_if_empty(body: &[u8], reading: &Reading<'_>) -> Option<Error> {
    let has_member = |_| Err(Code::BadDocument.because("the group is not empty"));
    let document = metadata::read_all(body, reading, has_member).ok()?;
    let miss = Code::NotFound.because("it sends an empty group").caused_by(Cause::EmptyGroup);
    document.skipped.is_empty().then_some(miss)
}
