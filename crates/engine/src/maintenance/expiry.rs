//! Deleting expired keys. These are ordinary deletes, so an older value never shows through, and
//! the index needs no field for expiry.

use super::setbacks::Setbacks;
use super::victim::read_records;
use crate::state::change::{Action, Change};
use crate::state::{StoreState, commit};
use crate::{Durability, Error, Result};
use logstor_format::{Generation, SegmentId, Timestamp};
use logstor_index::Visits;
use logstor_segments::Error as FileError;
use logstor_segments::marks::{Mark, reached};

const RETRY_MILLIS: u64 = 1000;
const PATIENCE_MILLIS: std::ops::RangeInclusive<u64> = 2_000..=3_600_000;

/// Deletes a segment's expired keys. Returns how many of its records, live or not, had come due
/// since the last visit; `None` if there was no room for the deletes.
pub fn delete_expired(
    state: &StoreState,
    setbacks: &mut Setbacks,
    segment: SegmentId,
) -> Result<Option<u64>> {
    let descriptor = state.writer.inspect(|books| *books.space().descriptor(segment));
    let (tables, now, mut bytes) = (state.catalog.tables(), state.clock.now(), Vec::new());
    let records = match read_records(&state.files, segment, &descriptor, &mut bytes) {
        Ok(records) => records,
        Err(error) => {
            let retry = Timestamp(now.0.saturating_add(RETRY_MILLIS));
            let retry = (!matches!(error, FileError::Damaged(_)) && retry > now).then_some(retry);
            state.writer.set_next_expiry(segment, retry);
            setbacks.set_aside(&state.writer, segment, error);
            return Ok(Some(0));
        }
    };

    let (mut passed, mut later, mut came_due) = (Vec::new(), Vec::new(), 0);
    for record in &records {
        let Some(time) = record.body.expires_at else { continue };
        let Some(table) = tables.get(record.body.table) else { continue };
        if time > now {
            later.push(time);
        } else {
            came_due += u64::from(Some(time) >= descriptor.summary.earliest_expiry);
            passed.push((table, table.sort_key(record.body.key), record.location(segment)));
        }
    }
    // A shard at a time, so that each commit holds one, and its lookups overlap.
    for (_, shard, visited) in Visits::new(passed.iter().map(|it| (it.0.id, &it.1))).iter() {
        let keys = || visited.clone().map(|at| &passed[at]);
        let Some((table, ..)) = keys().next() else { continue };
        let (guard, last) = (table.shards[shard].read(), &state.writer.last_commit);
        // Only to warm the cache for what follows.
        guard.layer.index.find_all(keys().map(|(_, key, _)| key));
        let live =
            keys().filter(|(_, key, at)| guard.get_at(key, Generation::LATEST, last) == Some(*at));
        let mut deletes: Vec<_> =
            live.map(|(table, key, at)| Change::new(table, key, Action::DeleteAt(*at))).collect();
        drop(guard);
        // The room that a full store keeps for deletes may take long keys only one by one.
        if !delete(state, &mut deletes)? {
            for one in deletes.chunks_mut(1) {
                if !delete(state, one)? {
                    return Ok(None);
                }
            }
        }
    }
    state.writer.set_next_expiry(segment, next_visit(later, now));
    Ok(Some(came_due))
}

/// Returns whether there was room.
fn delete(state: &StoreState, deletes: &mut [Change<'_>]) -> Result<bool> {
    if deletes.is_empty() {
        return Ok(true);
    }
    match commit::few(state, deletes, None, Durability::Buffered) {
        Ok(attempt) => Ok(attempt.inspect(|_| reached(Mark::ExpiredKeyReaped)).is_ok()),
        // Dropped just now.
        Err(Error::NoTable(_)) => Ok(true),
        Err(error) => Err(error),
    }
}

/// Coming back for each key would read a segment a thousand times. So wait for up to an eighth of
/// the keys, but only for those that follow soon after the first.
fn next_visit(mut expiries: Vec<Timestamp>, now: Timestamp) -> Option<Timestamp> {
    expiries.sort_unstable();
    let first = expiries.first()?.0;
    let patience =
        (first - now.0).saturating_mul(16).clamp(*PATIENCE_MILLIS.start(), *PATIENCE_MILLIS.end());
    let eighth = &expiries[..=expiries.len() / 8];
    eighth.iter().copied().rfind(|time| time.0 - first <= patience)
}
