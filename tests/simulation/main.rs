//! Random histories of publishers, outages and operators, with each answer checked against a model.
//!
//! A seed picks some of the `sources`, and then the `steps`. Each step changes the `truth`, which
//! the `stage` publishes, or acts on the `daemon`. The `model` says which answers are then allowed,
//! from what the daemon can have seen and how long ago.
//!
//! For a longer run, or to repeat one seed:
//!
//! ```text
//! SIMULATION_SEEDS=100..200 SIMULATION_STEPS=300 cargo test --test simulation
//! ```

#![cfg(test)]

mod daemon;
#[allow(dead_code, unused_imports)]
#[path = "../suite/harness/mod.rs"]
mod harness;
mod model;
mod run;
mod sources;
mod stage;
mod steps;
mod truth;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::{env, thread};

const SEEDS: Range<u64> = 0..12;
const STEPS: usize = 110;
/// A run mostly waits, for a slow page or a feed's next check.
const AT_ONCE: usize = 12;

#[test]
fn every_answer_is_one_that_the_model_allows() {
    let seeds = env::var("SIMULATION_SEEDS").map_or(SEEDS, |text| match text.split_once("..") {
        Some((first, end)) => first.parse().unwrap()..end.parse().unwrap(),
        None => text.parse().map(|seed| seed..seed + 1).unwrap(),
    });
    let steps = env::var("SIMULATION_STEPS").map_or(STEPS, |text| text.parse().unwrap());
    let (seeds, failures) = (Mutex::new(seeds), Mutex::new(Vec::new()));
    let next_seed = || seeds.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..AT_ONCE {
            scope.spawn(|| {
                while let Some(seed) = next_seed() {
                    let failure = failure_of(seed, steps);
                    failures.lock().unwrap().extend(failure);
                }
            });
        }
    });
    let failures = failures.into_inner().unwrap();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

fn failure_of(seed: u64, steps: usize) -> Option<String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let mut log = Vec::new();
    let simulate = || runtime.block_on(run::simulate(seed, steps, &mut log));
    let panic = catch_unwind(AssertUnwindSafe(simulate)).err()?;
    let why = panic.downcast_ref::<String>().map_or("a panic", String::as_str);
    Some(format!("SIMULATION_SEEDS={seed}\n{}\nSeed {seed} failed: {why}", log.join("\n")))
}
