//! What goes in comes out, from wherever it is kept.

use crate::scene::{Scene, append, event, find};
use logstor_events::{Error, Event, MAX_EVENT_BYTES, Timestamp, Value};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;

fn any_event() -> impl Strategy<Value = Event> {
    let pieces = "([0-9]{1,22}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{11,15}|[0-2]?[0-9]{1,2}\\.|[a-gA-G]|[ .-]){0,12}";
    let line = prop_oneof![3 => pieces.prop_map(Vec::from), 1 => vec(any::<u8>(), 0..40)];
    let value = prop_oneof![
        prop_oneof![Just(i64::MIN), Just(0), any::<i64>()].prop_map(Value::Integer),
        any::<u64>().prop_map(|bits| Value::Float(f64::from_bits(bits))),
        any::<bool>().prop_map(Value::Bool),
        "[aé]{0,2}".prop_map(Value::Text),
    ];
    let time = prop_oneof![Just(i64::MIN), Just(i64::MAX), -3i64..3, any::<i64>()];
    (time, line, btree_map("[ab]{0,2}", value, 0..3)).prop_map(|(time, line, fields)| {
        let mut event = Event::new(Timestamp::from_nanos(time), line);
        event.fields = fields;
        event
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(100))]
    #[test]
    fn any_events_come_back(mut events in vec(any_event(), 1..50), compression in "none|lz4|zstd") {
        let store = Scene::new(&format!("page_rows: 9, row_group_size: 1kb, compression: {compression}")).open();
        append(&store, &events);
        store.flush().unwrap();
        events.sort_by_key(|event| event.time);
        // As text, because NaN is not equal to itself.
        prop_assert_eq!(format!("{:?}", find(&store, "")), format!("{events:?}"));
    }
}

#[test]
fn a_store_in_memory_makes_the_same_segment() {
    let scene = Scene::new("");
    let [on_disk, in_memory] =
        [scene.open(), scene.options().open_in_memory().unwrap()].map(|store| {
            crate::scene::add_segment(&store, "same", 0..500);
            store.stats().segments
        });
    assert_eq!(on_disk, in_memory);
    assert_eq!(scene.list(""), ["db"]);
}

#[test]
fn more_rows_than_a_group_and_more_variables_than_lanes() {
    let store = Scene::new("").options().open_in_memory().unwrap();
    let name = |n: u32| n.to_string().bytes().map(|digit| (digit + 55) as char).collect::<String>();
    let mut events: Vec<_> =
        (0..70_000).map(|n| event(n, if n % 2 == 0 { "" } else { "odd" })).collect();
    events.push(event(
        70_000,
        (0..6000).map(|n| format!("{} {n} x{n} ", name(n))).collect::<String>(),
    ));
    append(&store, &events);
    store.flush().unwrap();
    assert!(find(&store, "") == events);
    assert_eq!(find(&store, "odd").len(), 35_000);
}

#[test]
fn the_largest_event_is_stored_and_a_larger_one_refused() {
    let store = Scene::new("").open();
    let mut line = vec![b' '; MAX_EVENT_BYTES];
    line[MAX_EVENT_BYTES - 3..].copy_from_slice(b"end");
    store.append(&event(1, line.clone())).unwrap();
    store.flush().unwrap();
    assert!(find(&store, "end")[0].line == line);
    line.push(b'!');
    assert!(matches!(store.append(&event(1, line)), Err(Error::TooLarge { .. })));
    assert_eq!(store.stats().events(), 1);
}
