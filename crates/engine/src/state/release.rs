//! Releasing, a slice at a time, the old versions and former layers that no snapshot sees, and the
//! pieces that nothing holds.

use super::StoreState;
use super::backlog::{ALL_COMMITS, Chore};
use super::former::{Former, Stage};
use super::snapshots::{Kept, Subject};
use super::writer::Appender;
use logstor_format::Generation;
use logstor_index::Span;
use std::ops::RangeInclusive;

/// How many slices the end of a snapshot pays for. Writers and maintenance do the rest.
const SLICES_IN_PASSING: usize = 4;
/// A record of a former layer is released with no lookup, so a slice can have more of them.
const RECORDS_PER_KEY: usize = 16;

pub fn is_due(state: &StoreState) -> bool {
    has_unneeded(state) || state.writer.inspect(|it| it.backlog.formers.oldest().is_some())
}

/// Whether old versions or pieces wait.
pub fn has_unneeded(state: &StoreState) -> bool {
    state.snapshots.has_unseen() || state.pieces.unheld_count() > 0
}

/// Does one slice. Returns whether there was anything to do.
pub fn some(state: &StoreState) -> bool {
    let has_unseen = state.snapshots.has_unseen();
    if has_unseen {
        versions(state, state.writer.appender());
    }
    let has_former = some_former(state, ALL_COMMITS);
    pieces(state).is_some() || has_former || has_unseen
}

/// Releases what is unseen now, and ends though more may keep coming.
pub fn all_so_far(state: &StoreState) {
    let slices = state.snapshots.listed_count().div_ceil(state.slices.keys);
    for _ in (0..slices).take_while(|_| state.snapshots.has_unseen()) {
        versions(state, state.writer.appender());
    }
    let commits = Generation(0)..=state.writer.last_commit();
    while some_former(state, commits.clone()) {}
    let mut values = state.pieces.unheld_count();
    while values > 0
        && let Some(ended) = pieces(state)
    {
        values = values.saturating_sub(ended);
    }
}

/// Does a slice, if there is one, and says how many values that was the end of.
fn pieces(state: &StoreState) -> Option<usize> {
    let mut appender = (state.pieces.unheld_count() > 0).then(|| state.writer.appender())?;
    let _guard = state.status.fail_on_panic();
    let (locations, ended) = state.pieces.take_unheld(state.slices.keys * RECORDS_PER_KEY);
    locations.into_iter().for_each(|location| appender.accounts().released(location));
    Some(ended)
}

/// For a reader, which must wait neither for a long append nor for work that grows with the data.
pub(super) fn in_passing(state: &StoreState) {
    for _ in 0..SLICES_IN_PASSING {
        let Some(appender) = state.writer.try_appender() else { return };
        if versions(state, appender) < state.slices.keys / 2 {
            return;
        }
    }
}

/// Returns how many it found.
fn versions(state: &StoreState, mut appender: Appender<'_>) -> usize {
    let _guard = state.status.fail_on_panic();
    let unseen = state.snapshots.take_unseen(state.slices.keys);
    for &(Kept { until, ref subject, .. }, ref table) in &unseen {
        match subject {
            Subject::Version(key) => {
                let mut shard = appender.lock(table.shard(key));
                let layer = shard.layer_until(until);
                if let Some(location) = layer.forget(key, until) {
                    appender.accounts().released(location);
                }
                if layer.index.version_count() > 0 && layer.index.get(key).is_none() {
                    state.snapshots.retainer().forget_absences(table, layer, key);
                }
                shard.forget_if_spent(until);
            }
            &Subject::Former(number) => {
                let mut shard = appender.lock(&table.shards[number]);
                let former = shard.former(until).expect("it is kept while it is listed");
                former.stage = Stage::Releasing(Span::all(table.order));
                appender.backlog().formers.add(until, table, number);
            }
        }
    }
    unseen.len()
}

/// Does a slice of a layer that one of these commits ended. Returns whether there was any.
pub fn some_former(state: &StoreState, commits: RangeInclusive<Generation>) -> bool {
    let mut appender = state.writer.appender();
    let Some(chore) = appender.backlog().formers.first(commits, |_| true) else { return false };
    let mut shard = appender.lock(&chore.table.shards[chore.shard]);
    let guard = state.status.fail_on_panic();
    let former = shard.former(chore.commit).expect("a chore lasts as long as its work");
    sift(state, &mut appender, &chore, former);
    let (order, most) = (chore.table.order, state.slices.keys * RECORDS_PER_KEY);
    let index = former.release_some(order, most, |it| appender.accounts().released(it));
    if matches!(former.stage, Stage::Kept | Stage::Released) {
        appender.backlog().formers.remove(&chore);
    }
    shard.forget_if_spent(chore.commit);
    // Freeing the index takes a while, so nobody waits for it.
    drop((guard, appender, shard, index));
    true
}

fn sift(state: &StoreState, appender: &mut Appender<'_>, chore: &Chore, former: &mut Former) {
    for _ in 0..state.slices.keys {
        let Some(key) = former.next_to_sift() else { return };
        let (old, layer) = (former.layer.index.find(&key), &mut former.layer);
        let Some(location) = old.location else { continue };
        let (place, versions) = ((&chore.table, &mut *layer), (old.location, None));
        let is_retained = state.snapshots.retainer().retain(place, &key, versions, chore.commit);
        appender.accounts().displaced(location, is_retained);
        layer.set_at(&key, old, None);
    }
}
