//! Making a put's record. A large value is written to a blob first, which may need room.

use super::Engine;
use super::admission::HELP_PER_RECORD;
use crate::limits::MAX_VALUE_BYTES;
use crate::state::put::Put;
use crate::state::table::TableState;
use crate::{Error, Expiry, Limit, Result};
use std::io::Read;

#[inline(always)]
pub fn from_bytes(
    engine: &Engine,
    table: &TableState,
    key: &[u8],
    value: &[u8],
    expiry: Expiry,
) -> Result<Put> {
    let encoder = &engine.state.encoder;
    if value.len() > encoder.inline_limit_bytes(key)? {
        Limit::Value.check(value.len(), MAX_VALUE_BYTES)?;
        return as_blob(engine, table, key, &mut { value }, expiry);
    }
    Ok(encoder.inline(table, key, value, expiry))
}

pub fn from_stream(
    engine: &Engine,
    table: &TableState,
    key: &[u8],
    value: &mut dyn Read,
    expiry: Expiry,
) -> Result<Put> {
    let (limit, mut start) = (engine.state.encoder.inline_limit_bytes(key)?, Vec::new());
    value.take(limit as u64 + 1).read_to_end(&mut start).map_err(Error::from_stream)?;
    if start.len() <= limit {
        return from_bytes(engine, table, key, &start, expiry);
    }
    as_blob(engine, table, key, &mut start.chain(value), expiry)
}

fn as_blob(
    engine: &Engine,
    table: &TableState,
    key: &[u8],
    value: &mut dyn Read,
    expiry: Expiry,
) -> Result<Put> {
    let (state, maintenance) = (&engine.state, &engine.maintenance);
    state.status.check_writable()?;
    maintenance.help_with_blobs(HELP_PER_RECORD)?;
    let compression = table.settings().compression;
    let blob =
        state.blobs.write(value, compression, |freed| maintenance.reclaim_for_blob(freed))?;
    // Twice what it adds, so that dead blobs go faster than they can come.
    let mut owed_bytes = 2 * u64::from(blob.reference.file_size_bytes.max(1));
    while owed_bytes > 0
        && state.blobs.has_doomed()
        && let Some(size_bytes) = state.blobs.remove_one()
    {
        owed_bytes = owed_bytes.saturating_sub(size_bytes.max(1).into());
    }
    Ok(state.encoder.blob(table, key, blob, expiry))
}
