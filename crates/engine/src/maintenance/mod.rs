//! Everything that keeps the store in shape, as one step function.
//!
//! A step gathers the `facts`, asks the `policy` for one action, and takes it (`work`). The
//! background thread calls it; so does a writer that is out of room, which is the backpressure; and
//! so does the simulator.

mod budget;
mod expiry;
mod facts;
mod goal;
mod job;
mod plan;
mod policy;
mod regroup;
mod save_index;
mod save_values;
mod setbacks;
mod steps;
mod victim;
mod work;

pub use budget::smallest_store_bytes;
pub use goal::Goal;
pub use steps::Maintenance;
#[cfg(feature = "simulation")]
pub use {goal::Round, job::JobReport, plan::Purpose, work::budget};
