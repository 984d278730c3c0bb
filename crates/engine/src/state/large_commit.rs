//! The write path of a commit that is too large to hold its shards throughout.
//!
//! It appends with only the writer lock held, hangs its changes on each shard as
//! [unmerged](super::unmerged), and publishes itself. Reads never wait for more than a slice, and
//! other writers only for the append. The caller then [merges](super::merge) it.

use super::change::{Action, Attempt, Change, Committed, Premise};
use super::table::TableState;
use super::unmerged::{Entry, Unmerged};
use super::writer::Appender;
use super::{StoreState, merge};
use crate::{Durability, Error, Result};
use logstor_format::Generation;
use logstor_index::{Direction, Position, Span};
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

/// Commits puts and plain deletes, which are in order of table and key.
pub(super) fn commit(
    state: &StoreState,
    changes: &mut [Change<'_>],
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    // The puts alone may show that room is lacking, before any time is spent on lookups.
    let puts = changes.iter().filter(|change| matches!(change.action, Action::Put(_)));
    let sizes: Vec<_> = puts.map(Change::size_bytes).collect();
    let appender = state.writer.appender();
    state.status.check_writable()?;
    let need = appender.need(sizes.iter().copied(), !sizes.is_empty());
    if premise.is_none() && !appender.has_room(need) {
        return Ok(Err(need));
    }
    drop(appender);

    let lists = lists(changes);
    let seen: Vec<_> = changes.chunk_by_mut(share_a_shard).map(|it| look_up(state, it)).collect();
    let tables: BTreeSet<_> = changes.chunk_by(share_a_shard).map(|it| it[0].table.id).collect();
    let appender = merge::all_of(state, |table| tables.contains(&table));
    for (table, span) in premise.map_or(&[][..], |premise| &premise.reads.spans) {
        table.check_exists(Generation::LATEST)?;
        let snapshot = premise.map_or(Generation::LATEST, |premise| premise.snapshot);
        if span.shards().any(|it| appender.lock(&table.shards[it]).changed_since(span, snapshot)) {
            return Err(Error::Conflict);
        }
    }
    for (run, seen) in changes.chunk_by_mut(share_a_shard).zip(seen) {
        run[0].table.check_exists(Generation::LATEST)?;
        if appender.lock(run[0].table.shard(run[0].key)).layer.edition != seen {
            look_up(state, run);
        }
    }
    append(state, appender, (changes, lists), premise, durability)
}

/// Deletes every key in a span, in one commit.
pub fn delete_span(
    state: &StoreState,
    table: &Arc<TableState>,
    span: &Span,
    durability: Durability,
) -> Result<Attempt> {
    let (appender, mut found) = (merge::all_of(state, |id| id == table.id), Vec::new());
    table.check_exists(Generation::LATEST)?;
    for number in span.shards() {
        let (mut rest, limit) = (span.clone(), state.slices.commit_keys);
        loop {
            let shard = appender.lock(&table.shards[number]);
            let page = shard.page(&rest, Direction::Forward, Generation::LATEST, limit);
            drop(shard);
            found.extend(page.entries);
            let Some(last) = page.stopped_at else { break };
            rest.split_off_through(last, Direction::Forward);
        }
    }
    let mut changes: Vec<_> =
        found.iter().map(|(key, _)| Change::new(table, key, Action::Delete)).collect();
    for (change, &(_, location)) in changes.iter_mut().zip(&found) {
        let mut old = Position::default();
        old.location = Some(location);
        change.found(old);
    }
    let lists = lists(&changes);
    append(state, appender, (&mut changes, lists), None, durability)
}

fn share_a_shard(one: &Change<'_>, other: &Change<'_>) -> bool {
    (one.table.id, one.key.shard()) == (other.table.id, other.key.shard())
}

/// Each shard's keys, with no locations yet.
fn lists(changes: &[Change<'_>]) -> Vec<VecDeque<Entry>> {
    debug_assert!(changes.is_sorted_by(|a, b| (a.table.id, a.key) < (b.table.id, b.key)));
    let entry = |change: &Change<'_>| Entry { key: change.key.clone(), new: None, is_done: false };
    changes.chunk_by(share_a_shard).map(|run| run.iter().map(entry).collect()).collect()
}

/// Finds which of one shard's keys are there. That holds while the layer is of the edition given.
fn look_up(state: &StoreState, run: &mut [Change<'_>]) -> u64 {
    let lock = run[0].table.shard(run[0].key);
    let edition = lock.read().layer.edition;
    for slice in run.chunks_mut(state.slices.keys) {
        let found = lock.read().layer.index.find_all(slice.iter().map(|change| change.key));
        slice.iter_mut().zip(found).for_each(|(change, old)| change.found(old));
    }
    edition
}

fn append(
    state: &StoreState,
    mut appender: Appender<'_>,
    (changes, lists): (&mut [Change<'_>], Vec<VecDeque<Entry>>),
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    state.status.check_writable()?;
    let need = appender.need_of(changes);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let deadline = appender.meet_deadline(premise, &state.clock)?;
    let guard = state.status.fail_on_panic();
    let commit = appender.append(changes, durability)?;

    for (run, mut entries) in changes.chunk_by(share_a_shard).zip(lists) {
        let mut gain = 0;
        for (change, entry) in run.iter().zip(&mut entries) {
            (entry.new, entry.is_done) = (change.new, !change.has_effect);
            gain += i64::from(change.new.is_some()) - i64::from(change.old.location.is_some());
        }
        if run.iter().any(|change| change.has_effect) {
            let (table, number) = (run[0].table, run[0].key.shard());
            let last_commit = state.writer.shared_last_commit();
            let unmerged = Box::new(Unmerged { commit, last_commit, entries, gain });
            appender.lock(&table.shards[number]).unmerged = Some(unmerged);
            appender.backlog().merges.add(commit, table, number);
        }
    }
    appender.publish(commit);
    let committed = Committed { has_backlog: true, ..appender.committed(commit, need) };
    drop((guard, deadline, appender));
    Ok(Ok(committed))
}
