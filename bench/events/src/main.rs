//! Measures the event store beside zstd, tantivy and ripgrep. docs/events.md gives the method.

mod generate;
mod ours;
mod peer;
mod scale;
mod sizes;

use anyhow::{Result, bail};
use std::path::Path;

const USAGE: &str = "usage: cargo xtask bench events [--logs DIR] [--megabytes N] [--rounds N]

  --logs DIR      compare sizes on each *.log in DIR
  --megabytes N   the size of the generated log (default 1000; 0 to skip it)
  --rounds N      how often each ingest runs; the median counts (default 3)

It needs ripgrep, and room for three times the generated log in TMPDIR.";

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    // Each contestant runs in a process of its own, so that its peak memory is its own.
    match arguments[..] {
        ["generate", file, megabytes] => {
            return generate::write(file.as_ref(), megabytes.parse()?).map(drop);
        }
        ["ingest", engine, file, dir] => {
            return scale::ingest_here(engine, file.as_ref(), dir.as_ref());
        }
        ["search", dir, word] => return ours::print_matches(dir.as_ref(), word),
        ["count", dir, field] => return ours::print_counts(dir.as_ref(), field),
        _ => {}
    }
    let (mut logs, mut megabytes, mut rounds) = (None, 1000, 3);
    for option in arguments.chunks(2) {
        match option {
            ["--logs", dir] => logs = Some(Path::new(dir)),
            ["--megabytes", number] => megabytes = number.parse()?,
            ["--rounds", number] if *number != "0" => rounds = number.parse()?,
            _ => bail!("{USAGE}"),
        }
    }
    logs.map(sizes::compare).transpose()?;
    if megabytes > 0 { scale::compare(megabytes, rounds) } else { Ok(()) }
}
