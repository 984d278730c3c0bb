//! What to do next: a pure function from facts to an action.
//!
//! Left alone, a store comes to rest. Each job gains a segment, or uses up something that only
//! commits supply: mixed segments, old deaths, a last file. And growing and shrinking cannot take
//! turns: a store shrinks only so far that it has no reason to grow, or until it is next written.

use super::budget::{Budget, MOST_RETIRED, WRITEBACK_SEGMENTS};
use super::facts::{Action, Facts, Saving};
use super::goal::Goal;
use super::plan::Planner;
use crate::checkpoint::Request;
use crate::state::books::Shrink;
use crate::state::reserves::{PUT_RESERVE, Reserves};
use logstor_format::{Generation, SegmentId, Timestamp};
use logstor_segments::State;

/// Expiry that is this late goes before all else, and writers help with it.
const OVERDUE_MILLIS: u64 = 500;

const CHECKPOINT: Action = Action::Checkpoint(Request::PLAIN);
const CLOSE_HEAD: Action = Action::Checkpoint(Request::CLOSE_HEAD);

/// In order of urgency, and among equals, of cost.
pub fn choose(facts: &Facts<'_>) -> Option<Action> {
    let policy = Policy::new(facts);
    (policy.let_commit_through())
        .or_else(|| policy.pay_debts())
        .or_else(|| policy.continue_job())
        .or_else(|| policy.take_free_room())
        .or_else(|| policy.keep_up())
        .or_else(|| policy.gain_room())
        .or_else(|| policy.gain_room_at_any_cost())
        .or_else(|| policy.end_round())
}

/// What commits should leave free from now on.
pub fn reserves(facts: &Facts<'_>) -> Reserves {
    let Facts { budget, space, .. } = facts;
    let until_call = (budget.batch / 4).min(WRITEBACK_SEGMENTS);
    let reserves = Reserves { excess: budget.excess_segments(), until_call, ..facts.reserves };
    // Never at a waiting commit's cost, or it would have the reserve given up again and again. That
    // holds for the steps of other threads too.
    let wanted = required(facts.goal, reserves).max(reserves.awaited);
    let can_afford = space.free_count() >= budget.free_target + wanted;
    let renews = can_afford && facts.job_lacks_room.is_none();
    Reserves { working: if renews { budget.working } else { reserves.working }, ..reserves }
}

pub fn is_overdue(due: Timestamp, now: Timestamp) -> bool {
    now.0.saturating_sub(due.0) >= OVERDUE_MILLIS
}

/// The free segments that a waiting commit needs.
fn required(goal: Goal, reserves: Reserves) -> usize {
    if let Goal::Room(need) = goal { reserves.free_required(need) } else { 0 }
}

fn given(condition: bool, action: impl FnOnce() -> Option<Action>) -> Option<Action> {
    condition.then(action).flatten()
}

/// The facts, and what follows from them.
struct Policy<'a> {
    facts: &'a Facts<'a>,
    budget: &'a Budget,
    planner: Planner<'a>,
    commit_waits: bool,
    is_tidying: bool,
    /// This is a round, and others have committed since it began. Their room is not its business.
    is_overtaken: bool,
    required: usize,
    retired: usize,
    /// Segments that are free, or will be after a checkpoint.
    available: usize,
    separator_is_due: bool,
    /// It is due, and the size limit and the disk allow the room that it works in.
    separator_gets_room: bool,
    /// Fewer segments are available than should be.
    is_short: bool,
    /// How far to shrink, if there are too many files.
    surplus: Option<Shrink>,
}

impl<'a> Policy<'a> {
    fn new(facts: &'a Facts<'a>) -> Self {
        let Facts { goal, budget, space, reserves, .. } = facts;
        let through = goal.round().map_or(Generation::LATEST, |round| round.through);
        let planner = Planner { space, budget, through, merged_through: facts.merged_through };
        let is_tidying = matches!(goal, Goal::Tidy(_));
        let least_mixed = if is_tidying { 1 } else { budget.separator_batch() };
        let separator_is_due =
            budget.separate_groups > 0 && planner.unseparated().nth(least_mixed - 1).is_some();

        let (required, retired) = (required(*goal, *reserves), space.retired_count());
        let available = space.free_count() + retired;
        let for_separator = budget.separator_batch() + budget.separate_groups;
        // Tidying gives back what it took in vain. Other rounds keep it, or each would take it anew.
        let has_given_up = matches!(goal, Goal::Tidy(round) if round.has_met_full_disk);
        let separator_gets_room = separator_is_due
            && !has_given_up
            && budget.could_spare(space.segment_count() - available, for_separator);
        let spare = reserves.awaited + if separator_gets_room { for_separator } else { 0 };
        let shrink = match (is_tidying, separator_gets_room) {
            (true, false) => budget.shrink_fully(spare),
            (true, true) => budget.shrink_fully(budget.free_target + spare),
            (false, _) => budget.shrink(required.max(spare)),
        };
        // A round of tidying may need the spare files for a while, and gives them back itself.
        let may_shrink = is_tidying || !facts.is_being_tidied || budget.is_over_limit();
        Self {
            facts,
            budget,
            planner,
            commit_waits: matches!(goal, Goal::Room(_)),
            is_tidying,
            is_overtaken: facts.last_commit > through,
            required,
            retired,
            available,
            separator_is_due,
            separator_gets_room,
            is_short: available < required.max(budget.free_target + spare),
            surplus: (budget.size > shrink.segments && may_shrink).then_some(shrink),
        }
    }

    /// Not in the middle of a job, where each segment would get a checkpoint of its own.
    fn let_commit_through(&self) -> Option<Action> {
        let is_enough = self.retired > 0 && self.available >= self.required;
        (self.commit_waits && is_enough && self.facts.job_lacks_room.is_none())
            .then_some(CHECKPOINT)
    }

    /// What piles up unless it goes first, and frees room without copying.
    fn pay_debts(&self) -> Option<Action> {
        let Facts { goal, merged_through, now, .. } = *self.facts;
        // Each large commit merges itself. Only who needs the result does not wait for that.
        let needs_merge = merged_through < self.planner.through && !matches!(goal, Goal::KeepUp);
        let can_unblock =
            self.commit_waits && self.facts.has_doomed_blobs && !self.has_leave_to_grow();
        let is_overdue =
            self.facts.space.next_expiry().is_some_and(|(due, _)| is_overdue(due, now));
        ((self.facts.has_unseen && !self.is_overtaken) || needs_merge)
            .then_some(Action::CatchUp)
            .or(can_unblock.then_some(Action::RemoveBlob))
            .or_else(|| given(is_overdue && self.retired < self.budget.batch, || self.expire()))
    }

    fn continue_job(&self) -> Option<Action> {
        let lacks_room = self.facts.job_lacks_room?;
        let is_due = self.retired >= self.budget.batch || (self.retired > 0 && lacks_room);
        Some(if is_due { CHECKPOINT } else { Action::Advance })
    }

    /// Room that takes no copying: retired segments, and files up to the wanted size.
    fn take_free_room(&self) -> Option<Action> {
        if (self.retired >= self.budget.batch && self.may_free()) || self.retired >= MOST_RETIRED {
            return Some(CHECKPOINT);
        }
        // A file takes a while to add, so under a stream of writes it is begun early.
        let Budget { size, ladder, geometry, .. } = *self.budget;
        let step = ladder.above(size) - size;
        let quarter_step = u64::from(step) * u64::from(geometry.segment_size_bytes()) / 4;
        let is_filling = matches!(self.facts.goal, Goal::KeepUp)
            && self.available < step as usize / 2
            && self.facts.streamed_bytes > quarter_step;
        let is_small = size < self.budget.wanted_size;
        let has_use = self.is_short || is_filling || self.budget.is_cramped;
        (has_use && is_small && self.may_grow()).then_some(Action::Grow)
    }

    /// Work that would never get its turn behind a steady need for compaction.
    fn keep_up(&self) -> Option<Action> {
        (self.facts.saving == Saving::HasTurn && !self.commit_waits)
            .then_some(Action::SaveIndex)
            .or_else(|| given(!self.is_short, || self.expire()))
            // Compaction across groups would mix the records again.
            .or_else(|| given(self.separator_is_due && !self.is_pressed(), || self.separate()))
            .or_else(|| given(!self.is_tidying, || self.give_back_file()))
    }

    /// Room at a fair price, and then by growing past the wanted size.
    fn gain_room(&self) -> Option<Action> {
        let Facts { space, reserves, .. } = self.facts;
        let wants_room = self.is_short || self.surplus.is_some();
        let tombstones_pile_up = space.kept_tombstone_bytes()
            > space.live_bytes() / 8 + 2 * u64::from(space.geometry().segment_size_bytes());
        let must_grow = self.commit_waits
            || self.is_tidying
            || self.available < self.budget.free_target + reserves.awaited;
        given(wants_room, || self.compact(self.budget.economic_weight_bytes, true))
            .or_else(|| self.expire())
            .or_else(|| given(wants_room && tombstones_pile_up, || self.sweep()))
            .or((self.is_short && self.retired > 0 && self.may_free()).then_some(CHECKPOINT))
            .or((self.is_short && must_grow && self.may_grow()).then_some(Action::Grow))
            .or((self.commit_waits && reserves.working > 0).then_some(Action::GiveUpReserve))
    }

    fn gain_room_at_any_cost(&self) -> Option<Action> {
        let (is_pressed, has_head) = (self.is_pressed(), self.facts.head.is_some());
        let squeeze = || self.compact(u32::MAX, true).or_else(|| self.sweep());
        given(is_pressed || self.is_tidying, squeeze)
            .or_else(|| given(is_pressed, || self.compact(u32::MAX, false)))
            .or((self.commit_waits && has_head).then_some(CLOSE_HEAD))
            .or_else(|| given(self.is_tidying, || self.give_back_file()))
    }

    fn end_round(&self) -> Option<Action> {
        let Facts { goal, saving, .. } = self.facts;
        let has_leftovers = self.retired > 0 || self.facts.has_dead_blobs;
        if has_leftovers && !matches!(goal, Goal::KeepUp) && self.may_free() {
            return Some(CHECKPOINT);
        }
        let may_begin = !(self.is_overtaken && goal.round().is_some_and(|it| it.has_kept_house));
        match saving {
            _ if self.commit_waits => None,
            _ if self.facts.regrouping_is_due && may_begin => Some(Action::Regroup),
            Saving::UnderWay | Saving::HasTurn => Some(Action::SaveIndex),
            Saving::Due => may_begin.then_some(Action::SaveIndex),
            Saving::NotDue => None,
        }
    }

    /// A commit waits, be it the deletes of expired keys, or the size limit is exceeded.
    fn is_pressed(&self) -> bool {
        self.commit_waits || self.facts.expiry_lacks_room || self.budget.is_over_limit()
    }

    /// Writers never stop retiring segments, so a round beside them frees only what it emptied.
    fn may_free(&self) -> bool {
        !self.is_overtaken || self.facts.goal.round().is_some_and(|round| round.owes_checkpoint)
    }

    fn has_leave_to_grow(&self) -> bool {
        self.budget.size < self.budget.allowed_size && !self.facts.growth_was_refused
    }

    /// Room is for writes and for the separator. An idle store has no other use for it.
    fn may_grow(&self) -> bool {
        let has_use = self.facts.streamed_bytes > 0 || self.separator_gets_room;
        self.has_leave_to_grow() && (self.commit_waits || (has_use && !self.is_overtaken))
    }

    fn compact(&self, heaviest_bytes: u32, by_group: bool) -> Option<Action> {
        self.planner.compaction(heaviest_bytes, by_group).map(Action::Start)
    }

    fn separate(&self) -> Option<Action> {
        let room = self.facts.space.free_count().checked_sub(PUT_RESERVE + self.budget.batch)?;
        let most = (4 * self.budget.separator_batch()).max(self.budget.batch);
        self.planner.separation(most, room).map(Action::Start)
    }

    fn sweep(&self) -> Option<Action> {
        let space = self.facts.space;
        let (death, blocker) = space.by_oldest_death().next()?;
        let newest = space.newest_kept_tombstone()?.min(self.planner.through);
        match space.descriptor(blocker).state {
            _ if death > newest => None,
            State::Open => Some(CLOSE_HEAD),
            _ => self.planner.sweep(blocker, newest).map(Action::Start),
        }
    }

    /// The next move towards removing the last file, or the last step of a short one, if the rest can hold what it has.
    fn give_back_file(&self) -> Option<Action> {
        let (space, shrink) = (self.facts.space, self.surplus?);
        let first = self.budget.size_below();
        let required = (self.budget.size - first) as usize + shrink.free;
        let last_file = || space.descriptors(SegmentId(first)).map(|(_, it)| it);
        let has = |state| last_file().any(|descriptor| descriptor.state == state);
        let through = self.planner.through;
        if self.available < required
            || last_file().any(|it| it.damaged || (it.is_in_use() && it.occupant.born > through))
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
        let Facts { goal, space, head, now, .. } = *self.facts;
        let time = goal.round().map_or(now, |round| round.began_at.min(now));
        let is_ours = |segment| space.descriptor(segment).occupant.born <= self.planner.through;
        if let Some((_, segment)) = space.next_expiry().filter(|&(due, _)| due <= time) {
            let may = is_ours(segment) && !self.facts.expiry_lacks_room;
            return may.then_some(Action::Expire(segment));
        }
        // A busy log closes its segment soon enough by itself.
        let head = head.filter(|&head| matches!(goal, Goal::Settle(_)) && is_ours(head))?;
        (space.descriptor(head).summary.earliest_expiry? <= time).then_some(CLOSE_HEAD)
    }
}

#[cfg(test)]
mod tests;
