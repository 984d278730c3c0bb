//! A row group's term index and bloom filter.
//!
//! Terms lie sorted in blocks, each term with the rows that hold it. An FST maps the last term of
//! each block to the block, so a lookup reads two small blocks however many terms there are.

pub(super) mod bloom;
mod collector;
pub(super) mod dictionary;
mod fst_check;

pub(super) use collector::Collector;

use crate::wire::{Malformed, Parsed, ensure, put_varint};
use crate::words::Word;
use roaring::RoaringBitmap;

/// A longer word is indexed by this much of its start.
const MAX_TERM_BYTES: usize = 64;

/// The term under which a folded word is indexed.
pub(super) fn term_of(word: &[u8]) -> &[u8] {
    &word[..word.len().min(MAX_TERM_BYTES)]
}

/// Whether the terms alone tell which rows hold a word.
pub(crate) fn is_indexed_whole(word: &Word) -> bool {
    word.text.len() < MAX_TERM_BYTES && !word.is_open_at_start
}

/// Whether a word that is indexed as `term` can match `word`.
fn may_match(term: &[u8], word: &Word) -> bool {
    let is_cut = term.len() == MAX_TERM_BYTES;
    word.matches(term) || is_cut && (word.is_open_at_start || word.text.starts_with(term))
}

pub(crate) fn all_rows(range: std::ops::Range<u32>) -> RoaringBitmap {
    let mut rows = RoaringBitmap::new();
    rows.insert_range(range);
    rows
}

/// Writes ascending rows as a length and a portable roaring bitmap.
pub(super) fn put_bitmap(out: &mut Vec<u8>, rows: impl Iterator<Item = u32>) {
    let mut bitmap = RoaringBitmap::from_sorted_iter(rows).expect("rows ascend");
    bitmap.optimize();
    put_varint(out, bitmap.serialized_size() as u64);
    bitmap.serialize_into(out).expect("a Vec takes any write");
}

pub(super) fn read_bitmap(bytes: &[u8], row_count: usize) -> Parsed<RoaringBitmap> {
    // Rows fit 16 bits, so there is one container; a false count would size an allocation.
    let one_container =
        matches!(bytes, [0x3b, 0x30, 0, 0, ..] | [0x3a, 0x30, 0, 0, 1, 0, 0, 0, ..]);
    ensure(one_container, "bad bitmap")?;
    let bitmap = RoaringBitmap::deserialize_from(bytes).map_err(|_| Malformed("bad bitmap"))?;
    ensure(bitmap.max().is_some_and(|row| (row as usize) < row_count), "row is out of range")?;
    Ok(bitmap)
}
