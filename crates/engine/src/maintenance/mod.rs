//! Everything that keeps the store in shape, as one step function.
//!
//! A step looks at the state, picks one action and takes it. The background thread calls it; so
//! does a writer that is out of room, which is the backpressure; and so does the simulator.

mod budget;
mod expiry;
mod goal;
mod job;
mod plan;
mod policy;
mod regroup;
mod save_index;
mod setbacks;
mod steps;
mod victim;

pub use budget::smallest_store_bytes;
pub use goal::Goal;
pub use steps::Maintenance;
#[cfg(feature = "simulation")]
pub use {budget::Budget, job::JobReport, plan::Purpose};
