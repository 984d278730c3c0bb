//! Getting a commit through: it helps with debts, waits for room, and finishes what it leaves.

use crate::Result;
use crate::maintenance::Maintenance;
use crate::signal::Signal;
use crate::state::books::Books;
use crate::state::change::{Attempt, Committed};
use crate::state::reserves::Need;
use crate::state::{StoreState, merge, release};
use logstor_disk::sync::{AtomicBool, AtomicU64, Mutex, MutexGuard, Ordering::Relaxed};
use logstor_format::Generation;
use std::sync::Arc;

/// For each record written, writers work off this many records of debt, so that debts shrink.
pub const HELP_PER_RECORD: u64 = 2;
/// How many segments' worth others may write while a commit waits for room, besides as much as it
/// needs. In a smaller store it is the store's size.
const PATIENCE_SEGMENTS: u64 = 256;

pub struct Admission {
    state: Arc<StoreState>,
    maintenance: Arc<Maintenance>,
    work_waits: Arc<Signal>,
    /// The log has begun a segment, so the next commit looks whether it should help.
    help_is_due: AtomicBool,
    /// How many records had been appended when a commit last looked.
    helped_records: AtomicU64,
    /// Held by a commit whose room others kept taking. They wait until it has an answer.
    priority: Mutex<()>,
    priority_is_held: AtomicBool,
}

impl Admission {
    pub fn new(
        state: Arc<StoreState>,
        maintenance: Arc<Maintenance>,
        work_waits: Arc<Signal>,
    ) -> Self {
        Self {
            state,
            maintenance,
            work_waits,
            help_is_due: AtomicBool::new(false),
            helped_records: AtomicU64::new(0),
            priority: Mutex::new(()),
            priority_is_held: AtomicBool::new(false),
        }
    }

    /// Repeats an attempt to write some keys, making room between tries, when it holds no lock. With
    /// `Durability::Sync` the caller still has to wait for the sync.
    #[inline]
    pub fn commit(
        &self,
        keys: usize,
        mut attempt: impl FnMut() -> Result<Attempt>,
    ) -> Result<Generation> {
        self.state.status.check_process()?;
        if self.help_is_due.load(Relaxed) || self.priority_is_held.load(Relaxed) {
            self.before_commit(keys)?;
        }
        let mut waiter = None;
        let committed = loop {
            match attempt()? {
                Ok(committed) => break committed,
                Err(need) => waiter.get_or_insert_with(|| Waiter::new(self)).wait_for(need)?,
            }
        };
        drop(waiter);
        if committed.began_segment || committed.has_backlog {
            self.after_commit(committed);
        }
        Ok(committed.commit)
    }

    #[cold]
    fn before_commit(&self, keys: usize) -> Result<()> {
        if self.priority_is_held.load(Relaxed) {
            drop(self.priority.lock());
        }
        if !self.help_is_due.swap(false, Relaxed) {
            return Ok(());
        }
        let records = self.state.writer.inspect(|books| books.accounts.totals.records);
        let new = records.saturating_sub(self.helped_records.swap(records, Relaxed));
        // A small commit that follows a large one does not pay for all of that.
        let per_segment = u64::from(self.state.manifest.geometry.segment_size_bytes()) / 16;
        self.maintenance.help(HELP_PER_RECORD * new.min(per_segment).max(keys as u64))
    }

    #[cold]
    fn after_commit(&self, Committed { commit, calls_maintenance, has_backlog, .. }: Committed) {
        let state = &*self.state;
        if has_backlog && !state.slices.leaves_backlog {
            while merge::some(state, commit..=commit)
                || release::some_former(state, commit..=commit)
            {}
        }
        self.help_is_due.store(true, Relaxed);
        if calls_maintenance {
            self.work_waits.raise();
        }
    }
}

/// Blobs count too: their writers keep maintenance busy, and hardly move the log.
fn written_bytes(books: &Books) -> u64 {
    books.log.written_bytes() + books.accounts.totals.blob_bytes
}

/// A commit that lacks room.
struct Waiter<'a> {
    admission: &'a Admission,
    /// The free segments that maintenance, on whichever thread it runs, has been told to keep for it.
    claimed_segments: usize,
    /// How much had been written when it began to wait.
    written_bytes: u64,
    priority: Option<MutexGuard<'a, ()>>,
}

impl<'a> Waiter<'a> {
    #[cold]
    fn new(admission: &'a Admission) -> Self {
        let written_bytes = admission.state.writer.inspect(written_bytes);
        Self { admission, claimed_segments: 0, written_bytes, priority: None }
    }

    #[cold]
    fn wait_for(&mut self, need: Need) -> Result<()> {
        let Admission { state, maintenance, work_waits, .. } = self.admission;
        self.claim(if need.segments > 1 { need.segments } else { 0 });
        work_waits.raise();
        let segment_bytes = u64::from(state.manifest.geometry.segment_size_bytes());
        let segments = state.writer.inspect(|books| books.space().segment_count()) as u64;
        let patience_bytes =
            (segments.min(PATIENCE_SEGMENTS) + need.segments as u64) * segment_bytes;
        let mut is_first_step = true;
        loop {
            let written_bytes = state.writer.inspect(written_bytes);
            if self.priority.is_none() && written_bytes - self.written_bytes > patience_bytes {
                self.priority = Some(self.admission.priority.lock());
                self.admission.priority_is_held.store(true, Relaxed);
            }
            if maintenance.make_room(need, std::mem::take(&mut is_first_step))? {
                return Ok(());
            }
        }
    }

    fn claim(&mut self, segments: usize) {
        let before = std::mem::replace(&mut self.claimed_segments, segments);
        if before != segments {
            let writer = &self.admission.state.writer;
            writer.adjust_reserves(|reserves| {
                reserves.awaited = reserves.awaited - before + segments
            });
        }
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.claim(0);
        if self.priority.is_some() {
            self.admission.priority_is_held.store(false, Relaxed);
        }
    }
}
