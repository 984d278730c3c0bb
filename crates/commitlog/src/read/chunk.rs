//! Loads and checks one chunk.
//!
//! Its records are decoded in a second step. Before that, a replay takes the plain entries at its
//! front one by one, which for most chunks is all that they hold.

use super::window::Window;
use crate::format::{
    CHUNK_HEADER_BYTES, Layout, Record, decode_chunk_header, decode_plain_entry, decode_records,
    is_zero,
};
use crate::{Damage, Position, Result, SegmentId};
use std::ops::Range;
use std::sync::Arc;

/// The most that is set aside for a chunk on the word of its header.
const RESERVE_BYTES: u64 = 256 << 10;

/// Why a chunk could not be read to its end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    pub damage: Damage,
    /// Where the bad block or record is.
    pub offset: u64,
    /// Where the first record that is not delivered begins.
    pub lost_from: u64,
    /// Where the chunk should end, if its header was good.
    pub next: Option<u64>,
}

impl Fault {
    /// A fault in the headers of the chunk at `start`.
    pub fn at(start: u64, damage: Damage) -> Self {
        Self { damage, offset: start, lost_from: start, next: None }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Chunk {
    /// The file offset of its first block.
    pub start: u64,
    /// Shared with the entries that a replay has handed out.
    pub content: Arc<Vec<u8>>,
    /// Once decoded, its good records that were not taken; after a fault, those before it.
    pub records: Vec<Record>,
    undecoded: Option<Undecoded>,
}

/// What is left to do after a load.
#[derive(Clone, Copy, Debug)]
struct Undecoded {
    layout: Layout,
    id: SegmentId,
    /// The next record's place in the content.
    index: usize,
    next: u64,
    /// The block at which the content ends early.
    bad_block: Option<(u64, Damage)>,
}

impl Chunk {
    /// Becomes the chunk at `start`, with no record decoded. An end mark is a fault here,
    /// [`Damage::EarlyEnd`]: the caller knows whether the segment may end.
    #[inline]
    pub(super) fn load(
        &mut self,
        window: &mut Window,
        layout: Layout,
        id: SegmentId,
        start: u64,
    ) -> Result<Result<(), Fault>> {
        (self.start, self.undecoded) = (start, None);
        let content = match Arc::get_mut(&mut self.content) {
            // A small entry that is kept must not hold on to the room of a large one before it.
            Some(content) if content.capacity() <= RESERVE_BYTES as usize => content,
            _ => {
                self.content = Arc::default();
                Arc::make_mut(&mut self.content)
            }
        };
        content.clear();
        self.records.clear();
        let next = match read_header(window, layout, id, start, content)? {
            Ok(next) => next,
            Err(damage) => return Ok(Err(Fault::at(start, damage))),
        };
        let (rest, mut bad_block) = (start + layout.block_bytes()..next, None);
        if !rest.is_empty() {
            // Beyond this, content grows only by blocks that were read, whatever `next` claims.
            content.reserve_exact((rest.end - rest.start).min(RESERVE_BYTES) as usize);
            bad_block = window.append_content(layout, id, rest, content)?;
        }
        if !layout.has_trailers() {
            content.truncate((next - start) as usize);
            bad_block = (next > window.size).then_some((window.size, Damage::Truncated));
        }
        let index = layout.chunk_header_index(start) + CHUNK_HEADER_BYTES;
        self.undecoded = Some(Undecoded { layout, id, index, next, bad_block });
        Ok(Ok(()))
    }

    /// Takes the next record, if it is a good plain entry.
    #[inline(always)]
    pub(super) fn take_entry(&mut self) -> Option<(Position, Range<usize>)> {
        let Undecoded { layout, id, index, .. } = self.undecoded.as_mut()?;
        let (payload, end) = decode_plain_entry(layout.version, &self.content, *index).ok()?;
        let at = Position::new(*id, layout.file_offset(self.start, *index) as u32);
        *index = end;
        Some((at, payload))
    }

    /// Decodes the records that are left, and gives the offset of the next chunk; `None` if that
    /// has been done.
    #[inline]
    pub(super) fn decode(&mut self) -> Option<Result<u64, Fault>> {
        let Undecoded { layout, index, next, bad_block, .. } = self.undecoded.take()?;
        let (start, content) = (self.start, &self.content[..]);
        let decoded = match content.get(index..).is_none_or(is_zero) {
            true => Ok(()),
            false => decode_records(layout.version, content, index, &mut self.records),
        };
        let (lost_from, (offset, damage)) = match (decoded, bad_block) {
            (Ok(()), None) => return Some(Ok(next)),
            (Ok(()), Some(bad_block)) => (bad_block.0, bad_block),
            (Err((index, damage)), bad_block) => {
                let offset = layout.file_offset(start, index);
                match (damage, bad_block) {
                    (Damage::Truncated, Some(bad_block)) => (offset, bad_block),
                    (Damage::Truncated, None) => (offset, (offset, Damage::Record)),
                    _ => (offset, (offset, damage)),
                }
            }
        };
        Some(Err(Fault { damage, offset, lost_from, next: Some(next) }))
    }
}

/// Checks the first block of the chunk at `start`, appends its content and gives `next`.
#[inline(always)]
pub(super) fn read_header(
    window: &mut Window,
    layout: Layout,
    id: SegmentId,
    start: u64,
    content: &mut Vec<u8>,
) -> Result<Result<u64, Damage>> {
    let index = layout.chunk_header_index(start);
    Ok(window.read_block(layout, id, start)?.and_then(|first| {
        let header = first.get(index..).unwrap_or_default();
        let next = decode_chunk_header(layout, id, start + index as u64, header)?;
        content.extend_from_slice(first);
        next.ok_or(Damage::EarlyEnd)
    }))
}
