//! Small scenes of the engine's own code, each under many schedules.
#![cfg(feature = "engine")]

mod commits;
mod expiry;
mod explore;
mod gate;
mod pieces;
mod reuse;
mod slices;
mod tables;
