//! Search over the visible IdPs of feeds and listed partners.
//!
//! The `catalog` is made on first use, and again when the sources change. Meanwhile the old one
//! serves, and each IdP that it gives is checked with the resolver. `curation` has the operator's
//! further names, and SPs' own lists.

mod catalog;
mod curation;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::sync::Semaphore;

pub use self::catalog::{Cards, card_of};
pub use self::curation::{Curation, SpList, SpSettings};

use self::catalog::{Catalog, card_in_role};
use crate::blocking::blocking;
use crate::cache::SingleFlight;
use crate::error::{Code, Result};
use crate::identifier::{Domain, sha1};
use crate::resolver::Resolver;
use crate::role::Role;
use crate::search::{Card, Query, with_parents};
use crate::sources::Claim;

/// How long a search waits for a new catalog before it uses the old one. Most are made by then.
const WAIT_FOR_NEW: Duration = Duration::from_millis(200);
const SEARCHES_AT_ONCE: usize = 4;

pub struct Search {
    pub curation: Arc<Curation>,
    resolver: Arc<Resolver>,
    catalog: Arc<ArcSwapOption<Catalog>>,
    building: SingleFlight<(), Arc<Catalog>>,
    permits: Arc<Semaphore>,
}

/// Part of what was found, the likeliest first.
pub struct Matches {
    pub cards: Vec<Card>,
    pub total: usize,
}

impl Search {
    pub fn new(resolver: &Arc<Resolver>, curation: Curation) -> Arc<Self> {
        Arc::new(Self {
            curation: curation.into(),
            resolver: resolver.clone(),
            catalog: Arc::default(),
            building: SingleFlight::default(),
            permits: Semaphore::new(SEARCHES_AT_ONCE).into(),
        })
    }

    /// Makes the catalog ahead of the first search.
    pub async fn prepare(self: Arc<Self>) {
        self.resolver.settled().await;
        let catalog = match self.build().await {
            Ok(catalog) => catalog,
            Err(error) => return tracing::warn!(%error, "cannot index the IdPs"),
        };
        let Curation { names, lists } = &*self.curation;
        let named = names.keys().chain(lists.iter().flat_map(|(_, filter)| &filter.entities));
        for entity_id in named.filter(|id| catalog.number_of(&sha1(id.trim_ascii())).is_none()) {
            tracing::warn!(
                entity_id,
                "discovery.names or discovery.sp has this, but no search can find it"
            );
        }
    }

    pub async fn find(
        &self,
        query: Query,
        list: Option<SpList>,
        offset: usize,
        limit: usize,
    ) -> Result<Matches> {
        let catalog = self.catalog().await?;
        let assigned = self.assigned(&catalog, &query).await;
        let find = move |catalog: &Catalog| {
            let is_offered = |number| list.is_none_or(|list| catalog.is_on(list, number));
            let mut found = assigned.unwrap_or_else(|| query.find(&catalog.index, &is_offered));
            found.retain(|number| is_offered(*number));
            found
        };
        self.select(catalog, find, offset, limit).await
    }

    pub async fn by_hash(&self, hash: [u8; 20]) -> Result<Card> {
        let find = move |it: &Catalog| Vec::from_iter(it.number_of(&hash));
        let catalog = self.catalog().await?;
        catalog
            .unavailable
            .get(&hash)
            .map_or(Ok(()), |it| Err(Code::FetchFailure.because(&it.detail)))?;
        match self.select(catalog, find, 0, 1).await?.cards.pop() {
            Some(card) => Ok(card),
            None => self.completeness().and(Err(Code::NotFound.because("no such IdP is listed"))),
        }
    }

    /// One that somebody vouches for, and of which there is a copy. Nothing is fetched.
    pub async fn sp_by_hash(&self, hash: [u8; 20]) -> Option<Card> {
        let resolver = self.resolver.clone();
        let card = blocking(move || {
            let entity = resolver.known(hash)?.ok()?;
            // An IdP that is not listed stays unnamed, whatever other role it has.
            let is_secret = entity.has_role(Role::Idp) && !entity.is_listed();
            let is_shown = entity.has_role(Role::Sp) && entity.is_vouched_for() && !is_secret;
            let card = card_in_role(&entity, Role::Sp).ok().filter(|_| is_shown)?;
            // They may hold the operator's own name for a partner.
            Some(Card { keywords: Vec::new(), ..card })
        });
        card.await.ok()?
    }

    /// The IdPs that have a regular expression for `domain` among their scopes.
    pub async fn by_pattern(&self, domain: &Domain, limit: usize) -> Result<Vec<Card>> {
        let domain = domain.clone();
        let find = move |it: &Catalog| it.patterns.matching(&domain);
        Ok(self.select(self.catalog().await?, find, 0, limit).await?.cards)
    }

    /// Every IdP. They are too many to check one by one, so this waits for a current catalog.
    pub async fn all(&self) -> Result<Arc<Cards>> {
        let mut catalog = self.catalog().await?;
        // A catalog that was under way may have begun before the last change.
        for _ in 0..2 {
            if !catalog.is_current(&self.resolver) {
                catalog = self.resolver.in_time(self.build()).await?;
            }
        }
        Ok(catalog.cards.clone())
    }

    /// Fails while a feed is missing, since an empty result then proves nothing.
    pub fn completeness(&self) -> Result<()> {
        self.resolver.readiness().map_err(|it| Code::FetchFailure.because(it.detail))
    }

    /// For a domain that the operator gave to partners, those that are listed, and nobody else.
    async fn assigned(&self, catalog: &Catalog, query: &Query) -> Option<Vec<u32>> {
        for domain in with_parents(&query.domain()?) {
            let idps = self.resolver.idps_of(&domain, Claim::Assigned).await;
            if !idps.found.is_empty() || !idps.unavailable.is_empty() {
                let hashes = idps.found.iter().map(|it| sha1(&it.entity().id));
                return Some(hashes.filter_map(|hash| catalog.number_of(&hash)).collect());
            }
        }
        None
    }

    async fn select(
        &self,
        catalog: Arc<Catalog>,
        find: impl FnOnce(&Catalog) -> Vec<u32> + Send + 'static,
        offset: usize,
        limit: usize,
    ) -> Result<Matches> {
        let (permit, searched) = (self.permits.clone().acquire_owned().await, catalog.clone());
        let matches = blocking(move || {
            let (_permit, numbers) = (permit, find(&searched));
            let cards = numbers.iter().skip(offset).take(limit).map(|it| searched.cards.get(*it));
            cards.collect::<Result<_>>().map(|cards| Matches { cards, total: numbers.len() })
        });
        let matches = matches.await??;
        if catalog.is_current(&self.resolver) {
            return Ok(matches);
        }
        Box::pin(self.resolver.in_time(self.checked(matches))).await
    }

    /// Brings an outdated catalog's matches up to date, and drops those that are no longer listed.
    async fn checked(&self, Matches { cards, total }: Matches) -> Result<Matches> {
        let mut answers = Vec::new();
        for card in &cards {
            let answer = self.resolver.resolve_vouched(&card.id).await;
            answers.extend(answer.ok().filter(|it| it.has_role(Role::Idp) && it.is_listed()));
        }
        blocking(move || {
            let current = answers.iter().filter_map(|it| card_of(it).ok());
            let current: Vec<_> = current.filter(|card| !card.is_hidden).collect();
            Matches { total: total - (cards.len() - current.len()), cards: current }
        })
        .await
    }

    async fn catalog(&self) -> Result<Arc<Catalog>> {
        match self.catalog.load_full() {
            Some(catalog) if catalog.is_current(&self.resolver) => Ok(catalog),
            Some(old) => {
                let new = tokio::time::timeout(WAIT_FOR_NEW, self.build()).await;
                Ok(new.ok().and_then(Result::ok).unwrap_or(old))
            }
            None => {
                // A feed that is slow to load does not keep the others from being searched.
                let half = self.resolver.limits().timeout.0 / 2;
                let _ = tokio::time::timeout(half, self.resolver.settled()).await;
                self.resolver.in_time(self.build()).await
            }
        }
    }

    fn build(&self) -> impl Future<Output = Result<Arc<Catalog>>> {
        let (resolver, held, curation) =
            (self.resolver.clone(), self.catalog.clone(), self.curation.clone());
        self.building.join((), async move {
            if let Some(catalog) = held.load_full().filter(|it| it.is_current(&resolver)) {
                return Ok(catalog);
            }
            let catalog = Arc::new(blocking(move || Catalog::of(&resolver, &curation)).await??);
            tracing::debug!(idps = catalog.cards.len(), "indexed for search");
            held.store(Some(catalog.clone()));
            Ok(catalog)
        })
    }
}
