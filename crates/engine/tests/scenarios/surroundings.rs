//! What the rest of the program does to its process. Each test runs in a child.
#![cfg(unix)]

use crate::rig::{entries, fill, filled, tiny};
use crate::{child, refused};
use logstor::Error;

#[test]
fn an_empty_path_is_refused() {
    assert!(refused!(tiny().open(""), Error::Invalid(_)).contains("empty"));
}

#[test]
fn a_store_stays_where_it_was_opened_when_the_working_directory_changes() {
    if let Some(dir) = child::dir() {
        std::env::set_current_dir(dir.join("a")).unwrap();
        let store = tiny().open("db").unwrap();
        std::env::set_current_dir(dir.join("b")).unwrap();
        fill(&store.table("t").unwrap(), 0..3000, 1);
        store.close().unwrap();
        return child::ready();
    }
    let dir = tempfile::tempdir().unwrap();
    let table = |name: &str| tiny().open(dir.path().join(name)).unwrap().table("t").unwrap();
    std::fs::create_dir(dir.path().join("a")).unwrap();
    fill(&table("b/db"), 0..3000, 2);
    child::finish(child::start(dir.path(), &[]));
    assert_eq!(entries(table("a/db").scan()), filled(0..3000, 1));
    assert_eq!(entries(table("b/db").scan()), filled(0..3000, 2));
}

#[test]
fn running_out_of_descriptors_fails_a_call_and_not_the_store() {
    if let Some(dir) = child::dir() {
        let store = tiny().background_threads(false).blob_cutoff_bytes(1000).open(&dir).unwrap();
        let table = store.table("t").unwrap();
        fill(&table, 0..3000, 1);
        let held: Vec<_> = std::iter::from_fn(|| std::fs::File::open(&dir).ok()).collect();
        store.sync().unwrap();
        refused!(table.put("blob", vec![1; 100_000]), Error::Io(_));
        drop(held);
        fill(&table, 0..4000, 2);
        store.close().unwrap();
        return child::ready();
    }
    let dir = tempfile::tempdir().unwrap();
    child::finish(child::start(dir.path(), &["sh", "-c", "ulimit -n 128 && exec \"$@\"", "-"]));
    let table = tiny().open(dir.path()).unwrap().table("t").unwrap();
    assert_eq!(entries(table.scan()), filled(0..4000, 2));
}
