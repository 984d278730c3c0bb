//! Reading a pieced value.

use super::piece_writer::RUN_BYTES;
use super::pieces::{Hold, Run};
use super::status::Status;
use crate::{Error, Result};
use logstor_format::version2::{Extension, PieceFront, PieceKey, PiecedRef};
use logstor_format::{Compression, Malformed, RECORD_ALIGNMENT_BYTES, Record, Salt};
use logstor_segments::{DataFiles, Pin};
use std::ops::Range;
use std::sync::Arc;

/// Mapped pages count as the process's memory, which streaming a huge value must not fill.
const LARGEST_MAPPED_BYTES: u32 = 16 << 20;

/// What a piece's record holds.
enum Plain {
    /// These of its bytes.
    Within(Range<usize>),
    Unpacked(Vec<u8>),
}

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

    /// The records are read straight into `out`, and their headers closed up.
    fn read_run(&self, first: u32, out: &mut Vec<u8>) -> Result<()> {
        // By their plain size, which compressed pieces take again once they are unpacked.
        let (start, most) = (out.len(), (RUN_BYTES / self.reference.piece_size_bytes).max(1));
        let (location, salt) = match self.hold.run(&self.files, first, most as usize)? {
            Run::Kept(kept) => kept.read(out).map(|()| (kept.location, kept.salt))?,
            Run::Pinned(pin, size) if self.copy_plain(&pin, size, first, out) => return Ok(()),
            Run::Pinned(pin, size) => {
                pin.read_onward(size, out).map(|()| (pin.location(), pin.salt()))?
            }
        };
        // The value ends at `end`, and the records that are left begin at `next`.
        let (mut end, mut next, mut offset, mut number) = (start, start, location.offset(), first);
        let mut outcome = Ok(());
        while next < out.len() && outcome.is_ok() {
            outcome = self.check(&out[next..], (salt, offset), number).map(|(size, plain)| {
                match plain {
                    Plain::Within(part) => {
                        out.copy_within(next + part.start..next + part.end, end);
                        (end, next) = (end + part.len(), next + size);
                    }
                    Plain::Unpacked(plain) => {
                        let record = end..next + size;
                        (end, next) = (end + plain.len(), end + plain.len());
                        out.splice(record, plain);
                    }
                }
                (offset, number) = (offset + size as u32, number + 1);
            });
        }
        out.truncate(end);
        outcome.map_err(|cause| match cause {
            Malformed::NeedsZstd => Error::MissingFeature("zstd"),
            cause => Error::Damaged(self.files.damage(location.segment(), offset, cause)),
        })
    }

    /// The fast way: from the mapping, checked as they are copied. It stops before a piece that is
    /// compressed or unsound, and returns whether it appended any.
    fn copy_plain(&self, pin: &Pin<'_>, size_bytes: u32, first: u32, out: &mut Vec<u8>) -> bool {
        // Compression has saved some bytes if the records are smaller than the value.
        let may_be_plain = self.stored_bytes > self.reference.value_size_bytes;
        let is_worth_it = may_be_plain && self.stored_bytes <= LARGEST_MAPPED_BYTES;
        let Some((mapping, start)) = is_worth_it.then(|| pin.cached(size_bytes)).flatten() else {
            return false;
        };
        let copy = |at: u32, number: u32, out: &mut Vec<u8>| {
            let front = &mut [0; PieceKey::OVERHEAD_BYTES as usize];
            let front = &mut front[..PieceKey::OVERHEAD_BYTES.min(size_bytes - at) as usize];
            mapping.read(start + u64::from(at), front).ok()?;
            let front = PieceFront::decode(front, pin.salt(), pin.location().offset() + at)?;
            let PieceFront { key, payload_offset, payload_bytes, .. } = front;
            self.is_piece(key, payload_bytes as usize, number).then_some(())?;
            let end =
                (at + payload_offset + payload_bytes).next_multiple_of(RECORD_ALIGNMENT_BYTES);
            let (from, before) = (at + payload_offset, out.len());
            let size = (end <= size_bytes).then_some((end - from) as usize)?;
            let crc = mapping.read_with_crc(start + u64::from(from), size, out, front.crc).ok()?;
            let is_sound = crc == front.whole_crc;
            out.truncate(before + if is_sound { payload_bytes as usize } else { 0 });
            is_sound.then_some(end)
        };
        let (mut at, mut number) = (0, first);
        while at < size_bytes
            && let Some(end) = copy(at, number, out)
        {
            (at, number) = (end, number + 1);
        }
        at > 0
    }

    /// The plain size of a piece.
    fn due_bytes(&self, number: u32) -> usize {
        let PiecedRef { value_size_bytes, piece_size_bytes, .. } = self.reference;
        value_size_bytes
            .saturating_sub(number.saturating_mul(piece_size_bytes))
            .min(piece_size_bytes) as usize
    }

    fn is_piece(&self, key: PieceKey, size_bytes: usize, number: u32) -> bool {
        (key.value, key.number, size_bytes) == (self.reference.id, number, self.due_bytes(number))
    }

    /// The size of the record at the start of `bytes`, which must be piece `number`, and what it holds.
    fn check(
        &self,
        bytes: &[u8],
        (salt, offset): (Salt, u32),
        number: u32,
    ) -> Result<(usize, Plain), Malformed> {
        const INVALID: Malformed = Malformed::Invalid("piece");
        let record = Record::decode(bytes, salt, offset)?;
        let Some(Extension::Piece(compression)) = record.extension() else { return Err(INVALID) };
        let (key, payload) = (PieceKey::decode(record.body.key)?, record.body.payload);
        let due = self.due_bytes(number);
        let (size, plain) = match compression {
            Compression::None => {
                (payload.len(), Plain::Within(record.payload_offset..record.payload_offset + due))
            }
            packed => packed.decompress(payload, due).map(|it| (it.len(), Plain::Unpacked(it)))?,
        };
        self.is_piece(key, size, number).then_some((record.bytes.len(), plain)).ok_or(INVALID)
    }
}

impl std::fmt::Debug for PieceReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.reference.fmt(f)
    }
}
