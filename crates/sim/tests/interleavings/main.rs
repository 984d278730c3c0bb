//! The engine's own code under `shuttle`, which owns every lock and atomic and picks who runs next.
//!
//! ```sh
//! RUSTFLAGS="--cfg logstor_shuttle" cargo test --target-dir target/shuttle \
//!     -p logstor-sim --no-default-features --features engine --test interleavings
//! ```
#![allow(unexpected_cfgs)]
#![cfg(all(logstor_shuttle, feature = "engine"))]

mod commits;
mod explore;
mod reuse;
mod slices;
