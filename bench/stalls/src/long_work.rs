//! Single calls that do much.

use crate::data;
use crate::load::{entry, fill, report, table};
use crate::probes::beside;
use anyhow::{Result, ensure};
use logstor::Store;
use std::time::{Duration, Instant};

fn timed(work: impl FnOnce() -> Result<()>) -> Result<()> {
    let began = Instant::now();
    work()?;
    report("the call itself, ms", began.elapsed().as_secs_f64() * 1e3);
    Ok(())
}

/// Waits for the background, looking at the directory so as to take none of the store's locks.
fn await_files(store: &Store, dir: &str, most: usize) -> Result<()> {
    let (began, dir) = (Instant::now(), store.path().join(dir));
    while std::fs::read_dir(&dir)?.count() > most {
        ensure!(began.elapsed() < Duration::from_secs(300), "files stay in {}", dir.display());
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

/// A batch of a million puts, a tenth of them overwrites.
pub fn batch(store: &Store, scale: u64, ordered: bool) -> Result<()> {
    let (table, keys, mut batch) = (table(store, "t", ordered)?, 1_000_000 * scale, store.batch());
    fill(&table, 0..keys / 10)?;
    (0..keys).map(entry).try_for_each(|(key, value)| batch.put(&table, key, value))?;
    beside(&table, true, || timed(|| Ok(batch.commit()?)))?;
    ensure!(table.len() == keys, "keys are missing");
    Ok(())
}

/// An import of a million keys.
pub fn import(store: &Store, scale: u64) -> Result<()> {
    let ([source, target], mut stream) =
        (["source", "t"].map(|it| table(store, it, false)), Vec::new());
    let (source, target) = (source?, target?);
    fill(&source, 0..1_000_000 * scale)?;
    source.export_tokens(.., &mut stream)?;
    beside(&target, true, || timed(|| Ok(target.import_tokens(&stream[..]).map(drop)?)))?;
    ensure!(target.len() == source.len(), "keys are missing");
    Ok(())
}

/// Truncating or dropping four million keys while a scan is open, until their files are gone.
pub fn empty(store: &Store, scale: u64, drops: bool) -> Result<()> {
    let table = table(store, "t", drops)?;
    fill(&table, 0..4_000_000 * scale)?;
    let mut scan = table.scan();
    beside(&table, true, || {
        timed(|| Ok(if drops { store.drop_table("t").map(drop) } else { table.truncate() }?))?;
        ensure!(scan.by_ref().take(1000).filter(Result::is_ok).count() == 1000, "the scan failed");
        drop(scan);
        await_files(store, ".", 8)
    })
}

/// Deleting a range of about two million keys, out of four.
pub fn range_delete(store: &Store, scale: u64) -> Result<()> {
    let (table, keys) = (table(store, "t", true)?, 4_000_000 * scale);
    fill(&table, 0..keys)?;
    beside(&table, true, || timed(|| Ok(table.delete_range([0x80]..)?)))?;
    let kept = (0..keys).filter(|&number| entry(number).0[0] < 0x80).count();
    ensure!(table.len() == kept as u64, "the wrong keys were deleted");
    Ok(())
}

/// Truncating 3,200 blobs of 70 KB, until their files are gone.
pub fn blobs(store: &Store, scale: u64) -> Result<()> {
    let (table, mut value) = (table(store, "t", false)?, vec![0; 70_000]);
    for key in (0..3200 * scale).map(data::key) {
        data::fill(&mut value, &key, 0);
        table.put(key, &value)?;
    }
    // A steady writer, so that puts need the room that a checkpoint frees.
    let steady = crate::load::table(store, "steady", false)?;
    let (page, mut longest) = ([7; 30_000], Duration::ZERO);
    beside(&table, true, || {
        timed(|| Ok(table.truncate()?))?;
        std::thread::scope(|scope| {
            let removal = scope.spawn(|| await_files(store, "blob", 0));
            while !removal.is_finished() {
                let began = Instant::now();
                steady.put("page", page)?;
                longest = longest.max(began.elapsed());
                std::thread::sleep(Duration::from_micros(200));
            }
            removal.join().expect("the watcher panicked")
        })
    })?;
    report("longest put of 30 KB in a stream of them, ms", longest.as_secs_f64() * 1e3);
    Ok(())
}

/// Dropping 200,000 snapshots oldest first, each with a version of one key.
pub fn snapshots(store: &Store, scale: u64) -> Result<()> {
    let table = table(store, "t", false)?;
    let take = |_| table.put(data::key(0), "").map(|()| store.snapshot());
    let snapshots = (0..200_000 * scale).map(take).collect::<Result<Vec<_>, _>>()?;
    beside(&table, true, || {
        timed(|| {
            drop(snapshots);
            Ok(())
        })
    })
}
