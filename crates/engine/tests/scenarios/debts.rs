//! What the background owes stays bounded when it gets no time at all: these stores have no threads.

use crate::rig::{Rig, fill, key, noise, ordered, random, value};
use logstor::{Table, TableOptions};
use std::time::Duration;

fn expiring(rig: &Rig) -> Table {
    let store = rig.full_size().blob_cutoff_bytes(64 << 10).open("db").unwrap();
    store.table_with("sessions", TableOptions::new().ttl(Duration::from_secs(1))).unwrap()
}

#[test]
fn writers_delete_their_expired_keys() {
    let rig = Rig::default();
    let (table, per_second) = (expiring(&rig), 20_000);
    for number in 0..12 * per_second {
        rig.clock.advance(Duration::from_secs(1) / per_second as u32);
        fill(&table, [number], 0);
        assert!(number % 1000 > 0 || table.len() <= 2 * per_second, "{} keys", table.len());
    }
}

#[test]
fn writers_of_another_table_delete_expired_keys_too() {
    let (rig, mut draw, large) = (Rig::default(), random(1), noise(1, 1000));
    let sessions = expiring(&rig);
    let busy = sessions.store().table("busy").unwrap();
    for number in 0..10_000 {
        rig.clock.advance(Duration::from_millis(1));
        fill(&sessions, [number], 0);
        (0..20).for_each(|_| busy.put(key(draw() % 50_000), &large).unwrap());
        assert!(number % 100 > 0 || sessions.len() <= 2000, "{} keys", sessions.len());
    }
}

#[test]
fn a_full_store_deletes_expired_keys_of_the_greatest_length() {
    let rig = Rig::default();
    let store = rig.full_size().size_limit_bytes(32 << 20).open("db").unwrap();
    let options = TableOptions::new().ordered().ttl(Duration::from_secs(1));
    let table = store.table_with("t", options).unwrap();
    let put = |number: u32| table.put([&number.to_be_bytes()[..], &[7; 16_380]].concat(), "");
    let count = (0..).take_while(|&number| put(number).is_ok()).count() as u32;
    rig.clock.advance(Duration::from_secs(2));
    (count..count + count / 2).for_each(|number| put(number).unwrap());
}

#[test]
fn a_queue_beside_a_snapshot_keeps_nothing_of_the_keys_that_came_and_went() {
    let store = Rig::default().open();
    let queue = ordered(&store, "queue");
    fill(&queue, 0..100, 0);
    let snapshot = store.snapshot();
    for number in 100..5000 {
        fill(&queue, [number], 0);
        let first = queue.scan().keys().next().unwrap().unwrap();
        match number % 2 {
            0 => queue.delete(first).unwrap(),
            _ => store.transact(|tx| tx.delete(&queue, &first)).unwrap(),
        }
    }
    // The hundred that it sees, and the absence of the hundred that are there now.
    assert_eq!(store.stats().pinned_versions, 200);
    assert_eq!(snapshot.scan(&queue).count(), 100);
    assert_eq!(snapshot.get(&queue, key(7)).unwrap().unwrap(), value(7, 0));
}

#[test]
fn writers_release_what_an_ended_snapshot_kept() {
    let store = Rig::default().full_size().open("db").unwrap();
    let table = store.table("t").unwrap();
    for version in 0..8 {
        let snapshot = store.snapshot();
        fill(&table, 0..20_000, version);
        drop(snapshot);
    }
    // Unlike `stats`, this releases nothing by itself. Two versions of each key may be left.
    let live_bytes: u64 = store.segments().iter().map(|it| u64::from(it.live_bytes)).sum();
    assert!(live_bytes <= 2 * store.stats().live_bytes, "{live_bytes}");
}

#[test]
fn writers_of_blobs_delete_the_expired_ones() {
    let (rig, large) = (Rig::default(), noise(1, 1 << 20));
    let table = expiring(&rig);
    for number in 0..200 {
        rig.clock.advance(Duration::from_millis(100));
        table.put([number], &large).unwrap();
        // Those of the last two seconds, and a data file's worth of dead ones.
        assert!(rig.count("Blob") <= 20 + 20 + 32, "{} blobs", rig.count("Blob"));
    }
}

#[test]
fn writers_of_blobs_remove_the_dead_ones() {
    let (rig, large) = (Rig::default(), noise(1, 1 << 20));
    let options = rig.full_size().blob_cutoff_bytes(64 << 10);
    let table = options.open("db").unwrap().table("t").unwrap();
    for number in 0..200 {
        table.put([number % 4], &large).unwrap();
        assert!(rig.count("Blob") <= 4 + 32 + 1, "{} blobs", rig.count("Blob"));
    }
}

#[test]
fn writers_of_pieces_release_the_dead_and_the_expired_ones() {
    let large = noise(1, 100_000);
    for keys in [4, u64::MAX] {
        let rig = Rig::default();
        let options = TableOptions::new().ttl(Duration::from_secs(1));
        let table = rig.open().table_with("t", options).unwrap();
        for number in 0..200 {
            rig.clock.advance(Duration::from_millis(100));
            table.put(key(number % keys), &large).unwrap();
            // Twice those of the last two seconds.
            assert!(
                rig.size_bytes() <= 2 * keys.min(20) * 100_000 + (1 << 20),
                "{}",
                rig.size_bytes()
            );
        }
    }
}
