//! The write path: lock the shards, look up, append, account, update the index.
//!
//! The writer lock comes before the shards in the lock order, so that nobody waits for a long
//! append while holding a shard that reads need. But lookups miss the cache, and are best made
//! while other commits append. So a commit first takes its shards and only *tries* for the writer.
//! If that fails it lets go, and takes both in order.

use super::StoreState;
use super::change::{Action, Attempt, Change, Committed, Premise};
use super::held::{Held, Wanted};
use super::table::TableState;
use super::writer::Appender;
use crate::{Durability, Error, Result};
use logstor_format::Generation;
use logstor_index::Span;
use logstor_segments::sync::spin;
use std::sync::Arc;

/// Commits one change. It shares its steps with [`many`], whose loops the compiler then removes.
#[inline]
pub fn one(state: &StoreState, change: Change<'_>, durability: Durability) -> Result<Attempt> {
    let mut shard = spin::write(change.table.shard(change.key));
    change.table.check_exists(Generation::LATEST)?;
    let changes = &mut [change];
    look_up(&mut shard, changes);
    if let Some(appender) = state.writer.try_appender() {
        return apply(state, appender, &mut shard, changes, durability);
    }
    drop(shard);
    in_lock_order(state, changes, None, durability)
}

/// Commits changes, all or none, unless something that `premise` read has changed.
pub fn many(
    state: &StoreState,
    changes: &mut [Change<'_>],
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    let mut held = wanted(changes, premise).lock(spin::write)?;
    check(&mut held, premise)?;
    look_up(&mut held, changes);
    if let Some(appender) = state.writer.try_appender() {
        return apply(state, appender, &mut held, changes, durability);
    }
    drop(held);
    in_lock_order(state, changes, premise, durability)
}

#[cold]
fn in_lock_order(
    state: &StoreState,
    changes: &mut [Change<'_>],
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    let wanted = wanted(changes, premise);
    let appender = state.writer.appender();
    let mut held = wanted.lock(|shard| appender.lock(shard))?;
    check(&mut held, premise)?;
    look_up(&mut held, changes);
    apply(state, appender, &mut held, changes, durability)
}

/// Deletes every key in a span, in one commit.
pub fn delete_span(
    state: &StoreState,
    table: &Arc<TableState>,
    span: &Span,
    durability: Durability,
) -> Result<Attempt> {
    let (appender, mut keys) = (state.writer.appender(), Vec::new());
    let wanted = Wanted::new(span.shards().map(|shard| (&**table, shard)));
    let mut held = wanted.lock(|shard| appender.lock(shard))?;
    for shard in span.shards() {
        keys.extend(held.shard(table.id, shard).range(span).map(|(key, _)| table.sort_key(key)));
    }
    let mut changes: Vec<_> =
        keys.iter().map(|key| Change::new(table, key, Action::Delete)).collect();
    look_up(&mut held, &mut changes);
    apply(state, appender, &mut held, &mut changes, durability)
}

fn wanted<'a>(changes: &[Change<'a>], premise: Option<Premise<'a>>) -> Wanted<'a> {
    let reads = premise.map_or(&[][..], |premise| premise.reads);
    let read = reads.iter().flat_map(|(table, span)| span.shards().map(|shard| (&**table, shard)));
    Wanted::new(changes.iter().map(|change| (&**change.table, change.key.shard())).chain(read))
}

fn check(held: &mut impl Held, premise: Option<Premise<'_>>) -> Result<()> {
    let Some(Premise { reads, snapshot }) = premise else { return Ok(()) };
    let has_changed = reads.iter().any(|(table, span)| {
        span.shards().any(|shard| held.shard(table.id, shard).changed_since(span, snapshot))
    });
    if has_changed { Err(Error::Conflict) } else { Ok(()) }
}

#[inline(always)]
fn look_up(held: &mut impl Held, changes: &mut [Change<'_>]) {
    for change in changes {
        change.found(held.shard(change.table.id, change.key.shard()).find(change.key));
    }
}

#[inline(always)]
fn apply(
    state: &StoreState,
    mut appender: Appender<'_>,
    held: &mut impl Held,
    changes: &mut [Change<'_>],
    durability: Durability,
) -> Result<Attempt> {
    state.status.check_writable()?;
    let need = appender.need_of(changes);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let guard = state.status.fail_on_panic();
    let commit = appender.append(changes, durability)?;
    appender.publish(commit);

    let mut snapshots = state.snapshots.retainer();
    for &Change { table, key, old, new, has_effect, .. } in &*changes {
        if has_effect {
            let shard = held.shard(table.id, key.shard());
            let retained = snapshots.retain(table, shard, key, old.location, commit);
            old.location.inspect(|&old| appender.accounts().superseded(old, commit, retained));
            appender.accounts().count_key(key.key(), old.location.is_some(), new.is_some());
        }
    }
    let calls_maintenance = appender.count_begun(need);
    drop((snapshots, guard, appender));

    // Whoever sees this commit's number waits for these shards, so it sees all of the commit.
    for &Change { table, key, old, new, has_effect, .. } in &*changes {
        if has_effect {
            held.shard(table.id, key.shard()).set_at(key, old, new);
        }
    }
    Ok(Ok(Committed { commit, calls_maintenance }))
}
