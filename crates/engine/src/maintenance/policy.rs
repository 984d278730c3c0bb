//! What to do next.

use super::budget::{Budget, Shrink};
use super::checkpoint::Request;
use super::plan::{Plan, Planner};
use super::{Goal, Maintenance, WRITEBACK_SEGMENTS};
use crate::engine::Engine;
use crate::engine::writer::{PUT_RESERVE, Writer};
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
const CLOSE_HEAD: Action = Action::Checkpoint(Request { close_head: true, ..Request::PLAIN });

pub fn choose(
    engine: &Engine,
    writer: &mut Writer,
    maintenance: &Maintenance,
    goal: Goal,
) -> Option<Action> {
    let budget = Budget::new(engine, writer);
    writer.excess_segments = budget.excess_segments();
    writer.segments_until_call = (budget.batch / 4).min(WRITEBACK_SEGMENTS);
    if let Some(job) = &maintenance.job {
        // Nothing else is retired meanwhile: a victim reused under the job would fool its compare.
        let retired = writer.space.retired_count();
        let due = retired >= budget.batch || (retired > 0 && job.lacks_room(&writer.space));
        return Some(if due { CHECKPOINT } else { Action::Advance });
    }
    writer.space.retire_empty();
    let required =
        |writer: &Writer| if let Goal::Room(need) = goal { writer.free_required(need) } else { 0 };
    // Never at a waiting commit's cost, or it would have the reserve given up again and again.
    if writer.space.free_count() >= budget.free_target + required(writer) {
        writer.working_reserve = budget.batch;
    }
    let required = required(writer);
    let through = if let Goal::Tidy(through) = goal { through } else { Generation::LATEST };
    let planner =
        Planner { space: &writer.space, through, batch: budget.batch, groups: budget.groups };
    let policy = Policy { engine, writer, maintenance, goal, budget, planner, required };
    policy.choose()
}

struct Policy<'a> {
    engine: &'a Engine,
    writer: &'a Writer,
    maintenance: &'a Maintenance,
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
        let (space, budget) = (&self.writer.space, &self.budget);
        let (retired, available) =
            (space.retired_count(), space.free_count() + space.retired_count());
        let separator_wants =
            if self.separator_is_due() { budget.separator_batch() + budget.groups } else { 0 };
        let spare = separator_wants + self.writer.awaited_segments;
        let short = available < self.required.max(budget.free_target + spare);
        let shrink = budget.shrink(self.goal, self.required.max(spare));
        Standing {
            retired,
            available,
            short,
            pressed: self.commit_waits() || budget.is_over_limit(),
            surplus: (budget.files > shrink.files).then_some(shrink),
            can_grow: budget.files < budget.allowed_files && !self.maintenance.setbacks.growth,
            may_free: short || self.maintenance.round_owes_checkpoint,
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
        let streamed = self.writer.log.written_bytes() - self.maintenance.logged_bytes_at_shrink;
        let filling = self.is_keeping_up()
            && available < self.segments_per_file() / 2
            && streamed > self.writer.space.geometry().file_size_bytes() / 4;
        ((short || filling) && can_grow && budget.files < budget.wanted_files)
            .then_some(Action::Grow)
    }

    /// Work that would never get its turn behind a steady need for compaction.
    fn keep_up(&self, Standing { short, pressed, surplus, .. }: Standing) -> Option<Action> {
        let saving = self.maintenance.saving.as_ref().filter(|_| !self.commit_waits());
        saving
            .filter(|it| it.has_turn(self.writer))
            .map(|_| Action::SaveIndex)
            .or_else(|| given(!short, || self.expire()))
            // Compaction across groups would mix the records again.
            .or_else(|| given(!pressed, || self.separate()))
            .or_else(|| given(!self.is_tidying(), || self.give_back_file(surplus?)))
    }

    /// Room at a fair price, and then by growing past the wanted size.
    fn gain_room(&self, standing: Standing) -> Option<Action> {
        let (Standing { retired, available, short, can_grow, .. }, space) =
            (standing, &self.writer.space);
        let wants_room = short || standing.surplus.is_some();
        let tombstones_pile_up = space.kept_tombstone_bytes()
            > space.live_bytes() / 8 + 2 * u64::from(space.geometry().segment_size_bytes());
        let must_grow = self.commit_waits()
            || self.is_tidying()
            || available < self.budget.free_target + self.writer.awaited_segments;
        let holds_reserve = self.commit_waits() && self.writer.working_reserve > 0;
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
            .or((self.commit_waits() && self.writer.log.head().is_some()).then_some(CLOSE_HEAD))
            .or_else(|| given(tidy, || self.give_back_file(surplus?)))
    }

    fn end_round(&self, Standing { retired, may_free, .. }: Standing) -> Option<Action> {
        let leftovers = retired > 0 || !self.writer.blobs.dead.is_empty();
        (leftovers && !self.is_keeping_up() && may_free)
            .then_some(CHECKPOINT)
            .or_else(|| given(!self.commit_waits(), || self.housekeeping()))
    }

    fn segments_per_file(&self) -> usize {
        self.writer.space.geometry().segments_per_file() as usize
    }

    /// The fullest segment worth copying while there is another way to get room: halfway from the
    /// utilisation aimed at to full.
    fn economic_weight_bytes(&self) -> u32 {
        let utilisation = (1.0 + 1.0 / self.engine.options.space_factor) / 2.0;
        (f64::from(self.writer.space.geometry().capacity_bytes()) * utilisation) as u32
    }

    fn compact(&self, heaviest_bytes: u32, by_group: bool) -> Option<Action> {
        self.planner.compaction(heaviest_bytes, by_group).map(Action::Start)
    }

    fn separator_is_due(&self) -> bool {
        let least = if self.is_tidying() { 1 } else { self.budget.separator_batch() };
        self.planner.unseparated().nth(least - 1).is_some()
    }

    fn separate(&self) -> Option<Action> {
        let room = self.writer.space.free_count().checked_sub(PUT_RESERVE + self.budget.batch)?;
        let most = (4 * self.budget.separator_batch()).max(self.budget.batch);
        let plan = self.separator_is_due().then(|| self.planner.separation(most, room))?;
        plan.map(Action::Start)
    }

    fn sweep(&self) -> Option<Action> {
        let (death, blocker) = self.writer.space.by_oldest_death().next()?;
        let newest = self.writer.space.newest_kept_tombstone()?.min(self.planner.through);
        match self.writer.space.descriptor(blocker).state {
            _ if death > newest => None,
            State::Open => Some(CLOSE_HEAD),
            _ => self.planner.sweep(blocker, newest).map(Action::Start),
        }
    }

    /// The next move towards removing the last file, if the rest can hold what it has.
    fn give_back_file(&self, shrink: Shrink) -> Option<Action> {
        let space = &self.writer.space;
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
        let space = &self.writer.space;
        if let Some((time, segment)) = space.next_expiry()
            && time <= self.engine.now()
        {
            return (!self.maintenance.setbacks.expiry_lacks_room)
                .then_some(Action::Expire(segment));
        }
        // A busy log closes its segment soon enough by itself.
        let head = self.writer.log.head().filter(|_| matches!(self.goal, Goal::Settle { .. }))?;
        (space.descriptor(head).summary.earliest_expiry? <= self.engine.now()).then_some(CLOSE_HEAD)
    }

    fn housekeeping(&self) -> Option<Action> {
        let (maintenance, idle) =
            (self.maintenance, matches!(self.goal, Goal::Settle { idle: true }));
        if maintenance.regrouped_at.is_stale(self.writer, self.engine.options.group_size_bytes) {
            return Some(Action::Regroup);
        }
        let due = maintenance.saving.is_some() || maintenance.unsaved.is_due(self.writer, idle);
        due.then_some(Action::SaveIndex)
    }
}
