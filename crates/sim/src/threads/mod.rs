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
    "own range read",
    "pieces read after a close",
    "range in a batch",
    "range in a transaction",
    "read beside a commit",
    "reader ended by the next opening",
    "refused at the size limit",
    "rename lost its new name",
    "rename lost its table",
    "reopened beside a call",
    "seek among pieces",
    "short file cut beside a call",
    "short file cut beside a call of an earlier opening",
    "short file grown beside a call",
    "table dropped under a call",
    "table renamed",
    "table replaced",
    "unpromised commits lost",
    "version 1 kept",
    "version step",
    "version step beside a close",
    "version step by several threads",
    "writer committed",
    "writer dropped",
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
