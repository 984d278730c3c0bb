//! A log whose directory is renamed, replaced or removed while it is open.

use logstor_commitlog::{Commitlog, Durability, Options, Position, Replay, Result};
use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::{Duration, Instant};

fn options() -> Options {
    Options::new().segment_size_bytes(1 << 16).background_threads(false)
}

fn payloads(replay: Replay) -> Vec<String> {
    replay.map(|entry| String::from_utf8_lossy(&entry.unwrap().payload).into()).collect()
}

fn stored(dir: &Path) -> Vec<String> {
    payloads(options().open(dir).unwrap().replay(Position::START).unwrap())
}

/// Opens a log as `name`, and has `displace` give that name to another log. Ours ends up in `ours`.
fn check_stays(name: &Path, ours: &Path, displace: impl FnOnce()) {
    let log = options().open(name).unwrap();
    log.append("before").unwrap();
    let second = log.rotate().unwrap();
    let replay = log.replay(Position::START).unwrap();
    let dump = options().read_files(fs::read_dir(name).unwrap().map(|it| it.unwrap().path()));

    displace();
    options().open(name).unwrap().append("another's").unwrap();
    assert_eq!([replay, dump.unwrap()].map(payloads), [["before"], ["before"]]);
    log.discard_before(second).unwrap();
    log.append_with("after", Durability::Sync).unwrap();
    log.close().unwrap();
    assert_eq!([ours, name].map(stored), [["after"], ["another's"]]);
}

#[test]
fn a_log_stays_with_its_directory_through_a_rename() {
    let root = tempfile::tempdir().unwrap();
    let [name, moved] = ["log", "moved"].map(|name| root.path().join(name));
    check_stays(&name, &moved, || fs::rename(&name, &moved).unwrap());
}

#[test]
fn a_log_does_not_follow_a_switched_link() {
    let root = tempfile::tempdir().unwrap();
    let [link, old, new] = ["link", "old", "new"].map(|name| root.path().join(name));
    [&old, &new].into_iter().for_each(|dir| fs::create_dir(dir).unwrap());
    symlink(&old, &link).unwrap();
    check_stays(&link, &old, || fs::remove_file(&link).and(symlink(&new, &link)).unwrap());
}

fn is_removal<T>(result: Result<T>) -> bool {
    result.is_err_and(|error| error.to_string().contains("has been removed"))
}

#[test]
fn the_next_sync_of_a_removed_log_fails_for_good() {
    let calls: [fn(&Commitlog) -> Result<()>; 5] = [
        |log| log.append_with("lost", Durability::Sync).map(drop),
        |log| log.append(vec![0; 1 << 17]).map(drop),
        |log| log.tick().map(drop),
        Commitlog::sync,
        Commitlog::close,
    ];
    for (index, call) in calls.into_iter().enumerate() {
        for before in [None, Some(Durability::Write), Some(Durability::Sync)] {
            let dir = tempfile::tempdir().unwrap();
            let log = options().open(&dir).unwrap();
            before.inspect(|&durability| _ = log.append_with("entry", durability).unwrap());
            fs::remove_dir_all(&dir).unwrap();
            fs::create_dir(&dir).unwrap();
            assert!(is_removal(call(&log)), "{index}, {before:?}");
            assert!(is_removal(log.append("later")));
            assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
        }
    }
}

#[test]
fn the_thread_of_an_idle_log_notices_its_removal() {
    let dir = tempfile::tempdir().unwrap();
    let options = options().background_threads(true).sync_interval(Duration::from_millis(1));
    let log = options.open(&dir).unwrap();
    fs::remove_dir_all(&dir).unwrap();
    let start = Instant::now();
    // With nothing to write, a flush only reports.
    while log.flush().is_ok() {
        assert!(start.elapsed() < Duration::from_secs(20), "the removal went unnoticed");
        std::thread::sleep(Duration::from_millis(1));
    }
    assert!(is_removal(log.close()));
}
