//! Copying bytes and taking their CRC32 in one pass.
//!
//! A large copy waits for memory and a checksum for the multiplier, so together they take little
//! longer than either. The checksum is of the very bytes that were stored.
#![allow(unsafe_code)]

use crc32fast::Hasher;

/// Appends `size_bytes` from `source` to `out`, and takes `crc` on through them.
///
/// # Safety
///
/// `source` must be readable for that many bytes, and lie outside `out`.
pub(super) unsafe fn append(
    source: *const u8,
    size_bytes: usize,
    out: &mut Vec<u8>,
    crc: u32,
) -> u32 {
    out.reserve(size_bytes);
    let (start, target) = (out.len(), out.spare_capacity_mut().as_mut_ptr().cast::<u8>());
    // SAFETY: the caller vouches for the source, and `out` has the room.
    let (done, mut hasher) = unsafe { copy_blocks(source, target, size_bytes, crc) };
    // SAFETY: likewise, and with the rest copied all the new bytes are initialised.
    unsafe {
        source.add(done).copy_to_nonoverlapping(target.add(done), size_bytes - done);
        out.set_len(start + size_bytes);
    }
    hasher.update(&out[start + done..]);
    hasher.finalize()
}

/// Copies as many bytes as this processor can checksum on the way, and gives their number and state.
unsafe fn copy_blocks(
    _source: *const u8,
    _target: *mut u8,
    _size: usize,
    crc: u32,
) -> (usize, Hasher) {
    #[cfg(target_arch = "x86_64")]
    if _size >= wide::BLOCK_BYTES
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("vpclmulqdq")
    {
        let size = _size - _size % wide::BLOCK_BYTES;
        // The state that the folded block starts from is zero, which is this CRC.
        let mut hasher = Hasher::new_with_initial(u32::MAX);
        // SAFETY: the processor has the instructions, and the caller vouches for both ranges.
        hasher.update(&unsafe { wide::copy_and_fold(_source, _target, size, crc) });
        return (size, hasher);
    }
    (0, Hasher::new_with_initial(crc))
}

#[cfg(target_arch = "x86_64")]
mod wide {
    use std::arch::x86_64::*;

    pub const BLOCK_BYTES: usize = 256;
    /// The processor's own prefetching stops at the end of each page.
    const AHEAD_BYTES: usize = 4096;
    /// x^(2048 + 32) and x^(2048 - 32) modulo the polynomial, reflected. Multiplying the halves of 16
    /// bytes by them moves those bytes on by one block, and leaves the CRC as it is.
    const BY_ONE_BLOCK: [i64; 2] = [0x1_1542_778a, 0x1_322d_1430];

    /// Copies whole blocks, at least one, and gives a single block that has their remainder.
    #[target_feature(enable = "avx512f,vpclmulqdq")]
    pub unsafe fn copy_and_fold(
        source: *const u8,
        target: *mut u8,
        size: usize,
        crc: u32,
    ) -> [u8; BLOCK_BYTES] {
        let copy = |at: usize| {
            _mm_prefetch::<_MM_HINT_T0>(source.wrapping_add(at + AHEAD_BYTES).cast());
            // SAFETY: these 64 bytes are within both ranges.
            unsafe {
                let lane = _mm512_loadu_si512(source.add(at).cast());
                _mm512_storeu_si512(target.add(at).cast(), lane);
                lane
            }
        };
        let factors = _mm512_broadcast_i32x4(_mm_set_epi64x(BY_ONE_BLOCK[1], BY_ONE_BLOCK[0]));
        let state = _mm512_zextsi128_si512(_mm_cvtsi32_si128(!crc as i32));
        let mut lanes = [_mm512_xor_si512(copy(0), state), copy(64), copy(128), copy(192)];
        for block in (BLOCK_BYTES..size).step_by(BLOCK_BYTES) {
            for (number, lane) in lanes.iter_mut().enumerate() {
                let low = _mm512_clmulepi64_epi128::<0x00>(*lane, factors);
                let high = _mm512_clmulepi64_epi128::<0x11>(*lane, factors);
                *lane = _mm512_xor_si512(_mm512_xor_si512(low, high), copy(block + 64 * number));
            }
        }
        // SAFETY: both types are 256 plain bytes.
        unsafe { std::mem::transmute::<[__m512i; 4], [u8; BLOCK_BYTES]>(lanes) }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_copies_and_agrees_with_crc32fast_at_every_size_and_alignment() {
        let bytes =
            Vec::from_iter((0..3000u32).map(|it| (it.wrapping_mul(2_654_435_761) >> 13) as u8));
        for size in 0..2100 {
            let (front, whole) = (size % 67, &bytes[..size % 67 + size]);
            let mut out = whole[..front].to_vec();
            let crc = crc32fast::hash(&out);
            // SAFETY: the range is within `bytes`.
            let crc = unsafe { super::append(whole[front..].as_ptr(), size, &mut out, crc) };
            assert!(out == whole && crc == crc32fast::hash(whole), "{size} bytes");
        }
    }
}
