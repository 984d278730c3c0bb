//! Which writes pass the page cache by.

use crate::rig::{DIR, Rig, payload, payloads};
use crate::watched::{Call, watched};
use logstor_commitlog::{Commitlog, Durability, Error};
use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

#[test]
fn a_lone_small_sync_is_uncached_and_no_cached_write_needs_its_page_read() {
    let (rig, calls) = (Rig::default(), Arc::new(Mutex::new(Vec::new())));
    let seen = calls.clone();
    let disk = watched(&rig.disk, move |call| {
        seen.lock()
            .unwrap()
            .extend((!matches!(call, Call::Sync | Call::Allocate(_))).then_some(call));
        Ok(())
    });
    let options = rig.options().disk(disk).page_size_bytes(4096).segment_size_bytes(2 << 20);
    let log = options.open(DIR).unwrap();
    let steps = [
        (10, Durability::Sync, vec![Call::Uncached(0..4096), Call::UncachedZeros(4096..64 << 10)]),
        (10, Durability::Sync, vec![Call::Uncached(4096..8192)]),
        (10, Durability::Write, vec![Call::Write(8192..12_288)]),
        (10, Durability::Write, vec![Call::Write(9216..9728)]),
        (10, Durability::Sync, vec![Call::Write(9728..12_288)]),
        (70_000, Durability::Sync, vec![Call::Write(12_288..86_016)]),
    ];
    for (size, durability, expected) in &steps {
        log.append_with(payload(0, *size), *durability).unwrap();
        assert_eq!(std::mem::take(&mut *calls.lock().unwrap()), *expected);
    }
    assert_eq!(payloads(&log), steps.map(|(size, ..)| payload(0, size)));
}

#[test]
fn an_uncached_write_that_finds_no_room_is_repeated() {
    for fails_zeros in [false, true] {
        let (rig, is_full) = (Rig::default(), Arc::new(AtomicBool::new(true)));
        let flag = is_full.clone();
        let disk = watched(&rig.disk, move |call| {
            let is_meant = match call {
                Call::Uncached(_) => !fails_zeros,
                Call::UncachedZeros(_) => fails_zeros,
                _ => false,
            };
            match is_meant && flag.swap(false, Ordering::SeqCst) {
                true => Err(ErrorKind::StorageFull.into()),
                false => Ok(()),
            }
        });
        let log = rig.options().disk(disk).page_size_bytes(4096).open(DIR).unwrap();
        let error = log.append_with("first", Durability::Sync).unwrap_err();
        assert!(matches!(error, Error::Io { .. }) && error.is_disk_full(), "{error}");
        log.append_with("second", Durability::Sync).unwrap();
        assert_eq!(rig.crashed().dump(false).0, [&b"first"[..], b"second"]);
    }
}

/// On Linux these are two descriptors of one file, and each replay caches pages ahead of the writes.
#[test]
fn on_a_real_disk_a_replay_sees_cached_and_uncached_writes_alike() {
    let dir = tempfile::tempdir().unwrap();
    let (log, mut appended) = (Commitlog::open(&dir).unwrap(), Vec::new());
    for serial in 0..120 {
        let durability =
            [Durability::Sync, Durability::Write, Durability::Buffered][serial * serial % 7 % 3];
        appended.push(payload(serial, serial * 131 % 9000));
        log.append_with(&appended[serial], durability).unwrap();
        if serial % 3 == 0 {
            assert!(payloads(&log) == appended, "after {serial}");
        }
    }
    drop(log);
    assert!(payloads(&Commitlog::open(&dir).unwrap()) == appended);
}
