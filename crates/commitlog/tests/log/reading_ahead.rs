//! Files large enough to be read on a second thread.

use crate::rig::{DIR, Rig, VERSIONS, drain, is_corruption, payload};
use crate::watched::{Call, watched};
use logstor_commitlog::{Durability, Error, Options, Replay, Version};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{io, thread};

/// A log with a file of about each of these sizes, and its payloads.
fn written(version: Version, sizes_mib: &[usize]) -> (Rig, Vec<Vec<u8>>) {
    let rig = Rig::default();
    let log = rig.options().version(version).segment_size_bytes(10 << 20).open(DIR).unwrap();
    let (bytes, mut payloads) = (payload(0, 301_000), Vec::new());
    for mib in sizes_mib {
        let mut total = 0;
        while total < mib << 20 {
            let serial = payloads.len();
            let size = [100, 5000, 40_000, 300_000][serial * 7 % 23 % 4] + serial % 700;
            let payload = &bytes[serial % 255..][..size];
            log.append_with(payload, Durability::Buffered).unwrap();
            payloads.push(payload.to_vec());
            total += size;
        }
        log.rotate().unwrap();
    }
    (rig, payloads)
}

fn ahead(rig: &Rig) -> Options {
    rig.options().background_threads(true)
}

fn watched_replay(
    rig: &Rig,
    watcher: impl Fn(Call) -> io::Result<()> + Send + Sync + 'static,
) -> Replay {
    ahead(rig).disk(watched(&rig.disk, watcher)).read_files(rig.paths()).unwrap()
}

fn is_reading_ahead() -> bool {
    thread::current().name() == Some("commitlog-read")
}

/// Takes one entry, and waits until the thread, if the machine has a core for it, has set `flag`.
fn begin(replay: &mut Replay, flag: &AtomicBool) {
    replay.next().unwrap().unwrap();
    let start = Instant::now();
    while thread::available_parallelism().unwrap().get() > 1 && !flag.load(Ordering::SeqCst) {
        assert!(start.elapsed() < Duration::from_secs(60), "nothing was read ahead");
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn large_and_small_files_give_the_same_as_without_the_thread() {
    for version in VERSIONS {
        let (rig, payloads) = written(version, &[8, 1, 8]);
        let found = drain(ahead(&rig).read_files(rig.paths()).unwrap());
        assert!(found.0 == payloads && found == rig.dump(false), "{version:?}");
    }
}

#[test]
fn damage_gives_the_same_as_without_the_thread() {
    let (rig, payloads) = written(Version::V4, &[8]);
    let path = &rig.segments()[0];
    // In the header, and at the edges of the first read and of a later one.
    for at in [5, (128 << 10) - 1, 128 << 10, (3 << 20) + (128 << 10)] {
        rig.edit(path, |bytes| bytes[at] ^= 1);
        for salvage in [false, true] {
            let found = drain(ahead(&rig).salvage(salvage).read_files(rig.paths()).unwrap());
            assert!(found.0.len() < payloads.len() && is_corruption(&found.1[0]));
            assert!(found == rig.dump(salvage), "flip at {at}");
        }
        rig.edit(path, |bytes| bytes[at] ^= 1);
    }
}

#[test]
fn a_bad_sector_is_an_error_only_once_the_replay_gets_there() {
    let (rig, payloads) = written(Version::V4, &[8]);
    let replay = watched_replay(&rig, |call| match call {
        Call::Read(range) if range.contains(&(5 << 20)) => Err(io::Error::other("bad sector")),
        _ => Ok(()),
    });
    let mut results: Vec<_> = replay.collect();
    let error = results.pop().unwrap().unwrap_err();
    assert!(
        matches!(error, Error::Io { .. }) && error.to_string().contains("bad sector"),
        "{error}"
    );
    let found: Vec<Vec<u8>> = results.into_iter().map(|it| it.unwrap().payload.into()).collect();
    assert!(payloads.starts_with(&found) && found.concat().len() > 4 << 20);
}

#[test]
fn a_panic_on_the_thread_loses_nothing() {
    let (rig, payloads) = written(Version::V4, &[8]);
    let panicked = Arc::new(AtomicBool::new(false));
    let flag = panicked.clone();
    let mut replay = watched_replay(&rig, move |_| {
        if is_reading_ahead() {
            flag.store(true, Ordering::SeqCst);
            std::panic::resume_unwind(Box::new(()));
        }
        Ok(())
    });
    begin(&mut replay, &panicked);
    assert!(drain(replay).0 == payloads[1..]);
}

#[test]
fn a_replay_reads_only_so_far_ahead_and_nothing_once_it_is_dropped() {
    let (rig, _) = written(Version::V4, &[8]);
    let state = Arc::new((AtomicBool::new(false), AtomicUsize::new(0)));
    let theirs = state.clone();
    let mut replay = watched_replay(&rig, move |call| {
        let Call::Read(range) = call else { unreachable!() };
        theirs.0.fetch_or(is_reading_ahead() && range.end > 2 << 20, Ordering::SeqCst);
        theirs.1.fetch_max(range.end as usize, Ordering::SeqCst);
        Ok(())
    });
    begin(&mut replay, &state.0);
    drop(replay);
    assert!(state.1.load(Ordering::SeqCst) < 3 << 20);
    assert_eq!(Arc::strong_count(&state), 1, "the file is still open");
}

#[test]
fn what_is_read_ahead_is_not_read_again_and_either_option_stops_it() {
    let (rig, payloads) = written(Version::V4, &[8]);
    let file_bytes = rig.read(&rig.segments()[0]).len() as u64;
    for (background_threads, read_ahead) in [(true, true), (true, false), (false, true)] {
        let reads = Arc::new(Mutex::new(Vec::new()));
        let seen = reads.clone();
        let disk = watched(&rig.disk, move |call| {
            let Call::Read(range) = call else { unreachable!() };
            seen.lock().unwrap().push(range.end - range.start);
            Ok(())
        });
        let options = rig.options().background_threads(background_threads).read_ahead(read_ahead);
        assert!(drain(options.disk(disk).read_files(rig.paths()).unwrap()).0 == payloads);
        let reads = reads.lock().unwrap();
        assert_eq!(reads.iter().sum::<u64>(), file_bytes);
        let has_cores = thread::available_parallelism().unwrap().get() > 1;
        assert_eq!(reads.contains(&(256 << 10)), background_threads && read_ahead && has_cores);
    }
}
