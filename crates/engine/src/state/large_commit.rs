//! The write path of a commit that is too large to hold its shards throughout, or deletes a range.
//!
//! It appends with only the writer lock held, hangs its changes on each shard as
//! [unmerged](super::unmerged), and publishes itself. Reads never wait for more than a slice, and
//! other writers only for the append. The caller then [merges](super::merge) it.

use super::change::{Action, Attempt, Change, Committed, Premise, Ranges};
use super::deleted_range::{DeletedRanges, InShard};
use super::table::TableState;
use super::unmerged::{Entry, Unmerged};
use super::writer::Appender;
use super::{StoreState, merge};
use crate::{Durability, Error, Result};
use logstor_format::{Generation, Location};
use logstor_index::{Direction, Position, SortKey, Span};
use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

/// Commits ranges, and puts and plain deletes, which are in order of table and key.
pub(super) fn commit<'a>(
    state: &StoreState,
    (changes, ranges): (&mut [Change<'a>], &Ranges<'a>),
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    // The puts alone may show that room is lacking, before any time is spent on lookups.
    let puts = changes.iter().filter(|change| matches!(change.action, Action::Put(_)));
    let sizes: Vec<_> = puts.filter(|_| premise.is_none()).map(Change::size_bytes).collect();
    state.status.check_writable()?;
    if !sizes.is_empty() {
        let appender = state.writer.appender();
        let need = appender.need(sizes.into_iter(), true);
        if !appender.has_room(need) {
            return Ok(Err(need));
        }
    }

    let runs = runs(changes);
    let editions: Vec<_> = runs.iter().map(|run| look_up(state, run, changes)).collect();
    let tables = runs.iter().map(|run| run.table).chain(ranges.iter().map(|range| range.0));
    let tables: BTreeSet<_> = tables.map(|table| table.id).collect();
    let appender = merge::all_of(state, |table| tables.contains(&table));
    if let Some(Premise { reads, snapshot }) = premise {
        for (table, span) in &reads.spans {
            table.check_exists(Generation::LATEST)?;
            let mut shards = span.shards().map(|number| &table.shards[number]);
            if shards.any(|shard| appender.lock(shard).changed_since(span, snapshot)) {
                return Err(Error::Conflict);
            }
        }
    }
    for (run, edition) in runs.iter().zip(editions) {
        run.table.check_exists(Generation::LATEST)?;
        if appender.lock(&run.table.shards[run.shard]).layer.edition != edition {
            look_up(state, run, changes);
        }
    }
    let deleted = DeletedRanges::new(state, ranges)?;
    if !deleted.is_empty() && !state.version.is_newest() {
        drop(appender);
        state.version.step()?;
        return commit(state, (changes, ranges), premise, durability);
    }
    append(state, appender, (changes, runs, deleted), premise, durability)
}

/// Deletes every key in a span, in one commit of a tombstone for each. That needs no version 2.
pub fn delete_each(
    state: &StoreState,
    table: &Arc<TableState>,
    span: &Span,
    durability: Durability,
) -> Result<Attempt> {
    let editions = || Vec::from_iter(span.shards().map(|it| table.shards[it].read().layer.edition));
    // The keys are gathered beside other writers, and again without them only if any came or went.
    let mut held = None;
    loop {
        let (before, found) = (editions(), entries(state, table, span));
        let mut changes = Vec::with_capacity(found.len());
        for (key, location) in &found {
            let (mut change, mut old) =
                (Change::new(table, key, Action::Delete), Position::default());
            old.location = Some(*location);
            change.found(old);
            changes.push(change);
        }
        let runs = runs(&changes);
        let appender = held.take().unwrap_or_else(|| merge::all_of(state, |id| id == table.id));
        table.check_exists(Generation::LATEST)?;
        if editions() == before {
            return append(
                state,
                appender,
                (&mut changes, runs, DeletedRanges::default()),
                None,
                durability,
            );
        }
        held = Some(appender);
    }
}

/// What the index has in a span.
fn entries(state: &StoreState, table: &TableState, span: &Span) -> Vec<(SortKey, Location)> {
    let (mut found, limit) = (Vec::new(), state.slices.commit_keys);
    for shard in span.shards().map(|number| &table.shards[number]) {
        let mut rest = span.clone();
        loop {
            let page =
                shard.read().layer.index.page(&rest, Direction::Forward, Generation::LATEST, limit);
            found.extend(page.entries);
            let Some(last) = page.stopped_at else { break };
            rest.split_off_through(last, Direction::Forward);
        }
    }
    found
}

/// A commit's changes to one shard.
struct Run<'a> {
    table: &'a Arc<TableState>,
    shard: usize,
    changes: Range<usize>,
    /// Their keys, with no locations yet.
    entries: VecDeque<Entry>,
}

fn runs<'a>(changes: &[Change<'a>]) -> Vec<Run<'a>> {
    debug_assert!(changes.is_sorted_by(|a, b| (a.table.id, a.key) < (b.table.id, b.key)));
    let entry = |change: &Change<'_>| Entry { key: change.key.clone(), new: None, is_done: false };
    let (place, mut end) = (|change: &Change<'_>| (change.table.id, change.key.shard()), 0);
    let run = |some: &[Change<'a>]| {
        end += some.len();
        let (table, shard, entries) = (some[0].table, some[0].key.shard(), some.iter().map(entry));
        Run { table, shard, changes: end - some.len()..end, entries: entries.collect() }
    };
    changes.chunk_by(|a, b| place(a) == place(b)).map(run).collect()
}

/// Finds which of a run's keys are there. That holds while the layer is of the edition given.
fn look_up(state: &StoreState, run: &Run<'_>, changes: &mut [Change<'_>]) -> u64 {
    let lock = &run.table.shards[run.shard];
    let edition = lock.read().layer.edition;
    for slice in changes[run.changes.clone()].chunks_mut(state.slices.keys) {
        let found = lock.read().layer.index.find_all(slice.iter().map(|change| change.key));
        slice.iter_mut().zip(found).for_each(|(change, old)| change.found(old));
    }
    edition
}

fn append(
    state: &StoreState,
    mut appender: Appender<'_>,
    (changes, runs, mut deleted): (&mut [Change<'_>], Vec<Run<'_>>, DeletedRanges<'_>),
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    state.status.check_writable()?;
    let need = appender.need_of(deleted.sizes(), changes);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let deadline = appender.meet_deadline(premise, &state.clock)?;
    let guard = state.status.fail_on_panic();
    let (last, has_changes) = (state.writer.last_commit(), changes.iter().any(|it| it.has_effect));
    let commit = if has_changes || !deleted.is_empty() { last.next() } else { last };
    deleted.append(&mut appender, commit, has_changes, durability)?;
    appender.append(changes, commit, durability)?;

    let mut hang = |table: &Arc<TableState>, number: usize, unmerged| {
        appender.lock(&table.shards[number]).unmerged = Some(Box::new(unmerged));
        appender.backlog().merges.add(commit, table, number);
    };
    for Run { table, shard, changes: run, mut entries } in runs {
        let part = deleted.shards.remove(&(table.id, shard));
        let (ranges, mut gain) = part.map(|it| (it.ranges, -it.keys)).unwrap_or_default();
        for (change, entry) in changes[run].iter().zip(&mut entries) {
            (entry.new, entry.is_done) = (change.new, !change.has_effect);
            let was_there = change.old.location.is_some() && !ranges.contains(change.key);
            gain += i64::from(change.new.is_some()) - i64::from(was_there);
        }
        if !ranges.is_empty() || entries.iter().any(|entry| !entry.is_done) {
            hang(table, shard, Unmerged { commit, entries, ranges, gain });
        }
    }
    for ((_, shard), InShard { table, ranges, keys }) in deleted.shards {
        hang(table, shard, Unmerged { commit, entries: VecDeque::new(), ranges, gain: -keys });
    }
    appender.publish(commit);
    let committed = Committed { has_backlog: true, ..appender.committed(commit, need) };
    drop((guard, deadline, appender));
    Ok(Ok(committed))
}
