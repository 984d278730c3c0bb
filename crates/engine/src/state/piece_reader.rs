//! Reading a pieced value.

use super::pieces::{Hold, Run};
use super::scratch::{RUN_BYTES, with_scratch};
use super::status::Status;
use crate::{Error, Result};
use logstor_format::version2::{Extension, PieceKey, PiecedRef};
use logstor_format::{Compression, Malformed, Record, Salt};
use logstor_segments::DataFiles;
use std::sync::Arc;

/// Checks each piece before any of it is handed out.
pub struct PieceReader {
    pub hold: Hold,
    pub reference: PiecedRef,
    /// The size of the pieces' records.
    pub stored_bytes: u32,
    pub files: Arc<DataFiles>,
    pub status: Arc<Status>,
}

impl PieceReader {
    /// Appends the piece that holds byte `position` to `out`, and perhaps some that follow it. Gives
    /// where in the value those bytes start.
    pub fn read(&self, position: u32, out: &mut Vec<u8>) -> Result<u32> {
        self.status.check_process()?;
        let (first, before) = (position / self.reference.piece_size_bytes, out.len());
        let mut outcome = self.read_run(first, out);
        if outcome.is_err() && self.status.check_open().is_err() {
            // The close may have come in the middle. If that is not it, the next opening has
            // reused the room.
            out.truncate(before);
            outcome = self.read_run(first, out).map_err(|_| Error::Closed);
        }
        // Damage to a later piece is for the read that needs that one.
        let outcome = outcome.or_else(|error| if out.len() > before { Ok(()) } else { Err(error) });
        outcome.map(|()| first * self.reference.piece_size_bytes)
    }

    fn read_run(&self, first: u32, out: &mut Vec<u8>) -> Result<()> {
        match self.hold.run(&self.files, first, RUN_BYTES)? {
            Run::Kept(kept) => {
                let (bytes, place) = (kept.read()?, (kept.salt, kept.location.offset()));
                self.unpack(&bytes, place, first, out).map_err(|_| Error::Closed)
            }
            Run::Pinned(pin, size_bytes) => with_scratch(size_bytes as usize, |bytes| {
                let (bytes, start) = (pin.read_onward(bytes)?, pin.location());
                self.unpack(bytes, (pin.salt(), start.offset()), first, out).map_err(|fault| {
                    match fault {
                        (_, Malformed::NeedsZstd) => Error::MissingFeature("zstd"),
                        (offset, cause) => {
                            Error::Damaged(self.files.damage(start.segment(), offset, cause))
                        }
                    }
                })
            }),
        }
    }

    /// Appends what the records in `bytes` hold. An error has the offset of the first unsound one.
    fn unpack(
        &self,
        mut bytes: &[u8],
        (salt, mut offset): (Salt, u32),
        mut number: u32,
        out: &mut Vec<u8>,
    ) -> Result<(), (u32, Malformed)> {
        while !bytes.is_empty() {
            let record = Record::decode(bytes, salt, offset).map_err(|cause| (offset, cause))?;
            self.append_piece(&record, number, out).map_err(|cause| (offset, cause))?;
            (bytes, offset, number) = (&bytes[record.bytes.len()..], record.end(), number + 1);
        }
        Ok(())
    }

    fn append_piece(
        &self,
        record: &Record<'_>,
        number: u32,
        out: &mut Vec<u8>,
    ) -> Result<(), Malformed> {
        const INVALID: Malformed = Malformed::Invalid("piece");
        let PiecedRef { id, value_size_bytes, piece_size_bytes } = self.reference;
        let Some(Extension::Piece(compression)) = record.extension() else { return Err(INVALID) };
        let (key, payload) = (PieceKey::decode(record.body.key)?, record.body.payload);
        let rest_bytes = value_size_bytes.saturating_sub(number.saturating_mul(piece_size_bytes));
        let size = rest_bytes.min(piece_size_bytes) as usize;
        let unpacked = match compression {
            Compression::None => None,
            compression => Some(compression.decompress(payload, size)?),
        };
        let plain = unpacked.as_deref().unwrap_or(payload);
        if (key.value, key.number, plain.len()) != (id, number, size) {
            return Err(INVALID);
        }
        out.extend_from_slice(plain);
        Ok(())
    }
}

impl std::fmt::Debug for PieceReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.reference.fmt(f)
    }
}
