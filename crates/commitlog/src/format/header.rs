//! File and chunk headers.

use super::checksum::{extend_words, of_words};
use super::{Layout, Version, is_zero, put_words, words};
use crate::{Damage, SegmentId};
use std::ops::RangeInclusive;

const MAGIC: u32 = u32::from_be_bytes(*b"SCLC");
pub(crate) const CHUNK_HEADER_BYTES: usize = 8;
/// The first block must hold both headers, and a reader must be able to hold a block.
const READABLE_BLOCK_BYTES: RangeInclusive<u32> = 64..=1 << 20;

impl Layout {
    /// Where the header of the chunk at `start` is, in that chunk's content.
    #[inline]
    pub fn chunk_header_index(self, start: u64) -> usize {
        match (start, self.version) {
            (0, Version::V2) => 20,
            (0, _) => 24,
            _ => 0,
        }
    }
}

fn halves(id: SegmentId) -> (u32, u32) {
    (id.0 as u32, (id.0 >> 32) as u32)
}

pub(super) fn encode_file_header(layout: Layout, id: SegmentId, out: &mut Vec<u8>) {
    let (version, (low, high)) = (layout.version.number(), halves(id));
    put_words(out, &[MAGIC, version, high, low]);
    if layout.has_trailers() {
        let block_bytes = layout.block_bytes() as u32;
        put_words(out, &[block_bytes, of_words(&[version, low, high, block_bytes])]);
    } else {
        put_words(out, &[of_words(&[version, low, high])]);
    }
}

/// The layout of the file that begins with `bytes` and whose name gives `version` and `id`.
pub(crate) fn decode_file_header(
    version: Version,
    id: SegmentId,
    bytes: &[u8],
) -> Result<Layout, Damage> {
    let [magic, number, high, low, fifth] = words(bytes, 0).ok_or(Damage::Truncated)?;
    if is_zero(&bytes[..20]) {
        return Err(Damage::Unwritten);
    }
    // Leftovers may be in any version, so the header's own decides its shape.
    let intact = if number <= 2 {
        fifth == of_words(&[number, low, high])
    } else {
        let [stored] = words(bytes, 20).ok_or(Damage::Truncated)?;
        stored == of_words(&[number, low, high, fifth])
    };
    if magic != MAGIC || !intact {
        return Err(Damage::FileHeader);
    }
    if (low, high) != halves(id) {
        return Err(Damage::OtherSegment);
    }
    let sized = version == Version::V2 || READABLE_BLOCK_BYTES.contains(&fifth);
    if number != version.number() || !sized {
        return Err(Damage::FileHeader);
    }
    Ok(Layout::new(version, fifth))
}

/// The part of a chunk header's checksum that a whole segment shares.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChunkKey(u32);

impl ChunkKey {
    pub fn of(id: SegmentId) -> Self {
        let (low, high) = halves(id);
        Self(of_words(&[low, high]))
    }

    #[inline]
    fn checksum(self, header_offset: u64) -> u32 {
        extend_words(self.0, &[header_offset as u32])
    }
}

pub(super) fn encode_chunk_header(id: SegmentId, header_offset: u64, next: u64) -> [u8; 8] {
    (next << 32 | u64::from(ChunkKey::of(id).checksum(header_offset))).to_be_bytes()
}

/// Where the next chunk is. The end mark gives [`Damage::EarlyEnd`].
#[inline]
pub(crate) fn decode_chunk_header(
    layout: Layout,
    key: ChunkKey,
    header_offset: u64,
    bytes: &[u8],
) -> Result<u64, Damage> {
    let [next, stored] = words(bytes, 0).ok_or(Damage::Truncated)?;
    if (next, stored) == (0, 0) {
        return Err(Damage::EarlyEnd);
    }
    let is_aligned = !layout.has_trailers() || layout.is_aligned(next);
    let next = u64::from(next);
    let possible = is_aligned && next >= header_offset + CHUNK_HEADER_BYTES as u64;
    match possible && stored == key.checksum(header_offset) {
        true => Ok(next),
        false => Err(Damage::ChunkHeader),
    }
}
