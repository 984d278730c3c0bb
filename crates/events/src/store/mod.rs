//! The handle to an open store.

mod claims;
mod environment;
mod follower;
mod options;
mod parts;
mod stats;
mod workers;

pub(crate) use claims::{Claim, Claims};
pub(crate) use environment::{Environment, Library};
pub use options::Options;
pub use stats::{Counters, SegmentStats, Stats};

use crate::catalog::Snapshot;
use crate::intake::Intake;
use crate::resume::Cursor;
use crate::rows::Rows;
use crate::{Batch, Durability, Error, Event, Query, Result, Search};
use logstor_commitlog::Commitlog;
use logstor_disk::Lock;
use logstor_disk::sync::thread;
use parts::Parts;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use workers::Workers;

/// Work that threads do in the background, or else [`Store::step`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Task {
    /// Sync the WAL, if `wal_sync: fsync` says that it is time.
    Sync,
    /// Write a full memtable to a segment.
    Flush,
    /// Merge segments that are due.
    Compact,
    /// Upload, evict or expire a segment that is due.
    Tier,
}

/// What came of a [`Store::step`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// There was nothing to do.
    Idle,
    /// Something was done, and there may be more.
    Worked,
    /// There is work, which the rate limit holds back for this long.
    Wait(Duration),
}

/// An open event store. Clones share it, across threads; dropping the last one closes it.
///
/// In a child after `fork`, every call that can fail gives [`Error::Forked`].
#[derive(Clone, Debug)]
pub struct Store(Arc<Handle>);

#[derive(Debug)]
struct Handle {
    parts: Arc<Parts>,
    workers: Workers,
}

impl Store {
    /// Creates or recovers the store in `dir`, with the default [`Options`].
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(dir)
    }

    fn start(library: Arc<Library>, intake: Intake, lock: Option<Box<dyn Lock>>) -> Result<Self> {
        let handle = Handle {
            parts: Arc::new(Parts::new(library, intake, lock)),
            workers: Workers::default(),
        };
        if handle.parts.library.environment.has_threads {
            handle.workers.start(&handle.parts)?;
        }
        Ok(Self(Arc::new(handle)))
    }

    /// Stores one event. A [`Batch`] is much faster for many.
    pub fn append(&self, event: &Event) -> Result<()> {
        let mut batch = Batch::new();
        batch.push(event)?;
        self.append_batch(&batch)
    }

    /// Stores events, as durably as `wal_sync` says. A search finds them as soon as this returns.
    /// It waits if flushing has fallen behind.
    ///
    /// After an I/O error the batch is in doubt: a reopened store may hold all of it, or none.
    pub fn append_batch(&self, batch: &Batch) -> Result<()> {
        self.append_batch_with(batch, self.0.parts.library.environment.settings.wal_sync.into())
    }

    /// [`Store::append_batch`] with a durability of its own, which also covers all earlier events.
    pub fn append_batch_with(&self, batch: &Batch, durability: Durability) -> Result<()> {
        let Handle { parts, workers } = &*self.0;
        if parts.change(|| parts.intake.append(batch, durability))? {
            workers.wake_flusher();
        }
        Ok(())
    }

    /// Makes every event so far survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.0.parts.change(|| self.0.parts.intake.log(Commitlog::sync).map(drop))
    }

    /// Starts a search.
    pub fn search<'a>(&'a self, query: &'a Query) -> Search<'a> {
        Search::new(self, query)
    }

    /// Writes every event so far to segments, and gives up the WAL that held them.
    pub fn flush(&self) -> Result<()> {
        self.0.parts.change_and_sweep(|| self.0.parts.intake.flush())
    }

    /// Merges every hot segment into L2, with no rate limit.
    pub fn compact(&self) -> Result<()> {
        self.run_to_end(|| self.0.parts.compactor.step(true))
    }

    /// Uploads, evicts and expires every segment that is due.
    pub fn tier(&self) -> Result<()> {
        self.run_to_end(|| self.0.parts.tierer.step())
    }

    /// Does one bounded piece of background work on the calling thread. It is for a store without
    /// [`Options::background_threads`]; the same calls on the same disk and clock do the same.
    pub fn step(&self, task: Task) -> Result<Step> {
        self.0.parts.step(task)
    }

    /// Sizes and counters. It reads no file. In a forked child, zeros.
    pub fn stats(&self) -> Stats {
        let Parts { library, intake, last_background_error, owner, .. } = &*self.0.parts;
        if !owner.is_current() {
            return Stats::default();
        }
        let (chunks, snapshot) = intake.snapshot();
        Stats {
            memtable_events: chunks.iter().map(|chunk| chunk.len() as u64).sum(),
            memtable_bytes: intake.tables().iter().map(|table| table.size_bytes()).sum(),
            wal_bytes: intake.wal.as_ref().map_or(0, |wal| wal.size_bytes()),
            cache_bytes: library.cache.size_bytes(),
            segments: snapshot.segments.iter().map(|segment| (&segment.entry).into()).collect(),
            counters: *library.environment.counters.lock(),
            last_background_error: last_background_error.lock().clone(),
        }
    }

    /// Syncs the WAL and frees the lock; the latter even if it fails. It does not flush. Every clone
    /// then gives [`Error::Closed`].
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }

    /// Every event, once, as of now.
    pub(crate) fn snapshot(&self) -> Result<(Arc<Library>, Vec<Arc<Rows>>, Snapshot)> {
        self.0.parts.check_open()?;
        let (chunks, snapshot) = self.0.parts.intake.snapshot();
        Ok((self.0.parts.library.clone(), chunks, snapshot))
    }

    /// How far each log file has been stored, the oldest news first.
    pub(crate) fn cursors(&self) -> Result<Vec<Cursor>> {
        self.0.parts.check_open()?;
        let tables = self.0.parts.intake.tables();
        let mut cursors = self.0.parts.library.catalog.cursors();
        cursors.extend(tables.iter().flat_map(|table| table.cursors()));
        Ok(cursors)
    }

    /// A damaged or lost segment is set aside and the others are done; then it is reported.
    fn run_to_end(&self, step: impl Fn() -> Result<Step>) -> Result<()> {
        self.0.parts.check_open()?;
        let set_aside = || self.0.parts.library.claims.lock().set_aside_count();
        let mut damage = None;
        loop {
            let before = set_aside();
            match self.0.parts.change_and_sweep(&step) {
                Ok(Step::Idle) => return damage.map_or(Ok(()), Err),
                Ok(Step::Worked) => {}
                Ok(Step::Wait(pause)) => thread::sleep(pause),
                Err(error) if set_aside() > before => _ = damage.get_or_insert(error),
                Err(error) => return Err(error),
            }
        }
    }
}

impl Handle {
    fn close(&self) -> Result<()> {
        if !self.parts.owner.is_current() {
            self.parts.disown();
            return Err(Error::Forked);
        }
        self.workers.stop();
        self.parts.close()
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if !self.parts.owner.is_current() {
            self.parts.disown();
            // The threads are not there, and dropping a job or an S3 client takes locks.
            return std::mem::forget((self.parts.clone(), std::mem::take(&mut self.workers)));
        }
        if let Err(error) = self.close() {
            tracing::error!(%error, "closing the event store failed");
        }
    }
}
