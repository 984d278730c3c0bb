//! The index against `BTreeMap`.

use logstor_format::{Compression, Content, Generation, KeyOrder, Location, SegmentId, Token};
use logstor_index::{Direction, Loader, OutOfOrder, Shard, SortKey, Span};
use proptest::prelude::*;
use std::collections::BTreeMap;

type Model = BTreeMap<SortKey, Location>;

fn at(number: usize) -> Location {
    Location::new(SegmentId(number as u32), 56, 32, Content::Value(Compression::None))
}

fn scan(shard: &Shard, span: &Span, direction: Direction, snapshot: Generation) -> Model {
    let (mut span, mut seen) = (span.clone(), Vec::new());
    loop {
        let page = shard.page(&span, direction, snapshot, 7);
        seen.extend(page.entries);
        let Some(key) = page.stopped_at else { break };
        span.split_off_through(key, direction);
    }
    assert!(seen.is_sorted_by(|a, b| direction.precedes(&a.0, &b.0)));
    seen.into_iter().collect()
}

fn check(shard: &Shard, model: &Model, span: &Span, snapshot: Generation) {
    let inside: Model = model.range(span.bounds()).map(|(key, at)| (key.clone(), *at)).collect();
    assert_eq!(scan(shard, span, Direction::Forward, snapshot), inside);
    assert_eq!(scan(shard, span, Direction::Backward, snapshot), inside);
    assert!(model.iter().all(|(key, at)| shard.get_at(key, snapshot) == Some(*at)));
}

/// Few distinct bytes and long shared prefixes, so that heads tie and keys are prefixes of others.
fn key() -> impl Strategy<Value = Vec<u8>> {
    let prefix = prop::sample::select(vec![0, 0, 0, 5, 12, 250, 1500, 16_378]);
    let tail = prop::collection::vec(prop::sample::select(vec![0, 1, b'k', 255]), 0..7);
    (prefix, tail).prop_map(|(size, tail)| [vec![b'k'; size], tail].concat())
}

fn order() -> impl Strategy<Value = KeyOrder> {
    prop::sample::select(vec![KeyOrder::Hashed, KeyOrder::Bytes])
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn a_snapshot_keeps_its_view_while_the_shard_changes(
        order in order(),
        changes in prop::collection::vec((key(), prop::bool::weighted(0.6)), 2..1200),
        bounds in (key(), key()),
    ) {
        let (mut shard, mut model, mut frozen) = (Shard::new(order), Model::new(), Model::new());
        let snapshot = Generation(changes.len() as u64 / 2);
        for (commit, (key, put)) in changes.iter().enumerate() {
            let (key, generation) = (SortKey::new(order, key), Generation(commit as u64));
            prop_assert_eq!(shard.get(&key), model.get(&key).copied());
            if generation > snapshot && shard.current_since(&key) <= snapshot {
                shard.retain_version(&key, generation, shard.get(&key));
            }
            shard.set(&key, put.then(|| at(commit)));
            if *put { model.insert(key, at(commit)) } else { model.remove(&key) };
            if generation == snapshot {
                frozen = model.clone();
            }
        }
        prop_assert_eq!(shard.len(), model.len());
        let (start, end) = (SortKey::new(order, &bounds.0), SortKey::new(order, &bounds.1));
        for span in [Span::all(order), Span { start, end: Some(end) }] {
            check(&shard, &model, &span, Generation::LATEST);
            check(&shard, &frozen, &span, snapshot);
            let later = &changes[snapshot.0 as usize + 1..];
            let changed = later.iter().any(|(key, _)| span.contains(&SortKey::new(order, key)));
            prop_assert_eq!(shard.changed_since(&span, snapshot), changed);
        }
    }

    #[test]
    fn a_token_span_holds_exactly_the_keys_with_those_tokens(
        order in order(), key in key(), bounds in (key(), key()),
    ) {
        let tokens = order.token(&bounds.0)..=order.token(&bounds.1);
        let sort_key = SortKey::new(order, &key);
        prop_assert_eq!(sort_key.token(), order.token(&key));
        prop_assert_eq!(tokens.contains(&sort_key.token()), Span::tokens(order, tokens).contains(&sort_key));
    }

    #[test]
    fn a_prefix_span_holds_exactly_the_keys_with_that_prefix(key in key(), prefix in key()) {
        let inside = Span::prefix(&prefix).contains(&SortKey::new(KeyOrder::Bytes, &key));
        prop_assert_eq!(inside, key.starts_with(&prefix));
    }
}

fn many(order: KeyOrder, count: usize) -> impl Iterator<Item = (SortKey, Location)> {
    let name = move |number: usize| format!("user:{:011}", number * 7919 % count);
    (0..count).map(move |number| (SortKey::new(order, name(number).as_bytes()), at(number)))
}

#[test]
fn an_entry_costs_under_forty_bytes_and_deleting_gives_them_back() {
    for order in [KeyOrder::Hashed, KeyOrder::Bytes] {
        let (mut shard, mut model) = (Shard::new(order), Model::new());
        for (key, location) in many(order, 100_000) {
            shard.set(&key, Some(location));
            model.insert(key, location);
        }
        check(&shard, &model, &Span::all(order), Generation::LATEST);
        assert!(shard.memory_bytes() < 40 * 100_000, "{}", shard.memory_bytes());
        for (key, _) in many(order, 100_000).skip(1000) {
            shard.set(&key, None);
            model.remove(&key);
        }
        check(&shard, &model, &Span::all(order), Generation::LATEST);
        assert!(shard.memory_bytes() < 80 * 1000, "{}", shard.memory_bytes());
    }
}

#[test]
fn long_ordered_keys_take_little_more_than_their_size_whatever_they_share() {
    // Keys share all but their last bytes with every other key, or with a few.
    for (key_bytes, sharers) in [(300, 2000), (1000, 7), (4096, 2000), (4096, 7), (16_384, 2000)] {
        let key = |number: usize| {
            let (group, filler) = ((number / sharers).to_be_bytes(), vec![b'k'; key_bytes - 16]);
            SortKey::new(KeyOrder::Bytes, &[&group[..], &filler, &number.to_be_bytes()].concat())
        };
        for stride in [1, 7919] {
            let (mut grown, mut loader) =
                (Shard::new(KeyOrder::Bytes), Loader::new(KeyOrder::Bytes));
            (0..2000).for_each(|it| grown.set(&key(it * stride % 2000), Some(at(it))));
            grown.for_each(|key, location| loader.push(key, location).unwrap());
            for shard in [grown, loader.finish().swap_remove(0)] {
                let each = shard.memory_bytes() / shard.len();
                assert!(each < key_bytes * 5 / 4, "{each} for {key_bytes}, shared by {sharers}");
                assert!((0..2000).all(|it| shard.get(&key(it * stride % 2000)) == Some(at(it))));
            }
        }
    }
}

#[test]
fn a_loaded_shard_behaves_like_a_grown_one() {
    for order in [KeyOrder::Hashed, KeyOrder::Bytes] {
        let mut model: Model = many(order, 50_000).collect();
        let mut loader = Loader::new(order);
        model.iter().for_each(|(key, location)| loader.push(key.key(), *location).unwrap());
        assert_eq!(loader.push(model.keys().next().unwrap().key(), at(0)), Err(OutOfOrder));
        let mut shard = loader.finish().swap_remove(0);
        model.retain(|key, _| key.shard() == 0);
        check(&shard, &model, &Span::all(order), Generation::LATEST);
        let middle: Token = model.keys().nth(model.len() / 2).unwrap().token();
        assert_eq!(shard.median_token(&Span::all(order)), Some(middle));
        for (key, location) in many(order, 70_000) {
            shard.set(&key, Some(location));
            model.insert(key, location);
        }
        check(&shard, &model, &Span::all(order), Generation::LATEST);
    }
}

#[test]
fn a_move_loses_to_a_change_made_meanwhile() {
    let key = SortKey::new(KeyOrder::Hashed, b"k");
    let mut shard = Shard::new(KeyOrder::Hashed);
    let before = shard.find(&key);
    assert_eq!(shard.relocate(&key, before, at(1), at(9)), None);
    shard.set(&key, Some(at(1)));
    let before = shard.find(&key);
    shard.set(&key, Some(at(2)));
    assert_eq!(shard.relocate(&key, before, at(1), at(9)), None);
    assert_eq!(shard.get(&key), Some(at(2)));
}

#[test]
fn positions_stay_good_across_inserts_removals_and_splits() {
    let (mut shard, mut model) = (Shard::new(KeyOrder::Bytes), Model::new());
    let entries: Vec<_> = many(KeyOrder::Bytes, 3000).chain(many(KeyOrder::Bytes, 2900)).collect();
    for some in entries.chunks(700) {
        for ((key, new), position) in some.iter().zip(shard.find_all(some.iter().map(|it| &it.0))) {
            shard.update_at(key, position, |old| {
                assert_eq!(old, model.remove(key));
                model.extend(old.is_none().then(|| (key.clone(), *new)));
                old.is_none().then_some(*new)
            });
        }
    }
    assert_eq!(shard.len(), 100);
    check(&shard, &model, &Span::all(KeyOrder::Bytes), Generation::LATEST);
}

#[test]
fn a_bound_is_not_taken_for_the_key_with_the_same_bytes() {
    let (mut shard, key) = (Shard::new(KeyOrder::Hashed), SortKey::new(KeyOrder::Hashed, b""));
    shard.set(&key, Some(at(1)));
    assert_eq!(shard.range(&Span::tokens(KeyOrder::Hashed, Token(0)..=Token(0))).count(), 1);
    assert_eq!(shard.range(&Span::tokens(KeyOrder::Hashed, Token(1)..=Token(9))).count(), 0);
}
