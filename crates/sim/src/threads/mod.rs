//! The key-value engine with its threads: many clients and the real background loops, under one
//! [`schedule`](crate::schedule).
//!
//! `config` and `plan` turn a seed into options and calls, and `driver` makes the calls and writes
//! down what each saw, as a `history`. `check` looks for one order that explains all of it.

mod check;
mod config;
mod data;
mod driver;
mod history;
mod operation;
mod plan;

pub use config::{Config, Opening};
pub use operation::Operation;

use crate::runner::{Failure, Plan, PlanOf, Simulation, Trace};
use crate::schedule;
use parking_lot::Mutex;

/// The simulator of `logstor` with threads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simulator;

/// The rare branches that the driver counts, and those of the engine's that threads must reach.
const BRANCHES: &[&str] = &[
    "backup beside a commit",
    "call refused by a closed store",
    "churn",
    "commit in doubt",
    "conflict",
    "crash beside a call",
    "default sizes",
    "expired key read as absent",
    "future woken",
    "idle store",
    "lease renewed",
    "read beside a commit",
    "refused at the size limit",
    "reopened beside a call",
    "table dropped under a call",
    "unpromised commits lost",
    "Compacted",
    "ExpiredKeyReaped",
    "FileRemoved",
    "MoveLostRace",
    "MovedForSnapshot",
    "SavedIndexLoaded",
    "Separated",
    "WriterMadeRoom",
];

impl Simulation for Simulator {
    type Config = Config;
    type Operation = Operation;
    const NAME: &'static str = "threads";

    fn branches(&self) -> Vec<&'static str> {
        BRANCHES.to_vec()
    }

    fn plan(&self, seed: u64) -> Plan<Config, Operation> {
        plan::draw(seed)
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        let shared = Mutex::new(std::mem::take(trace));
        let outcome = schedule::run(plan.config.settings(), || {
            driver::run(&plan.config, &plan.operations, &shared);
            Ok(())
        });
        *trace = shared.into_inner();
        outcome
    }

    /// A shorter plan has another schedule, so few of them fail again.
    fn most_shrinking_runs(&self) -> usize {
        100
    }
}

/// Ends the run with a failure of the named check unless the condition holds.
macro_rules! require {
    ($holds:expr, $check:expr, $($message:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            $crate::schedule::fail($crate::runner::Failure::new($check, format_args!($($message)+)));
        }
    };
}
use require;
