use crate::refused;
use crate::rig::*;
use logstor::{Error, RecordKind, Store, Table, Token};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

fn holding(rig: &Rig, count: u64) -> (Store, Table) {
    let store = rig.open();
    let table = ordered(&store, "t");
    fill(&table, 0..count, 0);
    (store, table)
}

#[track_caller]
fn assert_lasts(rig: &Rig, store: &Store, expected: &Entries) {
    let live_bytes = store.stats().live_bytes;
    for store in [store.clone(), rig.crashed().open(), rig.crashed().open_by_scan()] {
        assert!(contents(&store)["t"] == *expected);
        let stats = store.stats();
        assert_eq!((stats.keys, stats.live_bytes), (expected.len() as u64, live_bytes));
    }
}

#[test]
fn a_range_of_any_size_is_one_commit_of_one_record() {
    let ways: [fn(&Table); 5] = [
        |table| table.delete_range(key(0)..).unwrap(),
        |table| table.delete_prefix("key").unwrap(),
        |table| table.delete_tokens(..).unwrap(),
        |table| {
            let mut batch = table.store().batch();
            batch.delete_range(table, ..key(2000)).unwrap();
            batch.commit().unwrap();
        },
        |table| table.store().transact(|tx| tx.delete_prefix(table, "")).unwrap(),
    ];
    for delete in ways {
        let rig = Rig::default();
        let (store, table) = holding(&rig, 2000);
        let commit = store.stats().last_commit + 1;
        delete(&table);
        // Now there is nothing to delete, so nothing is written.
        delete(&table);
        store.sync().unwrap();
        assert_eq!(store.stats().last_commit, commit);
        let is_ours = |it: &logstor::RecordInfo| it.generation == commit && it.table.is_some();
        let kinds = Vec::from_iter(records(&store).into_iter().filter(is_ours).map(|it| it.kind));
        assert_eq!(kinds, [RecordKind::RangeTombstone]);
        assert_lasts(&rig, &store, &Entries::new());
    }
}

#[test]
fn it_hides_what_came_before_and_nothing_later_however_the_store_is_opened() {
    let rig = Rig::default();
    let (store, table) = holding(&rig, 3000);
    table.put(key(1500), noise(1, 20_000)).unwrap();
    store.close().unwrap();
    assert_eq!(rig.count("Index"), 1);

    // The saved index still has the keys.
    let (store, table) = holding(&rig, 0);
    table.delete_range(key(10)..key(2990)).unwrap();
    fill(&table, [10, 2000], 1);
    let mut expected = filled((0..10).chain(2990..3000), 0);
    expected.extend(filled([10, 2000], 1));
    assert_lasts(&rig, &store, &expected);
    store.compact().unwrap();
    assert_lasts(&rig, &store, &expected);
    assert_eq!(store.stats().tombstone_bytes, 0);
    store.close().unwrap();
    assert_lasts(&rig, &rig.open(), &expected);
}

#[test]
fn a_few_keys_of_a_cold_segment_stay_deleted_while_the_log_goes_round() {
    let rig = Rig::default();
    let (store, table) = holding(&rig, 1000);
    table.delete_range(key(500)..key(502)).unwrap();
    for version in 1..100 {
        fill(&table, 1000..1100, version);
        store.maintain().unwrap();
    }
    let mut expected = filled((0..500).chain(502..1000), 0);
    expected.extend(filled(1000..1100, 99));
    assert_lasts(&rig, &store, &expected);
}

#[test]
fn a_range_of_tokens_leaves_the_other_keys_of_a_hashed_table() {
    let rig = Rig::default();
    let store = rig.open();
    let (table, mut expected) = (store.table("t").unwrap(), filled(0..2000, 0));
    fill(&table, 0..2000, 0);
    let mut tokens = Vec::from_iter(expected.keys().map(|key| table.token(key)));
    tokens.sort();
    for range in [
        (Included(tokens[100]), Excluded(tokens[900])),
        (Excluded(tokens[1000]), Included(tokens[1002])),
        (Unbounded, Included(tokens[0])),
        (Included(tokens[1900]), Included(Token::MAX)),
    ] {
        table.delete_tokens(range).unwrap();
        expected.retain(|key, _| !range.contains(&table.token(key)));
        assert_lasts(&rig, &store, &expected);
    }
    assert_eq!(expected.len(), 1097);
}

#[test]
fn bounds_may_be_empty_reversed_or_longer_than_any_key() {
    let longest = SEGMENT_BYTES as usize - 152;
    let keys = [vec![], vec![1; longest - 1], vec![1; longest], vec![1, 2], vec![255; longest]];
    let beyond = [vec![1; longest + 1], vec![1; 20_000], vec![255; 20_000]];
    let edges = keys.iter().chain(&beyond).flat_map(|it| [Included(it), Excluded(it)]);
    let edges: Vec<Bound<&Vec<u8>>> = edges.chain([Unbounded]).collect();
    for range in edges.iter().flat_map(|&start| edges.iter().map(move |&end| (start, end))) {
        let rig = Rig::default();
        let (store, table) = holding(&rig, 0);
        keys.iter().for_each(|key| table.put(key, "").unwrap());
        table.delete_range::<Vec<u8>>(range).unwrap();
        let kept = keys.iter().filter(|&key| !RangeBounds::<Vec<u8>>::contains(&range, key));
        assert_lasts(&rig, &store, &kept.map(|key| (key.clone(), vec![])).collect());
    }
}

#[test]
fn in_a_batch_it_takes_earlier_puts_and_leaves_later_ones_and_is_all_or_nothing() {
    let rig = Rig::default();
    let (store, table) = holding(&rig, 10);
    let mut batch = store.batch();
    batch.put(&table, key(3), noise(1, 20_000)).unwrap();
    batch.delete_range(&table, key(2)..key(20)).unwrap();
    batch.put(&table, key(4), value(4, 1)).unwrap();
    batch.put(&table, key(5), value(5, 1)).unwrap();
    batch.delete(&table, key(5)).unwrap();
    refused!(batch.delete_prefix(&store.table("hashed").unwrap(), "a"), Error::WrongTable { .. });
    fill(&table, [15], 0);
    batch.commit().unwrap();
    assert_lasts(&rig, &store, &filled(0..2, 0).into_iter().chain(filled([4], 1)).collect());

    let (torn, ..) = rig.spoiled_at(&value(4, 1));
    assert_eq!(contents(&torn.open())["t"], filled((0..10).chain([15]), 0));
}

#[test]
fn snapshots_and_scans_from_before_keep_the_keys() {
    let rig = Rig::default();
    let (store, table) = holding(&rig, 2000);
    let (before, mut scan) = (store.snapshot(), table.scan());
    scan.next().unwrap().unwrap();
    table.delete_range(key(1)..).unwrap();
    let after = store.snapshot();
    fill(&table, [7], 1);
    store.compact().unwrap();
    assert!(
        entries(before.scan(&table)) == filled(0..2000, 0) && entries(scan) == filled(1..2000, 0)
    );
    assert_eq!(entries(after.scan(&table)), filled([0], 0));

    // What compaction has copied for the snapshots must not come back.
    let expected = filled([0], 0).into_iter().chain(filled([7], 1)).collect();
    assert_eq!(contents(&rig.crashed().open_by_scan())["t"], expected);
    drop((before, after));
    assert_lasts(&rig, &store, &expected);
}

#[test]
fn it_conflicts_with_transactions_that_read_a_key_inside() {
    for (read, conflicts) in [(4, false), (5, true), (7, true), (8, false)] {
        let (store, table) = holding(&Rig::default(), 10);
        let (getter, scanner) = (store.transaction(), store.transaction());
        getter.get(&table, key(read)).unwrap().unwrap();
        assert_eq!(scanner.prefix(&table, key(read)).count(), 1);
        table.delete_range(key(5)..key(8)).unwrap();
        for mut tx in [getter, scanner] {
            tx.put(&table, "other", "").unwrap();
            match conflicts {
                true => drop(refused!(tx.commit(), Error::Conflict)),
                false => tx.commit().unwrap(),
            }
        }
    }
}

#[test]
fn a_transaction_sees_its_own_range_and_does_not_depend_on_what_was_there() {
    let rig = Rig::default();
    let (store, table) = holding(&rig, 10);
    let mut tx = store.transaction();
    tx.put(&table, key(3), "early").unwrap();
    tx.delete_range(&table, key(1)..key(9)).unwrap();
    tx.put(&table, key(5), value(5, 1)).unwrap();
    assert_eq!([2, 3].map(|it| tx.get(&table, key(it)).unwrap()), [None, None]);
    assert_eq!(keys(tx.scan(&table).rev()), "key000009 key000005 key000000");
    fill(&table, [2], 2);
    table.put(key(6) + "+", "").unwrap();
    tx.commit().unwrap();
    assert_lasts(&rig, &store, &filled([0, 9], 0).into_iter().chain(filled([5], 1)).collect());
}

#[test]
fn readers_see_all_of_the_keys_go_at_once() {
    let store = Rig::default().full_size().background_threads(true).open("db").unwrap();
    let table = ordered(&store, "t");
    for _ in 0..5 {
        (0..20_000).for_each(|number| table.put(key(number), "").unwrap());
        std::thread::scope(|scope| {
            let deleter = scope.spawn(|| table.delete_prefix("key").unwrap());
            while !deleter.is_finished() {
                let seen = [0, 19_999, 0].map(|it| table.contains_key(key(it)).unwrap());
                assert!(seen.is_sorted_by(|first, then| first >= then), "{seen:?}");
                assert!([0, 20_000].contains(&table.len()));
            }
        });
        assert!(table.is_empty());
    }
}
