//! Blocks, and the arithmetic between content and file offsets.

use super::Version;
use super::checksum::checksum;
use crate::{Damage, SegmentId};

/// The least that a device writes.
pub(crate) const SECTOR_BYTES: u32 = 512;
pub(super) const TRAILER_BYTES: usize = 12;

/// How a segment's content is laid out in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub version: Version,
    block_bytes: u32,
    /// 2^64 over the content of a block, rounded up; zero if there are no trailers. Each entry's
    /// position takes a division by that size, and for 32 bits a product with this is exact.
    reciprocal: u64,
}

impl Layout {
    /// Version 2 records no block size and its blocks have no structure, so a sector will do.
    pub fn new(version: Version, block_bytes: u32) -> Self {
        if version == Version::V2 {
            return Self { version, block_bytes: SECTOR_BYTES, reciprocal: 0 };
        }
        let reciprocal = u64::MAX / (u64::from(block_bytes) - TRAILER_BYTES as u64) + 1;
        Self { version, block_bytes, reciprocal }
    }

    #[inline]
    pub fn has_trailers(self) -> bool {
        self.version != Version::V2
    }

    #[inline]
    pub fn block_bytes(self) -> u64 {
        self.block_bytes.into()
    }

    /// Whether a block begins at `offset`.
    #[inline]
    pub fn is_aligned(self, offset: u32) -> bool {
        match self.block_bytes & (self.block_bytes - 1) {
            // A power of two needs no division.
            0 => offset & (self.block_bytes - 1) == 0,
            _ => offset.is_multiple_of(self.block_bytes),
        }
    }

    /// How much content one block holds.
    #[inline]
    pub fn content_bytes(self) -> usize {
        self.block_bytes as usize - if self.has_trailers() { TRAILER_BYTES } else { 0 }
    }

    /// The file offset of content byte `index` of a chunk whose first block is at `start`.
    #[inline]
    pub fn file_offset(self, start: u64, index: usize) -> u64 {
        let blocks_before = ((index as u128 * u128::from(self.reciprocal)) >> 64) as u64;
        start + index as u64 + blocks_before * TRAILER_BYTES as u64
    }

    /// How much content the whole blocks between two offsets hold. In version 2 every byte counts.
    #[inline]
    pub fn content_between(self, start: u64, end: u64) -> usize {
        match (end - start) as usize {
            size if !self.has_trailers() => size,
            // Spares the smallest chunks a division.
            size if size == self.block_bytes as usize => self.content_bytes(),
            size => size / self.block_bytes as usize * self.content_bytes(),
        }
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

    /// Copies the content of the good blocks at the start of `blocks`, and gives their size in the
    /// file; or says what is wrong with the first. `into` must have room for the content of all.
    pub fn copy_content(
        self,
        id: SegmentId,
        blocks: &[u8],
        into: &mut [u8],
    ) -> Result<usize, Damage> {
        if !self.has_trailers() {
            into[..blocks.len()].copy_from_slice(self.decode_block(id, blocks)?);
            return Ok(blocks.len());
        }
        let (size, content_bytes) = (self.block_bytes as usize, self.content_bytes());
        #[cfg(target_arch = "x86_64")]
        let mut good = super::interleaved::copy_good_blocks(id, size, blocks, into);
        #[cfg(not(target_arch = "x86_64"))]
        let mut good = 0;
        let mut rest = blocks[good * size..].chunks(size);
        loop {
            match self.decode_block(id, rest.next().unwrap_or_default()) {
                Ok(part) => into[good * content_bytes..][..content_bytes].copy_from_slice(part),
                Err(damage) if good == 0 => return Err(damage),
                Err(_) => return Ok(good * size),
            }
            good += 1;
        }
    }

    /// Whether `bytes` end in a trailer that names segment `id`.
    #[inline]
    pub fn is_tagged(id: SegmentId, bytes: &[u8]) -> bool {
        bytes.last_chunk::<TRAILER_BYTES>().is_some_and(|end| end[..8] == id.0.to_be_bytes())
    }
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
    fn copying_stops_at_a_flip_in_any_byte() {
        let id = SegmentId(7);
        // The interleaved check takes no blocks of the first size, and no fewer than four.
        for (size, count) in [(200, 9), (512, 3), (512, 4), (512, 13), (4096, 5)] {
            let layout = Layout::new(Version::V4, size as u32);
            let whole: Vec<u8> = (0..251).cycle().take(count * layout.content_bytes()).collect();
            let mut blocks = Vec::new();
            layout.encode_blocks(id, &whole, &mut blocks);
            let copy = |id, blocks: &[u8]| {
                let mut content = vec![0; whole.len()];
                let good = layout.copy_content(id, blocks, &mut content)? / size;
                assert!(whole.starts_with(&content[..good * layout.content_bytes()]));
                Ok(good)
            };
            assert_eq!(copy(id, &blocks), Ok(count));
            assert_eq!(copy(id, &blocks[..blocks.len() - 1]), Ok(count - 1));
            assert_eq!(copy(SegmentId(8), &blocks), Err(Damage::OtherSegment));
            for at in (0..blocks.len()).filter(|at| size < 4096 || at % 31 == 0 || at % size > 4060)
            {
                blocks[at] ^= 1 << (at % 8);
                let expected = if at < size { Err(Damage::BlockChecksum) } else { Ok(at / size) };
                assert_eq!(copy(id, &blocks), expected, "byte {at} of blocks of {size}");
                blocks[at] ^= 1 << (at % 8);
            }
        }
    }

    /// A flip in the padding, or of the only bit that is set, changes how much of it is skipped.
    #[test]
    fn padding_of_any_length_is_checked_and_copied() {
        let id = SegmentId(7);
        for (size, step) in [(512, 1), (4096, 29)] {
            let layout = Layout::new(Version::V4, size as u32);
            let content_bytes = layout.content_bytes();
            for used in (0..content_bytes).step_by(step) {
                let mut whole = vec![0; 4 * content_bytes];
                let block = used % 4;
                whole[block * content_bytes + used] = 1;
                let (mut blocks, mut content) = (Vec::new(), vec![9; whole.len()]);
                layout.encode_blocks(id, &whole, &mut blocks);
                // Single blocks would make up for a group that is wrongly refused.
                #[cfg(target_arch = "x86_64")]
                if is_x86_feature_detected!("avx2") {
                    let copy = super::super::interleaved::copy_good_blocks;
                    assert_eq!(copy(id, size, &blocks, &mut content), 4, "{used} bytes");
                }
                assert_eq!(layout.copy_content(id, &blocks, &mut content), Ok(4 * size));
                assert!(content == whole, "{used} bytes");
                for at in [used, content_bytes - 1 - used] {
                    let mut blocks = blocks.clone();
                    blocks[block * size + at] ^= 1;
                    let good = layout.copy_content(id, &blocks, &mut content).unwrap_or(0);
                    assert_eq!(good, block * size, "{used} bytes, flip at {at}");
                }
            }
        }
    }

    #[test]
    fn copying_stops_at_an_intact_block_of_another_segment() {
        let (layout, id) = (Layout::new(Version::V4, 512), SegmentId(7));
        for stranger in 1..9 {
            let mut blocks = Vec::new();
            for block in 0..9 {
                let id = if block == stranger { SegmentId(6) } else { id };
                layout.encode_blocks(id, b"content", &mut blocks);
            }
            assert_eq!(layout.copy_content(id, &blocks, &mut [0; 4500]), Ok(stranger * 512));
        }
    }

    proptest::proptest! {
        #[test]
        fn an_offset_counts_the_trailers_before_it(size in 64..=1_u32 << 20, index: u32) {
            let (layout, content) = (Layout::new(Version::V4, size), u64::from(size) - 12);
            let boundary = u64::from(index) / content * content;
            for index in [index.into(), boundary, boundary.saturating_sub(1)] {
                assert_eq!(layout.file_offset(0, index as usize), index + index / content * 12);
            }
        }
    }
}
