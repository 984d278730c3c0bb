//! A log that a forked child inherits. One test, so that no other's threads are caught by a fork.
#![cfg(unix)]

mod child;

use child::fork;
use logstor_commitlog::disk::{Clock, SystemClock};
use logstor_commitlog::{Commitlog, Durability, Error, Options, Position, Result};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;
use std::{fs, thread};

#[test]
fn an_inherited_log_is_left_alone() {
    every_call_is_refused_and_the_child_can_open_the_log_later();
    a_lock_that_a_vanished_thread_holds_is_not_taken();
    a_child_that_dropped_the_log_does_not_keep_its_lock();
}

fn open(dir: &Path) -> Result<Commitlog> {
    Options::new().sync_interval(Duration::from_secs(3600)).segment_size_bytes(10 << 20).open(dir)
}

fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|file| file.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn check_refuses(log: &Commitlog) {
    let results = [
        log.append_with("child", Durability::Sync).map(drop),
        log.append_batch(&["a", "b"]).map(drop),
        log.flush(),
        log.sync(),
        log.tick().map(drop),
        log.rotate().map(drop),
        log.discard_before(log.end_position()),
        log.replay(Position::START).map(drop),
        log.close(),
    ];
    results.into_iter().for_each(|it| assert!(it.unwrap_err().to_string().contains("fork")));
    assert_eq!(log.stats().entries, 0);
    assert!(log.max_entry_bytes() > 0 && log.max_batch_bytes() > 0);
}

fn every_call_is_refused_and_the_child_can_open_the_log_later() {
    let dir = tempfile::tempdir().unwrap();
    let log = open(dir.path()).unwrap();
    // Enough for the replays to have threads.
    (0..9).for_each(|_| _ = log.append(vec![1; 1 << 20]).unwrap());
    let mut replays = [(); 2].map(|()| log.replay(Position::START).unwrap());
    replays.iter_mut().for_each(|replay| _ = replay.next().unwrap().unwrap());
    log.append_with("buffered", Durability::Buffered).unwrap();
    let before = files(dir.path());

    let ((log, replays), child) = fork((log, replays), |(log, [mut used, unused]), parent| {
        check_refuses(&log);
        assert!(used.next().unwrap().unwrap_err().to_string().contains("fork"));
        assert!(used.next().is_none());
        drop((log, used, unused));
        parent.pass_turn();
        let log = open(dir.path()).unwrap();
        log.append("child").unwrap();
        log.close().unwrap();
    });
    assert!(files(dir.path()) == before);
    assert!(matches!(open(dir.path()), Err(Error::InUse { .. })));
    assert_eq!(replays.map(|replay| replay.flatten().count()), [8, 8]);
    log.close().unwrap();
    child.finish();
    let replay = open(dir.path()).unwrap().replay(Position::START).unwrap();
    let last: Vec<_> = replay.skip(9).map(|entry| entry.unwrap().payload).collect();
    assert_eq!(last, ["buffered", "child"]);
}

/// An append reads the clock under the log's lock. Once armed, this keeps it there for two waits.
#[derive(Debug)]
struct Trap(AtomicBool, Barrier);

impl Clock for Trap {
    fn now(&self) -> Duration {
        if self.0.swap(false, SeqCst) {
            self.1.wait();
            self.1.wait();
        }
        SystemClock.now()
    }
}

fn a_lock_that_a_vanished_thread_holds_is_not_taken() {
    let (dir, trap) = (tempfile::tempdir().unwrap(), Arc::new(Trap(false.into(), Barrier::new(2))));
    let log = Options::new().background_threads(false).clock(trap.clone()).open(&dir).unwrap();
    trap.0.store(true, SeqCst);
    thread::scope(|scope| {
        scope.spawn(|| log.append("parent").unwrap());
        trap.1.wait();
        let (_, child) = fork(&log, |log, _| check_refuses(log));
        trap.1.wait();
        child.finish();
    });
}

fn a_child_that_dropped_the_log_does_not_keep_its_lock() {
    let dir = tempfile::tempdir().unwrap();
    let (_log, child) = fork(open(dir.path()).unwrap(), |log, _| {
        drop(log);
        assert_eq!(child::lock_descriptors(), 0);
    });
    child.finish();
}
