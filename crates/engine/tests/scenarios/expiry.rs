use crate::rig::*;
use logstor::{Expiry, TableOptions};
use std::time::{Duration, SystemTime};

const MINUTE: Duration = Duration::from_secs(60);

#[test]
fn a_key_is_absent_from_the_moment_it_expires_and_no_older_value_shows() {
    let rig = Rig::default();
    let store = rig.open();
    let table = store.table_with("t", TableOptions::new().ordered().ttl(MINUTE)).unwrap();
    ["default", "never"].iter().for_each(|key| table.put_with(key, "old", Expiry::Never).unwrap());
    table.put("default", "new").unwrap();
    table.put_with("later", "", Expiry::At(SystemTime::UNIX_EPOCH + 2 * MINUTE)).unwrap();
    rig.clock.set(MINUTE - Duration::from_millis(1));
    let snapshot = store.snapshot();
    assert_eq!(keys(table.scan()), "default later never");
    rig.clock.set(MINUTE);
    assert_eq!((table.get("default").unwrap(), keys(table.scan())), (None, "later never".into()));
    for _ in 0..2 {
        let recovered = rig.crashed().open_by_scan().table("t").unwrap();
        assert_eq!((keys(recovered.scan()), recovered.ttl()), ("later never".into(), Some(MINUTE)));
        store.compact().unwrap();
    }
    assert_eq!(snapshot.get(&table, "default").unwrap().unwrap(), "new");
    assert!(table.compare_and_swap("default", None, Some(b"again")).unwrap());
}

#[test]
fn expired_keys_give_back_space_and_memory_untouched() {
    let rig = Rig::default();
    let options = rig.options().background_threads(true).blob_cutoff_bytes(100_000);
    let store = options.open("db").unwrap();
    let table = store.table_with("t", TableOptions::new().ttl(MINUTE)).unwrap();
    fill(&table, 0..20_000, 0);
    table.put("pieces", noise(1, 100_000)).unwrap();
    table.put("blob", noise(1, 100_001)).unwrap();
    let before = store.stats();
    rig.clock.advance(MINUTE);
    eventually(|| {
        let stats = store.stats();
        (stats.keys, stats.live_bytes, stats.blob_bytes) == (0, 0, 0) && stats.data_files <= 4
    });
    assert!(store.stats().index_memory_bytes < before.index_memory_bytes / 4);
}

#[test]
fn a_few_short_lives_among_long_ones_end_too() {
    let rig = Rig::default();
    let store = rig.open();
    let table = store.table("t").unwrap();
    for number in 0..100 {
        let minutes = if number < 2 { number + 1 } else { 500_000 };
        table.put_with([number as u8], "", Expiry::After(MINUTE * minutes)).unwrap();
    }
    for left in [99, 98] {
        rig.clock.advance(MINUTE + MINUTE / 4);
        store.maintain().unwrap();
        assert_eq!(table.len(), left);
    }
}

#[test]
fn a_clock_that_steps_back_revives_only_what_has_not_been_deleted() {
    let rig = Rig::default();
    let store = rig.open();
    let table = store.table("t").unwrap();
    table.put_with("a", "b", Expiry::After(MINUTE)).unwrap();
    for maintained in [false, true] {
        rig.clock.set(MINUTE);
        assert_eq!(table.get("a").unwrap(), None);
        if maintained {
            store.maintain().unwrap();
        }
        rig.clock.set(Duration::ZERO);
        assert_eq!(table.contains_key("a").unwrap(), !maintained);
    }
}
