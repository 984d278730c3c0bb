//! Statistics.

use super::store::Store;
use crate::TableKind;
use crate::state::footprint::Share;
use crate::state::release;
use crate::state::shard::Shard;
use logstor_disk::sync::RwLock;

/// How a store is doing. The data files are exactly the live, tombstone, dead and free bytes.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// store.table("users")?.put("ada", "v1")?;
/// let stats = store.stats();
/// assert_eq!((stats.keys, stats.user_bytes_written), (1, 5));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The keys of all tables.
    pub keys: u64,
    /// Each table, in order of name.
    pub tables: Vec<TableStats>,
    /// The number of the last commit.
    pub last_commit: u64,
    /// The number of the last commit known to survive power loss.
    pub synced_commit: u64,

    /// The version of the store's format.
    pub format_version: u32,
    /// The size of a segment.
    pub segment_size_bytes: u64,
    /// The size of a whole data file.
    pub file_size_bytes: u64,
    /// How many data files there are.
    pub data_files: u64,
    /// Their size together.
    pub data_bytes: u64,
    /// The records that a read or a snapshot can reach, with their headers.
    pub live_bytes: u64,
    /// The tombstones that must be kept for now.
    pub tombstone_bytes: u64,
    /// What compaction can reclaim.
    pub dead_bytes: u64,
    /// What can be written to as it is.
    pub free_bytes: u64,
    /// How many segments are free.
    pub free_segments: u64,
    /// How many segments hold several compaction groups, and so wait for the separator. A store of
    /// many small tables leaves them so.
    pub unseparated_segments: u64,
    /// How many segments maintenance could not read.
    pub damaged_segments: u64,
    /// The segments in use by the share of them that is needed: up to 10%, up to 20%, and so on.
    pub utilisation_histogram: Vec<u64>,
    /// How many values are kept as blobs, each in a file of its own.
    pub blobs: u64,
    /// The size of the blob files.
    pub blob_bytes: u64,

    /// Keys and values written since the store was opened.
    pub user_bytes_written: u64,
    /// What the log has written for them, with headers and padding.
    pub log_bytes_written: u64,
    /// What the separator has written since the store was opened.
    pub separator_bytes_written: u64,
    /// What compaction has written since the store was opened.
    pub compaction_bytes_written: u64,

    /// The memory of the index, with an estimate of the allocator's overhead.
    pub index_memory_bytes: u64,
    /// Open snapshots, counting those of scans and transactions.
    pub snapshots: u64,
    /// The old versions kept for them.
    pub pinned_versions: u64,
    /// The size of those versions' records and pieces, which is part of `live_bytes`. The pieces of a
    /// table that was truncated or dropped are left out.
    pub pinned_bytes: u64,
}

/// How a table is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableStats {
    /// Its name.
    pub name: String,
    /// What its keys are.
    pub kind: TableKind,
    /// How many keys it has.
    pub keys: u64,
    /// How many compaction groups it is cut into.
    pub compaction_groups: u64,
    /// The memory of its index.
    pub index_memory_bytes: u64,
}

impl Store {
    /// The store's statistics. This visits every segment's descriptor and every leaf of the index,
    /// so it suits a call every few seconds, not one for each write. It first releases whatever
    /// ended snapshots have left, so that they pin nothing here; after a large one that takes a while.
    pub fn stats(&self) -> Stats {
        let (state, geometry) = (self.state(), self.state().manifest.geometry);
        if state.status.check_process().is_err() {
            return Stats::default();
        }
        release::all_so_far(state);
        let (segment, synced) =
            (u64::from(geometry.segment_size_bytes()), state.group_commit.synced());
        let (mut stats, groups) = state.writer.inspect(|books| {
            let (space, totals) = (books.space(), books.accounts.totals);
            let head = books.log.head().map(|head| space.descriptor(head).summary);
            let head_tombstone_bytes = head.map_or(0, |it| u64::from(it.tombstone_bytes));
            let head_free_bytes =
                head.map_or(0, |_| segment - u64::from(books.log.head_used_bytes()));
            let stats = Stats {
                last_commit: state.writer.last_commit().0,
                synced_commit: synced.0,
                format_version: state.version.number(),
                segment_size_bytes: segment,
                file_size_bytes: geometry.file_size_bytes(),
                data_files: space.file_count().into(),
                data_bytes: space.segment_count() as u64 * segment,
                live_bytes: space.live_bytes(),
                tombstone_bytes: space.kept_tombstone_bytes() + head_tombstone_bytes,
                free_bytes: space.free_count() as u64 * segment + head_free_bytes,
                free_segments: space.free_count() as u64,
                unseparated_segments: space.unseparated().len() as u64,
                utilisation_histogram: vec![0; 10],
                blobs: books.accounts.blobs.live.len() as u64,
                blob_bytes: state.footprint.bytes(Share::Blobs),
                user_bytes_written: totals.user_bytes,
                log_bytes_written: books.log.written_bytes(),
                separator_bytes_written: totals.separator_bytes,
                compaction_bytes_written: totals.compaction_bytes,
                pinned_bytes: state.pieces.retained_bytes(),
                snapshots: state.snapshots.count(),
                ..Stats::default()
            };
            (stats, space.groups().clone())
        });
        stats.dead_bytes = stats
            .data_bytes
            .saturating_sub(stats.live_bytes + stats.tombstone_bytes + stats.free_bytes);
        state.writer.for_each_descriptor(|_, descriptor| {
            if descriptor.is_in_use() {
                let tenth = (u64::from(descriptor.weight_bytes()) * 10).saturating_sub(1) / segment;
                stats.utilisation_histogram[tenth.min(9) as usize] += 1;
                stats.damaged_segments += u64::from(descriptor.damaged);
            }
        });

        let tables = state.catalog.tables();
        for shard in tables.with_records().values().flat_map(|table| &table.shards) {
            let pinned = shard.read().pinned();
            stats.pinned_versions += pinned.versions;
            stats.pinned_bytes += pinned.bytes;
        }
        for table in tables.iter() {
            let compaction_groups = groups.boundaries(table.id).len() as u64 + 1;
            let index_memory_bytes = table.shards.iter().map(|shard| memory_bytes(shard)).sum();
            let (name, kind, keys) =
                (table.name().to_owned(), table.kind, table.key_count(&state.writer.last_commit));
            stats.keys += keys;
            stats.index_memory_bytes += index_memory_bytes;
            stats.tables.push(TableStats {
                name,
                kind,
                keys,
                compaction_groups,
                index_memory_bytes,
            });
        }
        stats
    }
}

/// Holds the shard for a part at a time, since a writer that waits for it would keep reads waiting.
fn memory_bytes(shard: &RwLock<Shard>) -> u64 {
    let part = |layer, part| shard.read().layers().nth(layer)?.index.part_memory_bytes(part);
    let of_layer = |layer| (0..).map_while(|number| part(layer, number)).reduce(|a, b| a + b);
    (0..).map_while(of_layer).sum::<usize>() as u64
}
