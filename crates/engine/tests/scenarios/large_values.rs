//! Values of every size go into the log, and cost what small ones do.

use crate::rig::*;
use crate::watched_disk::{Event, intercepted};
use logstor::{Compression, Durability, RecordKind, Store, Table, TableOptions};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

/// Around each share of a default segment at which something might change.
fn sizes() -> Vec<usize> {
    let room = (128 << 10) - 128;
    let edges = [room / 8, room / 4, 64 << 10, room, 128 << 10, 2 * room];
    edges.into_iter().flat_map(|it| [it - 1, it, it + 1]).chain([0, 40_000, 1 << 20]).collect()
}

fn codecs() -> impl Iterator<Item = Compression> {
    [Compression::None, Compression::Lz4, Compression::Zstd]
        .into_iter()
        .filter(|it| it.is_available())
}

/// Its first half compresses.
fn half_noise(size: usize) -> Vec<u8> {
    [vec![7; size / 2], noise(size as u64, size - size / 2)].concat()
}

/// A store with megabytes of free room, and the files that it has since synced or created.
struct Roomy {
    store: Store,
    calls: Arc<Mutex<Vec<(PathBuf, Event)>>>,
}

impl Roomy {
    fn new() -> Self {
        let (rig, calls) = (Rig::default(), Arc::new(Mutex::new(Vec::new())));
        let seen = calls.clone();
        let disk = intercepted(&rig.disk, move |path, event| {
            if matches!(event, Event::Sync | Event::Create) {
                seen.lock().unwrap().push((path.to_owned(), event));
            }
            Ok(())
        });
        let store = rig.full_size().disk(disk).open("db").unwrap();
        store.table("t").unwrap().put("ballast", vec![1; 17 << 20]).unwrap();
        store.maintain().unwrap();
        assert!(store.stats().free_bytes > 12 << 20);
        Self { store, calls }
    }

    fn table(&self, codec: Compression) -> Table {
        self.store.table_with("t", TableOptions::new().compression(codec)).unwrap()
    }

    fn calls_of(&self, work: impl FnOnce()) -> Vec<(PathBuf, Event)> {
        self.calls.lock().unwrap().clear();
        work();
        self.calls.lock().unwrap().clone()
    }
}

#[test]
fn no_size_is_synced_or_given_a_file_unless_that_is_asked_for() {
    for codec in [Compression::None, Compression::Lz4] {
        let roomy = Roomy::new();
        let table = roomy.table(codec);
        for (size, value) in sizes().into_iter().map(|it| (it, half_noise(it))) {
            let calls = roomy.calls_of(|| {
                table.put(key(size as u64), &value).unwrap();
                let mut batch = roomy.store.batch();
                batch.put(&table, size.to_string(), &value).unwrap();
                batch.commit().unwrap();
            });
            assert_eq!(calls, [], "{size} bytes, {codec:?}");
        }
    }
}

#[test]
fn a_synced_write_of_any_size_syncs_the_log_once() {
    let roomy = Roomy::new();
    let (table, once) =
        (roomy.table(Compression::None), [("db/ls_0-0-Data.db".into(), Event::Sync)]);
    for (size, value) in sizes().into_iter().map(|it| (it, half_noise(it))) {
        let put = || table.put_with(key(size as u64), &value, Durability::Sync).unwrap();
        assert_eq!(roomy.calls_of(put), once, "{size} bytes");

        let mut batch = roomy.store.batch();
        assert_eq!(roomy.calls_of(|| batch.put(&table, size.to_string(), &value).unwrap()), []);
        assert_eq!(roomy.calls_of(|| batch.commit_with(Durability::Sync).unwrap()), once);
        let stats = roomy.store.stats();
        assert_eq!(stats.synced_commit, stats.last_commit);
    }
}

#[test]
fn each_size_takes_about_its_own_room_and_survives_the_process() {
    for codec in codecs() {
        let rig = Rig::default();
        let store = rig.full_size().open("db").unwrap();
        let table = store.table_with("t", TableOptions::new().compression(codec)).unwrap();
        let mut expected = Entries::new();
        for size in sizes() {
            let before = store.stats().live_bytes;
            table.put(key(size as u64), half_noise(size)).unwrap();
            let taken = (store.stats().live_bytes - before) as usize;
            let least = if codec == Compression::None { size } else { size / 2 };
            assert!(
                (least..least + size / 50 + 200).contains(&taken),
                "{taken} for {size}, {codec:?}"
            );
            expected.insert(key(size as u64).into(), half_noise(size));
        }
        assert!(contents(&rig.crashed().open())["t"] == expected && rig.count("Blob") == 0);
    }
}

#[test]
fn values_of_half_a_segment_and_more_leave_no_gaps_in_the_log() {
    for size in [44_000, 66_000, 132_000] {
        let store = Rig::default().full_size().open("db").unwrap();
        let (table, value) = (store.table("t").unwrap(), noise(1, size));
        (0..60).for_each(|number| table.put([number], &value).unwrap());
        let stats = store.stats();
        let used_bytes = stats.data_bytes - stats.free_bytes;
        assert!(used_bytes < 60 * size as u64 * 115 / 100, "{used_bytes} for 60 of {size}");
    }
}

#[test]
fn every_size_near_the_limit_of_a_record_or_the_end_of_a_piece_reads_back() {
    for codec in codecs() {
        let rig = Rig::default();
        let store = rig.open();
        let table = store.table_with("t", TableOptions::new().compression(codec)).unwrap();
        table.put("sample", noise(1, 20_000)).unwrap();
        store.sync().unwrap();
        let pieces =
            records(&store).into_iter().filter(|it| matches!(it.kind, RecordKind::Piece(_)));
        let piece_bytes = pieces.map(|it| it.payload_bytes as usize).max().unwrap();
        table.delete("sample").unwrap();

        let ends = (1..18).flat_map(|count| count * piece_bytes - 1..=count * piece_bytes + 1);
        let sizes = (900..2100).chain(ends);
        let expected = Entries::from_iter(sizes.map(|it| (key(it as u64).into(), half_noise(it))));
        expected.iter().for_each(|(key, value)| table.put(key, value).unwrap());
        assert!(contents(&rig.crashed().open())["t"] == expected);
        store.compact().unwrap();
        store.close().unwrap();
        assert!(contents(&rig.open())["t"] == expected);
        assert_eq!(rig.options().verify("db").unwrap().damage, []);
    }
}

#[test]
fn pieces_that_no_commit_names_are_no_value_and_no_live_data() {
    let rig = Rig::default();
    let store = rig.open();
    let (table, mut tx) = (store.table("t").unwrap(), store.transaction());
    table.put("a", noise(1, 20_000)).unwrap();
    let (expected, live_bytes) = (contents(&store), store.stats().live_bytes);
    tx.put(&table, "a", noise(2, 20_000)).unwrap();
    assert!(tx.get(&table, "a").unwrap().unwrap() == noise(2, 20_000));
    assert!(store.stats().live_bytes > live_bytes + 20_000);
    store.sync().unwrap();
    let crashed = rig.crashed();
    drop(tx);
    for store in [store, crashed.open()] {
        assert!(contents(&store) == expected);
        assert_eq!(store.stats().live_bytes, live_bytes);
    }
}

#[test]
fn pieces_wait_for_their_commit_through_compaction() {
    let rig = Rig::default();
    let store = rig.open();
    let (table, mut batch) = (store.table("t").unwrap(), store.batch());
    for number in 0..10 {
        batch.put(&table, key(number), noise(number, 3000)).unwrap();
        (0..5).for_each(|version| fill(&table, 100..110, version));
    }
    store.compact().unwrap();
    assert!(store.stats().compaction_bytes_written > 20_000);
    batch.commit().unwrap();
    let mut expected = filled(100..110, 4);
    expected.extend((0..10).map(|it| (key(it).into(), noise(it, 3000))));
    assert!(contents(&store)["t"] == expected);
    assert!(contents(&rig.crashed().open_by_scan())["t"] == expected);
}

#[test]
fn the_pieces_that_a_snapshot_keeps_count_as_pinned() {
    let store = Rig::default().full_size().open("db").unwrap();
    let table = store.table("t").unwrap();
    table.put("a", noise(0, 400_000)).unwrap();
    let snapshot = store.snapshot();
    table.delete("a").unwrap();
    let stats = store.stats();
    assert!(stats.pinned_bytes > 400_000 && stats.pinned_bytes == stats.live_bytes, "{stats:?}");
    drop(snapshot);
    assert_eq!(store.stats().pinned_bytes, 0);
}

#[test]
fn a_value_that_outweighs_a_compaction_group_does_not_split_it_without_end() {
    let store = Rig::default().options().group_size_bytes(2 * SEGMENT_BYTES).open("db").unwrap();
    let table = store.table("t").unwrap();
    (0..4).for_each(|number| table.put(key(number), noise(number, 100_000)).unwrap());
    (0..3).for_each(|_| store.compact().unwrap());
    assert_eq!(store.stats().tables[0].compaction_groups, 4);
}
