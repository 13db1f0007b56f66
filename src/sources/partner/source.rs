//! All partners, as one source.

use std::pin::pin;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::answer::answer;
use super::check::{Obtained, Places, obtain};
use super::copy::Slot;
use super::partner::Partner;
use super::registry::Registry;
use super::roster::Defined;
use super::schedule::{Checker, address_of};
use super::settings::{Definition, DirectorySettings, Settings};
use crate::blocking::blocking;
use crate::cache::SingleFlight;
use crate::error::{Code, Result, SettingsError};
use crate::fetch::ChosenBy;
use crate::identifier::Domain;
use crate::sources::answer::Answer;
use crate::sources::context::Context;
use crate::sources::kept::Kept;
use crate::sources::reachability;
use crate::sources::source::{Check, Claim, Holdings, KeptSource, Known, Need, Progress};
use crate::sources::source::{Readiness, Scope, Verdict, of_kind};
use crate::wire::{CopyState, PartnerStatus, SourceKind, Status};

pub struct Partners {
    pub(super) context: Arc<Context>,
    pub(super) registry: Arc<Registry>,
    checker: Checker,
    /// So that a crowd who ask for one large document hold one thread. By the partner's address, and
    /// the stamp that the callers saw.
    reading: SingleFlight<(usize, u64), Arc<Answer>>,
}

impl Partners {
    pub fn new(
        settings: &[Settings],
        directory: &DirectorySettings,
        context: &Arc<Context>,
    ) -> Result<Self, SettingsError> {
        Ok(Self {
            context: context.clone(),
            registry: Registry::new(settings, directory, context)?.into(),
            checker: Checker::new(context),
            reading: SingleFlight::default(),
        })
    }

    /// Reads the directory, and says what is defined. This waits for the disk.
    pub fn defined(&self) -> Defined {
        self.registry.defined()
    }

    /// The partner, or else the verdict on an entity that is blocked or is no partner.
    fn partner(&self, sha1: &[u8; 20]) -> Result<Arc<Partner>, Verdict<Arc<Answer>>> {
        let roster = self.registry.roster.load();
        let blocked = || {
            roster.blocked.get(sha1).map_or(Verdict::NotMine, |it| Verdict::Withheld(it.error()))
        };
        roster.partners.get(sha1).cloned().ok_or_else(blocked)
    }

    /// A partner that is removed or redefined during a look-up loses its stored copy.
    fn is_in_force(&self, partner: &Arc<Partner>) -> bool {
        self.partner(&partner.definition.sha1).is_ok_and(|it| Arc::ptr_eq(&it, partner))
    }

    async fn current(&self, partner: &Arc<Partner>) -> Result<Arc<Answer>> {
        let now = self.context.now();
        if partner.state().any(|kept| kept.is_worth_waiting_for(now)) {
            self.wait_for(partner).await;
        }
        let (own, context) = (partner.clone(), self.context.clone());
        let key = (address_of(partner), context.shared.changes.stamp(&partner.definition.sha1));
        self.reading.join(key, async move { blocking(move || answer(&own, &context)).await? }).await
    }

    async fn wait_for(&self, partner: &Arc<Partner>) {
        let has_copy = || partner.state().any(|kept| kept.usable(self.context.now()).is_ok());
        if !has_copy() {
            return self.check_unless_partly_stalled(partner, Places::Due, has_copy).await;
        }
        // With a copy to fall back on, a publisher that stalls delays only the first callers.
        let since = *partner.state().awaited_since.get_or_insert_with(Instant::now);
        let left = (self.context.limits.timeout.0 / 2).saturating_sub(since.elapsed());
        let _ = tokio::time::timeout(left, self.checker.check_now(partner, Places::Due)).await;
    }

    /// Of several URLs, one that stalls holds a caller up for half its time, if the others `suffice`.
    async fn check_unless_partly_stalled(
        &self,
        partner: &Arc<Partner>,
        places: Places,
        suffice: impl Fn() -> bool,
    ) {
        let mut check = pin!(self.checker.check_now(partner, places));
        let is_over = tokio::time::timeout(self.context.limits.timeout.0 / 2, &mut check).await;
        if is_over.is_err() && !(partner.definition.places.len() > 1 && suffice()) {
            check.await;
        }
    }

    /// Whether any of its places gives a document, or has a stored one that will do.
    async fn works(&self, partner: &Definition) -> Result<()> {
        let (context, mut outcome) = (&*self.context, Ok(()));
        for place in &partner.places {
            let (slot, now) = (Slot { partner, place, context }, context.now());
            if slot.resume().usable(now).is_ok_and(|copy| slot.read(&copy.value, now.wall).is_ok())
            {
                return Ok(());
            }
            match obtain(slot, None).await.and_then(|obtained| match obtained {
                Obtained::Document(body, _) => slot.admit(&body, now.wall),
                Obtained::Unchanged => Err(Code::FetchFailure.because("it sent no document")),
            }) {
                Ok(_) => return Ok(()),
                Err(error) => outcome = outcome.and(Err(error.at(partner.source()))),
            }
        }
        outcome
    }
}

impl KeptSource for Partners {
    fn find(&self, sha1: [u8; 20], need: Need) -> BoxFuture<'_, Verdict<Arc<Answer>>> {
        Box::pin(async move {
            loop {
                let partner = match self.partner(&sha1) {
                    Ok(partner) => partner,
                    Err(verdict) => return verdict,
                };
                if need == Need::Checked {
                    self.check_unless_partly_stalled(&partner, Places::OnRequest, || true).await;
                }
                partner.note_use(&self.context);
                let mut outcome = self.current(&partner).await;
                // Reading has shown that a stored copy is lost, so the second try waits for a new one.
                let is_lost = partner.state().any(|it| it.is_lost() && it.failure().is_some());
                if is_lost && self.is_in_force(&partner) {
                    outcome = self.current(&partner).await;
                }
                if self.is_in_force(&partner) {
                    return verdict(&partner, outcome);
                }
            }
        })
    }

    fn held(&self, sha1: [u8; 20], scope: Scope) -> Verdict<Arc<Answer>> {
        match self.partner(&sha1) {
            Ok(partner) if scope == Scope::Listed && !partner.definition.grant.listed => {
                Verdict::Withheld(Code::NotFound.because("the partner is not listed"))
            }
            Ok(partner) => match answer(&partner, &self.context) {
                Err(_) if !self.is_in_force(&partner) => self.held(sha1, scope),
                outcome => verdict(&partner, outcome),
            },
            Err(verdict) => verdict,
        }
    }

    fn holdings(&self, scope: Scope) -> Holdings {
        let (roster, now) = (self.registry.roster.load_full(), self.context.now());
        let known = |sha1, entity_id| Known { sha1, entity_id, source: SourceKind::Partner };
        let (mut entities, mut unasked) = (Vec::new(), 0);
        for partner in roster
            .sorted()
            .into_iter()
            .filter(|it| scope == Scope::All || it.definition.grant.listed)
        {
            let (Definition { sha1, entity_id, .. }, state) =
                (&*partner.definition, partner.state());
            let condition = state.condition(now).state;
            unasked += usize::from(condition == CopyState::Loading && !state.was_asked);
            entities
                .push(known(*sha1, (!condition.is_usable()).then(|| entity_id.as_str().into())));
        }
        let blocked = roster.blocked.iter().filter(|_| scope == Scope::All);
        entities.extend(
            blocked.map(|(sha1, it)| known(*sha1, it.entity_id.as_deref().map(Into::into))),
        );
        // An older reader would take those that a list only marks as unavailable for withdrawn.
        let gap = (unasked > 0)
            .then(|| Code::FetchFailure.because(format!("{unasked} partners are not loaded yet")));
        Holdings { entities, domains: roster.by_domain.clone(), gap, fresh_for: None }
    }

    fn idps_of<'a>(
        &'a self,
        domain: &'a Domain,
        claim: Claim,
    ) -> BoxFuture<'a, Result<Vec<[u8; 20]>>> {
        Box::pin(std::future::ready(Ok(match claim {
            Claim::Assigned => self.registry.roster.load().serving(domain),
            Claim::Declared => Vec::new(),
        })))
    }

    fn readiness(&self) -> Readiness {
        let is_filled = self.registry.roster.load().is_filled(self.context.now());
        Readiness {
            progress: if is_filled { Progress::Done } else { Progress::Filling },
            outcome: Ok(()),
        }
    }

    fn flush(&self, sha1: Option<[u8; 20]>) {
        let (roster, context) = (self.registry.roster.load(), &self.context);
        let Some(sha1) = sha1 else {
            roster.partners.values().for_each(|partner| partner.flush(context.now()));
            return context.shared.changes.everything();
        };
        if let Some(partner) = roster.partners.get(&sha1) {
            partner.flush(context.now());
            partner.note_flush(context);
            context.shared.changes.one(&sha1, false);
        }
    }

    fn report(&self, status: &mut Status) {
        status.partners = self.registry.is_in_use.then(|| self.status());
    }

    fn check(&self) -> BoxFuture<'_, Vec<Check>> {
        Box::pin(async move {
            let roster = self.registry.roster.load_full();
            let partners: Vec<_> = roster.sorted().into_iter().cloned().collect();
            let checks = futures_util::stream::iter(partners).map(|partner| async move {
                self.checker.check_now(&partner, Places::All).await;
                let outcome = match partner.status(&self.context) {
                    PartnerStatus { error: Some(error), .. } => Err(error),
                    _ => answer(&partner, &self.context).map(|_| "loads".into()),
                };
                Check { subject: partner.definition.source().to_string(), outcome }
            });
            let mut checks: Vec<_> = checks.buffered(3).collect().await;
            checks.extend(roster.refused.iter().map(|it| Check {
                subject: format!("partner file {}", it.file),
                outcome: Err(Code::BadDocument.because(&it.error)),
            }));
            checks
        })
    }

    /// A `[[partner]]` that is being served must still load if its place or its keys have changed.
    fn try_out<'a>(&'a self, replaced: &'a [Arc<dyn KeptSource>]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Some(old) = of_kind::<Self>(replaced).next() else { return Ok(()) };
            let mut servers = Vec::new();
            for partner in self.defined().partners.iter().filter(|it| !it.disabled) {
                let urls = partner.places.iter().filter_map(|place| place.url());
                servers.extend(urls.map(|url| (partner.source().to_string(), url.clone())));
            }
            reachability::compare(servers, ChosenBy::Partner, &self.context, &old.context).await?;
            for new in self.registry.fixed.iter().filter(|it| !it.disabled) {
                if let Ok(was) = old.partner(&new.sha1)
                    && !new.has_origin_of(&was.definition)
                    && was.state().any(|kept: &Kept<_>| kept.usable(self.context.now()).is_ok())
                {
                    self.works(new).await?;
                }
            }
            Ok(())
        })
    }

    fn start(self: Arc<Self>, replaced: &[Arc<dyn KeptSource>], tasks: &mut JoinSet<()>) {
        let old = of_kind::<Self>(replaced).next();
        old.inspect(|old| self.checker.take_over(&old.checker));
        self.registry.start(old.map(|old| &*old.registry));
        if self.registry.is_in_use && !self.context.shared.is_temporary {
            tasks.spawn(self.registry.clone().keep_watching());
            tasks.spawn(async move { self.checker.keep_current(&self.registry.roster).await });
        }
    }
}

/// A partner keeps its entityID from every other source, even while it has no copy.
fn verdict(partner: &Partner, outcome: Result<Arc<Answer>>) -> Verdict<Arc<Answer>> {
    match outcome {
        Ok(answer) => Verdict::Vouched(answer),
        Err(error) => Verdict::Withheld(error.at(partner.definition.source())),
    }
}
