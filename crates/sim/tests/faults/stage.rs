//! Tiny stores on the simulated disk.

use logstor::simulation::{Hooks, with_hooks};
use logstor::{IoPath, Options, Result, Table};
use logstor_sim::{Crash, SimDisk};
use std::collections::BTreeMap;
use std::sync::Arc;

pub const FILE_BYTES: u64 = 32 << 10;
pub const IO_PATHS: [IoPath; 2] = [IoPath::Mapped, IoPath::Positional];

/// Each key with the version of its value.
pub type Versions = BTreeMap<u32, u8>;

pub fn options(disk: &SimDisk) -> Options {
    let options = Options::new().segment_size_bytes(4096).file_size_bytes(FILE_BYTES);
    let options = options.blob_cutoff_bytes(4000);
    let hooks = Hooks { store_id: 1, segment_generation_step: 1 };
    with_hooks(options.disk(Arc::new(disk.clone())), hooks)
}

pub fn open(disk: &SimDisk, dir: &str) -> Table {
    options(disk).open(dir).unwrap().table("t").unwrap()
}

/// Of every thousand keys, one has a blob and one has pieces.
fn value(key: u32, version: u8) -> Vec<u8> {
    let count = match key % 1000 {
        9 => 1000,
        19 => 700,
        _ => 40,
    };
    [&[version][..], &key.to_le_bytes()].concat().repeat(count)
}

pub fn put(table: &Table, key: u32, version: u8) -> Result<()> {
    table.put(key.to_be_bytes(), value(key, version))
}

pub fn fill(table: &Table, keys: impl IntoIterator<Item = u32>, version: u8) {
    keys.into_iter().for_each(|key| put(table, key, version).unwrap());
}

pub fn delete(table: &Table, keys: impl IntoIterator<Item = u32>) {
    keys.into_iter().for_each(|key| table.delete(key.to_be_bytes()).unwrap());
}

pub fn all(keys: impl IntoIterator<Item = u32>, version: u8) -> Versions {
    keys.into_iter().map(|key| (key, version)).collect()
}

pub fn versions(table: &Table) -> Versions {
    let check = |(key, found): (logstor::Value, logstor::Value)| {
        let key = u32::from_be_bytes((*key).try_into().unwrap());
        assert!(found == value(key, found[0]));
        (key, found[0])
    };
    table.scan().map(Result::unwrap).map(check).collect()
}

/// Runs `work` on copies of a disk, crashing it in both ways at each of its I/O calls in turn. Hands
/// `check` what is left, with what `work` returned.
pub fn at_every_crash_point<T>(
    start: &SimDisk,
    work: impl Fn(&SimDisk) -> T,
    mut check: impl FnMut(&SimDisk, T),
) {
    for calls in 0.. {
        for crash in [Crash::Process, Crash::Power] {
            let disk = start.fork();
            disk.reseed(calls);
            disk.arm_crash(crash, calls);
            let outcome = work(&disk);
            let finished = !disk.has_crashed();
            if finished {
                disk.lose_power();
            }
            check(&disk.restart(), outcome);
            if finished {
                return assert!(calls > 20, "the work made only {calls} calls");
            }
        }
    }
}
