//! How much a call may take, and a hold of a lock that reads need, in the scheduler's steps.

use crate::engine::{Churn, Config, Life, Operation, Write};
use crate::schedule::{self, Settings};

/// A get, or the taking of a snapshot, whatever the size of the store.
const LOOKUP_WORK: u64 = 500;
/// The few slices that a reader releases of what its snapshots leave.
const RELEASE_WORK: u64 = 12_000;
/// An operation with all its checks, which may open and read the store many times over.
const OPERATION_WORK: u64 = 5_000_000;
const REAL_OPERATION_WORK: u64 = 20_000_000;

/// What a hold may take for each key that it may deal with, and besides.
const WORK_PER_KEY: u64 = 16;
const WORK_PER_HOLD: u64 = 1000;
/// The most keys of a commit that holds its shards throughout.
const SMALL_COMMIT_KEYS: u64 = 1024;
const LEAST_EXPIRING_RECORD_BYTES: u64 = 32;

/// One hold deals with at most a small commit, or the expired keys of one segment.
pub fn settings(config: &Config, operations: &[Operation]) -> Settings {
    let expires_in_bulk = operations.iter().any(|operation| {
        matches!(
            operation,
            Operation::Bulk(Write { value: Some((_, Life::After(_))), .. }, ..)
                | Operation::Churn(Churn { life: Life::After(_), .. })
        )
    });
    let segment_keys = u64::from(config.segment_size_bytes) / LEAST_EXPIRING_RECORD_BYTES;
    let keys = match config.slicing() {
        Some(_) => segment_keys,
        None if expires_in_bulk => segment_keys.max(SMALL_COMMIT_KEYS),
        None => SMALL_COMMIT_KEYS,
    };
    let most_work_before_a_read = WORK_PER_HOLD + WORK_PER_KEY * keys;
    // Each operation has a budget of its own, and a plan may be of any length.
    Settings { most_work: u64::MAX, most_work_before_a_read, ..Settings::fair(config.seed) }
}

/// Turns a hang into a failure.
pub fn operation<T>(config: &Config, body: impl FnOnce() -> T) -> T {
    let most_work = if config.has_real_size() { REAL_OPERATION_WORK } else { OPERATION_WORK };
    schedule::bounded("an operation", most_work, body)
}

/// A read that does no work that grows with the data.
pub fn lookup<T>(body: impl FnOnce() -> T) -> T {
    schedule::bounded("a lookup", LOOKUP_WORK, || schedule::reading(body))
}

pub fn ending_snapshots(body: impl FnOnce()) {
    schedule::bounded("the end of a snapshot", RELEASE_WORK, || schedule::reading(body))
}
