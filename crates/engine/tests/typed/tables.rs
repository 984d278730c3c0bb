//! Everyday use.

use crate::{all, assert_fails, options, ordered, store};
use logstor::disk::ManualClock;
use logstor::{Error, Expiry, TableKind, TableOptions};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

#[test]
fn entries_outlive_a_reopening_and_are_reachable_as_bytes() {
    #[derive(Serialize, Deserialize, Debug, PartialEq)]
    struct User {
        id: uuid::Uuid,
        joined: jiff::Timestamp,
    }
    let options = options();
    let ada = User { id: uuid::Uuid::from_u128(7), joined: jiff::Timestamp::UNIX_EPOCH };
    options
        .open("store")
        .unwrap()
        .typed_table::<String, User>("users")
        .unwrap()
        .put("ada", &ada)
        .unwrap();

    let store = options.read_only(true).open("store").unwrap();
    let users = store.typed_table::<String, User>("users").unwrap();
    let bytes =
        store.table("users").unwrap().get(users.key_bytes("ada").unwrap()).unwrap().unwrap();
    assert!(bytes.ends_with(b"1970-01-01T00:00:00Z"));
    assert_eq!(users.get_many(["ada", "bob"]).unwrap(), [Some(ada), None]);
}

#[test]
fn borrowed_forms_find_the_owned_key() {
    let blobs = ordered::<Vec<u8>, Vec<u8>>(&store());
    blobs.put(vec![0, 1, 2], b"value").unwrap();
    assert_eq!(blobs.get(b"\0\x01\x02").unwrap().unwrap(), b"value");
    assert!(blobs.contains_key(&[0, 1, 2][..]).unwrap());
    assert_eq!(blobs.prefix(b"\0").count(), 1);

    let cells = ordered::<(String, u8, String), ()>(&store());
    for key in [("a", 1, "x"), ("a", 2, "y"), ("ab", 1, "z")] {
        cells.put(key, ()).unwrap();
    }
    assert!(cells.contains_key(("a".to_owned(), 1, "x".to_owned())).unwrap());
    assert_eq!((cells.prefix(("a",)).count(), cells.prefix(("a", 2)).count()), (2, 1));
    cells.delete_prefix(("a",)).unwrap();
    assert_eq!(all(cells.scan().keys()), [("ab".into(), 1, "z".into())]);
}

#[test]
fn batches_snapshots_and_transactions() {
    let store = store();
    let accounts = ordered::<String, i64>(&store);
    let mut batch = store.batch();
    for name in ["ada", "bob", "eve"] {
        accounts.put_in(&mut batch, name, 10).unwrap();
    }
    accounts.delete_in(&mut batch, "eve").unwrap();
    batch.commit().unwrap();

    let (before, mut tx) = (store.snapshot(), store.transaction());
    accounts.put_in(&mut tx, "al", 1).unwrap();
    assert_eq!(all(accounts.range_in(&tx, "a".."b").rev()), [("al".into(), 1), ("ada".into(), 10)]);
    accounts.delete("ada").unwrap();
    assert!(matches!(tx.commit(), Err(Error::Conflict)));
    assert_eq!(all(accounts.scan_in(&before).keys()), ["ada", "bob"]);
    assert_eq!(accounts.get_in(&before, "ada").unwrap(), Some(10));
    assert_eq!(all(accounts.scan()), [("bob".into(), 10)]);
}

#[test]
fn ranges_and_prefixes_are_deleted_in_a_batch_or_transaction() {
    let store = store();
    let readings = ordered::<(String, i32), ()>(&store);
    for name in ["a", "ab", "b"] {
        [-1, 0, 1].into_iter().for_each(|time| readings.put((name, time), ()).unwrap());
    }
    let mut batch = store.batch();
    readings.delete_prefix_in(&mut batch, ("a",)).unwrap();
    readings.put_in(&mut batch, ("a", 7), ()).unwrap();
    assert_eq!(readings.scan().count(), 9);
    batch.commit().unwrap();

    let mut tx = store.transaction();
    readings.delete_range_in(&mut tx, ("ab", 0)..=("b", 0)).unwrap();
    let left = [("a".to_owned(), 7), ("ab".into(), -1), ("b".into(), 1)];
    assert_eq!(all(readings.scan_in(&tx).keys()), left);
    tx.commit().unwrap();
    assert_eq!(all(readings.scan().keys()), left);
    let hashed = store.typed_table::<u8, u8>("hashed").unwrap();
    assert_fails(hashed.delete_range_in(&mut store.batch(), 1..), "is hashed, not ordered");
}

#[test]
fn compare_and_swap_compares_values_and_not_bytes() {
    let table = ordered::<u8, HashMap<u32, u32>>(&store());
    let map = || (0..100).map(|it| (it, it)).collect();
    assert!(table.compare_and_swap(1, None, Some(&map())).unwrap());
    assert!(!table.compare_and_swap(1, None, Some(&HashMap::new())).unwrap());
    assert!(table.compare_and_swap(1, Some(&map()), None).unwrap());
    assert_eq!(table.get(1).unwrap(), None);
}

#[test]
fn entries_expire() {
    let clock = Arc::new(ManualClock::default());
    let store = options().clock(clock.clone()).open("store").unwrap();
    let options = TableOptions::new().ordered().ttl(Duration::from_secs(10));
    let table = store.typed_table_with::<u8, ()>("table", options).unwrap();
    table.put(1, ()).unwrap();
    table.put_with(2, (), Expiry::Never).unwrap();
    let mut batch = store.batch();
    table.put_expiring_in(&mut batch, 3, (), Duration::from_secs(30)).unwrap();
    batch.commit().unwrap();
    for left in [&[2, 3][..], &[2]] {
        clock.advance(Duration::from_secs(20));
        assert_eq!(all(table.scan().keys()), left);
    }
}

#[test]
fn foreign_bytes_are_an_error_in_their_place() {
    let table = ordered::<u8, bool>(&store());
    table.raw().put([1], [9]).unwrap();
    table.raw().put([1, 1], [1]).unwrap();
    table.put(2, true).unwrap();
    let mut scan = table.scan();
    assert_fails(scan.next().unwrap(), r#"key "\x01": the value is not of the table's type"#);
    assert_fails(scan.next().unwrap(), r#"key "\x01\x01": the key is not of the table's type"#);
    assert_eq!(all(scan), [(2, true)]);
}

#[test]
fn the_kind_of_table_is_checked() {
    let store = store();
    let hashed = store.typed_table::<u8, u8>("hashed").unwrap();
    assert_fails(hashed.range(1..).next().unwrap(), "is hashed, not ordered");
    let records = TableOptions::new().kind(TableKind::Records);
    assert_fails(store.typed_table_with::<u64, u8>("records", records), "hashed or ordered");
}
