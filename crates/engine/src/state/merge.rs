//! Merging large commits into the index, a slice at a time.
//!
//! The thread that made the commit does it before it returns. Another helps only where it must: a
//! small commit merges the keys that it changes, and a large one or a truncation its whole tables.

use super::StoreState;
use super::backlog::{ALL_COMMITS, Chore};
use super::shard::Shard;
use super::supersede::supersede;
use super::table::TableState;
use super::unmerged::Entry;
use super::writer::Appender;
use logstor_format::{Generation, TableId};
use logstor_index::{Position, SortKey};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// Merges a slice of one of these commits. Returns whether there was any.
pub fn some(state: &StoreState, commits: RangeInclusive<Generation>) -> bool {
    let mut appender = state.writer.appender();
    let chore = appender.backlog().merges.first(commits, |_| true);
    chore.map(|chore| slice(state, appender, &chore)).is_some()
}

/// The writer lock, at a moment when the tables that are `wanted` have nothing left to merge.
pub(super) fn all_of(state: &StoreState, wanted: impl Fn(TableId) -> bool) -> Appender<'_> {
    loop {
        let mut appender = state.writer.appender();
        match appender.backlog().merges.first(ALL_COMMITS, &wanted) {
            Some(chore) => slice(state, appender, &chore),
            None => return appender,
        }
    }
}

/// Merges one key, if it is waiting for that.
pub(super) fn key(
    state: &StoreState,
    appender: &mut Appender<'_>,
    (table, shard): (&Arc<TableState>, &mut Shard),
    key: &SortKey,
) {
    if let Some(entry) = shard.unmerged.as_mut().and_then(|unmerged| unmerged.take(key)) {
        let (old, entries) = (shard.layer.index.find(key), [entry]);
        // A deleted range covers absent keys too, and changes nothing for them.
        if old.location.or(entries[0].new).is_some() {
            account(state, appender, (table, shard), &entries, &[old]);
            shard.layer.set_at(key, old, entries[0].new);
        }
    }
}

fn slice(state: &StoreState, mut appender: Appender<'_>, chore: &Chore) {
    let mut shard = appender.lock(&chore.table.shards[chore.shard]);
    let guard = state.status.fail_on_panic();
    let Shard { layer, unmerged, .. } = &mut *shard;
    let unmerged = unmerged.as_mut().expect("a chore lasts as long as its work");
    let is_of_range = unmerged.entries.is_empty();
    let entries = unmerged.take_first(&layer.index, state.slices.keys);
    let positions = shard.layer.index.find_all(entries.iter().map(|entry| &entry.key));
    for old in positions.iter().filter(|_| is_of_range).filter_map(|it| it.location) {
        appender.accounts().space.stop_following(old.segment());
    }
    account(state, &mut appender, (&chore.table, &mut shard), &entries, &positions);
    let finished = shard.unmerged.take_if(|unmerged| unmerged.is_done());
    if finished.is_some() {
        appender.backlog().merges.remove(chore);
    }
    drop(appender);
    for (entry, old) in entries.iter().zip(positions) {
        shard.layer.set_at(&entry.key, old, entry.new);
    }
    // Freeing a long list takes a while, so nobody waits for it.
    drop((guard, shard, finished));
}

fn account(
    state: &StoreState,
    appender: &mut Appender<'_>,
    (table, Shard { layer, unmerged, .. }): (&Arc<TableState>, &mut Shard),
    entries: &[Entry],
    positions: &[Position],
) {
    let unmerged = unmerged.as_mut().expect("the entries are from there");
    let mut retainer = state.snapshots.retainer();
    for (Entry { key, new, .. }, old) in entries.iter().zip(positions) {
        let (books, versions) = ((appender.accounts(), &mut retainer), (old.location, *new));
        supersede(books, (table, layer), key, versions, unmerged.commit);
        unmerged.gain -= i64::from(new.is_some()) - i64::from(old.location.is_some());
    }
}
