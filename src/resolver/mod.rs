//! Asks the sources in order, and owns freshness, staleness and flushing.
//!
//! This file answers from memory. Failing that, `copies` asks the sources that keep a copy of their
//! own, and `on_demand` the others, through the store and a shared fetch. `precedence` decides who
//! answers, for those and for a `list` of all. `staleness` decides what becomes of an old answer when
//! a fetch fails. `names` turns a hash into an entityID, and `deadline` bounds a caller's wait.
//! `refresh` has an entity checked at a caller's wish.
//!
//! A [`Resolver`] lives under one set of settings. A reload builds another around the same store,
//! which is how everything cached comes to be judged again.

mod copies;
mod deadline;
mod list;
mod names;
mod on_demand;
mod precedence;
mod refresh;
mod staleness;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use tokio::task::JoinSet;

use self::copies::Copies;
pub use self::copies::Idps;
pub use self::list::{Extent, Item, List};
use self::names::Names;
use self::on_demand::{AllowedSources, OnDemand};
use self::precedence::{Finding, error_to_report};
use crate::blocking::blocking;
use crate::cache::{Cached, Freshness, Loader, Memory, Reuse};
use crate::clock::{Moment, whole_seconds};
use crate::error::{Cause, Code, Error, Result, SettingsError};
use crate::identifier::{Domain, EntityId, sha1};
use crate::limits::Limits;
use crate::lock::lock;
use crate::role::Role;
use crate::sources::naptr::locate::Located;
use crate::sources::{self, Answer, Claim, Context, Key, Lookup, Need, Progress, Query};
use crate::sources::{LookupClass, SharedState, Sources, Supply, stored};
use crate::trace::{Stage, Trace};
use crate::trust::speaking::Owners;

/// Enough for 2,000 entities, and not a share of `cache.memory`, since it upholds a rate limit.
const REFETCH_MEMORY: u64 = 1 << 20;

/// How many times [`Context::memory_share`] the answers have. The smaller caches have the rest.
const ANSWER_SHARES: u64 = 27;

pub struct Resolver {
    sources: Arc<Sources>,
    answers: Loader<Key, Answer>,
    copies: Copies,
    names: Names,
    /// The entities that were fetched anew on request within [`Context::refresh_pause`].
    refetches: Loader<[u8; 20], ([u8; 0], Freshness)>,
    /// The sources' background work, which ends with the resolver.
    tasks: Mutex<JoinSet<()>>,
}

impl Resolver {
    /// Sends nothing and starts nothing: see [`Self::start`].
    pub fn new(
        settings: &sources::Settings<'_>,
        shared: &SharedState,
    ) -> Result<Arc<Self>, SettingsError> {
        let sources = Arc::new(Sources::new(settings, shared)?);
        let context = &sources.context;
        shared.flushes.register(Arc::downgrade(&sources) as _);
        let memory = Memory::favouring_frequent(ANSWER_SHARES * context.memory_share());
        let answers = Loader::new(memory, &context.loader_setup());
        Ok(Arc::new(Self {
            copies: Copies::new(&sources, &answers),
            names: Names::new(&sources)?,
            refetches: context.inner_loader(REFETCH_MEMORY),
            answers,
            sources,
            tasks: Mutex::default(),
        }))
    }

    /// Starts keeping the sources' copies current, from those of the resolver that this one
    /// replaces, or else from the stored ones.
    pub fn start(&self, replaced: Option<&Self>) {
        self.sources.start(replaced.map(|resolver| &*resolver.sources), &mut lock(&self.tasks));
    }

    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.sources.context
    }

    pub fn limits(&self) -> &Limits {
        &self.context().limits
    }

    pub fn now(&self) -> Moment {
        self.context().now()
    }

    /// White space around an entityID is no part of it, as with any `xs:anyURI`.
    pub fn query(&self, id: &str, role: Option<Role>) -> Result<Query> {
        Ok(Query { id: EntityId::parse(id.trim_ascii(), self.limits().entity_id_length)?, role })
    }

    /// Trustworthy, current metadata for an entityID.
    pub async fn resolve(&self, id: &str, role: Option<Role>) -> Result<Arc<Answer>> {
        let key = Key { sha1: sha1(id), role };
        if let Some(answer) = self.warm(&key, Some(id)) {
            return Ok(answer);
        }
        // Boxed, so that a warm answer does not pay for moving the cold path's state about.
        Box::pin(self.counted(async {
            let query = self.query(id, role)?;
            if id == query.id.as_str() {
                return self.cold(&query, AllowedSources::Everyone).await;
            }
            // A source's own copy knows each spelling with white space that it was given.
            match self.copies.find(key).await {
                Finding::Found(answer) => return Ok(answer),
                Finding::Refused(error) => return Err(error),
                Finding::AskOn { .. } => {}
            }
            let fetched = self.cold(&query, AllowedSources::Everyone).await?;
            let miss = || Code::NotFound.because("the entityID has white space around it");
            fetched.is_on_demand().then_some(fetched).ok_or_else(miss)
        }))
        .await
    }

    /// The same, by the SHA-1 of the entityID.
    pub async fn resolve_hash(&self, sha1: [u8; 20], role: Option<Role>) -> Result<Arc<Answer>> {
        let key = Key { sha1, role };
        if let Some(answer) = self.warm(&key, None) {
            return Ok(answer);
        }
        Box::pin(self.counted(self.in_time(self.once_loaded(|| async {
            match self.copies.find(key).await {
                Finding::Found(answer) => Ok(answer),
                Finding::Refused(error) => Err(error),
                Finding::AskOn { outage } => {
                    let id = self.name_of(key, outage).await?;
                    self.cold(&self.query(&id, role)?, AllowedSources::Everyone).await
                }
            }
        }))))
        .await
    }

    /// With `trace` on, looks the entity up afresh, past every cache, and notes each step.
    pub async fn resolve_traced(
        &self,
        id: &str,
        role: Option<Role>,
        trace: &Trace,
    ) -> Result<Arc<Answer>> {
        if !trace.is_on() {
            return self.resolve(id, role).await;
        }
        let answer = self.afresh(&self.query(id, role)?, trace).await?;
        answer.describe(trace);
        Ok(answer)
    }

    /// An entity that somebody else vouches for. Any other is a miss, and is not looked for.
    pub async fn resolve_vouched(&self, id: &str) -> Result<Arc<Answer>> {
        let query = self.query(id, None)?;
        let is_pinned = !self.context().policy.pins(&query.id).is_empty();
        let allowed =
            if is_pinned { AllowedSources::Everyone } else { AllowedSources::OperatorsServers };
        let answer = match self.warm(&query.key(), Some(id)) {
            Some(answer) => answer,
            None => self.cold(&query, allowed).await?,
        };
        answer.is_vouched_for().then_some(answer).ok_or_else(on_demand::nobody_vouches)
    }

    /// [`Self::resolve_vouched`] if `vouched`, and else [`Self::resolve`].
    pub async fn resolve_if(&self, id: &str, vouched: bool) -> Result<Arc<Answer>> {
        if vouched { self.resolve_vouched(id).await } else { self.resolve(id, None).await }
    }

    /// The document that an answer was cut from, as it was received.
    pub async fn received(&self, answer: &Answer, role: Option<Role>) -> Result<Option<Bytes>> {
        let retrieval = match (&answer.received, &answer.supply) {
            (None, Supply::OnDemand(retrieval)) => retrieval,
            (None, Supply::Kept { document: Some(read), .. }) => {
                let read = read.clone();
                let lost = || Code::FetchFailure.because("its stored copy cannot be read");
                return blocking(move || read()).await?.ok_or_else(lost).map(Some);
            }
            (received, _) => return Ok(received.clone()),
        };
        let (documents, document) = (self.sources.documents.clone(), retrieval.document.clone());
        match blocking(move || documents.with_body(document)).await? {
            Some(document) => Ok(Some(document.body)),
            None => {
                let query = self.query(&answer.entity().id, role)?;
                Ok(self.afresh(&query, &Trace::on()).await?.received.clone())
            }
        }
    }

    /// What DNS says of an entity, and nothing else.
    pub async fn locate(&self, query: &Query, trace: &Trace) -> Result<Located> {
        let context = self.context();
        context.policy.permit(&query.id)?;
        let _permit = context.allowance(LookupClass::Unknown).lookups.enter(query.id.host())?;
        let locations = self.in_time(self.sources.locations.of(query, Reuse::Fresh, trace)).await?;
        let left = locations.fresh.left(self.now()).as_secs_f64().ceil() as u32;
        Ok(Located { ttl: left.min(locations.located.ttl), ..locations.located })
    }

    /// The IdPs in the sources' own copies that serve exactly this mail domain.
    pub async fn idps_of(&self, domain: &Domain, claim: Claim) -> Idps {
        self.copies.idps_of(domain, claim).await
    }

    /// The partners that have a domain most exactly, in the sources' own copies.
    pub async fn own_owners(&self, domain: &Domain) -> Result<Option<Owners>> {
        self.copies.owners(domain).await
    }

    /// Likewise, with those of the upstreams that are tiers.
    pub async fn owners(&self, domain: &Domain, class: LookupClass) -> Result<Option<Owners>> {
        self.in_time(async {
            let mut nearest = self.own_owners(domain).await?;
            for tier in self.sources.tiers() {
                if nearest.as_ref().is_none_or(|it| it.domain != *domain) {
                    nearest = nearest
                        .into_iter()
                        .chain(tier.owners(domain, class).await?)
                        .reduce(Owners::nearest);
                }
            }
            Ok(nearest)
        })
        .await
    }

    /// This waits for the disk.
    pub fn list(&self, extent: Extent) -> List<'_> {
        List::new(self, extent)
    }

    /// The copy that a look-up would find without fetching, or why it would be refused. None if it
    /// would have to fetch. This waits for the disk.
    pub fn known(&self, sha1: [u8; 20]) -> Option<Result<Arc<Answer>>> {
        List::one(self, sha1).map(|item| match item {
            Item::Served { answer, .. } => Ok(answer),
            Item::Unserved { error, .. } => Err(error),
        })
    }

    /// What the sources' own copies give for an entity, if it is theirs.
    pub async fn kept(&self, id: &EntityId) -> Result<Option<Arc<Answer>>> {
        self.in_time(async {
            match self.copies.find(Key { sha1: sha1(id.as_str()), role: None }).await {
                Finding::Found(answer) => Ok(Some(answer)),
                Finding::Refused(error) => Err(error),
                Finding::AskOn { .. } => Ok(None),
            }
        })
        .await
    }

    /// Forgets one entity. Without one, forgets all, and has every source's own copy checked.
    /// Returns whether the store's file has let them go.
    pub async fn flush(&self, id: Option<&EntityId>) -> Result<bool> {
        let (sources, id) = (self.sources.clone(), id.cloned());
        blocking(move || {
            let (SharedState { disk, flushes, changes, .. }, mut is_removed) =
                (&sources.context.shared, false);
            flushes.flush(id.as_ref(), || is_removed = stored::flush(&disk.store, id.as_ref()));
            changes.fetched();
            is_removed
        })
        .await
    }

    /// Resolves the entities of `cache.preload`, one after another.
    pub async fn preload(self: Arc<Self>) {
        self.settled().await;
        for id in self.names.preloaded() {
            if let Err(Error { code, detail, .. }) = self.resolve(id.as_str(), None).await {
                tracing::warn!(entity_id = id.as_str(), %code, detail, "cannot preload");
            }
        }
    }

    /// Waits until every source has loaded its copy, or has failed to.
    pub async fn settled(&self) {
        self.context().shared.changes.wait_until(|| self.count_at(Progress::Loading) == 0).await;
    }

    /// As [`Self::settled`], and then gives the partners a moment to load, for a list of all.
    pub async fn filled(&self) {
        self.settled().await;
        let filled =
            self.context().shared.changes.wait_until(|| self.count_at(Progress::Filling) == 0);
        let _ = tokio::time::timeout(self.limits().timeout.0 / 2, filled).await;
    }

    /// An error unless every feed can say what it holds.
    pub fn readiness(&self) -> Result<()> {
        self.sources.kept.iter().try_for_each(|source| source.readiness().outcome)
    }

    /// As [`Self::readiness`], once each partner has been tried for the first time since the start.
    pub fn check_ready(&self) -> Result<()> {
        let has_filled = &self.context().shared.has_filled;
        self.readiness()?;
        if !has_filled.load(Relaxed) && self.count_at(Progress::Filling) > 0 {
            return Err(Code::FetchFailure.because("some partners have not been tried yet"));
        }
        has_filled.store(true, Relaxed);
        Ok(())
    }

    /// The number of answers in memory, and their bytes.
    pub fn usage(&self) -> (u64, u64) {
        self.answers.usage()
    }

    /// Gives up on `work` when the caller's time is over. Fetches go on, for the next caller.
    pub async fn in_time<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let timeout = self.limits().timeout;
        deadline::within(timeout.0, work).await.unwrap_or_else(|| {
            let cause = self.readiness().err().map(|it| format!(": {it}")).unwrap_or_default();
            Err(Code::Timeout
                .because(format!("no answer within {timeout} (limits.timeout){cause}")))
        })
    }

    /// A fresh answer in memory. `id` is the entityID, if the caller knows it.
    pub fn warm(&self, key: &Key, id: Option<&str>) -> Option<Arc<Answer>> {
        let answer = self.copies.in_memory(key);
        let answer = answer.filter(|answer| id.is_none_or(|id| answer.entity().id == id))?;
        let now = self.now();
        match answer.supply {
            Supply::Kept { .. } if answer.reusable().holds(now) => {}
            Supply::OnDemand(_) if answer.serves(Reuse::NotDue, now) => {}
            Supply::OnDemand(_) if answer.serves(Reuse::Fresh, now) => {
                let query = self.query(&answer.entity().id, key.role).ok()?;
                let load = self.on_demand(&query, AllowedSources::Everyone, Some(answer.stamp()));
                self.answers.refresh_ahead(*key, load);
            }
            Supply::Kept { .. } | Supply::OnDemand(_) => return None,
        }
        self.context().shared.counters.hit(answer.origin.source.kind);
        Some(answer)
    }

    /// How many sources are at exactly this stage.
    fn count_at(&self, progress: Progress) -> usize {
        self.sources.kept.iter().filter(|source| source.readiness().progress == progress).count()
    }

    async fn counted(
        &self,
        work: impl Future<Output = Result<Arc<Answer>>>,
    ) -> Result<Arc<Answer>> {
        let (started, outcome) = (Instant::now(), work.await);
        let source = outcome.as_ref().map(|answer| answer.origin.source.kind);
        self.context().shared.counters.missed(source, started.elapsed());
        outcome
    }

    async fn cold(&self, query: &Query, allowed: AllowedSources) -> Result<Arc<Answer>> {
        let asked = Mutex::new(None);
        let outcome = self.in_time(self.once_loaded(|| self.ask(query, allowed, &asked))).await;
        let asked = lock(&asked).take();
        let error = match (outcome, asked) {
            (Ok(answer), _) if answer.entity().id == query.id.as_str() => return Ok(answer),
            (Ok(_), _) => Code::NotFound.because("another entityID has the same SHA-1"),
            (Err(error), None) => error,
            (Err(error), Some(load)) => match load.fallback(&error).await {
                Some(answer) => return Ok(answer),
                None => self.copies.with_departure(error, query.id.as_str()).await,
            },
        };
        Err(self.copies.with_near_match(error, query.id.as_str()).await)
    }

    /// If it turns to the sources on demand, it leaves that load in `asked`, so that the caller can
    /// fall back on a held copy even after a timeout.
    async fn ask(
        &self,
        query: &Query,
        allowed: AllowedSources,
        asked: &Mutex<Option<OnDemand>>,
    ) -> Result<Arc<Answer>> {
        let (key, changes) = (query.key(), &self.context().shared.changes);
        loop {
            *lock(asked) = None;
            let stamp = changes.stamp(&key.sha1);
            let outage = match self.copies.find(key).await {
                Finding::Found(answer) => return Ok(answer),
                Finding::Refused(error) => return Err(error),
                Finding::AskOn { outage } => outage,
            };
            let allowed = if outage.is_some() { AllowedSources::OperatorsServers } else { allowed };
            let load = self.on_demand(query, allowed, Some(stamp).filter(|_| outage.is_none()));
            *lock(asked) = Some(load.clone());
            let outcome = load.get().await;
            // Under a new stamp a partner or a feed may have the entity, so all are asked again.
            if changes.stamp(&key.sha1) == stamp {
                return outcome.map_err(|error| match (outage, error.cause) {
                    (Some(outage), _) => error_to_report(outage, error),
                    (None, Some(Cause::Unasked)) => on_demand::nobody_vouches(),
                    (None, _) => error,
                });
            }
        }
    }

    async fn afresh(&self, query: &Query, trace: &Trace) -> Result<Arc<Answer>> {
        let asking = || async {
            let outage = match self.copies.ask(query.key().sha1, Need::Usable).await {
                Finding::Found(answer) => {
                    let sources::Origin { source, location, .. } = &answer.origin;
                    trace.note(Stage::Source, || format!("{source} holds the entity: {location}"));
                    trace.note(Stage::Source, || {
                        let checked = whole_seconds(answer.fresh.start());
                        format!("its copy was found current at {checked}; a trace fetches no partner or feed, but `samlmd doctor` with this entityID does")
                    });
                    return answer.require(query.role).map(|()| answer);
                }
                Finding::Refused(error) => return Err(error),
                Finding::AskOn { outage } => outage,
            };
            trace.note(Stage::Source, || "no partner or feed holds the entity".into());
            let allowed = if outage.is_some() {
                AllowedSources::OperatorsServers
            } else {
                AllowedSources::Everyone
            };
            let mut lookup = Lookup::afresh(query.clone(), trace.clone());
            let outcome = on_demand::ask(&self.sources, &mut lookup, allowed).await;
            outcome.map(Arc::new).map_err(|error| with_outage(outage, error))
        };
        self.in_time(self.once_loaded(asking)).await
    }

    /// Repeats `work` for as long as all that stands in its way is a source's first load.
    async fn once_loaded<T, W>(&self, work: impl Fn() -> W) -> Result<T>
    where
        W: Future<Output = Result<T>>,
    {
        loop {
            let loading = self.count_at(Progress::Loading);
            match work().await {
                Err(error) if error.cause == Some(Cause::Loading) && loading > 0 => {
                    let changes = &self.context().shared.changes;
                    changes.wait_until(|| self.count_at(Progress::Loading) < loading).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// `outage` is that of a source which may have the entity.
    async fn name_of(&self, key: Key, outage: Option<Error>) -> Result<String> {
        let in_memory = self.answers.peek(&Key { role: None, ..key });
        match in_memory.filter(|answer| answer.is_on_demand()) {
            Some(answer) => Ok(answer.entity().id.clone()),
            None => self.names.of(key.sha1).await.map_err(|error| with_outage(outage, error)),
        }
    }

    fn on_demand(&self, query: &Query, allowed: AllowedSources, stamp: Option<u64>) -> OnDemand {
        let (sources, answers) = (self.sources.clone(), self.answers.clone());
        let SharedState { write_order, flushes, .. } = &self.context().shared;
        let (position, ticket) = (write_order.begin(query.key().to_bytes()), flushes.ticket());
        OnDemand { sources, answers, query: query.clone(), allowed, stamp, position, ticket }
    }
}

/// The error to report for `error`, given an earlier source's `outage`.
fn with_outage(outage: Option<Error>, error: Error) -> Error {
    match outage {
        Some(outage) => error_to_report(outage, error),
        None => error,
    }
}
