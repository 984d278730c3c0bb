//! Blocks, and the arithmetic between content and file offsets.

use super::Version;
use super::checksum::{checksum, four_are_intact};
use crate::{Damage, SegmentId};

/// The least that a device writes.
pub(crate) const SECTOR_BYTES: u32 = 512;
const TRAILER_BYTES: usize = 12;

/// How a segment's content is laid out in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub version: Version,
    block_bytes: u32,
}

impl Layout {
    /// Version 2 records no block size and its blocks have no structure, so a sector will do.
    pub fn new(version: Version, block_bytes: u32) -> Self {
        let block_bytes = if version == Version::V2 { SECTOR_BYTES } else { block_bytes };
        Self { version, block_bytes }
    }

    #[inline]
    pub fn has_trailers(self) -> bool {
        self.version != Version::V2
    }

    #[inline]
    pub fn block_bytes(self) -> u64 {
        self.block_bytes.into()
    }

    /// How much content one block holds.
    #[inline]
    pub fn content_bytes(self) -> usize {
        self.block_bytes as usize - if self.has_trailers() { TRAILER_BYTES } else { 0 }
    }

    /// The file offset of content byte `index` of a chunk whose first block is at `start`.
    #[inline]
    pub fn file_offset(self, start: u64, index: usize) -> u64 {
        let blocks_before = index as u32 / self.content_bytes() as u32;
        let trailer_bytes = self.block_bytes() - self.content_bytes() as u64;
        start + index as u64 + u64::from(blocks_before) * trailer_bytes
    }

    /// The size of the whole blocks that hold this much content.
    pub fn file_bytes(self, content_bytes: usize) -> u64 {
        content_bytes.div_ceil(self.content_bytes()) as u64 * self.block_bytes()
    }

    /// Appends `content` as whole blocks, padded with zeros.
    pub fn encode_blocks(self, id: SegmentId, content: &[u8], out: &mut Vec<u8>) {
        for part in content.chunks(self.content_bytes()) {
            let start = out.len();
            out.extend_from_slice(part);
            out.resize(start + self.content_bytes(), 0);
            if self.has_trailers() {
                out.extend_from_slice(&id.0.to_be_bytes());
                out.extend_from_slice(&checksum(&out[start..]).to_be_bytes());
            }
        }
    }

    /// The content of a block, if it is whole and belongs to segment `id`.
    #[inline]
    pub fn decode_block(self, id: SegmentId, block: &[u8]) -> Result<&[u8], Damage> {
        if !self.has_trailers() {
            return if block.is_empty() { Err(Damage::Truncated) } else { Ok(block) };
        }
        if block.len() != self.block_bytes as usize {
            return Err(Damage::Truncated);
        }
        let (covered, stored) = block.split_at(block.len() - 4);
        if checksum(covered).to_be_bytes() != stored {
            Err(Damage::BlockChecksum)
        } else if Self::is_tagged(id, block) {
            Ok(&block[..self.content_bytes()])
        } else if is_zero(block) {
            Err(Damage::Unwritten)
        } else {
            Err(Damage::OtherSegment)
        }
    }

    /// How much of `blocks`, from the start, is whole groups of four good ones.
    pub fn good_bytes(self, id: SegmentId, blocks: &[u8]) -> usize {
        let size = 4 * self.block_bytes as usize;
        let is_good = |four: &&[u8]| !self.has_trailers() || four_are_good(id, four, |_, _| {});
        blocks.chunks_exact(size).take_while(is_good).count() * size
    }

    /// [`Layout::good_bytes`], and in the same pass appends the content of those blocks.
    pub fn append_good(self, id: SegmentId, blocks: &[u8], content: &mut Vec<u8>) -> usize {
        let size = 4 * self.block_bytes as usize;
        if !self.has_trailers() {
            let whole = blocks.len() - blocks.len() % size;
            content.extend_from_slice(&blocks[..whole]);
            return whole;
        }
        let append = |four: &&[u8]| {
            let kept = content.len();
            let is_good = four_are_good(id, four, |piece, ends_block| {
                content.extend_from_slice(piece);
                if ends_block {
                    content.truncate(content.len() - TRAILER_BYTES);
                }
            });
            if !is_good {
                content.truncate(kept);
            }
            is_good
        };
        blocks.chunks_exact(size).take_while(append).count() * size
    }

    /// Appends the content of good blocks.
    pub fn append_content(self, blocks: &[u8], content: &mut Vec<u8>) {
        if !self.has_trailers() {
            return content.extend_from_slice(blocks);
        }
        for block in blocks.chunks_exact(self.block_bytes as usize) {
            content.extend_from_slice(&block[..block.len() - TRAILER_BYTES]);
        }
    }

    /// Whether `bytes` end in a trailer that names segment `id`.
    #[inline]
    pub fn is_tagged(id: SegmentId, bytes: &[u8]) -> bool {
        bytes.last_chunk::<TRAILER_BYTES>().is_some_and(|end| end[..8] == id.0.to_be_bytes())
    }
}

#[inline]
fn four_are_good(id: SegmentId, four: &[u8], seen: impl FnMut(&[u8], bool)) -> bool {
    (1..=4).all(|count| Layout::is_tagged(id, &four[..four.len() / 4 * count]))
        && four_are_intact(four, seen)
}

#[inline]
pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    // The library's comparison uses the widest instructions that the processor has.
    static ZEROS: [u8; 512] = [0; 512];
    bytes.chunks(ZEROS.len()).all(|part| *part == ZEROS[..part.len()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checking_four_at_a_time_stops_at_a_flip_in_any_byte() {
        let id = SegmentId(7);
        // The interleaved check takes no blocks of the first two sizes.
        for size in [64, 200, 128, 512, 1024] {
            let layout = Layout::new(Version::V4, size as u32);
            let whole: Vec<u8> = (0..251).cycle().take(13 * layout.content_bytes()).collect();
            let mut blocks = Vec::new();
            layout.encode_blocks(id, &whole, &mut blocks);
            assert_eq!(layout.good_bytes(SegmentId(8), &blocks), 0);
            for at in 0..blocks.len() {
                blocks[at] ^= 1 << (at % 8);
                let (good, mut content) = (at / size / 4 * 4, Vec::new());
                assert_eq!(layout.good_bytes(id, &blocks), good * size);
                assert_eq!(layout.append_good(id, &blocks, &mut content), good * size);
                assert_eq!(content, whole[..good * layout.content_bytes()]);
                blocks[at] ^= 1 << (at % 8);
            }
        }
    }
}
