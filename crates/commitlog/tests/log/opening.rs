//! Locks, options, ids and files that are not ours.

use crate::rig::{DIR, Rig, payloads};
use logstor_commitlog::{Commitlog, Error, Version};
use std::time::Duration;

#[test]
fn one_writer_at_a_time_and_close_frees_the_lock_for_all_clones() {
    let dir = tempfile::tempdir().unwrap();
    let log = Commitlog::open(&dir).unwrap();
    let clone = log.clone();
    assert!(matches!(Commitlog::open(&dir), Err(Error::InUse { .. })));
    log.close().unwrap();
    assert!(matches!(clone.append("late"), Err(Error::Closed)));
    assert!(payloads(&Commitlog::open(&dir).unwrap()).is_empty());
}

#[test]
fn shards_and_prefixes_share_a_directory() {
    let rig = Rig::default();
    let options = [rig.options(), rig.options().shard(7), rig.options().prefix("HintsLog")];
    let logs = options.map(|options| options.open(DIR).unwrap());
    for (index, log) in logs.iter().enumerate() {
        log.append([index as u8]).unwrap();
    }
    assert_eq!(logs.each_ref().map(payloads), [[[0]], [[1]], [[2]]]);
    assert_eq!(rig.dump(false).0.len(), 3);
}

#[test]
fn ids_never_go_back_even_if_the_clock_does_and_every_file_is_gone() {
    let rig = Rig::default();
    rig.clock.set(Duration::from_secs(1000));
    let log = rig.options().max_recycled_files(0).open(DIR).unwrap();
    let old = log.append("old").unwrap();
    log.discard_before(log.rotate().unwrap()).unwrap();
    assert!(rig.segments().is_empty());
    assert!(rig.crashed().open(Version::V4).append("new").unwrap().segment > old.segment);
}

#[test]
fn bad_options_are_refused_by_name_before_anything_is_made() {
    let rig = Rig::default();
    let cases = [
        (rig.options().segment_size_bytes(10_000), "segment_size_bytes"),
        (rig.options().segment_size_bytes(u64::MAX), "segment_size_bytes"),
        (rig.options().block_size_bytes(0), "block_size_bytes"),
        (rig.options().page_size_bytes(1000), "page_size_bytes"),
        (rig.options().max_total_bytes(20_000), "max_total_bytes"),
        (rig.options().max_pending_bytes(1 << 32), "max_pending_bytes"),
        (rig.options().shard(1024), "shard"),
        (rig.options().sync_interval(Duration::ZERO), "sync_interval"),
        (rig.options().prefix("../x"), "prefix"),
    ];
    for (options, name) in cases {
        let error = options.open(DIR).unwrap_err();
        assert!(
            matches!(&error, Error::InvalidOption { rule, .. } if rule.contains(name)),
            "{error}"
        );
    }
    assert!(logstor_disk::Disk::list(&rig.disk, DIR.as_ref()).is_err());
}

#[test]
fn files_that_cannot_be_read_are_refused_by_name() {
    let rig = Rig::default();
    rig.write("log/CommitLog-5-9.log".as_ref(), b"SCLC");
    assert!(matches!(rig.options().open(DIR), Err(Error::UnsupportedVersion { version: 5, .. })));
    let first = |path| rig.options().read_files([path])?.next().unwrap();
    assert!(matches!(first("log/CommitLog-5-9.log"), Err(Error::UnsupportedVersion { .. })));
    assert!(matches!(first("log/notes.txt"), Err(Error::NotASegment { .. })));
    assert!(first("log/CommitLog-4-1.log").unwrap_err().to_string().contains("CommitLog-4-1.log"));
}

#[test]
fn segments_are_not_mistaken_for_the_state_or_lock_file() {
    for prefix in ["state", "lock"] {
        let rig = Rig::default();
        rig.options().prefix(prefix).open(DIR).unwrap().append(prefix).unwrap();
        assert_eq!(rig.dump(false).0, [prefix.as_bytes()]);
    }
}
