//! The event store, used as `logstor events` uses it.

use anyhow::Result;
use logstor_events::{
    Batch, Compression, InputOptions, LineReader, Options, Query, Settings, Stats,
};
use std::io::Write;
use std::path::Path;

/// With the default settings but for compression, so with the WAL on. It ends with a flush.
pub fn ingest(file: &Path, dir: &Path, compression: Compression) -> Result<Stats> {
    let mut settings = Settings::default();
    settings.compression = compression;
    let store = Options::new().settings(settings).open(dir)?;
    let mut reader = LineReader::new(std::fs::File::open(file)?, InputOptions::default())?;
    let mut batch = Batch::new();
    while reader.read_batch(&mut batch)? {
        store.append_batch(&batch)?;
    }
    store.flush()?;
    store.close()?;
    Ok(store.stats())
}

pub fn print_matches(dir: &Path, word: &str) -> Result<()> {
    let store = Options::new().follow().open(dir)?;
    let mut out = std::io::BufWriter::new(std::io::stdout().lock());
    for event in store.search(&Query::parse(word)?).events()? {
        out.write_all(&event?.line)?;
        out.write_all(b"\n")?;
    }
    Ok(out.flush()?)
}

pub fn print_counts(dir: &Path, field: &str) -> Result<()> {
    let (store, mut out) = (Options::new().follow().open(dir)?, std::io::stdout().lock());
    for (value, count) in store.search(&Query::all()).count_by(field)? {
        value.iter().try_for_each(|value| writeln!(out, "{count}\t{value}"))?;
    }
    Ok(())
}
