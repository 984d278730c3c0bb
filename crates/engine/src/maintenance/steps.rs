//! Taking steps, behind the maintenance lock.

use super::budget::{Budget, WRITEBACK_SEGMENTS};
use super::expiry;
use super::goal::Goal;
use super::job::{Job, Workshop};
use super::policy::{self, Action, Situation};
use super::regroup::Regrouper;
use super::save_index::Saver;
use super::setbacks::Setbacks;
use crate::checkpoint::{Checkpoints, Request};
use crate::state::StoreState;
use crate::state::reserves::Need;
use crate::{Error, Result, Task};
use logstor_format::{Generation, SegmentId};
use logstor_segments::Liveness;
use logstor_segments::marks::{Mark, reached};
use logstor_segments::sync::Mutex;
use std::sync::Arc;

pub struct Maintenance {
    state: Arc<StoreState>,
    checkpoints: Arc<Checkpoints>,
    work: Mutex<Work>,
}

#[derive(Default)]
struct Work {
    job: Option<Job>,
    saver: Saver,
    regrouper: Regrouper,
    liveness: Liveness,
    setbacks: Setbacks,
    /// Complete segments that the disk has not been told to write yet.
    unflushed: Vec<SegmentId>,
    settled_at: Generation,
    /// A round of settling or tidying has begun, or has emptied segments, since the last checkpoint.
    owes_checkpoint: bool,
    #[cfg(feature = "simulation")]
    finished_jobs: Vec<super::job::JobReport>,
}

impl Maintenance {
    /// For a store that was opened by scanning this many bytes.
    pub fn new(state: Arc<StoreState>, checkpoints: Arc<Checkpoints>, scanned_bytes: u64) -> Self {
        let (saver, settled_at) = (Saver::new(scanned_bytes), state.writer.last_commit());
        let work = Mutex::new(Work { saver, settled_at, ..Work::default() });
        let maintenance = Self { state, checkpoints, work };
        maintenance.count_excess();
        maintenance
    }

    fn budget(&self) -> Budget {
        self.state.writer.inspect(|books| Budget::new(&self.state, books))
    }

    fn count_excess(&self) {
        let excess = self.budget().excess_segments();
        self.state.writer.adjust_reserves(|reserves| reserves.excess = excess);
    }

    /// Takes one step. Returns whether there was anything to do.
    pub fn step(&self, goal: Goal) -> Result<bool> {
        self.step_with(&mut self.work.lock(), goal)
    }

    fn choose(&self, work: &Work, goal: Goal) -> Option<Action> {
        let (writer, budget) = (&self.state.writer, self.budget());
        writer.adjust_reserves(|reserves| {
            reserves.excess = budget.excess_segments();
            reserves.until_call = (budget.batch / 4).min(WRITEBACK_SEGMENTS);
        });
        if work.job.is_none() {
            writer.retire_empty();
            // Never at a waiting commit's cost, or it would have the reserve given up again and again.
            if writer.inspect(|it| {
                it.space().free_count() >= budget.free_target + policy::required(it, goal)
            }) {
                writer.adjust_reserves(|reserves| reserves.working = budget.batch);
            }
        }
        let history = self.checkpoints.history();
        let situation = Situation {
            job: work.job.as_ref(),
            saver: &work.saver,
            regrouper: &work.regrouper,
            owes_checkpoint: work.owes_checkpoint,
            growth_refused: work.setbacks.growth,
            expiry_lacks_room: work.setbacks.expiry == Some(history.gains),
            logged_bytes_at_shrink: history.logged_bytes_at_shrink,
        };
        writer.inspect(|books| policy::choose(&self.state, books, situation, budget, goal))
    }

    fn step_with(&self, work: &mut Work, goal: Goal) -> Result<bool> {
        let state = &*self.state;
        state.status.check_writable()?;
        let _guard = state.status.fail_on_panic();
        if self.checkpoints.finish()? {
            return Ok(true);
        }
        let action = self.choose(work, goal);
        work.liveness.apply(state.writer.take_record_changes());
        work.unflushed.extend(state.writer.take_filled());
        if work.unflushed.len() >= WRITEBACK_SEGMENTS || !matches!(action, Some(Action::Advance)) {
            state.files.start_writeback(std::mem::take(&mut work.unflushed));
        }
        match action {
            None => return Ok(false),
            Some(Action::Checkpoint(request)) => {
                work.owes_checkpoint = request.close_head;
                self.checkpoints.begin(request)?;
                self.count_excess();
            }
            Some(Action::Grow) => match self.checkpoints.grow()? {
                Ok(()) => {
                    work.owes_checkpoint = false;
                    self.count_excess();
                }
                Err(error) => (work.setbacks.growth, work.setbacks.cause) = (true, Some(error)),
            },
            Some(Action::Start(plan)) => work.job = Some(Job::start(state, plan)),
            Some(Action::Advance) => self.advance_job(work)?,
            Some(Action::Expire(segment)) => {
                work.owes_checkpoint = true;
                if !expiry::delete_expired(state, &mut work.setbacks, segment)? {
                    work.setbacks.expiry = Some(self.checkpoints.history().gains);
                }
            }
            Some(Action::GiveUpReserve) => state.writer.adjust_reserves(|it| it.working = 0),
            Some(Action::Regroup) => work.regrouper.regroup(state),
            Some(Action::SaveIndex) => work
                .saver
                .step(state, || self.checkpoint(&mut work.owes_checkpoint, Request::PLAIN))?,
        }
        // A step that passes over an unreadable segment must not pass over a final failure.
        state.status.check_not_failed()?;
        Ok(true)
    }

    fn checkpoint(&self, owes_checkpoint: &mut bool, request: Request) -> Result<()> {
        if !self.checkpoints.has_closed() {
            *owes_checkpoint = request.close_head;
            self.checkpoints.take(request)?;
            self.count_excess();
        }
        Ok(())
    }

    fn advance_job(&self, work: &mut Work) -> Result<()> {
        let Work { job: Some(job), liveness, setbacks, unflushed, .. } = work else {
            return Ok(());
        };
        let (state, checkpoints) = (&*self.state, &*self.checkpoints);
        let outcome = job.advance(Workshop { state, checkpoints, liveness, setbacks, unflushed });
        if !matches!(outcome, Ok(true)) {
            self.end_job(work);
        }
        outcome.map(drop)
    }

    fn end_job(&self, work: &mut Work) {
        let Some(job) = work.job.take() else { return };
        work.owes_checkpoint = true;
        let _report = job.end(&self.state.writer);
        #[cfg(feature = "simulation")]
        work.finished_jobs.extend(self.state.options.hooks.map(|_| _report));
    }

    /// The jobs that have ended since the last call.
    #[cfg(feature = "simulation")]
    pub fn take_jobs(&self) -> Vec<super::job::JobReport> {
        std::mem::take(&mut self.work.lock().finished_jobs)
    }

    /// Runs `look` between two steps, when no segment is freed.
    pub fn paused<T>(&self, look: impl FnOnce() -> T) -> T {
        let _work = self.work.lock();
        look()
    }

    /// Whether all that is under way is work that nobody waits for.
    pub fn is_only_saving(&self) -> bool {
        let work = self.work.lock();
        work.saver.is_saving() && work.job.is_none() && !self.checkpoints.is_under_way()
    }

    /// Starts a round of [`Goal::Settle`].
    pub fn begin_settling(&self) -> Goal {
        let mut work = self.work.lock();
        self.forget_setbacks(&mut work);
        work.owes_checkpoint = true;
        let last = self.state.writer.last_commit();
        Goal::Settle { idle: std::mem::replace(&mut work.settled_at, last) == last }
    }

    fn forget_setbacks(&self, work: &mut Work) {
        work.setbacks.forget(&self.state.writer);
        if self.state.status.check_writable().is_ok() {
            self.checkpoints.retry_removals();
        }
    }

    /// Works until a commit fits, or says why it cannot.
    #[cold]
    pub fn make_room(&self, need: Need, call_thread: impl Fn()) -> Result<()> {
        let mut first = true;
        loop {
            let mut work = self.work.lock();
            if self.state.writer.inspect(|books| books.has_room(need)) {
                return Ok(());
            }
            if std::mem::take(&mut first) {
                reached(Mark::WriterMadeRoom);
                call_thread();
                self.forget_setbacks(&mut work);
            }
            if !self.step_with(&mut work, Goal::Room(need))? {
                reached(Mark::StoreFull);
                let geometry = self.state.manifest.geometry;
                let largest = u64::from(geometry.max_files()) * geometry.file_size_bytes();
                let limit_bytes = self.state.options.size_limit_bytes.unwrap_or(largest);
                return Err(work.setbacks.cause.take().unwrap_or(Error::StoreFull { limit_bytes }));
            }
        }
    }

    /// Keeps dead blobs from piling up, since they take no segments and so press on nothing else.
    pub fn make_room_for_blob(&self) -> Result<()> {
        let dead_bytes = self.state.writer.inspect(|books| books.accounts.blobs.dead_bytes);
        if dead_bytes >= self.state.manifest.geometry.file_size_bytes() {
            self.checkpoint(&mut self.work.lock().owes_checkpoint, Request::PLAIN)?;
        }
        Ok(())
    }

    /// Removes dead blobs and spare data files, for a blob that lacks room. Says whether any went.
    pub fn reclaim_for_blob(&self) -> Result<bool> {
        let size_bytes = || self.state.footprint.total_bytes();
        let (before, goal) = (size_bytes(), self.begin_settling());
        while self.step(goal)? && size_bytes() >= before {}
        Ok(size_bytes() < before)
    }

    /// Reclaims all that can be of what was written before the call.
    pub fn compact(&self) -> Result<()> {
        let (writer, options) = (&self.state.writer, &self.state.options);
        self.begin_settling();
        let through = writer.last_commit();
        self.checkpoint(&mut self.work.lock().owes_checkpoint, Request::CLOSE_HEAD)?;
        let moved = || writer.inspect(|books| books.accounts.totals.moved_bytes());
        let (before, total) = (moved(), writer.inspect(|books| books.space().live_bytes()));
        while self.step(Goal::Tidy(through))? {
            options.report(Task::Compact, moved() - before, total);
        }
        options.report(Task::Compact, total, total);
        match self.work.lock().setbacks.cause.take() {
            Some(error) if !error.is_full() => Err(error),
            _ => Ok(()),
        }
    }

    /// The last work of a store that takes no more commits.
    pub fn close(&self) -> Result<()> {
        let work = &mut *self.work.lock();
        let outcome = if self.state.options.read_only { Ok(()) } else { self.wind_down(work) };
        *work = Work::default();
        outcome
    }

    fn wind_down(&self, work: &mut Work) -> Result<()> {
        let state = &*self.state;
        state.status.check_not_failed()?;
        self.end_job(work);
        work.saver.abandon(state);
        state.writer.retire_empty();
        let budget = self.budget();
        let has_retired = state.writer.inspect(|books| books.space().retired_count() > 0);
        if budget.files > budget.most_files && has_retired {
            self.checkpoints.take(Request::PLAIN)?;
        }
        let shrink = Some(budget.shrink(Goal::KeepUp, 0));
        self.checkpoints.take(Request { closing: true, shrink, ..Request::PLAIN })?;
        work.saver.save_at_close(state)
    }
}
