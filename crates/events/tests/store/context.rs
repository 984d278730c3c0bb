//! Matches in their context, against a plain scan.

use crate::scene::{Scene, append, event};
use logstor_events::{Event, Query};
use proptest::prelude::*;

/// Checks each source's events, and that a run has no gap. An event's field `n` is its place in its source.
fn check(rows: &[(u8, i64, bool)], count: usize, is_flushed: bool) {
    let mut rows = rows.to_vec();
    rows.sort_by_key(|row| row.1);
    let mut sources: [Vec<Event>; 3] = Default::default();
    let store = Scene::new("page_rows: 64").open();
    let events = rows.iter().map(|&(source, time, is_match)| {
        let own = &mut sources[usize::from(source)];
        let plain = event(time, if is_match { "hit" } else { "other" })
            .with_field("n", own.len() as i64)
            .with_field("s", i32::from(source));
        own.push(if source == 0 { plain } else { plain.with_field("_source", source.to_string()) });
        own[own.len() - 1].clone()
    });
    append(&store, &Vec::from_iter(events));
    is_flushed.then(|| store.flush().unwrap());
    let found: Vec<_> = store
        .search(&Query::phrase("hit"))
        .in_context(count)
        .unwrap()
        .map(Result::unwrap)
        .collect();
    for (source, events) in (0..).zip(&sources) {
        let is_near = |at: usize| {
            events
                .iter()
                .take(at + count + 1)
                .skip(at.saturating_sub(count))
                .any(|it| it.line == b"hit")
        };
        let expected = (0..events.len()).filter(|&at| is_near(at)).map(|at| &events[at]);
        assert!(
            found
                .iter()
                .map(|line| line.event())
                .filter(|it| it.fields["s"] == source.into())
                .eq(expected)
        );
    }
    let mut last = None;
    for line in &found {
        let [source, place] =
            ["s", "n"].map(|name| line.event().fields[name].to_string().parse::<i64>().unwrap());
        assert_eq!(line.starts_run(), last.replace((source, place)) != Some((source, place - 1)));
        assert_eq!(line.is_match(), line.event().line == b"hit");
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(100))]
    #[test]
    fn each_source_gives_what_is_near_its_matches(
        rows in prop::collection::vec((0..3u8, 0..9i64, prop::bool::weighted(0.1)), 0..150),
        count in 0..4usize,
        is_flushed: bool,
    ) {
        check(&rows, count, is_flushed);
    }
}

#[test]
fn matches_that_are_far_apart_are_sought() {
    check(&Vec::from_iter((0..30_000).map(|n| ((n % 2) as u8, n / 1000, n % 9000 < 2))), 3, true);
}
