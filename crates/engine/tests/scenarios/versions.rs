//! A store stays in format version 1, which the first release reads, until it needs more.

use crate::fixtures::version_1;
use crate::refused;
use crate::rig::*;
use crate::watched_disk::{Event, intercepted, watched};
use logstor::disk::read_file;
use logstor::{Error, RecordKind, Store, Table};
use std::io::ErrorKind;
use std::path::Path;
use std::sync::{Arc, Mutex};

const MANIFEST: &str = "ls_0-Manifest.db";

fn version_on_disk(disk: &dyn logstor::disk::Disk) -> u8 {
    read_file(disk, &Path::new("db").join(MANIFEST), 4096).unwrap()[8]
}

fn notes(store: &Store) -> Table {
    store.table("notes").unwrap()
}

#[track_caller]
fn assert_is_version_1(rig: &Rig, store: &Store) {
    store.sync().unwrap();
    assert_eq!((store.stats().format_version, version_on_disk(&rig.disk)), (1, 1));
    use RecordKind::*;
    assert!(!records(store).iter().any(|it| matches!(it.kind, Head | Piece(_) | RangeTombstone)));
}

#[test]
fn a_new_store_is_version_2() {
    let rig = Rig::default();
    assert_eq!((rig.open().stats().format_version, version_on_disk(&rig.disk)), (2, 2));
}

#[test]
fn what_the_first_release_can_read_leaves_the_version_alone() {
    for name in ["closed", "crashed"] {
        let rig = Rig::holding(&version_1::files(name));
        rig.options().verify("db").unwrap();
        rig.options().repair("db", "repaired").unwrap();
        let store = rig.open();
        let (users, notes) = (store.table("users").unwrap(), notes(&store));
        fill(&users, 0..2000, 1);
        users.put("a blob, by this store's cut-off", noise(1, 50_000)).unwrap();
        store.transact(|tx| tx.delete(&users, key(0))).unwrap();
        notes.delete_prefix("no key starts so").unwrap();
        store.batch().delete_prefix(&notes, "").unwrap();
        store.rename_table("notes", "renamed").unwrap();
        store.replace_table("absent", "renamed").unwrap();
        store.drop_table("ids").unwrap();
        store.backup("copy").unwrap();
        assert_is_version_1(&rig, &store);
        users.truncate().unwrap();
        store.compact().unwrap();
        let expected = contents(&store);
        store.close().unwrap();

        let store = rig.open();
        assert!(contents(&store) == expected);
        assert_is_version_1(&rig, &store);
    }
}

#[test]
fn the_manifest_changes_before_the_first_record_that_needs_it() {
    let steps: [fn(&Store) -> logstor::Result<()>; 5] = [
        // Below the cut-off, and too large to share a segment with its key.
        |store| notes(store).put([7; 8000], noise(1, 900)),
        |store| notes(store).delete_prefix("raw"),
        |store| store.table("users")?.delete_tokens(..),
        |store| store.transact(|tx| tx.delete_range(&notes(store), "a"..)),
        |store| store.replace_table("users", "notes"),
    ];
    for (step, name) in steps.into_iter().flat_map(|it| [(it, "closed"), (it, "crashed")]) {
        let (rig, seen) = (Rig::holding(&version_1::files(name)), Arc::new(Mutex::new(Vec::new())));
        let (versions, memory) = (seen.clone(), rig.disk.clone());
        let note = move |_: &_, _| versions.lock().unwrap().push(version_on_disk(&memory));
        let store = rig.options().disk(watched(&rig.disk, Arc::new(note))).open("db").unwrap();
        let before = contents(&store);
        seen.lock().unwrap().clear();
        step(&store).unwrap();
        assert_eq!(seen.lock().unwrap().iter().min(), Some(&2));

        let (after, crashed) = (contents(&store), rig.crashed());
        store.close().unwrap();
        for store in [crashed.open(), rig.crashed().open_by_scan(), rig.open()] {
            assert!(contents(&store) == after && after != before);
            assert_eq!(store.stats().format_version, 2);
        }
    }
}

#[test]
fn a_disk_with_no_room_for_the_step_still_takes_a_range_delete() {
    let rig = Rig::holding(&version_1::files("closed"));
    let disk = intercepted(&rig.disk, |path, event| {
        match event == Event::Create && path.to_string_lossy().contains("Manifest") {
            true => Err(ErrorKind::StorageFull.into()),
            false => Ok(()),
        }
    });
    let store = rig.options().disk(disk).open("db").unwrap();
    let (notes, before) = (notes(&store), contents(&store));
    refused!(store.transact(|tx| tx.delete_prefix(&notes, "")), Error::DiskFull(_));
    refused!(store.replace_table("users", "notes"), Error::DiskFull(_));
    refused!(notes.put([7; 8000], noise(1, 900)), Error::DiskFull(_));
    assert!(contents(&store) == before);
    notes.delete_range("c".."m").unwrap();
    assert_is_version_1(&rig, &store);
    assert_eq!(keys(rig.crashed().open().table("notes").unwrap().scan()), "blob raw");
}

/// An empty store with the cut-off that the first release gave by default.
fn with_first_default() -> Rig {
    let rig = Rig::default();
    drop(rig.open_with_cutoff(64 << 10));
    rig.altered(MANIFEST, |bytes| {
        *bytes = logstor_format::Manifest::decode(bytes).unwrap().encode()
    })
}

#[test]
fn the_first_default_cutoff_holds_only_in_openings_that_name_one() {
    let rig = with_first_default();
    let put = |store: Store, key| {
        store.table("t").unwrap().put(key, noise(1, (64 << 10) + 1)).unwrap();
        let stats = store.stats();
        (stats.format_version, stats.blobs)
    };
    assert_eq!(put(rig.open_with_cutoff(64 << 10), "a"), (1, 1));
    assert_eq!(put(rig.open(), "b"), (2, 1));
    assert_eq!(put(rig.open(), "c"), (2, 1));
    assert_eq!(put(rig.open_with_cutoff(64 << 10), "d"), (2, 2));

    // In a store that was created in version 2, it was chosen.
    let rig = Rig::default();
    drop(rig.open_with_cutoff(64 << 10));
    assert_eq!(put(rig.open(), "a"), (2, 1));
}

#[test]
fn an_unknown_feature_is_named_and_nothing_changes() {
    let rig = Rig::default();
    let table = rig.open().table("t").unwrap();
    fill(&table, 0..3, 0);
    let later = rig.altered(MANIFEST, |bytes| {
        let at = bytes.windows(6).position(|it| it == b"pieces").unwrap();
        bytes[at..at + 6].copy_from_slice(b"slices");
        let (covered, crc) = bytes.split_last_chunk_mut().unwrap();
        *crc = crc32fast::hash(covered).to_le_bytes();
    });
    let (before, options) = (later.files(), later.options());
    for outcome in [
        options.open("db").map(drop),
        options.clone().read_only(true).open("db").map(drop),
        options.verify("db").map(drop),
        options.repair("db", "new").map(drop),
    ] {
        let message = refused!(outcome, Error::UnknownFeature(name) if name == "slices");
        assert!(message.contains("\"slices\"") && message.contains("upgrade"), "{message}");
    }
    assert!(later.files() == before && options.shards("new").unwrap().is_empty());
}
