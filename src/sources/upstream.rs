//! An `[[upstream]]`: another Metadata Query server, believed for its signature.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use percent_encoding::utf8_percent_encode;
use serde::{Deserialize, Serialize};
use url::Url;

use super::answer::{Answer, Origin, Recheck, SourceName, Supply, Voucher};
use super::authorization::Authorization;
use super::context::{Context, LookupClass};
use super::documents::{Admit, Documents, Fetching};
use super::lookup::Lookup;
use super::provenance::{Document, NamedBy, Retrieval, Target};
use super::query::Query;
use super::reachability;
use super::source::{Check, OnDemandSource, ServerChoice, Verdict};
use super::tier::Tier;
use crate::blocking::blocking;
use crate::cache::{Freshness, Reuse, SHORTEST};
use crate::ddds::Shaping;
use crate::error::{Cause, Code, Error, Result, SettingsError};
use crate::fetch::ChosenBy;
use crate::identifier::{ESCAPED, EntityId, sha1};
use crate::lock::lock;
use crate::metadata::Pin;
use crate::setting::{have_same_keys, operator_url, read_pins, shown};
use crate::trace::Trace;
use crate::trust::admission::{self, Admitted};
use crate::wire::SourceKind;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub url: Url,
    pub certs: Vec<PathBuf>,
    #[serde(default)]
    pub allow_weak: bool,
    pub authorization_file: Option<PathBuf>,
    #[serde(default)]
    pub tier: bool,
}

pub struct Upstream {
    /// Set if it is a samlmd of the same operator.
    pub tier: Option<Tier>,
    base: Url,
    index: usize,
    judge: Arc<Judge>,
    authorization: Authorization,
    documents: Arc<Documents>,
    /// The entity that it last answered for, with which other certificates can be tried.
    last_found: Mutex<Option<EntityId>>,
}

/// What judges an upstream's documents, off the I/O threads.
struct Judge {
    name: SourceName,
    pins: Vec<Pin>,
    is_tier: bool,
    context: Arc<Context>,
}

pub fn all(
    settings: &[Settings],
    documents: &Arc<Documents>,
) -> Result<Vec<Arc<Upstream>>, SettingsError> {
    settings
        .iter()
        .enumerate()
        .map(|(index, it)| Upstream::new(index, it, documents).map(Arc::new))
        .collect()
}

impl Upstream {
    fn new(
        index: usize,
        settings: &Settings,
        documents: &Arc<Documents>,
    ) -> Result<Self, SettingsError> {
        let pins = read_pins("upstream.certs", &settings.certs, settings.allow_weak)?;
        let base = operator_url("upstream.url", &settings.url)?;
        // A wrong base misses every entity, and so would let self-published copies in unnoticed.
        let is_route = base.path().trim_end_matches('/').ends_with("/entities");
        if is_route || base.query().is_some() || base.fragment().is_some() {
            let problem = "give the server's base, without entities/, a query or a fragment";
            let problem = format!("{}: {problem}", shown(&base));
            return Err(SettingsError::new("upstream.url", problem));
        }
        let name = SourceName::new(SourceKind::Upstream, shown(&base));
        let file = settings.authorization_file.as_deref();
        let authorization = Authorization::new("upstream.authorization_file", file)?;
        Ok(Self {
            tier: settings.tier.then(|| Tier::new(&base, &authorization, &documents.context)),
            base,
            index,
            judge: Judge { name, pins, is_tier: settings.tier, context: documents.context.clone() }
                .into(),
            authorization,
            documents: documents.clone(),
            last_found: Mutex::default(),
        })
    }

    /// Only the name is taken from the reply. The entity is then resolved like any other.
    pub async fn name_of(&self, sha1: [u8; 20]) -> Result<Option<String>> {
        match self.ask_for_name(sha1).await {
            Err(error) if error.code == Code::NotFound => Ok(None),
            outcome => outcome.map(Some).map_err(|error| error.at(&self.judge.name)),
        }
    }

    /// Refuses a reload that would put this, with a mistake in it, in place of `replaced`.
    pub async fn try_out(&self, replaced: &[Arc<Self>]) -> Result<()> {
        let Judge { name, pins, context, .. } = &*self.judge;
        let before = replaced.iter().find(|it| it.base == self.base);
        let last_found = before.and_then(|it| it.last_found());
        lock(&self.last_found).clone_from(&last_found);
        if let Some(before) = before {
            let server = vec![(name.to_string(), self.place_of_hash([0; 20]).url)];
            reachability::compare(server, ChosenBy::Operator, context, &before.judge.context)
                .await?;
            if have_same_keys(&before.judge.pins, pins) {
                return Ok(());
            }
        }
        // A mistyped path misses every entity, which would let self-published copies in.
        let moved = replaced.get(self.index).filter(|_| before.is_none());
        if let Some(old) = moved.filter(|it| have_same_keys(&it.judge.pins, pins))
            && let Some(id) = old.last_found()
            && old.ask_afresh(id.clone()).await.is_ok()
        {
            return self.ask_afresh(id).await.map_err(|error| error.at(name));
        }
        match self.probe(last_found).await {
            // Its URL is as it was, and an outage says nothing of its certificates.
            Err(error) if before.is_some() && error.code.is_outage() => Ok(()),
            outcome => outcome.map_err(|error| error.at(name)),
        }
    }

    pub async fn check(&self) -> Check {
        let outcome = self.probe(None).await.map(|()| "answers".into());
        Check { subject: self.judge.name.to_string(), outcome }
    }

    /// pyFF takes an identifier's last dot for a file's extension, so one that brings the wrong
    /// document is asked for again by its hash.
    async fn ask(&self, lookup: &Lookup) -> Result<Answer> {
        let id = lookup.query.id.as_str();
        let by_hash = self.place_of_hash(sha1(id));
        // A URL cannot hold these as a segment, and would name something else.
        if matches!(id, "." | "..") || lookup.previous_at(&by_hash.url).is_some() {
            return self.ask_at(&by_hash, lookup).await;
        }
        let is_empty = |error: &Error| error.cause == Some(Cause::EmptyGroup);
        let by_name = self.place(&utf8_percent_encode(id, ESCAPED).to_string());
        match self.ask_at(&by_name, lookup).await {
            Err(first) if first.cause == Some(Cause::RefusedAbove) => Err(first),
            Err(first) if is_empty(&first) || first.code == Code::BadDocument => {
                let outcome = self.ask_at(&by_hash, lookup).await;
                outcome.map_err(
                    |again| if is_empty(&first) || is_empty(&again) { again } else { first },
                )
            }
            outcome => outcome,
        }
    }

    async fn ask_at(&self, place: &Target, lookup: &Lookup) -> Result<Answer> {
        let (judge, id, trace) =
            (self.judge.clone(), lookup.query.id.clone(), lookup.trace.clone());
        let admit: Admit = Arc::new(move |document| judge.answer(&id, document, &trace));
        let how = Fetching { no_cache: lookup.reuse == Reuse::Nothing, ..self.fetching() };
        let answer = self.documents.answer_at(place, how, lookup, admit.clone()).await?;
        let held = lookup.previous_at(&place.url).and_then(|it| it.retrieval());
        match held
            .zip(answer.retrieval())
            .and_then(|(held, new)| held_if_newer(&held.document, &new.document))
        {
            Some(document) => {
                Ok(blocking(move || admit(document)).await?.map_or(answer, |it| it.0))
            }
            None => Ok(answer),
        }
    }

    async fn ask_for_name(&self, hash: [u8; 20]) -> Result<String> {
        let (place, how, trace) = (self.place_of_hash(hash), self.fetching(), Trace::default());
        let download = self.documents.download(&place, None, &how, LookupClass::Unknown, &trace);
        let (download, judge) = (download.await?, self.judge.clone());
        blocking(move || {
            let reading = judge.context.reading(&judge.pins);
            admission::name_with_hash(&download.document.body, hash, &reading)
        })
        .await?
    }

    async fn ask_afresh(&self, id: EntityId) -> Result<()> {
        self.ask(&Lookup::afresh(Query { id, role: None }, Trace::on())).await.map(drop)
    }

    /// Asks for `id`, or else for a hash that names nothing. A miss is a good answer.
    async fn probe(&self, id: Option<EntityId>) -> Result<()> {
        let outcome = match id {
            Some(id) => self.ask_afresh(id).await,
            None => self.ask_for_name([0; 20]).await.map(drop),
        };
        match outcome {
            Err(error) if error.code == Code::NotFound => Ok(()),
            Err(error) if error.cause == Some(Cause::RefusedAbove) => Ok(()),
            outcome => outcome,
        }
    }

    fn last_found(&self) -> Option<EntityId> {
        lock(&self.last_found).clone()
    }

    fn place_of_hash(&self, hash: [u8; 20]) -> Target {
        self.place(&format!("%7Bsha1%7D{}", hex::encode(hash)))
    }

    fn place(&self, segment: &str) -> Target {
        let mut url = self.base.clone();
        url.set_path(&format!("{}/entities/{segment}", self.base.path().trim_end_matches('/')));
        Target { url, named_by: NamedBy::Upstream(self.index), shaping: Shaping::Shaped }
    }

    fn fetching(&self) -> Fetching {
        Fetching { pinned: true, authorization: self.authorization.clone(), ..Fetching::default() }
    }
}

impl Judge {
    fn answer(&self, id: &EntityId, document: Document, trace: &Trace) -> Result<(Answer, usize)> {
        let admitted = admission::signed(&document.body, id, &self.context.reading(&self.pins))?;
        admitted.describe(trace);
        let Admitted { verified, grounds, entities, created, .. } = admitted;
        let document = Document { created, ..document };
        let cache_duration = verified.entity().outline.cache_duration;
        let mut length = self.freshness(cache_duration, document.max_age);
        let recheck = document.stale_if_error.map(|grace| {
            // Here `max-age=0` means that a check is under way, and not that the server knows no better.
            let due =
                document.max_age.map_or(length, |it| it.min(length)).max(Duration::from_secs(1));
            // Any proxy may add an unsigned `stale-if-error`, so only samlmd's counts in full.
            let is_from_samlmd = document.check_age.is_some();
            let grace = if is_from_samlmd {
                grace
            } else {
                grace.min(self.context.cache.default_duration.0)
            };
            length = due.saturating_add(grace).min(self.context.cache.max_duration.0);
            let checked = document.retrieved.earlier_by(document.check_age.unwrap_or_default());
            Recheck {
                due: Freshness::new(document.retrieved, due),
                interval: Duration::MAX,
                checked,
            }
        });
        let (source, location) = (self.name.clone(), document.place.url.to_string());
        let (fresh, received) = (Freshness::new(document.retrieved, length), document.body.clone());
        let supply = Supply::OnDemand(Retrieval { document, locations: None }.into());
        let origin = Origin { source, location, grounds };
        let verified = verified.believing_marks_if(self.is_tier);
        let mut answer = Answer::new(verified, origin, Voucher::Signer, fresh, supply);
        answer.received = Some(received);
        Ok((answer.rechecked(recheck, self.context.now()), entities))
    }

    /// The `cacheDuration` in an upstream's signed bytes does not count down, as its `max-age` does.
    fn freshness(&self, cache_duration: Option<Duration>, max_age: Option<Duration>) -> Duration {
        let shorter = cache_duration.map(|it| it.min(max_age.unwrap_or(Duration::MAX)));
        self.context.cache.freshness(shorter, max_age)
    }
}

/// The document held, with the new one's lifetimes, if the new one is from a replica that has not
/// checked since. Otherwise a key that has just been retired would come back.
fn held_if_newer(held: &Document, new: &Document) -> Option<Document> {
    /// Ages are in whole seconds, and take time to arrive, so closer checks are in no known order.
    const MARGIN: Duration = Duration::from_secs(2);
    let held_age = held.check_age?.saturating_add(new.retrieved.since(held.retrieved));
    let new_age = new.check_age?;
    let is_later = if held_age.abs_diff(new_age) > MARGIN {
        held_age < new_age
    } else {
        held.created? > new.created?
    };
    let is_newer = is_later && held_age < 2 * SHORTEST && held.body != new.body;
    let Document { retrieved, max_age, stale_if_error, .. } = *new;
    let document = || Document {
        retrieved,
        max_age,
        stale_if_error,
        check_age: Some(held_age),
        ..held.clone()
    };
    (is_newer && held.group.is_none()).then(document)
}

impl OnDemandSource for Upstream {
    fn server_choice(&self) -> ServerChoice {
        ServerChoice::Operator
    }

    fn fetch<'a>(&'a self, lookup: &'a mut Lookup) -> BoxFuture<'a, Verdict<Answer>> {
        Box::pin(async move {
            let error = match self.ask(lookup).await {
                Ok(answer) => {
                    *lock(&self.last_found) = Some(lookup.query.id.clone());
                    return Verdict::found(answer);
                }
                Err(error) => error,
            };
            let came_from = lookup.previous.as_deref().and_then(Answer::named_by);
            if came_from == Some(NamedBy::Upstream(self.index)) {
                lookup.note_own_failure(&error).await;
            }
            match error.code {
                Code::NotFound => Verdict::NotMine,
                _ if error.blocked && self.tier.is_some() => {
                    Verdict::Withheld(error.at(&self.judge.name))
                }
                _ => Verdict::Perhaps(error.at(&self.judge.name)),
            }
        })
    }

    fn restore(&self, id: &EntityId, stored: &Retrieval) -> Option<Answer> {
        let is_own = stored.document.place.named_by == NamedBy::Upstream(self.index);
        let document = is_own.then(|| stored.document.clone())?;
        Some(self.judge.answer(id, document, &Trace::default()).ok()?.0)
    }
}
