//! Files grow in steps, so a log that holds little takes little.

use crate::rig::{DIR, Rig, VERSIONS, is_corruption, payload, payloads};
use crate::watched::{Call, watched};
use logstor_commitlog::{Commitlog, Durability, Error, Options};
use std::io::ErrorKind;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

const FIRST_STEP_BYTES: u64 = 64 << 10;
const SEGMENT_BYTES: u64 = 1 << 20;

fn options(rig: &Rig) -> Options {
    rig.options().segment_size_bytes(SEGMENT_BYTES).page_size_bytes(4096)
}

fn taken_bytes(log: &Commitlog) -> u64 {
    log.stats().segment_bytes + log.stats().recycled_bytes
}

#[cfg(unix)]
#[test]
fn with_default_options_a_little_takes_under_a_mebibyte() {
    use std::os::unix::fs::MetadataExt;
    let dir = tempfile::tempdir().unwrap();
    for run in 0..100 {
        let log = Commitlog::open(&dir).unwrap();
        log.append_with("small", [Durability::Sync, Durability::Write][run % 2]).unwrap();
        for _ in ["open", "closed"] {
            let files = std::fs::read_dir(&dir).unwrap().map(|it| it.unwrap().metadata().unwrap());
            let bytes: u64 = files.map(|it| it.len().max(it.blocks() * 512)).sum();
            assert!(bytes <= 1 << 20, "{bytes} bytes in run {run}");
            log.close().unwrap();
        }
    }
}

#[test]
fn crashes_leave_no_spare_room_behind() {
    let mut rig = Rig::default();
    for run in 0..50 {
        let log = options(&rig).open(DIR).unwrap();
        log.append("small").unwrap();
        assert_eq!(
            (payloads(&log).len() as u64, taken_bytes(&log)),
            (run + 1, run * 1024 + FIRST_STEP_BYTES)
        );
        rig = rig.crashed();
    }
}

#[test]
fn files_take_about_twice_what_they_hold_at_most_and_only_the_first_needs_steps() {
    let (rig, sizes) = (Rig::default(), Arc::new(Mutex::new(Vec::new())));
    let seen = sizes.clone();
    let disk = watched(&rig.disk, move |call| {
        if let Call::Allocate(size_bytes) = call {
            seen.lock().unwrap().push(size_bytes >> 10);
        }
        Ok(())
    });
    let log = options(&rig).disk(disk).open(DIR).unwrap();
    for count in 1..=600 {
        log.append_with("a page", Durability::Sync).unwrap();
        assert!(taken_bytes(&log) <= FIRST_STEP_BYTES.max(2 * 4096 * (count + 2)), "{count}");
    }
    assert_eq!(*sizes.lock().unwrap(), [64, 128, 256, 512, 1024, 1024, 1024]);
}

#[test]
fn nothing_is_written_beyond_a_size_that_has_been_synced() {
    for version in VERSIONS {
        let (rig, sizes) = (Rig::default(), Mutex::new((0, 0)));
        let disk = watched(&rig.disk, move |call| {
            let (allocated, synced) = &mut *sizes.lock().unwrap();
            match call {
                Call::Allocate(size_bytes) => *allocated = size_bytes,
                Call::Sync => *synced = *allocated,
                Call::Write(range) | Call::Uncached(range) | Call::UncachedZeros(range) => {
                    assert!(range.end <= *synced, "{range:?} in {synced} bytes");
                }
                Call::Read(_) => {}
            }
            Ok(())
        });
        let log = options(&rig).disk(disk).version(version).open(DIR).unwrap();
        let all: Vec<_> = (0..200).map(|n| payload(n, n * n)).collect();
        for (n, entry) in all.iter().enumerate() {
            let durability = [Durability::Sync, Durability::Buffered, Durability::Write][n % 3];
            log.append_with(entry, durability).unwrap();
        }
        assert!(payloads(&log) == all);
    }
}

#[test]
fn an_open_file_that_is_cut_back_to_an_earlier_step_is_corrupt() {
    for version in VERSIONS {
        let rig = Rig::default();
        let log = options(&rig).version(version).open(DIR).unwrap();
        (0..40).for_each(|_| _ = log.append_with("a page", Durability::Sync).unwrap());
        for size in [0, 64 << 10, 128 << 10] {
            let rig = rig.crashed();
            rig.edit(&rig.segments()[0], |bytes| bytes.truncate(size));
            assert!(is_corruption(&rig.dump(false).1[0]), "{version:?}, {size}");
            assert!(matches!(options(&rig).open(DIR), Err(Error::Corrupt(_))));
        }
    }
}

#[test]
fn a_file_that_outgrows_its_reader_is_not_taken_for_a_cut_one() {
    let rig = Rig::default();
    let log = options(&rig).open(DIR).unwrap();
    (0..200).for_each(|n| _ = log.append(payload(n, 900)).unwrap());
    let mut replay = options(&rig).read_files(rig.paths()).unwrap();
    replay.next().unwrap().unwrap();
    (0..200).for_each(|n| _ = log.append(payload(n, 900)).unwrap());
    assert_eq!(replay.map(Result::unwrap).count() + 1, 256);
}

#[test]
fn a_file_that_cannot_grow_is_sealed_so_that_discarding_makes_room() {
    let (rig, limit) = (Rig::default(), Arc::new(AtomicU64::new(u64::MAX)));
    let most_bytes = limit.clone();
    let disk = watched(&rig.disk, move |call| match call {
        Call::Allocate(size_bytes) if size_bytes > most_bytes.load(Ordering::SeqCst) => {
            Err(ErrorKind::StorageFull.into())
        }
        _ => Ok(()),
    });
    let log = options(&rig).disk(disk).open(DIR).unwrap();
    log.append(payload(0, 900)).unwrap();
    limit.store(0, Ordering::SeqCst);
    let accepted = (1..).take_while(|&n| log.append(payload(n, 900)).is_ok()).count() + 1;
    assert!(log.append("refused").unwrap_err().is_disk_full());
    log.sync().unwrap();
    assert_eq!(payloads(&log), Vec::from_iter((0..accepted).map(|n| payload(n, 900))));

    log.discard_before(log.end_position()).unwrap();
    assert_eq!(log.stats().segments, 0);
    limit.store(FIRST_STEP_BYTES, Ordering::SeqCst);
    (0..200).for_each(|n| _ = log.append(payload(n, 900)).unwrap());
    assert_eq!(payloads(&log).len(), 200);
}

#[test]
fn a_small_open_file_counts_in_full_towards_the_limit() {
    let rig = Rig::default();
    let log = options(&rig).max_total_bytes(2 * SEGMENT_BYTES).open(DIR).unwrap();
    log.append("small").unwrap();
    let refused = log.append(payload(0, log.max_entry_bytes() as usize));
    assert!(matches!(refused, Err(Error::Full { .. })));
    assert_eq!(log.stats().segments, 1);
}

#[test]
fn closing_and_recovery_cut_down_spares_that_outweigh_the_log() {
    let rig = Rig::default();
    let log = options(&rig).open(DIR).unwrap();
    (0..50).for_each(|n| _ = log.append(payload(n, 100_000)).unwrap());
    log.discard_before(log.rotate().unwrap()).unwrap();
    log.append("small").unwrap();
    let recovered = options(&rig.crashed()).open(DIR).unwrap();
    assert_eq!(payloads(&recovered), [b"small"]);
    log.close().unwrap();
    for log in [log, recovered] {
        assert_eq!(
            (log.stats().recycled_files, taken_bytes(&log)),
            (3, 3 * FIRST_STEP_BYTES + 1024)
        );
    }
}
