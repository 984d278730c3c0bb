//! How much memory large jobs hold. A program of its own, since it replaces the allocator.

use logstor::disk::MemoryDisk;
use logstor::{Expiry, Options, Store, Table, TableOptions, WriteOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

#[test]
fn recovery_holds_the_index_and_not_the_data() {
    let options = Options::new().disk(Arc::new(MemoryDisk::new())).use_saved_index(false);
    let table = options.open("db").unwrap().table("t").unwrap();
    (0..8000u32).for_each(|key| table.put(key.to_be_bytes(), [7; 2000]).unwrap());
    let live_bytes = table.store().stats().live_bytes;
    drop(table);
    let open = || assert_eq!(options.open("db").unwrap().stats().keys, 8000);
    let held = allocation_counter::measure(open);
    assert!(held.bytes_max < live_bytes / 8, "{held:?}");
}

#[test]
fn a_large_value_streams_through_little_memory() {
    const SIZE_BYTES: u64 = 24 << 20;
    let ways: [fn(&Table, &mut dyn Read); 3] = [
        |table, value| table.put_from("big", value, WriteOptions::new()).unwrap(),
        |table, value| {
            let mut writer = table.put_writer("big", WriteOptions::new()).unwrap();
            io::copy(value, &mut writer).unwrap();
            writer.commit().unwrap();
        },
        |table, value| {
            let mut batch = table.store().batch();
            batch.put_from(table, "big", value, Expiry::Never).unwrap();
            batch.commit().unwrap();
        },
    ];
    // In pieces, and as a blob that begins as pieces.
    let cases = ways.map(|it| (it, u64::MAX)).into_iter().chain([(ways[1], SIZE_BYTES / 4)]);
    for (put, cutoff_bytes) in cases {
        let dir = tempfile::tempdir().unwrap();
        let store = Options::new().blob_cutoff_bytes(cutoff_bytes).open(dir.path()).unwrap();
        let table = store.table("t").unwrap();
        let held = allocation_counter::measure(|| {
            put(&table, &mut io::repeat(7).take(SIZE_BYTES));
            let mut reader = table.get_reader("big").unwrap().unwrap();
            assert_eq!(reader.size_bytes(), SIZE_BYTES);
            for start in [SIZE_BYTES / 2, 0] {
                reader.seek(SeekFrom::Start(start)).unwrap();
                assert_eq!(io::copy(&mut reader, &mut io::sink()).unwrap(), SIZE_BYTES - start);
            }
        });
        assert!(held.bytes_max < 1 << 20, "{held:?}");
    }
}

fn in_memory() -> Store {
    let options = Options::new().disk(Arc::new(MemoryDisk::new())).background_threads(false);
    options.open("db").unwrap()
}

#[test]
fn emptying_a_table_beside_a_scan_does_nothing_for_each_key() {
    let ways: [fn(&Table); 2] = [
        |table| table.truncate().unwrap(),
        |table| assert!(table.store().drop_table("t").unwrap()),
    ];
    for empty in ways {
        let table = in_memory().table("t").unwrap();
        (0..100_000u32).for_each(|key| table.put(key.to_be_bytes(), "").unwrap());
        let scan = table.scan();
        let spent = allocation_counter::measure(|| empty(&table));
        assert!(spent.bytes_total < 200_000, "{spent:?}");
        assert_eq!(table.store().stats().pinned_versions, 100_000);
        assert_eq!(scan.count(), 100_000);
        assert_eq!(table.store().stats().live_bytes, 0);
    }
}

#[test]
fn deleting_a_range_holds_nothing_for_each_key() {
    let ways: [fn(&Table); 2] = [
        |table| table.delete_range(1u32.to_be_bytes()..).unwrap(),
        |table| table.store().transact(|tx| tx.delete_range(table, 1u32.to_be_bytes()..)).unwrap(),
    ];
    for delete in ways {
        let table = in_memory().table_with("t", TableOptions::new().ordered()).unwrap();
        (0..200_000u32).for_each(|key| table.put(key.to_be_bytes(), "").unwrap());
        let held = allocation_counter::measure(|| delete(&table));
        assert!(held.bytes_max < 200_000 && table.len() == 1, "{held:?}");
    }
}

#[test]
fn the_head_of_a_queue_is_found_at_once_beside_a_snapshot() {
    let queue = in_memory().table_with("queue", TableOptions::new().ordered()).unwrap();
    (0..20_000u32).for_each(|key| queue.put(key.to_be_bytes(), "").unwrap());
    let head = || allocation_counter::measure(|| drop(queue.scan().next().unwrap())).count_total;
    let (_snapshot, alone) = (queue.store().snapshot(), head());
    (0..19_000u32).for_each(|key| queue.delete(key.to_be_bytes()).unwrap());
    assert!(head() <= 2 * alone, "{} allocations, and {alone} at first", head());
}
