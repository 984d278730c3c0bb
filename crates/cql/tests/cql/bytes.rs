//! The stored bytes, which must never change.

use crate::{lines, session};
use logstor::TableKind;
use logstor_cql::Error;

#[test]
fn keys_have_the_tokens_that_cassandra_gives_them() {
    for (data_type, key, token) in [
        ("int", "1", "-4069959284402364209"),
        ("int", "2", "-3248873570005575792"),
        ("text", "'hello'", "-3758069500696749310"),
        ("text", "'żółć'", "4773732411285457965"),
        ("blob", "0xff", "-4442228696663692417"),
    ] {
        let script =
            format!("CREATE TABLE t (k {data_type} PRIMARY KEY); INSERT INTO t (k) VALUES ({key})");
        assert_eq!(lines(&mut session(&script), "SELECT token(k) FROM t"), [token]);
    }
}

/// The tokens are those of the routing keys in Apache Cassandra's Python driver, version 3.30.1.
#[test]
fn keys_of_every_type_and_composite_keys_have_the_tokens_of_cassandras_driver() {
    let (uuid, time) = ("123e4567-e89b-12d3-a456-426614174000", "'2026-01-31 23:59:59.5'");
    let long_blob = format!("0x{}", "ff".repeat(300));
    let vectors: &[(&[(&str, &str)], i64)] = &[
        (&[("bigint", "-2")], -1469196152397050732),
        (&[("double", "-2.5")], 6305760417789501503),
        (&[("boolean", "true")], 8849112093580131862),
        (&[("uuid", uuid)], -44119901388393997),
        (&[("timestamp", time)], 921517588793177926),
        (&[("frozen<list<int>>", "[2, -1]")], -803441555259836718),
        (&[("frozen<set<text>>", "{'b', 'a'}")], 4852070786039512220),
        (&[("frozen<map<text, bigint>>", "{'b': -1, 'a': 1}")], -1198762629970909978),
        (&[("int", "1"), ("int", "2")], 4881097376275569167),
        (&[("int", "2"), ("int", "1")], 1222388547083740924),
        (&[("text", "'żółć'"), ("bigint", "-2")], -7436587761444104134),
        (&[("text", "''"), ("blob", "0x")], 9027482631457916009),
        (&[("uuid", uuid), ("timestamp", time), ("boolean", "false")], -5368825805740886986),
        (&[("blob", &long_blob), ("double", "-2.5")], 9183048768542695846),
        (&[("frozen<set<text>>", "{'a', 'b'}"), ("int", "-1")], -9151317434526061882),
    ];
    for (key, token) in vectors {
        let (types, literals): (Vec<_>, Vec<_>) = key.iter().copied().unzip();
        let names = &["c", "b", "a"][..key.len()];
        let columns: String =
            names.iter().zip(types).map(|(name, of)| format!("{name} {of}, ")).collect();
        let (names, literals) = (names.join(", "), literals.join(", "));
        let s = &mut session(&format!(
            "CREATE TABLE t ({columns}PRIMARY KEY (({names})));
             INSERT INTO t ({names}) VALUES ({literals})"
        ));
        let found = lines(s, &format!("SELECT token({names}) FROM t"));
        assert_eq!(found, [token.to_string()], "{literals}");
    }
}

#[test]
fn a_schema_a_composite_key_and_a_row_have_these_bytes() {
    let s = session(
        "CREATE TABLE ks.t (z double, n int, m frozen<map<boolean, bigint>>, a text, b int, PRIMARY KEY ((b, a)));
         INSERT INTO ks.t (a, b, m, z) VALUES ('hi', 1, {true: -2}, 1)",
    );
    let table = s.store().table("ks.t").unwrap();
    assert_eq!(
        table.schema(),
        "cql/1 (b int, a text, m frozen<map<boolean, bigint>>, n int, z double, PRIMARY KEY ((b, a)))"
    );
    let (key, row) = table.scan().next().unwrap().unwrap();
    assert_eq!(*key, *b"\0\x04\0\0\0\x01\0\0\x02hi\0");
    let cells: [&[u8]; 3] = [
        b"\0\0\0\x15\0\0\0\x01\0\0\0\x01\x01\0\0\0\x08\xff\xff\xff\xff\xff\xff\xff\xfe",
        b"\xff\xff\xff\xff",
        b"\0\0\0\x08\x3f\xf0\0\0\0\0\0\0",
    ];
    assert_eq!(*row, cells.concat());

    let cut = (0..row.len()).map(|length| row[..length].to_vec());
    for foreign in cut.chain([[&row[..], &[0]].concat(), b"\0\0\0\x04\xff\xff\xff\xff".to_vec()]) {
        table.put(&key, foreign).unwrap();
        let row = s.clone().query("SELECT * FROM ks.t").unwrap().next();
        assert!(matches!(row, Some(Err(Error::ForeignRow { .. }))));
    }
}

#[test]
fn a_created_keyspace_is_an_empty_table_of_this_name_and_schema() {
    let s = session("CREATE KEYSPACE ks");
    assert_eq!(s.store().table_names(), ["ks."]);
    let marker = s.store().table("ks.").unwrap();
    assert_eq!(
        (marker.schema().to_string(), marker.kind()),
        ("cql/1 keyspace".into(), TableKind::Ordered)
    );
    assert!(marker.scan().next().is_none());
}

#[test]
fn uuids_sort_by_version_and_then_by_time() {
    let [early, late, random] = [
        "ffffffff-0000-1000-8000-000000000000",
        "00000000-0001-1000-8000-000000000000",
        "00000000-0000-4000-8000-000000000000",
    ];
    let s = &mut session(&format!(
        "CREATE TABLE t (k frozen<set<uuid>> PRIMARY KEY);
         INSERT INTO t (k) VALUES ({{{random}, {late}, {early}}})"
    ));
    assert_eq!(lines(s, "SELECT k FROM t"), [format!("{{{early}, {late}, {random}}}")]);
}
