//! The segment allocator, and the account of what each segment holds.
//!
//! A segment goes free, open, closed, retired, and is free again only once a checkpoint has made
//! durable whatever emptied it.
//!
//! Tombstones have no index entry. One is needed while a segment in use may hold a value that it
//! hides, and such a segment saw its first death no later than the tombstone's commit. So the
//! oldest death in any segment is a horizon, and tombstones from before it can go.

use crate::liveness::{Change, Changes};
use crate::marks::{Mark, reached};
use crate::{Descriptor, Groups, Histogram, State};
use logstor_disk::sync::work;
use logstor_format::{
    Generation, Geometry, Location, Occupant, Owner, SegmentEntry, SegmentId, Summary, TableId,
    Timestamp, Token,
};
use std::collections::BTreeSet;

/// Every segment's descriptor, and the orders in which maintenance looks for them.
#[derive(Debug)]
pub struct Space {
    geometry: Geometry,
    descriptors: Vec<Descriptor>,
    /// Lowest first, so that the last file drains and can be removed.
    free: BTreeSet<SegmentId>,
    retired: Vec<SegmentId>,
    /// Those whose line in the ledger is out of date.
    changed: BTreeSet<SegmentId>,
    histogram: Histogram,
    deaths: BTreeSet<(Generation, SegmentId)>,
    newest_tombstones: BTreeSet<(Generation, SegmentId)>,
    expiries: BTreeSet<(Timestamp, SegmentId)>,
    /// Closed segments of no one group, oldest first.
    unseparated: BTreeSet<(Generation, SegmentId)>,
    groups: Groups,
    record_changes: Changes,
    /// By segment: whether [`Liveness`](crate::Liveness) has use for word of its records.
    is_followed: Vec<bool>,
    live_bytes: u64,
    kept_tombstone_bytes: u64,
    generation_step: u16,
}

impl Space {
    /// A space of no files.
    pub fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            descriptors: Vec::new(),
            free: BTreeSet::new(),
            retired: Vec::new(),
            changed: BTreeSet::new(),
            histogram: Histogram::new(geometry.segment_size_bytes()),
            deaths: BTreeSet::new(),
            newest_tombstones: BTreeSet::new(),
            expiries: BTreeSet::new(),
            unseparated: BTreeSet::new(),
            groups: Groups::default(),
            record_changes: Changes::default(),
            is_followed: Vec::new(),
            live_bytes: 0,
            kept_tombstone_bytes: 0,
            generation_step: 1,
        }
    }

    /// Makes each reuse count as `step`, so that generations wrap and repeat within a short run.
    #[cfg(feature = "simulation")]
    pub fn set_generation_step(&mut self, step: u16) {
        self.generation_step = step;
    }

    /// Adds a file's segments, all free.
    pub fn add_file(&mut self) {
        self.grow_to((self.file_count() + 1) * self.geometry.segments_per_file());
    }

    /// Adds free segments, to have this many in all.
    #[doc(hidden)]
    pub fn grow_to(&mut self, count: u32) {
        for segment in (self.descriptors.len() as u32..count).map(SegmentId) {
            self.free.insert(segment);
            self.descriptors.push(Descriptor::free(Default::default()));
            self.is_followed.push(false);
        }
    }

    /// Gives up the last file if all of it is free.
    pub fn remove_free_file(&mut self) -> bool {
        self.remove_free_from(self.last_file_start())
    }

    /// Gives up the segments from `first` on if all of them are free.
    #[doc(hidden)]
    pub fn remove_free_from(&mut self, first: SegmentId) -> bool {
        let all_free = self.descriptors[first.index()..].iter().all(|it| it.state == State::Free);
        if all_free {
            self.descriptors.truncate(first.index());
            self.is_followed.truncate(first.index());
            self.free.split_off(&first);
            self.changed.split_off(&first);
        }
        all_free
    }

    /// Sets a segment to what recovery found. One in use is left open.
    pub fn restore(
        &mut self,
        segment: SegmentId,
        entry: SegmentEntry,
        summary: Summary,
        live_bytes: u32,
    ) {
        self.descriptors[segment.index()] = Descriptor::free(entry.generation);
        let Some(occupant) = entry.occupant else { return };
        self.free.remove(&segment);
        let descriptor = &mut self.descriptors[segment.index()];
        (descriptor.state, descriptor.occupant) = (State::Open, occupant);
        self.fill(segment, summary, live_bytes);
        if live_bytes < summary.value_bytes {
            self.note_death(segment, occupant.born);
        }
    }

    /// Opens the lowest free segment.
    pub fn allocate(&mut self, occupant: Occupant) -> Option<SegmentId> {
        let segment = self.free.pop_first()?;
        let descriptor = &mut self.descriptors[segment.index()];
        let (generation, wrapped) = descriptor.generation.0.overflowing_add(self.generation_step);
        if wrapped {
            reached(Mark::SegmentGenerationWrapped);
        }
        (descriptor.state, descriptor.occupant) = (State::Open, occupant);
        descriptor.generation.0 = generation;
        self.record_changes.push(Change::Opened(segment));
        self.is_followed[segment.index()] = true;
        self.changed.insert(segment);
        Some(segment)
    }

    /// Accounts for all of an open segment's records at once.
    pub fn fill(&mut self, segment: SegmentId, summary: Summary, live_bytes: u32) {
        let descriptor = &mut self.descriptors[segment.index()];
        (descriptor.summary, descriptor.live_bytes) = (summary, live_bytes);
        self.live_bytes += u64::from(live_bytes);
    }

    /// Accounts for one more record of an open segment, and gives the summary to add it to.
    #[inline]
    pub(crate) fn add_record(&mut self, location: Location) -> &mut Summary {
        let descriptor = &mut self.descriptors[location.segment().index()];
        if !location.is_tombstone() {
            descriptor.live_bytes += location.size_bytes();
            self.live_bytes += u64::from(location.size_bytes());
        }
        &mut descriptor.summary
    }

    pub(crate) fn set_end(&mut self, segment: SegmentId, end: u32) {
        self.descriptors[segment.index()].occupant.end = end;
        self.changed.insert(segment);
    }

    /// Closes an open segment.
    pub fn close(&mut self, segment: SegmentId) {
        let descriptor = &mut self.descriptors[segment.index()];
        let summary = descriptor.summary;
        (descriptor.state, descriptor.kept_tombstone_bytes) =
            (State::Closed, summary.tombstone_bytes);
        self.histogram.insert(segment, descriptor.weight_bytes());
        if summary.tombstone_bytes > 0 {
            self.kept_tombstone_bytes += u64::from(summary.tombstone_bytes);
            self.newest_tombstones.insert((summary.newest_tombstone, segment));
        }
        self.expiries.extend(summary.earliest_expiry.map(|time| (time, segment)));
        self.classify(segment);
    }

    fn classify(&mut self, segment: SegmentId) {
        let Descriptor { state, summary, occupant, damaged, .. } =
            self.descriptors[segment.index()];
        let mixed =
            summary.owner != Owner::Nobody && self.groups.of_segment(summary.owner).is_none();
        if mixed && state == State::Closed && !damaged {
            self.unseparated.insert((occupant.born, segment));
        } else {
            self.unseparated.remove(&(occupant.born, segment));
        }
    }

    /// Starts fetching what [`Space::release`] will need.
    #[inline]
    pub fn touch(&self, location: Location) {
        prefetch_index::prefetch_index(&self.descriptors, location.segment().index());
    }

    /// The index no longer points at a record.
    #[inline]
    pub fn release(&mut self, location: Location) {
        if self.is_followed[location.segment().index()] {
            self.record_changes.push(Change::Released(location));
        }
        self.subtract(location.segment(), location.size_bytes());
    }

    /// The index no longer points at some of a segment's records, of this size in all.
    pub fn release_some(&mut self, segment: SegmentId, size_bytes: u32) {
        self.stop_following(segment);
        self.subtract(segment, size_bytes);
    }

    #[inline]
    fn subtract(&mut self, segment: SegmentId, size_bytes: u32) {
        work(1);
        let descriptor = &mut self.descriptors[segment.index()];
        let old = descriptor.weight_bytes();
        let rest = descriptor.live_bytes.checked_sub(size_bytes);
        descriptor.live_bytes = rest.expect("a record is released once");
        self.live_bytes -= u64::from(size_bytes);
        if descriptor.state == State::Closed {
            self.histogram.reweigh(segment, old, descriptor.weight_bytes());
        }
    }

    /// A segment holds a value that only snapshots see.
    pub fn note_retained(&mut self, segment: SegmentId) {
        self.stop_following(segment);
    }

    /// Which of a segment's records are dead is no longer listed, so their deaths take no memory.
    #[doc(hidden)]
    pub fn stop_following(&mut self, segment: SegmentId) {
        if std::mem::take(&mut self.is_followed[segment.index()]) {
            self.record_changes.push(Change::Unknown(segment));
        }
    }

    /// What [`Liveness`](crate::Liveness) has yet to hear.
    pub fn take_record_changes(&mut self) -> Changes {
        std::mem::take(&mut self.record_changes)
    }

    /// A value that a scan would find in a segment stopped being its key's at or after `when`.
    #[inline]
    pub fn note_death(&mut self, segment: SegmentId, when: Generation) {
        let oldest = &mut self.descriptors[segment.index()].oldest_death;
        if oldest.is_none_or(|oldest| when < oldest) {
            if let Some(later) = oldest.replace(when) {
                self.deaths.remove(&(later, segment));
            }
            self.deaths.insert((when, segment));
        }
    }

    /// Tombstones of earlier commits than this hide nothing.
    pub fn horizon(&self) -> Generation {
        self.deaths.first().map_or(Generation::LATEST, |&(when, _)| when)
    }

    /// Lets go of tombstones behind the horizon, and retires the segments that hold nothing needed.
    pub fn retire_empty(&mut self) {
        while self.retire_one(Generation::LATEST) {}
    }

    /// A bounded part of [`Space::retire_empty`], which ends once `most` segments are retired, and
    /// takes the horizon as no later than `horizon`. Returns whether to call it again.
    #[doc(hidden)]
    pub fn retire_some_empty(&mut self, most: usize, horizon: Generation) -> bool {
        (0..2 * most).all(|_| self.retired.len() < most && self.retire_one(horizon))
    }

    fn retire_one(&mut self, horizon: Generation) -> bool {
        if let Some(&segment) = self.histogram.buckets()[0].last() {
            self.retire(segment);
        } else if let Some(&(newest, segment)) = self.newest_tombstones.first()
            && newest < self.horizon().min(horizon)
        {
            self.drop_tombstones(segment);
        } else {
            return false;
        }
        true
    }

    fn drop_tombstones(&mut self, segment: SegmentId) {
        let descriptor = &mut self.descriptors[segment.index()];
        self.histogram.reweigh(segment, descriptor.weight_bytes(), descriptor.live_bytes);
        self.newest_tombstones.remove(&(descriptor.summary.newest_tombstone, segment));
        self.kept_tombstone_bytes -=
            u64::from(std::mem::take(&mut descriptor.kept_tombstone_bytes));
    }

    /// Retires a segment whose needed records, tombstones too, are all elsewhere.
    pub fn retire(&mut self, segment: SegmentId) {
        let descriptor = self.descriptors[segment.index()];
        assert!(descriptor.is_in_use() && descriptor.live_bytes == 0, "retiring {descriptor:?}");
        if descriptor.state == State::Closed {
            self.drop_tombstones(segment);
            self.histogram.remove(segment, 0);
        }
        self.set_next_expiry(segment, None);
        if let Some(when) = descriptor.oldest_death {
            self.deaths.remove(&(when, segment));
        }
        self.unseparated.remove(&(descriptor.occupant.born, segment));
        self.descriptors[segment.index()] =
            Descriptor { state: State::Retired, ..Descriptor::free(descriptor.generation) };
        self.retired.push(segment);
        self.stop_following(segment);
        self.changed.insert(segment);
    }

    /// For a checkpoint: the lines that changed, and the segments to free once it is durable.
    pub fn take_changes(&mut self) -> (Vec<(SegmentId, SegmentEntry)>, Vec<SegmentId>) {
        let changed = std::mem::take(&mut self.changed).into_iter();
        let lines = changed.map(|segment| (segment, self.descriptor(segment).entry())).collect();
        (lines, std::mem::take(&mut self.retired))
    }

    /// Frees a retired segment.
    pub fn free(&mut self, segment: SegmentId) {
        let state = std::mem::replace(&mut self.descriptors[segment.index()].state, State::Free);
        assert_eq!(state, State::Retired, "only a retired segment is freed");
        self.free.insert(segment);
    }

    /// Sets when a closed segment should next be searched for expired keys.
    pub fn set_next_expiry(&mut self, segment: SegmentId, next: Option<Timestamp>) {
        let earliest = &mut self.descriptors[segment.index()].summary.earliest_expiry;
        if let Some(time) = std::mem::replace(earliest, next) {
            self.expiries.remove(&(time, segment));
        }
        self.expiries.extend(next.map(|time| (time, segment)));
    }

    /// Keeps maintenance away from a closed segment that cannot be read, or lets it try again.
    pub fn set_damaged(&mut self, segment: SegmentId, damaged: bool) {
        self.descriptors[segment.index()].damaged = damaged;
        self.classify(segment);
    }

    /// Cuts a table into groups anew.
    pub fn set_group_boundaries(&mut self, table: TableId, boundaries: Vec<Token>) {
        if self.groups.boundaries(table) != boundaries {
            self.groups.boundaries.insert(table, boundaries);
            self.groups.boundaries.retain(|_, boundaries| !boundaries.is_empty());
            (0..self.descriptors.len() as u32)
                .for_each(|segment| self.classify(SegmentId(segment)));
        }
    }
}

/// What maintenance and statistics read.
impl Space {
    /// The sizes of segments and files.
    #[inline]
    pub fn geometry(&self) -> Geometry {
        self.geometry
    }

    /// One segment's descriptor.
    #[inline]
    pub fn descriptor(&self, segment: SegmentId) -> &Descriptor {
        &self.descriptors[segment.index()]
    }

    /// The descriptors from `first` on.
    pub fn descriptors(&self, first: SegmentId) -> impl Iterator<Item = (SegmentId, &Descriptor)> {
        (first.0..).map(SegmentId).zip(&self.descriptors[first.index()..])
    }

    /// How many segments there are.
    #[inline]
    pub fn segment_count(&self) -> usize {
        self.descriptors.len()
    }

    /// How many files there are.
    pub fn file_count(&self) -> u32 {
        (self.descriptors.len() as u32).div_ceil(self.geometry.segments_per_file())
    }

    /// The first segment of the last file.
    pub fn last_file_start(&self) -> SegmentId {
        SegmentId(self.file_count().saturating_sub(1) * self.geometry.segments_per_file())
    }

    /// How many segments are free.
    #[inline]
    pub fn free_count(&self) -> usize {
        self.free.len()
    }

    /// How many segments wait for a checkpoint to begin.
    pub fn retired_count(&self) -> usize {
        self.retired.len()
    }

    /// The size of all records that the index points at.
    pub fn live_bytes(&self) -> u64 {
        self.live_bytes
    }

    /// The size of the tombstones that closed segments must keep.
    pub fn kept_tombstone_bytes(&self) -> u64 {
        self.kept_tombstone_bytes
    }

    /// The closed segments by weight.
    pub fn histogram(&self) -> &Histogram {
        &self.histogram
    }

    /// The compaction groups.
    pub fn groups(&self) -> &Groups {
        &self.groups
    }

    /// The segments that hold back the horizon, worst first.
    pub fn by_oldest_death(&self) -> impl Iterator<Item = (Generation, SegmentId)> {
        self.deaths.iter().copied()
    }

    /// How far the horizon must pass to let go of every kept tombstone.
    pub fn newest_kept_tombstone(&self) -> Option<Generation> {
        self.newest_tombstones.last().map(|&(newest, _)| newest)
    }

    /// The segments that the separator has yet to take apart, oldest first.
    pub fn unseparated(&self) -> impl ExactSizeIterator<Item = SegmentId> {
        self.unseparated.iter().map(|&(_, segment)| segment)
    }

    /// The closed segment to search next for expired keys, and when.
    pub fn next_expiry(&self) -> Option<(Timestamp, SegmentId)> {
        self.expiries.first().copied()
    }
}
