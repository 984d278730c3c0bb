//! The maintenance lock, and the reasons to take it.

use super::goal::{Goal, Round};
use super::policy::is_overdue;
use super::save_index::Saver;
use super::work::{Work, catch_up};
use crate::checkpoint::{Checkpoints, Request};
use crate::state::books::Books;
use crate::state::reserves::Need;
use crate::state::{StoreState, release};
use crate::{Error, Result, Task};
use logstor_disk::sync::{AtomicU64, Mutex, Ordering};
use logstor_segments::marks::{Mark, reached};
use std::sync::Arc;

pub struct Maintenance {
    state: Arc<StoreState>,
    checkpoints: Arc<Checkpoints>,
    work: Mutex<Work>,
    /// The last commit when the last round began.
    last_round: AtomicU64,
}

/// Counts a thread as tidying, however it stops.
struct Tidying<'a>(&'a Mutex<Work>);

impl<'a> Tidying<'a> {
    fn new(work: &'a Mutex<Work>) -> Self {
        work.lock().tidyings += 1;
        Self(work)
    }
}

impl Drop for Tidying<'_> {
    fn drop(&mut self) {
        self.0.lock().tidyings -= 1;
    }
}

impl Maintenance {
    /// For a store that was opened by scanning this many bytes.
    pub fn new(state: Arc<StoreState>, checkpoints: Arc<Checkpoints>, scanned_bytes: u64) -> Self {
        let saver = Saver::open(&state, scanned_bytes);
        let work = Mutex::new(Work::new(state.clone(), checkpoints.clone(), saver));
        Self { last_round: AtomicU64::new(state.writer.last_commit().0), state, checkpoints, work }
    }

    /// Takes one step. Returns whether there was anything to do.
    pub fn step(&self, goal: &mut Goal) -> Result<bool> {
        let has_worked = self.work.lock().step(goal)?;
        // One with each step, so that neither starves the other, and with the lock free.
        Ok(self.state.blobs.remove_one().is_some() || has_worked)
    }

    /// Starts a round, in which whatever failed before is tried again.
    pub fn begin_round(&self) -> Round {
        let (work, last) = (&mut *self.work.lock(), self.state.writer.last_commit());
        let is_idle = self.last_round.swap(last.0, Ordering::Relaxed) == last.0;
        // An idle store does not go on asking a full disk for a file.
        let growth = work.setbacks.growth.take().filter(|_| is_idle && work.tidyings == 0);
        self.try_again(work);
        work.setbacks.growth = growth;
        self.state.writer.note_round(false);
        Round::new(last, self.state.clock.now(), is_idle)
    }

    fn try_again(&self, work: &mut Work) {
        work.setbacks.forget(&self.state.writer);
        if self.state.status.check_writable().is_ok() {
            self.checkpoints.retry_removals();
            work.saver.keep_to_limit(&self.state);
        }
    }

    /// Does all that is due.
    pub fn settle(&self) -> Result<()> {
        catch_up(&self.state);
        let mut goal = Goal::Settle(self.begin_round());
        while self.step(&mut goal)? {}
        Ok(())
    }

    /// Reclaims all that can be of what was written before the call.
    pub fn compact(&self) -> Result<()> {
        let (writer, options) = (&self.state.writer, &self.state.options);
        catch_up(&self.state);
        let (_tidying, mut goal) = (Tidying::new(&self.work), Goal::Tidy(self.begin_round()));
        writer.note_round(true);
        self.paused(|| self.checkpoints.take(Request::CLOSE_HEAD))?;
        let moved = || writer.inspect(|books| books.accounts.totals.moved_bytes());
        let (before, total) = (moved(), writer.inspect(|books| books.space().live_bytes()));
        while self.step(&mut goal)? {
            options.report(Task::Compact, moved() - before, total);
        }
        options.report(Task::Compact, total, total);
        let setbacks = &self.work.lock().setbacks;
        let causes = [&setbacks.reading, &setbacks.growth].into_iter().flatten();
        causes.cloned().map(Error::from).find(|error| !error.is_full()).map_or(Ok(()), Err)
    }

    /// One step towards room for a commit. Returns whether it has room, or says why it never will.
    pub fn make_room(&self, need: Need, is_first_step: bool) -> Result<bool> {
        let (state, work) = (&self.state, &mut *self.work.lock());
        let has_room = || state.writer.inspect(|books| books.has_room(need));
        if has_room() {
            return Ok(true);
        } else if is_first_step {
            reached(Mark::WriterMadeRoom);
            self.try_again(work);
        }
        if work.step(&mut Goal::Room(need))? {
            return Ok(false);
        } else if has_room() {
            return Ok(true);
        }
        reached(Mark::StoreFull);
        let geometry = state.manifest.geometry;
        let largest = u64::from(geometry.max_files()) * geometry.file_size_bytes();
        let limit_bytes = state.options.size_limit_bytes.unwrap_or(largest);
        Err(work.setbacks.cause().unwrap_or(Error::store_full(limit_bytes)))
    }

    /// For a writer: works off up to this many records of the debts that the background has let
    /// pile up. Only a final failure is an error.
    pub fn help(&self, records: u64) -> Result<()> {
        let state = &*self.state;
        for _ in 0..records.div_ceil(state.slices.keys as u64) {
            if !(release::is_due(state) && release::some(state)) {
                break;
            }
        }
        let overdue = || {
            let next = state.writer.inspect(|books| books.space().next_expiry());
            next.filter(|&(due, _)| is_overdue(due, state.clock.now())).map(|(_, segment)| segment)
        };
        let mut done = 0;
        while done < records && overdue().is_some() {
            let work = &mut *self.work.lock();
            // Whoever had the lock may have seen to it.
            let Some(segment) = overdue() else { break };
            state.status.check_writable()?;
            let _guard = state.status.fail_on_panic();
            let Some(due) = work.expire(segment)? else { break };
            done += due.max(1);
        }
        Ok(())
    }

    /// For a writer of blobs. They fill no segments, so nothing else makes it help, closes the
    /// segment in which they expire, or presses for the checkpoint that lets dead ones go.
    pub fn help_with_blobs(&self, records: u64) -> Result<()> {
        let state = &*self.state;
        let checkpoint_if = |request, is_due: &dyn Fn() -> bool| match is_due() {
            // Whoever had the lock may have seen to it.
            true => self.paused(|| if is_due() { self.checkpoints.take(request) } else { Ok(()) }),
            false => Ok(()),
        };
        checkpoint_if(Request::CLOSE_HEAD, &|| {
            let of_head =
                |it: &Books| it.space().descriptor(it.log.head()?).summary.earliest_expiry;
            state.writer.inspect(of_head).is_some_and(|due| is_overdue(due, state.clock.now()))
        })?;
        self.help(records)?;
        let file_bytes = state.manifest.geometry.file_size_bytes();
        checkpoint_if(Request::PLAIN, &|| {
            state.writer.inspect(|books| books.accounts.blobs.dead_bytes >= file_bytes)
        })
    }

    /// For a blob that lacks room: frees something, unless more than `freed_bytes` has been by now.
    /// Dead blobs go first, then the saved index, then spare data files.
    pub fn reclaim_for_blob(&self, freed_bytes: u64) -> Result<()> {
        let state = &*self.state;
        let has_gained = || state.footprint.freed_bytes() > freed_bytes;
        let remove_blobs = || while !has_gained() && state.blobs.remove_one().is_some() {};
        remove_blobs();
        if has_gained() {
            return Ok(());
        }
        catch_up(state);
        let mut goal = Goal::Settle(self.begin_round());
        let mut work = self.work.lock();
        self.checkpoints.finish()?;
        if state.writer.inspect(|books| !books.accounts.blobs.dead.is_empty()) {
            self.checkpoints.take(Request::PLAIN)?;
        }
        remove_blobs();
        if !has_gained() {
            work.saver.discard(state);
        }
        drop(work);
        while !has_gained() && self.step(&mut goal)? {}
        Ok(())
    }

    /// Runs `act` between two steps, when no segment is being filled or freed.
    pub fn paused<T>(&self, act: impl FnOnce() -> T) -> T {
        let _work = self.work.lock();
        act()
    }

    /// Whether all that is under way is work that nobody waits for.
    pub fn is_only_saving(&self) -> bool {
        self.work.lock().is_only_saving()
    }

    /// The jobs that have ended since the last call.
    #[cfg(feature = "simulation")]
    pub fn take_jobs(&self) -> Vec<super::job::JobReport> {
        std::mem::take(&mut self.work.lock().finished_jobs)
    }

    /// Before a close: a store that holds little gives back the room that a burst of writes took.
    pub fn shrink_if_small(&self) {
        let state = &*self.state;
        if state.status.check_writable().is_err() || !state.ladder().has_steps() {
            return;
        }
        catch_up(state);
        state.writer.note_round(true);
        let budget = self.work.lock().budget();
        let is_small = budget.wanted_size < budget.geometry.segments_per_file();
        if is_small && budget.size > budget.most_size {
            // A failure that matters is final, and closing reports it.
            let _ = self.settle();
        }
    }

    /// The last work of a store that takes no more commits.
    pub fn close(&self) -> Result<()> {
        if self.state.options.read_only { Ok(()) } else { self.work.lock().close() }
    }
}
