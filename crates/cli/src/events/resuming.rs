//! Log files that are taken up where they were left, and followed.

use super::reading::{self, Reading};
use crate::failure::{Failure, Result};
use crate::output;
use logstor_events::disk::OsDisk;
use logstor_events::resume::{Outcome, Resumer, Sink};
use logstor_events::{InputCounts, Store};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// How often what is followed is looked at.
pub const POLL: Duration = Duration::from_millis(200);

pub struct Logs<'a> {
    reading: &'a Reading,
    resumer: Resumer,
    /// Each as it was named, and where that last led.
    paths: Vec<(&'a Path, PathBuf)>,
    is_following: bool,
    /// What has been said already, by the log's number.
    told: BTreeSet<(usize, &'static str)>,
}

impl<'a> Logs<'a> {
    pub fn new(
        paths: &'a [PathBuf],
        reading: &'a Reading,
        store: Option<&Store>,
        is_following: bool,
    ) -> Result<Self> {
        let resolve = |path: &'a PathBuf| {
            path.canonicalize()
                .map(|real| (&**path, real))
                .map_err(|it| Failure::unreadable(path, &it))
        };
        Ok(Self {
            reading,
            resumer: Resumer::new(store, Arc::new(OsDisk), Box::new(file_id))?,
            paths: paths.iter().map(resolve).collect::<Result<_>>()?,
            is_following,
            told: BTreeSet::new(),
        })
    }

    /// Gives `sink` what is new in every log, and adds it to `totals`.
    pub fn catch_up(&mut self, sink: &mut Sink, totals: &mut InputCounts) -> Result {
        for (index, (named, real)) in self.paths.iter_mut().enumerate() {
            let (options, mut outcome) = (self.reading.options(named), Outcome::default());
            // A link that has been switched leaves a file behind, which is finished first.
            let moved = named.canonicalize().ok().filter(|now| now != real);
            let read = [&*real]
                .into_iter()
                .chain(&moved)
                .try_for_each(|path| self.resumer.catch_up(path, &options, sink, &mut outcome));
            moved.into_iter().for_each(|moved| *real = moved);
            *totals += outcome.counts;
            read.map_err(|error| reading::failure_in(named, error))?;

            let doubts = outcome.doubts.iter().filter(|it| self.told.insert((index, it.option())));
            doubts.for_each(|doubt| reading::tell_doubt(named, doubt));
            let name = named.display();
            if !outcome.has_lost_track {
                self.told.remove(&(index, "lost"));
            } else if self.told.insert((index, "lost")) {
                output::note(format_args!(
                    "{name} has been emptied or replaced, and its old text is not beside it; \
                     lines that were added to that since it was last read are not stored"
                ));
            }
            if outcome.has_unfinished_line && !self.is_following {
                output::note(format_args!(
                    "{name}: the last line has no end yet, and is left for the next run"
                ));
            }
        }
        Ok(())
    }
}

fn file_id(path: &Path) -> Option<u64> {
    #[cfg(unix)]
    return path.metadata().ok().map(|it| std::os::unix::fs::MetadataExt::ino(&it));
    #[cfg(not(unix))]
    return path.metadata().ok().and(None);
}
