//! The columns of a page's fields: one for each name and type, with a bitmap of the rows that are
//! not null in it.

use super::block::{Block, BlockWriter, Blocks};
use super::integers;
use crate::fields::{self, Kind, Scalar};
use crate::rows::Row;
use crate::wire::{Cursor, Malformed, Parsed, ensure, put_bytes, put_varint};
use foldhash::HashMap;
use roaring::RoaringBitmap;

pub(super) fn encode<'a>(rows: impl Iterator<Item = Row<'a>>, out: &mut BlockWriter) {
    let mut columns = HashMap::<(&str, Kind), (Vec<usize>, Vec<Scalar>)>::default();
    let mut row_count = 0;
    for row in rows {
        for (name, value) in fields::iter(row.fields) {
            let (present, values) = columns.entry((name, value.kind())).or_default();
            present.push(row_count);
            values.push(value);
        }
        row_count += 1;
    }
    let (mut columns, mut bytes) = (Vec::from_iter(columns), Vec::new());
    columns.sort_unstable_by_key(|column| column.0);
    for ((name, kind), _) in &columns {
        put_bytes(&mut bytes, name.as_bytes());
        bytes.push(*kind as u8);
    }
    out.put(&bytes);
    for (_, (present, values)) in &columns {
        bytes.clear();
        let rows = present.iter().map(|&row| row as u32);
        if present.len() == row_count {
            put_varint(&mut bytes, 0);
        } else {
            super::index::put_bitmap(&mut bytes, rows);
        }
        encode_values(values, &mut bytes);
        out.put(&bytes);
    }
}

/// `values` are all of one type.
fn encode_values(values: &[Scalar], out: &mut Vec<u8>) {
    let (mut numbers, mut floats, mut codes) = (Vec::new(), Vec::new(), Vec::new());
    let mut dictionary = HashMap::<&str, usize>::default();
    for value in values {
        match *value {
            Scalar::Integer(value) => numbers.push(value),
            Scalar::Float(value) => floats.push(value.to_bits()),
            Scalar::Bool(value) => out.push(value.into()),
            Scalar::Text(text) => {
                let next = dictionary.len() + 1;
                let code = *dictionary.entry(text).or_insert(next);
                put_varint(&mut codes, if code == next { 0 } else { code as u64 });
            }
        }
    }
    integers::encode(&numbers, out);
    // Byte by byte, each float against the last: signs and exponents become runs of zeros.
    for byte in 0..8 {
        let previous = std::iter::once(&0).chain(&floats);
        out.extend(floats.iter().zip(previous).map(|(a, b)| ((a ^ b) >> (8 * byte)) as u8));
    }
    if !codes.is_empty() {
        put_bytes(out, &codes);
        let mut texts: Vec<_> = dictionary.into_iter().collect();
        texts.sort_unstable_by_key(|&(_, code)| code);
        texts.iter().for_each(|(text, _)| put_bytes(out, text.as_bytes()));
    }
}

/// Calls `visit` with the row, name and value of every field whose name is `wanted`, in the order
/// of the names: of all rows, or only of `rows`.
pub(super) fn decode(
    mut blocks: Blocks,
    row_count: usize,
    wanted: impl Fn(&str) -> bool,
    rows: Option<&RoaringBitmap>,
    mut visit: impl FnMut(usize, &str, Scalar) -> Parsed<()>,
) -> Parsed<()> {
    let names = blocks.open_next()?;
    let mut names = Cursor(&names);
    while !names.is_empty() {
        let (name, kind, block) = (names.text()?, Kind::read(&mut names)?, blocks.next()?);
        if wanted(name) {
            decode_column(block, kind, row_count, rows, |row, value| visit(row, name, value))?;
        }
    }
    Ok(())
}

fn decode_column(
    block: Block,
    kind: Kind,
    row_count: usize,
    rows: Option<&RoaringBitmap>,
    mut visit: impl FnMut(usize, Scalar) -> Parsed<()>,
) -> Parsed<()> {
    let bytes = block.open()?;
    let mut from = Cursor(&bytes);
    let present = match from.bytes()? {
        [] => super::all_rows(0..row_count as u32),
        bitmap => super::index::read_bitmap(bitmap, row_count)?,
    };
    let wanted = rows.map(|rows| rows & &present);
    if wanted.as_ref().is_some_and(RoaringBitmap::is_empty) {
        return Ok(());
    }
    let values = decode_values(&mut from, kind, present.len() as usize)?;
    ensure(from.is_empty(), "column has bytes to spare")?;
    match wanted.filter(|wanted| wanted.len() < present.len()) {
        Some(few) => few
            .iter()
            .try_for_each(|row| visit(row as usize, values[present.rank(row) as usize - 1])),
        None => present.iter().zip(values).try_for_each(|(row, value)| visit(row as usize, value)),
    }
}

fn decode_values<'a>(from: &mut Cursor<'a>, kind: Kind, count: usize) -> Parsed<Vec<Scalar<'a>>> {
    Ok(match kind {
        Kind::Integer => integers::decode(from, count)?.into_iter().map(Scalar::Integer).collect(),
        Kind::Bool => from.take(count)?.iter().map(|&byte| Scalar::Bool(byte != 0)).collect(),
        Kind::Float => {
            let (planes, mut bits) = (from.take(8 * count)?, 0);
            let float = |index| {
                bits ^= u64::from_le_bytes(std::array::from_fn(|at| planes[at * count + index]));
                Scalar::Float(f64::from_bits(bits))
            };
            (0..count).map(float).collect()
        }
        Kind::Text => {
            let (mut codes, mut dictionary) = (Cursor(from.bytes()?), Vec::new());
            let text = |_| match codes.at_most(count)?.checked_sub(1) {
                Some(index) => dictionary.get(index).copied().ok_or(Malformed("unknown text")),
                None => from.text().map(Scalar::Text).inspect(|&text| dictionary.push(text)),
            };
            (0..count).map(text).collect::<Parsed<_>>()?
        }
    })
}
