//! Values that are cut into pieces, each a record of its own.

use crate::cursor::Cursor;
use crate::{BlobId, Geometry, Malformed, Token};

/// A pieced value's name. It is drawn as a blob's is, and so never given out twice.
pub type ValueId = BlobId;

/// The key of a piece's record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PieceKey {
    /// The token of the value's key, which keeps the piece in that key's compaction group.
    pub token: Token,
    /// Whose piece it is.
    pub value: ValueId,
    /// Which, from zero.
    pub number: u32,
}

impl PieceKey {
    /// The most that a piece's record adds to its payload.
    pub const OVERHEAD_BYTES: u32 = 56;

    /// The key.
    #[inline]
    pub fn encode(&self) -> [u8; 28] {
        let mut bytes = [0; 28];
        bytes[..8].copy_from_slice(&self.token.0.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.value.opening.to_le_bytes());
        bytes[16..24].copy_from_slice(&self.value.serial.to_le_bytes());
        bytes[24..].copy_from_slice(&self.number.to_le_bytes());
        bytes
    }

    /// Reads a key.
    #[inline]
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(bytes, "piece's key");
        let token = Token(cursor.u64()? as i64);
        let value = ValueId { opening: cursor.u64()?, serial: cursor.u64()? };
        Ok(Self { token, value, number: cursor.u32()? })
    }
}

/// The payload of the record that names a value's pieces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PiecedRef {
    /// Which value.
    pub id: ValueId,
    /// Its size.
    pub value_size_bytes: u32,
    /// The plain size of each piece but the last.
    pub piece_size_bytes: u32,
}

impl PiecedRef {
    /// The payload.
    pub fn encode(&self) -> [u8; 24] {
        let mut bytes = [0; 24];
        bytes[..8].copy_from_slice(&self.id.opening.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.id.serial.to_le_bytes());
        bytes[16..20].copy_from_slice(&self.value_size_bytes.to_le_bytes());
        bytes[20..].copy_from_slice(&self.piece_size_bytes.to_le_bytes());
        bytes
    }

    /// Reads a payload.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(bytes, "list of pieces");
        let id = ValueId { opening: cursor.u64()?, serial: cursor.u64()? };
        let (value_size_bytes, piece_size_bytes) = (cursor.u32()?, cursor.u32()?);
        if !(1..=Geometry::MAX_SEGMENT_SIZE_BYTES).contains(&piece_size_bytes) {
            return Err(Malformed::Invalid("size of a piece"));
        }
        Ok(Self { id, value_size_bytes, piece_size_bytes })
    }

    /// How many pieces there are.
    pub fn count(&self) -> u32 {
        self.value_size_bytes.div_ceil(self.piece_size_bytes)
    }
}
