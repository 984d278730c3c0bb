//! Locks, atomics, threads and elapsed time, in one place so that a simulator can own them.
//!
//! The locks are `parking_lot`'s and the rest is the standard library's. With the `simulation` feature
//! each call first asks the [`Scheduler`] of its thread, if that has one.
#![allow(missing_docs)]

#[cfg(feature = "simulation")]
mod atomic;
#[cfg(feature = "simulation")]
mod locks;
mod monitor;
mod scheduler;
pub mod spin;
pub mod thread;

pub use monitor::Monitor;
#[cfg(feature = "simulation")]
pub use scheduler::install;
pub use scheduler::{
    Access, Address, Scheduler, Site, ThreadNumber, is_scheduled, step, unscheduled, work,
};
pub use std::sync::atomic::Ordering;
pub use thread::Instant;

#[cfg(not(feature = "simulation"))]
pub use {
    parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard},
    std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize},
};

#[cfg(feature = "simulation")]
pub use {
    atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize},
    locks::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard},
};
