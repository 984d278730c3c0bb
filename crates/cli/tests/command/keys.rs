use crate::rig::{Rig, noise};
use std::time::{Duration, SystemTime};

#[test]
fn put_get_and_delete_in_a_new_store() {
    let rig = Rig::new();
    rig.ok("put new t k -1");
    assert_eq!(rig.ok("get new t k"), "-1");
    rig.ok("delete new t k");
    assert_eq!(rig.run("get new t k").says(1, &["no key \"k\""]).text(), "");
    rig.ok("delete new t k");
    rig.run("get new u k").says(1, &["no table \"u\"; the store has \"t\""]);
}

#[test]
fn any_bytes_pass_through_standard_input_and_output() {
    let rig = Rig::new();
    for value in [Vec::new(), b"a\r\n\0\xff".to_vec(), noise(3 << 20)] {
        rig.feed("put data t 00ff --hex", &value).says(0, &[]);
        assert!(rig.run("get data t 00FF --hex").says(0, &[]).stdout == value);
    }
    assert_eq!(rig.ok("scan data t --keys --hex"), "00ff\n");
    rig.run("get data t 0 --hex").says(2, &["hexadecimal"]);
}

#[test]
fn values_expire() {
    let rig = Rig::new();
    rig.ok("put data t long v --ttl 1h");
    rig.ok("put data t short v --ttl 1ms");
    std::thread::sleep(Duration::from_millis(2));
    rig.run("get data t short").says(1, &[]);
    assert!(rig.ok("scan data t").starts_with("long\tv\texpires 2"));
    rig.run("put data t k v --ttl 30").says(2, &["such as 250ms"]);

    let value = rig.store().table("t").unwrap().get_reader("long").unwrap().unwrap();
    let left = value.expires_at().unwrap().duration_since(SystemTime::now()).unwrap();
    assert!((3000..=3600).contains(&left.as_secs()));
}

#[test]
fn only_put_create_and_import_make_a_store() {
    let rig = Rig::new();
    let commands = "get none t k,delete none t k,scan none t,export none t,tables none,stats none,\
        truncate none t,drop none t,rename none t u,inspect none,verify none,compact none,\
        backup none b,repair none b";
    for command in commands.split(',') {
        rig.run(command).says(1, &["no store in none"]);
        assert!(!rig.path("none").exists() && !rig.path("b").exists(), "{command}");
    }
}

#[test]
fn commands_that_read_change_no_byte_and_run_side_by_side() {
    let rig = Rig::new();
    rig.ok("put data t k v");
    let before = rig.files("data");
    let _reader = logstor::Options::new().read_only(true).open(rig.path("data")).unwrap();
    let commands = "get data t k,scan data t,export data t,tables data,stats data,inspect data,\
        verify data,backup data backup,repair data repaired";
    for command in commands.split(',') {
        assert_ne!(rig.ok(command), "");
    }
    assert!(rig.files("data") == before);
}

#[test]
fn a_store_in_use_is_status_4() {
    let rig = Rig::new();
    let _writer = rig.store();
    rig.run("put data t k v").says(4, &["in use"]);
    rig.run("get data t k").says(4, &["in use"]);
}

#[test]
fn shards_are_stores_of_their_own() {
    let rig = Rig::new();
    rig.ok("put data t k zero");
    rig.ok("put data t k three --shard 3 --durability sync");
    assert_eq!([rig.ok("get data t k"), rig.ok("get data t k --shard 3")], ["zero", "three"]);
}

#[test]
fn limits_are_refused_by_name() {
    let rig = Rig::new();
    rig.run(&format!("put data t {} v", "k".repeat(20_000))).says(2, &["key is larger"]);
    rig.run("put data t k v --size-limit 1K").says(2, &["size limit must be at least"]);
    rig.feed("put data t k --size-limit 16M", noise(17 << 20)).says(4, &["size limit"]);
    rig.run("get data t k").says(1, &[]);
}

#[test]
fn a_refused_name_or_key_leaves_no_store() {
    let (rig, long) = (Rig::new(), "x".repeat(20_000));
    rig.run(&format!("put new t {long} v")).says(2, &["key is larger"]);
    rig.run(&format!("create new {long}")).says(2, &["table name is larger"]);
    rig.run("put new a\tb k v").says(2, &["control character"]);
    rig.feed("import new a\tb - --key id", "id\n1\n").says(2, &["control character"]);
    assert!(!rig.path("new").exists());
}

#[test]
fn a_file_in_place_of_the_directory_is_wrong_usage() {
    let rig = Rig::new();
    rig.write("file", "kept");
    for command in ["put file t k v", "get file t k", "verify file", "backup data file"] {
        rig.run(command).says(2, &["file"]);
    }
    assert_eq!(std::fs::read(rig.path("file")).unwrap(), b"kept");
}
