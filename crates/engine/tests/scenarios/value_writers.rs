use crate::refused;
use crate::rig::*;
use logstor::{Durability, Error, Table, ValueWriter, WriteOptions};
use std::io::Write;
use std::time::Duration;

fn given(table: &Table, value: &[u8], step: usize) -> ValueWriter {
    let mut writer = table.put_writer("a", WriteOptions::new()).unwrap();
    value.chunks(step).for_each(|part| writer.write_all(part).unwrap());
    writer.flush().unwrap();
    writer
}

#[test]
fn a_value_counts_from_its_commit_however_it_was_cut_up() {
    let rig = Rig::default();
    let table = rig.open().table("t").unwrap();
    for (size, step) in
        [(0, 1), (500, 7), (3000, 1), (50_000, 999), (50_000, 8192), (50_000, 50_000)]
    {
        table.put("a", "old").unwrap();
        let writer = given(&table, &noise(1, size), step);
        let before = rig.crashed();
        assert_eq!(table.get("a").unwrap().unwrap(), "old");
        writer.commit().unwrap();
        assert!(table.get("a").unwrap().unwrap() == noise(1, size));
        assert_eq!(contents(&before.open())["t"][&b"a"[..]], b"old");
        assert!(contents(&rig.crashed().open())["t"][&b"a"[..]] == noise(1, size));
    }
}

#[test]
fn a_writer_that_is_dropped_gives_its_room_back() {
    for cutoff_bytes in CUTOFFS {
        let rig = Rig::default();
        let options =
            rig.options().blob_cutoff_bytes(cutoff_bytes).size_limit_bytes(8 * FILE_BYTES);
        let table = options.open("db").unwrap().table("t").unwrap();
        table.put("a", "old").unwrap();
        let live_bytes = table.store().stats().live_bytes;
        (0..30).for_each(|_| drop(given(&table, &[7; 100_000], 1000)));
        assert_eq!(table.get("a").unwrap().unwrap(), "old");
        assert_eq!((table.store().stats().live_bytes, rig.count("Blob")), (live_bytes, 0));
    }
}

#[test]
fn a_value_that_passes_the_cutoff_late_becomes_a_blob_and_keeps_no_pieces() {
    let rig = Rig::default();
    let store = rig.open_with_cutoff(50_000);
    let table = store.table("t").unwrap();
    for (size, blobs) in [(50_000, 0), (50_001, 1), (200_000, 1)] {
        given(&table, &noise(1, size), 1000).commit().unwrap();
        let stats = store.stats();
        assert_eq!((stats.blobs, stats.live_bytes < 100), (blobs, blobs == 1), "{size}");
        assert!(contents(&rig.crashed().open())["t"][&b"a"[..]] == noise(1, size));
    }
}

#[test]
fn after_a_refusal_no_part_of_the_value_can_be_committed() {
    let store = Rig::default().options().size_limit_bytes(4 * FILE_BYTES).open("db").unwrap();
    let table = store.table("t").unwrap();
    table.put("a", "old").unwrap();
    let mut writer = given(&table, &[7; 20_000], 1000);
    let too_much = vec![7; 4 * FILE_BYTES as usize];
    refused!(writer.write_all(&too_much).map_err(Error::from_stream), Error::StoreFull { .. });
    refused!(writer.write(b"more").map_err(Error::from_stream), Error::Invalid(_));
    refused!(writer.commit(), Error::Invalid(_));
    assert_eq!(table.get("a").unwrap().unwrap(), "old");
    table.put("b", vec![7; 2 * FILE_BYTES as usize]).unwrap();
}

#[test]
fn a_commit_fails_once_the_table_or_the_store_is_gone_but_not_after_a_truncation() {
    let rig = Rig::default();
    let store = rig.open();
    let [gone, cut] = ["gone", "cut"].map(|name| store.table(name).unwrap());
    refused!(cut.put_writer([0; 20_000], WriteOptions::new()), Error::TooLarge { .. });
    let [dropped, truncated, closed] =
        [&gone, &cut, &cut].map(|it| given(it, &noise(1, 30_000), 1000));
    store.drop_table("gone").unwrap();
    cut.truncate().unwrap();
    store.compact().unwrap();
    refused!(dropped.commit(), Error::NoTable(_));
    truncated.commit().unwrap();
    let crashed = rig.crashed();
    store.close().unwrap();
    refused!(closed.commit(), Error::Closed);
    for store in [rig.crashed().open_by_scan(), rig.open(), crashed.open()] {
        assert!(contents(&store)["cut"] == [("a".into(), noise(1, 30_000))].into());
    }
}

#[test]
fn its_durability_and_time_to_live_count_at_the_commit() {
    let (rig, minute) = (Rig::default(), Duration::from_secs(60));
    let store = rig.open();
    let table = store.table("t").unwrap();
    let options = WriteOptions::new().durability(Durability::Sync).ttl(minute);
    let mut writer = table.put_writer("a", options).unwrap();
    writer.write_all(&[7; 20_000]).unwrap();
    rig.clock.advance(2 * minute);
    writer.commit().unwrap();
    let stats = store.stats();
    assert!(stats.synced_commit == stats.last_commit && table.contains_key("a").unwrap());
    rig.clock.advance(minute);
    assert!(!table.contains_key("a").unwrap());
}
