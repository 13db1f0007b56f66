//! Random histories of publishers, outages and operators, in three simulations.
//!
//! The first checks each answer of one daemon against a model. A seed picks some of the `sources`,
//! and then the `steps`. Each step changes the `truth`, which the `stage` publishes, or acts on the
//! `daemon`. The `model` says which answers are then allowed, from what the daemon can have seen and
//! how long ago.
//!
//! The second, in [`tiers`], has several daemons and worse trouble, and checks only invariants.
//! The third, in [`replicas`], follows a partner's changes second by second.
//!
//! To repeat one seed or a range of them, or to try one seed after another for half an hour:
//!
//! ```text
//! SIMULATION_SEEDS=100..200 SIMULATION_STEPS=300 cargo test --test simulation
//! SIMULATION_SECONDS=1800 SIMULATION_AT_ONCE=1 cargo test --test simulation -- --nocapture
//! ```
//!
//! A seed fixes the steps, but not the timing of the daemons' background work.

#![cfg(test)]

mod daemon;
#[allow(dead_code, unused_imports)]
#[path = "../suite/harness/mod.rs"]
mod harness;
mod model;
mod replicas;
mod run;
mod sources;
mod stage;
mod steps;
mod tiers;
mod truth;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::time::Instant;
use std::{env, thread};

/// The test as which [`daemon`] runs this program again, to have a daemon in a child process.
const HOST_OF_DAEMONS: &str = "every_answer_is_one_that_the_model_allows";

#[test]
fn every_answer_is_one_that_the_model_allows() {
    match env::var_os(daemon::SETTINGS) {
        Some(settings) => daemon::obey(settings.as_ref()),
        None => try_seeds(12, 110, run::simulate),
    }
}

#[test]
fn tiers_keep_their_invariants() {
    try_seeds(4, 50, tiers::simulate);
}

#[test]
fn a_change_reaches_a_sidecar_in_time_whichever_replica_it_asks() {
    try_seeds(4, 80, replicas::simulate);
}

/// The usual seeds run all at once, since a run mostly waits for a slow page or a feed's next check.
fn try_seeds(
    count: u64,
    steps: usize,
    simulate: impl AsyncFn(u64, usize, &mut Vec<String>) + Sync,
) {
    let number = |name| env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let (seconds, began) = (number("SIMULATION_SECONDS"), Instant::now());
    let steps = number("SIMULATION_STEPS").map_or(steps, |steps| steps as usize);
    let usual = 0..seconds.map_or(count, |_| u64::MAX);
    let seeds = env::var("SIMULATION_SEEDS").map_or(usual, |text| match text.split_once("..") {
        Some((first, end)) => first.parse().unwrap()..end.parse().unwrap(),
        None => text.parse().map(|seed| seed..seed + 1).unwrap(),
    });
    let (first, seeds, failed) = (seeds.start, Mutex::new(seeds), Mutex::new(Vec::new()));
    let has_time = || seconds.is_none_or(|seconds| began.elapsed().as_secs() < seconds);
    let next_seed = || has_time().then(|| seeds.lock().unwrap().next()).flatten();
    let name = thread::current().name().unwrap_or_default().to_owned();
    let work = || {
        while let Some(seed) = next_seed() {
            let runtime =
                tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            let mut log = Vec::new();
            let run = AssertUnwindSafe(|| runtime.block_on(simulate(seed, steps, &mut log)));
            if let Err(panic) = catch_unwind(run) {
                let why = panic.downcast_ref::<String>().map_or("a panic", String::as_str);
                eprintln!("{}\nSeed {seed} of {name} failed: {why}\n", log.join("\n"));
                failed.lock().unwrap().push(seed);
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..number("SIMULATION_AT_ONCE").unwrap_or(count) {
            scope.spawn(work);
        }
    });
    let failed = failed.into_inner().unwrap();
    eprintln!("{name} tried the seeds {first}..{}", seeds.into_inner().unwrap().start);
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}
