//! A store that is at its size limit, or whose disk is full, can always be emptied.

use crate::rig::*;
use crate::watched_disk::{Event, intercepted};
use logstor::{Error, Table};
use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// Keys with empty values, whose tombstones would take as much room again.
fn filled_up(has_limit: bool) -> Table {
    let (rig, is_full) = (Rig::default(), Arc::new(AtomicBool::new(false)));
    let refuses = is_full.clone();
    let disk = intercepted(&rig.disk, move |path, event| {
        match event == Event::Allocate && is_named(path, "Data") && refuses.load(SeqCst) {
            true => Err(ErrorKind::StorageFull.into()),
            false => Ok(()),
        }
    });
    let limit_bytes = if has_limit { 6 * FILE_BYTES } else { u64::MAX };
    let store = rig.options().disk(disk).size_limit_bytes(limit_bytes).open("db").unwrap();
    let table = ordered(&store, "t");
    let put = |number| {
        is_full.store(!has_limit && number > 8000, SeqCst);
        table.put(key(number), "").err()
    };
    let refusal = (0..).find_map(put).unwrap();
    assert!(refusal.is_full() && refusal.deletes_that_fit().is_none(), "{refusal}");
    assert_eq!(matches!(refusal, Error::StoreFull { .. }), has_limit);
    table
}

fn delete_each(table: &Table, numbers: Range<u64>) -> logstor::Result<()> {
    let mut batch = table.store().batch();
    numbers.for_each(|number| batch.delete(table, key(number)).unwrap());
    batch.commit()
}

#[test]
fn a_range_is_deleted_and_its_room_can_be_used_again() {
    let ways: [fn(&Table); 2] = [
        |table| table.delete_range(key(1)..).unwrap(),
        |table| table.store().transact(|tx| tx.delete_range(table, key(1)..)).unwrap(),
    ];
    for (has_limit, delete) in [true, false].into_iter().flat_map(|it| ways.map(|way| (it, way))) {
        let table = filled_up(has_limit);
        let count = table.len();
        delete(&table);
        assert_eq!(keys(table.scan()), key(0));
        (0..count * 9 / 10).for_each(|number| table.put(key(number), "").unwrap());
    }
}

#[test]
fn a_refused_batch_of_deletes_says_how_many_fit_and_so_many_do() {
    for table in [true, false].map(filled_up) {
        let (count, mut first) = (table.len(), 0);
        while let Err(refusal) = delete_each(&table, first..count) {
            assert_eq!(table.len(), count - first);
            let fit = refusal.deletes_that_fit().unwrap_or_else(|| panic!("{refusal}"));
            assert!((100..count - first).contains(&fit), "{refusal}");
            assert!(refusal.to_string().contains(&format!("{fit} deletes fit")), "{refusal}");
            delete_each(&table, first..first + fit).unwrap();
            first += fit;
        }
        assert!(first > 0 && table.is_empty());
    }
}

#[test]
fn a_transaction_hears_the_same_unless_it_also_puts() {
    let table = filled_up(true);
    for puts in [false, true] {
        let mut tx = table.store().transaction();
        (0..table.len()).for_each(|number| tx.delete(&table, key(number)).unwrap());
        if puts {
            tx.put(&table, "a", "b").unwrap();
        }
        let refusal = tx.commit().unwrap_err();
        assert_eq!((refusal.is_full(), refusal.deletes_that_fit().is_none()), (true, puts));
    }
}

#[test]
fn a_table_can_be_renamed_and_replaced() {
    let table = filled_up(true);
    let store = table.store();
    store.rename_table("t", &"long".repeat(60)).unwrap();
    table.delete_range(..key(1000)).unwrap();
    let empty = store.table("empty").unwrap();
    assert!((0..).any(|number| table.put(format!("more{number}"), "").is_err()));
    store.replace_table(table.name(), "empty").unwrap();
    empty.put("a", vec![7; 3 * FILE_BYTES as usize]).unwrap();
}

#[test]
fn a_value_that_cannot_fit_the_limit_is_refused_before_it_takes_any_room() {
    let store = Rig::default().options().size_limit_bytes(4 * FILE_BYTES).open("db").unwrap();
    let table = store.table("t").unwrap();
    table.put("fits", noise(0, 2 * FILE_BYTES as usize)).unwrap();
    let before = store.stats().last_commit;
    crate::refused!(table.put("a", noise(1, 3 * FILE_BYTES as usize)), Error::StoreFull { .. });
    assert_eq!(store.stats().last_commit, before);
    table.delete("fits").unwrap();
    table.put("a", noise(1, 3 * FILE_BYTES as usize)).unwrap();
}

#[test]
fn large_values_can_use_all_of_a_limit_that_is_not_whole_files() {
    let rig = Rig::default();
    let options = |files: u64| {
        rig.options().file_size_bytes(8 * FILE_BYTES).size_limit_bytes(files * FILE_BYTES)
    };
    let store = options(15).open("db").unwrap();
    let table = store.table("t").unwrap();
    let count =
        (0..).take_while(|&it| table.put(key(it), noise(it, 40_000)).is_ok()).count() as u64;
    assert!(count * 40_000 > 12 * FILE_BYTES, "{count} values");
    assert_eq!(store.stats().data_bytes, 15 * FILE_BYTES);
    assert!(contents(&rig.crashed().open()) == contents(&store));

    // A lower limit cuts the short file, and none lets it become whole.
    (15..count).for_each(|number| table.delete(key(number)).unwrap());
    let before = contents(&store);
    store.close().unwrap();
    let store = options(13).open("db").unwrap();
    store.maintain().unwrap();
    assert!(store.stats().data_bytes == 13 * FILE_BYTES && contents(&store) == before);
    store.close().unwrap();
    let table = rig.open().table("t").unwrap();
    table.put("more", noise(0, 400_000)).unwrap();
    assert!(table.store().stats().data_bytes.is_multiple_of(8 * FILE_BYTES));
}

#[test]
fn as_many_ranges_as_are_said_to_fit_do_even_if_each_takes_two_records() {
    let table = filled_up(true);
    let bound = |number| [key(number).into_bytes(), vec![b'x'; 7000]].concat();
    let delete = |count: u64| {
        let mut batch = table.store().batch();
        for first in (0..count).map(|it| 10 * it) {
            batch.delete_range(&table, bound(first)..bound(first + 5)).unwrap();
        }
        batch.commit()
    };
    let count = delete(20).unwrap_err().deletes_that_fit().unwrap();
    assert!(count > 0);
    delete(count).unwrap();
}
