//! The sizes that a segment's file goes through.
//!
//! A file doubles ahead of the writer, and its new size is synced before anything is written there.
//! So an accepted record has its room, and an open segment that ends early was cut, not torn.

use crate::Options;
use crate::format::Encoder;

/// The size of a new file in a log that holds little. It is a multiple of every page size.
pub(super) const FIRST_STEP_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Growth {
    segment_bytes: u64,
    /// What a file keeps free after its records, for a filler and the terminator.
    tail_bytes: u64,
}

impl Growth {
    pub fn of(options: &Options) -> Self {
        let (block_bytes, page_bytes) =
            (options.layout().block_bytes(), options.sync_alignment_bytes());
        let filler_bytes = if page_bytes > block_bytes { page_bytes + block_bytes } else { 0 };
        Self { segment_bytes: options.segment_size_bytes, tail_bytes: filler_bytes + block_bytes }
    }

    /// The largest record that `encoder` can still place in a file of this size.
    pub fn room_bytes(self, encoder: &Encoder, size_bytes: u64) -> usize {
        encoder.room_bytes(size_bytes.saturating_sub(self.tail_bytes))
    }

    /// The first step that is at least `least_bytes` and takes the record, or else the whole segment.
    pub fn size_for(self, encoder: &Encoder, least_bytes: u64, record_bytes: usize) -> u64 {
        let mut size_bytes = FIRST_STEP_BYTES;
        while size_bytes < self.segment_bytes
            && (size_bytes < least_bytes || self.room_bytes(encoder, size_bytes) < record_bytes)
        {
            size_bytes *= 2;
        }
        size_bytes.min(self.segment_bytes)
    }
}
