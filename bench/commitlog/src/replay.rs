//! Replay beside just reading the same files.

use crate::{Arguments, payload};
use anyhow::{Result, ensure};
use logstor_commitlog::{Commitlog, Durability, Options, Replay};
use logstor_disk::{Disk, OpenMode, OsDisk};
use std::hint::black_box;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Instant;

const SHAPES: [(usize, Durability); 5] = [
    (100, Durability::Buffered),
    (1000, Durability::Buffered),
    (10_000, Durability::Buffered),
    (100, Durability::Write),
    (100, Durability::Sync),
];

/// Where the files are when the clock starts.
#[derive(Clone, Copy, PartialEq)]
enum Cache {
    /// As the writer left them, which is how a restarted process finds them.
    Written,
    /// On the device alone, as after a restart of the machine.
    Cold,
    /// In the large pages that an earlier read left, from which a plain read is fastest.
    Read,
}

/// Goes through the files, and says how many bytes it was given.
type Reader = fn(&[PathBuf]) -> Result<usize>;

struct Files {
    paths: Vec<PathBuf>,
    file_bytes: usize,
    payload_bytes: usize,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    println!(
        "| Entries | Cache | Read, MB/s | `next_borrowed` | Iterator | `next_borrowed`, no thread | Iterator, no thread |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (entry_bytes, durability) in SHAPES {
        let dir = tempfile::tempdir_in(&arguments.dir)?;
        let files =
            write(dir.path(), entry_bytes, durability, usize::from(arguments.replay_mib) << 20)?;
        for (cache, name) in
            [(Cache::Written, "written"), (Cache::Cold, "cold"), (Cache::Read, "read")]
        {
            // Synced appends leave nothing in the cache.
            if (cache, durability) != (Cache::Written, Durability::Sync) {
                let figures = measure(&files, cache, arguments.rounds)?;
                println!("| {entry_bytes} B, {durability:?} | {name} | {figures} |");
            }
        }
    }
    Ok(())
}

fn write(
    dir: &Path,
    entry_bytes: usize,
    durability: Durability,
    size_bytes: usize,
) -> Result<Files> {
    let log = Commitlog::open(dir)?;
    let (payload, mut count) = (payload(entry_bytes), 0);
    while log.stats().segment_bytes <= size_bytes as u64 {
        log.append_with(&payload, durability)?;
        count += 1;
    }
    log.rotate()?;
    let names = OsDisk.list(dir)?.into_iter().filter(|name| name.ends_with(".log"));
    Ok(Files {
        paths: names.map(|name| dir.join(name)).collect(),
        file_bytes: log.stats().segment_bytes as usize,
        payload_bytes: count * entry_bytes,
    })
}

/// The speed of reading, and each replay's over it: the medians of the rounds.
fn measure(files: &Files, cache: Cache, rounds: u32) -> Result<String> {
    let readers: [(Reader, usize); 5] = [
        (read, files.file_bytes),
        (|paths| borrow_all(replay(paths, true)?), files.payload_bytes),
        (|paths| iterate(replay(paths, true)?), files.payload_bytes),
        (|paths| borrow_all(replay(paths, false)?), files.payload_bytes),
        (|paths| iterate(replay(paths, false)?), files.payload_bytes),
    ];
    if cache == Cache::Read {
        evict(&files.paths)?;
        read(&files.paths)?;
    }
    let mut rates = readers.map(|_| Vec::new());
    for _ in 0..rounds {
        for ((reader, expected_bytes), rates) in readers.iter().zip(&mut rates) {
            if cache == Cache::Cold {
                evict(&files.paths)?;
            }
            let start = Instant::now();
            ensure!(reader(&files.paths)? == *expected_bytes, "a reader missed some bytes");
            rates.push(files.file_bytes as f64 / 1e6 / start.elapsed().as_secs_f64());
        }
    }
    let [read, replays @ ..] = rates.map(median);
    Ok(format!("{read:.0} | {}", replays.map(|rate| format!("{:.2}", rate / read)).join(" | ")))
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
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

fn replay(files: &[PathBuf], read_ahead: bool) -> Result<Replay> {
    Ok(Options::new().read_ahead(read_ahead).read_files(files)?)
}

fn borrow_all(mut replay: Replay) -> Result<usize> {
    let mut total = 0;
    while let Some(entry) = replay.next_borrowed()? {
        total += black_box(entry).1.len();
    }
    Ok(total)
}

fn iterate(replay: Replay) -> Result<usize> {
    replay.map(|entry| Ok(black_box(entry?).payload.len())).sum()
}
