//! Fragments in orders that our writer never produces.

use crate::format::{Encoder, Fragment, Layout};
use crate::{Error, Options, Position, Result, SegmentId, Version};
use logstor_disk::{Disk, MemoryDisk, OpenMode};
use proptest::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// A stream number, a whole payload, and which of its bytes this part carries.
type Part<'a> = (u32, &'a str, Range<usize>);

fn encode(id: SegmentId, parts: &[Part]) -> Vec<u8> {
    let mut encoder = Encoder::new(Layout::new(Version::V4, 512), id, 0);
    for (stream, payload, range) in parts.iter().cloned() {
        let (offset, remaining) = (range.start as u32, (payload.len() - range.end) as u32);
        encoder.push_fragment(Fragment { stream, offset, remaining }, payload[range].as_bytes());
    }
    encoder.terminate();
    encoder.finished().1.to_vec()
}

fn replay_files(
    options: Options,
    files: &[(SegmentId, Vec<u8>)],
) -> Result<Vec<(Position, String)>> {
    let disk = MemoryDisk::new();
    for (id, bytes) in files {
        let file = disk.open(format!("CommitLog-4-{id}.log").as_ref(), OpenMode::Create).unwrap();
        file.write_all_at(0, bytes).unwrap();
    }
    let names = disk.list("".as_ref()).unwrap();
    let entries = options.disk(Arc::new(disk)).read_files(names)?;
    entries
        .map(|it| it.map(|it| (it.position, String::from_utf8(it.payload.into()).unwrap())))
        .collect()
}

/// The payloads that come of one segment for each list of parts.
fn replay(options: Options, segments: &[&[Part]]) -> Result<Vec<String>> {
    let ids = (1..).map(SegmentId);
    let files: Vec<_> = ids.zip(segments).map(|(id, parts)| (id, encode(id, parts))).collect();
    Ok(replay_files(options, &files)?.into_iter().map(|(_, payload)| payload).collect())
}

#[test]
fn a_fragments_bytes() {
    let words = [0xffff_fffe_u32, 0x1c, 1, 0, 5, 0x9e33_fec4, 0x6162_6364];
    let file = encode(SegmentId(1), &[(1, "abcdefghi", 0..4)]);
    assert_eq!(&file[32..60], words.map(u32::to_be_bytes).as_flattened());
}

proptest! {
    #[test]
    fn parts_may_come_in_any_order_and_interleaved(
        order in Just((0..12_usize).collect::<Vec<_>>()).prop_shuffle(),
        per_segment in 1..13_usize,
    ) {
        let payloads = ["abcdefgh", "ijklmnop", "qrstuvwx"];
        let part = |n: usize| (n as u32 / 4, payloads[n / 4], n % 4 * 2..n % 4 * 2 + 2);
        let parts: Vec<Part> = order.into_iter().map(part).collect();
        let mut found = replay(Options::new(), &parts.chunks(per_segment).collect::<Vec<_>>())?;
        found.sort();
        prop_assert_eq!(found, payloads);
    }
}

#[test]
fn an_entry_takes_the_position_of_its_first_part() {
    let files = [(1, 2..4), (2, 0..2)]
        .map(|(id, range)| (SegmentId(id), encode(SegmentId(id), &[(1, "abcd", range)])));
    let found = replay_files(Options::new(), &files).unwrap();
    assert_eq!(found, [(Position::new(SegmentId(2), 32), "abcd".into())]);
}

#[test]
fn streams_of_different_runs_are_not_joined() {
    let second_run: [&[Part]; 2] = [&[(1, "NEWNEW", 0..3)], &[(1, "NEWNEW", 3..6)]];
    // What a crash or a discard left of the first run's stream of the same number.
    for left in [("oldold", 0..3), ("oldold", 3..6), ("oldold", 2..4), ("oldolder", 3..8)] {
        let first_run = [(1, left.0, left.1)];
        let found = replay(Options::new(), &[&first_run, second_run[0], second_run[1]]);
        assert_eq!(found.unwrap(), ["NEWNEW"], "{first_run:?}");
    }
}

#[test]
fn streams_are_not_joined_across_a_torn_tail_or_across_shards() {
    let (first, second, other_shard) = (SegmentId(1), SegmentId(2), SegmentId::new(1, 2));
    let head = encode(first, &[(1, "oldold", 0..3)]);
    let torn = head[..600].to_vec();
    for (head, id) in [(torn, second), (head, other_shard)] {
        let files = [(first, head), (id, encode(id, &[(1, "NEWNEW", 3..6)]))];
        assert_eq!(replay_files(Options::new(), &files).unwrap(), []);
    }
}

#[test]
fn salvage_does_not_join_streams_across_a_lost_first_part() {
    let parts = [(1, "oldold", 0..3), (1, "NEWNEW", 0..3), (1, "NEWNEW", 3..6)];
    let ids = (1..).map(SegmentId);
    let mut files: Vec<_> = ids.zip(parts).map(|(id, part)| (id, encode(id, &[part]))).collect();
    files[1].1[57] ^= 1;
    assert_eq!(replay_files(Options::new().salvage(true), &files).unwrap(), []);
}

#[test]
fn abandoned_streams_make_way_but_a_whole_one_is_never_dropped_in_silence() {
    let options = || Options::new().max_pending_bytes(6);
    let (one, two) = ("abcdef", "ghijkl");
    let parts = [(1, one, 0..5), (2, two, 0..5), (2, two, 5..6), (1, one, 5..6)];
    assert_eq!(replay(options(), &[&parts[..3]]).unwrap(), [two]);
    let error = replay(options(), &[&parts]).unwrap_err();
    assert!(matches!(error, Error::PendingLimit { option: "max_pending_bytes", .. }), "{error}");
    let error = replay(Options::new().max_pending_streams(1), &[&parts]).unwrap_err();
    assert!(matches!(error, Error::PendingLimit { option: "max_pending_streams", .. }), "{error}");
}
