//! Which events a caller has seen, by their sequence numbers.

use crate::rows::Rows;
use std::ops::Range;
use std::sync::Arc;

/// How far [`Search::events_after`](crate::Search::events_after) has come in one store. It outlasts
/// the handle that it was used with. The default has seen nothing.
#[derive(Clone, Debug, Default)]
pub struct Bookmark {
    pub(super) store_id: String,
    /// Ascending and apart. Appends on several threads can arrive out of order, and so leave gaps.
    seen: Vec<Range<u64>>,
}

impl Bookmark {
    /// Has seen all that is before `flushed_sequence`, and all in `chunks`.
    pub(super) fn new(store_id: &str, flushed_sequence: u64, chunks: &[Arc<Rows>]) -> Self {
        let join = |next: &mut Range<u64>, kept: &mut Range<u64>| {
            let is_next = next.start == kept.end;
            kept.end = if is_next { next.end } else { kept.end };
            is_next
        };
        let (mut seen, mut last) = (Vec::new(), 0..flushed_sequence);
        for row in chunks.iter().flat_map(|chunk| chunk.iter()) {
            let mut next = row.key.sequence..row.key.sequence + 1;
            if !join(&mut next, &mut last) {
                seen.push(std::mem::replace(&mut last, next));
            }
        }
        seen.push(last);
        seen.sort_by_key(|range| (range.start, range.end));
        seen.dedup_by(join);
        Self { store_id: store_id.into(), seen }
    }

    /// Every number below this has been seen.
    pub(super) fn floor(&self) -> u64 {
        self.seen.first().map_or(0, |first| first.end)
    }

    pub(super) fn has_seen(&self, sequence: u64) -> bool {
        let after = self.seen.partition_point(|range| range.end <= sequence);
        self.seen.get(after).is_some_and(|range| range.contains(&sequence))
    }
}
