//! A reader of a value in pieces keeps that value, whatever becomes of its key.

use crate::refused;
use crate::rig::*;
use logstor::{Error, IoPath, Store, Table, ValueReader};
use std::io::Read;

const SIZE_BYTES: usize = 40_000;

/// Has read one byte. Its pieces lie among dead records, so that compaction moves them.
fn begun(table: &Table) -> ValueReader {
    let mut writer = table.put_writer("a", logstor::WriteOptions::new()).unwrap();
    for part in noise(1, SIZE_BYTES).chunks(4000) {
        std::io::Write::write_all(&mut writer, part).unwrap();
        (0..4).for_each(|version| fill(table, 0..10, version));
    }
    writer.commit().unwrap();
    let mut reader = table.get_reader("a").unwrap().unwrap();
    reader.read_exact(&mut [0]).unwrap();
    reader
}

/// Writes every segment that is free, and more than once.
fn churn(store: &Store) {
    store.compact().unwrap();
    let table = store.table("other").unwrap();
    (0..30).for_each(|version| table.put("b", noise(version, SIZE_BYTES)).unwrap());
    store.drop_table("other").unwrap();
    store.compact().unwrap();
}

#[test]
fn it_outlives_the_key_and_compaction_and_then_gives_the_room_back() {
    let ends: [fn(&Table); 6] = [
        |table| table.put("a", "small").unwrap(),
        |table| table.delete("a").unwrap(),
        |table| table.delete_prefix("a").unwrap(),
        |table| table.truncate().unwrap(),
        |table| assert!(table.store().drop_table("t").unwrap()),
        |table| table.store().replace_table("t", ordered(table.store(), "new").name()).unwrap(),
    ];
    for end in ends {
        let store = Rig::default().open();
        let table = ordered(&store, "t");
        let reader = begun(&table);
        end(&table);
        churn(&store);
        assert!(store.stats().live_bytes > SIZE_BYTES as u64);
        assert!(reader.into_value().unwrap() == noise(1, SIZE_BYTES)[1..]);
        assert!(store.stats().live_bytes < 2000);
    }
}

#[test]
fn a_snapshot_keeps_the_pieces_of_an_old_version() {
    let store = Rig::default().open();
    let table = ordered(&store, "t");
    drop(begun(&table));
    let snapshot = store.snapshot();
    table.put("a", "small").unwrap();
    churn(&store);
    assert!(snapshot.get(&table, "a").unwrap().unwrap() == noise(1, SIZE_BYTES));
    drop(snapshot);
    assert!(store.stats().live_bytes < 2000);
}

#[test]
fn it_outlives_the_store_and_gives_no_wrong_byte_once_its_room_is_reused() {
    for io_path in [IoPath::Mapped, IoPath::Positional] {
        let dir = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        // With a short file, which the next opening cuts.
        let options = tiny().file_size_bytes(256 * SEGMENT_BYTES).io_path(io_path);
        let store = options.open(&dir).unwrap();
        let table = store.table("t").unwrap();
        table.put("ballast", vec![1; 400_000]).unwrap();
        let (early, late) = (begun(&table), table.get_reader("a").unwrap().unwrap());
        store.close().unwrap();
        assert!(early.into_value().unwrap() == noise(1, SIZE_BYTES)[1..]);

        let store = options.open(&dir).unwrap();
        store.drop_table("t").unwrap();
        churn(&store);
        refused!(late.into_value(), Error::Closed);
    }
}

#[test]
fn it_holds_little_of_a_value_however_well_that_compresses() {
    let store = Rig::default().full_size().open("db").unwrap();
    let packed = logstor::TableOptions::new().compression(logstor::Compression::Lz4);
    let table = store.table_with("t", packed).unwrap();
    table.put("zeros", vec![0; 4 << 20]).unwrap();
    let mut reader = table.get_reader("zeros").unwrap().unwrap();
    assert!((1..=128 << 10).contains(&std::io::BufRead::fill_buf(&mut reader).unwrap().len()));
}
