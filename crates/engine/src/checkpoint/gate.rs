//! The ledger behind its lock.

use super::request::Request;
use crate::state::StoreState;
use crate::state::footprint::Share;
use crate::{Error, Result};
use logstor_disk::sync::Mutex;
use logstor_format::{BlobRef, Counters, FileId, SegmentId, SegmentUse};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::{Error as FileError, Ledger, LedgerUpdate, Name};
use std::collections::BTreeSet;
use std::sync::Arc;

pub struct Checkpoints {
    state: Arc<StoreState>,
    gate: Mutex<Gate>,
}

#[derive(Default)]
struct Gate {
    /// `None` if the store is read-only or closed.
    ledger: Option<Ledger>,
    begun: Option<Begun>,
    /// Files with moved records that no checkpoint has synced yet.
    unsynced: BTreeSet<FileId>,
    next_moved_use: SegmentUse,
    /// Data files that the ledger does not list may be there.
    has_strays: bool,
    history: History,
}

/// What checkpoints have done since the opening.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    /// How many have made segments free.
    pub gains: u64,
    /// How much the log had written when one last gave a file back.
    pub logged_bytes_at_shrink: u64,
}

/// A checkpoint whose part of the log is synced.
struct Begun {
    update: LedgerUpdate,
    retired: Vec<SegmentId>,
    dead_blobs: Vec<BlobRef>,
    segment_count: u32,
    has_grown: bool,
    has_shrunk: bool,
}

impl Checkpoints {
    /// A read-only store has no ledger to write.
    pub fn new(state: Arc<StoreState>, ledger: Option<Ledger>) -> Self {
        let next_moved_use = ledger.as_ref().map(|it| it.state().counters.next_moved_use);
        let next_moved_use = next_moved_use.unwrap_or_default();
        Self { state, gate: Mutex::new(Gate { ledger, next_moved_use, ..Gate::default() }) }
    }

    /// A whole checkpoint, after any that is under way.
    pub fn take(&self, request: Request) -> Result<()> {
        let gate = &mut *self.gate.lock();
        if gate.ledger.as_ref().is_none_or(|ledger| ledger.state().counters.closed) {
            self.state.status.check_writable()?;
        }
        gate.finish(&self.state)?;
        gate.begin(&self.state, request, false)?;
        gate.finish(&self.state).map(drop)
    }

    /// The first half of a checkpoint, which syncs the log. None may be under way.
    pub fn begin(&self, request: Request) -> Result<()> {
        self.gate.lock().begin(&self.state, request, false)
    }

    /// The second half. Returns whether one was under way.
    pub fn finish(&self) -> Result<bool> {
        self.gate.lock().finish(&self.state)
    }

    pub fn is_under_way(&self) -> bool {
        self.gate.lock().begun.is_some()
    }

    pub fn history(&self) -> History {
        self.gate.lock().history
    }

    /// Adds a data file or extends a short one, unless blobs have taken the room under the limit and
    /// the new size `is_allowed` no more. It is used once the checkpoint that this begins has finished. The
    /// inner error says why the disk would not have it.
    pub fn grow(&self, is_allowed: impl FnOnce(u32) -> bool) -> Result<Result<(), FileError>> {
        let (state, gate) = (&*self.state, &mut *self.gate.lock());
        let before = state.files.segment_count();
        let after = state.ladder().above(before);
        let reserved = gate.reserve(state, after - before, 0);
        // First, or a blob could take the same room meanwhile.
        state.footprint.set(Share::Data, data_bytes(state, after));
        if reserved.is_ok() && !is_allowed(after) {
            state.footprint.set(Share::Data, data_bytes(state, before));
            return Ok(Ok(()));
        }
        let added = reserved.and_then(|()| state.files.grow_to(after));
        state.footprint.set(Share::Data, data_bytes(state, state.files.segment_count()));
        match added {
            Ok(()) => {
                reached(Mark::FileAdded);
                gate.begin(state, Request::PLAIN, true).map(Ok)
            }
            Err(error @ FileError::Failed(_)) => Err(error.into()),
            Err(error) => {
                reached(Mark::GrowthRefused);
                tracing::warn!(%error, "the store cannot grow");
                gate.has_strays = true;
                Ok(Err(error))
            }
        }
    }

    /// Runs `create` while the ledger has room for a table of this size.
    pub fn with_room_for_table<T>(
        &self,
        size_bytes: u32,
        create: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let gate = &mut *self.gate.lock();
        gate.reserve(&self.state, 0, size_bytes.into())?;
        create()
    }

    /// The use of the next segment of moved records.
    pub fn next_moved_use(&self) -> SegmentUse {
        let next = &mut self.gate.lock().next_moved_use;
        std::mem::replace(next, next.after(1))
    }

    /// The next checkpoint must sync this segment of moved records.
    pub fn cover(&self, segment: SegmentId) {
        self.gate.lock().unsynced.insert(self.state.manifest.geometry.slot(segment).0);
    }

    /// Removes what the data files have beyond what the ledger lists.
    pub fn remove_strays(&self) {
        self.gate.lock().remove_strays(&self.state);
    }

    /// Tries again to remove what could not be removed before.
    pub fn retry_removals(&self) {
        self.state.blobs.retry_removals();
        let gate = &mut *self.gate.lock();
        if std::mem::take(&mut gate.has_strays) {
            gate.remove_strays(&self.state);
        }
    }

    /// Lets go of the ledger's files.
    pub fn close(&self) {
        *self.gate.lock() = Gate::default();
    }
}

impl Gate {
    fn begin(&mut self, state: &StoreState, request: Request, has_grown: bool) -> Result<()> {
        let ledger = self.ledger.as_ref().ok_or(Error::Closed)?;
        let (commit, (capture, tables)) = state.group_commit.sync_for_checkpoint(|synced| {
            let changes = (request.close_head, request.shrink);
            let (sealed, captured) =
                state.writer.seal_for_checkpoint(synced, changes, || state.catalog.tables())?;
            // The log's sync covers the moved records in the same files, and its failure is final.
            sealed.files.iter().for_each(|file| _ = self.unsynced.remove(file));
            Ok((sealed, captured))
        })?;
        let segment_count =
            if has_grown { state.files.segment_count() } else { capture.segment_count };
        let counters = Counters {
            generation: commit,
            head: capture.head,
            next_log_use: capture.next_log_use,
            next_moved_use: self.next_moved_use,
            next_table: tables.next_id,
            file_count: segment_count.div_ceil(state.manifest.geometry.segments_per_file()),
            openings: ledger.state().counters.openings,
            closed: request.closing,
        };
        let (segments, tables) = (capture.segments, tables.entries(&capture.groups));
        self.begun = Some(Begun {
            update: LedgerUpdate { counters, segments, tables },
            retired: capture.retired,
            dead_blobs: capture.dead_blobs,
            segment_count,
            has_grown,
            has_shrunk: capture.has_shrunk,
        });
        Ok(())
    }

    fn finish(&mut self, state: &StoreState) -> Result<bool> {
        let Some(begun) = self.begun.take() else { return Ok(false) };
        let Begun { update, retired, dead_blobs, segment_count, has_grown, has_shrunk } = begun;
        let commit = update.counters.generation;
        state.files.sync(std::mem::take(&mut self.unsynced))?;
        let ledger = self.ledger.as_mut().ok_or(Error::Closed)?;
        ledger.set_segment_count(segment_count);
        ledger.commit(update)?;
        tracing::trace!(commit = commit.0, freed = retired.len(), "checkpoint");

        retired.iter().try_for_each(|&segment| state.files.await_readers(segment))?;
        let blob_bytes = dead_blobs.iter().map(|blob| u64::from(blob.file_size_bytes)).sum();
        state.writer.free(&retired, segment_count, blob_bytes);
        self.history.gains += u64::from(!retired.is_empty() || has_grown);
        state.blobs.condemn(dead_blobs);
        if has_shrunk {
            tracing::debug!(segments = segment_count, "gave room back");
            self.history.logged_bytes_at_shrink = state.writer.inspect(|it| it.log.written_bytes());
            state.files.shrink_to(segment_count)?;
            self.remove_strays(state);
            state.footprint.shrink_to(Share::Data, data_bytes(state, segment_count));
            if segment_count < state.manifest.geometry.segments_per_file() {
                let ledger = self.ledger.as_mut().ok_or(Error::Closed)?;
                ledger.shrink(segment_count.into(), state.catalog.tables().size_bytes())?;
            }
        }
        Ok(true)
    }

    /// Makes room in the ledger for more segments or tables.
    fn reserve(
        &mut self,
        state: &StoreState,
        more_segments: u32,
        more_bytes: u64,
    ) -> Result<(), FileError> {
        let segments = u64::from(state.files.segment_count());
        let catalog_bytes = state.catalog.tables().size_bytes();
        let ledger = self.ledger.as_mut().ok_or(FileError::Closed)?;
        ledger.reserve(segments + u64::from(more_segments), catalog_bytes + more_bytes)
    }

    fn remove_strays(&mut self, state: &StoreState) {
        let (directory, count) = (state.directory(), state.files.count());
        let removed = directory.list(directory.root()).and_then(|names| {
            let is_stray = |name: &Name| matches!(name, Name::Data(file) if file.0 >= count);
            names.into_iter().filter(is_stray).try_for_each(|name| directory.remove(name))
        });
        let removed = removed.and(state.files.trim());
        self.has_strays |= removed.is_err();
        if let Err(error) = removed {
            tracing::warn!(%error, "a spare data file stays for now");
        }
    }
}

fn data_bytes(state: &StoreState, segments: u32) -> u64 {
    u64::from(segments) * u64::from(state.manifest.geometry.segment_size_bytes())
}
