//! A store keeps to its directory, whatever becomes of the name.
#![cfg(unix)]

use crate::refused;
use crate::rig::{entries, eventually, fill, filled, noise, tiny};
use logstor::{Durability, Error};
use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::Duration;

/// Opens a store by `name`, lets `switch` put another there, and goes on writing.
fn stays_with_its_files(root: &Path, name: &str, switch: impl FnOnce()) {
    let write = |name: &str, version| {
        let store = tiny().blob_cutoff_bytes(1000).open(root.join(name)).unwrap();
        let table = store.table("t").unwrap();
        fill(&table, 0..500, version);
        table
    };
    drop(write("other", 7));
    let table = write(name, 0);
    switch();
    (1..3).for_each(|version| fill(&table, 0..3000, version));
    table.store().table("blobs").unwrap().put("blob", noise(1, 100_000)).unwrap();
    table.store().compact().unwrap();
    table.store().close().unwrap();

    for (name, expected) in [("ours", filled(0..3000, 2)), (name, filled(0..500, 7))] {
        assert_eq!(tiny().verify(root.join(name)).unwrap().damage, []);
        assert!(
            entries(tiny().open(root.join(name)).unwrap().table("t").unwrap().scan()) == expected
        );
    }
}

#[test]
fn a_store_follows_its_directory_when_that_is_renamed() {
    let dir = tempfile::tempdir().unwrap();
    let rename = |from, to| fs::rename(dir.path().join(from), dir.path().join(to)).unwrap();
    stays_with_its_files(dir.path(), "db", || {
        rename("db", "ours");
        rename("other", "db");
    });
}

#[test]
fn a_store_stays_when_a_link_to_it_is_switched() {
    let dir = tempfile::tempdir().unwrap();
    let link = dir.path().join("current");
    fs::create_dir(dir.path().join("ours")).unwrap();
    symlink("ours", &link).unwrap();
    stays_with_its_files(dir.path(), "current", || {
        fs::remove_file(&link).unwrap();
        symlink("other", &link).unwrap();
    });
}

#[test]
fn a_store_that_is_removed_fails_its_next_sync() {
    let dir = tempfile::tempdir().unwrap();
    let store = tiny().background_threads(false).open(dir.path().join("db")).unwrap();
    let table = store.table("t").unwrap();
    fs::remove_dir_all(store.path()).unwrap();
    let message = refused!(table.put_with("k", "v", Durability::Sync), Error::Failed(_));
    assert!(message.contains("removed"), "{message}");
    refused!(table.put("k", "v"), Error::Failed(_));
    refused!(store.close(), Error::Failed(_));
}

#[test]
fn an_idle_store_notices_its_removal_by_itself() {
    let dir = tempfile::tempdir().unwrap();
    let store = tiny().sync_interval(Duration::from_millis(5)).open(dir.path().join("db")).unwrap();
    let table = store.table("t").unwrap();
    fs::rename(store.path(), dir.path().join("doomed")).unwrap();
    // Its threads may be adding a file just now.
    eventually(|| fs::remove_dir_all(dir.path().join("doomed")).is_ok());
    // This writes nothing, so it is not what finds out.
    eventually(|| matches!(table.delete("absent"), Err(Error::Failed(_))));
}
