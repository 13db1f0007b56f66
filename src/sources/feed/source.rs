//! One feed, as a source.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::copy::{self, Edition};
use super::head::CopyHead;
use super::import::Imported;
use super::refresh::{self, Checked, Refresher};
use super::settings::{Definition, Location, Settings};
use super::state::{Feed, State};
use crate::clock::whole_seconds;
use crate::error::{Cause, Code, Error, Result, SettingsError};
use crate::fetch::ChosenBy;
use crate::identifier::Domain;
use crate::lock::lock;
use crate::setting::have_same_keys;
use crate::sources::answer::Answer;
use crate::sources::context::Context;
use crate::sources::kept::Dated;
use crate::sources::reachability;
use crate::sources::source::{Check, Claim, Holdings, KeptSource, Known, Need, Progress};
use crate::sources::source::{Readiness, Scope, Verdict, of_kind};
use crate::wire::{FeedFileStatus, FeedStatus, SourceKind, Status};

pub struct FeedSource {
    feed: Arc<Feed>,
    /// Until then, look-ups wait for its first load, since it would answer ahead of later sources.
    awaited_until: Instant,
    /// What a reload's trial has loaded, until the reload is accepted.
    trial: Mutex<Option<Checked>>,
}

pub fn all(
    settings: &[Settings],
    context: &Arc<Context>,
) -> Result<Vec<FeedSource>, SettingsError> {
    let awaited_until =
        Instant::now() + (context.limits.timeout.0 / 2).min(Duration::from_secs(60));
    let mut feeds: Vec<FeedSource> = Vec::new();
    for settings in settings {
        let new = Definition::new(settings, &context.limits)?;
        if feeds.iter().any(|other| other.origin() == new.origin.key()) {
            return Err(SettingsError::new("feed", format_args!("{} is listed twice", new.name())));
        }
        if feeds.iter().any(|other| other.feed.definition.source == new.source) {
            let problem = format!("two feeds are called {}; give each its own", new.name());
            return Err(SettingsError::new("feed.name", problem));
        }
        let feed = Feed::new(new, context).into();
        feeds.push(FeedSource { feed, awaited_until, trial: Mutex::default() });
    }
    Ok(feeds)
}

impl FeedSource {
    pub fn origin(&self) -> &str {
        self.feed.definition.origin.key()
    }

    /// The copy, which may have expired: it still says which entities are the feed's.
    fn edition<'a>(&self, State { kept, is_settled }: &'a State) -> Result<&'a Edition> {
        // A slow first check is an outage like any other.
        let is_overdue = || self.url().is_some() && self.awaited_until <= Instant::now();
        match (kept.copy(), kept.failure()) {
            (Some(copy), _) if *is_settled || is_overdue() => Ok(&copy.value),
            (_, Some(failure)) => Err(failure.clone().leaving_no_copy().caused_by(Cause::NoCopy)),
            (_, None) => {
                Err(Code::FetchFailure.because("not loaded yet").caused_by(Cause::Loading))
            }
        }
    }

    /// The copy, if it can say all that the feed holds.
    fn whole<'a>(&self, state: &'a State) -> Result<&'a Edition> {
        let edition = self.edition(state)?;
        state.kept.usable(self.feed.context.now())?;
        if edition.is_partial(&self.feed.definition) { Err(partial(state)) } else { Ok(edition) }
    }

    fn entity(&self, hash: [u8; 20]) -> Result<Option<Answer>> {
        let (Feed { definition, context, .. }, state) = (&*self.feed, self.feed.state());
        let edition @ Edition { entities, head, .. } = self.edition(&state)?;
        let hash = head.aliases.iter().find(|(old, _)| *old == hash).map_or(hash, |(_, new)| *new);
        let flaw = match self.feed.read(edition, entities.get(&hash))? {
            Some(member) if !edition.selects(&member, definition) => return Ok(None),
            Some(member) => {
                return copy::answer(
                    member,
                    &state.kept,
                    definition,
                    &context.cache,
                    context.now(),
                )
                .map(Some);
            }
            None => match self.feed.read(edition, entities.skipped(&hash))? {
                Some(flaw) => flaw,
                None if edition.is_partial(definition) => partial(&state),
                None => return Ok(None),
            },
        };
        state.kept.usable(context.now()).and(Err(flaw))
    }

    fn known(&self, state: &State) -> Result<Vec<Known>> {
        let Ok(edition @ Edition { entities, .. }) = self.edition(state) else {
            return Ok(Vec::new());
        };
        let has_expired = state.kept.usable(self.feed.context.now()).is_err();
        let known = |sha1, id: Option<String>| Known {
            sha1,
            entity_id: id.map(Into::into),
            source: SourceKind::Feed,
        };
        let mut all = Vec::new();
        for sha1 in self.feed.read(edition, entities.names())? {
            let member = has_expired.then(|| self.feed.read(edition, entities.get(&sha1)));
            all.push(known(sha1, member.transpose()?.flatten().map(|it| it.entity.id)));
        }
        let mut skipped: Vec<_> = self
            .feed
            .read(edition, entities.skipped_by_document())?
            .into_values()
            .flatten()
            .collect();
        skipped.sort_unstable_by_key(|skip| skip.sha1);
        all.extend(skipped.into_iter().map(|skip| known(skip.sha1, skip.entity_id)));
        Ok(all)
    }

    /// Reading a copy is too quick to be worth another thread, unless it is being saved.
    fn read_copy<T>(&self, read: impl FnOnce() -> T) -> T {
        if self.feed.context.shared.disk.is_saving_a_feed() {
            tokio::task::block_in_place(read)
        } else {
            read()
        }
    }

    async fn await_first_load(&self) {
        if !self.feed.state().is_settled {
            let _ = tokio::time::timeout_at(self.awaited_until, self.settled()).await;
        }
    }

    async fn settled(&self) {
        self.feed.context.shared.changes.wait_until(|| self.feed.state().is_settled).await;
    }

    /// Takes up the predecessor's state, and a flush that has come meanwhile.
    fn resume(&self, predecessor: Option<&Self>) {
        let mut state = refresh::resumed(&self.feed, predecessor.map(|it| it.feed.state()));
        if self.feed.state().kept.is_flushed() && predecessor.is_none() {
            state.kept.flush(self.feed.context.now());
        }
        self.feed.resume(state);
    }

    fn url(&self) -> Option<&url::Url> {
        match &self.feed.definition.origin {
            Location::Url(url) => Some(url),
            Location::Path(_) => None,
        }
    }

    fn named(&self, error: Error) -> Error {
        error.at(&self.feed.definition.source)
    }

    fn predecessor<'a>(&self, replaced: &'a [Arc<dyn KeptSource>]) -> Option<&'a Self> {
        of_kind::<Self>(replaced).find(|it| it.origin() == self.origin())
    }
}

impl KeptSource for FeedSource {
    fn find(&self, sha1: [u8; 20], _: Need) -> BoxFuture<'_, Verdict<Arc<Answer>>> {
        Box::pin(async move {
            self.await_first_load().await;
            self.read_copy(|| self.held(sha1, Scope::All))
        })
    }

    fn held(&self, sha1: [u8; 20], _: Scope) -> Verdict<Arc<Answer>> {
        match self.entity(sha1) {
            Ok(Some(answer)) => Verdict::found(answer.into()),
            Ok(None) => Verdict::NotMine,
            // It may be a customer whom the tier above has disabled.
            Err(error)
                if self.feed.definition.is_tier
                    && error.cause.is_none()
                    && error.code == Code::Denied =>
            {
                Verdict::Withheld(self.named(error))
            }
            Err(error) => Verdict::Perhaps(self.named(error)),
        }
    }

    fn holdings(&self, _: Scope) -> Holdings {
        let (state, now) = (self.feed.state(), self.feed.context.now());
        let known = self.known(&state);
        let gap = self.whole(&state).err().or(known.as_ref().err().cloned());
        let fresh = state.kept.copy().map(|copy| state.kept.limit(copy.lifetime.fresh()));
        let tier = self.edition(&state).ok().filter(|_| self.feed.definition.is_tier);
        Holdings {
            domains: tier
                .and_then(|it| self.feed.read(it, it.entities.all_assigned()).ok())
                .unwrap_or_default(),
            entities: known.unwrap_or_default(),
            gap: gap.map(|error| self.named(error)),
            fresh_for: fresh.map(|fresh| fresh.left(now)),
        }
    }

    fn idps_of<'a>(
        &'a self,
        domain: &'a Domain,
        claim: Claim,
    ) -> BoxFuture<'a, Result<Vec<[u8; 20]>>> {
        Box::pin(async move {
            if claim == Claim::Assigned && !self.feed.definition.is_tier {
                return Ok(Vec::new());
            }
            self.await_first_load().await;
            let serving = |it: &Edition| match claim {
                Claim::Assigned => self.feed.read(it, it.entities.assigned(domain)),
                Claim::Declared => self.feed.read(it, it.entities.serving(domain.as_str())),
            };
            self.read_copy(|| self.edition(&self.feed.state()).and_then(serving))
                .map_err(|error| self.named(error))
        })
    }

    fn readiness(&self) -> Readiness {
        let state = self.feed.state();
        let progress = if state.is_settled { Progress::Done } else { Progress::Loading };
        Readiness { progress, outcome: self.whole(&state).map(drop).map_err(|it| self.named(it)) }
    }

    fn flush(&self, sha1: Option<[u8; 20]>) {
        if sha1.is_none() {
            self.feed.update(|state| state.kept.flush(self.feed.context.now()));
            self.feed.wake.notify_one();
        }
    }

    fn report(&self, status: &mut Status) {
        let kept = self.feed.state().kept;
        let (head, lifetime) = kept.copy().map(|it| (&it.value.head, it.lifetime)).unzip();
        status.feeds.push(FeedStatus {
            name: self.feed.definition.name().into(),
            state: Some(kept.condition(self.feed.context.now()).state),
            entities: head.map_or(0, |head| head.entities),
            skipped: head.map_or(0, |head| head.skipped),
            checked_at: lifetime.map(|it| whole_seconds(it.checked.wall)),
            valid_until: lifetime.and_then(|it| it.valid_until),
            expires_at: lifetime.map(|it| whole_seconds(it.life().end())),
            error: kept.failure().cloned(),
            files: kept.copy().map(files).unwrap_or_default(),
        });
    }

    fn check(&self) -> BoxFuture<'_, Vec<Check>> {
        Box::pin(async move {
            self.settled().await;
            let state = self.feed.state();
            let outcome = self.whole(&state).and_then(|edition| match state.kept.failure() {
                Some(failure) => Err(failure.clone()),
                None => summary(&edition.head),
            });
            vec![Check { subject: self.feed.definition.source.to_string(), outcome }]
        })
    }

    /// A failed load refuses the reload only if the location or the keys are new, and so may be mistyped.
    fn try_out<'a>(&'a self, replaced: &'a [Arc<dyn KeptSource>]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let (Feed { definition, context, .. }, old) = (&*self.feed, self.predecessor(replaced));
            if let Some((old, url)) = old.zip(self.url()) {
                let server = vec![(definition.source.to_string(), url.clone())];
                reachability::compare(server, ChosenBy::Operator, context, &old.feed.context)
                    .await?;
            }
            self.resume(old);
            let state = self.feed.state();
            let is_known =
                old.is_some_and(|it| have_same_keys(&it.feed.definition.pins, &definition.pins));
            let was_whole = old.is_some_and(|it| it.whole(&it.feed.state()).is_ok());
            // The old settings serve meanwhile, so a download is awaited only if they serve better.
            if self.url().is_some() && (self.whole(&state).is_ok() || is_known && !was_whole) {
                return Ok(());
            }
            tracing::info!(feed = definition.name(), "the reload waits for a feed");
            let checked = Refresher::new(&self.feed).check().await;
            let verdict = match &checked.outcome {
                _ if is_known => Ok(()),
                Ok(Imported::New { edition, .. }) => summary(&edition.head).map(drop),
                Ok(Imported::Unchanged { .. }) => Ok(()),
                Err(error) => Err(error.clone()),
            };
            *lock(&self.trial) = Some(checked);
            verdict.map_err(|error| self.named(error))
        })
    }

    fn start(self: Arc<Self>, replaced: &[Arc<dyn KeptSource>], tasks: &mut JoinSet<()>) {
        let old = self.predecessor(replaced);
        old.iter().for_each(|old| lock(&old.feed.writing).is_retired = true);
        self.resume(old);
        let state = self.feed.state();
        // The predecessor may have loaded a later edition during the trial.
        let is_overtaken = |trial: &Checked| {
            state.kept.copy().is_some_and(|Dated { value, lifetime }| {
                value.head.terms == self.feed.definition.terms
                    && trial.began.is_before(lifetime.checked)
            })
        };
        if let Some(trial) = lock(&self.trial).take().filter(|trial| !is_overtaken(trial)) {
            refresh::conclude(&self.feed, trial);
        }
        tasks.spawn(Refresher::new(&self.feed).keep_current());
    }
}

/// A folder is ready even if none of its files is accepted, but that is a mistake all the same.
fn summary(head: &CopyHead) -> Result<String> {
    match head.refused.first() {
        Some(file) if head.documents.is_empty() => Err(file.error.clone().at(&file.name)),
        _ => Ok(format!("{} entities, and {} skipped", head.entities, head.skipped)),
    }
}

fn partial(state: &State) -> Error {
    let cause = state.kept.failure().map(|it| format!(": {it}")).unwrap_or_default();
    Code::FetchFailure.because(format!("its copy was read through another filter{cause}"))
}

fn files(Dated { value: Edition { head, .. }, lifetime }: &Dated<Edition>) -> Vec<FeedFileStatus> {
    let good = head.documents.iter().filter(|part| {
        part.last_good.is_none() && part.valid_until.is_some() && lifetime.valid_until.is_none()
    });
    let good = good.map(|part| (&part.name, part.valid_until, None));
    let refused = head.refused.iter().map(|file| (&file.name, file.end, Some(file.error.clone())));
    (good.chain(refused))
        .map(|(name, end, error)| FeedFileStatus {
            name: name.clone(),
            expires_at: end.map(whole_seconds),
            error,
        })
        .collect()
}
