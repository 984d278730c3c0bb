//! Encodes a row group: pages, term blocks, the guide to those, the page directory, the bloom filter.

use super::block::BlockWriter;
use super::footer::{GroupEntry, Sections, put_span, read_span};
use super::index::Collector;
use super::index::bloom::BloomBuilder;
use super::index::dictionary::DictionaryWriter;
use super::page::{self, FULL_PAGE_BYTES};
use crate::rows::{Rows, Span};
use crate::wire::{Cursor, Parsed, ensure, put_varint};
use crate::{Compression, Settings};
use std::ops::Range;

/// Row numbers fit 16 bits.
pub(crate) const MAX_GROUP_ROWS: usize = 1 << 16;

/// How large the parts of a segment are made. Readers need not know.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub compression: Compression,
    pub group_bytes: usize,
    pub page_rows: usize,
}

impl From<&Settings> for Layout {
    fn from(settings: &Settings) -> Self {
        Self {
            compression: settings.compression,
            group_bytes: settings.effective_row_group_bytes(),
            page_rows: settings.page_rows,
        }
    }
}

/// A row group, ready to be put anywhere in any segment.
#[derive(Debug)]
pub(crate) struct EncodedGroup {
    pub entry: GroupEntry,
    pub bytes: Vec<u8>,
}

impl EncodedGroup {
    /// `rows` are sorted, and from one to [`MAX_GROUP_ROWS`].
    pub fn new(rows: &Rows, layout: Layout) -> Self {
        assert!(rows.len() <= MAX_GROUP_ROWS);
        let span = rows.span().expect("a group has rows");
        let mut identity = rows.len().to_string().into_bytes();
        put_span(&mut identity, span);
        let salt = crc32fast::hash(&identity);
        let mut out = BlockWriter::new(salt, layout.compression);

        let (mut directory, mut collector) = (Vec::new(), Collector::new(rows.size_bytes()));
        for range in cut_pages(rows, layout.page_rows) {
            let start = out.bytes.len();
            let parts = page::encode(rows, range.clone(), &mut out);
            put_varint(&mut directory, (out.bytes.len() - start) as u64);
            put_varint(&mut directory, range.len() as u64);
            put_span(
                &mut directory,
                Span { first: rows.key(range.start), last: rows.key(range.end - 1) },
            );
            parts.iter().for_each(|part| put_varint(&mut directory, (part - start) as u64));
            range.for_each(|index| collector.push(rows.get(index).line));
        }

        let terms = out.bytes.len();
        let mut filter = BloomBuilder::new(collector.term_count());
        let mut dictionary = DictionaryWriter::new((16 * layout.page_rows).clamp(256, 64 << 10));
        collector.finish(|term, rows| {
            filter.insert(term);
            dictionary.push(term, rows, &mut out);
        });
        let [guide, directory] = [dictionary.finish(&mut out), directory].map(|contents| {
            let start = out.bytes.len();
            out.put(&contents);
            start
        });
        let bloom = out.bytes.len();
        filter.write(&mut out);

        let entry = GroupEntry {
            offset: 0,
            span,
            row_count: rows.len(),
            raw_bytes: rows.size_bytes() as u64,
            compression: layout.compression,
            salt,
            checksum: crc32fast::hash(&out.bytes),
            sections: Sections { terms, guide, directory, bloom, end: out.bytes.len() },
            has_old_index: false,
            last_sequence: rows.iter().map(|row| row.key.sequence).fold(0, u64::max),
        };
        Self { entry, bytes: out.bytes }
    }
}

fn cut_pages(rows: &Rows, page_rows: usize) -> Vec<Range<usize>> {
    let (mut pages, mut start, mut size_bytes) = (Vec::new(), 0, 0);
    for (row, end) in rows.iter().zip(1..) {
        size_bytes += row.size_bytes();
        if end - start >= page_rows || size_bytes >= FULL_PAGE_BYTES || end == rows.len() {
            pages.push(start..end);
            (start, size_bytes) = (end, 0);
        }
    }
    pages
}

/// A page, as its group's directory describes it.
#[derive(Clone, Debug)]
pub(crate) struct PageEntry {
    pub(super) bytes: Range<usize>,
    /// Where in the group its lines start, and its fields. Version 1 does not say.
    pub(super) parts: Option<[usize; 2]>,
    /// Numbered within the group.
    pub rows: Range<u32>,
    pub span: Span,
}

pub(super) fn decode_directory(bytes: &[u8], group: &GroupEntry) -> Parsed<Vec<PageEntry>> {
    let (mut from, mut pages, mut offset, mut row) = (Cursor(bytes), Vec::new(), 0, 0);
    while !from.is_empty() {
        let end = offset + from.at_most(group.sections.terms - offset)?;
        let end_row = row + from.at_most(group.row_count - row)?;
        ensure(end_row > row, "page has no rows")?;
        let (rows, span) = (row as u32..end_row as u32, read_span(&mut from)?);
        let mut part = || from.at_most(end - offset).map(|within| offset + within);
        let parts = if group.has_old_index { None } else { Some([part()?, part()?]) };
        ensure(parts.is_none_or(|parts| parts.is_sorted()), "page's parts are out of order")?;
        pages.push(PageEntry { bytes: offset..end, parts, rows, span });
        (offset, row) = (end, end_row);
    }
    ensure(row == group.row_count, "pages do not add up to their group")?;
    Ok(pages)
}
