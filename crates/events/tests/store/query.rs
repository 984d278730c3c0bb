//! What each query finds, from the memtable and from the index alike.

use crate::scene::{Scene, append, event, find};
use logstor_events::{Comparison, Event, Query, Store, Timestamp};

/// Each event's time in seconds is its number.
fn stores() -> [Store; 2] {
    let long = "a".repeat(70);
    let events = [
        event(0, "Disk FULL on sda1").with_field("status", 500).with_field("user", "Ada L"),
        event(1, "full disk, or not").with_field("status", 404.5).with_field("ok", false),
        event(2, "from 10.0.0.1: disk_full").with_field("status", "500"),
        event(3, "from 10.0.1.0 diskfull")
            .with_field("status", "teapot")
            .with_field("id", "18446744073709551615"),
        event(4, &b"\xc3\x89CHEC \xce\xa3\xce\xbf\xcf\x82 caf\xe9s"[..]).with_field("id", i64::MAX),
        event(5, format!("{long}b x x x y")),
        event(6, format!("{long}c C:\\temp")).with_field("my field", "a=b"),
    ];
    [false, true].map(|is_flushed| {
        let store = Scene::new("page_rows: 3").open();
        append(&store, &events);
        is_flushed.then(|| store.flush().unwrap());
        store
    })
}

fn numbers(events: impl IntoIterator<Item = Event>) -> String {
    events.into_iter().map(|event| (event.time.as_nanos() / 1_000_000_000).to_string()).collect()
}

#[test]
fn words_phrases_and_comparisons() {
    let long = format!("{}b", "a".repeat(70));
    #[rustfmt::skip]
    let cases = [
        ("", "0123456"), (" * ", "0123456"), ("disk", "012"), ("DISK full", "012"), ("dis", ""),
        ("\"disk full\"", "02"), ("disk_full", "02"), ("10.0.0.1", "2"), ("\"x x y\"", "5"),
        ("sda1 OR from AND diskfull", "03"), ("(sda1 OR from) disk", "02"), ("NOT disk", "3456"),
        ("NOT NOT disk", "012"), ("NOT \"disk full\" disk", "1"), ("or not", "1"), ("\"OR\"", "1"),
        ("échec ΣΟΣ", "4"), ("caf s", "4"), (&long, "5"), (&long[..64], ""), (r#""C:\temp""#, "6"),
        ("status=500", "02"), ("status == 500.0", "02"), ("status=\"500\"", "02"), ("status<500", "1"),
        ("status>404", "012"), ("status!=500", "13"), ("NOT status=500", "13456"), ("status>=t", "3"),
        ("user=\"Ada L\"", "0"), ("user=\"ada l\"", ""), ("ok=false OR sda1", "01"), ("\"my field\"=a=b", "6"),
        ("id=18446744073709551615", "3"), ("id=18446744073709551614", ""), ("id<9223372036854775808.0", "4"),
    ];
    for store in stores() {
        for (query, expected) in cases {
            assert_eq!(numbers(find(&store, query)), expected, "{query}");
        }
    }
}

#[test]
fn ranges_limits_order_and_built_queries() {
    let (all, at) = (Query::all(), Timestamp::from_seconds);
    let built = Query::phrase("disk (full")
        .and(!Query::field("user", Comparison::Equal, "Ada L"))
        .or(Query::phrase("y"));
    let wordless = Query::phrase("--");
    for store in stores() {
        let cases = [
            (store.search(&all).since(at(2)).until(at(5)), "234"),
            (store.search(&all).until(at(5)).newest_first(true).limit(2), "43"),
            (store.search(&all).since(at(5)).until(at(2)), ""),
            (store.search(&all).until(Timestamp::from_nanos(i64::MIN)), ""),
            (store.search(&all).limit(0), ""),
            (store.search(&built), "25"),
            (store.search(&wordless), ""),
        ];
        for (search, expected) in cases {
            assert_eq!(search.clone().count().unwrap(), expected.len() as u64);
            assert_eq!(numbers(search.events().unwrap().map(Result::unwrap)), expected);
        }
    }
}

#[test]
fn a_bad_query_says_where_and_why() {
    let deep = "(".repeat(100_000);
    #[rustfmt::skip]
    let cases = [
        ("a AND", "6: expected a word"), ("OR a", "1: expected a word"), ("é (a", "3: this \"(\" is not closed"),
        ("a) b", "2: this \")\" closes nothing"), ("a \"b", "3: this quotation mark"), ("n>", "3: expected a value"),
        ("=5", "1: expected a word"), ("e*r", "1: a star can only"), ("e*=1", "1: a field's name"), ("a -- b", "3: only letters and digits"),
        (&deep, "66: the query nests"),
    ];
    for (query, expected) in cases {
        let error = Query::parse(query).unwrap_err().to_string();
        assert!(error.starts_with(&format!("query, at character {expected}")), "{error}");
    }
}

#[test]
fn a_query_in_another_syntax_gets_a_note() {
    #[rustfmt::skip]
    let cases = [
        ("a or b", "is OR"), ("a And b", "is AND"), ("not a", "is NOT"), ("api -debug", "NOT debug"),
        ("!debug", "NOT debug"), ("a|b", "write OR"), ("a&&b", "write AND"), ("level:warn", "level=warn"),
        ("'a b'", "double quotes"), ("^start", "regular"), ("path=/a*", "stands for itself"),
        ("-level=debug", "NOT"), ("n=>5", ">="),
    ];
    for (query, expected) in cases {
        let (_, notes) = Query::parse_with_notes(query).unwrap();
        assert!(notes.len() == 1 && notes[0].contains(expected), "{query}: {notes:?}");
    }
    for query in
        ["or", "\"a or b\"", "a OR b", "-1", "a-b", "12:00", "http://a/b", "n=-5", "s=\"a*\""]
    {
        assert_eq!(Query::parse_with_notes(query).unwrap().1, [""; 0], "{query}");
    }
}

#[test]
fn a_quoted_number_matches_only_its_own_spelling() {
    for store in stores() {
        let found =
            [r#"status="500""#, r#"status="0500""#, r#"status="404.5""#, r#"status="404.50""#];
        assert_eq!(found.map(|query| numbers(find(&store, query))), ["02", "", "1", ""]);
    }
}
