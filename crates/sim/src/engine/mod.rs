//! The key-value engine under crashes, errors, a full disk and damage.
//!
//! `config` and `plan` turn a seed into options and operations, and `driver` runs them on real
//! stores. `model` is what a store should hold, `history` what it may hold after a crash, and
//! `check` compares a store with either. All runs on one thread of a [`schedule`](crate::schedule),
//! which counts the work of each call and of each hold of a lock.

mod check;
mod config;
mod data;
mod driver;
mod history;
mod model;
mod operation;
mod plan;

pub use config::{Config, KeyStyle, Opening};
pub use operation::{
    Ack, Churn, Fill, Life, Moment, Operation, Origin, Part, Pattern, Payload, Query, Reader,
    RecordCall, Span, Write,
};

use crate::runner::{Failure, Plan, PlanOf, Simulation, Trace};
use logstor::simulation::Mark;

/// The simulator of `logstor`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simulator;

/// The rare branches that the driver counts. The engine counts its own, as [`Mark`]s.
const BRANCHES: &[&str] = &[
    "backup interrupted",
    "backup whole",
    "commit in doubt",
    "conflict",
    "conflict through expiry",
    "crash during recovery",
    "crash inside a call",
    "damaged stream refused",
    "delete on a full store",
    "expired key back after a clock step",
    "future woken",
    "import interrupted",
    "open on a full disk",
    "power loss after a process crash",
    "range moved",
    "read-only open of a crashed store",
    "read inside a range of its own",
    "refused after a failure",
    "refused at the size limit",
    "refused by a full disk",
    "saved index damaged",
    "saved index deleted",
    "saved index stale",
    "later file short",
    "short file grew",
    "short file shrank",
    "transaction on a dropped table",
    "unpromised commits lost",
];

impl Simulation for Simulator {
    type Config = Config;
    type Operation = Operation;
    const NAME: &'static str = "engine";

    fn branches(&self) -> Vec<&'static str> {
        let marks = Mark::ALL.iter().map(|&(_, name)| name);
        let lists = [
            BRANCHES,
            driver::DAMAGE_BRANCHES,
            driver::SIZE_BRANCHES,
            driver::CHURN_BRANCHES,
            driver::REST_BRANCHES,
            driver::RANGE_BRANCHES,
            driver::RENAME_BRANCHES,
            driver::STREAM_BRANCHES,
            driver::VERSION_BRANCHES,
            driver::COST_BRANCHES,
        ];
        lists.concat().into_iter().chain(marks).collect()
    }

    fn plan(&self, seed: u64) -> Plan<Config, Operation> {
        plan::draw(seed)
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        driver::run(&plan.config, &plan.operations, trace)
    }
}

/// Why an operation ended early.
#[derive(Debug)]
enum Stop {
    /// The store gave an error, which a fault may excuse.
    Error(logstor::Error),
    /// The store had no room, and that has been found fair.
    Full,
    Check(Failure),
}

type Step<T = ()> = Result<T, Stop>;

impl Stop {
    /// For where nothing excuses an error.
    fn into_failure(self) -> Failure {
        match self {
            Self::Error(error) => Failure::new("unprovoked error", error),
            Self::Full => Failure::new("unprovoked error", "the store is full"),
            Self::Check(failure) => failure,
        }
    }
}

impl From<logstor::Error> for Stop {
    fn from(error: logstor::Error) -> Self {
        Self::Error(error)
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Check(failure)
    }
}

/// Returns a failure of the named check unless the condition holds.
macro_rules! ensure {
    ($holds:expr, $check:expr, $($message:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::runner::Failure::new($check, format_args!($($message)+)).into());
        }
    };
}
use ensure;
