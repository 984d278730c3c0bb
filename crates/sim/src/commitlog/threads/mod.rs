//! The commitlog with its threads: clients, group commit, the periodic sync and reading ahead, all
//! under one seeded scheduler.
//!
//! `plan` deals calls to clients, `client` makes them, `life` opens and ends the log around them, and
//! `history` knows what replays must give.

mod client;
mod history;
mod life;
mod plan;

pub use plan::{Action, Config, Operation};

use crate::runner::{Failure, Plan, PlanOf, Simulation, Trace};
use crate::schedule::{self, Settings};

/// The simulator of `logstor-commitlog`'s threads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simulator;

impl Simulation for Simulator {
    type Config = Config;
    type Operation = Operation;

    const NAME: &'static str = "commitlog-threads";

    fn branches(&self) -> Vec<&'static str> {
        vec![
            "append acknowledged after closing began",
            "append in doubt",
            "appends returned out of order",
            "crash inside a call",
            "discard beside a replay",
            "disk full",
            "file grew",
            "fragmented entry",
            "large file replayed",
            "log full",
            "periodic sync relied on",
            "refused after a failed sync",
            "refused after closing",
            "sync shared",
            "unsynced entries lost",
        ]
    }

    fn most_shrinking_runs(&self) -> usize {
        1000
    }

    fn plan(&self, seed: u64) -> Plan<Config, Operation> {
        plan::draw(seed)
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        let Config { seed, temper, .. } = plan.config;
        let settings = Settings { temper, most_work: 20_000_000, ..Settings::fair(seed) };
        schedule::run(settings, || life::run_all(plan, trace))
    }
}
