//! The chunks in which a saved index lists pieced values.

use super::ValueId;
use crate::cursor::{Cursor, put_varint};
use crate::{
    Compression, Content, Geometry, Location, Malformed, RECORD_ALIGNMENT_BYTES, SegmentId, TableId,
};

const WHAT: &str = "saved value";

/// A chunk that says which value each head names, so that opening need not read them.
#[derive(Clone, Debug, Default)]
pub struct SavedHeads(Vec<u8>);

impl SavedHeads {
    /// The tag of these chunks.
    pub const TAG: u8 = 5;

    /// Adds a head.
    pub fn push(&mut self, head: Location, id: ValueId) {
        put_location(head, &mut self.0);
        put_all([id.opening, id.serial], &mut self.0);
    }

    /// The chunk's payload so far.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Hands each head of a payload to `visit`.
    pub fn read(
        payload: &[u8],
        geometry: Geometry,
        mut visit: impl FnMut(Location, ValueId),
    ) -> Result<(), Malformed> {
        let mut cursor = Cursor::new(payload, WHAT);
        while !cursor.rest.is_empty() {
            let head = location(&mut cursor, geometry, Content::Blob)?;
            visit(head, ValueId { opening: cursor.varint()?, serial: cursor.varint()? });
        }
        Ok(())
    }
}

/// A chunk of the places of pieces.
#[derive(Clone, Debug, Default)]
pub struct SavedPieces(Vec<u8>);

impl SavedPieces {
    /// The tag of these chunks.
    pub const TAG: u8 = 6;

    /// Adds consecutive pieces of one value, from number `first` on.
    pub fn push(&mut self, (table, id): (TableId, ValueId), first: u32, pieces: &[Location]) {
        let front = [table.0.into(), id.opening, id.serial, first.into(), pieces.len() as u64];
        put_all(front, &mut self.0);
        pieces.iter().for_each(|&piece| put_location(piece, &mut self.0));
    }

    /// The chunk's payload so far.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Hands each piece of a payload to `visit`, with its number.
    pub fn read(
        payload: &[u8],
        geometry: Geometry,
        mut visit: impl FnMut((TableId, ValueId), u32, Location) -> Result<(), Malformed>,
    ) -> Result<(), Malformed> {
        let (mut cursor, content) = (Cursor::new(payload, WHAT), Content::Value(Compression::None));
        while !cursor.rest.is_empty() {
            let table = TableId(cursor.varint()?);
            let id = ValueId { opening: cursor.varint()?, serial: cursor.varint()? };
            let first: u32 = cursor.varint()?;
            for number in first..first.saturating_add(cursor.varint()?) {
                visit((table, id), number, location(&mut cursor, geometry, content)?)?;
            }
        }
        Ok(())
    }
}

fn put_all(numbers: impl IntoIterator<Item = u64>, bytes: &mut Vec<u8>) {
    numbers.into_iter().for_each(|number| put_varint(number, |byte| bytes.push(byte)));
}

fn put_location(location: Location, bytes: &mut Vec<u8>) {
    let slots = |bytes: u32| u64::from(bytes / RECORD_ALIGNMENT_BYTES);
    let segment = location.segment().0.into();
    put_all([segment, slots(location.offset()), slots(location.size_bytes())], bytes);
}

fn location(
    cursor: &mut Cursor<'_>,
    geometry: Geometry,
    content: Content,
) -> Result<Location, Malformed> {
    let (segment, slot, slots): (u32, u32, u32) =
        (cursor.varint()?, cursor.varint()?, cursor.varint()?);
    let room = (geometry.segment_size_bytes() / RECORD_ALIGNMENT_BYTES).saturating_sub(slot);
    if segment >= Geometry::MAX_SEGMENTS || slot == 0 || !(1..=room).contains(&slots) {
        return Err(Malformed::Invalid(WHAT));
    }
    let [offset, size] = [slot, slots].map(|count| count * RECORD_ALIGNMENT_BYTES);
    Ok(Location::new(SegmentId(segment), offset, size, content))
}
