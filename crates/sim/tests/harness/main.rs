//! The simulated disk and the seed runner do what they promise.

mod crashes;
mod damage;
mod errors;
mod fixture;
mod names;
mod power_loss;
mod repeatability;
mod runner;
mod schedule;
mod sparse;
