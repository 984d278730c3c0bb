//! The blocks of terms and postings, and the FST that finds the right one.

use super::{fst_check, may_match, put_bitmap, read_bitmap, term_of};
use crate::lsg::block::BlockWriter;
use crate::wire::{Cursor, Malformed, Parsed, ensure, put_bytes, put_varint};
use crate::words::Word;
use fst::{IntoStreamer, Streamer};
use roaring::RoaringBitmap;
use std::ops::Range;

/// Postings of up to this many rows are varints: a roaring bitmap's header alone is 16 bytes.
const MAX_LISTED_ROWS: usize = 32;

pub(in crate::lsg) struct DictionaryWriter {
    full_block_bytes: usize,
    entries: Vec<u8>,
    postings: Vec<u8>,
    previous: Vec<u8>,
    /// The last term and the stored size of each finished block.
    blocks: Vec<(Vec<u8>, usize)>,
}

impl DictionaryWriter {
    pub fn new(full_block_bytes: usize) -> Self {
        let (entries, postings, previous, blocks) = Default::default();
        Self { full_block_bytes, entries, postings, previous, blocks }
    }

    /// Terms must ascend.
    pub fn push(&mut self, term: &[u8], rows: &[u16], out: &mut BlockWriter) {
        let shared = term.iter().zip(&self.previous).take_while(|(a, b)| a == b).count();
        self.entries.push(shared as u8);
        put_bytes(&mut self.entries, &term[shared..]);
        if rows.len() <= MAX_LISTED_ROWS {
            self.entries.push(rows.len() as u8);
            let gaps = rows.iter().scan(0, |last, &row| Some(row - std::mem::replace(last, row)));
            gaps.for_each(|gap| put_varint(&mut self.postings, gap.into()));
        } else {
            self.entries.push(0);
            put_bitmap(&mut self.postings, rows.iter().map(|&row| row.into()));
        }
        term.clone_into(&mut self.previous);
        if self.entries.len() + self.postings.len() >= self.full_block_bytes {
            self.end_block(out);
        }
    }

    fn end_block(&mut self, out: &mut BlockWriter) {
        let start = out.bytes.len();
        for part in [&mut self.entries, &mut self.postings] {
            out.put(part);
            part.clear();
        }
        self.blocks.push((std::mem::take(&mut self.previous), out.bytes.len() - start));
    }

    /// Writes the last block of terms, and gives the contents of the guide to them all.
    pub fn finish(mut self, out: &mut BlockWriter) -> Vec<u8> {
        if !self.entries.is_empty() || self.blocks.is_empty() {
            self.end_block(out);
        }
        let (mut guide, mut sizes) = (Vec::new(), Vec::new());
        self.blocks.iter().for_each(|&(_, size)| put_varint(&mut sizes, size as u64));
        put_bytes(&mut guide, &sizes);
        if self.blocks.len() > 1 {
            let last_terms = self.blocks.iter().map(|(term, _)| term).zip(0..);
            let map = fst::Map::from_iter(last_terms).expect("terms ascend");
            guide.extend_from_slice(map.as_fst().as_bytes());
        }
        guide
    }
}

/// The term blocks in which `word` is if it is anywhere, as a range of their bytes.
pub(in crate::lsg) fn locate(guide: &[u8], word: &Word) -> Parsed<Range<usize>> {
    let (mut from, term) = (Cursor(guide), term_of(&word.text));
    let mut sizes = Cursor(from.bytes()?);
    let mut blocks = 0..u64::MAX;
    if !from.is_empty() && !word.is_open_at_start {
        fst_check::check(from.0)?;
        let map = fst::Map::new(from.0).map_err(|_| Malformed("bad FST"))?;
        let block_of = |term: &[u8]| map.range().ge(term).into_stream().next().map(|it| it.1);
        let Some(first) = block_of(term) else { return Ok(0..0) };
        // No term has this byte, so it sorts after all that start alike.
        let last =
            if word.is_open_at_end { block_of(&[term, &[0xff]].concat()) } else { Some(first) };
        blocks = first..last.map_or(u64::MAX, |last| last.saturating_add(1));
    }
    let (mut range, mut block) = (0..0, 0);
    while block < blocks.end && (block <= blocks.start || !sizes.is_empty()) {
        if block <= blocks.start {
            range.start = range.end;
        }
        range.end += sizes.at_most(u32::MAX as usize - range.end)?;
        block += 1;
    }
    Ok(range)
}

/// Adds the rows that may hold `word`, by the two parts of one term block.
pub(in crate::lsg) fn add_rows(
    word: &Word,
    entries: &[u8],
    postings: &[u8],
    row_count: usize,
    rows: &mut RoaringBitmap,
) -> Parsed<()> {
    let (mut entries, mut postings, mut current) = (Cursor(entries), Cursor(postings), Vec::new());
    while !entries.is_empty() && (!word.is_whole() || *current < *term_of(&word.text)) {
        current.truncate(entries.byte()?.into());
        current.extend_from_slice(entries.bytes()?);
        let (listed, is_wanted) = (entries.byte()?, may_match(&current, word));
        if listed == 0 {
            let bitmap = postings.bytes()?;
            if is_wanted {
                *rows |= read_bitmap(bitmap, row_count)?;
            }
        }
        let mut row = 0;
        for _ in 0..listed {
            row += postings.at_most(row_count)?;
            ensure(row < row_count, "row is out of range")?;
            if is_wanted {
                rows.insert(row as u32);
            }
        }
    }
    Ok(())
}
