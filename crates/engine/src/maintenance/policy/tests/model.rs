//! A store that is only its accounts, with no disk.

use crate::checkpoint::Request;
use crate::maintenance::budget::{Budget, MOST_RETIRED, Sizes};
use crate::maintenance::facts::{Action, Facts, Saving};
use crate::maintenance::goal::{Goal, Round};
use crate::maintenance::plan::{Plan, Purpose};
use crate::maintenance::policy::{choose, reserves};
use crate::state::ladder::Ladder;
use crate::state::reserves::{Need, PUT_RESERVE, Reserves};
use logstor_format::{
    Generation, Geometry, Occupant, Owner, SegmentId, SegmentKind, SegmentUse, Summary, TableId,
    Timestamp, Token,
};
use logstor_segments::Space;

pub const NOW: Timestamp = Timestamp(1_000_000);
pub const LAST: Generation = Generation(100);

pub fn settle() -> Goal {
    Goal::Settle(Round::new(LAST, NOW, true))
}

pub fn tidy() -> Goal {
    Goal::Tidy(Round::new(LAST, NOW, true))
}

/// A store of records of one size, which does as the policy says.
pub struct Model {
    pub space: Space,
    pub reserves: Reserves,
    pub record_bytes: u32,
    pub tables: usize,
    pub space_factor: f64,
    pub limit_bytes: u64,
    pub streamed_bytes: u64,
    pub recent_bytes: u64,
    pub ladder: Ladder,
    pub files_added: usize,
    pub files_removed: usize,
}

impl Model {
    pub fn new(segments_per_file: u64, record_bytes: u32) -> Self {
        Self::with_geometry(
            Geometry::new(128 << 10, segments_per_file << 17).unwrap(),
            record_bytes,
        )
    }

    pub fn with_geometry(geometry: Geometry, record_bytes: u32) -> Self {
        Self {
            space: Space::new(geometry),
            reserves: Reserves::default(),
            record_bytes,
            tables: 1,
            space_factor: 1.3,
            limit_bytes: u64::MAX,
            streamed_bytes: 1,
            recent_bytes: 0,
            ladder: Ladder::new(geometry, false),
            files_added: 0,
            files_removed: 0,
        }
    }

    /// The same in version 2, where the first file grows in steps.
    pub fn with_steps(self) -> Self {
        Self { ladder: Ladder::new(self.space.geometry(), true), ..self }
    }

    pub fn grow(&mut self) {
        self.space.grow_to(self.ladder.above(self.space.segment_count() as u32));
    }

    fn records_per_segment(&self) -> u32 {
        self.space.geometry().capacity_bytes() / self.record_bytes
    }

    /// Fills a segment with this many live records, of one table or of several.
    pub fn fill(&mut self, records: u32, table: Option<u32>) -> SegmentId {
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
    pub fn load(&mut self, segments: usize, percent_live: u32) {
        for _ in 0..segments {
            if self.space.free_count() == 0 {
                self.grow();
            }
            let records = (self.records_per_segment() * percent_live).div_ceil(100);
            self.fill(records, (self.tables == 1).then_some(0));
        }
    }

    pub fn is_in_use(&self, segment: usize) -> bool {
        self.space.descriptor(SegmentId(segment as u32)).is_in_use()
    }

    /// Deletes this share of the records in some segments.
    pub fn delete(&mut self, segments: impl Iterator<Item = usize>, percent: u32) {
        for segment in segments.map(|it| SegmentId(it as u32)) {
            let records = self.space.descriptor(segment).live_bytes / self.record_bytes;
            if records > 0 {
                self.space
                    .release_some(segment, (records * percent).div_ceil(100) * self.record_bytes);
            }
        }
    }

    /// As commits leave a store.
    pub fn free_reserves(&mut self) {
        while self.space.free_count() < PUT_RESERVE {
            self.grow();
        }
    }

    pub fn facts(&self, goal: Goal) -> Facts<'_> {
        let budget = Budget::new(Sizes {
            geometry: self.space.geometry(),
            ladder: self.ladder,
            segments: self.space.segment_count() as u32,
            recent_bytes: self.recent_bytes,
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

    pub fn has_room(&self, need: Need) -> bool {
        self.space.free_count() >= self.reserves.free_required(need)
    }

    /// Returns whether there was anything to do.
    pub fn step(&mut self, goal: Goal) -> bool {
        while self.space.retire_some_empty(MOST_RETIRED, Generation::LATEST) {}
        self.space.take_record_changes();
        self.reserves = reserves(&self.facts(goal));
        match choose(&self.facts(goal)) {
            None => return false,
            Some(Action::Start(plan)) => self.run(plan),
            Some(Action::Checkpoint(request)) => self.checkpoint(request),
            Some(Action::Grow) => {
                self.checkpoint(Request::PLAIN);
                self.grow();
                self.files_added += 1;
            }
            Some(Action::GiveUpReserve) => self.reserves.working = 0,
            Some(other) => panic!("nothing calls for {other:?}"),
        }
        true
    }

    fn checkpoint(&mut self, request: Request) {
        while request.shrink.is_some_and(|shrink| shrink.take_step(&mut self.space)) {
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
    pub fn rest(&mut self, goal: Goal) -> usize {
        let most = 100 + 8 * self.space.segment_count() + 20 * self.tables.min(200);
        let steps = (0..most).take_while(|_| self.step(goal)).count();
        assert!(steps < most, "{goal:?} never ends: {:?}", self.facts(goal).budget);
        steps
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (self.record_bytes, self.tables, self.facts(Goal::KeepUp).budget).fmt(f)
    }
}
