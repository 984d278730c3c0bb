//! One step: gather the facts, ask the policy, and do what it says.

use super::budget::{Budget, MOST_RETIRED, Sizes, WRITEBACK_SEGMENTS};
use super::facts::{Action, Facts};
use super::goal::Goal;
use super::job::{Job, Workshop};
use super::regroup::Regrouper;
use super::save_index::Saver;
use super::setbacks::Setbacks;
use super::{expiry, policy};
use crate::Result;
use crate::checkpoint::{Checkpoints, Request};
use crate::state::backlog::ALL_COMMITS;
use crate::state::books::Books;
use crate::state::footprint::Share;
use crate::state::{StoreState, merge, release};
use logstor_format::{Generation, SegmentId};
use logstor_segments::Liveness;
use std::sync::Arc;

pub fn budget(state: &StoreState, books: &Books) -> Budget {
    let (space, limit_bytes) = (books.space(), state.options.size_limit_bytes.unwrap_or(u64::MAX));
    Budget::new(Sizes {
        geometry: space.geometry(),
        ladder: state.ladder(),
        segments: space.segment_count() as u32,
        live_bytes: space.live_bytes(),
        recent_bytes: books.recent_bytes(),
        tables: state.catalog.tables().iter().len(),
        boundaries: space.groups().boundary_count(),
        space_factor: state
            .options
            .space_factor_for(space.live_bytes(), books.accounts.totals.keys),
        limit_bytes: limit_bytes.saturating_sub(state.footprint.bytes(Share::Blobs)),
    })
}

/// Works off the backlog as it is now.
pub fn catch_up(state: &StoreState) {
    let commits = Generation(0)..=state.writer.last_commit();
    while merge::some(state, commits.clone()) {}
    release::all_so_far(state);
}

/// What maintenance has under way, and what it remembers.
pub struct Work {
    state: Arc<StoreState>,
    checkpoints: Arc<Checkpoints>,
    job: Option<Job>,
    pub saver: Saver,
    regrouper: Regrouper,
    liveness: Liveness,
    pub setbacks: Setbacks,
    /// A refusal to grow stands only until more is freed than had been then.
    freed_bytes_at_growth: u64,
    /// How many threads are in a round of tidying.
    pub tidyings: usize,
    /// Complete segments that the disk has not been told to write yet.
    unflushed: Vec<SegmentId>,
    #[cfg(feature = "simulation")]
    pub finished_jobs: Vec<super::job::JobReport>,
}

impl Work {
    pub fn new(state: Arc<StoreState>, checkpoints: Arc<Checkpoints>, saver: Saver) -> Self {
        let work = Self {
            state,
            checkpoints,
            job: None,
            saver,
            regrouper: Regrouper::default(),
            liveness: Liveness::default(),
            setbacks: Setbacks::default(),
            freed_bytes_at_growth: 0,
            tidyings: 0,
            unflushed: Vec::new(),
            #[cfg(feature = "simulation")]
            finished_jobs: Vec::new(),
        };
        work.count_excess();
        work
    }

    /// Returns whether there was anything to do.
    pub fn step(&mut self, goal: &mut Goal) -> Result<bool> {
        let state = self.state.clone();
        state.status.check_writable()?;
        let _guard = state.status.fail_on_panic();
        if self.checkpoints.finish()? {
            return Ok(true);
        }
        // Not under a job: a victim that was reused would fool its compare.
        if self.job.is_none() {
            state.writer.retire_empty(MOST_RETIRED);
        }
        let action = self.choose(*goal);
        let (filled, changes) = state.writer.take_news();
        self.liveness.apply(changes);
        self.unflushed.extend(filled);
        if self.unflushed.len() >= WRITEBACK_SEGMENTS || !matches!(action, Some(Action::Advance)) {
            state.files.start_writeback(std::mem::take(&mut self.unflushed));
        }
        let Some(action) = action else { return Ok(false) };

        let commit_before = state.writer.last_commit();
        if let Some(round) = goal.round_mut() {
            match action {
                Action::Start(_) | Action::Expire(_) => round.owes_checkpoint = true,
                Action::Checkpoint(it) if self.job.is_none() => {
                    round.owes_checkpoint = it.close_head
                }
                Action::Regroup | Action::SaveIndex => round.has_kept_house = true,
                _ => {}
            }
        }
        let (commits, grows) =
            (matches!(action, Action::Expire(_)), matches!(action, Action::Grow));
        self.perform(action)?;
        if let Some(round) = goal.round_mut() {
            round.has_met_full_disk |= grows && self.setbacks.growth.is_some();
        }
        // A round is not overtaken by its own deletes.
        if let Some(round) = goal.round_mut().filter(|it| commits && it.through == commit_before) {
            round.through = state.writer.last_commit();
        }
        // A step that passes over an unreadable segment must not pass over a final failure.
        state.status.check_not_failed().map(|()| true)
    }

    fn choose(&self, goal: Goal) -> Option<Action> {
        let (state, history) = (&*self.state, self.checkpoints.history());
        let (now, has_unseen) = (state.clock.now(), release::has_unneeded(state));
        // Before the budget, or the room of a blob that goes between the two would be in neither.
        let has_doomed_blobs = state.blobs.has_doomed();
        let is_idle = matches!(goal, Goal::Settle(round) if round.is_idle);
        state.writer.plan(|books| {
            let facts = Facts {
                goal,
                budget: budget(state, books),
                space: books.space(),
                reserves: books.reserves,
                head: books.log.head(),
                streamed_bytes: books.log.written_bytes() - history.logged_bytes_at_shrink,
                last_commit: state.writer.last_commit(),
                merged_through: books.backlog.merged_through(),
                now,
                job_lacks_room: self.job.as_ref().map(|job| job.lacks_room(books.space())),
                has_unseen: has_unseen || books.backlog.formers.oldest().is_some(),
                has_dead_blobs: !books.accounts.blobs.dead.is_empty(),
                has_doomed_blobs,
                saving: self.saver.saving(books, &state.footprint, is_idle),
                regrouping_is_due: self.regrouper.is_due(books, state.options.group_size_bytes),
                is_being_tidied: self.tidyings > 0,
                growth_was_refused: self.setbacks.growth.is_some()
                    && self.freed_bytes_at_growth == state.footprint.freed_bytes(),
                expiry_lacks_room: self.setbacks.expiry == Some(history.gains),
            };
            let reserves = policy::reserves(&facts);
            (reserves, policy::choose(&Facts { reserves, ..facts }))
        })
    }

    fn perform(&mut self, action: Action) -> Result<()> {
        let state = &*self.state;
        match action {
            Action::CatchUp => drop(release::some(state) || merge::some(state, ALL_COMMITS)),
            Action::Expire(segment) => drop(self.expire(segment)?),
            Action::Start(plan) => self.job = Some(Job::start(state, plan)),
            Action::Advance => self.advance_job()?,
            Action::Checkpoint(request) => {
                self.checkpoints.begin(request)?;
                self.count_excess();
            }
            Action::Grow => {
                let Budget { size, ladder, geometry, .. } = self.budget();
                let segment_bytes = u64::from(geometry.segment_size_bytes());
                self.saver.make_way(state, u64::from(ladder.above(size) - size) * segment_bytes);
                self.freed_bytes_at_growth = state.footprint.freed_bytes();
                let is_allowed = |size| size <= self.budget().allowed_size;
                self.setbacks.growth = self.checkpoints.grow(is_allowed)?.err();
            }
            Action::RemoveBlob => drop(state.blobs.remove_one()),
            Action::GiveUpReserve => state.writer.adjust_reserves(|it| it.working = 0),
            Action::Regroup => self.regrouper.regroup(state),
            Action::SaveIndex => {
                self.saver.step(state, || self.checkpoints.take(Request::PLAIN))?
            }
        }
        Ok(())
    }

    /// Returns how many of the segment's records had come due; `None` if there was no room to
    /// delete them.
    pub fn expire(&mut self, segment: SegmentId) -> Result<Option<u64>> {
        let due = expiry::delete_expired(&self.state, &mut self.setbacks, segment)?;
        if due.is_none() {
            self.setbacks.expiry = Some(self.checkpoints.history().gains);
        }
        Ok(due)
    }

    fn advance_job(&mut self) -> Result<()> {
        let Self { state, checkpoints, liveness, setbacks, unflushed, .. } = self;
        let Some(job) = &mut self.job else { return Ok(()) };
        let outcome = job.advance(Workshop { state, checkpoints, liveness, setbacks, unflushed });
        if !matches!(outcome, Ok(true)) {
            self.end_job();
        }
        outcome.map(drop)
    }

    fn end_job(&mut self) {
        let Some(job) = self.job.take() else { return };
        let _report = job.end(&self.state.writer);
        #[cfg(feature = "simulation")]
        self.finished_jobs.extend(self.state.options.hooks.map(|_| _report));
    }

    pub fn budget(&self) -> Budget {
        self.state.writer.inspect(|books| budget(&self.state, books))
    }

    fn count_excess(&self) {
        let excess = self.budget().excess_segments();
        self.state.writer.adjust_reserves(|reserves| reserves.excess = excess);
    }

    /// Whether all that is under way is work that nobody waits for.
    pub fn is_only_saving(&self) -> bool {
        self.saver.is_saving() && self.job.is_none() && !self.checkpoints.is_under_way()
    }

    /// The last work of a store that takes no more commits. Whatever happens, it holds no file after.
    pub fn close(&mut self) -> Result<()> {
        let outcome = self.wind_down();
        (self.job, self.saver, self.liveness) = Default::default();
        outcome
    }

    fn wind_down(&mut self) -> Result<()> {
        self.state.status.check_not_failed()?;
        self.end_job();
        let (state, checkpoints) = (&*self.state, &*self.checkpoints);
        self.saver.abandon(state);
        catch_up(state);
        // Free what is empty and give back what is spare, as far as that takes no copying.
        let shrink = || Some(self.budget().shrink(0));
        loop {
            state.writer.retire_empty(MOST_RETIRED);
            let retired = state.writer.inspect(|books| books.space().retired_count());
            let Budget { size, most_size, .. } = self.budget();
            if size <= most_size {
                break;
            }
            checkpoints.take(Request { shrink: shrink(), ..Request::PLAIN })?;
            if retired == 0 && self.budget().size == size {
                break;
            }
        }
        checkpoints.take(Request { closing: true, ..Request::PLAIN })?;
        while state.blobs.remove_one().is_some() {}
        self.saver.save_at_close(state)
    }
}
