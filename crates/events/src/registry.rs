//! `meta.json`: which segments make up the store, and how much of the WAL they cover.

use crate::lsg::Identity;
use crate::resume::Cursor;
use crate::wire::Malformed;
use crate::{Error, Result};
use logstor_commitlog::Position;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

pub(crate) const FILE_NAME: &str = "meta.json";
pub(crate) const MAX_FILE_BYTES: u64 = 1 << 30;
const VERSION: u64 = 2;

/// What a store may use that the first release would misread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Feature {
    /// Segments of version 2.
    VisibleWords,
    /// WAL entries that carry a cursor, and the registry's list of them.
    Cursors,
}

/// How far a segment has been compacted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Level {
    /// As flushed. Its span of time may overlap any other.
    L0,
    /// Merged; it overlaps no other hot segment of its level.
    L1,
    /// Merged again, towards `l2_target_size`; it overlaps no other hot segment of its level.
    L2,
}

/// Where a segment is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Tier {
    /// On the local disk alone.
    Hot,
    /// In the object store.
    Warm,
    /// In the object store, under `cold_storage_class`.
    Cold,
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["L0", "L1", "L2"][*self as usize])
    }
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["hot", "warm", "cold"][*self as usize])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct SegmentId(pub u64);

impl SegmentId {
    pub fn segment_name(self) -> String {
        format!("{:010}.lsg", self.0)
    }

    pub fn summary_name(self) -> String {
        format!("{:010}.lsf", self.0)
    }

    /// The segment that a file of either name belongs to.
    pub fn of_file(name: &str) -> Option<Self> {
        let id = Self(name.split_once('.')?.0.parse().ok()?);
        (name == id.segment_name() || name == id.summary_name()).then_some(id)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SegmentEntry {
    pub id: SegmentId,
    pub level: Level,
    pub contents: Identity,
    /// Whether the segment is in the local directory. If not, its summary is.
    pub local: bool,
    pub remote: Option<Remote>,
}

/// A copy that was uploaded and read back.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Remote {
    pub key: String,
    pub tier: Tier,
    /// Nanoseconds since the epoch.
    pub verified_at: i64,
}

impl SegmentEntry {
    pub fn tier(&self) -> Tier {
        self.remote.as_ref().map_or(Tier::Hot, |remote| remote.tier)
    }

    /// The one file that it has in the segment directory.
    pub fn file_name(&self) -> String {
        if self.local { self.id.segment_name() } else { self.id.summary_name() }
    }
}

/// The line between segments and WAL: what is before it is in the one, and the rest in the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Flushed {
    pub wal_segment: u64,
    pub wal_offset: u32,
    pub next_sequence: u64,
}

impl Flushed {
    pub fn new(position: Position, next_sequence: u64) -> Self {
        Self { wal_segment: position.segment.0, wal_offset: position.offset, next_sequence }
    }

    pub fn position(self) -> Position {
        Position::new(logstor_commitlog::SegmentId(self.wal_segment), self.wal_offset)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Registry {
    /// Keeps this store's objects apart from those of others in the bucket.
    pub store_id: String,
    pub next_segment: u64,
    pub flushed: Flushed,
    pub segments: Vec<SegmentEntry>,
    /// Objects that may exist and that no segment needs: they are deleted when they can be.
    pub stray_objects: BTreeSet<String>,
    /// How far each log file had been read at `flushed`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cursors: Vec<Cursor>,
    /// While there is none, the file has version 1.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub features: BTreeSet<Feature>,
}

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    version: u64,
    /// CRC-32 of `registry` as compact JSON with sorted keys, so layout does not matter.
    checksum: u32,
    registry: T,
}

fn checksum(version: u64, registry: &serde_json::Value) -> u32 {
    let mut sorted = registry.clone();
    sorted.sort_all_objects();
    crc32fast::hash(format!("{version}{sorted}").as_bytes())
}

impl Registry {
    pub fn encode(&self) -> Vec<u8> {
        let value = serde_json::to_value(self).expect("a registry is plain data");
        let version = if self.features.is_empty() { 1 } else { VERSION };
        let envelope = Envelope { version, checksum: checksum(version, &value), registry: self };
        serde_json::to_vec_pretty(&envelope).expect("a registry is plain data")
    }

    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        let not_ours = |error: serde_json::Error| {
            let lines =
                bytes.split_inclusive(|&byte| byte == b'\n').take(error.line().saturating_sub(1));
            let offset = lines.map(<[u8]>::len).sum::<usize>() as u64;
            Error::Damaged { path: path.into(), offset, cause: format!("not a registry: {error}") }
        };
        let Envelope { version, checksum: stated, registry } =
            serde_json::from_slice(bytes).map_err(not_ours)?;
        let is_intact = checksum(version, &registry) == stated;
        #[cfg(any(test, feature = "fuzzing"))]
        let is_intact = is_intact || crate::lsg::IGNORE_CHECKSUMS.get();
        let is_known = |features| BTreeSet::<Feature>::deserialize(features).is_ok();
        if !is_intact {
            return Err(Error::damaged(path, 0, Malformed("checksum mismatch")));
        } else if !((1..=VERSION).contains(&version)
            && registry.get("features").is_none_or(is_known))
        {
            return Err(Error::NewerFormat { path: path.into(), version });
        }
        let registry: Self = serde_json::from_value(registry).map_err(not_ours)?;
        let contradiction = || Error::damaged(path, 0, Malformed("registry contradicts itself"));
        Some(registry).filter(Self::is_consistent).ok_or_else(contradiction)
    }

    fn is_consistent(&self) -> bool {
        let ids: BTreeSet<_> = self.segments.iter().map(|segment| segment.id).collect();
        let is_sound = |SegmentEntry { id, contents, local, remote, .. }: &SegmentEntry| {
            let counts =
                [contents.events, contents.raw_bytes, contents.column_bytes, contents.size_bytes];
            id.0 < self.next_segment
                && (*local || remote.is_some())
                && contents.span.first <= contents.span.last
                && counts.iter().all(|&count| count < 1 << 48)
        };
        self.next_segment.max(self.flushed.next_sequence) < 1 << 63
            && ids.len() == self.segments.len()
            && self.segments.iter().all(is_sound)
            && self.cursors.iter().all(Cursor::is_sound)
    }
}
