//! Replay beside just reading the same files.

use crate::{Arguments, median, payload};
use anyhow::{Result, ensure};
use logstor_commitlog::{Commitlog, Durability, Position};
use logstor_disk::{Disk, OpenMode, OsDisk};
use std::hint::black_box;
use std::io::Read;
use std::path::PathBuf;
use std::time::Instant;

pub fn run(arguments: &Arguments) -> Result<()> {
    println!("| Entries | Cache | Read, MB/s | `next_borrowed` | Ratio | Iterator | Ratio |");
    println!("|---|---|---|---|---|---|---|");
    let (buffered, write) = (Durability::Buffered, Durability::Write);
    for (entry_bytes, durability) in
        [(100, buffered), (1000, buffered), (10_000, buffered), (100, write)]
    {
        let dir = tempfile::tempdir_in(&arguments.dir)?;
        let log = Commitlog::open(&dir)?;
        let (payload, mut count) = (payload(entry_bytes), 0);
        while log.stats().segment_bytes <= (arguments.replay_mib << 20) as u64 {
            log.append_with(&payload, durability)?;
            count += 1;
        }
        log.rotate()?;
        let files = OsDisk.list(dir.path())?.into_iter().filter(|name| name.ends_with(".log"));
        let files: Vec<PathBuf> = files.map(|name| dir.path().join(name)).collect();
        let (file_bytes, payload_bytes) = (log.stats().segment_bytes as usize, count * entry_bytes);
        let readers: [(&dyn Fn() -> Result<usize>, usize); 3] = [
            (&|| read(&files), file_bytes),
            (&|| replay_borrowed(&log), payload_bytes),
            (&|| replay_owned(&log), payload_bytes),
        ];
        for cache in ["cold", "warm"] {
            let mut rates = readers.map(|_| Vec::new());
            for _ in 0..arguments.rounds {
                for ((reader, expected_bytes), rates) in readers.iter().zip(&mut rates) {
                    if cache == "cold" {
                        evict(&files)?;
                    }
                    let start = Instant::now();
                    ensure!(reader()? == *expected_bytes, "a reader missed some bytes");
                    rates.push(file_bytes as f64 / 1e6 / start.elapsed().as_secs_f64());
                }
            }
            let [read, borrowed, owned] = rates.map(|rates| median(&rates));
            println!(
                "| {entry_bytes} B, {durability:?} | {cache} | {read:.0} | {borrowed:.0} | {:.2} | {owned:.0} | {:.2} |",
                borrowed / read,
                owned / read,
            );
        }
    }
    Ok(())
}

fn evict(files: &[PathBuf]) -> Result<()> {
    for path in files {
        let file = OsDisk.open(path, OpenMode::Read)?;
        file.evict(0, file.size()?)?;
    }
    Ok(())
}

fn read(files: &[PathBuf]) -> Result<usize> {
    let (mut room, mut total) = (vec![0; (128 << 10) + 4096], 0);
    // On a page boundary: just past one, some processors copy several times slower.
    let skip = room.as_ptr().addr().wrapping_neg() % 4096;
    let buffer = &mut room[skip..][..128 << 10];
    for path in files {
        let mut file = std::fs::File::open(path)?;
        while let count @ 1.. = file.read(buffer)? {
            total += black_box(&buffer[..count]).len();
        }
    }
    Ok(total)
}

fn replay_borrowed(log: &Commitlog) -> Result<usize> {
    let (mut replay, mut total) = (log.replay(Position::START)?, 0);
    while let Some(entry) = replay.next_borrowed()? {
        total += black_box(entry).1.len();
    }
    Ok(total)
}

fn replay_owned(log: &Commitlog) -> Result<usize> {
    log.replay(Position::START)?.map(|entry| Ok(black_box(entry?).payload.len())).sum()
}
