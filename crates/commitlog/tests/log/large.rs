//! Segments that take many reads, with chunks of every size.

use crate::rig::{DIR, Rig, VERSIONS, payload};
use logstor_commitlog::{Commitlog, Durability, Entry, Error, Options, Payload, Position};
use logstor_commitlog::{Replay, Version};

fn written(version: Version) -> (Rig, Commitlog, Vec<(Position, Payload)>) {
    let rig = Rig::default();
    let log = rig.options().version(version).segment_size_bytes(1 << 20).open(DIR).unwrap();
    let mut appended = Vec::new();
    for serial in 0..900 {
        let bytes = payload(serial, serial * 37 % 1100);
        let ends_chunk = serial > 500 && serial % (1 + serial / 20 % 12) == 0;
        let durability = if ends_chunk { Durability::Write } else { Durability::Buffered };
        let batch = vec![&bytes; if serial % 190 == 189 { 2 } else { 1 }];
        let positions = log.append_batch_with(&batch, durability).unwrap();
        appended.extend(positions.into_iter().map(|at| (at, bytes.clone().into())));
    }
    log.rotate().unwrap();
    (rig, log, appended)
}

fn parts(entry: Entry) -> (Position, Payload) {
    (entry.position, entry.payload)
}

#[test]
fn entries_outlive_the_replay_and_the_log_from_any_position() {
    for version in VERSIONS {
        let (_, log, appended) = written(version);
        let replay = |first: usize| -> Vec<_> {
            log.replay(appended[first].0).unwrap().map(|entry| parts(entry.unwrap())).collect()
        };
        let replays: Vec<_> = (0..900).step_by(61).map(|first| (first, replay(first))).collect();
        drop(log);
        for (first, entries) in replays {
            assert!(entries == appended[first..], "{version:?} from {first}");
        }
    }
}

#[test]
fn a_bad_block_anywhere_is_named_and_ends_the_replay() {
    let (rig, log, appended) = written(Version::V4);
    let path = &rig.segments()[0];
    let blocks = rig.read(path).len() / 512;
    for block in (0..blocks).filter(|block| block % 23 == 0 || (block + 2) % 256 < 4) {
        let flip = || rig.edit(path, |bytes| bytes[block * 512 + 300] ^= 1);
        flip();
        let mut results: Vec<_> = log.replay(Position::START).unwrap().collect();
        let Some(Err(Error::Corrupt(finding))) = results.pop() else { panic!("block {block}") };
        assert_eq!(finding.offset, block as u64 * 512);
        let entries: Vec<_> = results.into_iter().map(|entry| parts(entry.unwrap())).collect();
        assert!(appended.starts_with(&entries));
        // Only the record that reaches into the block is lost before it: a batch of two at most.
        let begun = appended.partition_point(|(at, _)| u64::from(at.offset) < finding.offset);
        assert!((begun.saturating_sub(2)..=begun).contains(&entries.len()), "block {block}");
        flip();
    }
}

#[test]
fn the_public_types_cross_threads() {
    fn crosses<T: Send + Sync + 'static>() {}
    crosses::<(Commitlog, Options, Replay, Entry, Error)>();
}
