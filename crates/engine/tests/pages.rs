//! Work that allocates nothing, counted in the pages of memory that it writes to. After a `fork`,
//! the first write to each page is a fault.
#![cfg(target_os = "linux")]

#[allow(dead_code)]
mod child;

use logstor::Options;
use logstor::disk::MemoryDisk;
use std::collections::VecDeque;
use std::sync::Arc;

fn pages_written(work: impl FnOnce()) -> u64 {
    let faults = || -> u64 {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        stat.rsplit_once(") ").unwrap().1.split(' ').nth(7).unwrap().parse().unwrap()
    };
    let ((), child) = child::fork((), |(), parent| parent.pass_turn());
    let before = faults();
    work();
    let count = faults() - before;
    child.finish();
    count
}

#[test]
fn ending_one_of_many_snapshots_touches_little_in_either_order() {
    let options = Options::new().disk(Arc::new(MemoryDisk::new())).background_threads(false);
    let store = options.open("db").unwrap();
    let table = store.table("t").unwrap();
    let mut snapshots = VecDeque::new();
    for number in 0..100_000u32 {
        snapshots.push_back(store.snapshot());
        table.put("hot", "").unwrap();
        table.put(number.to_be_bytes(), "").unwrap();
    }
    let oldest = pages_written(|| drop(snapshots.pop_front()));
    snapshots.drain(50_000..).rev().for_each(drop);
    // The first also pays for the allocator's tidying after all those.
    pages_written(|| drop(snapshots.pop_back()));
    let newest = pages_written(|| drop(snapshots.pop_back()));
    assert!(
        (1..100).contains(&oldest) && (1..100).contains(&newest),
        "{oldest} and {newest} pages"
    );
}
