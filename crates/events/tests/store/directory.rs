//! A store whose directory is renamed, replaced or removed while it is open.

use crate::scene::{add_segment, event, find, lines, parse_settings};
use logstor_events::{Options, Result, Store, Task};
use std::fs;
use std::os::unix::fs::symlink;

fn options() -> Options {
    Options::new().settings(parse_settings("wal_segment_size: 64kb")).background_threads(false)
}

#[test]
fn a_writer_stays_with_its_directory_through_a_rename() {
    let root = tempfile::tempdir().unwrap();
    let [name, moved] = ["db", "moved"].map(|name| root.path().join(name));
    let store = options().open(&name).unwrap();
    add_segment(&store, "ours", [1]);
    fs::rename(&name, &moved).unwrap();
    add_segment(&options().open(&name).unwrap(), "theirs", [1]);

    add_segment(&store, "ours", [2]);
    store.compact().unwrap();
    store.append(&event(3, "ours 3")).unwrap();
    store.close().unwrap();
    let stored = |dir| lines(&find(&options().open(dir).unwrap(), "ours OR theirs"));
    assert_eq!(stored(moved), ["ours 1", "ours 2", "ours 3"]);
    assert_eq!(stored(name), ["theirs 1"]);
}

#[test]
fn a_reader_does_not_follow_a_switched_link() {
    let root = tempfile::tempdir().unwrap();
    let link = root.path().join("link");
    for name in ["old", "new"] {
        add_segment(&options().open(root.path().join(name)).unwrap(), name, [1]);
    }
    symlink("old", &link).unwrap();
    let reader = options().read_only(true).open(&link).unwrap();
    fs::remove_file(&link).unwrap();
    symlink("new", &link).unwrap();
    assert_eq!(lines(&find(&reader, "old OR new")), ["old 1"]);
}

#[test]
fn a_removed_store_fails_for_good() {
    let calls: [fn(&Store) -> Result<()>; 5] = [
        Store::sync,
        Store::flush,
        Store::compact,
        Store::close,
        // What an idle background thread does.
        |store| store.step(Task::Flush).map(drop),
    ];
    for (index, call) in calls.into_iter().enumerate() {
        let dir = tempfile::tempdir().unwrap();
        let store = options().open(&dir).unwrap();
        store.append(&event(1, "lost")).unwrap();
        fs::remove_dir_all(&dir).unwrap();
        assert!(call(&store).unwrap_err().to_string().contains("has been removed"), "{index}");
        assert!(store.append(&event(2, "later")).is_err());
        // Only the first closing reports.
        assert!(index == 3 || store.close().is_err());
        assert!(!dir.path().exists());
    }
}
