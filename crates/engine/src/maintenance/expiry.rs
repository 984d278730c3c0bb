//! Deleting expired keys. These are ordinary deletes, so an older value never shows through, and
//! the index needs no field for expiry.

use super::setbacks::Setbacks;
use super::victim::read_records;
use crate::state::change::{Action, Change};
use crate::state::{StoreState, commit};
use crate::{Durability, Error, Result};
use logstor_format::{SegmentId, Timestamp};
use logstor_segments::marks::{Mark, reached};

/// Few enough that writers hardly wait, and that they fit the room kept for deletes.
const KEYS_PER_COMMIT: usize = 64;
const RETRY_MILLIS: u64 = 1000;
const PATIENCE_MILLIS: std::ops::RangeInclusive<u64> = 10_000..=3_600_000;

/// Deletes a segment's expired keys. Returns whether there was room to.
pub fn delete_expired(
    state: &StoreState,
    setbacks: &mut Setbacks,
    segment: SegmentId,
) -> Result<bool> {
    let descriptor = state.writer.inspect(|books| *books.space().descriptor(segment));
    let (tables, now, mut bytes) =
        (state.catalog.tables().with_records(), state.clock.now(), Vec::new());
    let records = match read_records(&state.files, segment, &descriptor, &mut bytes) {
        Ok(records) => records,
        Err(error) => {
            let retry = Timestamp(now.0.saturating_add(RETRY_MILLIS));
            let retry = (!matches!(error, Error::Damaged(_)) && retry > now).then_some(retry);
            state.writer.set_next_expiry(segment, retry);
            setbacks.set_aside(&state.writer, segment, error);
            return Ok(true);
        }
    };

    let (mut expired, mut later) = (Vec::new(), Vec::new());
    for record in &records {
        let Some((time, table)) = record.body.expires_at.zip(tables.get(&record.body.table)) else {
            continue;
        };
        if time > now {
            later.push(time);
            continue;
        }
        let (key, location) = (table.sort_key(record.body.key), record.location(segment));
        if table.shard(&key).read().get(&key) == Some(location) {
            expired.push((table, key, location));
        }
    }
    for keys in expired.chunks(KEYS_PER_COMMIT) {
        let deletes =
            keys.iter().map(|(table, key, at)| Change::new(table, key, Action::DeleteAt(*at)));
        match commit::many(state, &mut deletes.collect::<Vec<_>>(), None, Durability::Buffered) {
            Ok(Ok(_)) => reached(Mark::ExpiredKeyReaped),
            Ok(Err(_)) => return Ok(false),
            // Dropped just now. The next visit will not find its keys.
            Err(Error::NoTable(_)) => return Ok(true),
            Err(error) => return Err(error),
        }
    }
    state.writer.set_next_expiry(segment, next_visit(later, now));
    Ok(true)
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
