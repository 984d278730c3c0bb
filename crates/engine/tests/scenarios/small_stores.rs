//! With the default options, a store of one key takes at most 1 MiB.

use crate::rig::*;
use logstor::{Durability, Store, Table};

const MOST_BYTES: u64 = 1 << 20;

fn of_one_key() -> (Rig, Table) {
    let rig = Rig::default();
    let table = ordered(&rig.full_size().open("db").unwrap(), "t");
    table.put("a", "b").unwrap();
    (rig, table)
}

#[track_caller]
fn assert_small(rig: &Rig) {
    assert!(rig.size_bytes() <= MOST_BYTES, "{} bytes", rig.size_bytes());
    assert_eq!(contents(&rig.crashed().open())["t"], [("a".into(), "b".into())].into());
}

fn burst(rig: &Rig, table: &Table) {
    for _ in 0..2 {
        (0..10_000).for_each(|_| table.put("a", [7; 1000]).unwrap());
        table.store().maintain().unwrap();
    }
    table.put("a", "b").unwrap();
    assert!(rig.size_bytes() > MOST_BYTES, "it took no room that it could give back");
}

#[test]
fn on_the_real_disk_while_it_is_open_and_after_each_close() {
    let dir = tempfile::tempdir().unwrap();
    let size_bytes = || {
        let files = dir.path().read_dir().unwrap().filter_map(|it| it.ok()?.metadata().ok());
        files.map(|it| it.len()).sum::<u64>()
    };
    for _ in 0..10 {
        let store = Store::open(&dir).unwrap();
        store.table("t").unwrap().put("a", "b").unwrap();
        store.maintain().unwrap();
        assert!(size_bytes() <= MOST_BYTES, "{} bytes", size_bytes());
        store.close().unwrap();
        assert!(size_bytes() <= MOST_BYTES, "{} bytes", size_bytes());
    }
}

#[test]
fn through_synced_overwrites_that_go_round_the_file_many_times() {
    let (rig, table) = of_one_key();
    for _ in 0..100 {
        (0..30).for_each(|_| table.put_with("a", "b", Durability::Sync).unwrap());
        assert!(rig.size_bytes() <= MOST_BYTES, "{} bytes", rig.size_bytes());
        table.store().maintain().unwrap();
    }
    assert!(table.store().stats().log_bytes_written > 10 * MOST_BYTES);
    assert_small(&rig);
}

#[test]
fn after_a_burst_and_a_close_a_compaction_or_some_idle_rounds() {
    let ends: [fn(&Store); 3] = [
        |store| store.close().unwrap(),
        |store| store.compact().unwrap(),
        |store| (0..4).for_each(|_| store.maintain().unwrap()),
    ];
    for end in ends {
        let (rig, table) = of_one_key();
        burst(&rig, &table);
        end(table.store());
        assert_small(&rig);
    }
}

#[test]
fn after_it_has_held_more_than_a_file_and_is_compacted() {
    let (rig, table) = of_one_key();
    let store = table.store();
    for version in 0..2 {
        (0..400).for_each(|number| table.put(key(number), [version; 100_000]).unwrap());
        fill(&table, 1000..5000, 0);
        assert_eq!(store.stats().data_files, 2);
        assert!(table.get(key(0)).unwrap().unwrap() == [version; 100_000]);
        match version {
            0 => table.delete_prefix("key").unwrap(),
            _ => (0..5000).for_each(|number| table.delete(key(number)).unwrap()),
        }
        store.compact().unwrap();
        assert_small(&rig);
    }
}

#[test]
fn the_file_has_the_size_that_is_stated_and_loses_nothing_at_any_step() {
    let rig = Rig::default();
    let store = rig.options().file_size_bytes(128 * SEGMENT_BYTES).open("db").unwrap();
    let (table, mut sizes) = (store.table("t").unwrap(), Vec::new());
    for end in (100..10_000).step_by(100) {
        fill(&table, end - 100..end, 0);
        let data_bytes = store.stats().data_bytes;
        if sizes.last() != Some(&data_bytes) {
            sizes.push(data_bytes);
            let crashed = rig.crashed();
            let files = crashed.files().into_iter().filter(|it| is_named(&it.0, "Data"));
            assert_eq!(files.map(|it| it.1.len() as u64).sum::<u64>(), data_bytes);
            assert_eq!(crashed.options().verify("db").unwrap().damage, []);
            assert!(contents(&crashed.open())["t"] == filled(0..end, 0));
        }
    }
    assert!(sizes.len() >= 5 && rig.count("Data") == 2, "{sizes:?}");
}

#[test]
fn a_short_file_that_has_lost_its_end_is_damage() {
    let rig = Rig::default();
    let store = rig.options().file_size_bytes(128 * SEGMENT_BYTES).open("db").unwrap();
    fill(&store.table("t").unwrap(), 0..1000, 0);
    store.close().unwrap();
    // Those are the sizes of smaller stores.
    for segments in [7, 0] {
        let cut =
            rig.altered("ls_0-0-Data.db", |it| it.truncate(segments * SEGMENT_BYTES as usize));
        crate::refused!(cut.options().open("db"), logstor::Error::Damaged(it) if is_named(&it.path, "Data"));
        assert!(!cut.options().verify("db").unwrap().is_sound());
    }
}

#[test]
fn an_emptied_store_gives_up_its_large_saved_index() {
    let rig = Rig::default();
    let store = rig.full_size().open("db").unwrap();
    fill(&ordered(&store, "t"), 0..30_000, 0);
    store.close().unwrap();
    let store = rig.full_size().open("db").unwrap();
    store.table("t").unwrap().delete_range(key(1)..).unwrap();
    store.compact().unwrap();
    assert!(rig.size_bytes() <= MOST_BYTES, "{} bytes", rig.size_bytes());
}
