//! What becomes of the one field of the discovery page: an address, a domain or a name.

use std::sync::Arc;

use super::discovery::{Candidates, Discovery, Wanted};
use super::search::{Matches, Search, SpList, card_of};
use crate::blocking::blocking;
use crate::error::{Code, Error, Result};
use crate::identifier::{Email, pasted, sha1};
use crate::search::{Card, Query, tidied};
use crate::sources::Answer;
use crate::trace::Trace;

pub use super::discovery::PAGE;

/// The most further pages of one domain's IdPs that are filtered by an SP's list.
const MOST_PAGES: usize = 20;

/// For one request.
pub struct Chooser {
    discovery: Arc<Discovery>,
    search: Arc<Search>,
    /// That of the SP, if it has one.
    list: Option<SpList>,
}

pub enum Outcome {
    /// The entityID of an IdP to which the user can be sent without being asked.
    One(String),
    Several {
        domain: String,
        offer: Offer,
    },
    /// The IdPs that a name matches. The user must confirm even a single one.
    Matches(Offer),
    NoMatch,
    /// The IdP of this domain is not on the SP's list.
    NotOffered(String),
    Failed {
        sought: String,
        error: Error,
        perhaps: Option<Offer>,
    },
}

/// One page of IdPs.
pub struct Offer {
    pub cards: Vec<Card>,
    pub offset: usize,
    pub total: usize,
    pub some_unavailable: bool,
}

impl Chooser {
    pub fn new(discovery: &Arc<Discovery>, sp: Option<&str>) -> Self {
        let list = sp.and_then(|sp| discovery.search.curation.list_of(sp));
        Self { discovery: discovery.clone(), search: discovery.search.clone(), list }
    }

    pub async fn find(&self, typed: &str, offset: usize, languages: &[String]) -> Outcome {
        let wanted = Wanted::Page { offset, by_name: Some(languages) };
        let query = match Query::parse(typed) {
            Ok(query) => query,
            Err(error) => return failed(typed, error),
        };
        if let Query::Name(name) | Query::Site(name) = &query {
            let sought = name.clone();
            let is_site = matches!(query, Query::Site(_));
            let as_domain = match is_site || is_spaced_domain(name) {
                true => match self.by_address(name, wanted).await {
                    failed @ Outcome::Failed { .. } => Some(failed),
                    found => return found,
                },
                false => None,
            };
            let outcome = match self.by_name(query.clone(), offset).await {
                Ok(Some(offer)) => return Outcome::Matches(offer),
                Ok(None) if self.is_off_the_list(query).await => {
                    return Outcome::NotOffered(sought);
                }
                _ if let Some(failed) = as_domain => return failed,
                _ if sought.is_empty() => Err(Code::InvalidRequest.because("nothing was typed")),
                outcome => outcome.and_then(|_| self.search.completeness()),
            };
            let failed = |error| Outcome::Failed { sought, error, perhaps: None };
            return outcome.map_or_else(failed, |()| Outcome::NoMatch);
        }
        let may_be_name = matches!(query, Query::Dotted(_));
        match self.by_address(typed, wanted).await {
            Outcome::Failed { sought, error, .. }
                if error.code.is_absence() || may_be_name && error.code.is_outage() =>
            {
                let perhaps = self.by_name(query, offset).await.ok().flatten();
                Outcome::Failed { sought, error, perhaps }
            }
            outcome => outcome,
        }
    }

    /// Takes `chosen` if it is listed or serves the address. `is_shortcut` says that the page
    /// offers it whatever is typed.
    pub async fn confirm(&self, chosen: &str, typed: &str, is_shortcut: bool) -> Outcome {
        let is_listed = async || self.search.by_hash(sha1(chosen)).await.is_ok();
        if (is_shortcut || is_listed().await) && self.offered_idp(chosen).await.is_some() {
            return Outcome::One(chosen.into());
        }
        self.by_address(typed, Wanted::Only(chosen)).await
    }

    pub async fn suggest(&self, query: Query, limit: usize) -> Result<Matches> {
        self.search.find(query, self.list, 0, limit).await
    }

    /// None unless the service will be able to get this IdP.
    pub async fn card_of(&self, id: &str) -> Option<Card> {
        cards(vec![self.offered_idp(id).await?]).await.ok()?.pop()
    }

    async fn offered_idp(&self, id: &str) -> Option<Arc<Answer>> {
        self.discovery.servable_idp(id).await.filter(|idp| self.offers(idp))
    }

    fn offers(&self, idp: &Answer) -> bool {
        let filter = self.list.and_then(|list| self.search.curation.filter(list));
        filter.is_none_or(|filter| filter.selects(idp.entity()))
    }

    /// An SP's list may leave little of any one page, so all of them are taken as one.
    async fn discover(&self, email: &Email, wanted: Wanted<'_>) -> Result<Candidates> {
        let (discovery, trace) = (&self.discovery, &Trace::default());
        let (Some(_), Wanted::Page { by_name, .. }) = (self.list, wanted) else {
            return discovery.discover(email, wanted, trace).await;
        };
        let mut all = discovery.discover(email, Wanted::Page { offset: 0, by_name }, trace).await?;
        for offset in (PAGE..all.paged).step_by(PAGE).take(MOST_PAGES) {
            all.page.extend(
                discovery.discover(email, Wanted::Page { offset, by_name }, trace).await?.page,
            );
        }
        Ok(Candidates { paged: all.paged.min(PAGE), ..all })
    }

    /// For a query that finds nothing on the SP's list.
    async fn is_off_the_list(&self, query: Query) -> bool {
        self.list.is_some()
            && self.search.find(query, None, 0, 0).await.is_ok_and(|it| it.total > 0)
    }

    async fn by_name(&self, query: Query, offset: usize) -> Result<Option<Offer>> {
        let (mut offset, mut found) =
            (offset, self.search.find(query.clone(), self.list, offset, PAGE).await?);
        if found.total > 0 && offset >= found.total {
            offset = (found.total - 1) / PAGE * PAGE;
            found = self.search.find(query, self.list, offset, PAGE).await?;
        }
        let Matches { cards, total } = found;
        Ok((total > 0).then_some(Offer { cards, offset, total, some_unavailable: false }))
    }

    async fn by_address(&self, typed: &str, wanted: Wanted<'_>) -> Outcome {
        let outcome = async {
            let email = Email::parse(&tidied(&pasted::address(typed)))?;
            let found = self.discover(&email, wanted).await?;
            let (mut idps, mut some_unavailable) = (Vec::new(), found.unavailable > 0);
            for candidate in found.page.iter().filter(|it| it.confirmed) {
                let idp = self.discovery.servable_idp(&candidate.answer.entity().id).await;
                some_unavailable |= idp.is_none();
                idps.extend(idp);
            }
            let has_any = !idps.is_empty();
            idps.retain(|idp| self.offers(idp));
            if has_any && idps.is_empty() && !some_unavailable {
                return Ok(Outcome::NotOffered(domain_in(typed)));
            } else if has_any && idps.is_empty() {
                return Err(Code::FetchFailure.because("an IdP of the domain is unavailable"));
            }
            let is_one_page = found.paged <= PAGE || matches!(wanted, Wanted::Only(_));
            match &idps[..] {
                [] if is_one_page => {
                    return Err(Code::Untrusted.because("the IdP publishes no metadata of its own"));
                }
                [idp] if is_one_page && !some_unavailable => {
                    return Ok(Outcome::One(idp.entity().id.clone()));
                }
                _ => {}
            }
            let mut cards = cards(idps).await?;
            if let Wanted::Page { by_name: Some(languages), .. } = wanted {
                cards.sort_by_cached_key(|card| card.sort_key(languages));
            }
            let (offset, total) = (found.offset, found.paged);
            let offer = Offer { cards, offset, total, some_unavailable };
            Ok(Outcome::Several { domain: domain_in(typed), offer })
        };
        outcome.await.unwrap_or_else(|error| failed(typed, error))
    }
}

async fn cards(idps: Vec<Arc<Answer>>) -> Result<Vec<Card>> {
    blocking(move || idps.iter().map(|it| card_of(it)).collect()).await?
}

fn failed(typed: &str, error: Error) -> Outcome {
    Outcome::Failed { sought: domain_in(typed), error, perhaps: None }
}

/// In the user's own script, not as DNS spells it.
fn domain_in(typed: &str) -> String {
    tidied(pasted::address(typed).rsplit('@').next().unwrap_or_default())
}

/// Whether it may be a domain into which a phone's keyboard has put spaces: "example. org".
fn is_spaced_domain(name: &str) -> bool {
    name.contains('.') && name.split('.').all(|label| !label.trim().contains(char::is_whitespace))
}
