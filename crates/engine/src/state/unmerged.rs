//! A large commit's changes to one shard, until the index has them.
//!
//! Reads look here first, so the commit can be read whole from the moment it is published, while
//! the index takes it in a slice at a time.

use crate::spans::Spans;
use logstor_format::{Generation, Location};
use logstor_index::{Direction, Page, Shard as Index, SortKey, Span};
use std::collections::VecDeque;
use std::collections::vec_deque::Iter;

pub struct Entry {
    pub key: SortKey,
    /// `None` for a delete.
    pub new: Option<Location>,
    /// The index has it already, or it changes nothing.
    pub is_done: bool,
}

pub struct Unmerged {
    pub commit: Generation,
    /// In order.
    pub entries: VecDeque<Entry>,
    /// Deleted, but for the entries. A key leaves the set as it is merged, so what the index has
    /// here is older than the commit.
    pub ranges: Spans,
    /// How many keys the shard gains by what is still to be merged.
    pub gain: i64,
}

impl Unmerged {
    fn place(&self, key: &SortKey) -> Option<usize> {
        let at = self.entries.binary_search_by(|entry| entry.key.cmp(key)).ok()?;
        (!self.entries[at].is_done).then_some(at)
    }

    /// What the commit makes of a key, if that is still to be merged.
    pub fn get(&self, key: &SortKey) -> Option<Option<Location>> {
        self.place(key)
            .map(|at| self.entries[at].new)
            .or_else(|| self.ranges.contains(key).then_some(None))
    }

    pub fn is_done(&self) -> bool {
        self.entries.is_empty() && self.ranges.is_empty()
    }

    fn exempt(&mut self, key: &SortKey) {
        if self.ranges.contains(key) {
            self.ranges.remove(&Span::only(key.clone()));
        }
    }

    /// Takes one key's change, if that is still to be merged.
    pub fn take(&mut self, key: &SortKey) -> Option<Entry> {
        let new = self.get(key)?;
        if let Some(at) = self.place(key) {
            self.entries[at].is_done = true;
        }
        self.exempt(key);
        Some(Entry { key: key.clone(), new, is_done: false })
    }

    /// Takes what is still to be merged of the first few entries, or else of the first range.
    pub fn take_first(&mut self, index: &Index, most: usize) -> Vec<Entry> {
        let Some(mut range) = self.ranges.iter().next().filter(|_| self.entries.is_empty()) else {
            let first = self.entries.drain(..most.min(self.entries.len()));
            let taken = Vec::from_iter(first.filter(|it| !it.is_done));
            taken.iter().for_each(|entry| self.exempt(&entry.key));
            return taken;
        };
        let page = index.page(&range, Direction::Forward, Generation::LATEST, most);
        if let Some(last) = page.stopped_at {
            range = range.split_off_through(last, Direction::Forward);
        }
        self.ranges.remove(&range);
        page.entries.into_iter().map(|(key, _)| Entry { key, new: None, is_done: false }).collect()
    }

    fn within(&self, span: &Span) -> Iter<'_, Entry> {
        let place = |bound: &SortKey| self.entries.partition_point(|entry| entry.key < *bound);
        let start = place(&span.start);
        self.entries.range(start..span.end.as_ref().map_or(self.entries.len(), place).max(start))
    }

    /// Whether it changes a key in a span of this index.
    pub fn touches(&self, index: &Index, span: &Span) -> bool {
        self.within(span).len() > 0
            || self.ranges.within(span).any(|it| index.range(&it).next().is_some())
    }

    /// What is seen of the first keys from one end of a span, given what `page` sees in the index.
    pub fn page(
        &self,
        page: impl Fn(&Span) -> Page,
        span: &Span,
        direction: Direction,
        limit: usize,
    ) -> Page {
        // A deleted range at the near end is passed over whole, and the page ends at the next.
        let (mut ranges, mut gap, mut barrier) =
            (self.ranges.within(span), Some(span.clone()), None);
        while let Some((open, range)) = gap.clone().zip(direction.next(&mut ranges)) {
            let (near, far) = sides(&open, &range, direction);
            gap = near.clone().or(far);
            if let Some(near) = near {
                barrier =
                    Some(if direction == Direction::Forward { range.start } else { near.start });
                break;
            }
        }
        let mut page = gap.map(|gap| page(&gap)).unwrap_or_default();
        page.stopped_at = page.stopped_at.or(barrier);
        self.overlay(&mut page, span, direction, limit);
        page
    }

    /// Lays up to `limit` entries over a page of the index.
    fn overlay(&self, page: &mut Page, span: &Span, direction: Direction, limit: usize) {
        let mut within = self.within(span);
        let own: Vec<_> = std::iter::from_fn(|| direction.next(&mut within)).take(limit).collect();
        if let Some(last) = own.last().filter(|_| within.len() > 0)
            && page.stopped_at.as_ref().is_none_or(|stop| direction.precedes(&last.key, stop))
        {
            page.stopped_at = Some(last.key.clone());
        }
        let Page { entries, stopped_at } = page;
        entries.retain(|(key, _)| self.place(key).is_none());
        let puts = own.iter().filter(|entry| !entry.is_done);
        entries.extend(puts.filter_map(|entry| Some((entry.key.clone(), entry.new?))));
        entries
            .retain(|(key, _)| stopped_at.as_ref().is_none_or(|it| !direction.precedes(it, key)));
        entries.sort_unstable();
        if direction == Direction::Backward {
            entries.reverse();
        }
    }
}

/// What a scan of `span` meets before a range within it, and after.
fn sides(span: &Span, range: &Span, direction: Direction) -> (Option<Span>, Option<Span>) {
    let below = Some(Span { start: span.start.clone(), end: Some(range.start.clone()) });
    let above = range.end.clone().map(|start| Span { start, end: span.end.clone() });
    let [below, above] = [below, above].map(|side| side.filter(|it| !it.is_empty()));
    if direction == Direction::Forward { (below, above) } else { (above, below) }
}
