//! `events compact` and `events tier`.

use super::Place;
use crate::failure::{Failure, Result};
use crate::output::{self, count};
use crate::progress;
use clap::Args;
use indicatif::BinaryBytes;
use logstor_events::{Options, Settings, Stats, Store};
use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// Merge all local segments into as few as possible
#[derive(Args)]
#[command(after_help = "Example:\n  logstor events compact logs")]
pub struct Compact {
    #[command(flatten)]
    place: Place,
}

impl Compact {
    pub fn run(self) -> Result {
        let [before, after] =
            maintain(&self.place, self.place.settings()?, "compacting", Store::compact)?;
        let [before, after] = [before, after].map(|stats| {
            let size = BinaryBytes(stats.segments.iter().map(|segment| segment.size_bytes).sum());
            format!("{} ({size})", count(stats.segments.len() as u64, "segment"))
        });
        report(format_args!("compacted {before} to {after}"))
    }
}

/// Move segments to S3 by their age, and delete those past the retention, if one is set
#[derive(Args)]
#[command(after_help = "\
A segment's age is that of its newest event. Its local copy goes at the first run after the grace period.

Example:
  logstor events tier logs

with this in logs/config.yaml:
  storage:
    s3_bucket: my-logs
    s3_region: us-east-1
    warm_after: 7d")]
pub struct Tier {
    #[command(flatten)]
    place: Place,
}

impl Tier {
    pub fn run(self) -> Result {
        let settings = self.place.settings()?;
        if settings.s3_bucket.is_none() && settings.retention.is_none() {
            return Err(Failure::usage(
                "neither s3_bucket nor retention is set; see \"logstor events tier --help\"",
            ));
        }
        let [_, Stats { counters, .. }] = maintain(&self.place, settings, "tiering", Store::tier)?;
        report(format_args!(
            "uploaded {}, freed {}, deleted {}",
            count(counters.uploads, "segment"),
            count(counters.evictions, "local file"),
            count(counters.expired_events, "expired event"),
        ))
    }
}

/// Does `work` under a spinner. Gives the statistics before and after.
fn maintain(
    place: &Place,
    settings: Settings,
    label: &'static str,
    work: fn(&Store) -> logstor_events::Result<()>,
) -> Result<[Stats; 2]> {
    // With no threads, nothing happens but what was asked for.
    let store = Options::new()
        .settings(settings)
        .create(false)
        .background_threads(false)
        .open(&place.dir)?;
    let (bar, (done, finished)) = (progress::bytes(label, None), mpsc::channel::<()>());
    store.flush()?;
    let before = store.stats();
    std::thread::scope(|scope| {
        let (bar, store) = (&bar, &store);
        scope.spawn(move || {
            while finished.recv_timeout(Duration::from_millis(100))
                == Err(RecvTimeoutError::Timeout)
            {
                let counters = store.stats().counters;
                bar.set_position(counters.rewritten_bytes + counters.uploaded_bytes);
            }
        });
        (work(store), drop(done)).0
    })?;
    store.close()?;
    Ok([before, store.stats()])
}

fn report(summary: std::fmt::Arguments) -> Result {
    let mut out = output::stdout();
    writeln!(out, "{summary}")?;
    Ok(out.flush()?)
}
