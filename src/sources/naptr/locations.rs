//! What DNS says of each entity, kept for its TTL.

use std::sync::Arc;
use std::time::Duration;

use super::locate::{self, Located};
use crate::cache::{Freshness, Loader, Reuse};
use crate::dns::Security;
use crate::error::{Code, Result};
use crate::sources::context::Context;
use crate::sources::provenance::CachedLocations;
use crate::sources::query::Query;
use crate::trace::Trace;

#[derive(Clone)]
pub struct Locations {
    context: Arc<Context>,
    known: Loader<Query, CachedLocations>,
}

impl Locations {
    pub fn new(context: &Arc<Context>) -> Self {
        Self { context: context.clone(), known: context.inner_loader(context.memory_share()) }
    }

    /// With `trace` on, no cache is used.
    pub async fn of(&self, query: &Query, reuse: Reuse, trace: &Trace) -> Result<CachedLocations> {
        if trace.is_on() {
            return ask(self.context.clone(), query.clone(), trace.clone()).await;
        }
        let (context, asked) = (self.context.clone(), query.clone());
        let load = move || ask(context.clone(), asked.clone(), Trace::default());
        Ok(CachedLocations::clone(&*self.known.get(query.clone(), reuse, load).await?))
    }

    /// What DNS last said, if memory has it.
    pub fn latest(&self, query: &Query) -> Option<Arc<CachedLocations>> {
        self.known.peek(query)
    }
}

/// Times and counts one question to DNS.
pub async fn cached(
    context: &Context,
    question: impl Future<Output = Result<Located>>,
) -> Result<CachedLocations> {
    // Taken before the query is sent, so that a TTL is never outlived (§4.2.4).
    let asked = context.now();
    let located = question.await;
    let status = match located.as_ref().map(|located| located.dnssec) {
        Ok(None) => None,
        Ok(Some(Security::Secure)) => Some("secure"),
        Ok(Some(Security::Insecure)) => Some("insecure"),
        Err(error) if error.code == Code::DnssecBogus => Some("bogus"),
        Err(_) => Some("failure"),
    };
    status.inspect(|status| context.shared.counters.asked_dns(status));
    let located = located?;
    let ttl = located.dnssec.map_or(Duration::MAX, |_| Duration::from_secs(located.ttl.into()));
    Ok(CachedLocations {
        fresh: Freshness::new(asked, ttl.min(context.cache.max_duration.0)),
        located,
    })
}

async fn ask(context: Arc<Context>, query: Query, trace: Trace) -> Result<CachedLocations> {
    let question = locate::entity(&context.dns, &query.id, query.role, &context.limits, &trace);
    cached(&context, question).await
}
