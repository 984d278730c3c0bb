//! What the store asks of its disk as it writes.

use crate::refused;
use crate::rig::{Rig, entries, eventually, fill, filled};
use crate::watched_disk::{Event, watched};
use logstor::{Durability, Error, Options, Table};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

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

/// Options for a disk that panics once, at the first such event after the flag is set.
fn panicking(rig: &Rig, at: fn(Event) -> bool) -> (Options, Arc<AtomicBool>) {
    let armed = Arc::new(AtomicBool::new(false));
    let trigger = armed.clone();
    let watcher = move |_: &_, event| assert!(!(at(event) && trigger.swap(false, SeqCst)));
    (rig.options().disk(watched(&rig.disk, Arc::new(watcher))), armed)
}

#[test]
fn a_panic_in_a_sync_fails_the_writers_who_wait_for_it() {
    let (options, armed) = panicking(&Rig::default(), |event| event == Event::Sync);
    let store = options.open("db").unwrap();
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

#[test]
fn no_commit_builds_on_one_that_panicked() {
    let commits: [fn(&Table) -> logstor::Result<()>; 2] =
        [|it| it.put("a", "ghost"), Table::truncate];
    for commit in commits {
        let (options, armed) = panicking(&Rig::default(), |event| event != Event::Sync);
        let table = options.open("db").unwrap().table("t").unwrap();
        armed.store(true, SeqCst);
        let own = table.clone();
        std::thread::spawn(move || commit(&own)).join().unwrap_err();
        refused!(table.put_with("a", "new", Durability::Sync), Error::Failed(_));
    }
}

#[test]
fn a_panic_on_the_sync_thread_wakes_the_tasks() {
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, SeqCst);
        }
    }
    // The sync waits for the poll, so that the task is waiting when the panic comes.
    let (rig, polled) = (Rig::default(), Arc::new(AtomicBool::new(false)));
    let gate = polled.clone();
    let watcher = move |_: &_, event| {
        if event == Event::Sync && std::thread::current().name() == Some("logstor-sync") {
            eventually(|| gate.load(SeqCst));
            panic!("the disk breaks");
        }
    };
    let options = rig.options().disk(watched(&rig.disk, Arc::new(watcher)));
    let table = options
        .background_threads(true)
        .sync_interval(Duration::MAX)
        .open("db")
        .unwrap()
        .table("t")
        .unwrap();
    // A new store has files to add, and the checkpoint for those would sync the put first.
    table.store().maintain().unwrap();
    let (mut durable, woken) = (pin!(table.put_async("a", "1")), Arc::new(Woken(false.into())));
    let waker = Waker::from(woken.clone());
    let mut poll = || durable.as_mut().poll(&mut Context::from_waker(&waker));
    assert!(poll().is_pending());
    polled.store(true, SeqCst);
    eventually(|| woken.0.load(SeqCst));
    assert!(matches!(poll(), Poll::Ready(Err(Error::Failed(_)))));
}
