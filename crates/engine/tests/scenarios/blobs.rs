use crate::refused;
use crate::rig::*;
use logstor::{Error, WriteOptions};
use std::io::{self, Read};

#[test]
fn values_above_the_cutoff_get_a_file_that_compaction_never_copies() {
    let rig = Rig::default();
    let store = rig.options().blob_cutoff_bytes(1000).open("db").unwrap();
    let (table, sizes) = (store.table("t").unwrap(), [1000, 1001, 65_535, 65_536, 65_537, 131_072]);
    for size in sizes {
        table.put(key(size), noise(size, size as usize)).unwrap();
        (0..3).for_each(|version| fill(&table, 0..20, version));
    }
    let blobs = || Vec::from_iter(rig.files().into_iter().filter(|it| is_named(&it.0, "Blob")));
    let before = blobs();
    store.compact().unwrap();
    assert!((1..30_000).contains(&store.stats().compaction_bytes_written));
    assert!(before.len() == 5 && blobs() == before);
    let table = rig.crashed().open().table("t").unwrap();
    assert!(sizes.iter().all(|&it| table.get(key(it)).unwrap().unwrap() == noise(it, it as usize)));
}

#[test]
fn a_stream_that_fails_leaves_the_old_value_and_no_file() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("unplugged"))
        }
    }
    let rig = Rig::default();
    let table = rig.open_with_cutoff(CUTOFF_BYTES).table("t").unwrap();
    table.put("a", "old").unwrap();
    let stream = io::repeat(1).take(200_000).chain(Broken);
    refused!(table.put_from("a", stream, WriteOptions::new()), Error::Stream(_));
    assert_eq!(table.get("a").unwrap().unwrap(), "old");
    assert_eq!((rig.count("Blob"), table.store().stats().blob_bytes), (0, 0));
}

#[test]
fn a_dead_blob_goes_once_no_snapshot_sees_it_and_a_reader_keeps_its_value() {
    let rig = Rig::default();
    let store = rig.open_with_cutoff(CUTOFF_BYTES);
    let table = store.table("t").unwrap();
    table.put("a", noise(0, 200_000)).unwrap();
    let (snapshot, reader) = (store.snapshot(), table.get_reader("a").unwrap().unwrap());
    for version in 1..20 {
        table.put("a", noise(version, 100_000)).unwrap();
        assert!(rig.count("Blob") <= 4);
    }
    store.compact().unwrap();
    assert_eq!(rig.count("Blob"), 2);
    assert!(snapshot.get(&table, "a").unwrap().unwrap() == noise(0, 200_000));
    drop(snapshot);
    store.maintain().unwrap();
    assert_eq!(rig.count("Blob"), 1);
    assert!(reader.into_value().unwrap() == noise(0, 200_000));
}

#[test]
fn a_blob_orphaned_by_a_crash_is_removed() {
    let rig = Rig::default();
    let store = rig.open_with_cutoff(CUTOFF_BYTES);
    let (table, mut tx) = (store.table("t").unwrap(), store.transaction());
    table.put("kept", noise(1, 20_000)).unwrap();
    tx.put(&table, "orphan", noise(2, 20_000)).unwrap();
    let crashed = rig.crashed();
    assert_eq!(crashed.count("Blob"), 2);
    assert!(contents(&crashed.open()) == contents(&store) && crashed.count("Blob") == 1);
}
