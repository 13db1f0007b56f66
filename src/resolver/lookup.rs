//! One look-up over the network: the upstreams, then DNS, then the well-known location.

use std::sync::Arc;
use std::time::Duration;

use super::answer::{Answer, Document, NamedBy, Place, Pointer, Query};
use super::attempts::Attempts;
use super::{Resolver, admit, blocking, locate};
use crate::cache::Lease;
use crate::clock::Moment;
use crate::error::{Code, Error, Result};
use crate::fetch::{ACCEPT_METADATA, ChosenBy, NO_SUCH_HOST, Reply, Request, SizeLimit, Turn};
use crate::trace::Trace;

/// How long one location may take. It is longer than a caller waits, for the next caller's sake.
const PATIENCE: Duration = Duration::from_secs(20);

/// Begins the error for a publisher that was reached, and said no.
pub(super) const REFUSED: &str = "the publisher refuses the request";

/// Which cached locations and documents a look-up may build on.
#[derive(Clone, Copy)]
pub(super) enum Reuse {
    Fresh,
    /// Those not yet due for renewal.
    Unripe,
    Nothing,
}

impl Reuse {
    pub fn allows(self, lease: &Lease, now: Moment) -> bool {
        match self {
            Self::Fresh => lease.holds(now),
            Self::Unripe => !lease.is_ripe(now),
            Self::Nothing => false,
        }
    }
}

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
    ) -> Result<(Document, Turn)> {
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

    /// For documents that strangers cannot ask for in numbers.
    pub(super) async fn retrieve(
        &self,
        place: &Place,
        held: Option<&Document>,
        how: Fetching,
        trace: &Trace,
    ) -> Result<Document> {
        Ok(self.retrieve_in_turn(place, held, how, trace).await?.0)
    }

    /// Fetches a document, or has the one that is `held` confirmed.
    pub(super) async fn retrieve_in_turn(
        &self,
        place: &Place,
        held: Option<&Document>,
        how: Fetching,
        trace: &Trace,
    ) -> Result<(Document, Turn)> {
        let request = Request {
            url: &place.url,
            chosen_by: match place.named_by {
                NamedBy::Upstream(_) => ChosenBy::Operator,
                NamedBy::Dns(_) | NamedBy::EntityId => ChosenBy::Stranger,
            },
            allow_http: how.pinned,
            accept: ACCEPT_METADATA,
            validators: held.map(|document| &document.validators),
            limit: SizeLimit { size: self.limits().document_size, setting: "limits.document_size" },
            patience: PATIENCE.max(self.limits().timeout.0),
            private: how.private,
        };
        let retrieved = self.now();
        match (self.means.fetcher.get(request, trace).await?, held) {
            (Reply::Found(download), _) => {
                let head = download.head.clone();
                let (body, turn) = download.bytes_in_turn().await?;
                Ok((Document::new(place.clone(), head, body, retrieved), turn))
            }
            (Reply::NotModified(head), Some(held)) => {
                let (tls, max_age) = (held.tls && head.tls, head.max_age.or(held.max_age));
                Ok((
                    Document { place: place.clone(), retrieved, tls, max_age, ..held.clone() },
                    None,
                ))
            }
            (Reply::NotModified(_), None) => {
                Err(Code::FetchFailure.because("304 Not Modified, to a request with no condition"))
            }
            // A rule says that something is published. An address's denial, which is not validated,
            // cannot unsay that.
            (Reply::Missing(why), _)
                if why == NO_SUCH_HOST && matches!(place.named_by, NamedBy::Dns(_)) =>
            {
                Err(Code::FetchFailure.because(why))
            }
            (Reply::Missing(why), _) => Err(Code::NotFound.because(why)),
            (Reply::Refused(why), _) => Err(Code::FetchFailure.because(why).at(REFUSED)),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Fetching {
    /// A signature will authenticate the document, so plain http will do.
    pub pinned: bool,
    /// The URL may hold the local part of an email address.
    pub private: bool,
}

/// DNS's alternatives, then the well-known location (§4).
fn places(query: &Query, pointer: &Pointer) -> Vec<Place> {
    let mut places = Place::all_in(&pointer.located);
    let own = query.id.well_known().filter(|own| places.iter().all(|place| place.url != **own));
    places.extend(own.map(|url| Place { url: url.clone(), named_by: NamedBy::EntityId }));
    places
}

impl Place {
    pub fn all_in(located: &locate::Located) -> Vec<Self> {
        let fetchable = located.locations.iter().filter(|location| location.is_fetchable());
        fetchable
            .map(|it| Self { url: it.url.clone(), named_by: NamedBy::Dns(it.dnssec) })
            .collect()
    }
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
