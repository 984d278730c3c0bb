//! What a whole input tells of its times.

use crate::input::{NOW, times};
use logstor_events::{Batch, InputOptions, LineReader};
use std::io::{Cursor, Read};

fn options(change: impl FnOnce(&mut InputOptions)) -> InputOptions {
    let mut options = InputOptions::default();
    options.now = Some(NOW.parse().unwrap());
    change(&mut options);
    options
}

/// Each line's time, and the doubts.
fn finish(mut reader: LineReader) -> (Vec<String>, String) {
    let (mut batch, mut events) = (Batch::new(), Vec::new());
    while reader.read_batch(&mut batch).unwrap() {
        events.extend(batch.iter());
    }
    let doubts = reader.doubts().into_iter().map(|doubt| format!("{}: {doubt}", doubt.option()));
    (times(&events), doubts.collect())
}

/// Each line of `log` starts with the start of its right time, and ` > `.
#[track_caller]
fn check(log: &str, change: impl FnOnce(&mut InputOptions), doubt: &str) {
    let (expected, lines): (Vec<_>, Vec<_>) =
        log.lines().map(|it| it.trim().split_once(" > ").unwrap()).unzip();
    let (found, doubts) =
        finish(LineReader::new((lines.join("\n") + "\n").as_bytes(), options(change)).unwrap());
    assert!(found.iter().zip(expected).all(|(found, start)| found.starts_with(start)), "{found:?}");
    assert!(doubts.contains(doubt) && doubts.is_empty() == doubt.is_empty(), "{doubts}");
}

#[test]
fn a_date_in_a_message_is_not_the_time_of_its_line() {
    for head in ["", "INFO ", "web-1 | ", "[pool 1] main ", "host1: "] {
        let log = format!(
            "2024-05-01T12:00 > {head}2024-05-01 12:00:00 began on 2019-01-01 00:00:00
             2024-05-01T12:00 > renewal: the certificate expired on 2019-03-02 08:00:00
             2024-05-01T12:00 > retry at 2024-05-01 12:05:00
             2024-05-01T12:00 > Expires: Sat, 02 Mar 2019 08:00:00 GMT
             2024-05-01T12:00 > \t2019-03-02 08:00:00 in a dump
             2024-05-01T12:00 > 42,ada,2019-03-02 08:00:00
             2024-05-01T12:00 > 1234567890 rows
             2024-05-01T12:00 > {{\"msg\":\"expired on 2019-03-02 08:00:00\"}}
             2024-06-01T12:00 > {head}2024-06-01 12:00:00 next"
        );
        check(&log, |_| {}, "6 lines have a date only within the text");
    }
    check("2025-03 > starting\n2025-03 > it expired on 2019-03-02 08:00:00", |_| {}, "1 line has");
}

#[test]
fn a_layout_is_learnt_wherever_the_time_stands() {
    check(
        "2024-05-01 > Started GET / for ::1 at 2024-05-01 12:00:00 +0000
         2024-05-01 > the key expired on 2019-03-02 08:00:00
         2024-05-02 > Started POST /a for ::1 at 2024-05-02 12:00:00 +0000",
        |_| {},
        "from within the lines' text",
    );
    check(
        r#"2024-05-01 > {"seen":"2024-05-01T12:00:00Z"}
           2024-05-02 > {"born":"1990-01-01T00:00:00Z","seen":"2024-05-02T12:00:00Z"}"#,
        |_| {},
        r#"time_field: several fields hold a time, and "seen" was taken"#,
    );
    check(
        "2024-05-01T11:59 > Log opened at 2024-05-01 11:59:00
         2024-05-01T12:00 > 2024-05-01 12:00:00 one program
         2024-05-01T12:01 > worker-3 2024-05-01 12:01:00 another",
        |_| {},
        "",
    );
}

#[test]
fn the_file_tells_day_from_month() {
    check("2024-05-01 > 01/05/2024 12:00:00\n2024-05-13 > 13/05/2024 12:00:00", |_| {}, "");
    check("2024-01-05 > 01/05/2024 12:00:00\n2024-01-13 > 01/13/2024 12:00:00", |_| {}, "");
    check("2024-05-05 > 05/05/2024 12:00:00", |_| {}, "");
    check(
        "2024-01-05 > 01/05/2024 12:00:00",
        |_| {},
        "time_format: its dates can be read in several ways, and were read as month/day/year",
    );
    check(
        "2024-05-01 > 01/05/24 23:00:00\n2024-05-02 > 02/05/24 01:00:00",
        |_| {},
        "as day/month/year",
    );
    check("2017-06-09 > 17/06/09 20:10:40 INFO", |_| {}, "as year/month/day");
    // The other reading is in the future.
    check("2025-02-12 > 12/02/2025 12:00:00", |_| {}, "as day/month/year");
}

#[test]
fn a_file_is_read_ahead_and_a_pipe_owns_up() {
    let (start, end) = (
        format!("01/05/2024 12:00:00 {}\n", "x".repeat(999)).repeat(1500),
        "13/05/2024 12:00:00\n",
    );
    let (found, doubts) = finish(
        LineReader::looking_ahead(Cursor::new(start.clone() + end), options(|_| {})).unwrap(),
    );
    assert_eq!((&*found[0], found.len(), &*doubts), ("2024-05-01T12:00:00Z", 1501, ""));
    let (found, doubts) =
        finish(LineReader::new(start.as_bytes().chain(end.as_bytes()), options(|_| {})).unwrap());
    assert_eq!(found[1500], "2024-05-13T12:00:00Z");
    assert!(doubts.contains("1500 lines have the wrong day"), "{doubts}");
}

#[test]
fn zones_and_what_only_looks_like_one() {
    let berlin = |it: &mut InputOptions| it.zone = "Europe/Berlin".parse().unwrap();
    check(
        "2024-10-27T00:59:59 > 2024-10-27 02:59:59
         2024-10-27T00:59:58 > 2024-10-27 02:59:58 a little late
         2024-10-27T01:01 > 2024-10-27 02:01:00
         2024-10-27T01:59 > 2024-10-27 02:59:00",
        berlin,
        "",
    );
    check(
        "2024-05-01T12 > 2024-05-01 12:00:00 -12 degrees
         2024-05-01T12 > 2024-05-01 12:00:01 cold
         2024-05-01T12 > 2024-05-01 12:00:02 colder",
        |_| {},
        "",
    );
    check("2024-05-01T12 > 2024-05-01 12:00:00 IST", |_| {}, "zone: IST is the name of several");
    check(
        "2024-05-01T06:30 > 2024-05-01 12:00:00 IST",
        |it| it.zone = "Asia/Kolkata".parse().unwrap(),
        "",
    );
}

#[test]
fn the_user_settles_any_case() {
    for (format, line) in [
        ("%d/%m/%Y %H:%M:%S", "01/05/2024 12:00:00.25 up"),
        ("[%Y|%j|%I.%M.%S%.f %p]", "job done [2024|122|12.00.00.25 PM]"),
        ("%m%d %H:%M:%S", "X0501 14:00:00,25+02:00"),
        ("%b %d %T%.f %Z %Y", "May 01 14:00:00.25 CEST 2024"),
        ("%d%m%y %H%M%S", r#"{"n":1,"at":"010524 120000.25"}"#),
    ] {
        check(
            &format!("2024-05-01T12:00:00.25Z > {line}"),
            |it| it.time_format = Some(format.into()),
            "",
        );
    }
    let field = |it: &mut InputOptions| it.time_field = Some("a.b".into());
    check(r#"2024-05-01T12 > {"ts":1500000000,"a":{"b":1714564800}}"#, field, "");
    check("2024-05-01T12 > 2019-01-01 00:00:00 INFO a.b=2024-05-01T12:00:00Z", field, "");
    check(r#"2025-03 > {"ts":1500000000}"#, field, "no line has a time in \"a.b\"");
}
