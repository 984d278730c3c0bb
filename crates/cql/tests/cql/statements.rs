//! What each statement does.

use crate::{lines, options, session};
use logstor::disk::ManualClock;
use logstor_cql::{Session, Value, is_complete};
use std::sync::Arc;
use std::time::Duration;

const NONE: [&str; 0] = [];

#[test]
fn rows_are_written_whole_and_read_by_key_or_in_token_order() {
    let s = &mut session(
        "CREATE TABLE keyspace.t (pk int PRIMARY KEY, v text, n int) WITH storage_engine = 'logstor';
         INSERT INTO keyspace.t (pk, v, n) VALUES (1, 'one', 1); -- a comment; with 'a quote
         insert into KEYSPACE.T (V, pk) values ('two', 2); /* another */ // and a third
         INSERT INTO keyspace.t (pk, v) VALUES (5, $$it's; -- five$$);;
         INSERT INTO keyspace.t (pk, v) VALUES (1, 'new')",
    );
    assert_eq!(lines(s, "SELECT * FROM keyspace.t WHERE pk = 1"), ["1, null, 'new'"]);
    assert_eq!(lines(s, "USE keyspace; SELECT pk FROM t"), ["5", "1", "2"]);
    assert_eq!(lines(s, "SELECT v FROM t LIMIT 1"), ["'it''s; -- five'"]);
    assert_eq!(lines(s, "SELECT pk FROM t WHERE pk IN (5, 9, 2, 5)"), ["2", "5"]);
    assert_eq!(lines(s, "SELECT pk FROM t WHERE pk IN ()"), NONE);
    assert_eq!(lines(s, "SELECT count(*) FROM t LIMIT 1"), ["3"]);
    assert_eq!(lines(s, "SELECT pk FROM t WHERE token(pk) > -4069959284402364209"), ["2"]);
    assert_eq!(lines(s, "SELECT pk FROM t WHERE token(pk) <= -4069959284402364209"), ["5", "1"]);
    assert_eq!(lines(s, "SELECT pk FROM t WHERE token(pk) > 9223372036854775807"), NONE);
    s.execute("UPDATE t SET v = null, n = 7 WHERE pk IN (2, 3); DELETE FROM t WHERE pk IN (1, 5)")
        .unwrap();
    assert_eq!(lines(s, "SELECT * FROM t"), ["2, 7, null", "3, 7, null"]);
    assert_eq!(lines(s, "TRUNCATE t; SELECT count(1) FROM t"), ["0"]);
    let rows = s.query("SELECT v AS \"Text\", token(pk), pk FROM t").unwrap();
    assert_eq!(rows.columns(), ["Text", "system.token(pk)", "pk"]);
}

#[test]
fn a_composite_key_takes_every_combination() {
    let s = &mut session(
        "CREATE TABLE t (v int, b int, a text, PRIMARY KEY ((a, b)));
         UPDATE t SET v = 0 WHERE b IN (2, 1, 3) AND a IN ('x', '')",
    );
    assert_eq!(
        lines(s, "SELECT * FROM t WHERE b IN (3, 1) AND a IN ('x', 'y', '')"),
        ["'', 1, 0", "'', 3, 0", "'x', 1, 0", "'x', 3, 0"]
    );
}

#[test]
fn every_type_reads_back_as_a_key_and_as_a_cell() {
    let time = "'2011-02-03 04:05:00.000000+0000'";
    for (data_type, written, read) in [
        ("int", "-2147483648", "-2147483648"),
        ("bigint", "9223372036854775807", "9223372036854775807"),
        (
            "frozen<list<double>>",
            "[1, -0.0, 2.5E-7, 1e300, NaN, -Infinity]",
            "[1, -0, 2.5e-7, 1e300, NaN, -Infinity]",
        ),
        ("boolean", "TRUE", "True"),
        ("varchar", "'żółć\n'''", "'żółć\n'''"),
        ("blob", "0xCAfe", "0xcafe"),
        ("uuid", "123E4567-e89b-12d3-a456-426614174000", "123e4567-e89b-12d3-a456-426614174000"),
        ("timestamp", "1296705900000", time),
        ("timestamp", "'2011-02-03 05:05+0100'", time),
        ("timestamp", "'2011-02-03T04:05:00.000Z'", time),
        ("timestamp", "'2011-02-03 04:05'", time),
        ("timestamp", "'1969-12-31'", "'1969-12-31 00:00:00.000000+0000'"),
        ("timestamp", "-1", "'1969-12-31 23:59:59.999000+0000'"),
        ("timestamp", "-9223372036854775808", "-9223372036854775808"),
        ("frozen<set<int>>", "{3, -1, 3}", "{-1, 3}"),
        ("frozen<map<text, text>>", "{}", "{}"),
        ("frozen<map<int, list<int>>>", "{2: [1], 1: [], 2: [5, 4]}", "{1: [], 2: [5, 4]}"),
    ] {
        let s = &mut session(&format!(
            "CREATE TABLE t (k {data_type} PRIMARY KEY, v {data_type});
             INSERT INTO t (k, v) VALUES ({written}, {written})"
        ));
        assert_eq!(
            lines(s, &format!("SELECT * FROM t WHERE k = {read}")),
            [format!("{read}, {read}")]
        );
    }
}

#[test]
fn functions_make_values() {
    let insert = "INSERT INTO t (k, at) VALUES (uuid(), toTimestamp(now()));";
    let before = jiff::Timestamp::now().as_millisecond();
    let s = &mut session(&format!(
        "CREATE TABLE t (k uuid PRIMARY KEY, at timestamp); {insert}{insert}"
    ));
    let is_now = |row: &Vec<Value>| matches!(row[0], Value::Timestamp(at) if at >= before);
    assert_eq!(s.query("SELECT at FROM t").unwrap().flatten().filter(is_now).count(), 2);
}

#[test]
fn rows_expire() {
    let clock = Arc::new(ManualClock::default());
    let s = &mut Session::new(options().clock(clock.clone()).open("store").unwrap());
    s.execute(
        "CREATE TABLE t (k int PRIMARY KEY) WITH default_time_to_live = 20;
         INSERT INTO t (k) VALUES (1) USING TTL 10;
         INSERT INTO t (k) VALUES (2);
         INSERT INTO t (k) VALUES (3) USING TTL 0",
    )
    .unwrap();
    for left in [&["2", "3"][..], &["3"]] {
        clock.advance(Duration::from_secs(11));
        assert_eq!(lines(s, "SELECT k FROM t"), left);
        assert_eq!(lines(s, "SELECT count(*) FROM t"), [left.len().to_string()]);
    }
}

#[test]
fn schemas_persist_and_are_described() {
    let create = "CREATE TABLE keyspace.\"Odd\" (\n    b int,\n    \"from\" text,\n    \
                  \"A \"\"b\"\"\" frozen<list<frozen<set<uuid>>>>,\n    PRIMARY KEY ((b, \"from\"))\n\
                  ) WITH storage_engine = 'logstor'\n    AND default_time_to_live = 60;";
    let options = options();
    Session::new(options.open("store").unwrap()).execute(create).unwrap();

    let s = &mut Session::new(options.open("store").unwrap());
    s.store().table("keyspace.bytes").unwrap();
    s.execute(
        "CREATE KEYSPACE IF NOT EXISTS ks WITH replication = {'class': 'SimpleStrategy', 'x': 1};
         CREATE TABLE IF NOT EXISTS keyspace.\"Odd\" (k int PRIMARY KEY);
         CREATE TABLE ks.a (k int PRIMARY KEY); CREATE TABLE b (k int PRIMARY KEY)",
    )
    .unwrap();
    assert_eq!(lines(s, "DESCRIBE keyspace.\"Odd\""), [create]);
    assert_eq!(lines(s, "DESC KEYSPACE keyspace"), [create]);
    assert_eq!(lines(s, "DESCRIBE TABLES"), ["b", "keyspace.\"Odd\"", "ks.a"]);
    assert_eq!(lines(s, "DESCRIBE KEYSPACES"), ["keyspace", "ks"]);
    s.execute("DROP KEYSPACE keyspace; DROP TABLE b; DROP TABLE IF EXISTS b").unwrap();
    assert_eq!(s.store().table_names(), ["keyspace.bytes", "ks.", "ks.a"]);
}

#[test]
fn a_keyspace_exists_once_it_is_created_or_has_a_table() {
    let options = options();
    let script = "CREATE KEYSPACE empty; CREATE TABLE implied.t (k int PRIMARY KEY)";
    Session::new(options.open("store").unwrap()).execute(script).unwrap();

    let s = &mut Session::new(options.open("store").unwrap());
    assert_eq!(s.store().existing_table("empty.").unwrap().unwrap().schema(), "cql/1 keyspace");
    assert_eq!(lines(s, "DESCRIBE KEYSPACES"), ["empty", "implied"]);
    assert_eq!(lines(s, "DESCRIBE KEYSPACE empty"), ["CREATE KEYSPACE empty;"]);
    assert_eq!(lines(s, "DESCRIBE TABLES"), ["implied.t"]);
    for name in ["empty", "implied"] {
        let mut run = |start: &str| {
            s.execute(&format!("{start} {name}")).map(drop).map_err(|error| error.to_string())
        };
        let missing = |column| Err(format!("line 1, column {column}: there is no keyspace {name}"));
        assert!(run("CREATE KEYSPACE").unwrap_err().ends_with("already exists"));
        assert_eq!(run("DROP KEYSPACE"), Ok(()));
        assert_eq!(run("DROP KEYSPACE"), missing(15));
        assert_eq!(run("DESCRIBE KEYSPACE"), missing(19));
        assert_eq!(run("DROP KEYSPACE IF EXISTS"), Ok(()));
    }
    assert!(s.store().table_names().is_empty());
}

#[test]
fn a_prompt_knows_when_to_wait() {
    for text in ["", "-- note", "USE a;", "USE a; -- note", "USE é"] {
        assert!(is_complete(text), "{text}");
    }
    for text in ["USE a", "USE a -- ;", "SELECT ';", "USE a; /* ;", "USE a; USE"] {
        assert!(!is_complete(text), "{text}");
    }
}
