//! The fields of each form of line.

use crate::input::read;
use logstor_events::{Batch, InputOptions, LineReader, Value};

fn fields_of(line: &str) -> String {
    let spell = |(name, value): (&String, &Value)| match value {
        Value::Text(text) => format!("{name}={text:?}"),
        other => format!("{name}={other:?}"),
    };
    read(line.as_bytes())[0].fields.iter().map(spell).collect::<Vec<_>>().join(" ")
}

#[test]
fn logfmt_syslog_and_access_logs() {
    #[rustfmt::skip]
    let cases = [
        (r#"n=503 m="a \"b\" c=d" v=1.10 f=0.5 id=007 ok=true e= p="C:\temp""#,
            r#"e="" f=Float(0.5) id="007" m="a \"b\" c=d" n=Integer(503) ok=Bool(true) p="C:\\temp" v="1.10""#),
        ("12:00 INFO done \x1b[2mn\x1b[0m=-1, /a?b=c x==y 1=2", "n=Integer(-1)"),
        ("May  1 12:00:00 web1 sshd[7]: failure; rhost=10.0.0.1 host=forged",
            r#"app="sshd" host="web1" pid=Integer(7) rhost="10.0.0.1""#),
        (r#"2024-05-01T12:00:00+02:00 web1 app: {"n":1}"#, r#"app="app" host="web1" n=Integer(1)"#),
        ("2024-05-01T12:00:00Z INFO main: up", ""),
        (r#"2024-05-01T12:00:00Z stdout F {"n":1}"#, "n=Integer(1)"),
        (r#"<165>1 2024-05-01T12:00:00Z h a - ID47 [x@1 k="a\]b"][y n="2"] hi"#,
            r#"app="a" facility="local4" host="h" k="a]b" msgid="ID47" n=Integer(2) severity="notice""#),
        (r#"site:80 ::1 - ada [01/May/2024:12:00:00 +0000] "GET /a b?c=d HTTP/1.1" 502 17 "-" "x \"y\"" rt=0.25"#,
            r#"agent="x \"y\"" bytes=Integer(17) client="::1" method="GET" path="/a b?c=d" protocol="HTTP/1.1" rt=Float(0.25) status=Integer(502) user="ada""#),
        (r#"192.0.2.1 - - [01/May/2024:12:00:00 +0000] "-" 408 -"#, r#"client="192.0.2.1" status=Integer(408)"#),
        (r#"{"a":1,"a":"\ud800x","b\n":{"c":1e999}}"#, "a=\"\u{fffd}x\" b\n.c=\"1e999\""),
    ];
    cases.iter().for_each(|(line, expected)| assert_eq!(fields_of(line), *expected));
    let name = "k".repeat(200);
    assert_eq!(
        fields_of(&format!(r#"{{"{name}":{{"{name}":{{"n":5}}}}}}"#)),
        format!("{name}.{name}.n=Integer(5)")
    );
}

#[test]
fn a_limit_keeps_the_line_its_time_and_its_source_and_counts_the_rest() {
    let members = |count| (0..count).map(|n| format!("\"k{n}\":0,")).collect::<String>();
    let many = format!("{{{}\"ts\":1714564800}}", members(20_000));
    let repeated =
        format!("{{\"{}\":{{{}\"z\":0}},\"ts\":1714564800}}", "n".repeat(100_000), members(999));
    let large = format!("{{\"a\":[{}0],\"ts\":1714564800}}", "0,".repeat(1 << 20));
    for (line, count) in [(many, 20_001), (repeated, 1001), (large, 2)] {
        let mut options = InputOptions::default();
        options.source = Some("a.log".into());
        let (mut reader, mut batch) =
            (LineReader::new(line.as_bytes(), options).unwrap(), Batch::new());
        assert!(reader.read_batch(&mut batch).unwrap() && batch.size_bytes() < 10 * line.len());
        let (event, left_out) = (batch.iter().next().unwrap(), reader.counts().fields_left_out);
        assert!(event.line == line.as_bytes() && left_out > 0);
        assert_eq!(event.fields.len() as u64 + left_out, count + 1);
        assert_eq!(
            (event.time.to_string(), &event.fields["_source"]),
            ("2024-05-01T12:00:00Z".into(), &"a.log".into())
        );
    }
}

#[test]
fn a_large_array_only_loses_its_spaces() {
    let line = format!("{{\"l\":[{}0]}}", "{\"b\": \"x \\\" y\"}, ".repeat(10_000));
    let (mut reader, mut batch) =
        (LineReader::new(line.as_bytes(), InputOptions::default()).unwrap(), Batch::new());
    reader.read_batch(&mut batch).unwrap();
    let expected = format!("[{}0]", "{\"b\":\"x \\\" y\"},".repeat(10_000));
    assert!(batch.iter().next().unwrap().fields["l"] == expected.into());
}

#[test]
fn a_line_keeps_its_own_source() {
    let (mut options, mut batch) = (InputOptions::default(), Batch::new());
    options.source = Some("a.log".into());
    LineReader::new(&br#"{"_source":"web"}"#[..], options).unwrap().read_batch(&mut batch).unwrap();
    assert_eq!(batch.iter().next().unwrap().fields["_source"], "web".into());
}
