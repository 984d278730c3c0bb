//! Words are those that a person sees.

use crate::scene::{Scene, append, event, find};
use logstor_events::Query;

#[test]
fn each_line_has_the_words_that_it_shows() {
    let long = format!("x{}y", "a".repeat(80));
    // A line, queries that find it, and queries that do not.
    #[rustfmt::skip]
    let cases: [(&str, &[&str], &[&str]); 11] = [
        (r#"{"m":"failed:\ntimeout in\tcaf\u00e9 \ud840\udc00"}"#,
            &["timeout", "café", "𠀀", "\"failed timeout\"", r#""failed:\ntimeout""#], &["ntimeout", "u00e9"]),
        (r#"{"path":"C:\\temp\\new","plan":"B:\nretry"}"#, &["temp", "new", "retry"], &["emp", "ew"]),
        (r#"{"log":"{\"m\":\"a\\nnested \\u001b[1mbold\"}\n"}"#, &["nested", "bold"], &[]),
        (r#"m="a\nsecond" user="CORP\nancy" C:\temp "D:\bin""#, &["second", "nancy", "temp", "bin"], &["emp", "in"]),
        (r#"{"m":"\u001b[31mERROR\u001b[0m cut\nshort"#, &["error", "short"], &["31merror"]),
        ("\x1b[1;31mER\x1b[KROR\x1b(B\x1b[m \x1b]8;;http://hid\x1b\\link\x1b]8;;\x07 a\x1b[2Cb",
            &["error", "\"error link a b\""], &["hid", "m", "ab"]),
        ("数据库连接失败error码，好", &["连接", "失败", "error", "库连接*", "败error码"], &["接连", "数库", "码好"]),
        ("接続に失敗しました การเชื่อมต่อล้มเหลว 오류가", &["失敗", "しました", "ล้มเหลว", "오류"], &["ลมเหลว"]),
        ("java.lang.NullPointerException at 10.0.12.1",
            &["NullPointer*", "*Exception", "*pointer*", "lang.null*", "*ang.NullP*", "10.0.*", "at*"],
            &["Pointer*", "*Pointer", "lan.null*", "10.0.1.*", "\"NullPointer*\"", "NOT *pointer*"]),
        (&long, &["xa*", "*ay", "*aay*", &format!("{}*", &long[..70])], &["*ax", &format!("{}b*", &long[..70])]),
        ("", &[], &["*a*", "a*"]),
    ];
    for (line, found, missed) in cases {
        let store = Scene::new("").open();
        append(&store, &[event(0, line)]);
        for _ in ["in memory", "in a segment"] {
            found
                .iter()
                .for_each(|query| assert_eq!(find(&store, query), [event(0, line)], "{query}"));
            missed.iter().for_each(|query| assert_eq!(find(&store, query), [], "{query}"));
            store.flush().unwrap();
        }
    }
}

#[test]
fn a_star_reaches_across_blocks_of_terms() {
    let store = Scene::new("page_rows: 8").open();
    append(&store, &Vec::from_iter((0..3000).map(|n| event(n, format!("w{n}")))));
    store.flush().unwrap();
    for (query, count) in
        [("w*", 3000), ("w1*", 1111), ("w999*", 1), ("*99", 30), ("a*", 0), ("x*", 0)]
    {
        assert_eq!(find(&store, query).len(), count, "{query}");
    }
}

#[test]
fn places_are_in_the_bytes_of_the_line() {
    let line = "{\"m\":\"\\tCaf\\u00e9 \x1b[1mdisk full 连接失败\"}";
    let places = Query::parse("café \"disk full\" 失败 NOT m").unwrap().places_in(line.as_bytes());
    assert!(places.into_iter().map(|place| &line[place]).eq(["Caf\\u00e9", "disk full", "失败"]));
}
