//! The event store with its threads: clients, followers, the WAL's sync, and the workers that flush,
//! compact and tier, all under one seeded scheduler.
//!
//! `plan` deals calls to clients, `client` makes them, `life` opens and ends the store around them,
//! `rest` checks that background work ends, and `history` knows what searches must find.

mod client;
mod history;
mod life;
mod plan;
mod rest;

pub use plan::{Action, Config, Operation};

use super::process;
use crate::runner::{Failure, Plan, PlanOf, Simulation, Trace};
use crate::schedule::{self, Settings};

/// The simulator of `logstor-events`' threads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simulator;

impl Simulation for Simulator {
    type Config = Config;
    type Operation = Operation;

    const NAME: &'static str = "events-threads";

    fn branches(&self) -> Vec<&'static str> {
        let counted = process::counted(&Default::default()).map(|(branch, _)| branch);
        counted.into_iter().chain(BRANCHES).collect()
    }

    fn most_shrinking_runs(&self) -> usize {
        1000
    }

    fn plan(&self, seed: u64) -> Plan<Config, Operation> {
        plan::draw(seed)
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        let Config { temper, machine } = &plan.config;
        let settings = Settings {
            seed: machine.seed,
            temper: *temper,
            most_work: 20_000_000,
            // Less than one sync: a search begins without waiting for the disk.
            most_work_before_a_read: 50,
        };
        schedule::run(settings, || life::run_all(plan, trace))
    }
}

const BRANCHES: [&str; 15] = [
    "append acknowledged after closing began",
    "batch in doubt kept",
    "closed by two at once",
    "compaction beside a search",
    "crash inside a call",
    "disk full",
    "flush beside a follower",
    "flush beside a search",
    "flusher woken",
    "object store error",
    "periodic sync relied on",
    "search saw an append under way",
    "store came to rest",
    "unsynced batch lost",
    "WAL file grew",
];
