//! Reopening. Crashes at every step are the simulator's job.

use crate::scene::{Scene, add_segment, append, event, find, lines, parse_settings};
use logstor_disk::Disk;
use logstor_events::{Error, Options, Step, Task};
use std::time::Duration;

#[test]
fn late_events_and_equal_times_are_replayed_once() {
    let scene = Scene::new("");
    let store = scene.open();
    add_segment(&store, "flushed", [10, 20]);
    append(&store, &[event(15, "late"), event(20, "flushed 20"), event(10, "equal")]);
    drop(store);
    for _ in 0..2 {
        assert_eq!(
            lines(&find(&scene.open(), "")),
            ["flushed 10", "equal", "late", "flushed 20", "flushed 20"]
        );
    }
}

#[test]
fn ingest_goes_on_during_a_flush_until_backpressure() {
    let store = Scene::new("flush_threshold: 10kb").open();
    let kilobyte = [event(0, "x".repeat(1000))];
    (0..10).for_each(|_| append(&store, &kilobyte));
    assert_eq!(store.step(Task::Flush).unwrap(), Step::Worked);
    (0..5).for_each(|_| append(&store, &kilobyte));
    let counters = store.stats().counters;
    assert_eq!((counters.flushes, counters.write_stalls, find(&store, "").len()), (0, 0, 15));
    append(&store, &kilobyte);
    let stats = store.stats();
    assert_eq!(
        (stats.counters.write_stalls, stats.segments[0].events, stats.memtable_events),
        (1, 10, 6)
    );
}

#[test]
fn only_the_fsync_policy_syncs_after_100_ms() {
    for (policy, expected) in [("none", Step::Idle), ("write", Step::Idle), ("fsync", Step::Worked)]
    {
        let scene = Scene::new(&format!("wal_sync: {policy}"));
        let store = scene.open();
        append(&store, &[event(0, "x")]);
        scene.clock.advance(Duration::from_millis(99));
        assert_eq!(store.step(Task::Sync).unwrap(), Step::Idle);
        scene.clock.advance(Duration::from_millis(1));
        assert_eq!(store.step(Task::Sync).unwrap(), expected);
    }
}

#[test]
fn a_wal_that_was_removed_starts_afresh_and_keeps_what_follows() {
    let scene = Scene::new("");
    scene.clock.set(Duration::from_secs(1000));
    add_segment(&scene.open(), "before", [1]);
    scene
        .list("db/wal")
        .iter()
        .for_each(|name| scene.disk.remove(format!("db/wal/{name}").as_ref()).unwrap());
    scene.clock.set(Duration::ZERO);
    append(&scene.open(), &[event(2, "after")]);
    assert_eq!(lines(&find(&scene.open(), "")), ["before 1", "after"]);
}

#[test]
fn orphans_go_and_other_files_stay() {
    let scene = Scene::new("");
    add_segment(&scene.open(), "kept", [1]);
    for name in ["0000000007.lsg", "0000000001.lsf", "notes.txt"] {
        scene.write(format!("db/segments/{name}"), b"x");
    }
    add_segment(&scene.open(), "new", [2]);
    assert_eq!(scene.list("db/segments"), ["0000000001.lsg", "0000000008.lsg", "notes.txt"]);
}

#[test]
fn no_store_is_created_unless_that_is_allowed() {
    let scene = Scene::new("");
    for options in [scene.options().create(false), scene.options().read_only(true)] {
        assert!(matches!(options.open("db"), Err(Error::NoStore(_))));
    }
    assert_eq!(scene.list(""), [""; 0]);
}

#[test]
fn an_empty_directory_name_is_refused() {
    let scene = Scene::new("");
    let error = scene.options().open("").unwrap_err();
    assert!(matches!(&error, Error::Settings { cause, .. } if cause.contains("empty")), "{error}");
    assert_eq!(scene.list(""), [""; 0]);
}

/// The working directory belongs to the process, so no other test here may use a relative path.
#[test]
fn a_relative_path_does_not_follow_the_working_directory() {
    let original = std::env::current_dir().unwrap();
    let [first, second] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let options = Options::new().settings(parse_settings("wal_segment_size: 64kb"));
    std::env::set_current_dir(&first).unwrap();
    let store = options.open("db").unwrap();
    std::env::set_current_dir(&second).unwrap();
    add_segment(&store, "flushed", [1]);
    append(&store, &[event(2, "logged")]);
    store.close().unwrap();
    std::env::set_current_dir(original).unwrap();
    assert_eq!(second.path().read_dir().unwrap().count(), 0);
    let reopened = options.open(first.path().join("db")).unwrap();
    assert_eq!(lines(&find(&reopened, "")), ["flushed 1", "logged"]);
}
