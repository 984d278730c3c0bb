//! Runs a [`Simulation`] on one seed or many, and shrinks what fails.
//!
//! A seed becomes a [`Plan`], and a plan always runs the same way. So a failure is replayed from its
//! seed alone, and made short by running the plan again with operations left out.

mod command;
pub(crate) mod panics;
mod range;
mod shrink;
mod trace;

pub use command::Command;
pub use range::{Progress, Summary, check_seeds, run_seeds};
pub use shrink::{Counterexample, shrink};
pub use trace::Trace;

use std::collections::BTreeMap;
use std::fmt::{self, Debug, Display};

/// A workload with its faults and its checks.
pub trait Simulation: Sync {
    /// All that a seed chooses besides the operations.
    type Config: Clone + Debug;
    /// One step. Any subsequence of a plan's steps must be valid to run.
    type Operation: Clone + Debug;

    /// What the command line calls it.
    const NAME: &'static str;

    /// The rare branches that a long range of seeds must [reach](Trace::reach).
    fn branches(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// Turns a seed into a plan.
    fn plan(&self, seed: u64) -> Plan<Self::Config, Self::Operation>;

    /// Runs a plan, the same way every time. A panic counts as a failure.
    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure>;

    /// How often a plan that fails may be run again to shrink it.
    #[doc(hidden)]
    fn most_shrinking_runs(&self) -> usize {
        5_000
    }

    /// The shell command that replays a seed.
    fn replay_command(&self, seed: u64) -> String {
        format!("cargo xtask sim {} --seed {seed}", Self::NAME)
    }
}

/// All that decides a run.
#[derive(Clone, Debug)]
pub struct Plan<Config, Operation> {
    /// What shrinking leaves alone. It holds the seed of the disk, if there is one.
    pub config: Config,
    /// What shrinking takes from.
    pub operations: Vec<Operation>,
}

/// The plan of one simulation.
pub type PlanOf<S> = Plan<<S as Simulation>::Config, <S as Simulation>::Operation>;

/// A check that did not hold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// Which check. Shrinking accepts only failures of the same one, so it names no key or offset.
    pub check: String,
    /// What was expected and what was found.
    pub message: String,
}

impl Failure {
    /// A failure of `check`.
    pub fn new(check: impl Into<String>, message: impl Display) -> Self {
        Self { check: check.into(), message: message.to_string() }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.check, self.message)
    }
}

impl std::error::Error for Failure {}

/// How often each rare branch was reached.
pub type BranchCounts = BTreeMap<&'static str, u64>;

/// What came of one run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The check that failed, if any.
    pub result: Result<(), Failure>,
    /// A hash of the trace, the same whether or not its lines were kept.
    pub trace_hash: u64,
    /// The trace, if it was asked for.
    pub lines: Vec<String>,
    /// The rare branches that were reached.
    pub branches: BranchCounts,
}

/// Runs one plan.
pub fn run_plan<S: Simulation>(simulation: &S, plan: &PlanOf<S>, mut trace: Trace) -> Report {
    let result = panics::catch(|| simulation.run(plan, &mut trace));
    trace.into_report(result.flatten())
}

/// Plans and runs one seed.
pub fn run_seed<S: Simulation>(simulation: &S, seed: u64, trace: Trace) -> Report {
    match panics::catch(|| simulation.plan(seed)) {
        Ok(plan) => run_plan(simulation, &plan, trace),
        Err(failure) => trace.into_report(Err(failure)),
    }
}
