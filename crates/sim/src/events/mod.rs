//! Simulates the event store under disk faults, crashes and a failing object store.
//!
//! `plan` draws settings and operations from a seed, and `driver` runs them against the production
//! code, with no threads. The checkers are apart: `model` knows which events must exist, `workload`
//! what a query must find, and `invariants` what must hold of segments, files and objects.
//! `live` is a scene of its own, for resuming a log and for reading beside a writer.
//! `threads` is a simulator of its own, in which calls and background work overlap.

mod driver;
mod invariants;
mod live;
mod model;
mod objects;
mod plan;
mod process;
pub mod threads;
mod workload;

pub use plan::{Config, Operation};

use crate::runner::{Failure, Plan, PlanOf, Simulation, Trace};
use crate::schedule::{self, Settings};

/// The event store's simulation.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simulator;

impl Simulation for Simulator {
    type Config = Config;
    type Operation = Operation;

    const NAME: &'static str = "events";

    fn branches(&self) -> Vec<&'static str> {
        let counted = process::counted(&Default::default()).map(|(branch, _)| branch);
        counted.into_iter().chain(BRANCHES).chain(live::BRANCHES).collect()
    }

    fn plan(&self, seed: u64) -> Plan<Config, Operation> {
        plan::draw(seed)
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        schedule::run(Settings::fair(plan.config.seed), || driver::run(plan, trace))
    }
}

const BRANCHES: [&str; 21] = [
    "crash inside a step",
    "crash during recovery",
    "WAL replayed beside segments",
    "unsynced batch lost",
    "batch in doubt kept",
    "batch in doubt dropped",
    "writes refused after a failed sync",
    "disk full",
    "object store error",
    "search failed in an outage",
    "search outlived its segments",
    "rate limit held a compaction",
    "WAL synced by the clock",
    "WAL file grew",
    "opening flushed a scattered WAL",
    "orphan file removed",
    "object vanished in the grace period",
    "cold segment",
    "L2 segment",
    "damage reported",
    "reader saw the WAL",
];

fn require(holds: bool, check: &str, message: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::new(check, message())) }
}
