//! What the store asks of its disk as it writes.

use crate::refused;
use crate::rig::{Rig, entries, eventually, fill, filled};
use crate::watched_disk::{Event, watched};
use logstor::{Durability, Error};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

/// The page that such a write dirties may be the whole segment, whose synced blocks would then be
/// written again.
#[test]
fn no_mapped_write_follows_a_sync_in_one_segment() {
    const SEGMENT_BYTES: u64 = 32 << 10;
    let (rig, events) = (Rig::default(), Arc::new(Mutex::new(Vec::new())));
    let seen = events.clone();
    let disk = watched(&rig.disk, Arc::new(move |_, event| seen.lock().unwrap().push(event)));
    let options = rig.options().segment_size_bytes(SEGMENT_BYTES).file_size_bytes(1 << 20);
    let store = options.disk(disk).open("db").unwrap();
    let table = store.table("t").unwrap();
    let mapped_segments = || {
        let events = std::mem::take(&mut *events.lock().unwrap());
        let mut segments: Vec<_> = events
            .into_iter()
            .filter_map(|event| match event {
                Event::MappedWrite { offset } => Some(offset / SEGMENT_BYTES),
                _ => None,
            })
            .collect();
        segments.dedup();
        segments
    };

    fill(&table, 0..10, 0);
    store.sync().unwrap();
    assert_eq!(mapped_segments(), [0]);
    fill(&table, 10..600, 0);
    assert_eq!(mapped_segments(), [1, 2]);
    assert_eq!(entries(rig.crashed().open().table("t").unwrap().scan()), filled(0..600, 0));
}

#[test]
fn a_disk_that_panics_in_a_sync_fails_the_writers_who_wait_for_it() {
    let (rig, armed) = (Rig::default(), Arc::new(AtomicBool::new(false)));
    let trigger = armed.clone();
    let watcher =
        move |_: &_, event| assert!(!(event == Event::Sync && trigger.swap(false, SeqCst)));
    let store = rig.options().disk(watched(&rig.disk, Arc::new(watcher))).open("db").unwrap();
    let table = store.table("t").unwrap();
    table.put_with("a", "1", Durability::Sync).unwrap();

    armed.store(true, SeqCst);
    let own = table.clone();
    std::thread::spawn(move || own.put_with("b", "2", Durability::Sync)).join().unwrap_err();
    let waiter = std::thread::spawn(move || store.sync());
    eventually(|| waiter.is_finished());
    refused!(waiter.join().unwrap(), Error::Failed(_));
    refused!(table.put("c", "3"), Error::Failed(_));
}
