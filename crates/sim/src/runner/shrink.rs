//! Delta debugging: leaves out ever smaller runs of operations while the same check still fails.

use super::{Failure, Plan, PlanOf, Simulation, Trace, panics, run_plan};
use std::fmt::{self, Display};

/// Shrinking stops here, or at a number of runs. Neither is a time, so that it ends alike on every
/// machine.
const OPERATION_LIMIT: usize = 3_000_000;

/// A failed seed, made short. It displays as a report that ends with the command to replay it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// The seed.
    pub seed: u64,
    /// How the whole plan failed.
    pub failure: Failure,
    /// The plan's configuration and the operations that are left, or why there are none to show.
    pub shrunk: String,
    /// See [`Simulation::replay_command`].
    pub replay_command: String,
}

impl Counterexample {
    pub(super) fn new<S: Simulation>(simulation: &S, seed: u64, failure: Failure) -> Self {
        let shrunk = match panics::catch(|| simulation.plan(seed)) {
            Ok(plan) => describe(simulation, plan, &failure),
            Err(_) => "the seed could not be planned".into(),
        };
        Self { seed, failure, shrunk, replay_command: simulation.replay_command(seed) }
    }
}

fn describe<S: Simulation>(simulation: &S, plan: PlanOf<S>, failure: &Failure) -> String {
    let planned = plan.operations.len();
    match shrink(simulation, plan).filter(|(_, again)| again.check == failure.check) {
        None => "a second run ended differently: the simulation is not deterministic".into(),
        Some((Plan { config, operations }, failure)) => {
            let count = operations.len();
            let list: String = operations.iter().map(|step| format!("  {step:?}\n")).collect();
            format!("{config:?}\nshrunk to {count} of {planned} operations:\n{list}then {failure}")
        }
    }
}

impl Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, failure, shrunk, replay_command } = self;
        write!(f, "seed {seed} failed: {failure}\n{shrunk}\nreplay: {replay_command}")
    }
}

impl std::error::Error for Counterexample {}

/// Gives a plan of fewer operations that fails the same check, or `None` if the plan passes.
pub fn shrink<S: Simulation>(simulation: &S, mut plan: PlanOf<S>) -> Option<(PlanOf<S>, Failure)> {
    let mut failure = run_plan(simulation, &plan, Trace::quiet()).result.err()?;
    let (mut runs, mut operations_run) = (0, 0);
    let mut chunk = plan.operations.len().div_ceil(2).max(1);
    loop {
        let size_before = plan.operations.len();
        // From the end, since whatever follows the failure goes at no risk.
        let mut end = size_before;
        while end > 0 {
            if runs >= simulation.most_shrinking_runs() || operations_run >= OPERATION_LIMIT {
                return Some((plan, failure));
            }
            let start = end.saturating_sub(chunk);
            let operations = [&plan.operations[..start], &plan.operations[end..]].concat();
            (runs, operations_run) = (runs + 1, operations_run + operations.len());
            let shorter = Plan { config: plan.config.clone(), operations };
            match run_plan(simulation, &shorter, Trace::quiet()).result {
                Err(found) if found.check == failure.check => (plan, failure) = (shorter, found),
                _ => {}
            }
            end = start;
        }
        if chunk == 1 && plan.operations.len() == size_before {
            return Some((plan, failure));
        }
        chunk = chunk.div_ceil(2);
    }
}
