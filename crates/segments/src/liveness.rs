//! Which records of a segment are dead, so that emptying it need not ask the index about each.
//!
//! A commit only appends to a list of changes. Maintenance takes the list and sorts it out by
//! segment, off the writer's lock. Nothing is known of a segment from before the store was opened.

use logstor_format::{Location, SegmentId};

/// Bounds the list when nobody takes it, or when a whole table dies at once.
const MAX_CHANGES: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Change {
    /// A segment began a new use, with no record dead.
    Opened(SegmentId),
    Released(Location),
    Unknown(SegmentId),
    AllUnknown,
}

/// What has happened to records since [`Liveness`] last heard.
#[derive(Debug, Default)]
pub struct Changes(Vec<Change>);

impl Changes {
    #[inline]
    pub(crate) fn push(&mut self, change: Change) {
        if self.0.len() == MAX_CHANGES {
            self.0 = vec![Change::AllUnknown];
        }
        self.0.push(change);
    }
}

/// The dead records of each segment, where all of its other values are their keys' current ones.
#[derive(Debug, Default)]
pub struct Liveness {
    /// Offsets, by segment.
    dead: Vec<Option<Vec<u32>>>,
}

impl Liveness {
    /// Takes in the next changes. None may be left out.
    pub fn apply(&mut self, changes: Changes) {
        for change in changes.0 {
            match change {
                Change::Opened(segment) => {
                    self.dead.resize(self.dead.len().max(segment.index() + 1), None);
                    self.dead[segment.index()] = Some(Vec::new());
                }
                Change::Released(location) => {
                    if let Some(Some(dead)) = self.dead.get_mut(location.segment().index()) {
                        dead.push(location.offset());
                    }
                }
                Change::Unknown(segment) => drop(self.take_dead(segment)),
                Change::AllUnknown => self.dead.clear(),
            }
        }
    }

    /// The offsets of a segment's dead values, in no order, if they are known. After this they are not.
    pub fn take_dead(&mut self, segment: SegmentId) -> Option<Vec<u32>> {
        self.dead.get_mut(segment.index())?.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use logstor_format::Content;

    fn released(segment: u32, offset: u32) -> Change {
        Change::Released(Location::new(SegmentId(segment), offset, 24, Content::Blob))
    }

    fn dead_after(changes: impl IntoIterator<Item = Change>) -> [Option<Vec<u32>>; 3] {
        let (mut list, mut liveness) = (Changes::default(), Liveness::default());
        changes.into_iter().for_each(|change| list.push(change));
        liveness.apply(list);
        [0, 1, 2].map(|segment| liveness.take_dead(SegmentId(segment)))
    }

    #[test]
    fn knows_only_the_uses_that_it_has_followed_from_their_start() {
        let dead = dead_after([
            released(0, 64),
            Change::Opened(SegmentId(1)),
            released(1, 64),
            Change::Opened(SegmentId(1)),
            released(1, 128),
            Change::Opened(SegmentId(2)),
            Change::Unknown(SegmentId(2)),
            released(2, 64),
        ]);
        assert_eq!(dead, [None, Some(vec![128]), None]);
    }

    #[test]
    fn an_overflow_forgets_rather_than_misleads() {
        let flood = std::iter::repeat_n(released(0, 64), MAX_CHANGES);
        let changes = [Change::Opened(SegmentId(1)), released(1, 64)].into_iter().chain(flood);
        let dead = dead_after(changes.chain([released(1, 128), Change::Opened(SegmentId(2))]));
        assert_eq!(dead, [None, None, Some(vec![])]);
    }
}
