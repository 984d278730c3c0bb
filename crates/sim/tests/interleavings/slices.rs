//! Work that is done in slices, against everything that can come between them.

use crate::explore::{check_accounts, explore, options, together};
use logstor::simulation::{Slicing, with_slicing};
use logstor::{Snapshot, Store, Table, TableOptions};
use logstor_sim::SimDisk;
use std::cell::Cell;

const KEYS: u8 = 4;

/// Two tables, in a store where every commit of more than one key is a large one.
fn open(disk: &SimDisk) -> (Store, [Table; 2]) {
    let slicing = Slicing { keys: 1, leaves_backlog: false };
    let store = with_slicing(options(disk), slicing).open("db").unwrap();
    let tables = ["a", "b"].map(|it| store.table_with(it, TableOptions::new().ordered()).unwrap());
    (store, tables)
}

fn write(tables: &[Table; 2], version: u8) {
    let mut batch = tables[0].store().batch();
    for (table, key) in tables.iter().flat_map(|table| (0..KEYS).map(move |key| (table, key))) {
        batch.put(table, [key], [version; 700]).unwrap();
    }
    batch.commit().unwrap();
}

fn versions(snapshot: &Snapshot, table: &Table) -> Vec<u8> {
    snapshot.scan(table).map(|entry| entry.unwrap().1[0]).collect()
}

#[test]
fn large_commits_are_whole_beside_reads_small_commits_and_compaction() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, tables) = open(&disk);
        write(&tables, 1);
        let [a, b] = &tables;
        together(&[
            &|| (2..4).for_each(|version| write(&tables, version)),
            &|| store.compact().unwrap(),
            &|| a.put([1], [9; 700]).unwrap(),
            &|| {
                let first = b.get([KEYS - 1]).unwrap().unwrap()[0];
                let snapshot = store.snapshot();
                let mut seen = [versions(&snapshot, a), versions(&snapshot, b)].concat();
                assert!([9, seen[0]].contains(&seen.remove(1)));
                assert!(seen == [seen[0]; 7] && first <= seen[0], "{first}, then {seen:?}");
                assert!(a.get([0]).unwrap().unwrap()[0] >= seen[0]);
            },
        ]);
        assert_eq!(versions(&store.snapshot(), b), [3; 4]);
        check_accounts(&store, &disk);
    });
}

#[test]
fn a_large_delete_stays_deleted_whenever_compaction_runs() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, tables) = open(&disk);
        write(&tables, 1);
        together(&[
            &|| tables[0].delete_range([1]..).unwrap(),
            &|| (0..2).for_each(|_| store.compact().unwrap()),
            &|| assert!([1, 4].contains(&tables[0].len())),
        ]);
        check_accounts(&store, &disk);
        assert_eq!(open(&disk).1[0].len(), 1);
    });
}

#[test]
fn snapshots_outlive_truncation_while_its_records_are_moved_and_released() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, tables) = open(&disk);
        write(&tables, 1);
        let hold = || {
            let snapshot = store.snapshot();
            let seen = versions(&snapshot, &tables[0]);
            assert!(seen.is_empty() || seen == [seen[0]; 4], "{seen:?}");
            assert_eq!(versions(&snapshot, &tables[0]), seen);
        };
        let churn = || {
            write(&tables, 2);
            tables[0].truncate().unwrap();
            write(&tables, 3);
        };
        together(&[&hold, &hold, &churn, &|| store.compact().unwrap()]);
        check_accounts(&store, &disk);
    });
}

#[test]
fn a_range_that_is_deleted_and_partly_put_again_is_seen_whole_and_spares_later_puts() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, tables) = open(&disk);
        write(&tables, 1);
        let [a, b] = &tables;
        let refill = || {
            let mut batch = store.batch();
            tables.iter().for_each(|table| batch.delete_range(table, [0]..).unwrap());
            batch.put(a, [2], [2; 1500]).and_then(|()| batch.commit()).unwrap();
        };
        let put_after = Cell::new(false);
        together(&[&refill, &|| store.compact().unwrap(), &|| {
            let snapshot = store.snapshot();
            let seen = [versions(&snapshot, a), versions(&snapshot, b)].concat();
            assert!(seen == [1; 8] || seen == [2], "{seen:?}");
            if seen == [2] {
                put_after.set(b.put([3], [3]).is_ok());
            }
        }]);
        check_accounts(&store, &disk);
        let (store, [a, b]) = open(&disk);
        assert_eq!(versions(&store.snapshot(), &a), [2]);
        assert_eq!(versions(&store.snapshot(), &b), Vec::from_iter(put_after.get().then_some(3)));
    });
}
