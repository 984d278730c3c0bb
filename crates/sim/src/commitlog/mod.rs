//! The commitlog under crashes, errors, a full disk and damage.
//!
//! `plan` turns a seed into options and operations, `driver` runs them, `model` knows what a replay
//! must give, and `damage` checks what becomes of a damaged copy of the disk. `threads` is a
//! simulator of its own, in which calls overlap.

mod blind_spots;
mod damage;
mod driver;
pub mod fuzz;
mod model;
mod plan;
pub mod threads;

pub use plan::{Config, Operation};

use crate::runner::{Failure, Plan, PlanOf, Simulation, Trace};
use crate::schedule::{self, Settings};

/// The simulator of `logstor-commitlog`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simulator;

impl Simulation for Simulator {
    type Config = Config;
    type Operation = Operation;

    const NAME: &'static str = "commitlog";

    fn branches(&self) -> Vec<&'static str> {
        vec![
            "append in doubt",
            "crash during recovery",
            "damage found by open",
            "damage found by replay",
            "damage in the last sync",
            "damage to the state file",
            "disk full",
            "entry too large",
            "file grew",
            "fragmented entry",
            "incomplete fragmented entry",
            "leftovers",
            "log full",
            "open on a full disk",
            "periodic sync",
            "recycled file reused",
            "refused after a failed sync",
            "replay held back a discard",
            "salvaged past damage",
            "sealed for lack of room to grow",
            "spare cut down",
            "torn tail",
            "unsynced entries lost",
            "write resumed after a full disk",
        ]
    }

    fn plan(&self, seed: u64) -> Plan<Config, Operation> {
        plan::draw(seed)
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        let run = || driver::run(&plan.config, &plan.operations, trace);
        schedule::run(Settings::fair(plan.config.seed), run)
    }
}

fn ensure(holds: bool, check: &str, message: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::new(check, message())) }
}
