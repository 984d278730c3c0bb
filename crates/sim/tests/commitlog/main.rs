//! The commitlog on the simulated disk.
#![cfg(feature = "commitlog")]

mod parsers;
mod schedules;
mod seeds;
mod threads;
