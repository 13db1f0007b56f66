//! What an upstream with `tier = true` is asked, beside metadata.
//!
//! These replies are not signed, so none gives a key or a domain to anybody: each IdP that one names
//! is resolved as usual, and an owner only takes a domain from others.

use std::sync::Arc;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use url::Url;

use super::authorization::Authorization;
use super::context::{Context, LookupClass};
use super::documents::request;
use crate::cache::{Freshness, Loader, Reuse, SHORTEST, Weigh};
use crate::error::{Cause, Code, Result};
use crate::fetch::{ChosenBy, Fetched, Request};
use crate::identifier::{Domain, hash_in, sha1};
use crate::setting::shown;
use crate::trace::Trace;
use crate::trust::speaking::Owners;
use crate::wire::DomainOwners;

/// Of one domain's IdPs.
const MOST_PAGES: usize = 6;

pub struct Tier {
    server: Arc<Server>,
    owners: Replies<Option<Owners>>,
    idps: Replies<IdpsAbove>,
}

#[derive(Clone, Default)]
pub struct IdpsAbove {
    pub entity_ids: Vec<String>,
    pub unavailable: usize,
}

/// By the hash of the domain.
type Replies<T> = Loader<[u8; 20], (T, Freshness)>;

struct Server {
    base: Url,
    authorization: Authorization,
    context: Arc<Context>,
}

/// Of the reply of `/v1/discover`, which is either one candidate or a list of them.
#[derive(Deserialize)]
struct Page {
    entity_id: Option<String>,
    confirmed: Option<bool>,
    #[serde(default)]
    candidates: Vec<Page>,
    #[serde(default)]
    total: usize,
    #[serde(default)]
    unavailable: usize,
}

impl Tier {
    pub fn new(base: &Url, authorization: &Authorization, context: &Arc<Context>) -> Self {
        let server = Server {
            base: base.clone(),
            authorization: authorization.clone(),
            context: context.clone(),
        };
        Self { server: server.into(), owners: context.small_loader(), idps: context.small_loader() }
    }

    pub async fn owners(&self, domain: &Domain, class: LookupClass) -> Result<Option<Owners>> {
        self.remembered(&self.owners, domain, class, |server, domain| async move {
            let reply = server.get("owners", &[("domain", domain.as_str())]).await?;
            let DomainOwners { domain: owned, partners } = reply.ok_or_else(|| {
                let problem = "it does not say whose a domain is; is it of version 0.2, or behind a proxy that keeps /v1/owners back?";
                Code::FetchFailure.because(problem).caused_by(Cause::Refused)
            })?;
            let Some(owned) = owned else { return Ok(None) };
            Ok(Some(Owners {
                domain: owned.parse()?,
                partners: partners.iter().filter_map(|it| hash_in(it)).collect(),
            }))
        })
        .await
    }

    /// Only the domain is sent, so that no local part leaves this host.
    pub async fn idps(&self, domain: &Domain) -> Result<IdpsAbove> {
        self.remembered(&self.idps, domain, LookupClass::Unknown, |server, domain| async move {
            let (mut idps, mut offset) = (IdpsAbove::default(), 0);
            for _ in 0..MOST_PAGES {
                let query = [("email", domain.as_str()), ("offset", &offset.to_string())];
                let Some(page) = server.get::<Page>("discover", &query).await? else { break };
                for candidate in
                    page.candidates.iter().chain([&page]).filter(|it| it.confirmed == Some(true))
                {
                    idps.entity_ids.extend(
                        candidate.entity_id.clone().filter(|id| !idps.entity_ids.contains(id)),
                    );
                }
                (idps.unavailable, offset) =
                    (page.unavailable, offset + page.candidates.len().max(1));
                if offset.saturating_add(page.unavailable) >= page.total {
                    break;
                }
            }
            Ok(idps)
        })
        .await
    }

    /// A reply is fresh for a minute, and outlasts an outage for as long as an entity from there does.
    async fn remembered<T, W>(
        &self,
        replies: &Replies<T>,
        domain: &Domain,
        class: LookupClass,
        ask: fn(Arc<Server>, Domain) -> W,
    ) -> Result<T>
    where
        T: Clone + Weigh + Send + Sync + 'static,
        W: Future<Output = Result<T>> + Send + 'static,
    {
        let (context, key) = (&self.server.context, sha1(domain.as_str()));
        let grace = context.cache.default_duration.0.saturating_add(context.cache.stale_if_error.0);
        let old = replies.peek(&key).filter(|it| it.1.extended(grace).holds(context.now()));
        let (server, domain) = (self.server.clone(), domain.clone());
        let asking = replies.get(key, Reuse::Fresh, move || {
            let (server, domain) = (server.clone(), domain.clone());
            async move {
                let (context, now) = (server.context.clone(), server.context.now());
                let _permit = context.allowance(class).lookups.enter(None)?;
                Ok((ask(server, domain).await?, Freshness::new(now, SHORTEST)))
            }
        });
        let reply = match old {
            None => asking.await,
            Some(old) => match tokio::time::timeout(context.limits.timeout.0 / 3, asking).await {
                Ok(reply) if !reply.as_ref().is_err_and(|error| error.is_outage()) => reply,
                Ok(_) | Err(_) => Ok(old),
            },
        };
        reply
            .map(|it| it.0.clone())
            .map_err(|error| error.at(format_args!("upstream {}", shown(&self.server.base))))
    }
}

impl Server {
    /// None for a miss.
    async fn get<T: DeserializeOwned>(
        &self,
        route: &str,
        query: &[(&str, &str)],
    ) -> Result<Option<T>> {
        let (mut url, authorization) = (self.base.clone(), self.authorization.header().await?);
        url.set_path(&format!("{}/v1/{route}", self.base.path().trim_end_matches('/')));
        url.query_pairs_mut().extend_pairs(query);
        let request = Request {
            chosen_by: ChosenBy::Operator,
            allow_http: true,
            authorization: authorization.as_ref(),
            ..request(&self.context, &url, "application/json")
        };
        match self.context.fetcher.get(request, &Trace::default()).await? {
            Fetched::Found(download) => {
                let large_bodies = &self.context.allowance(LookupClass::Vouched).large_bodies;
                let reply = serde_json::from_slice(&download.bytes_within(large_bodies).await?.0);
                reply.map(Some).map_err(|_| {
                    Code::FetchFailure
                        .because("its reply is not samlmd's, though it has tier = true")
                })
            }
            Fetched::Missing(_) | Fetched::NotModified(_) => Ok(None),
            Fetched::Refused(error) => Err(error),
        }
    }
}

impl Weigh for Option<Owners> {
    fn weight(&self) -> usize {
        self.as_ref().map_or(0, |it| it.domain.as_str().len() + 20 * it.partners.len())
    }
}

impl Weigh for IdpsAbove {
    fn weight(&self) -> usize {
        self.entity_ids.iter().map(|id| 24 + id.len()).sum()
    }
}
