//! What can happen to the tiers, in short stories. They depend on the seed alone.

use fastrand::Rng;

use super::site::{ENTITIES, PARTNERS, Sources, Tier};

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Publish {
        entity: usize,
    },
    LeaveFeed {
        entity: usize,
    },
    /// Of the publisher that has this entity.
    Outage {
        entity: usize,
        is_on: bool,
    },
    Wait {
        minutes: u64,
    },
    SetClockBack {
        tier: Tier,
        minutes: u64,
    },
    /// Forgets everything, and goes on asking until the feed has been checked or swapped.
    Flush(Tier),
    Export(Tier),
    Reload(Sources),
    /// It must be refused.
    MistakenReload,
    FullDisk {
        tier: Tier,
        is_on: bool,
    },
    Stop(Tier),
    Kill(Tier),
    /// Overwrites a few bytes in each of its databases.
    Damage {
        tier: Tier,
        seed: u64,
    },
    LoseStore(Tier),
    Start(Tier),
    /// Ends all trouble, and waits until every tier serves the truth.
    Recover,
}

#[derive(Clone, Copy)]
enum Story {
    ChangeAndFlush,
    ChangeAndWait,
    ChangeInOutage,
    ChangeWhileDown,
    ClockSetBack,
    Reload,
    RefusedReload,
    FullDisk,
    DamagedStore,
    LostStore,
    Recovery,
}

/// Drawn without replacement, so that a short run has most of them. A full disk comes twice.
const STORIES: [Story; 12] = [
    Story::ChangeAndFlush,
    Story::ChangeAndWait,
    Story::ChangeInOutage,
    Story::ChangeWhileDown,
    Story::ClockSetBack,
    Story::Reload,
    Story::RefusedReload,
    Story::FullDisk,
    Story::FullDisk,
    Story::DamagedStore,
    Story::LostStore,
    Story::Recovery,
];

pub fn at_least(count: usize, rng: &mut Rng) -> Vec<Step> {
    let mut steps = vec![Step::Outage { entity: rng.usize(..ENTITIES), is_on: rng.bool() }];
    steps.extend(Tier::ALL.map(Step::Start));
    let mut kinds = Vec::new();
    while steps.len() < count {
        if kinds.is_empty() {
            kinds.extend(STORIES);
        }
        steps.extend(story(kinds.swap_remove(rng.usize(..kinds.len())), rng));
    }
    steps.push(Step::Recover);
    steps
}

/// Each story begins and ends with every tier running.
fn story(kind: Story, rng: &mut Rng) -> Vec<Step> {
    use Step::*;
    use Tier::Central;
    let entity = rng.usize(..ENTITIES);
    let tier = if rng.bool() { Central } else { rng.choice(Tier::ALL).unwrap() };
    let change = if entity >= PARTNERS && rng.u8(..3) == 0 {
        LeaveFeed { entity }
    } else {
        Publish { entity }
    };
    let (outage, mend) = (Outage { entity, is_on: true }, Outage { entity, is_on: false });
    let end = if rng.bool() { Kill(tier) } else { Stop(tier) };
    let wait = Wait { minutes: rng.choice([2, 8, 11, 25, 45]).unwrap() };
    let spread: Vec<_> = tier.above().into_iter().chain([tier]).map(Flush).collect();
    let sources =
        Sources { lacks_last_partner: rng.bool(), uses_other_urls: rng.bool(), is_mistaken: false };
    match kind {
        Story::ChangeAndFlush => [change].into_iter().chain(Tier::ALL.map(Flush)).collect(),
        Story::ChangeAndWait => vec![change, wait, Export(tier)],
        Story::ChangeInOutage => vec![outage, change, wait],
        Story::ChangeWhileDown => vec![change, end, wait, Start(tier)],
        Story::ClockSetBack => vec![change, SetClockBack { tier, minutes: rng.u64(1..40) }, wait],
        Story::Reload => vec![Reload(sources), Export(tier)],
        Story::RefusedReload => {
            let outage = Outage { entity: PARTNERS, is_on: true };
            vec![
                MistakenReload,
                outage,
                Kill(Central),
                Start(Central),
                Outage { entity: PARTNERS, is_on: false },
            ]
        }
        Story::FullDisk => {
            let (fill, make_room) =
                (FullDisk { tier, is_on: true }, FullDisk { tier, is_on: false });
            let mut restart = [end, Start(tier)].to_vec();
            restart.insert(rng.usize(..=2), make_room);
            [vec![mend, fill, change], spread, restart].concat()
        }
        Story::DamagedStore => {
            let damage = Damage { tier, seed: rng.u64(..) };
            vec![Export(tier), outage, end, damage, Start(tier), Export(tier), mend]
        }
        Story::LostStore => {
            let below = Tier::ALL.into_iter().filter(|it| it.above().is_some()).map(Flush);
            let empty_start =
                [Export(tier), outage, Kill(Central), LoseStore(Central), Start(Central)];
            empty_start.into_iter().chain(below).chain([Export(tier), mend]).collect()
        }
        Story::Recovery => vec![Recover],
    }
}
