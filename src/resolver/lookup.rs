//! One look-up over the network: the upstreams, then DNS, then the well-known location.

use std::sync::Arc;

use super::answer::{Answer, Query, Reuse};
use super::attempts::Attempts;
use super::provenance::{Document, NamedBy, Place, Pointer};
use super::retrieve::Fetching;
use super::{Resolver, admit, blocking, locate};
use crate::error::{Code, Error, Result};
use crate::fetch::BodyPermit;
use crate::trace::Trace;

impl Resolver {
    pub(super) async fn look_up(
        self: &Arc<Self>,
        query: &Query,
        previous: Option<&Answer>,
        reuse: Reuse,
        trace: &Trace,
    ) -> Result<Answer> {
        for (index, upstream) in self.upstreams.iter().enumerate() {
            let place = Place {
                url: upstream.url_of(query.id.as_str()),
                named_by: NamedBy::Upstream(index),
            };
            match self.try_place(query, &place, None, previous, reuse, trace).await {
                Err(error) if error.code == Code::NotFound => {}
                // Any other failure is final, or an outage would let a self-published copy in.
                outcome => return outcome.map_err(|it| it.at(upstream))?.having(query.role),
            }
        }
        self.policy.permit(&query.id)?;
        let pointer = self.pointer(query, previous, reuse, trace).await?;
        // While DNS names the same locations, a fresh document stays. Else a dead location in front
        // of it would be waited for again whenever a TTL lapsed.
        let kept = previous.filter(|answer| {
            let held = answer.pointer.as_ref().map(|it| &it.located.locations);
            held == Some(&pointer.located.locations) && reuse.allows(&answer.fresh, self.now())
        });
        let is_passed = |place: &Place| kept.is_some_and(|it| it.location != place.url.as_str());
        let mut attempts = Attempts::default();
        for place in places(query, &pointer).into_iter().skip_while(is_passed) {
            let outcome =
                self.try_place(query, &place, Some(&pointer), previous, reuse, trace).await;
            match outcome.and_then(|answer| answer.having(query.role)) {
                Ok(mut answer) => {
                    answer.warnings.extend(attempts.warnings(kept));
                    return Ok(answer);
                }
                Err(error) => attempts.add(place.named_by, place.url.into(), error, trace),
            }
        }
        let mut error = attempts.most_telling().unwrap_or_else(|| {
            Code::NotFound.because(
                "no feed or upstream has the entity, and the entityID is no URL such as \
                 https://idp.example.org/idp",
            )
        });
        let located = &pointer.located;
        if error.code == Code::NotFound && located.dnssec.is_some() && located.locations.is_empty()
        {
            error.detail += "; no NAPTR rule names a location for it";
        }
        Err(explained(error, located))
    }

    pub(super) async fn pointer(
        &self,
        query: &Query,
        previous: Option<&Answer>,
        reuse: Reuse,
        trace: &Trace,
    ) -> Result<Pointer> {
        // Taken before the query is sent, so that a TTL is never outlived (§4.2.4).
        let now = self.now();
        let held = previous.and_then(|answer| answer.pointer.clone());
        let mut cached = held.into_iter().chain(self.locations.get(query));
        if let Some(pointer) = cached.find(|pointer| reuse.allows(&pointer.lease, now)) {
            return Ok(pointer);
        }
        let located = locate::entity(&self.dns, &query.id, query.role, self.limits(), trace).await;
        self.metrics.asked_dns(&located);
        let located = located?;
        let pointer = Pointer { lease: self.means.lease_of(&located, now), located };
        self.locations.insert(query.clone(), pointer.clone());
        Ok(pointer)
    }

    async fn try_place(
        self: &Arc<Self>,
        query: &Query,
        place: &Place,
        pointer: Option<&Pointer>,
        previous: Option<&Answer>,
        reuse: Reuse,
        trace: &Trace,
    ) -> Result<Answer> {
        let previous = previous.filter(|answer| answer.location == place.url.as_str());
        let outcome = async {
            let (document, _turn) = self.document_at(query, place, previous, reuse, trace).await?;
            let (this, id, pointer, trace) =
                (self.clone(), query.id.clone(), pointer.cloned(), trace.clone());
            blocking(move || this.admit(&id, document, pointer, &trace)).await?
        };
        let outcome = outcome.await;
        // At once, or an outage at a later source would let the old copy pass for stale.
        if let (Err(error), Some(previous)) = (&outcome, previous)
            && previous.is_ended_by(error, self.now())
        {
            self.forget(query).await;
        }
        outcome
    }

    async fn document_at(
        &self,
        query: &Query,
        place: &Place,
        previous: Option<&Answer>,
        reuse: Reuse,
        trace: &Trace,
    ) -> Result<(Document, BodyPermit)> {
        let pinned = !self.pins(&query.id, place).is_empty();
        admit::worth_fetching(&self.policy, &query.id, place, pinned)?;
        match previous.and_then(|answer| answer.document.as_ref()) {
            Some(held) if previous.is_some_and(|it| reuse.allows(&it.fresh, self.now())) => {
                Ok((Document { place: place.clone(), ..held.clone() }, None))
            }
            held => {
                self.retrieve_in_turn(place, held, Fetching { pinned, private: false }, trace).await
            }
        }
    }
}

/// DNS's alternatives, then the well-known location (§4).
fn places(query: &Query, pointer: &Pointer) -> Vec<Place> {
    let mut places = Place::all_in(&pointer.located);
    let own = Place::well_known(&query.id).filter(|own| places.iter().all(|it| it.url != own.url));
    places.extend(own);
    places
}

/// Adds to a miss what DNS had to do with it.
pub(super) fn explained(mut error: Error, located: &locate::Located) -> Error {
    if error.code == Code::NotFound {
        let unfetched = located.locations.iter().filter(|it| !it.is_fetchable());
        let unfetched = unfetched.map(|it| format!("{it} ({}) is never fetched", it.service));
        for remark in unfetched.chain(located.warnings.iter().cloned()) {
            error.detail += &format!("; {remark}");
        }
    }
    error
}
