use crate::rig::*;
use crate::{bank, refused};
use logstor::{Compression, Error, TableKind, TableOptions};
use std::time::Duration;

#[test]
fn a_backup_under_concurrent_transfers_holds_the_right_total() {
    let rig = Rig::default();
    let (store, mut copies) = (rig.open_with_threads(), 0);
    bank::during_transfers(&store, 10_000, || {
        copies += 1;
        assert_eq!(store.backup(key(copies)).unwrap().keys, 40);
        let copy = rig.options().open(key(copies)).unwrap();
        assert_eq!(bank::total(&copy, &copy.snapshot()), bank::TOTAL);
    });
}

#[test]
fn a_backup_is_compact_and_keeps_settings_large_values_and_expiry() {
    CUTOFFS.into_iter().for_each(back_up_with_cutoff);
}

fn back_up_with_cutoff(cutoff_bytes: u64) {
    let (rig, minute) = (Rig::default(), Duration::from_secs(60));
    let store = rig.open_with_cutoff(cutoff_bytes);
    let options =
        TableOptions::new().ordered().schema("s").compression(Compression::Lz4).ttl(minute);
    let table = store.table_with("t", options).unwrap();
    (0..10).for_each(|version| fill(&table, 0..1000, version));
    table.put("blob", noise(1, 100_000)).unwrap();
    store.table("empty").unwrap();
    rig.clock.advance(minute / 2);
    let report = store.backup("copy").unwrap();
    assert_eq!((report.tables, report.keys, report.bytes), (2, 1001, 209_004));
    refused!(store.backup("copy"), Error::AlreadyExists(_));
    refused!(store.backup("db"), Error::AlreadyExists(_));

    let copy = rig.options().open("copy").unwrap();
    assert!(contents(&copy) == contents(&store) && copy.stats().dead_bytes < 2 * SEGMENT_BYTES);
    assert_eq!(copy.stats().blobs, u64::from(cutoff_bytes == CUTOFF_BYTES));
    let table = copy.table("t").unwrap();
    let settings = (table.kind(), table.schema(), table.compression(), table.ttl());
    assert_eq!(settings, (TableKind::Ordered, "s", Compression::Lz4, Some(minute)));
    rig.clock.advance(minute / 2);
    assert_eq!(table.scan().count(), 0);
}
