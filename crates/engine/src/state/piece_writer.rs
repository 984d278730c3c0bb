//! Appending a value's pieces. Each run of them is a commit that changes no key.

use super::StoreState;
use super::change::Attempt;
use super::pieces::Hold;
use super::table::TableState;
use crate::Result;
use logstor_format::version2::{PieceKey, PiecedRef};
use logstor_format::{
    Body, Compression, Content, Generation, Geometry, RECORD_ALIGNMENT_BYTES, Stamp, Token,
};
use logstor_segments::Placement;
use std::cell::Cell;
use std::sync::Arc;

/// Small pieces fill segments well, and each costs a header and eight bytes of memory.
const PIECES_PER_SEGMENT: std::ops::RangeInclusive<u32> = 4..=16;
const SMALLEST_PIECE_BYTES: u32 = 8000;

/// The most that is appended or read at once, unless one piece is larger.
pub(super) const RUN_BYTES: u32 = 128 << 10;

thread_local! {
    /// Room for the records of one commit. The allocator would get it from the system each time.
    static RECORDS: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// How a value is cut up.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    piece_bytes: u32,
    pieces_per_run: u32,
    compression: Compression,
}

impl Cut {
    pub fn new(geometry: Geometry, compression: Compression) -> Self {
        let (fewest, most) = PIECES_PER_SEGMENT.into_inner();
        let capacity = geometry.capacity_bytes();
        // Each piece is compressed alone, which does better with large ones.
        let count = match compression {
            Compression::None => (capacity / SMALLEST_PIECE_BYTES).clamp(fewest, most),
            _ => fewest,
        };
        let record_bytes = capacity / count / RECORD_ALIGNMENT_BYTES * RECORD_ALIGNMENT_BYTES;
        let pieces_per_run = (RUN_BYTES / record_bytes).clamp(1, count);
        Self { piece_bytes: record_bytes - PieceKey::OVERHEAD_BYTES, pieces_per_run, compression }
    }

    /// How much of the value one commit takes.
    pub fn run_bytes(self) -> usize {
        (self.piece_bytes * self.pieces_per_run) as usize
    }
}

pub struct PieceWriter {
    table: Arc<TableState>,
    token: Token,
    cut: Cut,
    pub hold: Hold,
    /// What has been appended so far.
    pub reference: PiecedRef,
}

impl PieceWriter {
    /// For a value of at least this size.
    pub fn new(
        state: &StoreState,
        (table, token): (&Arc<TableState>, Token),
        cut: Cut,
        size_bytes: usize,
    ) -> Self {
        let id = state.blobs.next_id();
        let hold = state.pieces.begin(id, table, size_bytes.div_ceil(cut.piece_bytes as usize));
        let reference = PiecedRef { id, value_size_bytes: 0, piece_size_bytes: cut.piece_bytes };
        Self { table: table.clone(), token, cut, hold, reference }
    }

    /// Appends [`Cut::run_bytes`] of the value, or less at its end. `admit` repeats the attempt that
    /// it is given until there is room.
    pub fn append(
        &mut self,
        state: &StoreState,
        plain: &[u8],
        admit: impl FnOnce(usize, &mut dyn FnMut() -> Result<Attempt>) -> Result<Generation>,
    ) -> Result<()> {
        let mut bytes = RECORDS.try_with(Cell::take).unwrap_or_default();
        bytes.clear();
        let numbered = plain.chunks(self.cut.piece_bytes as usize).zip(self.reference.count()..);
        let sizes =
            Vec::from_iter(numbered.map(|(piece, number)| self.encode(piece, number, &mut bytes)));
        admit(sizes.len(), &mut || self.commit(state, &bytes, &sizes))?;
        // It fails only while the thread ends.
        let _ = RECORDS.try_with(|kept| kept.set(bytes));
        self.reference.value_size_bytes += plain.len() as u32;
        Ok(())
    }

    /// Gives the record's size.
    fn encode(&self, plain: &[u8], number: u32, out: &mut Vec<u8>) -> u32 {
        let (packed, before) = (self.cut.compression.compress(plain), out.len());
        let compression = if packed.is_some() { self.cut.compression } else { Compression::None };
        let body = Body {
            content: Content::Value(compression),
            table: self.table.id,
            key: &PieceKey { token: self.token, value: self.reference.id, number }.encode(),
            expires_at: None,
            payload: packed.as_deref().unwrap_or(plain),
        };
        body.append_extended(out);
        (out.len() - before) as u32
    }

    fn commit(&self, state: &StoreState, mut bytes: &[u8], sizes: &[u32]) -> Result<Attempt> {
        let mut appender = state.writer.appender();
        state.status.check_writable()?;
        self.table.check_exists(Generation::LATEST)?;
        let need = appender.need(sizes.iter().copied(), true);
        if !appender.has_room(need) {
            return Ok(Err(need));
        }
        let _guard = state.status.fail_on_panic();
        let (commit, mut locations) = (state.writer.last_commit().next(), Vec::new());
        let (content, key) = (Content::Value(Compression::None), (self.table.id, self.token));
        let appended = sizes.iter().zip(1..).try_for_each(|(&size, count)| {
            let record = bytes.split_off(..size as usize).expect("the sizes add up");
            let stamp = Stamp { continues: count < sizes.len(), ..Stamp::new(commit) };
            let placement = Placement { content, stamp, key, expires_at: None };
            appender.append_record(record, placement, false).map(|at| locations.push(at))
        });
        self.hold.add(&locations);
        appended?;
        appender.publish(commit);
        Ok(Ok(appender.committed(commit, need)))
    }
}
