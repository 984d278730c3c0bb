//! ScyllaDB's checksum: the Castagnoli CRC, but started at zero and not inverted at the end.

/// Continues the checksum `so_far` over `bytes`.
#[inline]
pub(super) fn extend(so_far: u32, bytes: &[u8]) -> u32 {
    !crc32c::crc32c_append(!so_far, bytes)
}

#[inline]
pub(crate) fn checksum(bytes: &[u8]) -> u32 {
    extend(0, bytes)
}

/// Continues the checksum `so_far` over big-endian words.
#[inline]
pub(super) fn extend_words(so_far: u32, words: &[u32]) -> u32 {
    words.iter().fold(so_far, |sum, word| {
        let bytes = (sum ^ word.swap_bytes()).to_be_bytes();
        (0..4).fold(0, |sum, index| sum ^ WORD_TABLES[index][usize::from(bytes[index])])
    })
}

/// The checksum of each byte followed by 0 to 3 zeros. Every record has a checksum of one word,
/// for which a call into the library would cost more than all the rest of decoding it.
static WORD_TABLES: [[u32; 256]; 4] = {
    let mut tables = [[0; 256]; 4];
    let mut index = 0;
    while index < 4 * 256 {
        let (zeros, byte) = (index / 256, index % 256);
        let (mut sum, mut bits) = (byte as u32, 8 * (zeros + 1));
        while bits > 0 {
            sum = sum >> 1 ^ if sum & 1 == 1 { 0x82F6_3B78 } else { 0 };
            bits -= 1;
        }
        tables[zeros][byte] = sum;
        index += 1;
    }
    tables
};

#[inline]
pub(super) fn of_words(words: &[u32]) -> u32 {
    extend_words(0, words)
}

/// Whether each of four blocks of one size ends in the checksum of the rest of it. If so, `seen`
/// has been given all their bytes, piece by piece, and told which pieces end a block.
#[inline]
#[allow(unsafe_code)]
pub(super) fn four_are_intact(four: &[u8], mut seen: impl FnMut(&[u8], bool)) -> bool {
    let size = four.len() / 4;
    #[cfg(target_arch = "x86_64")]
    if size.is_multiple_of(PIECE_BYTES) && is_x86_feature_detected!("avx2") {
        // SAFETY: the function is safe code that needs only AVX2, just detected, and SSE4.2, which that implies.
        return unsafe { four_are_intact_interleaved(four, seen) };
    }
    four.chunks_exact(size).all(|block| {
        seen(block, true);
        checksum(&block[..size - 4]).to_be_bytes() == block[size - 4..]
    })
}

#[cfg(target_arch = "x86_64")]
const PIECE_BYTES: usize = 128;

/// The processor's instruction takes three cycles and can start every cycle, which a single small
/// block cannot use. It also leaves the rest of the processor idle, so a copy in `seen` is free.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn four_are_intact_interleaved(four: &[u8], mut seen: impl FnMut(&[u8], bool)) -> bool {
    use std::arch::x86_64::{_mm_crc32_u32, _mm_crc32_u64};
    let size = four.len() / 4;
    let (pieces, _) = four.as_chunks::<PIECE_BYTES>();
    let quarters = |block: usize| four[block * size..][..size].as_chunks::<{ PIECE_BYTES / 4 }>().0;
    let (a, b, c, d) = (quarters(0), quarters(1), quarters(2), quarters(3));
    let (mut sums, mut left) = ([0; 4], size);
    for ((((piece, a), b), c), d) in pieces.iter().zip(a).zip(b).zip(c).zip(d) {
        for word in 0..PIECE_BYTES / 32 {
            for (sum, quarter) in sums.iter_mut().zip([a, b, c, d]) {
                *sum = _mm_crc32_u64(*sum, u64::from_le_bytes(quarter.as_chunks().0[word]));
            }
        }
        left -= PIECE_BYTES;
        seen(piece, left == 0);
        left = if left == 0 { size } else { left };
    }
    // Each sum has run on over the stored checksum. That step loses nothing, so take it from the
    // stored value too.
    (0..4).all(|block| {
        let end = &four[..(block + 1) * size];
        end.last_chunk().is_some_and(|&stored| {
            let (value, word) = (u32::from_be_bytes(stored), u32::from_le_bytes(stored));
            sums[block] as u32 == _mm_crc32_u32(value, word)
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_value() {
        assert_eq!(checksum(b"123456789"), 0x58E3_FA20);
    }

    proptest::proptest! {
        #[test]
        fn the_tables_agree_with_the_library(words: Vec<u32>) {
            let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
            assert_eq!(of_words(&words), checksum(&bytes));
        }
    }
}
