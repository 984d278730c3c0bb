//! The payloads of a saved index's chunks.

use crate::cursor::{Cursor, put_varint};
use crate::{
    Compression, Content, Generation, Geometry, Location, Malformed, RECORD_ALIGNMENT_BYTES,
    SegmentId, SegmentUse, Summary, TableId,
};
use serde::{Deserialize, Serialize};

/// The first chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedHeader {
    /// The last commit that the index had when saving began.
    pub generation: Generation,
}

impl SavedHeader {
    /// The tag of this chunk.
    pub const TAG: u8 = 1;
    /// The tag of the last chunk, which is empty.
    pub const END_TAG: u8 = 4;
}

/// A segment that the saved index covers. A chunk holds a list of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedSegment {
    /// Which one.
    pub segment: SegmentId,
    /// Its use at the time. Once that differs, its entries are void.
    pub usage: SegmentUse,
    /// What it held.
    pub summary: Summary,
}

impl SavedSegment {
    /// The tag of these chunks.
    pub const TAG: u8 = 2;
}

/// Builds a chunk of one table's keys, in order, with their locations.
#[derive(Clone, Debug)]
pub struct EntryWriter {
    bytes: Vec<u8>,
    slots_per_segment: u64,
    last_shape: u64,
}

impl EntryWriter {
    /// The tag of these chunks.
    pub const TAG: u8 = 3;

    /// An empty chunk.
    pub fn new(table: TableId, geometry: Geometry) -> Self {
        let mut bytes = Vec::new();
        put_varint(table.0.into(), |byte| bytes.push(byte));
        Self { bytes, slots_per_segment: slots_per_segment(geometry), last_shape: 0 }
    }

    /// Adds an entry. The record's size is left out if it is the previous entry's.
    #[inline]
    pub fn push(&mut self, key: &[u8], location: Location) {
        let slot = u64::from(location.offset() / RECORD_ALIGNMENT_BYTES);
        let place = u64::from(location.segment().0) * self.slots_per_segment + slot;
        let slots = u64::from(location.size_bytes() / RECORD_ALIGNMENT_BYTES);
        let shape = slots << 1 | u64::from(location.is_blob());
        let changed = shape != std::mem::replace(&mut self.last_shape, shape);
        put_varint((key.len() as u64) << 1 | u64::from(changed), |byte| self.bytes.push(byte));
        self.bytes.extend_from_slice(key);
        put_varint(place, |byte| self.bytes.push(byte));
        if changed {
            put_varint(shape, |byte| self.bytes.push(byte));
        }
    }

    /// The chunk's payload so far.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// Reads what an [`EntryWriter`] built.
#[derive(Clone, Debug)]
pub struct EntryReader<'a> {
    /// Whose entries these are.
    pub table: TableId,
    cursor: Cursor<'a>,
    slots_per_segment: u64,
    last_shape: u64,
}

impl<'a> EntryReader<'a> {
    /// Starts on a chunk's payload.
    pub fn new(payload: &'a [u8], geometry: Geometry) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(payload, "saved index entry");
        let table = TableId(cursor.varint()?);
        Ok(Self { table, cursor, slots_per_segment: slots_per_segment(geometry), last_shape: 0 })
    }

    /// The next key and location, or `None` at the end.
    #[inline]
    pub fn next_entry(&mut self) -> Result<Option<(&'a [u8], Location)>, Malformed> {
        if self.cursor.rest.is_empty() {
            return Ok(None);
        }
        let word: usize = self.cursor.varint()?;
        let key = self.cursor.bytes(word >> 1)?;
        let place: u64 = self.cursor.varint()?;
        if word & 1 == 1 {
            self.last_shape = self.cursor.varint()?;
        }
        let (segment, slot) = (place / self.slots_per_segment, place % self.slots_per_segment);
        let slots = self.last_shape >> 1;
        if segment >= Geometry::MAX_SEGMENTS.into()
            || slot == 0
            || !(1..=self.slots_per_segment - slot).contains(&slots)
        {
            return Err(Malformed::Invalid("saved index entry"));
        }
        let blob = self.last_shape & 1 == 1;
        let content = if blob { Content::Blob } else { Content::Value(Compression::None) };
        let [offset, size] = [slot, slots].map(|count| count as u32 * RECORD_ALIGNMENT_BYTES);
        Ok(Some((key, Location::new(SegmentId(segment as u32), offset, size, content))))
    }
}

fn slots_per_segment(geometry: Geometry) -> u64 {
    (geometry.segment_size_bytes() / RECORD_ALIGNMENT_BYTES).into()
}
