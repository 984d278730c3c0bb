//! The locks and atomics that the engine uses, in one place so that a model checker can swap them.
//!
//! `--cfg logstor_shuttle` does. It is not a feature, since features unify across a workspace.
#![allow(unexpected_cfgs)]

#[cfg(logstor_shuttle)]
#[allow(missing_docs)]
mod checked;
pub mod spin;

#[cfg(not(logstor_shuttle))]
pub use {
    parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard},
    std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering},
    std::thread::yield_now,
};

#[cfg(logstor_shuttle)]
pub use {
    checked::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard},
    shuttle::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering},
    shuttle::thread::yield_now,
};
