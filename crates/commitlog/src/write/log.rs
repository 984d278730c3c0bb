//! The handle to an open log.

use super::commit::Committer;
use super::recovery::{Recovered, recover};
use super::writer::{Stats, Writer};
use crate::error::Context;
use crate::{Durability, Error, Finding, Options, Position, Replay, Result};
use logstor_disk::sync::Mutex;
use logstor_disk::sync::thread::{self, JoinHandle};
use logstor_disk::{Lock, Process};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// An open write-ahead log. Clones share it, across threads; dropping the last one closes it.
///
/// In a child after `fork`, every call that can fail gives [`Error::Forked`].
#[derive(Clone, Debug)]
pub struct Commitlog(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    committer: Arc<Committer>,
    durability: Durability,
    sync_interval: Option<Duration>,
    recovery: Vec<Finding>,
    syncer: Option<JoinHandle>,
    max_entry_bytes: u64,
    max_batch_bytes: u64,
    /// Apart from the committer, which a forked child cannot enter.
    lock: Mutex<Option<Box<dyn Lock>>>,
    owner: Process,
}

impl Commitlog {
    /// Creates or recovers the log in `dir`, with the default [`Options`].
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(dir)
    }

    pub(crate) fn recover(options: Options, dir: &Path) -> Result<Self> {
        let _span = tracing::info_span!("commitlog recovery", dir = %dir.display()).entered();
        let Options { durability, sync_interval, background_threads, .. } = options;
        let Recovered { directory, lock, findings } = recover(options, dir)?;
        let writer = Writer::new(directory);
        let (max_entry_bytes, max_batch_bytes) =
            (writer.max_entry_bytes(), writer.max_batch_bytes());
        let committer = Arc::new(Committer::new(writer));
        let syncer = sync_interval.filter(|_| background_threads).map(|interval| {
            let committer = committer.clone();
            thread::spawn("commitlog-sync", move || committer.sync_periodically(interval))
        });
        let syncer = syncer.transpose().context("start a thread for", dir)?;
        Ok(Self(Arc::new(Shared {
            committer,
            durability,
            sync_interval,
            recovery: findings,
            syncer,
            max_entry_bytes,
            max_batch_bytes,
            lock: Mutex::new(Some(lock)),
            owner: Process::current(),
        })))
    }

    /// In a forked child its lock may be held by a thread that is not there.
    fn committer(&self) -> Result<&Committer> {
        if self.0.owner.is_current() { Ok(&self.0.committer) } else { Err(Error::Forked) }
    }

    /// Appends an entry, which may be empty, with the log's durability.
    pub fn append(&self, payload: impl AsRef<[u8]>) -> Result<Position> {
        self.append_with(payload, self.0.durability)
    }

    /// Appends an entry with a durability of its own, which also covers every entry before it.
    pub fn append_with(
        &self,
        payload: impl AsRef<[u8]>,
        durability: Durability,
    ) -> Result<Position> {
        let mut position = Position::START;
        self.committer()?.append(&[payload.as_ref()], durability, |at| position = at)?;
        Ok(position)
    }

    /// Appends entries of which a crash keeps all or none, and gives the position of each. Two or
    /// more must fit [`Commitlog::max_batch_bytes`].
    pub fn append_batch(&self, payloads: &[impl AsRef<[u8]>]) -> Result<Vec<Position>> {
        self.append_batch_with(payloads, self.0.durability)
    }

    /// [`Commitlog::append_batch`] with a durability of its own.
    pub fn append_batch_with(
        &self,
        payloads: &[impl AsRef<[u8]>],
        durability: Durability,
    ) -> Result<Vec<Position>> {
        let payloads: Vec<&[u8]> = payloads.iter().map(AsRef::as_ref).collect();
        let mut positions = Vec::with_capacity(payloads.len());
        match payloads.is_empty() {
            true => self.committer()?.flush(durability)?,
            false => self.committer()?.append(&payloads, durability, |at| positions.push(at))?,
        }
        Ok(positions)
    }

    /// Makes every entry so far survive the death of the process.
    pub fn flush(&self) -> Result<()> {
        self.committer()?.flush(Durability::Write)
    }

    /// Makes every entry so far survive power loss. Concurrent callers share one sync.
    pub fn sync(&self) -> Result<()> {
        self.committer()?.flush(Durability::Sync)
    }

    /// The background thread's job as one step: syncs if, by the log's clock, an entry has waited
    /// for `sync_interval`. Says whether it did.
    pub fn tick(&self) -> Result<bool> {
        let committer = self.committer()?;
        self.0.sync_interval.map_or(Ok(false), |interval| committer.sync_if_due(interval))
    }

    /// A position after every entry so far, and not after any to come, even following a crash.
    /// In a forked child, [`Position::START`].
    pub fn end_position(&self) -> Position {
        self.committer().map_or(Position::START, |it| it.inspect(Writer::end_position))
    }

    /// Ends the current segment, durably, so that it can be discarded. Gives the end position.
    pub fn rotate(&self) -> Result<Position> {
        self.committer()?.exclusively(|writer| {
            writer.attempt(Writer::seal)?;
            Ok(writer.end_position())
        })
    }

    /// Durably gives up the segments that lie wholly before `position`. Earlier entries in its
    /// own segment stay. So do the segment being written and, until a later call, those that a
    /// [`Replay`] has yet to finish.
    pub fn discard_before(&self, position: Position) -> Result<()> {
        self.committer()?.exclusively(|writer| writer.attempt(|it| it.discard_before(position)))
    }

    /// Streams the entries at or after `from`, up to the last one appended before this call.
    pub fn replay(&self, from: Position) -> Result<Replay> {
        self.committer()?.exclusively(|writer| {
            writer.attempt(Writer::write)?;
            Ok(writer.replay(from))
        })
    }

    /// What opening found at the end of the segment that a crash had left open, and in salvage
    /// mode the corruption that it passed over. Empty after an orderly close.
    pub fn recovery(&self) -> &[Finding] {
        &self.0.recovery
    }

    /// The largest payload that one entry may have.
    pub fn max_entry_bytes(&self) -> u64 {
        self.0.max_entry_bytes
    }

    /// The largest batch: about half a segment. A batch counts 12 bytes, and each of its entries 8
    /// besides its payload; 16 and 12 in version 2.
    pub fn max_batch_bytes(&self) -> u64 {
        self.0.max_batch_bytes
    }

    /// Sizes and counters. In a forked child, zeros.
    pub fn stats(&self) -> Stats {
        self.committer().map(|it| it.inspect(Writer::stats)).unwrap_or_default()
    }

    /// Makes every entry durable and frees the lock; the latter even if it fails. Every clone then
    /// gives [`Error::Closed`], or after a failure [`Error::Failed`].
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }
}

impl Shared {
    fn close(&self) -> Result<()> {
        if !self.owner.is_current() {
            // The child's copy would keep the log locked after its parent's death.
            drop(self.lock.try_lock().and_then(|mut lock| lock.take()));
            return Err(Error::Forked);
        }
        let result = self.committer.exclusively(Writer::close);
        drop(self.lock.lock().take());
        if let Some(syncer) = &self.syncer {
            syncer.unpark();
        }
        result
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if !self.owner.is_current() {
            // The thread is not there, and any thread may have been halfway through a change.
            return std::mem::forget((self.committer.clone(), self.syncer.take()));
        }
        if let Err(error) = self.close() {
            tracing::error!(%error, "closing the commitlog failed");
        }
        if let Some(syncer) = self.syncer.take() {
            syncer.join();
        }
    }
}
