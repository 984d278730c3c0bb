//! The body of the fuzz target.

use crate::data::value::join;
use crate::{Access, Error, Outcome, Session, is_complete, parse};
use logstor::disk::{ManualClock, MemoryDisk};
use logstor::{Options, Store};
use std::sync::{Arc, LazyLock};

const TABLES: &str = "
    CREATE TABLE t (k int PRIMARY KEY, v text, d double, s timestamp, u uuid);
    CREATE TABLE c (a text, b blob, m frozen<map<bigint, set<list<boolean>>>>, PRIMARY KEY ((a, b)))";

/// What each byte from 0x80 stands for, so that random bytes get past the first word.
#[rustfmt::skip]
const PHRASES: &[&str] = &[
    "SELECT * FROM t ", "SELECT count(*) FROM c ", "SELECT token(k), ", "DELETE FROM t ",
    "INSERT INTO t (k, v) VALUES (1, ", "INSERT INTO t (k, d) VALUES (2, ",
    "INSERT INTO t (k, s) VALUES (3, ", "INSERT INTO t (k, u) VALUES (4, ",
    "INSERT INTO c (a, b, m) VALUES ('', 0x, ", "UPDATE c SET m = ", "CREATE TABLE n (",
    "CREATE KEYSPACE ", "DROP TABLE ", "DROP KEYSPACE ", "TRUNCATE ", "DESCRIBE ", "USE ", " FROM ",
    " WHERE k ", " WHERE token(k) ", " WHERE a IN ('', 'é') AND b ", " IN (", " AND ", " LIMIT ",
    " USING TTL ", " PRIMARY KEY ", " WITH default_time_to_live = ", " IF NOT EXISTS ", " AS ",
    " int ", " text ", " frozen<list<", " map<uuid, ", ">>", ");", "'2026-01-31 23:59:59.5+0100'",
    "{1: {[true], []}}", "123e4567-e89b-12d3-a456-426614174000", "-9223372036854775808", "null",
    "-Infinity", "NaN", "uuid()", "'é'",
];

/// Runs any bytes as statements, and reads them as a row. It panics only at a fault of ours.
/// Calls must not overlap.
pub fn statements(bytes: &[u8]) {
    let spell = |&byte: &u8| match byte.checked_sub(0x80) {
        Some(phrase) => PHRASES[usize::from(phrase) % PHRASES.len()].to_owned(),
        None => char::from(byte).to_string(),
    };
    let text =
        str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(spell).collect(), String::from);
    is_complete(&text);
    let (key, cells) = bytes.split_at(bytes.len() / 2);
    let schema =
        "(k frozen<set<text>>, l int, v frozen<map<int, list<blob>>>, PRIMARY KEY ((k, l)))";
    let schema = crate::syntax::parse_schema(schema).unwrap();
    schema.decode_row(key, b"\xff\xff\xff\xff");
    schema.decode_row(b"\0\x04\0\0\0\0\0\0\x04\0\0\0\0\0", cells);

    let (mut session, mut changed) = (Session::new(STORES[0].clone()), false);
    for statement in parse(&text).map_while(Result::ok) {
        match session.run(&statement) {
            Ok(Outcome::Rows(rows)) => rows.for_each(|row| drop(row.unwrap())),
            Ok(_) => changed |= statement.access() > Access::Read,
            Err(error @ (Error::Store(_) | Error::ForeignRow { .. })) => panic!("{error}"),
            Err(_) => {}
        }
    }
    if changed {
        // What is printed must be enough to build the same tables again.
        let script = dump(&STORES[0]);
        rebuild(&STORES[1], &script);
        assert_eq!(dump(&STORES[1]), script);
        rebuild(&STORES[0], TABLES);
    }
}

/// One to run in and one to copy to. Opening them takes far longer than running an input.
static STORES: LazyLock<[Store; 2]> = LazyLock::new(|| {
    [TABLES, ""].map(|script| {
        let small = Options::new().segment_size_bytes(32 << 10).file_size_bytes(128 << 10);
        let options = small.disk(Arc::new(MemoryDisk::new())).background_threads(false);
        let store = options.clock(Arc::new(ManualClock::default())).open("store").unwrap();
        rebuild(&store, script);
        store
    })
});

fn rebuild(store: &Store, script: &str) {
    store.table_names().iter().for_each(|name| assert!(store.drop_table(name).unwrap()));
    store.maintain().unwrap();
    Session::new(store.clone()).execute(script).unwrap();
}

fn dump(store: &Store) -> String {
    let mut session = Session::new(store.clone());
    let mut describe = |text| match session.execute(text) {
        Ok(Outcome::Described(lines)) => lines,
        other => panic!("{other:?}"),
    };
    let (mut script, tables) = (describe("DESCRIBE SCHEMA").concat(), describe("DESCRIBE TABLES"));
    // The others are the markers of keyspaces.
    assert_eq!(tables.len(), store.table_names().iter().filter(|it| !it.ends_with('.')).count());
    for table in tables {
        let rows = session.query(&format!("SELECT * FROM {table}")).unwrap();
        let columns = join(rows.columns().iter().map(|name| crate::data::schema::Identifier(name)));
        for row in rows {
            script += &format!("INSERT INTO {table} ({columns}) VALUES ({});", join(row.unwrap()));
        }
    }
    script
}

#[cfg(test)]
mod tests {
    #[test]
    fn random_statements_find_no_fault() {
        bolero::check!().with_iterations(3000).for_each(super::statements);
        super::statements(b"\x84\xab\xa2\x85\xa8\xa2\x86\xa3\xa2\x87\xa5\xa2\x88\xa4\xa2");
        super::statements(b"\x8bks; \x8b\"if\"; CREATE TABLE ks.t (k int PRIMARY KEY)");
    }
}
