//! The policy alone, on real accounts and with no disk.

use super::super::budget::{Budget, MOST_RETIRED, Sizes};
use super::super::facts::{Action, Facts, Saving};
use super::super::goal::{Goal, Round};
use super::super::plan::{Plan, Purpose};
use super::{choose, reserves};
use crate::checkpoint::Request;
use crate::state::reserves::{Need, Reserves};
use logstor_format::{
    Generation, Geometry, Occupant, Owner, SegmentId, SegmentKind, SegmentUse, Summary, TableId,
    Timestamp, Token,
};
use logstor_segments::{Space, State};
use proptest::prelude::*;

const NOW: Timestamp = Timestamp(1_000_000);
const LAST: Generation = Generation(100);
const PUT: Need = Need { segments: 1, grows: true };

fn settle() -> Goal {
    Goal::Settle(Round::new(LAST, NOW, true))
}

fn tidy() -> Goal {
    Goal::Tidy(Round::new(LAST, NOW, true))
}

/// A store of records of one size, which does as the policy says.
struct Model {
    space: Space,
    reserves: Reserves,
    record_bytes: u32,
    tables: usize,
    space_factor: f64,
    limit_bytes: u64,
    streamed_bytes: u64,
    files_added: usize,
    files_removed: usize,
}

impl Model {
    fn new(segments_per_file: u64, record_bytes: u32) -> Self {
        Self {
            space: Space::new(Geometry::new(128 << 10, segments_per_file << 17).unwrap()),
            reserves: Reserves::default(),
            record_bytes,
            tables: 1,
            space_factor: 1.3,
            limit_bytes: u64::MAX,
            streamed_bytes: 1,
            files_added: 0,
            files_removed: 0,
        }
    }

    fn records_per_segment(&self) -> u32 {
        self.space.geometry().capacity_bytes() / self.record_bytes
    }

    /// Fills a segment with this many live records, of one table or of several.
    fn fill(&mut self, records: u32, table: Option<u32>) -> SegmentId {
        let occupant =
            Occupant { usage: SegmentUse(0), kind: SegmentKind::Mixed, born: LAST, end: 0 };
        let segment = self.space.allocate(occupant).expect("the policy left a segment free");
        let (first, last) = (Token::MIN, Token::MAX);
        let owner =
            table.map_or(Owner::Several, |it| Owner::Table { table: TableId(it), first, last });
        let summary =
            Summary { owner, largest_record_bytes: self.record_bytes, ..Summary::default() };
        self.space.fill(segment, summary, records * self.record_bytes);
        self.space.close(segment);
        segment
    }

    /// Adds segments as the log would, each with this share of its records live.
    fn load(&mut self, segments: usize, percent_live: u32) {
        for _ in 0..segments {
            if self.space.free_count() == 0 {
                self.space.add_file();
            }
            let records = (self.records_per_segment() * percent_live).div_ceil(100);
            self.fill(records, (self.tables == 1).then_some(0));
        }
    }

    fn facts(&self, goal: Goal) -> Facts<'_> {
        let budget = Budget::new(Sizes {
            geometry: self.space.geometry(),
            files: self.space.file_count(),
            live_bytes: self.space.live_bytes(),
            tables: self.tables,
            boundaries: 0,
            space_factor: self.space_factor,
            limit_bytes: self.limit_bytes,
        });
        Facts {
            goal,
            budget,
            space: &self.space,
            reserves: self.reserves,
            head: None,
            streamed_bytes: self.streamed_bytes,
            last_commit: LAST,
            merged_through: Generation::LATEST,
            now: NOW,
            job_lacks_room: None,
            has_unseen: false,
            has_dead_blobs: false,
            has_doomed_blobs: false,
            saving: Saving::NotDue,
            regrouping_is_due: false,
            is_being_tidied: false,
            growth_was_refused: false,
            expiry_lacks_room: false,
        }
    }

    fn has_room(&self, need: Need) -> bool {
        self.space.free_count() >= self.reserves.free_required(need)
    }

    /// Returns whether there was anything to do.
    fn step(&mut self, goal: Goal) -> bool {
        while self.space.retire_some_empty(MOST_RETIRED, Generation::LATEST) {}
        self.reserves = reserves(&self.facts(goal));
        match choose(&self.facts(goal)) {
            None => return false,
            Some(Action::Start(plan)) => self.run(plan),
            Some(Action::Checkpoint(request)) => self.checkpoint(request),
            Some(Action::Grow) => {
                self.checkpoint(Request::PLAIN);
                self.space.add_file();
                self.files_added += 1;
            }
            Some(Action::GiveUpReserve) => self.reserves.working = 0,
            Some(other) => panic!("nothing calls for {other:?}"),
        }
        true
    }

    fn checkpoint(&mut self, request: Request) {
        let per_file = self.space.geometry().segments_per_file() as usize;
        while let Some(shrink) = request.shrink
            && self.space.file_count() > shrink.files
            && self.space.free_count() >= shrink.free + per_file
            && self.space.remove_free_file()
        {
            (self.streamed_bytes, self.files_removed) = (0, self.files_removed + 1);
        }
        self.space.take_changes().1.into_iter().for_each(|segment| self.space.free(segment));
    }

    fn run(&mut self, Plan { purpose, victims, group, .. }: Plan) {
        let mut records = 0;
        for &victim in &victims {
            let live_bytes = self.space.descriptor(victim).live_bytes;
            records += live_bytes / self.record_bytes;
            self.space.release_some(victim, live_bytes);
            self.space.retire(victim);
        }
        let owners: Vec<_> = match purpose {
            Purpose::Separation => (0..self.tables as u32).map(Some).collect(),
            _ => vec![group.map(|group| group.table.0).or((self.tables == 1).then_some(0))],
        };
        for (owner, number) in owners.iter().zip(0..) {
            let mut share = (records + number) / owners.len() as u32;
            while share > 0 {
                if self.space.free_count() == 0 {
                    self.checkpoint(Request::PLAIN);
                }
                let some = share.min(self.records_per_segment());
                self.fill(some, *owner);
                share -= some;
            }
        }
    }

    /// Steps until there is nothing to do, which must be within a bound that follows from its size.
    fn rest(&mut self, goal: Goal) -> usize {
        let most = 100 + 8 * self.space.segment_count() + 20 * self.tables.min(200);
        let steps = (0..most).take_while(|_| self.step(goal)).count();
        assert!(steps < most, "{goal:?} never ends: {:?}", self.facts(goal).budget);
        steps
    }
}

fn model() -> impl Strategy<Value = Model> {
    let sizes = (
        prop::sample::select(vec![1, 4, 48, 256, 256]),
        prop::sample::select(vec![128, 4000, 30_000, 44_000, 65_560]),
    );
    let options = (
        prop::sample::select(vec![1, 1, 2, 16, 17, 200, 4000]),
        prop::sample::select(vec![1.05, 1.3, 1.3, 3.0]),
        prop::option::weighted(0.3, 8..2000u64),
    );
    let runs =
        prop::collection::vec((0..700usize, prop::sample::select(vec![0, 5, 50, 90, 100])), 1..4);
    (sizes, options, runs).prop_map(|((per_file, record_bytes), (tables, factor, limit), runs)| {
        let mut model = Model::new(per_file, record_bytes);
        (model.tables, model.space_factor) = (tables, factor);
        model.limit_bytes = limit.map_or(u64::MAX, |segments| segments << 17);
        runs.into_iter().for_each(|(segments, percent)| model.load(segments, percent));
        // As commits leave it: with the reserves free.
        while model.space.free_count() < 4 {
            model.space.add_file();
        }
        model
    })
}

impl std::fmt::Debug for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (self.record_bytes, self.tables, self.facts(Goal::KeepUp).budget).fmt(f)
    }
}

proptest! {
    #[test]
    fn an_idle_store_comes_to_rest_and_no_goal_undoes_another(mut model in model()) {
        for goal in [Goal::KeepUp, settle(), tidy()] {
            model.rest(goal);
        }
        let files = model.space.file_count();
        for goal in [Goal::KeepUp, settle(), tidy()] {
            model.rest(goal);
            prop_assert!(model.space.file_count() <= files, "{goal:?} grew it again");
        }
        prop_assert_eq!([Goal::KeepUp, settle(), tidy()].map(|goal| model.rest(goal)), [0; 3]);
    }

    #[test]
    fn a_trickle_of_writes_does_not_make_files_come_and_go(mut model in model()) {
        for _ in 0..3 {
            model.streamed_bytes += 1;
            model.rest(settle());
        }
        let before = (model.files_added, model.files_removed);
        model.streamed_bytes += 1;
        model.rest(settle());
        prop_assert_eq!((model.files_added, model.files_removed), before);
    }

    #[test]
    fn a_commit_is_refused_only_at_the_limit(mut model in model(), segments in 1..600usize) {
        let (need, most) = (Need { segments, grows: true }, 1000 + 8 * model.space.segment_count());
        model.reserves.awaited = segments;
        let steps = (0..most).take_while(|_| !model.has_room(need) && model.step(Goal::Room(need)));
        prop_assert!(steps.count() < most);
        let budget = model.facts(Goal::KeepUp).budget;
        prop_assert!(model.has_room(need) || budget.files >= budget.allowed_files);
    }

    #[test]
    fn small_records_level_off_near_the_space_factor(mut model in model()) {
        prop_assume!(model.record_bytes <= 4000 && model.limit_bytes == u64::MAX);
        model.rest(settle());
        let (geometry, live) = (model.space.geometry(), model.space.live_bytes() as f64);
        let size = u64::from(model.space.file_count()) * geometry.file_size_bytes();
        let slack = 2 * geometry.file_size_bytes() + (200 << 17);
        let bound = (live * model.space_factor.max(1.2) * 9.0 / 8.0) as u64 + slack;
        prop_assert!(size <= bound, "{size} bytes for {live}");
    }
}

#[test]
fn values_that_fill_half_a_segment_come_to_rest_at_every_size() {
    for segments in 1..1100 {
        let mut model = Model::new(256, 65_560);
        model.load(segments, 100);
        for goal in [settle(), tidy(), settle()] {
            model.rest(goal);
        }
        assert!(model.files_added <= 1 && model.files_removed <= 1, "{segments} segments");
    }
}

#[test]
fn many_small_tables_share_segments_and_a_few_do_not() {
    let is_separated = |tables, segments| {
        let mut model = Model::new(256, 128);
        model.tables = tables;
        model.load(segments, 100);
        model.rest(tidy());
        model.space.unseparated().len() == 0
    };
    assert!(is_separated(16, 3) && is_separated(20, 700));
    assert!(!is_separated(200, 40) && !is_separated(4000, 700));
}

/// A store that is short of room, can gain some by compaction, and has keys that expire at `due`.
fn short_with_expiry(due: Timestamp) -> (Model, SegmentId) {
    let mut model = Model::new(256, 128);
    model.load(250, 50);
    let segment = model.fill(10, Some(0));
    model.space.set_next_expiry(segment, Some(due));
    (model, segment)
}

#[test]
fn expiry_gives_way_to_compaction_only_until_it_is_overdue() {
    let (model, _) = short_with_expiry(Timestamp(NOW.0 - 100));
    assert!(matches!(choose(&model.facts(Goal::KeepUp)), Some(Action::Start(_))));
    let (model, segment) = short_with_expiry(Timestamp(NOW.0 - 1000));
    for (goal, job_lacks_room) in
        [(Goal::KeepUp, None), (Goal::KeepUp, Some(false)), (Goal::Room(PUT), None)]
    {
        let facts = Facts { job_lacks_room, ..model.facts(goal) };
        assert!(matches!(choose(&facts), Some(Action::Expire(it)) if it == segment), "{goal:?}");
    }
}

#[test]
fn a_round_beside_writers_leaves_their_room_and_their_segments_to_others() {
    let mut model = Model::new(256, 128);
    model.load(250, 100);
    let earlier = Goal::Settle(Round::new(Generation(LAST.0 - 1), NOW, false));
    assert!(choose(&Facts { has_unseen: true, ..model.facts(earlier) }).is_none());
    assert!(matches!(choose(&model.facts(settle())), Some(Action::Grow)));
}

#[test]
fn nothing_is_moved_out_of_a_commit_that_is_not_merged() {
    let mut model = Model::new(256, 128);
    model.space.add_file();
    for _ in 0..250 {
        let occupant = model.space.descriptor(SegmentId(0)).occupant;
        let segment = model.space.allocate(occupant).unwrap();
        model.space.fill(segment, Summary { newest: LAST, ..Summary::default() }, 1000);
        model.space.close(segment);
    }
    assert_eq!(model.space.descriptor(SegmentId(0)).state, State::Closed);
    let unmerged = |goal| Facts { merged_through: Generation(LAST.0 - 1), ..model.facts(goal) };
    assert!(matches!(choose(&model.facts(Goal::KeepUp)), Some(Action::Start(_))));
    assert!(matches!(choose(&unmerged(Goal::KeepUp)), Some(Action::Grow) | None));
    assert!(matches!(choose(&unmerged(Goal::Room(PUT))), Some(Action::CatchUp)));
}

#[test]
fn a_waiting_commit_removes_dead_blobs_only_if_the_store_cannot_grow() {
    let mut model = Model::new(256, 128);
    model.load(254, 100);
    let facts = Facts { has_doomed_blobs: true, ..model.facts(Goal::Room(PUT)) };
    assert!(matches!(choose(&facts), Some(Action::Grow)));
    let facts = Facts { growth_was_refused: true, ..facts };
    assert!(matches!(choose(&facts), Some(Action::RemoveBlob)));
}
