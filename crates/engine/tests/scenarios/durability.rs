use crate::refused;
use crate::rig::*;
use logstor::{Durability, Error, Store};
use std::time::Duration;

/// Each flush of the log ends a buffer, and pads it to a block.
fn most_flushes(store: &Store) -> u64 {
    store.stats().log_bytes_written / 4096
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn thousands_of_tasks_share_few_flushes() {
    let dir = tempfile::tempdir().unwrap();
    let options = tiny().segment_size_bytes(128 << 10).file_size_bytes(4 << 20);
    let store = options.sync_interval(Duration::MAX).open(dir.path()).unwrap();
    let (table, mut tasks) = (store.table("t").unwrap(), tokio::task::JoinSet::new());
    for number in 0..5000 {
        let table = table.clone();
        tasks.spawn(async move { table.put_async(key(number), "").await });
    }
    tasks.join_all().await.into_iter().for_each(Result::unwrap);
    let stats = store.stats();
    assert_eq!((stats.keys, stats.synced_commit), (5000, stats.last_commit));
    println!("at most {} flushes", most_flushes(&store));
    assert!(most_flushes(&store) < 1000);
}

#[tokio::test]
async fn a_future_completes_with_the_sync_or_with_its_refusal() {
    let store = Rig::default().open();
    let table = store.table("t").unwrap();
    let (mut batch, mut loser) = (store.batch(), store.transaction());
    batch.put(&table, "b", "").unwrap();
    loser.get(&table, "b").unwrap();
    loser.put(&table, "c", "").unwrap();
    let futures = [table.put_async("a", ""), batch.commit_async(), table.delete_async("a")];
    refused!(loser.commit_async().await, Error::Conflict);
    refused!(table.put_async([0; 20_000], "").await, Error::TooLarge { .. });

    let tasks = futures.map(tokio::spawn);
    tokio::task::yield_now().await;
    assert!(tasks.iter().all(|task| !task.is_finished()));
    store.close().unwrap();
    for task in tasks {
        task.await.unwrap().unwrap();
    }
    refused!(store.sync_async().await, Error::Closed);
}

#[test]
fn only_a_synced_write_pays_for_a_block() {
    let store = Rig::default().open();
    let table = store.table("t").unwrap();
    fill(&table, 0..20, 0);
    assert_eq!((most_flushes(&store), store.stats().synced_commit), (0, 0));
    table.put_with("a", "b", Durability::Sync).unwrap();
    assert_eq!((most_flushes(&store), store.stats().synced_commit), (1, 22));
}

#[test]
fn the_interval_syncs_buffered_writes_with_no_call() {
    let rig = Rig::default();
    let options = rig.options().durability(Durability::Buffered).background_threads(true);
    let store = options.sync_interval(Duration::from_millis(5)).open("db").unwrap();
    let table = store.table("t").unwrap();
    for number in 0..5 {
        fill(&table, [number], 0);
        eventually(|| store.stats().synced_commit == number + 2);
    }
}

#[test]
fn a_refusal_is_known_before_the_future_is_polled() {
    let store = Rig::default().options().size_limit_bytes(4 * FILE_BYTES).open("db").unwrap();
    let table = store.table("t").unwrap();
    let put = |number: u32| {
        let mut batch = store.batch();
        batch.put(&table, number.to_be_bytes(), [7; 1000]).unwrap();
        batch.commit_async().accepted()
    };
    let accepted = (0..).map_while(|number| put(number).ok()).count();
    assert!(accepted > 10 && put(u32::MAX).unwrap_err().is_full());
    assert_eq!(table.len(), accepted as u64);
}
