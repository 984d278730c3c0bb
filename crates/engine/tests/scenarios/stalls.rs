//! Long work holds up nobody who need not wait for it. Each test stops that work in a call to the
//! disk, for as long as the others take.

use crate::rig::{Rig, eventually, fill, is_named, key, noise, ordered, value};
use crate::watched_disk::{Event, intercepted};
use logstor::{Options, Store, Table};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Stops a call once a number of them have passed.
#[derive(Clone)]
struct Barrier(Arc<AtomicI64>);

impl Barrier {
    fn open(rig: &Rig, stops: fn(&Path, Event) -> bool) -> (Store, Self) {
        Self::open_with(rig, rig.full_size(), stops)
    }

    fn open_with(rig: &Rig, options: Options, stops: fn(&Path, Event) -> bool) -> (Store, Self) {
        let barrier = Self(Arc::new(AtomicI64::new(i64::MAX)));
        let left = barrier.0.clone();
        let disk = intercepted(&rig.disk, move |path, event| {
            if stops(path, event) && left.fetch_sub(1, SeqCst) == 0 {
                while left.load(SeqCst) < 0 {
                    thread::sleep(Duration::from_millis(1));
                }
            }
            Ok(())
        });
        (options.disk(disk).open("db").unwrap(), barrier)
    }

    /// Starts `work`, and returns once it has been stopped.
    fn stop(&self, after_calls: i64, work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
        self.0.store(after_calls, SeqCst);
        let worker = thread::spawn(work);
        eventually(|| self.0.load(SeqCst) < 0 || worker.is_finished());
        assert!(!worker.is_finished(), "the work was never stopped");
        worker
    }

    /// Runs `others` to their end, and only then lets the work go on.
    fn meanwhile(&self, others: impl FnOnce() + Send + 'static) {
        let others = thread::spawn(others);
        let waited = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            eventually(|| others.is_finished());
        }));
        self.0.store(i64::MAX, SeqCst);
        others.join().unwrap();
        assert!(waited.is_ok(), "they waited for the work");
    }
}

fn is_append(path: &Path, event: Event) -> bool {
    is_named(path, "Data") && matches!(event, Event::Write { .. } | Event::MappedWrite { .. })
}

/// Stops `write` in the middle of its append of new versions, with a small put queued behind it.
fn reads_go_on_during(open: fn(&Store) -> Table, write: fn(&Table)) {
    let (store, barrier) = Barrier::open(&Rig::default(), is_append);
    let table = open(&store);
    fill(&table, 0..1000, 0);
    let (large, small, reader) = (table.clone(), table.clone(), table.clone());
    let large = barrier.stop(5, move || write(&large));
    let small = thread::spawn(move || fill(&small, [7], 2));
    barrier.meanwhile(move || {
        for _ in 0..20 {
            assert_eq!(reader.get(key(7)).unwrap().unwrap(), value(7, 0));
            assert_eq!((reader.scan().count(), reader.len()), (1000, 1000));
            assert!(reader.store().existing_table("t").unwrap().is_some());
            thread::sleep(Duration::from_millis(1));
        }
    });
    [large, small].into_iter().for_each(|writer| writer.join().unwrap());
    assert_eq!(table.get(key(7)).unwrap().unwrap(), value(7, 2));
    assert_eq!(table.get(key(8)).unwrap().unwrap(), value(8, 1));
    assert_eq!(table.len(), 20_000);
}

fn hashed(store: &Store) -> Table {
    store.table("t").unwrap()
}

fn write_batch(table: &Table) {
    let mut batch = table.store().batch();
    (0..20_000).for_each(|number| batch.put(table, key(number), value(number, 1)).unwrap());
    batch.commit().unwrap();
}

fn exported() -> Vec<u8> {
    let (source, mut stream) = (hashed(&Rig::default().open()), Vec::new());
    fill(&source, 0..20_000, 1);
    source.export_tokens(.., &mut stream).unwrap();
    stream
}

#[test]
fn reads_and_snapshots_do_not_wait_for_a_large_batch() {
    reads_go_on_during(hashed, write_batch);
    reads_go_on_during(|store| ordered(store, "t"), write_batch);
}

#[test]
fn reads_and_snapshots_do_not_wait_for_an_import() {
    reads_go_on_during(hashed, |table| {
        assert_eq!(table.import_tokens(&exported()[..]).unwrap(), 20_000)
    });
}

#[test]
fn writers_wait_for_few_reads_of_an_import() {
    let (rig, reads) = (Rig::default(), Arc::new(AtomicU64::new(0)));
    let count = reads.clone();
    let disk = intercepted(&rig.disk, move |path, event| {
        let is_spool = path.to_string_lossy().ends_with("Import.tmp");
        count.fetch_add((is_spool && event == Event::Read).into(), SeqCst);
        Ok(())
    });
    let table = hashed(&rig.full_size().disk(disk).open("db").unwrap());
    assert_eq!(table.import_tokens(&exported()[..]).unwrap(), 20_000);
    assert!((1..10).contains(&reads.load(SeqCst)), "{reads:?} reads");
}

fn with_blobs(rig: &Rig) -> Options {
    rig.full_size().blob_cutoff_bytes(64 << 10)
}

fn is_removal_of_blob(path: &Path, event: Event) -> bool {
    is_named(path, "Blob") && event == Event::Remove
}

#[test]
fn a_put_that_needs_room_does_not_wait_for_blobs_to_be_removed() {
    let rig = Rig::default();
    let (store, barrier) = Barrier::open_with(&rig, with_blobs(&rig), is_removal_of_blob);
    let (files, other) = (store.table("files").unwrap(), store.table("other").unwrap());
    (0..50).for_each(|number| files.put([number], noise(1, 70_000)).unwrap());
    files.truncate().unwrap();
    let removal = barrier.stop(3, move || store.maintain().unwrap());
    barrier.meanwhile(move || {
        let page = noise(2, 40_000);
        (0..1000u32).for_each(|number| other.put(number.to_be_bytes(), &page).unwrap());
    });
    removal.join().unwrap();
    assert_eq!(rig.count("Blob"), 0);
}

#[test]
fn a_commit_waits_for_the_room_of_a_blob_that_is_being_removed() {
    let (rig, limit_bytes) = (Rig::default(), 80 << 20);
    let options = with_blobs(&rig).size_limit_bytes(limit_bytes);
    let (store, barrier) = Barrier::open_with(&rig, options, is_removal_of_blob);
    let table = hashed(&store);
    table.put("blob", vec![7; 40 << 20]).unwrap();
    table.delete("blob").unwrap();
    let removal = barrier.stop(0, move || store.maintain().unwrap());
    let writer = thread::spawn(move || {
        let mut batch = table.store().batch();
        (0..1000).for_each(|number| batch.put(&table, key(number), [7; 40_000]).unwrap());
        batch.commit()
    });
    // Time for it to be refused in; it passes whether it gets that far or not.
    barrier.meanwhile(|| thread::sleep(Duration::from_millis(500)));
    removal.join().unwrap();
    writer.join().unwrap().unwrap();
}

#[test]
fn a_large_commit_is_seen_whole_or_not_at_all_while_others_write_its_keys() {
    for open in [hashed, |store: &Store| ordered(store, "t")] {
        let store = Rig::default().full_size().background_threads(true).open("db").unwrap();
        let table = open(&store);
        let write = |version: u8| {
            let mut batch = store.batch();
            (0..5000).for_each(|number| batch.put(&table, key(number), [version]).unwrap());
            batch.commit().unwrap();
        };
        write(1);
        thread::scope(|scope| {
            let writer = scope.spawn(|| (2..20).for_each(write));
            while !writer.is_finished() {
                table.put(key(17), [0]).unwrap();
                let versions = table.scan().map(|entry| entry.unwrap().1[0]).filter(|&it| it > 0);
                let versions: Vec<_> = versions.collect();
                assert!(versions.len() >= 4999 && versions.iter().all(|&it| it == versions[0]));
                let [first, last] = [0, 4999].map(|it| table.get(key(it)).unwrap().unwrap()[0]);
                assert!(versions[0] <= first && first <= last);
                assert_eq!(table.len(), 5000);
            }
        });
        assert_eq!(store.stats().live_bytes, 5000 * 32);
    }
}
