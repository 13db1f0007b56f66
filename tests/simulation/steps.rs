//! What can happen, and how likely it is. The steps depend on the seed alone.

use fastrand::Rng;

use crate::sources::{self, Kind, Layout, Source};
use crate::truth::{DnsTrouble, Document, ENTITIES, Ticks, Trouble, Truth};

/// Ample, room for about one answer, and none.
const MEMORIES: [&str; 3] = ["32MiB", "12KiB", "0B"];
const OUTAGES: [Trouble; 3] = [Trouble::Unavailable, Trouble::Reset, Trouble::MaintenancePage];

#[derive(Clone, Debug)]
pub enum Step {
    Ask {
        entity: usize,
        by_hash: bool,
    },
    /// A new version, with a `validUntil` if it `lasts` only so long.
    Publish {
        source: &'static Source,
        entity: usize,
        lasts: Option<Ticks>,
    },
    Withdraw {
        source: &'static Source,
        entity: usize,
    },
    Trouble {
        source: &'static Source,
        trouble: Option<Trouble>,
    },
    Rule {
        entity: usize,
        names: Option<&'static Source>,
    },
    DnsTrouble {
        entity: usize,
        trouble: Option<DnsTrouble>,
    },
    Wait(Ticks),
    Flush {
        entity: Option<usize>,
    },
    Reload {
        memory: &'static str,
    },
    Restart {
        memory: &'static str,
    },
    /// Asks, and goes on to the next steps while the source takes its time.
    AskSlowly {
        source: &'static Source,
        entity: usize,
    },
    AwaitSlowReply,
}

pub struct Dice {
    rng: Rng,
    /// Most steps are about one entity for a while, so that they bear on each other.
    entity: usize,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), entity: 0 }
    }

    /// Only some, or the early ones would hide the later.
    pub fn sources(&mut self) -> Vec<&'static Source> {
        let chance = |source: &Source| if source.is_self_published() { 7 } else { 4 };
        let mut is_picked = |source: &&Source| self.rng.u8(..10) < chance(source);
        let (well_known, others) = sources::ALL.split_last().unwrap();
        others.iter().filter(&mut is_picked).chain([well_known]).collect()
    }

    pub fn grace(&mut self) -> Ticks {
        self.pick([0, 4, 4, 4])
    }

    pub fn memory(&mut self) -> &'static str {
        self.pick(MEMORIES)
    }

    /// What there is before the daemon starts.
    pub fn opening(&mut self, truth: &Truth) -> Vec<Step> {
        let mut steps = Vec::new();
        for entity in 0..ENTITIES {
            steps.push(self.rule(truth, entity));
            for source in truth.sources_for(entity) {
                if self.rng.u8(..10) < if source.is_self_published() { 7 } else { 3 } {
                    steps.push(self.publish(source, entity));
                }
            }
        }
        let source = self.pick(truth.sources.iter().copied());
        let is_down = self.rng.bool() && source.layout != Layout::Folder;
        steps.extend(is_down.then(|| self.outage(source)));
        steps
    }

    /// Something that happens, and mostly a question after it.
    pub fn next(&mut self, truth: &Truth) -> Vec<Step> {
        if self.rng.u8(..6) == 0 {
            self.entity = self.rng.usize(..ENTITIES);
        }
        let entity = self.entity;
        let any = self.pick(truth.sources_for(entity));
        let source = truth.holders(entity).next().filter(|_| self.rng.bool()).unwrap_or(any);
        let troubled = truth.sources.iter().filter(|it| truth.troubles.contains_key(*it));
        let troubled = self.rng.choice(troubled.copied().collect::<Vec<_>>());
        let mut steps = match (self.rng.u8(..100), troubled) {
            _ if truth.dns_troubles[entity].is_some() && self.rng.u8(..3) == 0 => {
                vec![Step::DnsTrouble { entity, trouble: None }]
            }
            (0..14, _) => vec![self.publish(source, entity)],
            (14..21, _) => vec![Step::Withdraw { source, entity }],
            (21..33, _) => vec![self.outage(source)],
            (33..45, Some(source)) => vec![Step::Trouble { source, trouble: None }],
            (45..49, _) => vec![self.rule(truth, entity)],
            (49..53, _) => {
                let troubles = [DnsTrouble::ServFail, DnsTrouble::ServFail, DnsTrouble::Bogus];
                vec![Step::DnsTrouble { entity, trouble: Some(self.pick(troubles)) }]
            }
            (53..59, _) => vec![self.flush()],
            (59..63, _) => vec![Step::Reload { memory: self.memory() }],
            (63..67, _) => vec![Step::Restart { memory: self.memory() }],
            (67..76, _) => self.race(truth),
            (76..84, _) => self.long_outage(truth),
            _ => vec![Step::Wait(self.pick([1, 1, 2, 3, 4, 4, 5, 8]))],
        };
        // Settings that name a missing folder are refused.
        if steps.iter().any(|step| matches!(step, Step::Reload { .. } | Step::Restart { .. })) {
            let missing = truth.troubles.keys().filter(|source| source.layout == Layout::Folder);
            steps.splice(..0, missing.map(|source| Step::Trouble { source, trouble: None }));
        }
        steps.extend((self.rng.u8(..4) > 0).then(|| self.ask(entity)));
        let other = self.rng.usize(..ENTITIES);
        steps.extend((self.rng.u8(..4) == 0).then(|| self.ask(other)));
        steps
    }

    /// A fetch that is out of date before it ends.
    fn race(&mut self, truth: &Truth) -> Vec<Step> {
        let entity = self.entity;
        let Some(source) = truth.holders(entity).next() else { return Vec::new() };
        let flush = self.flush();
        let mut steps = vec![self.pick([flush, Step::Wait(4), Step::Wait(5)])];
        steps.push(Step::AskSlowly { source, entity });
        let change = self.publish(source, entity);
        steps.push(self.pick([change.clone(), change, Step::Withdraw { source, entity }]));
        let (flush, reload) = (self.flush(), Step::Reload { memory: self.memory() });
        let ask = self.ask(entity);
        steps.extend(self.pick([vec![flush.clone()], vec![flush, ask.clone()], vec![reload, ask]]));
        steps.extend([Step::AwaitSlowReply, self.ask(entity)]);
        steps
    }

    /// One that begins when there is a copy, leaves no other to be had, and may outlast it.
    fn long_outage(&mut self, truth: &Truth) -> Vec<Step> {
        let entity = self.entity;
        let holders = || truth.holders(entity);
        let mending = || holders().map(|source| Step::Trouble { source, trouble: None });
        let trouble = Some(self.pick(OUTAGES));
        let mut steps: Vec<_> = mending().collect();
        steps.push(Step::Ask { entity, by_hash: false });
        steps.extend(holders().map(|source| Step::Trouble { source, trouble }));
        steps.extend([Step::Wait(self.rng.u64(5..10)), self.ask(entity)]);
        steps.extend(mending());
        steps
    }

    fn ask(&mut self, entity: usize) -> Step {
        Step::Ask { entity, by_hash: self.rng.u8(..3) == 0 }
    }

    fn publish(&mut self, source: &'static Source, entity: usize) -> Step {
        let ends = Document::may_end_in(source) && self.rng.u8(..5) == 0;
        Step::Publish { source, entity, lasts: ends.then(|| self.rng.u64(1..7)) }
    }

    fn outage(&mut self, source: &'static Source) -> Step {
        let others = [Trouble::Forbidden, Trouble::Truncated, Trouble::AnotherEntity];
        let trouble = self.pick(OUTAGES.into_iter().chain(others));
        Step::Trouble { source, trouble: Some(trouble) }
    }

    fn rule(&mut self, truth: &Truth, entity: usize) -> Step {
        let named = truth.sources.iter().filter(|source| source.kind == Kind::BehindRule);
        Step::Rule { entity, names: self.pick(named.copied().map(Some).chain([None])) }
    }

    fn flush(&mut self) -> Step {
        Step::Flush { entity: self.rng.bool().then_some(self.entity) }
    }

    fn pick<T>(&mut self, choices: impl IntoIterator<Item = T>) -> T {
        self.rng.choice(choices.into_iter().collect::<Vec<_>>()).unwrap()
    }
}
