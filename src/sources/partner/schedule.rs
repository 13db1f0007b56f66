//! Checking partners when they are due: few at once at any one host, and none behind one that fails.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::Instant;
use url::Url;

use super::check::{Places, check};
use super::partner::Partner;
use super::queue::Queue;
use super::roster::Roster;
use crate::cache::{ConcurrencyLimit, Freshness, SingleFlight};
use crate::clock::Moment;
use crate::error::{Cause, Error, Result};
use crate::identifier::Domain;
use crate::lock::lock;
use crate::sources::context::Context;
use crate::sources::kept::{Kept, TICK};

/// Requests at one host at a time: routine checks, retries, and those that a look-up waits for.
const ROUTINE_PER_HOST: usize = 4;
const RETRIES_PER_HOST: usize = 1;
const AWAITED_PER_HOST: usize = 3;
/// Checks at a time in all, since each holds a connection and a document. One that has taken longer
/// than `SLOW` gives its place to the next, up to `MOST_SLOW` of each queue.
const AT_ONCE: usize = 16;
const SLOW: Duration = Duration::from_millis(250);
const MOST_SLOW: usize = 128;
/// Once `CROWDED` routine checks are running, a further one that takes longer than `HURRIED` is given
/// up, and joins the retries. Otherwise those that stall would take every place.
const CROWDED: usize = 2 * AT_ONCE;
const HURRIED: Duration = Duration::from_secs(1);
/// A host that asks one partner to wait is spared by all. A customer may be able to make a shared
/// host say so, and can then delay the others' checks this long, once in `PAUSE_TURN`.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const PAUSE_TURN: Duration = Duration::from_secs(3600);

/// Runs checks, so that one partner has one at a time.
pub struct Checker {
    context: Arc<Context>,
    /// By the partner's address, which tells its definitions apart.
    under_way: ArcSwap<SingleFlight<usize, CheckEnd>>,
    awaited: Arc<ConcurrencyLimit>,
    pauses: ArcSwap<Pauses>,
}

#[derive(Clone, Copy, PartialEq)]
enum CheckEnd {
    Finished,
    /// It took longer than [`HURRIED`], so a caller who joined it needs another.
    GivenUp,
}

/// The hosts that have asked to be left alone.
#[derive(Default)]
struct Pauses(Mutex<HashMap<Box<str>, Freshness>>);

struct Backlog {
    queue: Queue<Arc<Partner>>,
    running: usize,
}

impl Checker {
    pub fn new(context: &Arc<Context>) -> Self {
        let awaited = ConcurrencyLimit::new(context.limits.lookups, AWAITED_PER_HOST).into();
        Self {
            context: context.clone(),
            under_way: ArcSwap::default(),
            awaited,
            pauses: ArcSwap::default(),
        }
    }

    /// So that a reload repeats no check that is under way, and ends no host's pause.
    pub fn take_over(&self, old: &Self) {
        self.under_way.store(old.under_way.load_full());
        self.pauses.store(old.pauses.load_full());
    }

    /// Ahead of the queue, for a caller. The check goes on if the caller gives up.
    pub async fn check_now(&self, partner: &Arc<Partner>, places: Places) {
        let work = || {
            let (limit, timeout) = (self.awaited.clone(), self.context.limits.timeout.0);
            let (own, context, pauses) =
                (partner.clone(), self.context.clone(), self.pauses.load_full());
            async move {
                let (host, places) =
                    (host_of(&own).parse::<Domain>().ok(), own.rate_limit(places, &context));
                // If checks that stall hold all of the host's permits, the queue takes this one over.
                let _permit = limit.wait(host.as_ref(), timeout).await.inspect_err(|_| {
                    let mut state = own.state();
                    state
                        .copies
                        .iter_mut()
                        .filter(|it| places.include(it, &context))
                        .for_each(Kept::check_at_once);
                })?;
                pauses.check(own, places, context).await.map(|()| CheckEnd::Finished)
            }
        };
        let is_spared = self.is_paused(partner)
            && partner.state().any(|it| it.usable(self.context.now()).is_ok());
        if is_spared {
            return;
        }
        while self.under_way.load_full().join(address_of(partner), work()).await
            == Ok(CheckEnd::GivenUp)
        {}
    }

    /// It never ends.
    pub async fn keep_current(&self, roster: &ArcSwap<Roster>) {
        let mut backlogs = [ROUTINE_PER_HOST, RETRIES_PER_HOST]
            .map(|it| Backlog { queue: Queue::new(it), running: 0 });
        let (mut queued, mut running) = (HashSet::new(), FuturesUnordered::new());
        let mut recent = VecDeque::<(Instant, usize)>::new();
        let mut next_round = Instant::now();
        loop {
            if Instant::now() >= next_round {
                // Polled, since a timer would not notice the wall clock jump.
                for partner in self.due(&roster.load()).filter(|it| queued.insert(address_of(it))) {
                    let state = partner.state();
                    let is_retry = state.is_slow || state.any(|kept| kept.failure().is_some());
                    let backlog = &mut backlogs[usize::from(is_retry)];
                    backlog.queue.push(host_of(partner), partner.clone());
                }
                next_round = Instant::now() + TICK;
            }
            recent.retain(|(began, _)| began.elapsed() < SLOW);
            for (index, backlog) in backlogs.iter_mut().enumerate() {
                while recent.len() < AT_ONCE && backlog.running < MOST_SLOW {
                    let Some(partner) = backlog.queue.pop() else { break };
                    backlog.running += 1;
                    recent.push_back((Instant::now(), address_of(&partner)));
                    let is_hurried = index == 0 && backlog.running > CROWDED;
                    running.push(async move {
                        self.check_if_due(&partner, roster, is_hurried).await;
                        (index, partner)
                    });
                }
            }
            let wake =
                recent.front().map_or(next_round, |(began, _)| next_round.min(*began + SLOW));
            tokio::select! {
                Some((index, partner)) = running.next() => {
                    let address = address_of(&partner);
                    backlogs[index].running -= 1;
                    backlogs[index].queue.finish(host_of(&partner));
                    queued.remove(&address);
                    recent.retain(|(_, other)| *other != address);
                }
                () = tokio::time::sleep_until(wake) => {}
            }
        }
    }

    /// Also tells of what time has done to each partner since the last round.
    fn due<'a>(&'a self, roster: &'a Roster) -> impl Iterator<Item = &'a Arc<Partner>> {
        let now = self.context.now();
        let partners = roster.partners.values();
        partners
            .inspect(move |it| it.update(&self.context, now, |_| {}))
            .filter(move |it| self.is_due(it, now))
    }

    fn is_due(&self, partner: &Partner, now: Moment) -> bool {
        let is_due = partner.state().any(|kept| kept.is_due(now));
        is_due && !self.is_paused(partner)
    }

    /// An operator's flush does not wait.
    fn is_paused(&self, partner: &Partner) -> bool {
        let pause = lock(&self.pauses.load().0).get(host_of(partner)).copied();
        let mut state = partner.state();
        let is_paused =
            pause.is_some_and(|it| it.holds(self.context.now())) && !state.any(Kept::owes_a_check);
        state.was_asked |= is_paused;
        is_paused
    }

    /// While it waited, it may have been checked for a caller, or been removed.
    async fn check_if_due(
        &self,
        partner: &Arc<Partner>,
        roster: &ArcSwap<Roster>,
        is_hurried: bool,
    ) {
        let current = roster.load().partners.get(&partner.definition.sha1).map(address_of);
        if current == Some(address_of(partner)) && self.is_due(partner, self.context.now()) {
            let own = partner.clone();
            let check =
                self.pauses.load_full().check(partner.clone(), Places::Due, self.context.clone());
            let work = async move {
                let limit = if is_hurried { HURRIED } else { Duration::MAX };
                let outcome = tokio::time::timeout(limit, check).await;
                own.state().is_slow = outcome.is_err();
                outcome.map_or(Ok(CheckEnd::GivenUp), |it| it.map(|()| CheckEnd::Finished))
            };
            let _ = self.under_way.load_full().join(address_of(partner), work).await;
        }
    }
}

impl Pauses {
    /// Checks a partner, and heeds what its host says.
    async fn check(
        self: Arc<Self>,
        partner: Arc<Partner>,
        places: Places,
        context: Arc<Context>,
    ) -> Result<()> {
        check(partner.clone(), places, context.clone()).await?;
        self.heed(&partner, context.now());
        Ok(())
    }

    fn heed(&self, partner: &Partner, now: Moment) {
        let (host, mut state) = (host_of(partner), partner.state());
        // After a redirect, it is another host that spoke.
        let is_from_host = |it: &&Error| {
            it.url()
                .and_then(|it| Url::parse(it).ok())
                .is_some_and(|it| it.host_str() == Some(host))
        };
        let cause = state
            .copies
            .iter()
            .filter_map(Kept::failure)
            .find(is_from_host)
            .and_then(|it| it.cause);
        let Some(Cause::RetryAfter(seconds)) = cause else { return };
        if !state.paused_host.as_ref().is_some_and(|turn| turn.holds(now)) {
            state.paused_host = Some(Freshness::new(now, PAUSE_TURN).into());
            drop(state);
            let (mut pauses, length) = (lock(&self.0), Duration::from_secs(seconds.into()));
            pauses.retain(|_, pause| pause.holds(now));
            pauses.entry(host.into()).or_insert(Freshness::new(now, length.min(LONGEST_PAUSE)));
        }
    }
}

pub fn address_of(partner: &Arc<Partner>) -> usize {
    Arc::as_ptr(partner).addr()
}

/// Files count as one host.
fn host_of(partner: &Partner) -> &str {
    partner.definition.places.first().and_then(|place| place.url()?.host_str()).unwrap_or_default()
}
