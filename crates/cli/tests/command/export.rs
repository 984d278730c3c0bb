use crate::rig::{Rig, noise};
use logstor::{Expiry, Store, Value};
use std::time::{Duration, SystemTime};

fn contents(store: &Store) -> Vec<(Value, Option<SystemTime>, Value)> {
    let entries = store.table("t").unwrap().scan().readers().map(Result::unwrap);
    entries.map(|(key, value)| (key, value.expires_at(), value.into_value().unwrap())).collect()
}

#[test]
fn export_then_import_restores_every_byte_and_expiry() {
    let rig = Rig::new();
    let store = rig.store();
    let table = store.table("t").unwrap();
    table.put("", "").unwrap();
    table.put(noise(16 << 10), noise(1000)).unwrap();
    table.put("\u{feff}\0\"\\\r\n", "{ \"a\": 1.10 }\n\u{2028}😀").unwrap();
    table.put("longest as text", vec![1; 4 << 20]).unwrap();
    let in_an_hour = Expiry::After(Duration::from_secs(3600));
    table.put_with("expires", "v", in_an_hour).unwrap();
    table.put_with("longer than a row", noise((25 << 20) + 1), in_an_hour).unwrap();
    let before = contents(&store);
    store.close().unwrap();

    rig.feed("import copy t -", rig.ok("export data t")).says(0, &[]);
    assert!(contents(&Store::open(rig.path("copy")).unwrap()) == before);
}

#[test]
fn the_lines_are_as_documented() {
    let rig = Rig::new();
    let lines = "{\"key\":\"a\",\"expires_at\":\"2999-01-02T03:04:05.678Z\",\"value\":\"{\\\"n\\\":1}\"}\n\
        {\"key_base64\":\"/w==\",\"value_base64\":\"/wA=\"}\n";
    rig.feed("import data t - --ordered", lines).says(0, &[]);
    assert_eq!(rig.ok("export data t"), lines);
    assert_eq!(rig.run("get data t ff --hex").stdout, b"\xff\0");
    assert_eq!(rig.run("export data t --rows").says(2, &["without --rows"]).text(), "{\"n\":1}\n");
}

#[test]
fn a_long_value_that_is_cut_short_is_not_stored() {
    let rig = Rig::new();
    let start = format!("{{\"key\":\"k\",\"value_base64\":\"{}", "AAAA".repeat(9 << 20));
    rig.feed("import data t -", start).says(2, &["line 1: the file ends inside this value"]);
    rig.run("get data t k").says(1, &[]);
}

#[test]
fn what_is_no_export_needs_a_key() {
    let rig = Rig::new();
    for input in ["id,n\n1,2\n", r#"{"id":1}"#, r#"{"key":"k","value":"v","id":1}"#] {
        rig.feed("import none t -", input).says(2, &["--key", "\"id\""]);
    }
    rig.feed("import none t -", r#"{"key":"k","value_base64":"?"}"#).says(2, &["base64"]);
    assert!(!rig.path("none").exists());
    rig.feed("import data t - --key key", r#"{"key":"k","value":"v"}"#)
        .says(0, &["leave out --key"]);
}

#[test]
fn an_empty_table_is_restored_too() {
    let rig = Rig::new();
    rig.ok("create data t");
    rig.feed("import copy t -", rig.ok("export data t")).says(0, &[]);
    assert_eq!(rig.ok("scan copy t --count"), "0\n");
}

#[test]
fn an_import_says_how_many_rows_had_expired() {
    let row = |key, year| {
        format!(r#"{{"key":"{key}","expires_at":"{year}-01-01T00:00:00Z","value":""}}"#)
    };
    let rows = [row("a", 2001), row("b", 9001)].join("\n");
    Rig::new().feed("import db t -", rows).says(0, &["1 row had already expired"]);
}
