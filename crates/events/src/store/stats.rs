//! Sizes and counters.

use crate::registry::SegmentEntry;
use crate::{Level, Tier, Timestamp};

/// A store at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Events that are not yet in a segment.
    pub memtable_events: u64,
    /// The memory that they take.
    pub memtable_bytes: u64,
    /// The size of the WAL's files. Zero for a reader.
    pub wal_bytes: u64,
    /// The size of the downloaded segments.
    pub cache_bytes: u64,
    /// Every segment, by the time of its first event.
    pub segments: Vec<SegmentStats>,
    /// What has happened since the store was opened.
    pub counters: Counters,
    /// The latest failure of a background thread, which tries again at its next interval.
    pub last_background_error: Option<String>,
}

impl Stats {
    /// All events, wherever they are.
    pub fn events(&self) -> u64 {
        self.memtable_events + self.segments.iter().map(|segment| segment.events).sum::<u64>()
    }
}

/// One segment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentStats {
    /// The number in its file's name.
    pub id: u64,
    /// How far it has been compacted.
    pub level: Level,
    /// Where it is kept.
    pub tier: Tier,
    /// Whether it is in the local directory, as an uploaded one is during the grace period.
    pub is_local: bool,
    /// Its key in the object store.
    pub object_key: Option<String>,
    /// How many events it holds.
    pub events: u64,
    /// The time of the oldest.
    pub first_time: Timestamp,
    /// The time of the newest, which gives the segment its age.
    pub last_time: Timestamp,
    /// The size of its lines and fields before encoding.
    pub raw_bytes: u64,
    /// The size of its columns: times, order, lines and fields.
    pub column_bytes: u64,
    /// The size of the file: the columns, the index and the bloom filters.
    pub size_bytes: u64,
}

impl From<&SegmentEntry> for SegmentStats {
    fn from(entry: &SegmentEntry) -> Self {
        let contents = entry.contents;
        Self {
            id: entry.id.0,
            level: entry.level,
            tier: entry.tier(),
            is_local: entry.local,
            object_key: entry.remote.as_ref().map(|remote| remote.key.clone()),
            events: contents.events,
            first_time: Timestamp::from_nanos(contents.span.first.time),
            last_time: Timestamp::from_nanos(contents.span.last.time),
            raw_bytes: contents.raw_bytes,
            column_bytes: contents.column_bytes,
            size_bytes: contents.size_bytes,
        }
    }
}

/// How often things have happened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Memtables written to segments.
    pub flushes: u64,
    /// Appends that had to wait for a flush.
    pub write_stalls: u64,
    /// Compactions finished.
    pub compactions: u64,
    /// Bytes of row groups that flushes and compactions have written.
    pub rewritten_bytes: u64,
    /// Row groups that compaction copied without decoding them.
    pub copied_row_groups: u64,
    /// Segments within a compaction's span of time that it had no need to rewrite.
    pub spared_segments: u64,
    /// Uploads that were verified.
    pub uploads: u64,
    /// Their size.
    pub uploaded_bytes: u64,
    /// Local copies given up after their grace period.
    pub evictions: u64,
    /// Events deleted by retention.
    pub expired_events: u64,
    /// Segments fetched from the object store.
    pub downloads: u64,
    /// Remote segments that a search ruled out by their summary.
    pub downloads_avoided: u64,
    /// Remote segments found in the cache.
    pub cache_hits: u64,
    /// Segments dropped from the cache to make room.
    pub cache_evictions: u64,
    /// Times that a damaged local file was passed over for the object.
    pub damaged_copies: u64,
}
