//! Values that cost nothing to make and little to check, as the engines move gigabytes a second.

use crate::data::Random;

/// Enough that two keys rarely share a value, and few enough that the pool stays in the CPU's
/// caches, as a value would that an application has just made.
const STARTS: u64 = 1 << 14;
/// As an allocation is aligned.
const STEP_BYTES: usize = 16;

/// Incompressible bytes, of which every value is a slice.
pub struct Pool {
    bytes: Vec<u8>,
    value_bytes: usize,
}

impl Pool {
    pub fn new(value_bytes: usize) -> Self {
        let (mut random, words) = (Random(0), (value_bytes + STARTS as usize * STEP_BYTES) / 8);
        Self { bytes: (0..words).flat_map(|_| random.next().to_le_bytes()).collect(), value_bytes }
    }

    /// Each version of a key starts somewhere else, so an old one never passes for the latest.
    pub fn value(&self, number: u64, version: u8) -> &[u8] {
        let start = Random(number).next().wrapping_add(version.into()) % STARTS;
        &self.bytes[start as usize * STEP_BYTES..][..self.value_bytes]
    }
}

/// Reads every byte, as fast as memory gives them.
pub fn sum(value: &[u8]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2(value: &[u8]) -> u64 {
            sum_words(value)
        }
        // SAFETY: the CPU has AVX2.
        return unsafe { with_avx2(value) };
    }
    sum_words(value)
}

/// Inlined, so that it is vectorised with its caller's instructions.
#[inline(always)]
fn sum_words(value: &[u8]) -> u64 {
    let (words, tail) = value.as_chunks();
    let tail = tail.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    words.iter().fold(tail, |sum, &word| sum.wrapping_add(u64::from_le_bytes(word)))
}
