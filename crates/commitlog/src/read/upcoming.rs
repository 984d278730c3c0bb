//! Asks the processor for blocks that will be checked soon.
//!
//! From another core's cache they come slowly, and the check of a nearly empty block is too short
//! to hide that. So they are also asked for while the chunks before them are decoded.

/// The address of those blocks. It may be stale or beyond their buffer: it is never read from.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Upcoming(usize);

impl Upcoming {
    pub fn after(blocks: &[u8]) -> Self {
        Self(blocks.as_ptr_range().end.addr())
    }

    /// Asks for a sector's worth, this far in.
    #[inline]
    #[allow(unsafe_code)]
    pub fn fetch(self, distance: usize) {
        let _start = std::ptr::without_provenance::<i8>(self.0).wrapping_add(distance);
        #[cfg(target_arch = "x86_64")]
        for line in 0..8 {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            // SAFETY: every x86-64 has SSE, and a prefetch of any address is harmless.
            unsafe { _mm_prefetch::<_MM_HINT_T1>(_start.wrapping_add(64 * line)) };
        }
    }
}
