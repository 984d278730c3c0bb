//! What goes in comes out.

use crate::rig::{DIR, Rig, SEGMENT_BYTES, VERSIONS, payload, payloads};
use logstor_commitlog::{Durability, Error, Options, Position, Version};
use proptest::prelude::*;
use proptest::sample::select;
use std::time::{Duration, Instant};

proptest! {
    #[test]
    fn batches_come_back_at_their_positions(
        version in select(&VERSIONS[..]),
        block_bytes in select(&[512_u32, 1024, 2048][..]),
        batches in prop::collection::vec((
            prop::collection::vec(prop_oneof![0..4_usize, 440..520_usize, 0..1500_usize], 1..4),
            select(&[Durability::Buffered, Durability::Write, Durability::Sync][..]),
        ), 1..40),
        start: prop::sample::Index,
    ) {
        let rig = Rig::default();
        let log = rig.options().version(version).block_size_bytes(block_bytes).open(DIR).unwrap();
        let mut expected = Vec::new();
        for (sizes, durability) in batches {
            let batch: Vec<_> = sizes.iter().map(|&size| payload(expected.len(), size)).collect();
            expected.extend(log.append_batch_with(&batch, durability).unwrap().into_iter().zip(batch));
        }
        let rest = &expected[start.index(expected.len())..];
        let replay = |log: &logstor_commitlog::Commitlog, from| -> Vec<_> {
            log.replay(from).unwrap().map(|it| it.map(|it| (it.position, it.payload.into_vec())).unwrap()).collect()
        };
        prop_assert_eq!(replay(&log, rest[0].0), rest);
        drop(log);
        prop_assert_eq!(replay(&rig.open(Version::V4), rest[0].0.after()), &rest[1..]);
    }

    #[test]
    fn positions_sort_as_their_bytes_do(a: [u8; 12], b: [u8; 12]) {
        prop_assert_eq!(Position::from_bytes(a).to_bytes(), a);
        prop_assert_eq!(Position::from_bytes(a).cmp(&Position::from_bytes(b)), a.cmp(&b));
    }
}

#[test]
fn an_empty_entry_is_kept_wherever_it_falls() {
    for (version, size) in VERSIONS.into_iter().flat_map(|it| (0..520).map(move |size| (it, size)))
    {
        let log = Rig::default().open(version);
        let batch = [payload(0, size), Vec::new()];
        log.append_batch(&batch).unwrap();
        log.append_with(&batch[0], Durability::Buffered).unwrap();
        log.append("").unwrap();
        assert_eq!(payloads(&log), [batch.clone(), batch].concat(), "{version:?}, {size}");
    }
}

#[test]
fn the_limits_are_exact_and_a_refusal_writes_nothing() {
    for version in VERSIONS {
        let rig = Rig::default();
        let log = rig.options().version(version).max_pending_bytes(100_000).open(DIR).unwrap();
        let overhead = if version == Version::V2 { 40 } else { 28 };
        let (entry, member) =
            (log.max_entry_bytes() as usize, log.max_batch_bytes() as usize - overhead);
        assert_eq!(log.max_batch_bytes(), SEGMENT_BYTES / 2);
        assert_eq!(entry == 100_000, version == Version::V4);

        assert!(matches!(log.append(payload(0, entry + 1)), Err(Error::TooLarge { .. })));
        let refused = log.append_batch(&[payload(0, member + 1), Vec::new()]);
        assert!(matches!(refused, Err(Error::TooLarge { .. })));
        assert!(rig.segments().is_empty());

        let all = [payload(0, entry), payload(1, member), Vec::new()];
        log.append(&all[0]).unwrap();
        log.append_batch(&all[1..]).unwrap();
        assert_eq!(payloads(&log), all);
    }
}

#[test]
fn a_fragmented_entry_replays_from_its_own_position_and_not_from_later() {
    let log = Rig::default().open(Version::V4);
    let large = log.append(payload(0, 50_000)).unwrap();
    let small = log.append("small").unwrap();
    assert!(small.segment.0 >= large.segment.0 + 3);
    let positions =
        |from| log.replay(from).unwrap().map(|it| it.unwrap().position).collect::<Vec<_>>();
    assert_eq!(positions(large), [large, small]);
    assert_eq!(positions(large.after()), [small]);
    assert_eq!(positions(small), [small]);
    assert_eq!(positions(log.end_position()), []);
}

#[test]
fn each_durability_reaches_as_far_as_it_says() {
    let rig = Rig::default();
    let log = rig.open(Version::V4);
    let reached = || (rig.dump(false).0.len(), log.stats().syncs);
    log.append_with("a", Durability::Buffered).unwrap();
    assert_eq!(reached(), (0, 0));
    log.append("b").unwrap();
    assert_eq!(reached(), (2, 0));
    log.append_with("c", Durability::Sync).unwrap();
    log.sync().unwrap();
    assert_eq!(reached(), (3, 1));
}

#[test]
fn no_write_touches_a_page_that_was_synced() {
    for (version, size) in
        VERSIONS.into_iter().flat_map(|it| [10, 3300, 3900].map(|size| (it, size)))
    {
        let log =
            Rig::default().options().version(version).page_size_bytes(4096).open(DIR).unwrap();
        log.append_with(payload(0, size), Durability::Sync).unwrap();
        assert_eq!(log.end_position().offset % 4096, 0);
    }
}

#[test]
fn a_tick_syncs_once_the_interval_has_passed() {
    let rig = Rig::default();
    let log = rig.open(Version::V4);
    log.append("a").unwrap();
    rig.clock.advance(Duration::from_millis(999));
    assert!(!log.tick().unwrap());
    rig.clock.advance(Duration::from_millis(1));
    assert!(log.tick().unwrap() && !log.tick().unwrap());
    assert_eq!(log.stats().syncs, 1);
}

#[test]
fn the_background_thread_syncs_buffered_entries() {
    let rig = Rig::default();
    let options = rig.options().background_threads(true).sync_interval(Duration::from_millis(5));
    let log = options.segment_size_bytes(8 << 20).open(DIR).unwrap();
    // Large enough to be drained first.
    log.append_with(payload(0, 2 << 20), Durability::Buffered).unwrap();
    let start = Instant::now();
    while log.stats().syncs == 0 {
        assert!(start.elapsed() < Duration::from_secs(60), "no sync came");
        std::thread::sleep(Duration::from_millis(1));
    }
    assert_eq!(rig.dump(false).0, [payload(0, 2 << 20)]);
}

#[test]
fn threads_on_a_real_disk_each_find_their_entries_in_order() {
    let dir = tempfile::tempdir().unwrap();
    let log =
        Options::new().durability(Durability::Sync).segment_size_bytes(1 << 17).open(&dir).unwrap();
    let write = |writer: usize| -> Vec<_> {
        let batch = (0..40).map(|n| payload(writer * 40 + n, if n == 20 { 70_000 } else { n * 9 }));
        batch.map(|payload| (log.append(&payload).unwrap(), payload)).collect()
    };
    let mut expected: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..8).map(|writer| scope.spawn(move || write(writer))).collect();
        let written = threads.into_iter().map(|thread| thread.join().unwrap());
        written.inspect(|own| assert!(own.is_sorted())).flatten().collect()
    });
    expected.sort();
    drop(log);
    let replay = Options::new().open(&dir).unwrap().replay(Position::START).unwrap();
    assert!(
        replay.map(|it| it.map(|it| (it.position, it.payload.into_vec())).unwrap()).eq(expected)
    );
}
