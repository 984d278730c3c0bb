//! `verify`, `compact`, `backup` and `repair`.

use crate::escape::Escaped;
use crate::failure::{Failure, Result, Status};
use crate::open::{StoreArgs, WriteArgs};
use crate::output::{self, count};
use clap::Args;
use indicatif::HumanBytes;
use logstor::{CopyReport, Damage, Error, VerifyReport};
use logstor_segments::Name;
use serde_json::json;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Check every checksum, and name each damaged place
#[derive(Args)]
#[command(after_help = "\
It changes nothing. The exit status is 3 if there is damage.

Examples:
  logstor verify data
  logstor verify data --json")]
pub struct Verify {
    #[command(flatten)]
    store: StoreArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Verify {
    pub fn run(self) -> Result {
        let report = match self.store.options().verify(&self.store.dir) {
            // Damage that stops the check is still its finding.
            Err(Error::Damaged(damage)) => {
                let mut report = VerifyReport::default();
                report.damage.push(damage);
                report
            }
            outcome => outcome.map_err(|error| self.store.failure(error))?,
        };
        let written = self.write(&report, &mut output::stdout());
        if report.is_sound() {
            return Ok(written?);
        }
        // Even if nobody read the list.
        let (places, dir) = (count(report.damage.len() as u64, "place"), self.store.dir.display());
        let why = format!("{dir} is damaged in {places}; \"logstor repair\" saves what is left");
        Err(Failure::new(Status::Damaged, why))
    }

    fn write(&self, report: &VerifyReport, out: &mut impl Write) -> io::Result<()> {
        let &VerifyReport { segments, records, keys, blobs, bytes, ref damage, .. } = report;
        if self.json {
            let place = |it: &Damage| json!({"path": it.path.to_string_lossy(), "offset": it.offset, "cause": it.cause});
            let report = json!({
                "sound": report.is_sound(), "damage": damage.iter().map(place).collect::<Vec<_>>(),
                "keys": keys, "records": records, "segments": segments, "blobs": blobs, "bytes": bytes,
            });
            output::write_json(&report, out)?;
        } else {
            write_damage(damage, out)?;
            writeln!(
                out,
                "{}: checked {}, {}, {} and {} ({})",
                if report.is_sound() { "ok" } else { "damaged" },
                count(keys, "key"),
                count(records, "record"),
                count(segments, "segment"),
                count(blobs, "blob"),
                HumanBytes(bytes),
            )?;
        }
        out.flush()
    }
}

fn write_damage(damage: &[Damage], out: &mut impl Write) -> io::Result<()> {
    damage.iter().try_for_each(|it| writeln!(out, "{}", Escaped::message(&it.to_string())))
}

/// Reclaim all dead space now, and give spare files back
#[derive(Args)]
#[command(after_help = "\
A store compacts by itself as it needs room; this makes the directory small now.

Example:
  logstor compact data")]
pub struct Compact {
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    write: WriteArgs,
}

impl Compact {
    pub fn run(self) -> Result {
        let store = self.store.change(&self.write)?;
        let before = store.stats();
        store.compact()?;
        let after = store.stats();
        store.close()?;
        let [from, to] = [&before, &after].map(|it| HumanBytes(it.data_bytes + it.blob_bytes));
        let (live, mut out) = (HumanBytes(after.live_bytes + after.blob_bytes), output::stdout());
        writeln!(out, "compacted from {from} to {to}, of which {live} is live")?;
        Ok(out.flush()?)
    }
}

/// Write a compact, verified copy of a store into a new directory
#[derive(Args)]
#[command(after_help = "\
The copy is a store like any other. One that was interrupted refuses to open.

Example:
  logstor backup data data.backup")]
pub struct Backup {
    #[command(flatten)]
    store: StoreArgs,
    /// Where to put the copy
    new_dir: PathBuf,
}

impl Backup {
    pub fn run(self) -> Result {
        check_unused(&self.new_dir)?;
        write_copy(&self.store.read()?.backup(&self.new_dir)?, &self.new_dir)
    }
}

/// Copy all that can be saved of a damaged store into a new directory
#[derive(Args)]
#[command(after_help = "\
It never changes DIR, and lists what was lost.

Example:
  logstor repair data data.repaired")]
pub struct Repair {
    #[command(flatten)]
    store: StoreArgs,
    /// Where to put what is saved
    new_dir: PathBuf,
}

impl Repair {
    pub fn run(self) -> Result {
        check_unused(&self.new_dir)?;
        match self.store.options().repair(&self.store.dir, &self.new_dir) {
            // The usual message would advise a repair.
            Err(Error::Damaged(damage)) => {
                Err(Failure::new(Status::Damaged, format_args!("cannot repair: {damage}")))
            }
            Err(error) => Err(self.store.failure(error)),
            Ok(report) => write_copy(&report, &self.new_dir),
        }
    }
}

/// Refuses to strew a store among the user's files. Other shards may be there, and so may what a
/// file system keeps at its root. The store reports a directory that cannot be read.
fn check_unused(new_dir: &Path) -> Result {
    let entries = new_dir.read_dir().into_iter().flatten().flatten();
    let mut names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
    let is_expected =
        |name: &str| Name::is_reserved(name) || name.starts_with('.') || name == "lost+found";
    let Some(name) = names.find(|name| !is_expected(name)) else { return Ok(()) };
    Err(Failure::usage(format_args!(
        "{} holds other files, such as {name:?}; name a new directory",
        new_dir.display()
    )))
}

fn write_copy(report: &CopyReport, new_dir: &Path) -> Result {
    let mut out = output::stdout();
    write_damage(&report.damage, &mut out)?;
    for (table, key) in &report.lost_keys {
        writeln!(out, "lost the value of \"{}\" in {table:?}", Escaped::new(key))?;
    }
    let (keys, tables) = (count(report.keys, "key"), count(report.tables, "table"));
    let (size, dir) = (HumanBytes(report.bytes), new_dir.as_os_str().as_encoded_bytes());
    writeln!(
        out,
        "copied {keys} in {tables} ({size}) to {}, and verified it",
        Escaped::message(dir)
    )?;
    if !report.damage.is_empty() {
        let places = count(report.damage.len() as u64, "damaged place");
        writeln!(
            out,
            "passed over {places}: whatever was written there is lost, and an older value \
             of a key written or deleted there may have come back"
        )?;
    }
    Ok(out.flush()?)
}
