use crate::rig::*;
use crate::{child, refused};
use logstor::Error;

#[test]
fn a_second_writer_is_refused_until_the_first_closes_or_is_dropped() {
    let dir = tempfile::tempdir().unwrap();
    for round in 0..10 {
        let store = tiny().open(dir.path()).unwrap();
        refused!(tiny().open(dir.path()), Error::InUse(_));
        refused!(tiny().read_only(true).open(dir.path()), Error::InUse(_));
        if round % 2 == 0 {
            store.close().unwrap();
            tiny().open(dir.path()).unwrap();
        }
    }
}

#[test]
fn another_process_holds_the_lock_until_it_is_killed() {
    if let Some(dir) = child::dir() {
        let table = tiny().open(dir).unwrap().table("t").unwrap();
        fill(&table, 0..100, 0);
        return child::ready();
    }
    let dir = tempfile::tempdir().unwrap();
    let mut writer = child::start(dir.path(), &[]);
    refused!(tiny().open(dir.path()), Error::InUse(_));
    writer.kill().unwrap();
    writer.wait().unwrap();
    assert_eq!(contents(&tiny().open(dir.path()).unwrap())["t"], filled(0..100, 0));
}

#[test]
fn readers_in_several_processes_share_a_store_and_keep_writers_out() {
    let read = |dir: &std::path::Path| {
        let store = tiny().read_only(true).open(dir).unwrap();
        assert_eq!(contents(&store)["t"], filled(0..100, 0));
        store
    };
    if let Some(dir) = child::dir() {
        let _store = read(&dir);
        return child::ready();
    }
    let dir = tempfile::tempdir().unwrap();
    fill(&tiny().open(dir.path()).unwrap().table("t").unwrap(), 0..100, 0);
    let readers = [(); 2].map(|()| child::start(dir.path(), &[]));
    read(dir.path());
    refused!(tiny().open(dir.path()), Error::InUse(_));
    readers.into_iter().for_each(child::finish);
    tiny().open(dir.path()).unwrap();
}

#[test]
fn a_table_that_outlives_its_store_handle_goes_on_working() {
    let rig = Rig::default();
    let table = rig.open_with_threads().table("t").unwrap();
    (0..20).for_each(|version| fill(&table, 0..300, version));
    let scan = table.scan();
    drop(table);
    assert_eq!(entries(scan), filled(0..300, 19));
    rig.open();
}

#[test]
fn every_handle_fails_after_close() {
    CUTOFFS.into_iter().for_each(close_with_cutoff);
}

fn close_with_cutoff(cutoff_bytes: u64) {
    let rig = Rig::default();
    let options = rig.options().background_threads(true).blob_cutoff_bytes(cutoff_bytes);
    let store = options.open("db").unwrap();
    let table = store.table("t").unwrap();
    table.put("a", "b").unwrap();
    let (snapshot, mut scan, mut tx) = (store.snapshot(), table.scan(), store.transaction());
    tx.put(&table, "large", noise(1, 20_000)).unwrap();
    store.close().unwrap();
    store.close().unwrap();
    for outcome in [
        table.put("a", "c"),
        table.get("a").map(drop),
        table.delete_tokens(..),
        table.truncate(),
        store.rename_table("t", "u"),
        snapshot.get(&table, "a").map(drop),
        scan.next().unwrap().map(drop),
        tx.commit(),
        store.table("u").map(drop),
        store.sync(),
        store.compact(),
        store.backup("copy").map(drop),
    ] {
        refused!(outcome, Error::Closed);
    }
    let stats = rig.open().stats();
    assert_eq!((stats.keys, stats.live_bytes, rig.count("Blob")), (1, 24, 0));
}

#[test]
fn closing_under_writers_keeps_every_write_that_was_accepted() {
    for _ in 0..10 {
        let rig = Rig::default();
        let table = rig.open_with_threads().table("t").unwrap();
        let write = |thread: u64| {
            let (count, error) = (0..)
                .find_map(|it| Some((it, table.put(key(it * 3 + thread), [0; 300]).err()?)))
                .unwrap();
            assert!(matches!(error, Error::Closed), "{error}");
            count
        };
        let accepted: u64 = std::thread::scope(|scope| {
            let threads = [0, 1, 2].map(|thread| scope.spawn(move || write(thread)));
            eventually(|| table.len() > 500);
            table.store().close().unwrap();
            threads.map(|thread| thread.join().unwrap()).iter().sum()
        });
        assert_eq!(rig.open().stats().keys, accepted);
    }
}
