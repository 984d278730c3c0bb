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
        // Nothing damages a file here.
        let counted = counted.into_iter().filter(|&it| it != "damaged copy passed over");
        counted.chain(BRANCHES).collect()
    }

    fn plan(&self, seed: u64) -> Plan<Config, Operation> {
        plan::draw(seed)
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        let Config { temper, machine } = &plan.config;
        let settings =
            Settings { temper: *temper, most_work: 20_000_000, ..Settings::fair(machine.seed) };
        schedule::run(settings, || life::run_all(plan, trace))
    }
}

const BRANCHES: [&str; 14] = [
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
];
