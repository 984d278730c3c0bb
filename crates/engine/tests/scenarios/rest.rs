//! Maintenance comes to an end, at real sizes.

use crate::rig::{Rig, fill, is_named, noise, random};
use crate::watched_disk::{Event, intercepted};
use logstor::{Options, Store};
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Far more than any of these stores has a use for. Refusing the rest ends an endless loop.
const MOST_FILES: u64 = 12;

#[derive(Default)]
struct Counts {
    data_files_created: AtomicU64,
    changes: AtomicU64,
}

fn counted(rig: &Rig) -> (Options, Arc<Counts>) {
    let counts = Arc::new(Counts::default());
    let own = counts.clone();
    let disk = intercepted(&rig.disk, move |path, event| {
        own.changes.fetch_add((event != Event::Read).into(), Relaxed);
        let adds_file = event == Event::Create && is_named(path, "Data");
        match adds_file && own.data_files_created.fetch_add(1, Relaxed) >= MOST_FILES {
            true => Err(ErrorKind::StorageFull.into()),
            false => Ok(()),
        }
    });
    (rig.full_size().disk(disk), counts)
}

#[track_caller]
fn assert_rests(store: &Store, counts: &Counts) {
    (0..3).for_each(|_| store.maintain().unwrap());
    let before = counts.changes.load(Relaxed);
    store.maintain().unwrap();
    assert_eq!(counts.changes.load(Relaxed), before, "an idle store goes on writing");
    assert!(counts.data_files_created.load(Relaxed) < MOST_FILES, "files come and go");
}

#[test]
fn a_store_of_values_that_fill_half_a_segment_rests_also_after_reopening() {
    for count in [230u32, 970] {
        let (options, counts) = counted(&Rig::default());
        let (store, value) = (options.open("db").unwrap(), noise(1, 65_536));
        let table = store.table("t").unwrap();
        (0..count).for_each(|key| table.put(key.to_be_bytes(), &value).unwrap());
        assert_rests(&store, &counts);
        store.compact().unwrap();
        assert_rests(&store, &counts);
        store.close().unwrap();
        assert_rests(&options.open("db").unwrap(), &counts);
    }
}

#[test]
fn a_store_on_a_full_disk_rests() {
    let (options, counts) = counted(&Rig::default());
    let store = options.file_size_bytes(1 << 20).open("db").unwrap();
    let table = store.table("t").unwrap();
    let refusal = (0..u32::MAX).find_map(|key| table.put(key.to_be_bytes(), [7; 1000]).err());
    assert!(refusal.unwrap().is_full());
    (0..3).for_each(|_| store.maintain().unwrap());
    let before = counts.changes.load(Relaxed);
    store.maintain().unwrap();
    assert_eq!(counts.changes.load(Relaxed), before);
}

#[test]
fn a_store_of_many_small_tables_rests() {
    let (options, counts) = counted(&Rig::default());
    let store = options.open("db").unwrap();
    let tables: Vec<_> = (0..200).map(|it| store.table(&format!("t{it}")).unwrap()).collect();
    (0..200).for_each(|key| tables.iter().for_each(|table| fill(table, [key], 0)));
    store.compact().unwrap();
    assert_rests(&store, &counts);
    assert_eq!(store.stats().data_files, 1);
}

#[test]
fn thousands_of_tables_level_off_as_one_does() {
    let (mut draw, value) = (random(1), noise(1, 1000));
    let store = counted(&Rig::default()).0.open("db").unwrap();
    let tables: Vec<_> = (0..2000).map(|it| store.table(&format!("t{it}")).unwrap()).collect();
    for _ in 0..5 {
        for _ in 0..40_000 {
            tables[draw() as usize % 2000].put([draw() as u8 % 20], &value).unwrap();
        }
        store.maintain().unwrap();
    }
    let stats = store.stats();
    assert!(stats.data_bytes <= stats.live_bytes * 5 / 2, "{} bytes", stats.data_bytes);
}
