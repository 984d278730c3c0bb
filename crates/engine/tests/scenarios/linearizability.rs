//! Real threads put, delete and get a few keys while compaction moves and reuses their segments.
//!
//! Every value is written once, so a key's history is checked exactly by the zones of Gibbons and
//! Korach, "Testing shared memories" (1997).

use crate::bank::StopOnDrop;
use crate::rig::*;
use logstor::{IoPath, Table};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

const KEYS: u64 = 150;
const THREADS: u64 = 4;

#[derive(Clone, Copy, Debug)]
struct Operation {
    writes: bool,
    value: u64,
    began: u64,
    ended: u64,
}

fn is_linearizable(history: &[Operation]) -> bool {
    let mut clusters = BTreeMap::<u64, Vec<Operation>>::new();
    history.iter().for_each(|it| clusters.entry(it.value).or_default().push(*it));
    // A value must be current throughout a forward zone, and at some moment of a backward one.
    let (mut forward, mut backward) = (Vec::new(), Vec::new());
    for cluster in clusters.values() {
        let first_end = cluster.iter().map(|it| it.ended).min().unwrap();
        let last_start = cluster.iter().map(|it| it.began).max().unwrap();
        if !cluster.iter().any(|it| it.writes && it.began <= first_end) {
            return false;
        } else if first_end < last_start {
            forward.push((first_end, last_start));
        } else {
            backward.push((last_start, first_end));
        }
    }
    forward.sort_unstable();
    let is_enclosed = |&(start, end): &(u64, u64)| {
        forward[..forward.partition_point(|it| it.0 < start)].last().is_some_and(|it| end < it.1)
    };
    forward.is_sorted_by(|a, b| a.1 < b.0) && !backward.iter().any(is_enclosed)
}

#[test]
fn the_checker_refuses_stale_early_and_wavering_reads() {
    let check = |steps: &[(bool, u64, u64, u64)]| {
        let steps = steps.iter().map(|&(writes, value, began, ended)| Operation {
            writes,
            value,
            began,
            ended,
        });
        is_linearizable(&steps.collect::<Vec<_>>())
    };
    let first = (true, 1, 1, 2);
    assert!(check(&[first, (true, 2, 3, 9), (false, 1, 4, 5), (false, 2, 6, 7)]));
    assert!(!check(&[first, (true, 2, 3, 9), (false, 2, 4, 5), (false, 1, 6, 7)]));
    assert!(!check(&[first, (true, 2, 3, 4), (false, 1, 5, 6)]));
    assert!(!check(&[first, (false, 2, 3, 4), (true, 2, 5, 6)]));
    assert!(!check(&[first, (false, 7, 3, 4)]));
}

/// One in forty is a blob, and the two that follow it are in pieces.
fn bytes(value: u64) -> Vec<u8> {
    value.to_le_bytes().repeat(match value % 40 {
        7 => 1100,
        8 | 9 => 700,
        _ => 1 + value as usize % 60,
    })
}

fn work(tables: &[Table; 2], clock: &AtomicU64, thread: u64) -> Vec<(u64, Operation)> {
    let (mut draw, mut history) = (random(thread), Vec::new());
    for step in 0..15_000 {
        // Skewed, so that some keys are fought over and others live long enough to be moved.
        let (number, writes) =
            ((draw() % KEYS).min(draw() % KEYS).min(draw() % KEYS), draw() % 5 < 2);
        let (table, began) = (&tables[number as usize % 2], clock.fetch_add(1, SeqCst));
        let value = if writes {
            table.put(key(number), bytes(began)).unwrap();
            began
        } else {
            let found = table.get(key(number)).unwrap().expect("a live key read as absent");
            let value = u64::from_le_bytes(*found.first_chunk().unwrap());
            assert!(found == bytes(value));
            value
        };
        history
            .push((number, Operation { writes, value, began, ended: clock.fetch_add(1, SeqCst) }));

        // Absence names no write, so deletes are checked on keys that one thread owns.
        if step % 8 == 0 {
            let own = [thread as u8, (step / 8 % 51) as u8];
            let visits = step / 8 / 51;
            assert_eq!(tables[0].contains_key(own).unwrap(), visits % 2 == 1);
            if visits % 2 == 0 { tables[0].put(own, "") } else { tables[0].delete(own) }.unwrap();
        }
    }
    history
}

#[test]
fn every_key_is_linearizable_while_compaction_runs() {
    for io_path in [IoPath::Mapped, IoPath::Positional] {
        // Free syncs let segments be reused as fast as they can be.
        let dir = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let store =
            tiny().blob_cutoff_bytes(CUTOFF_BYTES).io_path(io_path).open(dir.path()).unwrap();
        let tables = [store.table("hashed").unwrap(), ordered(&store, "ordered")];
        (0..KEYS).for_each(|it| tables[it as usize % 2].put(key(it), bytes(0)).unwrap());
        let start = Operation { writes: true, value: 0, began: 0, ended: 0 };
        let mut histories = vec![vec![start]; KEYS as usize];
        let (clock, stop) = (AtomicU64::new(1), AtomicBool::new(false));
        std::thread::scope(|scope| {
            let _stop = StopOnDrop(&stop);
            scope.spawn(|| {
                while !stop.load(SeqCst) {
                    store.compact().unwrap();
                }
            });
            let (tables, clock) = (&tables, &clock);
            let threads =
                Vec::from_iter((0..THREADS).map(|it| scope.spawn(move || work(tables, clock, it))));
            for (number, operation) in threads.into_iter().flat_map(|it| it.join().unwrap()) {
                histories[number as usize].push(operation);
            }
        });
        for (number, history) in histories.iter().enumerate() {
            assert!(is_linearizable(history), "key {number} on {io_path:?}: {history:?}");
        }
        let stats = store.stats();
        assert!(stats.compaction_bytes_written + stats.separator_bytes_written > 0);
        assert!(stats.log_bytes_written > 5 * stats.data_bytes, "segments were not reused");
    }
}
