//! Faults that users of other engines met, each staged on the simulated disk.
#![cfg(feature = "engine")]

mod closing;
mod copies;
mod crash_points;
mod cut_ledger;
mod failed_sync;
mod full_disk;
mod gate;
mod lost_ledger;
mod moves;
mod real;
mod stage;
