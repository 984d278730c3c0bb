//! The commitlog beside other write-ahead logs. Contestants take turns, and only their ratios count.

mod logs;
mod replay;
mod synced;

use clap::{Parser, ValueEnum};
use std::path::PathBuf;

/// Measures synced appends beside other logs, and replay beside plain reads.
#[derive(Parser)]
struct Arguments {
    /// Run only this part.
    part: Option<Part>,
    /// Where the files go. It must be on the disk to be measured.
    #[arg(long, default_value_os_t = std::env::temp_dir())]
    dir: PathBuf,
    /// How many turns each log gets at synced appends.
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u32).range(10..))]
    turns: u32,
    /// How long a turn is.
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u64).range(1..))]
    millis: u64,
    /// The payload of a synced append.
    #[arg(long, default_value_t = 256)]
    entry_bytes: usize,
    /// How often each replay is timed.
    #[arg(long, default_value_t = 41, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The size of the replayed log, in whole segments of 32 MiB.
    #[arg(long, default_value_t = 128, value_parser = clap::value_parser!(u16).range(32..))]
    replay_mib: u16,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Synced,
    Replay,
}

fn main() -> anyhow::Result<()> {
    let arguments = Arguments::parse();
    if arguments.part != Some(Part::Replay) {
        synced::run(&arguments)?;
    }
    if arguments.part != Some(Part::Synced) {
        replay::run(&arguments)?;
    }
    Ok(())
}

/// Bytes that do not compress.
fn payload(size_bytes: usize) -> Vec<u8> {
    let step = |state: &u64| Some(state.wrapping_mul(6364136223846793005).wrapping_add(1));
    std::iter::successors(Some(1), step).map(|it| (it >> 56) as u8).take(size_bytes).collect()
}
