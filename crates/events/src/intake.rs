//! The write path: WAL, memtable, freeze, flush.

use crate::memtable::{Memtable, Memtables};
use crate::registry::{Feature, Flushed, Level};
use crate::resume::Cursor;
use crate::rewrite::{Cuts, Rewrite};
use crate::rows::Rows;
use crate::search::{Merge, Source};
use crate::store::Library;
use crate::wal::Wal;
use crate::{Batch, Durability, Error, Result, Step};
use logstor_commitlog::{Commitlog, Position};
use logstor_disk::sync::{AtomicU64, Mutex, Ordering::SeqCst, RwLock};
use std::io::ErrorKind;
use std::sync::Arc;

#[derive(Debug)]
pub(crate) struct Intake {
    library: Arc<Library>,
    /// `None` for a store in memory, and for a reader.
    pub wal: Option<Wal>,
    next_sequence: AtomicU64,
    /// Appends share it and a freeze takes it alone, so that one WAL position and one sequence
    /// number part the frozen events from all later ones.
    gate: RwLock<()>,
    tables: RwLock<Memtables>,
    job: Mutex<Option<Job>>,
}

#[derive(Debug)]
struct Job {
    rewrite: Rewrite,
    covers: Flushed,
    cursors: Vec<Cursor>,
    is_written: bool,
}

impl Intake {
    /// Replays the WAL, if there is one.
    pub fn recover(library: Arc<Library>, wal: Option<Wal>) -> Result<Self> {
        let (environment, flushed) = (&library.environment, library.catalog.flushed());
        let active = environment.new_memtable();
        let replayed = wal.as_ref().map(|wal| wal.replay(flushed, &active)).transpose()?;
        let wal = wal.filter(|_| !environment.is_read_only);
        match &wal {
            Some(wal) if wal.is_behind(flushed) => {
                let flushed = Flushed::new(Position::START, flushed.next_sequence);
                library.catalog.commit(|registry| registry.flushed = flushed)?;
            }
            Some(wal) => wal.run(|log| log.discard_before(flushed.position()))?,
            None => {}
        }
        let is_scattered = wal.as_ref().is_some_and(|wal| wal.is_scattered(active.size_bytes()));
        let intake = Self::new(library, wal, active, replayed.unwrap_or(flushed.next_sequence));
        if is_scattered {
            intake.flush_if_there_is_room()?;
        }
        Ok(intake)
    }

    /// A store must open on a full disk too.
    fn flush_if_there_is_room(&self) -> Result<()> {
        match self.flush() {
            Err(Error::Io { source, .. })
                if matches!(source.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
            {
                self.library.environment.check_not_halted()?;
                self.library.catalog.sweep()
            }
            other => other,
        }
    }

    pub fn new(
        library: Arc<Library>,
        wal: Option<Wal>,
        active: Memtable,
        next_sequence: u64,
    ) -> Self {
        Self {
            library,
            wal,
            next_sequence: AtomicU64::new(next_sequence),
            gate: RwLock::default(),
            tables: RwLock::new(Memtables { active: Arc::new(active), frozen: None }),
            job: Mutex::default(),
        }
    }

    /// Gives whether there is now something to flush.
    pub fn append(&self, batch: &Batch, durability: Durability) -> Result<bool> {
        if batch.has_cursor() {
            self.library.catalog.require(Feature::Cursors)?;
        }
        self.make_room()?;
        let _gate = self.gate.read();
        let entry = batch.numbered_from(self.next_sequence.fetch_add(batch.len() as u64, SeqCst));
        self.log(|log| log.append_with(entry.encode(), durability))?;
        let Memtables { active, frozen } = self.tables();
        active.insert(entry);
        Ok(frozen.is_some() || active.size_bytes() >= self.threshold())
    }

    /// Backpressure. While a flush runs, the next memtable may grow to half the threshold. Beyond
    /// that a writer joins in the flush, and so it also sees why if flushing fails.
    fn make_room(&self) -> Result<()> {
        let mut has_stalled = false;
        loop {
            let Memtables { active, frozen } = self.tables();
            let (size_bytes, is_flushing) = (active.size_bytes(), frozen.is_some());
            drop((active, frozen));
            if !is_flushing {
                return self.freeze(self.threshold());
            } else if size_bytes < self.threshold() / 2 {
                return Ok(());
            }
            if !std::mem::replace(&mut has_stalled, true) {
                self.library.environment.count(|counters| counters.write_stalls += 1);
            }
            self.step(self.threshold())?;
        }
    }

    /// Freezes the memtable if it has `min_bytes`, and no other is frozen.
    fn freeze(&self, min_bytes: u64) -> Result<()> {
        let is_due = || {
            let tables = self.tables.read();
            tables.frozen.is_none() && tables.active.size_bytes() >= min_bytes
        };
        if !is_due() {
            return Ok(());
        }
        let _gate = self.gate.write();
        if is_due() {
            let position = self.log(Commitlog::rotate)?.unwrap_or_default();
            let covers = Flushed::new(position, self.next_sequence.load(SeqCst));
            let fresh = Arc::new(self.library.environment.new_memtable());
            let mut tables = self.tables.write();
            tables.frozen = Some((std::mem::replace(&mut tables.active, fresh), covers));
        }
        Ok(())
    }

    /// One step of a flush, which starts if the memtable has `min_bytes`. After an error the next
    /// step starts it afresh.
    pub fn step(&self, min_bytes: u64) -> Result<Step> {
        let mut slot = self.job.lock();
        let Some(mut job) = slot.take() else {
            self.freeze(min_bytes)?;
            *slot = self.tables().frozen.map(|(frozen, covers)| self.start(&frozen, covers));
            return Ok(if slot.is_some() { Step::Worked } else { Step::Idle });
        };
        if job.is_written {
            self.commit(job)?;
        } else {
            job.is_written = job.rewrite.step(self.library.environment.flush_threads())?;
            *slot = Some(job);
        }
        Ok(Step::Worked)
    }

    fn start(&self, frozen: &Memtable, covers: Flushed) -> Job {
        let merge = Merge::of_all(&self.library, frozen.chunks().into_iter().map(Source::Chunk));
        let cuts = Cuts { size_bytes: u64::MAX, fences: Vec::new() };
        Job {
            rewrite: Rewrite::new(self.library.clone(), merge, Level::L0, cuts),
            covers,
            cursors: frozen.cursors(),
            is_written: false,
        }
    }

    fn commit(&self, job: Job) -> Result<()> {
        self.library.catalog.commit(|registry| {
            registry.segments.extend_from_slice(&job.rewrite.finished);
            registry.flushed = job.covers;
            registry.cursors.retain(|old| job.cursors.iter().all(|new| new.id != old.id));
            registry.cursors.extend_from_slice(&job.cursors);
        })?;
        // Freed outside the lock, which appends and searches take.
        let frozen = self.tables.write().frozen.take();
        drop(frozen);
        self.library.environment.count(|counters| counters.flushes += 1);
        tracing::debug!(bytes = job.rewrite.written_bytes, "flushed the memtable");
        self.log(|log| log.discard_before(job.covers.position())).map(drop)
    }

    /// Puts every event so far into segments.
    pub fn flush(&self) -> Result<()> {
        let target = self.next_sequence.load(SeqCst);
        while self.library.catalog.flushed().next_sequence < target && self.step(1)? == Step::Worked
        {
        }
        // Another thread may be between its commit and its discarding of the WAL.
        drop(self.job.lock());
        Ok(())
    }

    pub fn abandon_job(&self) {
        self.job.lock().take();
    }

    /// Calls the WAL, if there is one. Its failed sync halts the whole store.
    pub fn log<T>(
        &self,
        call: impl FnOnce(&Commitlog) -> logstor_commitlog::Result<T>,
    ) -> Result<Option<T>> {
        let result = self.wal.as_ref().map(|wal| wal.run(call)).transpose();
        match result {
            Err(Error::Io { action: "sync", .. } | Error::Failed { .. }) => {
                self.library.environment.or_halt(result)
            }
            other => other,
        }
    }

    pub fn tables(&self) -> Memtables {
        self.tables.read().clone()
    }

    /// Every event, once: those in memory, and the segments.
    pub fn snapshot(&self) -> (Vec<Arc<Rows>>, crate::catalog::Snapshot) {
        // Memory first. What a flush commits in between is then in both, and is known by its numbers.
        let mut chunks: Vec<_> = self.tables().iter().flat_map(Memtable::chunks).collect();
        let snapshot = self.library.catalog.snapshot();
        chunks.retain(|chunk| chunk.key(0).sequence >= snapshot.flushed.next_sequence);
        (chunks, snapshot)
    }

    pub fn threshold(&self) -> u64 {
        self.library.environment.settings.flush_threshold
    }
}
