//! Reads and snapshots against compaction and the reuse of segments.

use crate::explore::{check_accounts, explore, open, together};
use logstor::{Store, Table, Value};
use logstor_sim::SimDisk;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

const KEYS: u8 = 4;

/// The last key's values are blobs, and those of the one before are in pieces.
fn value(key: u8, version: u8) -> Vec<u8> {
    [key, version].repeat([480, 480, 900, 1100][usize::from(key)])
}

fn version(key: u8, found: Option<Value>) -> u8 {
    let found = found.expect("a live key read as absent");
    assert!(found == value(key, found[1]));
    found[1]
}

fn write(table: &Table, version: u8) {
    (0..KEYS).for_each(|key| table.put([key], value(key, version)).unwrap());
}

fn filled(disk: &SimDisk) -> (Store, Table) {
    let (store, table) = open(disk);
    write(&table, 0);
    (store, table)
}

#[test]
fn a_reader_never_meets_a_reused_segment_or_a_removed_blob() {
    explore(|| {
        let disk = SimDisk::new(0);
        let ((store, table), written) = (filled(&disk), AtomicU8::new(0));
        let read = || {
            for key in (0..KEYS).cycle().take(12) {
                let least = written.load(SeqCst);
                assert!(version(key, table.get([key]).unwrap()) >= least, "a stale read");
            }
        };
        together(&[&read, &read, &|| {
            for version in 1..4 {
                write(&table, version);
                written.store(version, SeqCst);
                store.compact().unwrap();
            }
        }]);
        check_accounts(&store, &disk);
    });
}

#[test]
fn a_move_loses_to_an_overwrite_or_a_delete() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        for key in 0..KEYS {
            table.put([key], value(key, 0)).unwrap();
            (0..2).for_each(|_| table.put("filler", value(0, 0)).unwrap());
        }
        together(&[
            &|| store.compact().unwrap(),
            &|| [0, 3].into_iter().for_each(|key| table.delete([key]).unwrap()),
            &|| table.put([1], value(1, 1)).unwrap(),
        ]);
        let check = |table: Table| {
            let found = [0, 1, 2, 3].map(|key| table.get([key]).unwrap().map(|value| value[1]));
            assert_eq!(found, [None, Some(1), Some(0), None]);
        };
        check(table);
        check_accounts(&store, &disk);
        check(open(&disk).1);
    });
}

#[test]
fn snapshots_keep_their_versions_while_others_are_released_and_moved() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = filled(&disk);
        let hold = || {
            for _ in 0..2 {
                let snapshot = store.snapshot();
                let got = Vec::from_iter(
                    (0..KEYS).map(|it| version(it, snapshot.get(&table, [it]).unwrap())),
                );
                // The writer goes through the keys in order, so a moment has at most one step.
                assert!(got.is_sorted_by(|a, b| a >= b) && got[0] <= got[3] + 1, "{got:?}");
                let scanned = snapshot.scan(&table).map(Result::unwrap);
                assert!(scanned.map(|(key, value)| version(key[0], Some(value))).eq(got));
            }
        };
        together(&[&hold, &hold, &|| (1..4).for_each(|version| write(&table, version)), &|| {
            (0..2).for_each(|_| store.compact().unwrap())
        }]);
        check_accounts(&store, &disk);
    });
}
