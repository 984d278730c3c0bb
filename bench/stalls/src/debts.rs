//! Steady loads, under which nothing may pile up.

use crate::data::Random;
use crate::load::{entry, fill, on_threads, put, report, table};
use crate::probes::beside;
use anyhow::{Context, Result};
use logstor::{Store, Table, TableOptions};
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

const TTL: Duration = Duration::from_secs(1);
const DURATION: Duration = Duration::from_secs(20);

/// Twice as many as there are cores.
fn writers() -> Result<u64> {
    Ok(2 * std::thread::available_parallelism()?.get() as u64)
}

/// Runs `write` on some threads, and reports how many seconds' worth of the puts that it counts
/// were at worst expired and still there.
fn watch_expiry(
    store: &Store,
    threads: u64,
    write: impl Fn(&Table, u64, &AtomicU64) -> Result<()> + Sync,
) -> Result<()> {
    let table = store.table_with("sessions", TableOptions::new().ttl(TTL))?;
    let (puts, began) = (AtomicU64::new(0), Instant::now());
    let (mut samples, mut most_expired) = (vec![(began, 0)], 0);
    beside(&table, false, || {
        std::thread::scope(|scope| {
            let writers = scope.spawn(|| {
                on_threads(threads, |thread| {
                    while began.elapsed() < DURATION {
                        write(&table, thread, &puts)?;
                    }
                    Ok(())
                })
            });
            while !writers.is_finished() {
                std::thread::sleep(Duration::from_millis(50));
                let (count, held, now) = (puts.load(Relaxed), table.len(), Instant::now());
                samples.push((now, count));
                // Of the samples within the time to live, the oldest: it errs against us.
                let (_, before) =
                    samples.iter().find(|(at, _)| now - *at <= TTL).context("none")?;
                most_expired = most_expired.max(held.saturating_sub(count - before));
            }
            writers.join().expect("the writers panicked")
        })
    })?;
    let per_second = puts.load(Relaxed) as f64 / began.elapsed().as_secs_f64();
    report("expiring puts, thousand/s", per_second / 1e3);
    report("most expired keys held, in seconds of puts", most_expired as f64 / per_second);
    Ok(())
}

pub fn expiry(store: &Store) -> Result<()> {
    watch_expiry(store, writers()?, |table, _, puts| {
        let first = puts.fetch_add(100, Relaxed);
        fill(table, first..first + 100)
    })
}

/// About 20,000 expiring keys a second, beside busy writers of another table.
pub fn expiry_beside_writers(store: &Store) -> Result<()> {
    let (busy, turns, began) = (table(store, "busy", false)?, AtomicU64::new(0), Instant::now());
    watch_expiry(store, writers()? + 1, |table, thread, puts| {
        if thread > 0 {
            let mut random = Random(turns.fetch_add(1, Relaxed) << 32);
            return (0..100).try_for_each(|_| put(&busy, random.below(1_000_000)));
        }
        std::thread::sleep(Duration::from_millis(1));
        let due = (began.elapsed().as_secs_f64() * 20_000.0) as u64;
        fill(table, puts.swap(due, Relaxed)..due)
    })
}

/// Puts at the end of 100,000 keys and deletes the first, with and without a snapshot held.
pub fn queue(store: &Store, scale: u64) -> Result<()> {
    let (queue, depth) = (table(store, "queue", true)?, 100_000 * scale);
    let mut numbers = 0u64..;
    let mut push = || queue.put(numbers.next().unwrap_or(0).to_be_bytes(), entry(0).1);
    (0..depth).try_for_each(|_| push())?;
    let mut rate = || -> Result<f64> {
        let (began, mut count) = (Instant::now(), 0);
        while began.elapsed() < Duration::from_secs(2) {
            push()?;
            queue.delete(queue.scan().next().context("the queue is empty")??.0)?;
            count += 1;
        }
        Ok(f64::from(count) / began.elapsed().as_secs_f64())
    };
    let (before, held, after) = beside(&queue, false, || {
        let (before, snapshot) = (rate()?, store.snapshot());
        let held = rate()?;
        drop(snapshot);
        Ok((before, held, rate()?))
    })?;
    report("turns, thousand/s", (before + after) / 2e3);
    report("share of that beside a snapshot", 2.0 * held / (before + after));
    Ok(())
}

/// 4,000 tables with 88 MiB in all, overwritten at random ten times over.
pub fn tables(store: &Store, scale: u64) -> Result<()> {
    let tables = (0..4000).map(|it| table(store, &format!("t{it}"), false));
    let (tables, keys) = (tables.collect::<Result<Vec<_>>>()?, 680_000 * scale);
    let put = |number: u64| put(&tables[number as usize % tables.len()], number);
    let (mut random, mut most_bytes) = (Random(1), 0);
    beside(&tables[0], false, || {
        (0..keys).try_for_each(put)?;
        for _ in 0..100 {
            (0..keys / 10).try_for_each(|_| put(random.below(keys)))?;
            let files = std::fs::read_dir(store.path())?.flatten().flat_map(|it| it.metadata());
            most_bytes = most_bytes.max(files.map(|file| file.blocks() * 512).sum());
        }
        Ok(())
    })?;
    report("largest directory over live data", most_bytes as f64 / store.stats().live_bytes as f64);
    Ok(())
}
