//! The ledger: which segments are in use, and how far the log is known to be durable.

use crate::cursor::Cursor;
use crate::{
    BLOCK_BYTES, Generation, Malformed, Manifest, Opening, RECORD_ALIGNMENT_BYTES,
    SegmentGeneration, SegmentId, SegmentKind, SegmentUse, TableEntry, TableId, from_bytes,
    to_bytes,
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const MAGIC: [u8; 4] = *b"LGSL";

/// What a segment in use holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Occupant {
    /// This use of the segment.
    pub usage: SegmentUse,
    /// Its kind.
    pub kind: SegmentKind,
    /// No record in it was superseded before this commit.
    pub born: Generation,
    /// Where its last record ends.
    pub end: u32,
}

/// The ledger's line on one segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SegmentEntry {
    /// The generation of its current or last use.
    pub generation: SegmentGeneration,
    /// `None` if it is free.
    pub occupant: Option<Occupant>,
}

/// The numbers that every checkpoint restates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    /// The last commit that the checkpoint covers.
    pub generation: Generation,
    /// The segment in which the log goes on, if it has one open.
    pub head: Option<SegmentId>,
    /// The use of the log's next segment.
    pub next_log_use: SegmentUse,
    /// The use of the next segment of moved records.
    pub next_moved_use: SegmentUse,
    /// The id of the next table.
    pub next_table: TableId,
    /// How many data files there are.
    pub file_count: u32,
    /// How often the store has been opened for writing.
    pub openings: u64,
    /// The store was closed: nothing follows this checkpoint.
    pub closed: bool,
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            generation: Generation(0),
            head: None,
            next_log_use: SegmentUse::FIRST_LOG,
            next_moved_use: SegmentUse::FIRST_MOVED,
            next_table: TableId(1),
            file_count: 0,
            openings: 0,
            closed: true,
        }
    }
}

/// What changed since the checkpoint before, or since nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The new counters.
    pub counters: Counters,
    /// Segments whose line changed.
    pub segments: Vec<(SegmentId, SegmentEntry)>,
    /// Tables that are new or changed.
    pub tables: Vec<TableEntry>,
    /// Tables that are gone.
    pub dropped_tables: Vec<TableId>,
}

/// The sum of a ledger's checkpoints.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LedgerState {
    /// The latest counters.
    pub counters: Counters,
    /// Every segment that has ever been used. The others are free, at generation zero.
    pub segments: BTreeMap<SegmentId, SegmentEntry>,
    /// Every table.
    pub tables: BTreeMap<TableId, TableEntry>,
}

impl LedgerState {
    /// Adds a checkpoint, refusing one that no writer of this store could have made.
    pub fn apply(&mut self, checkpoint: &Checkpoint, manifest: &Manifest) -> Result<(), Malformed> {
        let (geometry, counters) = (manifest.geometry, checkpoint.counters);
        let possible_end = |held: Occupant| {
            (Opening::offset(held.kind)..=geometry.segment_size_bytes()).contains(&held.end)
                && held.end.is_multiple_of(RECORD_ALIGNMENT_BYTES)
        };
        let sound = counters.file_count <= geometry.max_files()
            && counters.generation.0 < Generation::LATEST.0 / 2
            && counters.next_log_use.is_log()
            && !counters.next_moved_use.is_log()
            && checkpoint.segments.iter().all(|(_, entry)| entry.occupant.is_none_or(possible_end))
            && checkpoint.tables.iter().all(|table| {
                table.id < counters.next_table && table.group_boundaries.is_sorted_by(|a, b| a < b)
            });
        if !sound {
            return Err(Malformed::Invalid("checkpoint"));
        }
        self.counters = counters;
        self.segments.extend(checkpoint.segments.iter().copied());
        self.segments.split_off(&SegmentId(counters.file_count * geometry.segments_per_file()));
        self.tables.extend(checkpoint.tables.iter().map(|table| (table.id, table.clone())));
        for table in &checkpoint.dropped_tables {
            self.tables.remove(table);
        }
        match counters.head.map(|head| self.segment(head).occupant) {
            None | Some(Some(Occupant { kind: SegmentKind::Mixed, .. })) => Ok(()),
            Some(_) => Err(Malformed::Invalid("checkpoint's head segment")),
        }
    }

    /// Like [`LedgerState::apply`], for a store whose last data file may be short.
    #[doc(hidden)]
    pub fn apply_with(
        &mut self,
        checkpoint: &Checkpoint,
        manifest: &Manifest,
        short_segments: Option<u32>,
    ) -> Result<(), Malformed> {
        let Some(count) = short_segments else { return self.apply(checkpoint, manifest) };
        let Counters { file_count, head, .. } = checkpoint.counters;
        let per_file = manifest.geometry.segments_per_file();
        let end =
            SegmentId(file_count.saturating_sub(1).saturating_mul(per_file).saturating_add(count));
        if file_count == 0 || !(1..per_file).contains(&count) || head >= Some(end) {
            return Err(Malformed::Invalid("checkpoint's count of segments"));
        }
        let applied = self.apply(checkpoint, manifest);
        self.segments.split_off(&end);
        applied
    }

    /// The line on one segment.
    pub fn segment(&self, segment: SegmentId) -> SegmentEntry {
        self.segments.get(&segment).copied().unwrap_or_default()
    }

    /// The whole state as one checkpoint.
    pub fn to_checkpoint(&self) -> Checkpoint {
        Checkpoint {
            counters: self.counters,
            segments: self.segments.iter().map(|(&segment, &entry)| (segment, entry)).collect(),
            tables: self.tables.values().cloned().collect(),
            dropped_tables: Vec::new(),
        }
    }
}

/// One write to a ledger file. It starts on a block boundary.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    /// A copy of the manifest: it ties the frame to its store, and outlives a damaged original.
    pub manifest: Manifest,
    /// The checkpoint's number. They are consecutive.
    pub number: u64,
    /// The size that both ledger files are known to have, so that a cut one is noticed.
    pub file_size_bytes: u64,
    /// `None` makes this a receipt: proof that the checkpoint of this number was synced.
    pub checkpoint: Option<Checkpoint>,
}

impl Frame {
    /// The frame's blocks, for this offset in a ledger file.
    pub fn encode(&self, offset: u64) -> Vec<u8> {
        self.encode_with(None, offset)
    }

    /// Like [`Frame::encode`]. If the last data file is short, the frame says how many segments it has.
    #[doc(hidden)]
    pub fn encode_with(&self, short_segments: Option<u32>, offset: u64) -> Vec<u8> {
        let body = short_segments.map_or_else(|| to_bytes(self), |count| to_bytes(&(self, count)));
        let size = (body.len() as u32).to_le_bytes();
        let mut bytes = [&MAGIC[..], &size, &checksum(offset, &body).to_le_bytes(), &body].concat();
        bytes.resize(bytes.len().next_multiple_of(BLOCK_BYTES as usize), 0);
        bytes
    }

    /// How many bytes a frame of this store says that it has, even if `bytes` ends before them.
    #[doc(hidden)]
    pub fn claimed_size_bytes(bytes: &[u8], manifest: &Manifest) -> Option<u64> {
        let mut cursor = Cursor::new(bytes, "ledger frame");
        let (magic, size, _) = (cursor.array().ok()?, cursor.u32().ok()?, cursor.u32().ok()?);
        let header_bytes = (bytes.len() - cursor.rest.len()) as u64;
        let is_ours = magic == MAGIC && cursor.rest.starts_with(&to_bytes(manifest));
        is_ours.then_some(header_bytes + u64::from(size))
    }

    /// Reads the frame at the start of `bytes`, and says how many bytes its blocks take.
    pub fn decode(bytes: &[u8], offset: u64) -> Result<(Self, usize), Malformed> {
        Self::decode_with(bytes, offset).map(|(frame, _, size)| (frame, size))
    }

    /// Like [`Frame::decode`], and gives what [`Frame::encode_with`] added.
    #[doc(hidden)]
    pub fn decode_with(bytes: &[u8], offset: u64) -> Result<(Self, Option<u32>, usize), Malformed> {
        let mut cursor = Cursor::new(bytes, "ledger frame");
        if cursor.array()? != MAGIC {
            return Err(Malformed::Invalid("ledger frame magic"));
        }
        let (size, expected) = (cursor.u32()?, cursor.u32()?);
        let body = cursor.bytes(size as usize)?;
        if expected != checksum(offset, body) {
            return Err(Malformed::Checksum("ledger frame"));
        }
        let used = (bytes.len() - cursor.rest.len()).next_multiple_of(BLOCK_BYTES as usize);
        match from_bytes(body, "ledger frame") {
            Ok(frame) => Ok((frame, None, used)),
            Err(_) => from_bytes(body, "ledger frame").map(|(it, count)| (it, Some(count), used)),
        }
    }
}

fn checksum(offset: u64, body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&offset.to_le_bytes());
    hasher.update(body);
    hasher.finalize()
}
