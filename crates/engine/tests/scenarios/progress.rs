//! Long calls end, though another thread never stops writing.

use crate::rig::{FILE_BYTES, Rig, eventually, fill, value};
use logstor::Store;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

fn beside_a_writer(store: &Store, call: impl FnOnce(Store) + Send + 'static) {
    let (table, puts) = (store.table("hot").unwrap(), Arc::new(AtomicU64::new(0)));
    let count = puts.clone();
    let writer = std::thread::spawn(move || {
        while table.put((count.fetch_add(1, Relaxed) % 50).to_be_bytes(), [7; 2000]).is_ok() {}
    });
    eventually(|| puts.load(Relaxed) > 500);
    let own = store.clone();
    let caller = std::thread::spawn(move || call(own));
    eventually(|| caller.is_finished());
    caller.join().unwrap();
    assert!(!writer.is_finished(), "a put failed");
    store.clone().close().unwrap();
    writer.join().unwrap();
}

#[test]
fn a_commit_of_many_files_gets_its_room() {
    let (rig, count) = (Rig::default(), 20 * FILE_BYTES / 100);
    beside_a_writer(&rig.open_with_threads(), move |store| {
        let (table, mut batch) = (store.table("t").unwrap(), store.batch());
        (0..count).for_each(|it| batch.put(&table, it.to_be_bytes(), value(it, 0)).unwrap());
        batch.commit().unwrap();
    });
    assert_eq!(rig.open().table("t").unwrap().scan().count() as u64, count);
}

#[test]
fn compacting_ends() {
    let store = Rig::default().open_with_threads();
    (0..3).for_each(|version| fill(&store.table("t").unwrap(), 0..2000, version));
    beside_a_writer(&store, |store| store.compact().unwrap());
}

#[test]
fn maintaining_ends() {
    beside_a_writer(&Rig::default().open(), |store| store.maintain().unwrap());
}
