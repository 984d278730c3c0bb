//! What to do next.

use super::budget::Budget;
use super::goal::Goal;
use super::job::Job;
use super::plan::{Plan, Planner};
use super::regroup::Regrouper;
use super::save_index::Saver;
use crate::checkpoint::Request;
use crate::state::StoreState;
use crate::state::books::{Books, Shrink};
use crate::state::reserves::PUT_RESERVE;
use logstor_format::{Generation, SegmentId};
use logstor_segments::State;

pub enum Action {
    Checkpoint(Request),
    Grow,
    Start(Plan),
    Advance,
    Expire(SegmentId),
    GiveUpReserve,
    Regroup,
    SaveIndex,
}

const CHECKPOINT: Action = Action::Checkpoint(Request::PLAIN);
const CLOSE_HEAD: Action = Action::Checkpoint(Request::CLOSE_HEAD);

/// What maintenance has under way, and what it remembers.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub job: Option<&'a Job>,
    pub saver: &'a Saver,
    pub regrouper: &'a Regrouper,
    pub owes_checkpoint: bool,
    pub growth_refused: bool,
    pub expiry_lacks_room: bool,
    pub logged_bytes_at_shrink: u64,
}

/// The free segments that a waiting commit needs.
pub fn required(books: &Books, goal: Goal) -> usize {
    if let Goal::Room(need) = goal { books.reserves.free_required(need) } else { 0 }
}

pub fn choose(
    state: &StoreState,
    books: &Books,
    situation: Situation<'_>,
    budget: Budget,
    goal: Goal,
) -> Option<Action> {
    if let Some(job) = situation.job {
        // Nothing else is retired meanwhile: a victim reused under the job would fool its compare.
        let retired = books.space().retired_count();
        let due = retired >= budget.batch || (retired > 0 && job.lacks_room(books.space()));
        return Some(if due { CHECKPOINT } else { Action::Advance });
    }
    let required = required(books, goal);
    let through = if let Goal::Tidy(through) = goal { through } else { Generation::LATEST };
    let planner =
        Planner { space: books.space(), through, batch: budget.batch, groups: budget.groups };
    Policy { state, books, situation, goal, budget, planner, required }.choose()
}

struct Policy<'a> {
    state: &'a StoreState,
    books: &'a Books,
    situation: Situation<'a>,
    goal: Goal,
    budget: Budget,
    planner: Planner<'a>,
    /// The free segments that a waiting commit needs.
    required: usize,
}

/// How the store stands for room.
#[derive(Clone, Copy)]
struct Standing {
    retired: usize,
    /// Segments that are free, or will be after a checkpoint.
    available: usize,
    /// Fewer are available than should be.
    short: bool,
    /// A commit waits, or the size limit is exceeded.
    pressed: bool,
    /// How far to shrink, if there are too many files.
    surplus: Option<Shrink>,
    can_grow: bool,
    /// Writers never stop retiring segments, so a round that must end frees them once for each job.
    may_free: bool,
}

fn given(condition: bool, action: impl FnOnce() -> Option<Action>) -> Option<Action> {
    condition.then(action).flatten()
}

impl Policy<'_> {
    /// In order of urgency, and among equals, of cost.
    fn choose(&self) -> Option<Action> {
        let standing = self.standing();
        self.take_free_room(standing)
            .or_else(|| self.keep_up(standing))
            .or_else(|| self.gain_room(standing))
            .or_else(|| self.gain_room_at_any_cost(standing))
            .or_else(|| self.end_round(standing))
    }

    fn standing(&self) -> Standing {
        let (space, budget) = (self.books.space(), &self.budget);
        let (retired, available) =
            (space.retired_count(), space.free_count() + space.retired_count());
        let separator_wants =
            if self.separator_is_due() { budget.separator_batch() + budget.groups } else { 0 };
        let spare = separator_wants + self.books.reserves.awaited;
        let short = available < self.required.max(budget.free_target + spare);
        let shrink = budget.shrink(self.goal, self.required.max(spare));
        Standing {
            retired,
            available,
            short,
            pressed: self.commit_waits() || budget.is_over_limit(),
            surplus: (budget.files > shrink.files).then_some(shrink),
            can_grow: budget.files < budget.allowed_files && !self.situation.growth_refused,
            may_free: short || self.situation.owes_checkpoint,
        }
    }

    fn commit_waits(&self) -> bool {
        matches!(self.goal, Goal::Room(_))
    }

    fn is_keeping_up(&self) -> bool {
        matches!(self.goal, Goal::KeepUp)
    }

    fn is_tidying(&self) -> bool {
        matches!(self.goal, Goal::Tidy(_))
    }

    /// Room that takes no copying: retired segments, and files up to the wanted size.
    fn take_free_room(&self, standing: Standing) -> Option<Action> {
        let (Standing { retired, available, short, can_grow, may_free, .. }, budget) =
            (standing, &self.budget);
        if (retired >= budget.batch && (self.is_keeping_up() || may_free))
            || (self.commit_waits() && available >= self.required)
        {
            return Some(CHECKPOINT);
        }
        // A file takes a while to add, so under a stream of writes it is begun early.
        let streamed = self.books.log.written_bytes() - self.situation.logged_bytes_at_shrink;
        let filling = self.is_keeping_up()
            && available < self.segments_per_file() / 2
            && streamed > self.books.space().geometry().file_size_bytes() / 4;
        ((short || filling) && can_grow && budget.files < budget.wanted_files)
            .then_some(Action::Grow)
    }

    /// Work that would never get its turn behind a steady need for compaction.
    fn keep_up(&self, Standing { short, pressed, surplus, .. }: Standing) -> Option<Action> {
        (!self.commit_waits() && self.situation.saver.has_turn(self.books))
            .then_some(Action::SaveIndex)
            .or_else(|| given(!short, || self.expire()))
            // Compaction across groups would mix the records again.
            .or_else(|| given(!pressed, || self.separate()))
            .or_else(|| given(!self.is_tidying(), || self.give_back_file(surplus?)))
    }

    /// Room at a fair price, and then by growing past the wanted size.
    fn gain_room(&self, standing: Standing) -> Option<Action> {
        let (Standing { retired, available, short, can_grow, .. }, space) =
            (standing, self.books.space());
        let wants_room = short || standing.surplus.is_some();
        let tombstones_pile_up = space.kept_tombstone_bytes()
            > space.live_bytes() / 8 + 2 * u64::from(space.geometry().segment_size_bytes());
        let must_grow = self.commit_waits()
            || self.is_tidying()
            || available < self.budget.free_target + self.books.reserves.awaited;
        let holds_reserve = self.commit_waits() && self.books.reserves.working > 0;
        given(wants_room, || self.compact(self.economic_weight_bytes(), true))
            .or_else(|| self.expire())
            .or_else(|| given(wants_room && tombstones_pile_up, || self.sweep()))
            .or((short && retired > 0).then_some(CHECKPOINT))
            .or((short && can_grow && must_grow).then_some(Action::Grow))
            .or(holds_reserve.then_some(Action::GiveUpReserve))
    }

    fn gain_room_at_any_cost(&self, Standing { pressed, surplus, .. }: Standing) -> Option<Action> {
        let tidy = self.is_tidying();
        given(pressed || tidy, || self.compact(u32::MAX, true).or_else(|| self.sweep()))
            .or_else(|| given(pressed, || self.compact(u32::MAX, false)))
            .or((self.commit_waits() && self.books.log.head().is_some()).then_some(CLOSE_HEAD))
            .or_else(|| given(tidy, || self.give_back_file(surplus?)))
    }

    fn end_round(&self, Standing { retired, may_free, .. }: Standing) -> Option<Action> {
        let leftovers = retired > 0 || !self.books.accounts.blobs.dead.is_empty();
        (leftovers && !self.is_keeping_up() && may_free)
            .then_some(CHECKPOINT)
            .or_else(|| given(!self.commit_waits(), || self.housekeeping()))
    }

    fn segments_per_file(&self) -> usize {
        self.books.space().geometry().segments_per_file() as usize
    }

    /// The fullest segment worth copying while there is another way to get room: halfway from the
    /// utilisation aimed at to full.
    fn economic_weight_bytes(&self) -> u32 {
        let utilisation = (1.0 + 1.0 / self.state.options.space_factor) / 2.0;
        (f64::from(self.books.space().geometry().capacity_bytes()) * utilisation) as u32
    }

    fn compact(&self, heaviest_bytes: u32, by_group: bool) -> Option<Action> {
        self.planner.compaction(heaviest_bytes, by_group).map(Action::Start)
    }

    fn separator_is_due(&self) -> bool {
        let least = if self.is_tidying() { 1 } else { self.budget.separator_batch() };
        self.planner.unseparated().nth(least - 1).is_some()
    }

    fn separate(&self) -> Option<Action> {
        let room = self.books.space().free_count().checked_sub(PUT_RESERVE + self.budget.batch)?;
        let most = (4 * self.budget.separator_batch()).max(self.budget.batch);
        let plan = self.separator_is_due().then(|| self.planner.separation(most, room))?;
        plan.map(Action::Start)
    }

    fn sweep(&self) -> Option<Action> {
        let (death, blocker) = self.books.space().by_oldest_death().next()?;
        let newest = self.books.space().newest_kept_tombstone()?.min(self.planner.through);
        match self.books.space().descriptor(blocker).state {
            _ if death > newest => None,
            State::Open => Some(CLOSE_HEAD),
            _ => self.planner.sweep(blocker, newest).map(Action::Start),
        }
    }

    /// The next move towards removing the last file, if the rest can hold what it has.
    fn give_back_file(&self, shrink: Shrink) -> Option<Action> {
        let space = self.books.space();
        let required = self.segments_per_file() + shrink.free;
        if space.free_count() + space.retired_count() < required {
            return None;
        }
        let last_file =
            || space.descriptors(space.last_file_start()).map(|(_, descriptor)| descriptor);
        let has = |state| last_file().any(|descriptor| descriptor.state == state);
        if last_file()
            .any(|it| it.damaged || (it.is_in_use() && it.occupant.born > self.planner.through))
        {
            None
        } else if has(State::Open) {
            Some(CLOSE_HEAD)
        } else if space.free_count() < required {
            Some(CHECKPOINT)
        } else if has(State::Closed) {
            self.planner.evacuation().map(Action::Start)
        } else if has(State::Retired) {
            Some(CHECKPOINT)
        } else {
            Some(Action::Checkpoint(Request { shrink: Some(shrink), ..Request::PLAIN }))
        }
    }

    fn expire(&self) -> Option<Action> {
        let space = self.books.space();
        if let Some((time, segment)) = space.next_expiry()
            && time <= self.state.clock.now()
        {
            return (!self.situation.expiry_lacks_room).then_some(Action::Expire(segment));
        }
        // A busy log closes its segment soon enough by itself.
        let head = self.books.log.head().filter(|_| matches!(self.goal, Goal::Settle { .. }))?;
        (space.descriptor(head).summary.earliest_expiry? <= self.state.clock.now())
            .then_some(CLOSE_HEAD)
    }

    fn housekeeping(&self) -> Option<Action> {
        let Situation { saver, regrouper, .. } = self.situation;
        if regrouper.is_due(self.books, self.state.options.group_size_bytes) {
            return Some(Action::Regroup);
        }
        let idle = matches!(self.goal, Goal::Settle { idle: true });
        (saver.is_saving() || saver.is_due(self.books, idle)).then_some(Action::SaveIndex)
    }
}
