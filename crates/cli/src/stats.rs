//! `stats`.

use crate::failure::Result;
use crate::open::StoreArgs;
use crate::output::{self, count};
use crate::tables;
use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use serde_json::json;
use std::io::{self, Write};

const BAR_WIDTH: u64 = 40;

/// Show a store's keys, space and segment utilisation
#[derive(Args)]
#[command(after_help = "\
Examples:
  logstor stats data
  logstor stats data --json | jq .live_bytes")]
pub struct Stats {
    #[command(flatten)]
    store: StoreArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Stats {
    pub fn run(self) -> Result {
        let store = self.store.read()?;
        let stats = store.stats();
        let (tables, mut out) = (tables::describe(&store, &stats)?, output::stdout());
        if self.json {
            output::write_json(&to_json(&stats, &tables), &mut out)?;
        } else {
            write_totals(&stats, &mut out)?;
            writeln!(out)?;
            tables::write_list(&tables, &mut out)?;
            writeln!(out, "\nsegments in use, by the share of each that is needed")?;
            write_histogram(&stats.utilisation_histogram, &mut out)?;
        }
        Ok(out.flush()?)
    }
}

/// Leaves out what counts from the store's opening, which for a command is always zero.
fn to_json(stats: &logstor::Stats, tables: &[tables::Description]) -> serde_json::Value {
    json!({
        "keys": stats.keys,
        "tables": tables,
        "last_commit": stats.last_commit,
        "format_version": stats.format_version,
        "segment_size_bytes": stats.segment_size_bytes,
        "file_size_bytes": stats.file_size_bytes,
        "data_files": stats.data_files,
        "data_bytes": stats.data_bytes,
        "live_bytes": stats.live_bytes,
        "tombstone_bytes": stats.tombstone_bytes,
        "dead_bytes": stats.dead_bytes,
        "free_bytes": stats.free_bytes,
        "free_segments": stats.free_segments,
        "unseparated_segments": stats.unseparated_segments,
        "utilisation_histogram": stats.utilisation_histogram,
        "blobs": stats.blobs,
        "blob_bytes": stats.blob_bytes,
        "index_memory_bytes": stats.index_memory_bytes,
    })
}

fn write_totals(stats: &logstor::Stats, out: &mut impl Write) -> io::Result<()> {
    let mut line = |name: &str, figure: &dyn ToString, remark: String| {
        writeln!(out, "{name:<12} {:>12}  {remark}", figure.to_string())
    };
    let (tables, commits) = (stats.tables.len() as u64, count(stats.last_commit, "commit"));
    line(
        "keys",
        &HumanCount(stats.keys),
        format!("in {}, after {commits}", count(tables, "table")),
    )?;
    line("format", &stats.format_version, "is the version of the files".into())?;
    line("index", &HumanBytes(stats.index_memory_bytes), "of memory".into())?;
    line("blobs", &HumanBytes(stats.blob_bytes), format!("in {}", count(stats.blobs, "file")))?;
    let (mut files, segment) =
        (count(stats.data_files, "file"), HumanBytes(stats.segment_size_bytes));
    if (1..stats.file_size_bytes).contains(&stats.data_bytes) {
        files += &format!(" that can grow to {}", HumanBytes(stats.file_size_bytes));
    }
    line("data", &HumanBytes(stats.data_bytes), format!("in {files}, as segments of {segment}"))?;
    for (name, bytes) in [
        ("  live", stats.live_bytes),
        ("  tombstones", stats.tombstone_bytes),
        ("  dead", stats.dead_bytes),
        ("  free", stats.free_bytes),
    ] {
        let percent = 100.0 * bytes as f64 / stats.data_bytes.max(1) as f64;
        line(name, &HumanBytes(bytes), format!("{percent:5.1}%"))?;
    }
    Ok(())
}

fn write_histogram(counts: &[u64], out: &mut impl Write) -> io::Result<()> {
    let (most, step) = (counts.iter().fold(1, |most, &it| it.max(most)), 100 / counts.len().max(1));
    for (index, &segments) in counts.iter().enumerate() {
        let range = format!("{}-{}%", index * step, (index + 1) * step);
        let bar = "█".repeat((segments * BAR_WIDTH).div_ceil(most) as usize);
        let gap = if bar.is_empty() { "" } else { " " };
        writeln!(out, "{range:>8} │{bar}{gap}{}", HumanCount(segments))?;
    }
    Ok(())
}
