//! Files as people bring them.

use crate::scene::lines;
use flate2::write::GzEncoder;
use logstor_events::{
    Batch, Error, Event, InputCounts, InputOptions, LineReader, Timestamp, Value,
};
use std::io::{self, Read, Write};

pub const NOW: &str = "2025-03-01T00:00:00Z";

fn read_with(
    input: impl Read,
    zone: &str,
    year: Option<i16>,
) -> (Vec<Event>, InputCounts, Option<Error>) {
    let mut options = InputOptions::default();
    (options.zone, options.year, options.now) =
        (zone.parse().unwrap(), year, Some(NOW.parse().unwrap()));
    let (mut reader, mut batch, mut events) =
        (LineReader::new(input, options).unwrap(), Batch::new(), Vec::new());
    loop {
        match reader.read_batch(&mut batch) {
            Ok(true) => events.extend(batch.iter()),
            ended => return (events, reader.counts(), ended.err()),
        }
    }
}

/// The same, whether the bytes come at once or one by one.
pub fn read(bytes: &[u8]) -> Vec<Event> {
    let trickle = bytes
        .chunks(1)
        .fold(Box::new(io::empty()) as Box<dyn Read>, |all, byte| Box::new(all.chain(byte)));
    let ((events, _, error), (trickled, ..)) =
        (read_with(bytes, "UTC", None), read_with(trickle, "UTC", None));
    assert!(error.is_none() && events == trickled, "{error:?}");
    events
}

pub fn times(events: &[Event]) -> Vec<String> {
    events.iter().map(|event| event.time.to_string()).collect()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_spelling_of_one_instant() {
    let whole = [
        "2024-05-01T14:30:05Z x",
        "2024-05-01t16:30:05+02:00",
        "<34>1 2024-05-01T09:00:05-0530 host",
        "level=info ts=2024-05-01T15:30:05+01 x",
        "2024-05-01 16:30:05 +0200 x",
        "2024-05-01 14:30:05 UTC [7]",
        "2024-05-01 14:30:05 -1234 rows",
        "2024/05/01 14:30:05 [error]",
        "api.log.2017-05-16_13:53:08 2024-05-01 14:30:05 x",
        "May  1 14:30:05 host sshd[1]: x",
        "<13>May 01 14:30:05 host",
        "[Wed May 01 14:30:05 2024] [notice]",
        "May 1, 2024 2:30:05 PM org.Main run",
        "10.0.0.1 - - [01/May/2024:07:30:05 -0700] \"GET /\"",
        "Wed, 01 May 2024 14:30:05 GMT",
        "24/05/01 14:30:05 INFO x",
        "240501 143005 148 INFO x",
        "1714573805 x",
        "\x1b[2m2024-05-01T14:30:05Z\x1b[0m INFO",
        "2024-05-01\u{a0}2:30:05\u{202f}PM",
        "[1714573805] x",
        r#"{"msg":"2001-01-01 00:00:00","Time":"2024-05-01T14:30:05Z"}"#,
        r#"{"when":"2024-05-01T14:30:05Z","time":12}"#,
        "2024-05-01 11:30:05 -03 [77] LOG:",
        "2024-05-01 16:30:05 CEST [7] LOG:",
        "2024-05-01 22:30:05 GMT+8 x",
        "Wed May  1 10:30:05 EDT 2024",
        "Wed May 1 14:30:05 2024 x",
        "May 1, 2024 2:30:05 pm x",
        "Wednesday, May 1st, 2024 at 2:30:05 p.m.",
        "5/1/2024 9:30:05 AM-0500 x",
        "01.05.2024 14:30:05 x",
        "2024-May-01 14:30:05 x",
        "2024年5月1日 14:30:05 x",
        "2024-05-01\t14:30:05\tLAX1",
        "2024-05-01-14.30.05 x",
        "[2024-05-01][14:30:05] x",
        "[GIN] 2024/05/01 - 14:30:05 | 200",
        "20240501T143005Z x",
        "20240501143005 x",
        "240501 14:30:05 mysqld",
        "1:M 01 May 2024 14:30:05 * Ready",
        "E, [2024-05-01T14:30:05 #7] ERROR",
        "https 2024-05-01T14:30:05Z app/lb 192.0.2.1:2817",
        "web-1  | I0501 14:30:05.000000 1 main.go:8] x",
        "2 123456789010 eni-1 10.0.0.1 10.0.0.2 1 22 6 20 4249 1714573805 1714573865 ACCEPT OK",
        "1714573805 the key expired on 2019-03-02 08:00:00",
        "date=2024-05-01 time=14:30:05 devname=fw",
        r#"level=info until="2019-03-02 08:00:00" ts=1714573805"#,
        r#"{"t":{"$date":"2024-05-01T14:30:05.000+00:00"}}"#,
        r#"{"time":123456789,"eventTime":"2024-05-01T14:30:05Z"}"#,
        r#"{"log":"[2024-05-01 14:30:05] x"}"#,
    ];
    let fractional = [
        "2024-05-01 14:30:05,250 - INFO x",
        "2024-05-01T14:30:05.2500000001Z",
        "[Wed May 01 14:30:05.250000 2024] x",
        "01 May 2024 14:30:05,250 x",
        "01-May-2024 14:30:05.250 x",
        "1714573805.250 x",
        "1714573805250,x",
        "1714573805250000 x",
        "1714573805250000000 x",
        r#"{"ts":1714573805.25}"#,
        "I0501 14:30:05.250000       1 controller.go:88] synced",
        "05-01 14:30:05.250  1702  2395 D WindowManager: x",
        "20240501-14:30:5:250|Step|x",
        "type=LOGIN msg=audit(1714573805.250:91): pid=7",
        r#"{"timeUnixNano":"1714573805250000000"}"#,
        r#"{"resourceLogs":[{"logRecords":[{"timeUnixNano":"1714573805250000000"}]}]}"#,
        r#"{"instant":{"epochSecond":1714573805,"nanoOfSecond":250000000}}"#,
        r#" {"@timestamp":1714573805250} "#,
    ];
    let none = [
        "2024-02-30 14:30:05",
        "2024-05-01 25:30:05",
        "9999-01-01 00:00:00",
        "id 1714573805",
        "5551234567 called",
    ];
    for (spellings, expected) in [
        (&whole[..], "2024-05-01T14:30:05Z"),
        (&fractional, "2024-05-01T14:30:05.25Z"),
        (&none, NOW),
    ] {
        for line in spellings {
            let (events, counts, _) = read_with(line.as_bytes(), "UTC", None);
            assert_eq!(
                (times(&events), counts.without_time),
                (vec![expected.into()], u64::from(expected == NOW)),
                "{line}"
            );
        }
    }
}

#[test]
fn what_a_line_leaves_unsaid() {
    let log = b"title\nDec 31 23:00:00 a\n\tat trace\nJan  1 01:00:00 b\nDec 31 23:59:59 c\n2020-01-01T00:00:00Z\n";
    let (events, counts, _) = read_with(&log[..], "+01:00", Some(2010));
    let expected = [
        "2010-12-31T22:00:00Z",
        "2010-12-31T22:00:00Z",
        "2011-01-01T00:00:00Z",
        "2010-12-31T22:59:59Z",
    ];
    assert_eq!(times(&events), [&[NOW][..], &expected, &["2020-01-01T00:00:00Z"]].concat());
    assert_eq!((counts.lines, counts.without_time, counts.without_year), (6, 2, 3));
    let latest = read(b"Feb 28 00:00:00\nFeb 29 00:00:00\nMar  9 00:00:00");
    assert_eq!(
        times(&latest),
        ["2025-02-28T00:00:00Z", "2024-02-29T00:00:00Z", "2024-03-09T00:00:00Z"]
    );
}

#[test]
fn only_the_line_end_goes() {
    let events = read(b"a \r\n\n\xe9\0\xff\rb\r\r\n  last\r");
    assert!(events.iter().map(|event| &event.line).eq([
        &b"a "[..],
        b"",
        b"\xe9\0\xff\rb\r",
        b"  last\r"
    ]));
    assert_eq!(lines(&read(b"old\rmac\r")), ["old", "mac"]);
    assert_eq!(read(b""), []);
}

#[test]
fn compression_and_byte_order_marks_are_undone() {
    let text = "one 😀\r\ntwo Ċ\n";
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(bytes))
    };
    let forms = [
        format!("\u{feff}{text}").into_bytes(),
        utf16(u16::to_le_bytes),
        gzip(&utf16(u16::to_be_bytes)),
        [gzip(&text.as_bytes()[..5]), gzip(&text.as_bytes()[5..])].concat(),
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
        [&b"\x50\x2a\x4d\x18\x01\0\0\0x"[..], &zstd::encode_all(text.as_bytes(), 1).unwrap()]
            .concat(),
        [bzip2(b""), bzip2(text.as_bytes())].concat(),
        utf16(u16::to_le_bytes)[2..].to_vec(),
    ];
    forms.iter().for_each(|form| assert_eq!(lines(&read(form)), ["one 😀", "two Ċ"]));
    assert_eq!(read(b"\xff\xfea\0\x00\xd8!")[0].line, b"a\xed\xa0\x80!");
    let refusal = LineReader::new(&b"\xfd7zXZ\0"[..], InputOptions::default()).unwrap_err();
    assert!(refusal.to_string().contains("xzcat"));
    let tar = gzip(&[&b"app.log"[..], &[0; 250], b"ustar\0", &[0; 249], b"one\n"].concat());
    let refusal = LineReader::new(&tar[..], InputOptions::default()).unwrap_err();
    assert!(refusal.to_string().contains("tar archive"));
}

#[test]
fn a_named_code_page_is_converted_or_refused() {
    let mut options = InputOptions::default();
    options.encoding = Some("shift_jis".into());
    let (mut reader, mut batch) =
        (LineReader::new(&b"\x93\xfa\x96\x7b\n\xff\n"[..], options).unwrap(), Batch::new());
    assert!(reader.read_batch(&mut batch).unwrap());
    assert_eq!(lines(&Vec::from_iter(batch.iter())), ["日本"]);
    let error = reader.read_batch(&mut batch).unwrap_err().to_string();
    assert!(error.starts_with("line 2: the text is not Shift_JIS"), "{error}");
}

#[test]
fn input_that_breaks_off_gives_its_whole_lines_and_then_the_place() {
    let packed = gzip(b"one\ntwo\n");
    let (events, _, error) = read_with(&packed[..packed.len() - 3], "UTC", None);
    assert!(events.len() == 2 && matches!(error, Some(Error::Input { line: 3, .. })), "{error:?}");
    let (events, _, error) = read_with(b"one\n".chain(io::repeat(b'x')), "UTC", None);
    assert!(
        events.len() == 1
            && error.unwrap().to_string().starts_with("line 2: longer than the limit")
    );
}

#[test]
fn json_gives_typed_fields_and_keeps_its_line() {
    let line = r#"{"a":{"b":1,"c":null}, "f":0.1, "t":true, "s":"\u00e9", "l":[1, 2], "u":18446744073709551615}"#;
    let events = read(format!("{line}\n{{broken}}\n").as_bytes());
    let expected: [(&str, Value); 6] = [
        ("a.b", 1.into()),
        ("f", 0.1.into()),
        ("l", "[1,2]".into()),
        ("s", "é".into()),
        ("t", true.into()),
        ("u", "18446744073709551615".into()),
    ];
    assert_eq!(events[0].fields, expected.map(|(name, value)| (name.to_owned(), value)).into());
    assert_eq!((lines(&events), events[1].fields.len()), (vec![line.into(), "{broken}".into()], 0));
}

#[test]
fn lines_that_a_search_may_miss_are_counted() {
    let (_, counts, _) = read_with(&b"{\"a\":1,}\n{}\ncaf\xe9\ncaf\xc3\xa9\n"[..], "UTC", None);
    assert_eq!((counts.json, counts.broken_json, counts.not_utf8), (1, 1, 1));
}

#[test]
fn times_as_a_user_types_them() {
    let parse = |text| Timestamp::parse_in(text, &"-01:00".parse().unwrap(), NOW.parse().unwrap());
    for text in [
        "2025-02-28",
        "2025-02-28 00:00",
        "2025-02-28T01:00:00Z",
        "1740704400",
        "1740704400000",
        "23h",
    ] {
        assert_eq!(parse(text).unwrap().to_string(), "2025-02-28T01:00:00Z", "{text}");
    }
    for text in ["", "yesterday", "2025", "01/02/2025", "3000-01-01"] {
        assert!(matches!(parse(text), Err(Error::Time { .. })), "{text}");
    }
}

#[test]
fn a_long_progress_bar_does_not_join_the_lines_after_it() {
    let bar = "downloading 42%\r".repeat(100_000);
    for (last, rest) in [("done\n", "a\rb\nc\n"), ("done\r", "\na\rb\r\nc")] {
        let input = bar.as_bytes().chain(last.as_bytes()).chain(rest.as_bytes());
        let (events, _, error) = read_with(input, "UTC", None);
        assert!(error.is_none(), "{error:?}");
        assert_eq!(lines(&events[99_999..]), ["downloading 42%", "done", "a\rb", "c"]);
    }
}
