//! Values in pieces, and the short file that grows and shrinks with them, against readers and closing.

use crate::explore::{check_accounts, explore, options, together, unless_closed};
use logstor::{Error, Store, Table, TableOptions, ValueReader, WriteOptions};
use logstor_disk::{Disk, OpenMode};
use logstor_sim::SimDisk;
use std::io::{Read, Seek, SeekFrom, Write};

fn open(disk: &SimDisk) -> (Store, Table) {
    let options = options(disk).file_size_bytes(256 << 10).blob_cutoff_bytes(u64::MAX);
    let store = options.open("db").unwrap();
    let table = store.table_with("t", TableOptions::new().ordered()).unwrap();
    (store, table)
}

/// No two of its pieces are alike.
fn value(version: u8, size_bytes: usize) -> Vec<u8> {
    (0..size_bytes).map(|at| version ^ (at % 251) as u8).collect()
}

/// Reads from the end to the start.
fn read_backwards(reader: &mut ValueReader) -> logstor::Result<Vec<u8>> {
    let mut bytes = vec![0; reader.size_bytes() as usize];
    for (number, part) in bytes.chunks_mut(1500).enumerate().rev() {
        reader.seek(SeekFrom::Start(1500 * number as u64)).unwrap();
        reader.read_exact(part).map_err(Error::from_stream)?;
    }
    Ok(bytes)
}

#[test]
fn a_reader_keeps_its_value_while_that_is_overwritten_moved_and_released() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        table.put("key", value(0, 6000)).unwrap();
        let read = || {
            let bytes = read_backwards(&mut table.get_reader("key").unwrap().unwrap()).unwrap();
            assert!(bytes == value(bytes[0], 6000));
        };
        together(&[
            &read,
            &read,
            &|| (1..3).for_each(|version| table.put("key", value(version, 6000)).unwrap()),
            &|| (0..2).for_each(|_| store.compact().unwrap()),
        ]);
        check_accounts(&store, &disk);
    });
}

#[test]
fn pieces_that_are_moved_before_their_commit_are_found_by_the_next_opening() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        let write = |key: &str| {
            let mut writer = table.put_writer(key, WriteOptions::new()).unwrap();
            value(1, 10_000).chunks(3000).for_each(|part| writer.write_all(part).unwrap());
            writer
        };
        together(&[&|| write("kept").commit().unwrap(), &|| drop(write("dropped")), &|| {
            (0..2).for_each(|_| store.compact().unwrap())
        }]);
        check_accounts(&store, &disk);
        let (_, table) = open(&disk);
        assert!(table.len() == 1 && table.get("kept").unwrap().unwrap() == value(1, 10_000));
    });
}

#[test]
fn the_short_file_grows_and_shrinks_under_its_readers() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        // Only a value in one record is read through the mapping.
        let keys = [("record", 100), ("pieces", 1300)];
        keys.iter().for_each(|&(key, size)| table.put(key, value(0, size)).unwrap());
        let read = || {
            for &(key, size) in keys.iter().cycle().take(8) {
                assert!(table.get(key).unwrap().unwrap() == value(0, size));
            }
        };
        together(&[&read, &read, &|| {
            table.put("passing", value(1, 70_000)).unwrap();
            let grown_bytes = store.stats().data_bytes;
            table.delete("passing").and_then(|()| store.compact()).unwrap();
            assert!(store.stats().data_bytes < grown_bytes);
        }]);
        check_accounts(&store, &disk);
    });
}

#[test]
fn a_reader_of_a_closed_store_gives_no_wrong_byte_while_the_next_opening_cuts_the_file() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        table.put("ahead", value(0, 40_000)).unwrap();
        table.put("key", value(1, 9000)).unwrap();
        let read = || {
            let Some(reader) = unless_closed(table.get_reader("key")) else { return };
            let mut reader = reader.unwrap();
            for _ in 0..3 {
                let bytes = unless_closed(read_backwards(&mut reader));
                assert!(bytes.is_none_or(|it| it == value(1, 9000)));
            }
        };
        together(&[&read, &read, &|| {
            store.close().unwrap();
            let (store, table) = open(&disk);
            table.truncate().and_then(|()| store.compact()).unwrap();
            table.put("key", value(2, 9000)).unwrap();
        }]);
    });
}

#[test]
fn a_get_that_a_close_overtakes_touches_no_mapping_of_a_file_that_is_then_cut() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        table.put("ahead", value(0, 60_000)).unwrap();
        table.put("key", "small").unwrap();
        let read = || {
            for found in (0..200).map_while(|_| unless_closed(table.get("key"))) {
                assert_eq!(found.unwrap(), "small");
            }
        };
        together(&[&read, &read, &|| {
            store.close().unwrap();
            // A real opening takes so long that hardly any read would still be under way.
            let file = disk.open("db/ls_0-0-Data.db".as_ref(), OpenMode::Write).unwrap();
            file.set_size(7 * 4096).unwrap();
        }]);
        assert!(!disk.has_crashed(), "SIGBUS");
    });
}
