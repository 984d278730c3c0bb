//! The payload of a range tombstone.

use crate::Malformed;
use crate::cursor::{Cursor, put_varint};

/// The keys from `start` up to but not including `end`. In a hashed table a bound is a token, as
/// eight bytes that sort as tokens do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RangeBounds {
    /// The lowest key inside.
    pub start: Vec<u8>,
    /// The lowest key above, if there is one.
    pub end: Option<Vec<u8>>,
}

impl RangeBounds {
    /// How many leading bytes the bounds have in common.
    pub fn shared_bytes(&self) -> usize {
        let end = self.end.as_deref().unwrap_or(&[]);
        self.start.iter().zip(end).take_while(|(a, b)| a == b).count()
    }

    /// The payload. What the end shares with the start is left out.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        put_varint(self.start.len() as u64, |byte| bytes.push(byte));
        bytes.extend_from_slice(&self.start);
        if let Some(end) = &self.end {
            let shared = self.shared_bytes();
            put_varint(shared as u64, |byte| bytes.push(byte));
            bytes.extend_from_slice(&end[shared..]);
        }
        bytes
    }

    /// Reads a payload.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut cursor = Cursor::new(bytes, "deleted range");
        let size = cursor.varint()?;
        let start = cursor.bytes(size)?.to_vec();
        if cursor.rest.is_empty() {
            return Ok(Self { start, end: None });
        }
        let shared = start.get(..cursor.varint()?).ok_or(Malformed::Invalid("deleted range"))?;
        Ok(Self { end: Some([shared, cursor.rest].concat()), start })
    }
}
