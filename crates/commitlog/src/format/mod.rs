//! ScyllaDB's bytes, as pure codecs: no I/O, and no panic on any input.
//!
//! A segment is a file header and a chain of chunks; a chunk holds records. From version 3 on all
//! of that is *content*, cut into blocks that each end in the segment's id and a checksum.
//! Offsets count those trailers and sizes do not.

mod block;
mod checksum;
mod encoder;
mod header;
#[cfg(target_arch = "x86_64")]
mod interleaved;
mod name;
mod record;

pub(crate) use block::{Layout, SECTOR_BYTES, is_zero};
pub(crate) use checksum::checksum;
pub(crate) use encoder::Encoder;
pub(crate) use header::{CHUNK_HEADER_BYTES, ChunkKey, decode_chunk_header, decode_file_header};
pub use name::SegmentName;
pub(crate) use name::is_prefix;
pub(crate) use record::{
    FRAGMENT_HEADER_BYTES, Fragment, Record, decode_plain_entry, decode_records,
    decode_small_entry, is_padding,
};

/// A version of the segment format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Version {
    /// A checksum on each entry. ScyllaDB 4.5 to 5.4.
    V2 = 2,
    /// A tag and a checksum on each block. ScyllaDB 6.0 and 6.1.
    V3 = 3,
    /// Version 3 with entries that span segments. ScyllaDB 6.2 and later.
    #[default]
    V4 = 4,
}

impl Version {
    /// The version with this number, if it is supported.
    pub fn from_number(number: u32) -> Option<Self> {
        [Self::V2, Self::V3, Self::V4].into_iter().find(|version| version.number() == number)
    }

    /// The number in file names and headers.
    pub fn number(self) -> u32 {
        self as u32
    }
}

/// The big-endian words at `at`, if `bytes` holds them all.
#[inline]
fn words<const N: usize>(bytes: &[u8], at: usize) -> Option<[u32; N]> {
    let (words, _) = bytes.get(at..)?.get(..4 * N)?.as_chunks();
    Some(std::array::from_fn(|index| u32::from_be_bytes(words[index])))
}

fn put_words(out: &mut Vec<u8>, words: &[u32]) {
    words.iter().for_each(|word| out.extend_from_slice(&word.to_be_bytes()));
}
