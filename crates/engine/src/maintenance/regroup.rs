//! Splitting compaction groups that have grown, and merging those that have shrunk. Only the
//! boundaries change here; the separator then takes apart the segments that a new one cuts.

use crate::state::StoreState;
use crate::state::books::Books;
use crate::state::table::TableState;
use logstor_format::{KeyOrder, Owner, Token};
use logstor_index::Span;
use logstor_segments::marks::{Mark, reached};
use logstor_segments::{Group, State};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// Remembers the counters that move when a group's size does, as they were at its last look.
#[derive(Clone, Copy, Default)]
pub struct Regrouper {
    live_bytes: u64,
    written_bytes: u64,
    /// A group was split, and either half may still be too large.
    split: bool,
}

impl Regrouper {
    fn as_of(books: &Books) -> Self {
        let written_bytes = books.log.written_bytes() + books.accounts.totals.separator_bytes;
        Self { live_bytes: books.space().live_bytes(), written_bytes, split: false }
    }

    /// Whether enough has happened to look at the groups again.
    pub fn is_due(&self, books: &Books, group_size_bytes: u64) -> bool {
        let now = Self::as_of(books);
        self.split
            || now.live_bytes.abs_diff(self.live_bytes) + now.written_bytes - self.written_bytes
                > group_size_bytes / 8
    }

    pub fn regroup(&mut self, state: &StoreState) {
        let groups;
        (*self, groups) = state.writer.inspect(|it| (Self::as_of(it), it.space().groups().clone()));
        let (mut sizes, mut in_use) = (BTreeMap::<Option<Group>, u64>::new(), BTreeMap::new());
        state.writer.for_each_descriptor(|_, descriptor| {
            if descriptor.state == State::Closed {
                let (owner, group) =
                    (descriptor.summary.owner, groups.of_segment(descriptor.summary.owner));
                *sizes.entry(group).or_default() += u64::from(descriptor.live_bytes);
                if let (Some(group), Owner::Table { first, last, .. }) = (group, owner) {
                    let (lowest, highest) = in_use.entry(group).or_insert((first, last));
                    (*lowest, *highest) = (first.min(*lowest), last.max(*highest));
                }
            }
        });

        let size = |group| sizes.get(&group).copied().unwrap_or(0);
        let largest = state.options.group_size_bytes;
        for table in state.catalog.tables().iter() {
            let (mut boundaries, mut run_bytes) = (Vec::new(), None);
            for tokens in groups.ranges(table.id) {
                let group = Group { table: table.id, first: *tokens.start() };
                let bytes = size(Some(group));
                // What is not separated yet may all be this group's.
                if let Some(run) = run_bytes.filter(|run| run + bytes + size(None) < largest / 4) {
                    reached(Mark::GroupsMerged);
                    run_bytes = Some(run + bytes);
                    continue;
                }
                boundaries.extend(run_bytes.replace(bytes).map(|_| *tokens.start()));
                if bytes > largest
                    && let Some(middle) = middle(table, tokens, in_use[&group])
                {
                    reached(Mark::GroupSplit);
                    self.split = true;
                    boundaries.push(middle);
                }
            }
            if boundaries != groups.boundaries(table.id) {
                tracing::info!(table = table.name(), groups = boundaries.len() + 1, "regrouped");
                state.writer.regroup(table, boundaries);
            }
        }
    }
}

/// The first token of the upper half, unless the group has but one token in use. One large value
/// can outweigh a group, so a split must part the lowest token of its segments from the highest.
fn middle(
    table: &TableState,
    tokens: RangeInclusive<Token>,
    in_use: (Token, Token),
) -> Option<Token> {
    if table.order == KeyOrder::Hashed {
        let (mut first, mut last) = (tokens.start().0, tokens.end().0);
        if in_use.0 == in_use.1 {
            return None;
        }
        loop {
            match Token(first + (last.abs_diff(first) / 2) as i64 + 1) {
                middle if middle <= in_use.0 => first = middle.0,
                middle if middle > in_use.1 => last = middle.0 - 1,
                middle => return Some(middle),
            }
        }
    }
    let (shard, span) = (table.shards[0].read(), Span::tokens(table.order, tokens));
    let index = &shard.layer.index;
    let mut in_use = index.range(&span).map(|(key, _)| table.order.token(key));
    let (lowest, highest) = (in_use.next()?, in_use.next_back()?);
    (lowest < highest).then_some(index.median_token(&span)?.max(Token(lowest.0.saturating_add(1))))
}
