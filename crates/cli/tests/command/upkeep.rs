use crate::rig::{Rig, numbered_rows};

#[test]
fn compact_gives_space_back() {
    let (rig, rows) = (Rig::new(), numbered_rows(10_000));
    rig.feed("import data large - --key id", numbered_rows(80_000)).says(0, &[]);
    rig.feed("import data t - --key id --ordered", &rows).says(0, &[]);
    let size = || rig.files("data").values().map(Vec::len).sum::<usize>();
    let before = size();
    rig.ok("drop data large");
    assert!(rig.ok("compact data").starts_with("compacted from"));
    assert!(size() < before / 2, "{} of {before}", size());
    assert!(rig.ok("export data t --rows") == rows);
    assert_eq!(rig.run("verify data --json").says(0, &[]).json()["keys"], 10_000);
}

#[test]
fn a_backup_is_a_store_and_overwrites_none() {
    let rig = Rig::new();
    rig.ok("put data t k v --ordered --ttl 1h");
    assert!(rig.ok("backup data backup").starts_with("copied 1 key in 1 table"));
    assert_eq!(rig.ok("export backup t --prefix k"), rig.ok("export data t"));
    rig.run("backup data copy").says(2, &["already holds a store"]);
}

#[test]
fn the_drawings_agree_with_the_figures() {
    let rig = Rig::new();
    rig.feed("import data t - --key id", numbered_rows(10_000)).says(0, &[]);
    let stats = rig.run("stats data --json").json();
    let figure = |name: &str| stats[name].as_u64().unwrap();
    let parts = ["live_bytes", "tombstone_bytes", "dead_bytes", "free_bytes"].map(figure);
    assert_eq!((figure("keys"), parts.iter().sum()), (10_000, figure("data_bytes")));

    let drawn = rig.ok("stats data");
    let bars: Vec<_> = drawn.lines().filter_map(|line| Some(line.split_once('│')?.1)).collect();
    let counts: Vec<u64> =
        bars.iter().map(|it| it.trim_matches(['█', ' ']).parse().unwrap()).collect();
    assert_eq!(stats["utilisation_histogram"], serde_json::json!(counts));
    assert!(bars[9].starts_with(&"█".repeat(40)));

    let map = rig.ok("inspect data");
    let rows = map.lines().filter_map(|line| line.strip_prefix("  ")?.trim().split_once(' '));
    let symbols: String = rows.map(|(_, symbols)| symbols).collect();
    assert_eq!(symbols.chars().count() as u64, figure("data_bytes") / figure("segment_size_bytes"));
    assert_eq!(symbols.matches('·').count() as u64, figure("free_segments"));
}

#[test]
fn inspect_decodes_a_segment() {
    let rig = Rig::new();
    rig.feed("import data t - --key k", "k,v\na,1\na,2\n").says(0, &[]);
    let words = decoded(&rig);
    assert!(words.contains("value dead t a") && words.contains("value live t a"), "{words}");
    rig.run("inspect data --segment 9999").says(2, &["no segment 9999"]);
}

/// What `inspect` says of every segment in use, with single spaces.
fn decoded(rig: &Rig) -> String {
    let list = rig.ok("inspect data --list");
    let ids = list.lines().skip(1).map(|line| line.split_whitespace().next().unwrap());
    let text: String = ids.map(|id| rig.ok(&format!("inspect data --segment {id}"))).collect();
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn inspect_names_heads_pieces_and_deleted_ranges() {
    let rig = Rig::new();
    let store = logstor::Options::new().background_threads(false).open(rig.path("data")).unwrap();
    let options = logstor::TableOptions::new().ordered().compression(logstor::Compression::Lz4);
    let (packed, plain) =
        (store.table_with("packed", options).unwrap(), store.table("plain").unwrap());
    for table in [&packed, &plain] {
        table.put("a\x1b", [7; 40_000]).unwrap();
    }
    packed.delete_prefix("a\x1b").unwrap();
    let token = plain.token("a\x1b");
    plain.delete_tokens(token..).unwrap();
    plain.put("b", [7; 40_000]).unwrap();
    store.close().unwrap();

    let words = decoded(&rig);
    for row in [
        "lz4-piece dead packed",
        r"head dead packed a\x1b",
        r#"range packed from "a\x1b""#,
        &format!("range plain from token {}", token.0),
        " piece live plain",
        "head live plain b",
    ] {
        assert!(words.contains(row), "no {row:?} in: {words}");
    }
}

#[test]
fn stats_gives_the_version_and_the_true_size_of_a_short_file() {
    let rig = Rig::new();
    rig.ok("put new t k v");
    let stats = rig.run("stats new --json").json();
    let size_bytes = rig.path("new/ls_0-0-Data.db").metadata().unwrap().len();
    assert_eq!([&stats["format_version"], &stats["data_bytes"]], [2, size_bytes]);
    assert!(rig.ok("stats new").contains("KiB  in 1 file that can grow to 32.00 MiB"));
    for command in ["stats data", "put data t k v", "stats data"] {
        assert!(!rig.ok(command).contains("grow"));
    }
}

#[test]
fn a_feature_of_a_later_release_is_named_and_is_no_damage() {
    let rig = Rig::new();
    let mut manifest = b"LOGSTOR\n\x02\0\0\0\x01\x06later\x1b".to_vec();
    let mut crc = flate2::Crc::new();
    crc.update(&manifest);
    manifest.extend(crc.sum().to_le_bytes());
    rig.write("data/ls_0-Manifest.db", manifest);
    let before = rig.files("data");
    for command in ["get data t k", "put data t k v", "verify data", "repair data saved"] {
        rig.run(command).says(2, &[r#"feature "later\u{1b}""#, "upgrade logstor"]);
    }
    assert!(rig.files("data") == before && !rig.path("saved").exists());
}

#[test]
fn a_copy_goes_beside_other_shards_but_not_among_other_files() {
    let rig = Rig::new();
    rig.ok("put data t k v --shard 1");
    rig.ok("backup data saved");
    rig.ok("backup data saved --shard 1");
    for command in ["backup data .", "repair data ."] {
        rig.run(command).says(2, &["holds other files"]);
    }
    assert!(rig.files(".").is_empty());
}

#[test]
fn a_missing_shard_is_told_from_a_missing_store() {
    let rig = Rig::new();
    for command in ["get data t k", "delete data t k", "verify data", "repair data new"] {
        rig.run(&format!("{command} --shard 1"))
            .says(1, &["there is no shard 1 in data; --shard can be 0"]);
    }
    rig.run("get nowhere t k --shard 1").says(1, &["there is no store in nowhere"]);
}

#[test]
fn inspect_calls_a_segment_mixed_only_if_it_is() {
    for (tables, expected) in [(["a", "a"], "single"), (["a", "b"], "mixed")] {
        let rig = Rig::new();
        let options = logstor::Options::new().background_threads(false);
        let store = options.open(rig.path("data")).unwrap();
        for key in 0..300 {
            store.table(tables[key % 2]).unwrap().put(key.to_string(), [0; 1000]).unwrap();
        }
        store.close().unwrap();
        let list = rig.ok("inspect data --list");
        let states = list.lines().skip(1).filter_map(|line| line.split_whitespace().nth(1));
        assert!(states.eq([expected, expected, "active"]), "{list}");
        assert!(rig.ok("inspect data").contains(&format!(" 2 {expected},")));
    }
}
