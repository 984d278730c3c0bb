use crate::refused;
use crate::rig::*;
use logstor::{Compression, Error, Store, TableKind, TableOptions};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

#[track_caller]
fn assert_lasts<const N: usize>(rig: &Rig, store: &Store, tables: [(&str, Entries); N]) {
    let expected = BTreeMap::from(tables.map(|(name, entries)| (name.to_owned(), entries)));
    let crashed = rig.crashed();
    crashed.options().repair("db", "repaired").unwrap();
    let repaired = crashed.options().open("repaired").unwrap();
    for store in [store.clone(), rig.crashed().open(), rig.crashed().open_by_scan(), repaired] {
        assert!(contents(&store) == expected, "{:?}", store.table_names());
    }
}

#[test]
fn a_rename_copies_nothing_and_keeps_keys_settings_and_handles() {
    let rig = Rig::default();
    let store = rig.open();
    let options = TableOptions::new().ordered().schema("s").compression(Compression::Lz4);
    let table = store.table_with("old", options).unwrap();
    fill(&table, 1000..1010, 0);
    table.truncate().unwrap();
    fill(&table, 0..500, 0);
    let mut tx = store.transaction();
    tx.get(&table, key(0)).unwrap();
    tx.put(&table, key(500), value(500, 0)).unwrap();

    let before = store.stats();
    store.rename_table("old", "new").unwrap();
    let after = store.stats();
    assert_eq!(after.last_commit, before.last_commit + 1);
    assert!(after.log_bytes_written - before.log_bytes_written < SEGMENT_BYTES);
    assert!(table.name() == "new" && store.existing_table("old").unwrap().is_none());
    tx.commit().unwrap();
    fill(&store.table("old").unwrap(), [0], 1);
    assert_lasts(&rig, &store, [("new", filled(0..501, 0)), ("old", filled([0], 1))]);

    let table = rig.crashed().open().table("new").unwrap();
    let settings = (table.kind(), table.schema(), table.compression());
    assert_eq!(settings, (TableKind::Ordered, "s", Compression::Lz4));
}

#[test]
fn a_table_of_records_goes_on_with_its_ids() {
    let rig = Rig::default();
    let store = rig.open();
    let records = store.records("old").unwrap();
    let last = records.insert("one").unwrap();
    records.delete(last).unwrap();
    store.rename_table("old", "new").unwrap();
    assert!(rig.crashed().open().records("new").unwrap().insert("two").unwrap() > last);
}

#[test]
fn what_is_refused_or_means_nothing_writes_nothing() {
    let rig = Rig::default();
    let store = rig.open();
    ["a", "b"].iter().for_each(|name| fill(&store.table(name).unwrap(), [0], 0));
    let before = rig.files();
    refused!(store.rename_table("a", "b"), Error::TableExists(name) if name == "b");
    refused!(store.rename_table("c", "d"), Error::NoTable(name) if name == "c");
    refused!(store.replace_table("a", "c"), Error::NoTable(name) if name == "c");
    refused!(store.rename_table("a", ""), Error::Invalid(_));
    refused!(store.replace_table("a\nb", "a"), Error::Invalid(_));
    refused!(store.rename_table("a", &"n".repeat(256)), Error::TooLarge { .. });
    store.rename_table("a", "a").unwrap();
    store.replace_table("a", "a").unwrap();
    assert!(rig.files() == before && store.stats().keys == 2);
}

#[test]
fn names_can_be_swapped_between_two_checkpoints() {
    let rig = Rig::default();
    let store = rig.open();
    fill(&store.table("a").unwrap(), 0..10, 0);
    fill(&store.table("b").unwrap(), 0..10, 1);
    store.compact().unwrap();
    for (from, to) in [("a", "spare"), ("b", "a"), ("spare", "b")] {
        store.rename_table(from, to).unwrap();
    }
    let swapped = [("a", filled(0..10, 1)), ("b", filled(0..10, 0))];
    assert_lasts(&rig, &store, swapped.clone());
    store.close().unwrap();
    assert_lasts(&rig, &rig.open(), swapped);
}

#[test]
fn a_replaced_table_is_dropped_and_only_older_snapshots_still_read_it() {
    let rig = Rig::default();
    let store = rig.open();
    let (old, new) = (store.table("t").unwrap(), ordered(&store, "next"));
    fill(&old, 0..500, 0);
    fill(&new, 0..10, 1);
    let (snapshot, mut tx) = (store.snapshot(), store.transaction());
    tx.put(&old, "a", "b").unwrap();
    store.replace_table("t", "next").unwrap();
    refused!(old.get(key(0)), Error::NoTable(_));
    refused!(tx.commit(), Error::NoTable(_));
    fill(&new, [10], 1);
    assert!(entries(snapshot.scan(&old)) == filled(0..500, 0));
    assert_eq!(store.table("t").unwrap().kind(), TableKind::Ordered);
    assert_lasts(&rig, &store, [("t", filled(0..11, 1))]);
    drop(snapshot);
    assert!(store.stats().live_bytes < 2000);

    store.replace_table("absent", "t").unwrap();
    assert_lasts(&rig, &store, [("absent", filled(0..11, 1))]);
}

#[test]
fn a_replacement_that_a_crash_tore_leaves_both_tables() {
    let rig = Rig::default();
    let store = rig.open();
    fill(&store.table("t").unwrap(), [0], 0);
    fill(&store.table("next").unwrap(), [0], 1);
    let (expected, before) = (contents(&store), rig.files());
    store.replace_table("t", "next").unwrap();
    let name = std::path::Path::new("ls_0-0-Data.db");
    let (old, new) = (&before[name], &rig.files()[name]);
    let changed = Vec::from_iter((0..old.len()).filter(|&at| old[at] != new[at]));
    assert!(changed.len() > 20);
    for at in changed {
        let torn = rig.altered(name, |bytes| bytes[at..].copy_from_slice(&old[at..]));
        assert!(contents(&torn.open()) == expected, "cut at {at}");
    }
}

#[test]
fn the_name_is_never_missing_while_its_table_is_replaced() {
    let (store, stop) = (Rig::default().open_with_threads(), AtomicBool::new(false));
    store.table("t").unwrap().put("version", 0u32.to_be_bytes()).unwrap();
    std::thread::scope(|scope| {
        let _stop = crate::bank::StopOnDrop(&stop);
        scope.spawn(|| {
            let mut newest = Vec::new();
            while !stop.load(SeqCst) {
                match store.existing_table("t").unwrap().unwrap().get("version") {
                    Err(Error::NoTable(_)) => {}
                    found => {
                        let version = found.unwrap().unwrap().to_vec();
                        assert!(std::mem::replace(&mut newest, version) <= newest);
                    }
                }
            }
        });
        for version in 1..500u32 {
            store.table("next").unwrap().put("version", version.to_be_bytes()).unwrap();
            store.replace_table("t", "next").unwrap();
        }
    });
}
