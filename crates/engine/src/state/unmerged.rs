//! A large commit's changes to one shard, until the index has them.
//!
//! Reads look here first, so the commit can be read whole from the moment it is published, while
//! the index takes it in a slice at a time.

use logstor_format::{Generation, Location};
use logstor_index::{Direction, Page, SortKey, Span};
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
    /// How many keys the shard gains by the entries that are not done.
    pub gain: i64,
}

impl Unmerged {
    fn place(&self, key: &SortKey) -> Option<usize> {
        let at = self.entries.binary_search_by(|entry| entry.key.cmp(key)).ok()?;
        (!self.entries[at].is_done).then_some(at)
    }

    pub fn get(&self, key: &SortKey) -> Option<&Entry> {
        self.place(key).map(|at| &self.entries[at])
    }

    /// Takes one key's change, if that is still to be merged.
    pub fn take(&mut self, key: &SortKey) -> Option<Entry> {
        let at = self.place(key)?;
        self.entries[at].is_done = true;
        Some(Entry { key: key.clone(), new: self.entries[at].new, is_done: false })
    }

    /// Takes what is still to be merged of the first few entries.
    pub fn take_first(&mut self, most: usize) -> Vec<Entry> {
        self.entries.drain(..most.min(self.entries.len())).filter(|it| !it.is_done).collect()
    }

    fn within(&self, span: &Span) -> Iter<'_, Entry> {
        let place = |bound: &SortKey| self.entries.partition_point(|entry| entry.key < *bound);
        let start = place(&span.start);
        self.entries.range(start..span.end.as_ref().map_or(self.entries.len(), place).max(start))
    }

    pub fn touches(&self, span: &Span) -> bool {
        self.within(span).len() > 0
    }

    /// Lays up to `limit` entries over a page of the index.
    pub fn overlay(&self, page: &mut Page, span: &Span, direction: Direction, limit: usize) {
        let mut within = self.within(span);
        let own: Vec<_> = std::iter::from_fn(|| direction.next(&mut within)).take(limit).collect();
        if let Some(last) = own.last().filter(|_| within.len() > 0)
            && page.stopped_at.as_ref().is_none_or(|stop| direction.precedes(&last.key, stop))
        {
            page.stopped_at = Some(last.key.clone());
        }
        let Page { entries, stopped_at } = page;
        entries.retain(|(key, _)| self.get(key).is_none());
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
