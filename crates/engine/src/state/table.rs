//! A table in memory.

use super::last_commit::LastCommit;
use super::layer::Sizes;
use super::names::Names;
use super::padded::Padded;
use super::shard::Shard;
use crate::{Error, Result};
use logstor_disk::sync::{AtomicU64, Ordering, RwLock};
use logstor_format::{
    Compression, Generation, KeyOrder, TableEntry, TableId, TableKind, TableSettings,
};
use logstor_index::{Shard as Index, SortKey, shard_count};

pub struct TableState {
    pub id: TableId,
    pub(super) names: Names,
    pub kind: TableKind,
    pub schema: String,
    pub order: KeyOrder,
    pub shards: Box<[Padded<RwLock<Shard>>]>,
    pub next_record_id: AtomicU64,
    /// The time to live above the compression, so that a put reads both with one load.
    settings: AtomicU64,
    emptied_at: AtomicU64,
    dropped_at: AtomicU64,
}

impl TableState {
    pub const MAX_TTL_MILLIS: u64 = u64::MAX >> 8;

    pub fn new(entry: &TableEntry, shards: Vec<Shard>) -> Self {
        let table = Self {
            id: entry.id,
            names: Names::new(entry.name.clone()),
            kind: entry.kind,
            schema: entry.schema.clone(),
            order: entry.kind.order(),
            shards: shards.into_iter().map(|shard| Padded(RwLock::new(shard))).collect(),
            next_record_id: AtomicU64::new(entry.next_record_id),
            settings: AtomicU64::new(0),
            emptied_at: AtomicU64::new(entry.truncated_at.0),
            dropped_at: AtomicU64::new(u64::MAX),
        };
        table.set_settings(entry.settings);
        table
    }

    pub fn empty(entry: &TableEntry) -> Self {
        let indexes = empty_indexes(entry.kind).into_iter();
        Self::new(entry, indexes.map(|index| Shard::new(index, Sizes::default())).collect())
    }

    pub fn name(&self) -> &str {
        self.names.current()
    }

    #[inline]
    pub fn sort_key(&self, key: &[u8]) -> SortKey {
        SortKey::new(self.order, key)
    }

    #[inline]
    pub fn shard(&self, key: &SortKey) -> &RwLock<Shard> {
        &self.shards[key.shard()]
    }

    #[inline]
    pub fn settings(&self) -> TableSettings {
        let word = self.settings.load(Ordering::Relaxed);
        TableSettings {
            compression: Compression::from_code(word as u8).unwrap_or_default(),
            ttl_millis: Some(word >> 8).filter(|&millis| millis > 0),
        }
    }

    pub fn set_settings(&self, settings: TableSettings) {
        let word = settings.ttl_millis.unwrap_or(0) << 8 | settings.compression as u64;
        self.settings.store(word, Ordering::Relaxed);
    }

    /// The last commit that truncated or dropped the table.
    pub fn emptied_at(&self) -> Generation {
        Generation(self.emptied_at.load(Ordering::Acquire))
    }

    pub fn set_emptied(&self, generation: Generation) {
        self.emptied_at.store(generation.0, Ordering::Release);
    }

    pub fn set_dropped(&self, generation: Generation) {
        self.dropped_at.store(generation.0, Ordering::Release);
    }

    /// Fails if the table had been dropped by this commit. Holding a shard keeps the answer true.
    #[inline]
    pub fn check_exists(&self, at: Generation) -> Result<()> {
        if at.0 < self.dropped_at.load(Ordering::Acquire) {
            return Ok(());
        }
        Err(Error::NoTable(self.name().to_owned()))
    }

    /// Fails if it has been renamed since it was found. The writer lock keeps the answer true.
    pub fn check_name(&self, name: &str) -> Result<()> {
        if self.name() == name { Ok(()) } else { Err(Error::NoTable(name.to_owned())) }
    }

    pub fn check_kind(&self, wanted: TableKind) -> Result<()> {
        if self.kind == wanted { Ok(()) } else { Err(self.wrong(self.kind, wanted)) }
    }

    pub fn check_ordered(&self) -> Result<()> {
        if self.order == KeyOrder::Bytes { Ok(()) } else { self.check_kind(TableKind::Ordered) }
    }

    pub fn check_schema(&self, wanted: &str) -> Result<()> {
        let describe = |schema: &str| match schema {
            "" => "untyped".to_owned(),
            schema => format!("of schema {schema}"),
        };
        if self.schema == wanted {
            Ok(())
        } else {
            Err(self.wrong(describe(&self.schema), describe(wanted)))
        }
    }

    fn wrong(&self, found: impl ToString, wanted: impl ToString) -> Error {
        Error::WrongTable {
            table: self.name().to_owned(),
            found: found.to_string(),
            wanted: wanted.to_string(),
        }
    }

    /// Keeps the id that `key` is, in a table of records, from being handed out.
    #[inline]
    pub fn note_record_id(&self, key: &[u8]) {
        if let Some(next) = record_id_after(self.kind, key) {
            self.next_record_id.fetch_max(next, Ordering::Relaxed);
        }
    }

    pub fn key_count(&self, last: &LastCommit) -> u64 {
        self.shards.iter().map(|shard| shard.read().key_count(last)).sum()
    }
}

/// One for each shard.
pub fn empty_indexes(kind: TableKind) -> Vec<Index> {
    (0..shard_count(kind.order())).map(|_| Index::new(kind.order())).collect()
}

/// The lowest record id that may be handed out once `key` has been written.
#[inline]
pub fn record_id_after(kind: TableKind, key: &[u8]) -> Option<u64> {
    let id = key.first_chunk().filter(|_| kind == TableKind::Records)?;
    Some(u64::from_be_bytes(*id).saturating_add(1))
}

impl std::fmt::Debug for TableState {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.name().fmt(f)
    }
}
