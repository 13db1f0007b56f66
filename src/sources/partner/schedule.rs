//! Checking partners when they are due: few at once at any one host, and none behind one that fails.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::Instant;

use super::check::check;
use super::partner::Partner;
use super::queue::Queue;
use super::roster::Roster;
use crate::cache::{ConcurrencyLimit, SingleFlight};
use crate::identifier::Domain;
use crate::sources::backoff::TICK;
use crate::sources::context::Context;
use crate::wire::PartnerState;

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
/// up, and joins the retries. Or those that stall would take every place.
const CROWDED: usize = 2 * AT_ONCE;
const HURRIED: Duration = Duration::from_secs(1);

/// Runs checks, so that one partner has one at a time.
pub struct Checker {
    context: Arc<Context>,
    /// By the partner's address, which tells its definitions apart. False if it was given up.
    under_way: SingleFlight<usize, bool>,
    awaited: Arc<ConcurrencyLimit>,
}

struct Backlog {
    queue: Queue<Arc<Partner>>,
    running: usize,
}

impl Checker {
    pub fn new(context: &Arc<Context>) -> Self {
        let awaited = ConcurrencyLimit::new(context.limits.lookups, AWAITED_PER_HOST).into();
        Self { context: context.clone(), under_way: SingleFlight::default(), awaited }
    }

    /// Ahead of the queue, for a caller. The check goes on if the caller gives up.
    pub async fn check_now(&self, partner: &Arc<Partner>) {
        let work = || {
            let (limit, context, own) =
                (self.awaited.clone(), self.context.clone(), partner.clone());
            async move {
                let host = host_of(&own).parse::<Domain>().ok();
                let permit = limit.wait(host.as_ref(), context.limits.timeout.0).await;
                // Behind others that stall, it is left to the queue.
                let _permit = permit.inspect_err(|_| own.state().next_check = None)?;
                check(own, context).await.map(|()| true)
            }
        };
        while self.under_way.join(address_of(partner), work()).await == Ok(false) {}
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
                    let is_slow = partner.state().is_slow;
                    let backlog = &mut backlogs[usize::from(is_slow || partner.is_failing())];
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

    /// Also logs what has become of each partner since the last round.
    fn due<'a>(&'a self, roster: &'a Roster) -> impl Iterator<Item = &'a Arc<Partner>> {
        let now = self.context.now();
        let partners = roster.partners.values();
        partners
            .inspect(move |it| self.log_condition(it, it.condition(&self.context, now)))
            .filter(move |it| it.is_due(now))
    }

    /// While it waited, it may have been checked for a caller, or been removed.
    async fn check_if_due(
        &self,
        partner: &Arc<Partner>,
        roster: &ArcSwap<Roster>,
        is_hurried: bool,
    ) {
        let current = roster.load().partners.get(&partner.definition.sha1).map(address_of);
        if current == Some(address_of(partner)) && partner.is_due(self.context.now()) {
            let (own, context) = (partner.clone(), self.context.clone());
            let work = async move {
                let limit = if is_hurried { HURRIED } else { Duration::MAX };
                let outcome = tokio::time::timeout(limit, check(own.clone(), context)).await;
                own.state().is_slow = outcome.is_err();
                outcome.map_or(Ok(false), |outcome| outcome.map(|()| true))
            };
            let _ = self.under_way.join(address_of(partner), work).await;
        }
    }

    fn log_condition(&self, partner: &Partner, (state, is_expiring): (PartnerState, bool)) {
        let before = std::mem::replace(&mut partner.state().logged, (state, is_expiring));
        let (definition, name) = (&partner.definition, &partner.definition.name);
        match (before.0, state) {
            (before, state) if before == state => {}
            (_, PartnerState::Stale) => tracing::warn!(partner = name, "its copy is stale"),
            (_, PartnerState::Unavailable) => {
                tracing::error!(partner = name, "it has no usable copy, so its logins fail");
                self.context.shared.changes.one(&definition.sha1, definition.listed);
            }
            (PartnerState::Loading, _) | (_, PartnerState::Loading | PartnerState::Failing) => {}
            (_, PartnerState::Ok) => tracing::info!(partner = name, "it is current again"),
        }
        if is_expiring && !before.1 {
            let status = partner.status(&self.context);
            let [valid_until, certificates_end] = [status.valid_until, status.certificates_end]
                .map(|end| end.map(|it| it.to_string()));
            tracing::warn!(
                partner = name,
                valid_until,
                certificates_end,
                "its metadata or its last signing certificate ends within 30 days"
            );
        }
    }
}

fn address_of(partner: &Arc<Partner>) -> usize {
    Arc::as_ptr(partner).addr()
}

/// Files count as one host.
fn host_of(partner: &Partner) -> &str {
    partner.definition.places.first().and_then(|place| place.url()?.host_str()).unwrap_or_default()
}
