//! `commitlog dump`.

use crate::escape::Preview;
use crate::failure::{Failure, Result, Status};
use crate::output;
use clap::{Args, Subcommand};
use logstor_commitlog::{Error, FindingKind, Options, Replay};
use sha2::{Digest, Sha256};
use std::io::Write;
use std::path::PathBuf;

/// Read write-ahead logs in ScyllaDB's commitlog format
#[derive(Subcommand)]
pub enum Commitlog {
    Dump(Dump),
}

impl Commitlog {
    pub fn run(self) -> Result {
        let Self::Dump(command) = self;
        command.run()
    }
}

/// List the entries of segment files: position, length and first bytes
#[derive(Args)]
#[command(after_help = "\
Files are read in the order of their ids. A torn tail is noted on standard error, and is no failure.

Examples:
  logstor commitlog dump wal/*.log
  logstor commitlog dump wal/*.log --sha256 --salvage")]
pub struct Dump {
    /// Segment files, named CommitLog-VERSION-ID.log
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print "LENGTH SHA256" for each entry
    #[arg(long)]
    sha256: bool,
    /// Show each entry whole
    #[arg(long, conflicts_with = "sha256")]
    full: bool,
    /// Go on past corruption; the exit status is still 3
    #[arg(long)]
    salvage: bool,
}

impl Dump {
    fn run(self) -> Result {
        for path in &self.files {
            if path.metadata().map_err(|error| Failure::unreadable(path, &error))?.is_dir() {
                let files = path.join("*.log");
                let why = format!("{} is a directory; name {}", path.display(), files.display());
                return Err(Failure::usage(why));
            }
        }
        let mut replay = Options::new().salvage(self.salvage).read_files(&self.files)?;
        let mut out = output::stdout();
        while let Some((position, payload)) = replay.next_borrowed()? {
            if self.sha256 {
                let digest: [u8; 32] = Sha256::digest(payload).into();
                write!(out, "{} ", payload.len())?;
                digest.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
                writeln!(out)?;
            } else {
                let shown = Preview::new(payload, if self.full { usize::MAX } else { 64 });
                writeln!(out, "{position}\t{}\t{shown}", payload.len())?;
            }
        }
        out.flush()?;
        report_losses(&replay)
    }
}

fn report_losses(replay: &Replay) -> Result {
    let mut corrupt = 0;
    for finding in replay.findings() {
        match finding.kind {
            FindingKind::CleanEnd | FindingKind::Leftovers => continue,
            FindingKind::Corruption(_) => corrupt += 1,
            _ => {}
        }
        output::note(finding);
    }
    if replay.incomplete_entries() > 0 {
        let entries = output::count(replay.incomplete_entries(), "fragmented entry");
        output::note(format_args!("left out {entries} that these files hold only in part"));
    }
    if corrupt > 0 {
        let places = output::count(corrupt, "damaged place");
        return Err(Failure::new(Status::Damaged, format_args!("passed over {places}")));
    }
    Ok(())
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Corrupt(finding) => {
                Self::new(Status::Damaged, format_args!("{finding}; --salvage reads what is left"))
            }
            Error::Io { .. } | Error::Failed { .. } | Error::InUse { .. } | Error::Full { .. } => {
                Self::new(Status::Io, error)
            }
            _ => Self::usage(error),
        }
    }
}
