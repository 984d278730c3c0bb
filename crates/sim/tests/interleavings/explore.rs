//! Running a test under many schedules, on a tiny store.

use logstor::simulation::{Hooks, with_hooks};
use logstor::{Error, IoPath, Options, Store, Table, TableOptions};
use logstor_disk::ManualClock;
use logstor_sim::SimDisk;
use logstor_sim::schedule::{self, Settings, Temper};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::cell::Cell;
use std::sync::Arc;

thread_local! {
    static IS_MAPPED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `test` under 600 schedules, or `LOGSTOR_SCHEDULES`.
pub fn explore(test: fn()) {
    for seed in 0..std::env::var("LOGSTOR_SCHEDULES").map_or(600, |text| text.parse().unwrap()) {
        let temper = Temper::draw(&mut ChaCha8Rng::seed_from_u64(seed));
        let outcome = schedule::run(Settings { temper, ..Settings::fair(seed) }, || {
            IS_MAPPED.set(seed % 2 == 0);
            test();
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("schedule {seed}: {failure}"));
    }
}

pub fn options(disk: &SimDisk) -> Options {
    let options = Options::new()
        .segment_size_bytes(4096)
        .file_size_bytes(64 << 10)
        .blob_cutoff_bytes(2000)
        .io_path(if IS_MAPPED.get() { IoPath::Mapped } else { IoPath::Positional })
        .disk(Arc::new(disk.clone()))
        .clock(Arc::new(ManualClock::default()));
    with_hooks(options, Hooks { store_id: 1, segment_generation_step: 1 })
}

/// An ordered table has one shard, so its threads meet more often.
pub fn open(disk: &SimDisk) -> (Store, Table) {
    let store = options(disk).open("db").unwrap();
    let table = store.table_with("t", TableOptions::new().ordered()).unwrap();
    (store, table)
}

pub fn together(jobs: &[&dyn Fn()]) {
    schedule::together(jobs);
}

/// The answer of a call, unless a close overtook it.
pub fn unless_closed<T>(outcome: logstor::Result<T>) -> Option<T> {
    outcome.inspect_err(|error| assert!(matches!(error, Error::Closed), "{error}")).ok()
}

/// Checks that the accounts are those of a store that has just counted everything afresh.
pub fn check_accounts(store: &Store, disk: &SimDisk) {
    let stats = store.stats();
    assert_eq!((stats.snapshots, stats.pinned_versions, stats.pinned_bytes), (0, 0, 0));
    store.close().unwrap();
    let recount = options(disk).use_saved_index(false).open("db").unwrap().stats();
    assert_eq!(
        (stats.keys, stats.live_bytes, stats.blobs),
        (recount.keys, recount.live_bytes, recount.blobs)
    );
}
