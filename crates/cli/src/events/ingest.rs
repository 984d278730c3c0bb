//! `events ingest`.

use super::Place;
use super::interrupt::Interrupt;
use super::reading::{self, Reading};
use super::resuming::{Logs, POLL};
use crate::failure::{Failure, Result};
use crate::output::{self, count};
use crate::progress;
use clap::Args;
use indicatif::{HumanCount, ProgressBar};
use logstor_events::{Batch, InputCounts, Level, Settings, Step, Store, Task, Tier};
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// How long lines that trickle in stay in the WAL alone, all of which a search beside us must read.
const FLUSH_INTERVAL: Duration = Duration::from_secs(30);

/// A smaller batch shows that we keep up with the input.
const TRICKLE_BYTES: usize = 64 << 10;

/// Store every line of some logs: text or JSON Lines, perhaps under gzip, zstd or bzip2
#[derive(Args)]
#[command(after_help = "\
A line with no time takes that of the last line with one, or else the present.

Examples:
  logstor events ingest logs app.log app.log.1.gz
  logstor events ingest logs /var/log/syslog --zone local
  logstor events ingest logs /var/log/nginx/access.log --follow
  journalctl -o json | logstor events ingest logs")]
pub struct Ingest {
    #[command(flatten)]
    place: Place,
    /// Log files; none, or "-", for standard input
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Store only what no earlier run with --resume or --follow has, also from rotated files
    #[arg(long)]
    resume: bool,
    /// Like --resume, and then go on storing new lines until interrupted
    #[arg(long)]
    follow: bool,
    #[command(flatten)]
    reading: Reading,
}

impl Ingest {
    pub fn run(mut self) -> Result {
        if self.files.is_empty() {
            self.files.push("-".into());
        }
        self.reading.check()?;
        // Every name is checked first: a second run after a typo would store the others twice.
        let sizes = self
            .files
            .iter()
            .map(|path| size_of(path).map_err(|error| Failure::unreadable(path, &error)));
        let sizes = sizes.collect::<Result<Vec<_>>>()?;
        // A pipe is followed anyway.
        let resumes = self.resume || (self.follow && sizes != [None]);
        if let Some((pipe, _)) = self.files.iter().zip(&sizes).find(|it| resumes && it.1.is_none())
        {
            let name = reading::name_of(pipe);
            return Err(Failure::usage(format_args!(
                "{name} is not a file, so it cannot be resumed"
            )));
        }
        let (interrupt, settings) = (Interrupt::catch()?, self.place.settings()?);
        let store = self.place.options()?.create(true).open(&self.place.dir)?;
        let total_bytes = sizes.into_iter().sum::<Option<u64>>().filter(|_| !resumes);
        let (bar, mut totals) = (progress::bytes("ingesting", total_bytes), InputCounts::default());
        let mut writer = Writer { store: &store, interrupt: &interrupt, flushed: Instant::now() };
        let read = match resumes {
            true => self.read_logs(&mut writer, &bar, &mut totals),
            false => self
                .files
                .iter()
                .try_for_each(|path| self.read(path, &mut writer, &bar, &mut totals)),
        };
        bar.set_message("writing segments");
        let flushed = store.flush();
        let tidied = if flushed.is_ok() { tidy(&store, &settings, &interrupt) } else { Ok(()) };
        let flushed = flushed.and_then(|()| store.close());
        drop(bar);
        if let Err(failure) = read.and_then(|()| Ok(flushed?)) {
            let stored = count(totals.lines, "line");
            return Err(Failure::new(
                failure.status,
                format_args!("{}\nstored before that: {stored}", failure.message),
            ));
        }
        if let Some(error) =
            store.stats().last_background_error.or(tidied.err().map(|it| it.to_string()))
        {
            output::note(format_args!("every line is stored, but background work failed: {error}"));
        }
        let reported = self.report(totals);
        if !self.follow {
            interrupt.obey();
        }
        reported
    }

    fn read_logs(
        &self,
        writer: &mut Writer,
        bar: &ProgressBar,
        totals: &mut InputCounts,
    ) -> Result {
        let mut logs = Logs::new(&self.files, &self.reading, Some(writer.store), self.follow)?;
        loop {
            let mut sink = |batch: &mut Batch| {
                bar.inc(batch.size_bytes() as u64);
                writer.append(batch)
            };
            logs.catch_up(&mut sink, totals)?;
            if !self.follow || writer.interrupt.has_come() {
                return Ok(());
            }
            writer.flush_if_due()?;
            std::thread::sleep(POLL);
        }
    }

    fn read(
        &self,
        path: &Path,
        writer: &mut Writer,
        bar: &ProgressBar,
        totals: &mut InputCounts,
    ) -> Result {
        let interrupt = writer.interrupt;
        if interrupt.has_come() {
            return Ok(());
        }
        let mut is_pipe = false;
        let as_pipe = |pipe| {
            is_pipe = true;
            bar.wrap_read(interrupt.watch(pipe))
        };
        let (mut reader, mut batch) =
            (self.reading.open(path, |it| bar.wrap_read(it), as_pipe)?, Batch::new());
        while reader.read_batch(&mut batch).map_err(|error| reading::failure_in(path, error))? {
            let flow = writer.append(&batch)?;
            totals.lines += batch.len() as u64;
            // What has been taken from a pipe can be had nowhere else.
            if flow.is_break() && !is_pipe {
                break;
            }
        }
        let mut counts = reader.counts();
        counts.lines = 0;
        *totals += counts;
        bar.suspend(|| {
            reader.doubts().iter().for_each(|doubt| reading::tell_doubt(path, doubt));
            if reader.counts().utf16 {
                let name = reading::name_of(path);
                output::note(format_args!("{name} is UTF-16; its text is stored as UTF-8"));
            }
        });
        Ok(())
    }

    fn report(&self, totals: InputCounts) -> Result {
        self.reading.remark_on(totals);
        let mut out = output::stdout();
        let (lines, timeless) = (count(totals.lines, "line"), HumanCount(totals.without_time));
        write!(out, "ingested {lines}; {timeless} had no timestamp")?;
        if totals.fields_left_out > 0 {
            write!(out, "; {} left out for a limit", count(totals.fields_left_out, "field"))?;
        }
        writeln!(out)?;
        Ok(out.flush()?)
    }
}

struct Writer<'a> {
    store: &'a Store,
    interrupt: &'a Interrupt,
    flushed: Instant,
}

impl Writer<'_> {
    fn append(&mut self, batch: &Batch) -> logstor_events::Result<ControlFlow<()>> {
        if batch.size_bytes() < TRICKLE_BYTES {
            self.flush_if_due()?;
        }
        self.store.append_batch(batch)?;
        Ok(if self.interrupt.has_come() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    }

    fn flush_if_due(&mut self) -> logstor_events::Result<()> {
        if self.flushed.elapsed() >= FLUSH_INTERVAL {
            self.store.flush()?;
            self.flushed = Instant::now();
        }
        Ok(())
    }
}

/// Compacts if segments have piled up: a short run ends before the background threads first look.
fn tidy(store: &Store, settings: &Settings, interrupt: &Interrupt) -> logstor_events::Result<()> {
    let is_piled_up = || {
        let segments = store.stats().segments;
        let count =
            |level| segments.iter().filter(|it| it.level == level && it.tier == Tier::Hot).count();
        count(Level::L0) >= settings.l0_threshold || count(Level::L1) >= settings.l1_threshold
    };
    while is_piled_up() && !interrupt.has_come() {
        match store.step(Task::Compact)? {
            Step::Worked => {}
            Step::Wait(pause) => std::thread::sleep(pause.min(POLL)),
            _ => break,
        }
    }
    Ok(())
}

/// `None` for a pipe, which must not be opened twice.
fn size_of(path: &Path) -> io::Result<Option<u64>> {
    if reading::is_stdin(path) {
        return Ok(None);
    }
    match path.metadata()? {
        found if found.is_dir() => Err(ErrorKind::IsADirectory.into()),
        found if found.is_file() => File::open(path).map(|_| Some(found.len())),
        _ => Ok(None),
    }
}
