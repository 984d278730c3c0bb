//! Checks and copies four blocks at a time, on x86-64.
//!
//! Its checksum instruction takes three cycles and can start every cycle, which a single small
//! block cannot use. It also leaves the rest of the processor idle, so the copy is nearly free.

// Iterator adapters are not inlined into functions that need more of the processor than they do.
#![allow(clippy::needless_range_loop)]

use super::block::TRAILER_BYTES;
use super::checksum::shift;
use crate::SegmentId;
use std::arch::x86_64::{
    _MM_HINT_T1, _mm_clmulepi64_si128, _mm_crc32_u32, _mm_crc32_u64, _mm_cvtsi64_si128,
    _mm_cvtsi128_si64, _mm_prefetch, _mm256_or_si256, _mm256_setr_epi64x, _mm256_setzero_si256,
    _mm256_testz_si256,
};

const PIECE_BYTES: usize = 32;
/// Another core may have read the blocks, so they are fetched from its cache in good time.
const FETCH_AHEAD_BYTES: usize = 4096;

/// Multiplying by entry `n` continues a checksum over `n + 1` pieces of zeros. It is x to the power
/// of their bits, less the 33 that the product and its reduction add.
static PAST_ZEROS: [u32; 4096 / PIECE_BYTES] = {
    let mut table = [shift(1 << 31, 8 * PIECE_BYTES - 33); _];
    let mut index = 1;
    while index < table.len() {
        table[index] = shift(table[index - 1], 8 * PIECE_BYTES);
        index += 1;
    }
    table
};

/// Copies the content of good blocks from the start of `blocks`, and says of how many. That may be
/// fewer than are good, and the rest of `into` may have been written too.
#[allow(unsafe_code)]
pub(super) fn copy_good_blocks(
    id: SegmentId,
    size: usize,
    blocks: &[u8],
    into: &mut [u8],
) -> usize {
    if !is_x86_feature_detected!("avx2") || !is_x86_feature_detected!("pclmulqdq") {
        return 0;
    }
    // SAFETY: the function is safe code that needs only the features just detected, and SSE4.2,
    // which AVX2 implies.
    unsafe {
        // The sizes that disks have.
        match size {
            512 => copy_groups::<512>(id, blocks, into),
            4096 => copy_groups::<4096>(id, blocks, into),
            _ => 0,
        }
    }
}

#[target_feature(enable = "avx2,pclmulqdq")]
fn copy_groups<const SIZE: usize>(id: SegmentId, blocks: &[u8], into: &mut [u8]) -> usize {
    let (blocks, mut good) = (blocks.as_chunks::<SIZE>().0, 0);
    while good < blocks.len() {
        // The last group overlaps the one before: that is faster than single blocks.
        let first = good.min(blocks.len().saturating_sub(4));
        let Some(four) = blocks[first..].first_chunk() else { break };
        if !copy_four(id, four, &mut into[first * (SIZE - TRAILER_BYTES)..]) {
            break;
        }
        good = first + 4;
    }
    good
}

#[target_feature(enable = "avx2,pclmulqdq")]
#[inline]
fn copy_four<const SIZE: usize>(id: SegmentId, four: &[[u8; SIZE]; 4], into: &mut [u8]) -> bool {
    let (content_bytes, last) = (SIZE - TRAILER_BYTES, SIZE / PIECE_BYTES - 1);
    let into = &mut into[..4 * content_bytes];
    // A flush pads its last block, and a sync fills a page: often most of a log is zeros.
    let mut used = last;
    while used > 0 && are_zero(four, (used - 1) * PIECE_BYTES) {
        used -= 1;
        copy_pieces(four, used * PIECE_BYTES, into);
    }
    let mut sums = [0; 4];
    for piece in 0..used.min(last) {
        let at = piece * PIECE_BYTES;
        copy_pieces(four, at, into);
        for at in [at, at + 8, at + 16, at + 24] {
            sums = extend(sums, four, at);
        }
    }
    if used < last {
        let factor = _mm_cvtsi64_si128(PAST_ZEROS[last - used - 1].into());
        for index in 0..4 {
            let product = _mm_clmulepi64_si128::<0>(_mm_cvtsi64_si128(sums[index] as i64), factor);
            sums[index] = _mm_crc32_u64(0, _mm_cvtsi128_si64(product) as u64);
        }
    }
    // The last piece ends in the trailer.
    copy_pieces(four, content_bytes - PIECE_BYTES, into);
    for at in [SIZE - 32, SIZE - 24, SIZE - 16] {
        sums = extend(sums, four, at);
    }
    let mut differences = 0;
    for index in 0..4 {
        let (tag, end) = (word(&four[index], content_bytes), word(&four[index], SIZE - 8));
        let sum = _mm_crc32_u32(sums[index] as u32, end as u32);
        differences |= u64::from(sum ^ end.swap_bytes() as u32) | tag ^ id.0.swap_bytes();
    }
    differences == 0
}

/// Continues each block's checksum over its word at `at`.
#[target_feature(enable = "avx2")]
#[inline]
fn extend<const SIZE: usize>(sums: [u64; 4], four: &[[u8; SIZE]; 4], at: usize) -> [u64; 4] {
    [
        _mm_crc32_u64(sums[0], word(&four[0], at)),
        _mm_crc32_u64(sums[1], word(&four[1], at)),
        _mm_crc32_u64(sums[2], word(&four[2], at)),
        _mm_crc32_u64(sums[3], word(&four[3], at)),
    ]
}

/// Copies each block's piece at `at`, and asks for as many bytes further on.
#[target_feature(enable = "avx2")]
#[inline]
fn copy_pieces<const SIZE: usize>(four: &[[u8; SIZE]; 4], at: usize, into: &mut [u8]) {
    for index in 0..4 {
        let to = index * (SIZE - TRAILER_BYTES) + at;
        into[to..to + PIECE_BYTES].copy_from_slice(&four[index][at..at + PIECE_BYTES]);
    }
    let ahead = four
        .as_flattened()
        .as_ptr()
        .wrapping_add(FETCH_AHEAD_BYTES + 4 * at.next_multiple_of(PIECE_BYTES));
    _mm_prefetch::<_MM_HINT_T1>(ahead.cast());
    _mm_prefetch::<_MM_HINT_T1>(ahead.wrapping_add(64).cast());
}

#[target_feature(enable = "avx2")]
#[inline]
fn are_zero<const SIZE: usize>(four: &[[u8; SIZE]; 4], at: usize) -> bool {
    let mut any = _mm256_setzero_si256();
    for block in four {
        let piece = &block[at..at + PIECE_BYTES];
        let [a, b, c, d] = [word(piece, 0), word(piece, 8), word(piece, 16), word(piece, 24)];
        any = _mm256_or_si256(any, _mm256_setr_epi64x(a as i64, b as i64, c as i64, d as i64));
    }
    _mm256_testz_si256(any, any) == 1
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].as_chunks().0[0])
}
