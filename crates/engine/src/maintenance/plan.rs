//! Choosing the segments that a job empties.

use super::budget::Budget;
use logstor_format::{Generation, SegmentId};
use logstor_segments::{Descriptor, Group, Space, State};
use std::collections::BTreeMap;

/// Why segments are emptied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To give each compaction group segments of its own.
    Separation,
    /// For a net gain of free segments.
    Compaction,
    /// To be rid of old dead values, so that the tombstones over them can go. Never a net loss.
    Sweep,
    /// To free the last file. Never a net loss.
    Evacuation,
}

#[derive(Debug)]
pub struct Plan {
    pub purpose: Purpose,
    pub victims: Vec<SegmentId>,
    /// The one group that all the records are in. Otherwise, unless they are being separated, they
    /// stay mixed: that needs just one spare segment, however many groups there are.
    pub group: Option<Group>,
    /// The free segments to hold for it.
    pub claim: usize,
}

/// An upper bound on the segments that records fill when they are copied in order.
#[derive(Default)]
struct Packing {
    victims: Vec<SegmentId>,
    outputs: usize,
    room_bytes: u32,
    /// The best gain so far, and how many victims it took.
    best: (usize, usize),
}

impl Packing {
    /// Returns whether the victim raised the gain.
    fn add(&mut self, segment: SegmentId, descriptor: &Descriptor, capacity_bytes: u32) -> bool {
        let weight = descriptor.weight_bytes();
        if weight > self.room_bytes {
            // Less than one record of the room goes unused.
            let used = self.room_bytes.saturating_sub(descriptor.summary.largest_record_bytes);
            self.outputs += 1;
            self.room_bytes = capacity_bytes.saturating_sub(weight - used);
        } else {
            self.room_bytes -= weight;
        }
        self.victims.push(segment);
        let gain = self.victims.len() - self.outputs;
        let raised = gain > self.best.0;
        if raised {
            self.best = (gain, self.victims.len());
        }
        raised
    }
}

pub struct Planner<'a> {
    pub space: &'a Space,
    pub budget: &'a Budget,
    /// Segments born later are left alone.
    pub through: Generation,
    /// So are those with a record of a later commit.
    pub merged_through: Generation,
}

impl Planner<'_> {
    fn may_take(&self, segment: SegmentId) -> bool {
        let descriptor = self.space.descriptor(segment);
        descriptor.state == State::Closed
            && !descriptor.damaged
            && descriptor.occupant.born <= self.through
            && descriptor.summary.newest <= self.merged_through
    }

    fn group(&self, segment: SegmentId) -> Option<Group> {
        let group = self.space.groups().of_segment(self.space.descriptor(segment).summary.owner);
        group.filter(|_| self.budget.separate_groups > 0)
    }

    /// The lightest segments of one group that are sure to gain at least one.
    pub fn compaction(&self, heaviest_bytes: u32, by_group: bool) -> Option<Plan> {
        let (histogram, capacity) =
            (self.space.histogram(), self.space.geometry().capacity_bytes());
        let buckets = &histogram.buckets()[..=histogram.bucket(heaviest_bytes.min(capacity))];
        let (mut packings, mut total_gain) = (BTreeMap::<_, Packing>::new(), 0);
        // Records that pack badly promise no gain however many are looked at, and writers wait meanwhile.
        let patience = if heaviest_bytes < capacity {
            64 + 16 * self.budget.batch + 8 * self.budget.separate_groups
        } else {
            usize::MAX
        };
        for &segment in
            buckets.iter().flatten().filter(|&&segment| self.may_take(segment)).take(patience)
        {
            let packing = packings.entry(self.group(segment).filter(|_| by_group)).or_default();
            total_gain +=
                usize::from(packing.add(segment, self.space.descriptor(segment), capacity));
            if total_gain >= self.budget.batch {
                break;
            }
        }
        let (group, Packing { mut victims, best: (gain, count), .. }) =
            packings.into_iter().max_by_key(|(_, packing)| packing.best.0)?;
        victims.truncate(count);
        (gain > 0).then_some(Plan { purpose: Purpose::Compaction, victims, group, claim: 0 })
    }

    pub fn unseparated(&self) -> impl Iterator<Item = SegmentId> {
        self.space.unseparated().take_while(|&segment| self.may_take(segment))
    }

    /// The oldest mixed segments, as many as are sure to fit in `room` segments once separated.
    pub fn separation(&self, most: usize, room: usize) -> Option<Plan> {
        let groups = self.budget.separate_groups;
        let capacity = u64::from(self.space.geometry().capacity_bytes());
        let (mut victims, mut claim, mut weight, mut largest) = (Vec::new(), 0, 0, 0);
        for segment in self.unseparated().take(most) {
            let descriptor = self.space.descriptor(segment);
            weight += u64::from(descriptor.weight_bytes());
            largest = u64::from(descriptor.summary.largest_record_bytes).max(largest);
            // Each group's last segment may be nearly empty; the others average half full at worst.
            let outputs =
                (weight / capacity.saturating_sub(largest).max(capacity / 2)) as usize + groups;
            if outputs > room {
                // Too few would leave more partly filled segments than they free.
                if victims.len() < 2 * groups {
                    return None;
                }
                break;
            }
            claim = outputs;
            victims.push(segment);
        }
        (!victims.is_empty()).then_some(Plan {
            purpose: Purpose::Separation,
            victims,
            group: None,
            claim,
        })
    }

    /// `blocker`, and others of its group whose first death was no later than `newest`.
    pub fn sweep(&self, blocker: SegmentId, newest: Generation) -> Option<Plan> {
        let blockers = self.space.by_oldest_death().take_while(|&(death, _)| death <= newest);
        self.like(
            blocker,
            Purpose::Sweep,
            blockers.map(|(_, segment)| segment).take(64 * self.budget.batch),
        )
    }

    /// One group's segments in the last file, or in the last step of a short one.
    pub fn evacuation(&self) -> Option<Plan> {
        let last_file = || {
            self.space.descriptors(SegmentId(self.budget.size_below())).map(|(segment, _)| segment)
        };
        self.like(
            last_file().find(|&segment| self.may_take(segment))?,
            Purpose::Evacuation,
            last_file(),
        )
    }

    fn like(
        &self,
        first: SegmentId,
        purpose: Purpose,
        among: impl Iterator<Item = SegmentId>,
    ) -> Option<Plan> {
        let group = self.group(first);
        let victims =
            among.filter(|&segment| self.may_take(segment) && self.group(segment) == group);
        let victims = victims.take(8 * self.budget.batch).collect();
        self.may_take(first).then_some(Plan { purpose, victims, group, claim: 0 })
    }
}
