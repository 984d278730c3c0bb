//! Ingest, memory and search on a large generated log.

use crate::{generate, ours, peer, sizes};
use anyhow::{Context, Result, ensure};
use logstor_events::{Compression, Settings};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

const ENGINES: [&str; 3] = ["tantivy", "lz4", "zstd"];
const SEARCH_ROUNDS: usize = 9;

pub fn compare(megabytes: u64, rounds: usize) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let file = scratch.path().join("generated.log");
    let lines = generate::write(&file, megabytes)?;
    println!("\n{megabytes} MB in {lines} lines; the median of {rounds} rounds\n");
    compare_ingest(&file, scratch.path(), lines, megabytes, rounds)?;
    compare_search(&file, scratch.path())?;
    compare_count(&file, scratch.path())
}

fn compare_ingest(
    file: &Path,
    scratch: &Path,
    lines: u64,
    megabytes: u64,
    rounds: usize,
) -> Result<()> {
    let mut results = ENGINES.map(|_| (Vec::new(), 0));
    for _ in 0..rounds {
        for (engine, (seconds, peak_kib)) in ENGINES.iter().zip(&mut results) {
            let dir = scratch.join(engine);
            if dir.exists() {
                std::fs::remove_dir_all(&dir)?;
            }
            std::fs::create_dir(&dir)?;
            let (taken, output) = time(myself()?.args(["ingest", engine]).arg(file).arg(dir))?;
            let (stored, peak) = output.trim().split_once(' ').context("no figures")?;
            ensure!(stored.parse() == Ok(lines), "{engine} stored {stored} of {lines} lines");
            seconds.push(taken);
            *peak_kib = peak.parse::<u64>()?.max(*peak_kib);
        }
    }
    println!(
        "| Ingest | Seconds (range) | MB/s | Times tantivy's speed | Peak memory, MiB | Times the threshold | Stored, MB |"
    );
    println!("|---|---|---|---|---|---|---|");
    let (baseline, threshold) = (median(&mut results[0].0), Settings::default().flush_threshold);
    for (engine, (mut all, peak_kib)) in ENGINES.iter().zip(results) {
        let seconds = median(&mut all);
        println!(
            "| {engine} | {seconds:.1} ({:.1} to {:.1}) | {:.0} | {:.2} | {} | {:.2} | {} |",
            all[0],
            all[all.len() - 1],
            megabytes as f64 / seconds,
            baseline / seconds,
            peak_kib >> 10,
            (peak_kib << 10) as f64 / threshold as f64,
            sizes::dir_bytes(&scratch.join(engine))? / 1_000_000,
        );
    }
    Ok(())
}

/// Whole processes, from start to exit, on a warm page cache. Ripgrep has the easier task: a literal
/// with its case, whole word or not.
fn compare_search(file: &Path, scratch: &Path) -> Result<()> {
    println!(
        "\n| Lines with the word | ripgrep, ms | lz4, ms | Times faster | zstd, ms | Times faster |"
    );
    println!("|---|---|---|---|---|---|");
    for (word, count) in generate::PLANTED {
        let mut commands = [Command::new("rg"), myself()?, myself()?];
        commands[0].args(["--no-config", "--fixed-strings", word]).arg(file);
        for (command, engine) in commands[1..].iter_mut().zip(&ENGINES[1..]) {
            command.arg("search").arg(scratch.join(engine)).arg(word);
        }
        let (mut times, mut expected) = ([const { Vec::new() }; 3], None);
        for _ in 0..SEARCH_ROUNDS {
            for (command, times) in commands.iter_mut().zip(&mut times) {
                let (seconds, output) = time(command)?;
                let mut found: Vec<String> = output.lines().map(String::from).collect();
                found.sort();
                ensure!(found.len() as u64 == count, "{command:?} found {} lines", found.len());
                ensure!(
                    *expected.get_or_insert(found.clone()) == found,
                    "{command:?} found other lines"
                );
                times.push(seconds * 1000.0);
            }
        }
        let [ripgrep, lz4, zstd] = times.map(|mut times| median(&mut times));
        println!(
            "| {count} | {ripgrep:.0} | {lz4:.1} | {:.0} | {zstd:.1} | {:.0} |",
            ripgrep / lz4,
            ripgrep / zstd
        );
    }
    Ok(())
}

/// Ripgrep has the easier task again: it counts the lines of one value, and we those of each.
fn compare_count(file: &Path, scratch: &Path) -> Result<()> {
    println!("\n| Count by `level` | ms | Times ripgrep's speed |\n|---|---|---|");
    let mut commands = [Command::new("rg"), myself()?, myself()?];
    commands[0].args(["--no-config", "--count", "--fixed-strings", "level=ERROR"]).arg(file);
    for (command, engine) in commands[1..].iter_mut().zip(&ENGINES[1..]) {
        command.arg("count").arg(scratch.join(engine)).arg("level");
    }
    let (mut times, mut expected) = ([const { Vec::new() }; 3], None);
    for _ in 0..SEARCH_ROUNDS {
        for (command, times) in commands.iter_mut().zip(&mut times) {
            let (seconds, output) = time(command)?;
            match &expected {
                Some(row) if command.get_program() != "rg" => {
                    ensure!(output.lines().any(|it| it == row), "{command:?} gave other counts");
                }
                _ => expected = Some(format!("{}\tERROR", output.trim())),
            }
            times.push(seconds * 1000.0);
        }
    }
    let times = times.map(|mut times| median(&mut times));
    for (name, time) in ["ripgrep", ENGINES[1], ENGINES[2]].iter().zip(times) {
        println!("| {name} | {time:.0} | {:.1} |", times[0] / time);
    }
    Ok(())
}

/// Prints the lines stored and this process's peak memory in KiB.
pub fn ingest_here(engine: &str, file: &Path, dir: &Path) -> Result<()> {
    let lines = match engine {
        "tantivy" => peer::ingest(file, dir, std::thread::available_parallelism()?.get().min(8))?,
        "zstd" => ours::ingest(file, dir, Compression::Zstd)?.events(),
        _ => ours::ingest(file, dir, Compression::Lz4)?.events(),
    };
    let status = std::fs::read_to_string("/proc/self/status").context("peak memory needs Linux")?;
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    println!("{lines} {}", peak.context("no VmHWM")?);
    Ok(())
}

fn myself() -> Result<Command> {
    Ok(Command::new(std::env::current_exe()?))
}

fn time(command: &mut Command) -> Result<(f64, String)> {
    let start = Instant::now();
    let output = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot run {command:?}"))?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(output.status.success(), "{command:?} failed");
    Ok((seconds, String::from_utf8(output.stdout)?))
}

/// Leaves the values sorted.
fn median(values: &mut [f64]) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
