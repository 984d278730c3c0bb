//! Telling apart the clean end, a torn tail, leftovers and corruption.

use crate::rig::{DIR, Rig, VERSIONS, drain, is_corruption, payload, payloads};
use logstor_commitlog::{Damage, Durability, Error, FindingKind, Position, Version};
use logstor_disk::Disk;

/// Three entries of two blocks each, in chunks of their own; the log open, and then closed.
fn three(version: Version, durability: Durability) -> (Rig, Rig, Vec<Position>) {
    let rig = Rig::default();
    let log = rig.open(version);
    let positions = (0..3).map(|n| log.append_with(payload(n, 800), durability).unwrap()).collect();
    let open = rig.crashed();
    drop(log);
    (open, rig, positions)
}

fn flip(rig: &Rig, at: Position) {
    rig.edit(&rig.segments()[0], |bytes| bytes[at.offset as usize + 600] ^= 1);
}

#[test]
fn a_hole_in_unsynced_data_is_a_torn_tail_and_what_follows_never_comes_back() {
    for version in VERSIONS {
        let (rig, _, positions) = three(version, Durability::Write);
        flip(&rig, positions[1]);
        let log = rig.open(version);
        let [finding] = log.recovery() else { panic!("{:?}", log.recovery()) };
        assert_eq!((finding.kind, &finding.path), (FindingKind::TornTail, &rig.segments()[0]));
        assert_eq!(finding.lost_bytes, 3072 - u64::from(positions[1].offset));
        assert!(log.append("new").unwrap() > positions[2]);
        assert_eq!(rig.foreign().dump(true).0, [payload(0, 800), b"new".to_vec()]);
    }
}

#[test]
fn the_same_hole_before_a_sync_mark_is_corruption() {
    for version in VERSIONS {
        let (rig, _, positions) = three(version, Durability::Sync);
        flip(&rig, positions[1]);
        let before = rig.read(&rig.segments()[0]);
        let Err(Error::Corrupt(finding)) = rig.options().open(DIR) else { panic!("{version:?}") };
        assert_eq!(finding.lost_bytes, 1024 - 8);
        assert_eq!(rig.read(&finding.path), before, "a refusal changes nothing");

        let log = rig.options().salvage(true).open(DIR).unwrap();
        assert_eq!(log.recovery()[0], finding);
        assert_eq!(payloads(&log), [payload(0, 800), payload(2, 800)]);
    }
}

#[test]
fn after_an_orderly_close_even_the_last_write_is_known_to_be_synced() {
    let (_, rig, positions) = three(Version::V4, Durability::Write);
    flip(&rig, positions[2]);
    for rig in [rig.foreign(), rig] {
        let error =
            rig.open(Version::V4).replay(Position::START).unwrap().nth(2).unwrap().unwrap_err();
        let place = format!("{}, offset 2560", rig.segments()[0].display());
        assert!(
            error.to_string().starts_with(&format!("{place}: block checksum mismatch")),
            "{error}"
        );
    }
}

#[test]
fn damage_before_the_starting_position_does_not_matter() {
    let (_, rig, positions) = three(Version::V4, Durability::Write);
    flip(&rig, positions[0]);
    let (found, findings) = drain(rig.open(Version::V4).replay(positions[1]).unwrap());
    assert_eq!((found.len(), findings[0].kind), (2, FindingKind::CleanEnd));
}

#[test]
fn truncation_at_every_byte_gives_whole_batches_and_is_corruption_in_a_sealed_segment() {
    for version in VERSIONS {
        let rig = Rig::default();
        let all: Vec<_> = (0..6).map(|n| payload(n, 300)).collect();
        let log = rig.open(version);
        all.chunks(3).for_each(|batch| drop(log.append_batch(batch).unwrap()));
        drop(log);
        let path = &rig.segments()[0];
        for size in (0..rig.read(path).len()).rev() {
            rig.edit(path, |bytes| bytes.truncate(size));
            for (rig, is_sealed) in [(&rig, true), (&rig.foreign(), false)] {
                let (found, findings) = rig.dump(false);
                assert!(all.starts_with(&found) && found.len() % 3 == 0, "{version:?}, {size}");
                assert_eq!(is_corruption(&findings[0]), is_sealed, "{version:?}, {size}");
            }
        }
    }
}

#[test]
fn salvage_finds_the_block_size_of_a_file_that_lost_its_header() {
    let rig = Rig::default();
    let log = rig.options().block_size_bytes(2048).open(DIR).unwrap();
    (0..3).for_each(|n| _ = log.append(payload(n, 10)).unwrap());
    drop(log);
    rig.edit(&rig.segments()[0], |bytes| bytes[17] ^= 1);
    let (found, findings) = rig.dump(true);
    assert_eq!(found, [payload(1, 10), payload(2, 10)]);
    assert_eq!(
        (findings[0].kind, findings[0].lost_bytes),
        (FindingKind::Corruption(Damage::FileHeader), 2048)
    );
}

#[test]
fn leftovers_are_neither_data_nor_damage() {
    for version in VERSIONS {
        let (_, old, _) = three(version, Durability::Write);
        let old_bytes = old.read(&old.segments()[0]);
        let rig = Rig::default();
        rig.clock.advance(std::time::Duration::from_secs(1));
        rig.open(version).append("new").unwrap();
        let (rig, path) = (rig.foreign(), &rig.segments()[0]);
        let new_bytes = rig.read(path);
        // As ScyllaDB leaves a reused file: not yet written to, and written to but not closed.
        for written in [0, 512] {
            rig.write(path, &[&new_bytes[..written], &old_bytes[written..], &[0; 8192]].concat());
            let (found, findings) = rig.dump(false);
            assert_eq!(found.len(), written / 512);
            let end = (findings[0].kind, findings[0].offset, findings[0].lost_bytes);
            assert_eq!(end, (FindingKind::Leftovers, written as u64, 0), "{version:?}");
        }
    }
}

#[test]
fn a_missing_segment_is_named_whether_first_last_or_between() {
    let rig = Rig::default();
    let log = rig.open(Version::V4);
    for serial in 0..3 {
        log.append(payload(serial, 10)).unwrap();
        log.rotate().unwrap();
    }
    for path in rig.segments() {
        let rig = rig.crashed();
        rig.disk.remove(&path).unwrap();
        let Err(Error::Corrupt(finding)) = rig.options().open(DIR) else { panic!("{path:?}") };
        assert_eq!(rig.dump(false).1.last(), Some(&finding), "reading the files finds it too");
        assert_eq!(rig.dump(true).0.len(), 2);
        let (picked, findings) = drain(rig.options().read_files(&rig.segments()[1..]).unwrap());
        assert!(picked.len() == 1 && !findings.iter().any(is_corruption), "{findings:?}");
        assert_eq!((finding.kind, finding.path), (FindingKind::Corruption(Damage::Missing), path));
        assert_eq!(payloads(&rig.options().salvage(true).open(DIR).unwrap()).len(), 2);
    }
}

#[test]
fn a_sector_that_never_arrived_in_a_recycled_file_leaves_a_prefix() {
    // Every size, so that records begin at every distance from a sector's end.
    for (version, size) in VERSIONS.into_iter().flat_map(|it| (1..60).map(move |size| (it, size))) {
        let rig = Rig::default();
        let log = rig.open(version);
        let fill = |first: usize| {
            let all: Vec<_> = (first..first + 60).map(|serial| payload(serial, size)).collect();
            all.iter().for_each(|it| _ = log.append_with(it, Durability::Buffered).unwrap());
            all
        };
        fill(100);
        log.discard_before(log.rotate().unwrap()).unwrap();
        let mut all = fill(0);
        let path = &rig.segments()[0];
        let before = rig.read(path);
        log.flush().unwrap();
        all.push(b"in the next chunk".to_vec());
        let end = log.append(&all[60]).unwrap().offset as usize;
        for start in (0..end - 512).step_by(512) {
            let rig = rig.crashed();
            rig.edit(path, |bytes| bytes[start..][..512].copy_from_slice(&before[start..][..512]));
            assert!(all.starts_with(&rig.dump(false).0), "{version:?}, {size}, {start}");
        }
    }
}

#[test]
fn a_batch_with_one_bad_member_is_dropped_whole() {
    for version in VERSIONS {
        let rig = Rig::default();
        let batch = [payload(0, 800), payload(1, 800), payload(2, 800)];
        let positions = rig.open(version).append_batch(&batch).unwrap();
        flip(&rig, positions[2]);
        let (found, findings) = rig.dump(true);
        assert!(found.is_empty() && is_corruption(&findings[0]), "{version:?}");
    }
}

#[test]
fn nothing_is_delivered_of_a_torn_chunk_in_the_terminators_place() {
    // Blocks are taken in 64 at a time.
    for whole in [3, 62, 63, 64] {
        let rig = Rig::default();
        let log = rig.options().segment_size_bytes(1 << 20).open(DIR).unwrap();
        (0..whole).for_each(|serial| _ = log.append(payload(serial, 10)).unwrap());
        log.append_with("whole, in a torn chunk", Durability::Buffered).unwrap();
        log.append(payload(0, 800)).unwrap();
        drop(log);
        rig.edit(&rig.segments()[0], |bytes| bytes.truncate((whole + 1) * 512));
        let (found, findings) = rig.dump(true);
        assert!(found.len() == whole && is_corruption(&findings[0]), "{whole}: {}", found.len());
    }
}
