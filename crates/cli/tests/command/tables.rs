use crate::rig::{Rig, SAMPLE};

#[test]
fn tables_are_created_listed_truncated_and_dropped() {
    let rig = Rig::new();
    rig.ok("create data days --ordered --compression lz4 --table-ttl 90m");
    rig.ok("put data days k v");
    rig.ok("put data plain k v");
    let days = &rig.run("tables data --json").json()[0];
    assert_eq!([&days["name"], &days["kind"], &days["compression"]], ["days", "ordered", "lz4"]);
    assert_eq!([&days["keys"], &days["ttl_millis"]], [1, 5_400_000]);
    assert!(rig.ok("tables data").contains("1h 30m"));
    rig.run("create data plain --ordered").says(2, &["hashed"]);

    rig.ok("create data days --table-ttl never");
    rig.ok("truncate data days");
    rig.ok("drop data plain");
    let tables = rig.run("tables data --json").json();
    assert_eq!(tables[0]["keys"], 0);
    assert!(tables[0]["ttl_millis"].is_null() && tables[1].is_null());
    rig.run("drop data plain").says(1, &["no table"]);
}

#[test]
fn rename_takes_the_name_of_another_table_only_when_told_to() {
    let rig = Rig::new();
    rig.ok("put data a k first");
    rig.ok("put data b k second --ordered");
    rig.ok("rename data a c");
    rig.run("rename data a d").says(1, &["no table \"a\"; the store has \"b\", \"c\""]);
    rig.run("rename data a c --replace").says(1, &["no table \"a\""]);
    rig.run("rename data b c").says(2, &["a table \"c\" already; --replace"]);
    rig.run("rename data b c\x1b").says(2, &["control character"]);
    rig.run(&format!("rename data b {}", "c".repeat(256))).says(2, &["table name is larger"]);
    rig.ok("rename data c c --replace");
    assert_eq!([rig.ok("get data c k"), rig.ok("get data b k")], ["first", "second"]);

    rig.ok("rename data b c --replace");
    assert_eq!(rig.ok("scan data c --prefix k"), "k\tsecond\n");
    rig.ok("rename data c \u{202e}d --replace");
    assert_eq!(rig.store().table_names(), ["\u{202e}d"]);
    rig.run("rename data \u{202e}d e --durability sync").says(0, &[]);
    rig.ok("create data \u{202e}d");
    rig.run("rename data e \u{202e}d").says(2, &[r"\u{202e}d"]);
}

#[test]
#[cfg(feature = "zstd")]
fn a_zstd_table_is_smaller_and_reads_back() {
    let (rig, value) = (Rig::new(), "abc".repeat(10_000));
    rig.feed("put data t k --compression zstd", &value).says(0, &[]);
    assert!(rig.run("stats data --json").json()["live_bytes"].as_u64().unwrap() < 1000);
    assert_eq!(rig.ok("get data t k"), value);
}

#[test]
fn scan_selects_by_prefix_range_direction_and_limit() {
    let rig = Rig::new();
    rig.feed("import data t - --key service --ordered", SAMPLE).says(0, &[]);
    let keys = |flags: &str| rig.ok(&format!("scan data t --keys {flags}")).replace('\n', " ");
    assert_eq!(keys("--prefix auth"), "auth-gateway auth-sessions ");
    assert_eq!(keys("--from mail-relay --to orders-api"), "mail-relay metrics-store ");
    assert_eq!(keys("--to c --reverse --limit 2"), "billing-ledger billing-invoices ");
    assert_eq!(keys("--from z --to a"), "");
    assert_eq!(rig.ok("scan data t --count"), "12\n");
    assert_eq!(rig.ok("export data t --prefix catalog").lines().count(), 3);

    rig.ok("put data hashed k v");
    rig.run("scan data hashed --prefix k").says(2, &["--ordered"]);
}

#[test]
fn scan_cuts_a_long_value_unless_told_not_to() {
    let (rig, value) = (Rig::new(), "€".repeat(40_000));
    rig.feed("put data t k", &value).says(0, &[]);
    assert_eq!(rig.ok("scan data t"), format!("k\t{}…\t120,000 bytes\n", "€".repeat(341)));
    assert!(rig.ok("scan data t --full") == format!("k\t{value}\n"));
}
