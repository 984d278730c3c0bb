#![doc = include_str!("../README.md")]

// The hidden modules test logstor itself, and change with it.
#[cfg(feature = "commitlog")]
#[doc(hidden)]
pub mod commitlog;
mod disk;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod engine;
#[cfg(feature = "events")]
#[doc(hidden)]
pub mod events;
#[cfg(any(feature = "commitlog", feature = "events"))]
mod growth;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod real_faults;
pub mod runner;
#[doc(hidden)]
pub mod schedule;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod store_fuzz;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod threads;

pub use disk::{Call, Crash, Damage, DamageKind, Fault, Garbling, Severity, SimDisk};
