//! `logstor events`.

use crate::rig::Rig;
use std::io::Write;

const LOG: &[u8] = b"2024-05-01 12:00:02,000 ERROR caf\xe9 uid=0\r\n\tat Main.run\r\n\
{\"time\":\"2024-05-01T12:00:01Z\",\"status\":503,\"msg\":\"Error\"}\n2024-05-01T12:00:03Z fine";

fn rig_with_log() -> Rig {
    let rig = Rig::new();
    rig.write("app.log", LOG);
    rig
}

#[test]
fn lines_come_back_exactly_and_in_time_order() {
    let rig = rig_with_log();
    let ingest =
        rig.run("events ingest db app.log").says(0, &["1 line had bytes that are not UTF-8"]);
    assert_eq!(ingest.text(), "ingested 4 lines; 1 had no timestamp\n");
    let expected = b"{\"time\":\"2024-05-01T12:00:01Z\",\"status\":503,\"msg\":\"Error\"}\n\
2024-05-01 12:00:02,000 ERROR caf\xe9 uid=0\n\tat Main.run\n2024-05-01T12:00:03Z fine\n";
    assert_eq!(rig.run("events search db").stdout, expected);
    for (arguments, count) in [
        ("error", 2),
        ("error NOT status>=500", 1),
        ("\"uid=0\"", 1),
        ("absent", 0),
        ("--since 2024-05-01T12:00:02Z --until 2024-05-01T12:00:03Z", 2),
        ("--since 2024-05-01T07:00:03 --zone -05:00", 1),
    ] {
        assert_eq!(
            rig.ok(&format!("events search db --count {arguments}")),
            format!("{count}\n"),
            "{arguments}"
        );
    }
    let newest = rig.ok("events search db --reverse --limit 1 --times");
    assert_eq!(newest, "2024-05-01T12:00:03Z\t2024-05-01T12:00:03Z fine\n");
    assert_eq!(rig.ok("events search db uid=0 _source=app.log --count"), "1\n");
    rig.run("events search db gid=0").says(0, &["double quotes"]);
}

#[test]
fn gzip_from_standard_input_then_compaction_and_retention() {
    let rig = rig_with_log();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(b"Jun 14 15:16:01 combo sshd\n").unwrap();
    rig.feed("events ingest db --year 2005 --zone +02:00", gzip.finish().unwrap()).says(0, &[]);
    rig.run("events ingest db app.log").says(0, &[]);
    assert!(rig.ok("events compact db").starts_with("compacted 2 segments"));
    let stats: serde_json::Value = serde_json::from_str(&rig.ok("events stats db --json")).unwrap();
    assert_eq!((&stats["events"], &stats["unflushed_events"]), (&5.into(), &0.into()));
    assert_eq!(stats["segments"][0]["first_time"], "2005-06-14T13:16:01Z");
    assert!(rig.ok("events stats db").contains("hot  L2    1 segment, 5 events"));

    rig.run("events tier db").says(2, &["neither s3_bucket nor retention"]);
    rig.write("db/config.yaml", b"storage:\n  retention: 30d\n");
    assert!(rig.ok("events tier db").ends_with("deleted 5 expired events\n"));
    assert_eq!(rig.ok("events search db"), "");
}

#[test]
fn mistakes_have_their_exit_status_and_create_nothing() {
    let rig = rig_with_log();
    rig.write("bad.yaml", b"storage:\n  compresion: zstd\n");
    rig.run("events ingest db app.log typo.log").says(2, &["typo.log"]);
    rig.run("events ingest db app.log --config bad.yaml")
        .says(2, &["line 2: unknown key \"compresion\""]);
    rig.run("events ingest db --resume").says(2, &["standard input is not a file"]);
    rig.run("events ingest app.log").says(2, &["name the store's directory first"]);
    for command in ["search", "stats", "compact"] {
        rig.run(&format!("events {command} db")).says(1, &["holds no event store"]);
    }
    assert!(!rig.path("db").exists());

    rig.write("cut.gz", b"\x1f\x8b\x08\0");
    rig.run("events ingest db app.log cut.gz").says(2, &["stored before that: 4 lines"]);
    rig.run("events search db (a").says(2, &["is not closed"]);
    rig.run("events search db --since yesterday").says(2, &["is not a time"]);
    let writer = logstor_events::Store::open(rig.path("db")).unwrap();
    rig.run("events ingest db app.log").says(4, &["in use"]);
    assert_eq!(rig.ok("events search db --count"), "4\n");
    drop(writer);
    rig.write("db/segments/0000000001.lsg", [0; 100]);
    rig.run("events search db").says(3, &["0000000001.lsg, offset 0"]);
}

#[test]
fn a_closed_pipe_ends_a_search_quietly() {
    let rig = rig_with_log();
    rig.feed("events ingest db", "some line\n".repeat(30_000)).says(0, &[]);
    let mut child = rig.command("events search db").spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn a_guess_names_the_flag_that_settles_it() {
    let rig = Rig::new();
    for (index, (line, note, flags, time)) in [
        (
            "12/05/24_10:00:00 job",
            "--time-format",
            "--time-format %d/%m/%y_%T",
            "2024-05-12T10:00:00Z",
        ),
        ("2024-05-01 12:00:00 CST up", "--zone", "--zone +08:00", "2024-05-01T04:00:00Z"),
        (
            r#"{"made":"2019-01-01T00:00:00Z","seen":"2024-05-01T12:00:00Z"}"#,
            "--time-field",
            "--time-field seen",
            "2024-05-01T12:00:00Z",
        ),
    ]
    .into_iter()
    .enumerate()
    {
        rig.feed("events ingest guessed", line.replace('_', " "))
            .says(0, &["standard input: ", note]);
        assert_eq!(
            rig.feed(&format!("events ingest db{index} {flags}"), line).says(0, &[]).stderr,
            ""
        );
        assert_eq!(
            rig.ok(&format!("events search db{index} --times")),
            format!("{time}\t{line}\n")
        );
    }
    rig.run("events search guessed job or up").says(0, &["the operator is OR"]);
    rig.run("events ingest none --time-format %H:%M").says(2, &["no month and day"]);
    rig.run("events ingest none --encoding latin-99").says(2, &["expected a name"]);
    assert!(!rig.path("none").exists());
}

#[test]
fn fields_left_out_are_in_the_summary() {
    let line: String = (0..16_390).map(|n| format!("k{n}=1 ")).collect();
    let summary = Rig::new().feed("events ingest db", line).text();
    assert_eq!(summary, "ingested 1 line; 1 had no timestamp; 6 fields left out for a limit\n");
}

#[test]
#[cfg(feature = "s3")]
fn the_endpoint_of_the_settings_comes_before_those_of_the_environment() {
    let rig = rig_with_log();
    rig.run("events ingest db app.log").says(0, &[]);
    // Nothing accepts, so each request times out, and its error names where it went.
    let servers = [(); 3].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let [set, of_s3, of_all] =
        servers.each_ref().map(|it| format!("http://{}", it.local_addr().unwrap()));
    for (setting, expected) in
        [(format!(", s3_endpoint: \"{set}\""), &set), (String::new(), &of_s3)]
    {
        rig.write(
            "db/config.yaml",
            format!("storage: {{s3_bucket: logs, s3_timeout: 100ms{setting}}}"),
        );
        let mut command = rig.command("events tier db");
        command.env_clear().envs([("AWS_ENDPOINT_URL_S3", &of_s3), ("AWS_ENDPOINT_URL", &of_all)]);
        command.envs([("AWS_ACCESS_KEY_ID", "tester"), ("AWS_SECRET_ACCESS_KEY", "not-a-secret")]);
        let said = String::from_utf8(command.output().unwrap().stderr).unwrap();
        assert!(said.contains(&format!("{expected}/logs/")), "{said}");
    }
}

#[test]
fn a_store_a_file_and_a_pipe_answer_alike() {
    let rig = Rig::new();
    let rows = [
        ("0:01", "a", "up"),
        ("0:02", "b\\t", "slow"),
        ("1:03", "a", "up"),
        ("1:04", "a", "up"),
        ("1:05", "a", "down"),
    ];
    let lines = rows
        .map(|(time, host, state)| format!("ts=2024-05-01T12:0{time}Z host=\"{host}\" {state}\n"));
    rig.write("app.log", lines.concat());
    rig.run("events ingest db app.log").says(0, &[]);
    for (arguments, expected) in [
        ("up --reverse --limit 1", &*lines[3]),
        ("--count-by host", "4\ta\n1\tb\\t\n"),
        ("NOT down --count-by host --limit 1 --json", "{\"count\":3,\"value\":\"a\"}\n"),
        ("--histogram 1m", "2\t2024-05-01T12:00:00Z\n3\t2024-05-01T12:01:00Z\n"),
        ("up --count --json", "{\"count\":3}\n"),
        ("down -C 1", &lines[3..].concat()),
        ("slow OR down -C 0", &format!("{}--\n{}", lines[1], lines[4])),
    ] {
        for place in ["db", "app.log", "-"] {
            let found = rig.feed(&format!("events search {place} {arguments}"), lines.concat());
            assert_eq!(found.says(0, &[]).text(), expected, "{place} {arguments}");
        }
    }
    let found = rig.feed("events search - n=1 --json", b"1714564800 n=1 \xff").json();
    let expected = serde_json::json!({
        "time": "2024-05-01T12:00:00Z", "fields": {"n": 1},
        "line": "1714564800 n=1 \u{fffd}", "line_base64": "MTcxNDU2NDgwMCBuPTEg/w==",
    });
    assert_eq!(found, expected);
    rig.run("events search db --count-by user").says(0, &["5 matching lines had no field user"]);
    rig.run("events search db --year 2020").says(2, &["are for a log file"]);
    rig.run("events search db --count --follow").says(2, &["cannot be used with"]);
}

#[test]
fn small_runs_do_not_pile_up_segments() {
    let rig = Rig::new();
    (0..45).for_each(|run| _ = rig.feed("events ingest db", format!("run {run}\n")).says(0, &[]));
    assert!(rig.files("db/segments").len() < 10);
    assert_eq!(rig.ok("events search db run --count"), "45\n");
}
