//! A page: a few thousand rows, as a block for each column.

use super::block::{BlockWriter, Blocks};
use super::lines::{self, LineDecoder};
use super::{GroupReader, PageEntry, columns, integers};
use crate::fields::{self, Scalar};
use crate::rows::{Key, Row, Rows};
use crate::wire::{Cursor, Parsed, ensure};
use crate::{MAX_EVENT_BYTES, Result};
use roaring::RoaringBitmap;
use std::borrow::Cow;
use std::ops::Range;

/// A page ends once its rows take this much.
pub(super) const FULL_PAGE_BYTES: usize = 1 << 20;
const MAX_PAGE_BYTES: usize = FULL_PAGE_BYTES + MAX_EVENT_BYTES;

/// Gives where in `out` the lines start, and the fields.
pub(super) fn encode(rows: &Rows, range: Range<usize>, out: &mut BlockWriter) -> [usize; 2] {
    let rows = || range.clone().map(|index| rows.get(index));
    for part in [|key: Key| key.time, |key: Key| key.sequence as i64] {
        let mut bytes = Vec::new();
        integers::encode(&rows().map(|row| part(row.key)).collect::<Vec<_>>(), &mut bytes);
        out.put(&bytes);
    }
    let lines_start = out.bytes.len();
    lines::encode(rows().map(|row| row.line), out);
    let fields_start = out.bytes.len();
    columns::encode(rows(), out);
    [lines_start, fields_start]
}

/// A stored page. Only the parts that are asked for are read, and only their columns decompressed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Page<'a> {
    pub reader: GroupReader<'a>,
    pub entry: &'a PageEntry,
}

#[derive(Clone, Copy)]
enum Part {
    Keys,
    LinesAndFields,
    Fields,
}

const KEY_BLOCKS: usize = 2;

impl Page<'_> {
    /// The key of every row, in order.
    pub fn keys(&self) -> Result<Vec<Key>> {
        self.parse(Part::Keys, |mut blocks| {
            let mut column =
                || integers::decode(&mut Cursor(&blocks.open_next()?), self.row_count());
            let pairs = column()?.into_iter().zip(column()?);
            let keys: Vec<_> = pairs.map(|(time, at)| Key { time, sequence: at as u64 }).collect();
            ensure(keys.is_sorted(), "rows are out of order")?;
            Ok(keys)
        })
    }

    /// Calls `visit` with each row that has the field `name`, and its value.
    pub fn visit_field(&self, name: &str, mut visit: impl FnMut(u32, Scalar)) -> Result<()> {
        self.parse(Part::Fields, |blocks| {
            columns::decode(
                blocks,
                self.row_count(),
                |other| other == name,
                None,
                |row, _, value| {
                    visit(row as u32, value);
                    Ok(())
                },
            )
        })
    }

    /// The `wanted` rows, which must exist. `keys` are those of [`Self::keys`].
    pub fn rows(&self, keys: &[Key], wanted: &RoaringBitmap) -> Result<Rows> {
        self.parse(Part::LinesAndFields, |mut blocks| {
            let mut opened: [Cow<[u8]>; lines::BLOCK_COUNT] = Default::default();
            for block in &mut opened {
                *block = blocks.open_next()?;
            }
            let mut lines = LineDecoder::new(&opened, self.row_count())?;
            let fields = self.fields(blocks, wanted)?;
            let (mut rows, mut line, mut next) = (Rows::default(), Vec::new(), 0);
            for row in wanted.iter().map(|row| row as usize) {
                (next..row).try_for_each(|_| lines.next::<false>(&mut line))?;
                next = row + 1;
                line.clear();
                lines.next::<true>(&mut line)?;
                let fields = fields.get(row).map_or(&[][..], Vec::as_slice);
                let row = Row { key: keys[row], line: &line, fields };
                ensure(row.size_bytes() <= MAX_EVENT_BYTES, "event is too large")?;
                ensure(rows.size_bytes() < FULL_PAGE_BYTES, "page is too large")?;
                rows.push(row);
            }
            Ok(rows)
        })
    }

    /// Each wanted row's fields, up to the last that has any.
    fn fields(&self, blocks: Blocks, wanted: &RoaringBitmap) -> Parsed<Vec<Vec<u8>>> {
        let (mut rows, mut total_bytes) = (Vec::<Vec<u8>>::new(), 0);
        columns::decode(
            blocks,
            self.row_count(),
            |_| true,
            Some(wanted),
            |row, name, value| {
                rows.resize_with(rows.len().max(row + 1), Vec::new);
                let before = rows[row].len();
                fields::put(&mut rows[row], name, value);
                total_bytes += rows[row].len() - before;
                ensure(total_bytes <= MAX_PAGE_BYTES, "page is too large")
            },
        )?;
        rows.iter().try_for_each(|row| fields::check(row))?;
        Ok(rows)
    }

    fn row_count(&self) -> usize {
        self.entry.rows.len()
    }

    fn parse<T>(&self, part: Part, parse: impl FnOnce(Blocks) -> Parsed<T>) -> Result<T> {
        let Range { start, end } = self.entry.bytes;
        let (range, skipped) = match self.entry.parts {
            Some([lines, fields]) => {
                ([start..lines, lines..end, fields..end][part as usize].clone(), 0)
            }
            None => (start..end, [0, KEY_BLOCKS, KEY_BLOCKS + lines::BLOCK_COUNT][part as usize]),
        };
        self.reader.parse(range, |mut blocks| {
            // A damaged length leads to a place whose checksum cannot match.
            (0..skipped).try_for_each(|_| blocks.next().map(drop))?;
            parse(blocks)
        })
    }
}
