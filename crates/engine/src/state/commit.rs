//! The write path: lock the shards, look up, append, account, update the index.
//!
//! The writer lock comes before the shards in the lock order, so that nobody waits for a long
//! append while holding a shard that reads need. But lookups miss the cache, and are best made
//! while other commits append. So a commit first takes its shards and only *tries* for the writer.
//! If that fails, or a [large commit](large_commit) is still being merged into one of its shards, it
//! lets go and takes both in order.

use super::change::{Attempt, Change, Premise, Ranges};
use super::held::{Held, Wanted};
use super::supersede::supersede;
use super::writer::Appender;
use super::{StoreState, large_commit, merge};
use crate::{Durability, Error, Result};
use logstor_disk::sync::spin;
use logstor_format::Generation;

/// Commits one change. It shares its steps with [`few`], whose loops the compiler then removes.
#[inline]
pub fn one(state: &StoreState, change: Change<'_>, durability: Durability) -> Result<Attempt> {
    let mut shard = spin::write(change.table.shard(change.key));
    change.table.check_exists(Generation::LATEST)?;
    let changes = &mut [change];
    if look_up(&mut shard, changes)
        && let Some(appender) = state.writer.try_appender()
    {
        return apply(state, appender, (&mut shard, changes), None, durability);
    }
    drop(shard);
    in_lock_order(state, changes, None, durability)
}

/// Commits changes, all or none, unless something that `premise` read has changed or expired. They
/// are in order of table and key, and no delete among them is within one of the ranges.
pub fn many<'a>(
    state: &StoreState,
    (changes, ranges): (&mut [Change<'a>], &Ranges<'a>),
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    let (reads, slices) = (premise.map_or(0, |premise| premise.reads.spans.len()), state.slices);
    let is_large = !ranges.is_empty()
        || changes.len() + reads > slices.commit_keys
        || changes.iter().map(|it| u64::from(it.size_bytes())).sum::<u64>() > slices.commit_bytes;
    if is_large {
        large_commit::commit(state, (changes, ranges), premise, durability)
    } else {
        few(state, changes, premise, durability)
    }
}

/// Like [`many`], for changes that are few enough to hold their shards, and in any order.
pub fn few(
    state: &StoreState,
    changes: &mut [Change<'_>],
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    let mut held = wanted(changes, premise).lock(spin::write)?;
    check(&mut held, premise)?;
    if look_up(&mut held, changes)
        && let Some(appender) = state.writer.try_appender()
    {
        return apply(state, appender, (&mut held, changes), premise, durability);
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
    let mut appender = state.writer.appender();
    let mut held = wanted.lock(|shard| appender.lock(shard))?;
    check(&mut held, premise)?;
    for &Change { table, key, .. } in &*changes {
        merge::key(state, &mut appender, (table, held.shard(table.id, key.shard())), key);
    }
    look_up(&mut held, changes);
    apply(state, appender, (&mut held, changes), premise, durability)
}

fn wanted<'a>(changes: &[Change<'a>], premise: Option<Premise<'a>>) -> Wanted<'a> {
    let reads = premise.map_or(&[][..], |premise| &premise.reads.spans);
    let read = reads.iter().flat_map(|(table, span)| span.shards().map(|shard| (&**table, shard)));
    Wanted::new(changes.iter().map(|change| (&**change.table, change.key.shard())).chain(read))
}

fn check(held: &mut impl Held, premise: Option<Premise<'_>>) -> Result<()> {
    let Some(Premise { reads, snapshot }) = premise else { return Ok(()) };
    let has_changed = reads.spans.iter().any(|(table, span)| {
        span.shards().any(|shard| held.shard(table.id, shard).changed_since(span, snapshot))
    });
    if has_changed { Err(Error::Conflict) } else { Ok(()) }
}

/// Returns whether the index had the last word: no shard has a commit to merge.
#[inline(always)]
fn look_up(held: &mut impl Held, changes: &mut [Change<'_>]) -> bool {
    let mut is_merged = true;
    for change in changes {
        let shard = held.shard(change.table.id, change.key.shard());
        change.found(shard.layer.index.find(change.key));
        is_merged &= shard.unmerged.is_none();
    }
    is_merged
}

#[inline(always)]
fn apply(
    state: &StoreState,
    mut appender: Appender<'_>,
    (held, changes): (&mut impl Held, &mut [Change<'_>]),
    premise: Option<Premise<'_>>,
    durability: Durability,
) -> Result<Attempt> {
    state.status.check_writable()?;
    let need = appender.need_of(std::iter::empty(), changes);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let deadline = appender.meet_deadline(premise, &state.clock)?;
    let guard = state.status.fail_on_panic();
    // Whoever sees this commit's number waits for these shards, and then sees all of it or, if the
    // append fails, none. Publishing costs least here, before any write that it would wait for.
    let commit = appender.number(changes);
    appender.publish(commit);
    appender.append(changes, commit, durability)?;

    let mut retainer = state.snapshots.retainer();
    for &Change { table, key, old, new, has_effect, .. } in &*changes {
        if has_effect {
            let place = (table, &mut held.shard(table.id, key.shard()).layer);
            supersede(
                (appender.accounts(), &mut retainer),
                place,
                key,
                (old.location, new),
                commit,
            );
        }
    }
    let committed = appender.committed(commit, need);
    drop((retainer, guard, deadline, appender));

    for &Change { table, key, old, new, has_effect, .. } in &*changes {
        if has_effect {
            held.shard(table.id, key.shard()).layer.set_at(key, old, new);
        }
    }
    Ok(Ok(committed))
}
