//! Everything that keeps the store in shape, as one step function.
//!
//! A step looks at the state, picks one action and takes it. The background thread calls it; so
//! does a writer that is out of room, which is the backpressure; and so does the simulator.

mod budget;
mod checkpoint;
mod expiry;
mod job;
mod plan;
mod policy;
mod regroup;
mod save_index;
mod victim;

pub use budget::{Budget, smallest_store_bytes};
#[cfg(feature = "simulation")]
pub use {job::JobReport, plan::Purpose};

use crate::engine::Engine;
use crate::engine::background::FailOnPanic;
use crate::engine::writer::Need;
use crate::{Error, Result, Task};
use checkpoint::{Begun, Request};
use logstor_format::{Counters, FileId, Generation, SegmentId, SegmentUse};
use logstor_segments::Liveness;
use logstor_segments::marks::{Mark, reached};
use policy::Action;
use std::collections::BTreeSet;

/// Waking a thread, or the device, costs as much as dozens of puts, so both wait for this much work.
const WRITEBACK_SEGMENTS: usize = 8;

/// Why a step is taken, which decides how hard it tries.
#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// Stay ahead of the writers.
    KeepUp,
    /// Also do what is too small to be worth a wake-up.
    Settle { idle: bool },
    /// A commit is waiting: do anything that gains a segment.
    Room(Need),
    /// Reclaim all that can be from the segments born up to this commit.
    Tidy(Generation),
}

#[derive(Default)]
pub struct Maintenance {
    next_moved_use: SegmentUse,
    openings: u64,
    unsaved: save_index::Unsaved,
    job: Option<job::Job>,
    checkpoint: Option<Begun>,
    saving: Option<save_index::Saving>,
    /// Files with moved records that no checkpoint has synced yet.
    unsynced: BTreeSet<FileId>,
    /// Complete segments that the disk has not been told to write yet.
    unflushed: Vec<SegmentId>,
    liveness: Liveness,
    regrouped_at: regroup::Activity,
    settled_at: Generation,
    logged_bytes_at_shrink: u64,
    /// A round of settling or tidying has begun, or has emptied segments, since the last checkpoint.
    round_owes_checkpoint: bool,
    setbacks: Setbacks,
    #[cfg(feature = "simulation")]
    pub finished_jobs: Vec<JobReport>,
}

impl Maintenance {
    /// For a store that was opened by scanning this many bytes.
    pub fn new(counters: &Counters, scanned_bytes: u64) -> Self {
        let Counters { next_moved_use, openings, generation: settled_at, .. } = *counters;
        let mut maintenance = Self { next_moved_use, openings, settled_at, ..Self::default() };
        maintenance.unsaved.scanned_bytes = scanned_bytes;
        maintenance
    }
}

/// What failed lately, and is not tried again until the next round.
#[derive(Default)]
struct Setbacks {
    growth: bool,
    expiry_lacks_room: bool,
    stray_files: bool,
    unreadable: Vec<(SegmentId, SegmentUse)>,
    /// The best explanation of a lack of room.
    cause: Option<Error>,
}

impl Engine {
    /// Takes one step. Returns whether there was anything to do.
    pub fn maintain(&self, goal: Goal) -> Result<bool> {
        self.step(&mut self.maintenance.lock(), goal)
    }

    fn step(&self, maintenance: &mut Maintenance, goal: Goal) -> Result<bool> {
        self.check_writable()?;
        let _guard = FailOnPanic::new(self);
        if let Some(begun) = maintenance.checkpoint.take() {
            self.finish_checkpoint(maintenance, begun)?;
            return Ok(true);
        }
        let mut writer = self.writer.lock();
        let action = policy::choose(self, &mut writer, maintenance, goal);
        let (filled, changes) = (writer.log.take_filled(), writer.space.take_record_changes());
        drop(writer);
        maintenance.liveness.apply(changes);
        maintenance.unflushed.extend(filled);
        if maintenance.unflushed.len() >= WRITEBACK_SEGMENTS
            || !matches!(action, Some(Action::Advance))
        {
            self.files.start_writeback(std::mem::take(&mut maintenance.unflushed));
        }
        match action {
            None => return Ok(false),
            Some(Action::Checkpoint(request)) => {
                maintenance.checkpoint = Some(self.begin_checkpoint(maintenance, request)?);
            }
            Some(Action::Grow) => self.grow(maintenance)?,
            Some(Action::Start(plan)) => maintenance.job = Some(self.start_job(plan)),
            Some(Action::Advance) => self.advance_job(maintenance)?,
            Some(Action::Expire(segment)) => {
                maintenance.round_owes_checkpoint = true;
                self.delete_expired(maintenance, segment)?;
            }
            Some(Action::GiveUpReserve) => self.writer.lock().working_reserve = 0,
            Some(Action::Regroup) => self.regroup(maintenance),
            Some(Action::SaveIndex) => self.continue_saving(maintenance)?,
        }
        // A step that passes over an unreadable segment must not pass over a final failure.
        self.directory().check()?;
        Ok(true)
    }

    /// Whether all that is under way is work that nobody waits for.
    pub fn is_only_saving(&self) -> bool {
        let maintenance = self.maintenance.lock();
        maintenance.saving.is_some()
            && maintenance.job.is_none()
            && maintenance.checkpoint.is_none()
    }

    /// Starts a round of [`Goal::Settle`].
    pub fn begin_settling(&self) -> Goal {
        let mut maintenance = self.maintenance.lock();
        self.forget_setbacks(&mut maintenance);
        maintenance.round_owes_checkpoint = true;
        let last = self.last_commit();
        Goal::Settle { idle: std::mem::replace(&mut maintenance.settled_at, last) == last }
    }

    fn forget_setbacks(&self, maintenance: &mut Maintenance) {
        let setbacks = std::mem::take(&mut maintenance.setbacks);
        let mut writer = self.writer.lock();
        for (segment, usage) in setbacks.unreadable {
            if segment.index() < writer.space.segment_count()
                && writer.space.descriptor(segment).occupant.usage == usage
            {
                writer.space.set_damaged(segment, false);
            }
        }
        drop(writer);
        if self.check_writable().is_ok() {
            self.blobs.remove([]);
            if setbacks.stray_files {
                self.remove_stray_files(maintenance);
            }
        }
    }

    /// Works until a commit fits, or says why it cannot.
    #[cold]
    pub fn make_room(&self, need: Need) -> Result<()> {
        let mut first = true;
        loop {
            let mut maintenance = self.maintenance.lock();
            if self.writer.lock().has_room(need) {
                return Ok(());
            }
            if std::mem::take(&mut first) {
                reached(Mark::WriterMadeRoom);
                self.maintainer.raise();
                self.forget_setbacks(&mut maintenance);
            }
            if !self.step(&mut maintenance, Goal::Room(need))? {
                reached(Mark::StoreFull);
                let geometry = self.manifest.geometry;
                let largest = u64::from(geometry.max_files()) * geometry.file_size_bytes();
                let limit_bytes = self.options.size_limit_bytes.unwrap_or(largest);
                return Err(maintenance
                    .setbacks
                    .cause
                    .take()
                    .unwrap_or(Error::StoreFull { limit_bytes }));
            }
        }
    }

    /// Keeps dead blobs from piling up, since they take no segments and so press on nothing else.
    pub fn make_room_for_blob(&self) -> Result<()> {
        if self.writer.lock().blobs.dead_bytes >= self.manifest.geometry.file_size_bytes() {
            self.checkpoint(&mut self.maintenance.lock(), Request::PLAIN)?;
        }
        Ok(())
    }

    /// Removes dead blobs and spare data files, for a blob that lacks room. Says whether any went.
    pub fn reclaim_for_blob(&self) -> Result<bool> {
        let before = self.size_bytes();
        let goal = self.begin_settling();
        while self.maintain(goal)? && self.size_bytes() >= before {}
        Ok(self.size_bytes() < before)
    }

    /// The size of the data files and blobs.
    fn size_bytes(&self) -> u64 {
        use logstor_segments::sync::Ordering::Relaxed;
        self.blobs.size_bytes.load(Relaxed) + self.blobs.data_size_bytes.load(Relaxed)
    }

    /// Reclaims all that can be of what was written before the call.
    pub fn compact(&self) -> Result<()> {
        self.begin_settling();
        let through = self.last_commit();
        let request = Request { close_head: true, ..Request::PLAIN };
        self.checkpoint(&mut self.maintenance.lock(), request)?;
        let moved = || {
            let writer = self.writer.lock();
            (
                writer.totals.separator_bytes + writer.totals.compaction_bytes,
                writer.space.live_bytes(),
            )
        };
        let (before, total) = moved();
        while self.maintain(Goal::Tidy(through))? {
            self.options.report(Task::Compact, moved().0 - before, total);
        }
        self.options.report(Task::Compact, total, total);
        match self.maintenance.lock().setbacks.cause.take() {
            Some(error) if !error.is_full() => Err(error),
            _ => Ok(()),
        }
    }

    /// The last work of a store that takes no more commits.
    pub fn wind_down(&self, maintenance: &mut Maintenance) -> Result<()> {
        self.directory().check()?;
        self.abandon_job(maintenance);
        self.abandon_saving(maintenance);
        let mut writer = self.writer.lock();
        writer.space.retire_empty();
        let budget = Budget::new(self, &writer);
        let frees_a_file = budget.files > budget.most_files && writer.space.retired_count() > 0;
        drop(writer);
        if frees_a_file {
            self.checkpoint(maintenance, Request::PLAIN)?;
        }
        let shrink = Some(budget.shrink(Goal::KeepUp, 0));
        self.checkpoint(maintenance, Request { closing: true, shrink, ..Request::PLAIN })?;
        self.save_index_at_close(maintenance)
    }

    /// Sets aside a segment that could not be read: for good if it is damaged, else for this round.
    fn set_aside(&self, maintenance: &mut Maintenance, segment: SegmentId, error: Error) {
        if matches!(error, Error::Failed(_)) {
            return;
        }
        tracing::error!(%error, segment = segment.0, "a segment cannot be read, and is left as it is");
        let mut writer = self.writer.lock();
        writer.space.set_damaged(segment, true);
        if !matches!(error, Error::Damaged(_)) {
            let usage = writer.space.descriptor(segment).occupant.usage;
            maintenance.setbacks.unreadable.push((segment, usage));
        }
        maintenance.setbacks.cause = Some(error);
    }
}
