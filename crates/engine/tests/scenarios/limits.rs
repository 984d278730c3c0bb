use crate::refused;
use crate::rig::*;
use logstor::limits::*;
use logstor::{Error, TableOptions};

#[test]
fn oversized_keys_values_names_and_schemas_are_refused_by_name_before_any_write() {
    let rig = Rig::default();
    let store = rig.options().segment_size_bytes(32 << 10).open("db").unwrap();
    let table = store.table(&"n".repeat(MAX_TABLE_NAME_BYTES as usize)).unwrap();
    let longest = vec![7; MAX_KEY_BYTES as usize];
    table.put(&longest, "fits").unwrap();

    let (before, too_long) = (rig.files(), [&longest[..], &[7]].concat());
    let schema = TableOptions::new().schema("s".repeat(MAX_SCHEMA_BYTES as usize + 1));
    // Its pages are never touched, so it takes no memory.
    let huge = vec![0; MAX_VALUE_BYTES as usize + 1];
    for (outcome, what, maximum) in [
        (table.put(&too_long, ""), "key", 16_384),
        (table.delete(&too_long), "key", 16_384),
        (store.transaction().put(&table, &too_long, ""), "key", 16_384),
        (table.put("a", &huge), "value", 1 << 30),
        (store.table(&"n".repeat(256)).map(drop), "table name", 255),
        (store.table_with("t", schema).map(drop), "schema", 3000),
    ] {
        let message = refused!(outcome, Error::TooLarge { .. });
        assert_eq!(message, format!("the {what} is larger than the limit of {maximum} bytes"));
    }
    refused!(store.table(""), Error::Invalid(_));
    refused!(store.table("a\nb"), Error::Invalid(_));
    assert_eq!(table.get(&too_long).unwrap(), None);
    assert!(rig.files() == before);
    assert_eq!(
        rig.crashed().open().table(table.name()).unwrap().get(longest).unwrap().unwrap(),
        "fits"
    );
}

#[test]
fn a_store_has_room_for_its_limit_of_tables_and_no_more() {
    let rig = Rig::default();
    let store = rig.open();
    (0..MAX_TABLES).for_each(|number| drop(ordered(&store, &key(number))));
    refused!(store.table("one more"), Error::TooLarge { limit: Limit::Tables, .. });
    store.drop_table(&key(0)).unwrap();
    store.table("one more").unwrap();
    assert_eq!(rig.crashed().open().table_names().len() as u64, MAX_TABLES);
}

#[test]
#[ignore = "takes 1 GiB of memory"]
fn a_transaction_is_refused_at_its_limit() {
    let options = Rig::default().options().segment_size_bytes(2 << 20).file_size_bytes(2 << 20);
    let store = options.open("db").unwrap();
    let (table, mut tx, value) = (store.table("t").unwrap(), store.transaction(), vec![1; 1 << 17]);
    let taken = (0..8192).take_while(|&number| tx.put(&table, key(number), &value).is_ok()).count();
    assert!((8100..8192).contains(&taken), "{taken}");
    refused!(tx.put(&table, "more", &value), Error::TooLarge { limit: Limit::Transaction, .. });
}

#[test]
fn whatever_is_accepted_at_the_edge_of_a_segment_is_replayed() {
    let rig = Rig::default();
    let store = rig.open();
    let table = store.table_with("t", TableOptions::new().ttl(std::time::Duration::MAX)).unwrap();
    let mut expected = Entries::new();
    for size in SEGMENT_BYTES as usize - 200..SEGMENT_BYTES as usize {
        expected.insert(size.to_string().into(), noise(1, size));
        match size <= SEGMENT_BYTES as usize - 152 {
            true => drop(expected.insert(noise(2, size), noise(3, size % 50))),
            false => drop(refused!(table.put(noise(2, size), ""), Error::TooLarge { .. })),
        }
    }
    expected.iter().for_each(|(key, value)| table.put(key, value).unwrap());
    let recovered = rig.crashed().open();
    assert!(contents(&recovered)["t"] == expected);
    recovered.compact().unwrap();
    assert!(contents(&recovered)["t"] == expected);
}
