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

/// The checksum of each byte followed by 0 to 3 zeros. For a word or two, a call into the library
/// would cost more than all the rest of decoding a header.
static WORD_TABLES: [[u32; 256]; 4] = {
    let mut tables = [[0; 256]; 4];
    let mut index = 0;
    while index < 4 * 256 {
        let (zeros, byte) = (index / 256, index % 256);
        tables[zeros][byte] = shift(byte as u32, 8 * (zeros + 1));
        index += 1;
    }
    tables
};

/// Continues the checksum `sum` over this many zero bits.
pub(super) const fn shift(mut sum: u32, mut bits: usize) -> u32 {
    while bits > 0 {
        sum = sum >> 1 ^ if sum & 1 == 1 { 0x82F6_3B78 } else { 0 };
        bits -= 1;
    }
    sum
}

#[inline]
pub(super) fn of_words(words: &[u32]) -> u32 {
    extend_words(0, words)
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
