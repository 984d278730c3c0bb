//! The memory that a store may hold, from the model and the documented sizes.

use crate::engine::ensure;
use crate::engine::history::History;
use crate::engine::model::{Key, State};
use crate::runner::Failure;
use logstor::{Stats, TableKind};

/// What an entry adds to its key, and how much of a leaf may be unused, as a factor.
const ENTRY_BYTES: u64 = 16;
const SPARSENESS: u64 = 2;
/// What an old version adds to its key, of which it has two copies.
const VERSION_BYTES: u64 = 250;
/// What a shard takes when it is empty, and a table besides.
const SHARD_BYTES: u64 = 1024;
const TABLE_BYTES: u64 = 8192;

/// `readers` are what the open snapshots see. The branches of an index keep their room when keys go,
/// so a small share of all the entries that were ever put may stay.
pub fn check_memory(history: &History, readers: &[&State], stats: &Stats) -> Result<(), Failure> {
    let (model, (puts, key_bytes)) = (history.current(), history.keys_put());
    let older = model.older_versions(readers.iter().copied());
    // A snapshot also sees that later keys are absent, but not keys that have come and gone.
    let absences = readers.iter().map(|it| model.keys_absent_from(it) + older.len());
    let versions = (older.len() + absences.sum::<usize>()) as u64;
    ensure!(
        stats.pinned_versions <= versions,
        "memory",
        "snapshots see {versions} versions: {stats:?}"
    );

    let size = |key: &Key| key.bytes.len() as u64;
    let keys =
        || model.rows().map(|(_, key, _)| size(key)).chain(older.iter().map(|it| size(it.0)));
    let shards =
        model.tables.values().map(|it| if it.settings.kind == TableKind::Hashed { 64 } else { 1 });
    let empty_bytes: u64 = shards.map(|count| TABLE_BYTES + count * SHARD_BYTES).sum();
    // Each snapshot may see layers of its own.
    let most = keys().map(|size| SPARSENESS * (size + ENTRY_BYTES)).sum::<u64>()
        + versions * (VERSION_BYTES + 2 * keys().max().unwrap_or(0))
        + (key_bytes + puts * ENTRY_BYTES) / 8
        + empty_bytes * (1 + readers.len() as u64);
    ensure!(
        stats.index_memory_bytes <= most,
        "memory",
        "the index may take {most} bytes: {stats:?}"
    );
    Ok(())
}
