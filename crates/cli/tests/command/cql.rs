use crate::rig::Rig;
use std::io::Write;

const CREATE: &str = "CREATE TABLE keyspace.table_name (pk int PRIMARY KEY, v text);";

#[test]
fn a_script_prints_tables_as_cqlsh_does() {
    let rig = Rig::new();
    let script = format!(
        "\u{feff}{CREATE}\r
         INSERT INTO keyspace.table_name (pk, v) VALUES (1, 'old');\r
         INSERT INTO keyspace.table_name (pk, v) VALUES (2, '日本');\r
         -- Replaces the row\r
         INSERT INTO keyspace.table_name (pk, v) VALUES (1, 'a\x1b[2J\n');\r
         SELECT * FROM keyspace.table_name;"
    );
    rig.write("script.cql", script.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(
        rig.ok("cql data -f script.cql"),
        "\n pk | v\n----+------------\n  1 | a\\x1b[2J\\n\n  2 |       日本\n\n(2 rows)\n"
    );
    let piped = rig.feed("cql data", "SELECT v FROM keyspace.table_name WHERE pk = 3");
    assert_eq!(piped.text(), "\n v\n---\n\n(0 rows)\n");
}

#[test]
fn json_has_a_line_for_each_row() {
    let script = "-- A leading comment is no option.
        CREATE TABLE t (k bigint PRIMARY KEY, b blob, m frozen<map<int, list<double>>>, n text,
            s timestamp);
        INSERT INTO t (k, b, m, s) VALUES (9007199254740993, 0xff, {1: [0.5, NaN]}, 1);
        SELECT * FROM t";
    let rig = Rig::new();
    let output = rig.command("cql data --json -e").arg(script).output().unwrap();
    let row = concat!(
        r#"{"k":9007199254740993,"b":"0xff","m":{"1":[0.5,"NaN"]},"n":null,"#,
        r#""s":"1970-01-01T00:00:00.001Z"}"#,
        "\n"
    );
    assert_eq!(String::from_utf8(output.stdout).unwrap(), row);
}

#[test]
fn only_a_sound_script_with_a_create_makes_a_store() {
    let rig = Rig::new();
    for text in ["SELECT * FROM t", "DESCRIBE TABLES", "INSERT INTO t (k) VALUES (1)"] {
        rig.feed("cql new", text).says(1, &["there is no store"]);
    }
    let message = "logstor: line 2, column 10: syntax error: expected FROM, found FORM\n  \
                   SELECT * FORM t\n           ^\n";
    rig.feed("cql new", format!("{CREATE}\nSELECT * FORM t")).says(2, &[message]);
    rig.run("cql new -f missing.cql").says(2, &["cannot read missing.cql"]);
    rig.feed("cql new -f -", b"\n\xff").says(2, &["not UTF-8 at line 2"]);
    assert!(!rig.path("new").exists());

    rig.feed("cql new", CREATE).says(0, &[]);
    let before = rig.files("new");
    assert_eq!(rig.feed("cql new", "DESCRIBE TABLES").text(), "keyspace.table_name\n");
    assert!(rig.files("new") == before);
}

#[test]
fn a_failure_says_what_was_done_before_it() {
    let rig = Rig::new();
    let inserts =
        ["1", "'2'", "3"].map(|key| format!("\nINSERT INTO table_name (pk) VALUES ({key});"));
    rig.feed("cql data", format!("{CREATE} USE keyspace; {}", inserts.concat()))
        .says(2, &["pk needs int", "stopped at line 3, after making 2 changes"]);
    rig.feed("cql data", "SELECT * FROM absent").says(1, &["there is no table absent"]);
    let keys = rig.feed("cql data --json", "SELECT pk FROM keyspace.table_name");
    assert_eq!(keys.text(), "{\"pk\":1}\n");
}

#[test]
fn a_closed_pipe_is_quiet_and_loses_no_write() {
    let rig = Rig::new();
    let keys: Vec<_> = (0..2500).map(|key| key.to_string()).collect();
    let script = format!(
        "{CREATE} USE keyspace; SELECT * FROM table_name;
         UPDATE table_name SET v = '' WHERE pk IN ({})",
        keys.join(",")
    );
    let mut child = rig.command("cql data").spawn().unwrap();
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(0), &[][..]));

    let pages = rig.feed("cql data", "SELECT pk FROM keyspace.table_name").text();
    assert_eq!(pages.lines().filter(|line| line.trim().parse::<u32>().is_ok()).count(), 2500);
    assert!(pages.ends_with("(2500 rows)\n"));
}

#[test]
fn an_offset_may_follow_a_space_or_a_date() {
    let rig = Rig::new();
    rig.feed("cql data", "CREATE TABLE t (k timestamp PRIMARY KEY)").says(0, &[]);
    let times = ["31+0100", "31 +01:00", "31 00:00 +0100", "30 21:00:00.000 -0200", "30T23:00Z"];
    for time in times {
        let script = format!("INSERT INTO t (k) VALUES ('2026-01-{time}'); SELECT * FROM t");
        let rows = rig.feed("cql data --json", script).says(0, &[]).text();
        assert_eq!(rows, "{\"k\":\"2026-01-30T23:00:00.000Z\"}\n", "{time}");
    }
    for wrong in ["", "+0100", "2026-01-31+", "2026-01-3é-0100"] {
        let script = format!("INSERT INTO t (k) VALUES ('{wrong}')");
        rig.feed("cql data", script).says(2, &["needs timestamp"]);
    }
}

#[test]
fn a_table_moves_by_its_description_and_its_export() {
    let (rig, select) = (Rig::new(), "SELECT * FROM keyspace.table_name");
    let insert = "INSERT INTO keyspace.table_name (pk, v) VALUES (-1, 'a')";
    rig.feed("cql data", format!("{CREATE} {insert}")).says(0, &[]);
    rig.feed("cql copy", rig.feed("cql data", "DESCRIBE SCHEMA").stdout).says(0, &[]);
    let export = rig.ok("export data keyspace.table_name");
    rig.feed("import copy keyspace.table_name -", export).says(0, &[]);
    assert_eq!(rig.feed("cql copy --json", select).text(), "{\"pk\":-1,\"v\":\"a\"}\n");
}

#[test]
fn rows_of_a_file_are_kept_out_of_a_table_with_columns() {
    let rig = Rig::new();
    rig.feed("cql data", CREATE).says(0, &[]);
    rig.feed("import data keyspace.table_name - --key pk", "pk,v\n1,a\n").says(2, &["a schema"]);
    assert_eq!(rig.ok("scan data keyspace.table_name --count"), "0\n");
    rig.run("put data keyspace.table_name k v").says(0, &["not checked"]);
}

#[test]
fn json_refuses_two_columns_of_one_name() {
    let rig = Rig::new();
    let script = "CREATE TABLE t (id int PRIMARY KEY, n text); SELECT id AS n, n FROM t;";
    rig.feed("cql db --json", script).says(2, &["two columns are named \"n\""]);
}

#[test]
fn a_keyspace_is_described_by_its_bare_name_and_refused_in_its_own_words() {
    let rig = Rig::new();
    let described = rig.feed("cql db", "CREATE KEYSPACE shop; DESCRIBE shop;").says(0, &[]);
    assert!(described.text().contains("CREATE KEYSPACE shop;"));
    rig.ok("put db mine. k v");
    rig.feed("cql db", "CREATE KEYSPACE mine;").says(2, &["column 17", "needs the name"]);
    rig.feed("cql db", format!("CREATE KEYSPACE {};", "k".repeat(255))).says(2, &["254 bytes"]);
}
