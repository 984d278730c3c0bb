//! Making a put's record. A large value is first written to pieces or to a blob, which may need room.

use super::Engine;
use super::admission::HELP_PER_RECORD;
use crate::limits::MAX_VALUE_BYTES;
use crate::state::blobs::BlobWriter;
use crate::state::books::Books;
use crate::state::change::Committed;
use crate::state::piece_writer::{Cut, PieceWriter};
use crate::state::put::{Elsewhere, Put};
use crate::state::reserves::Need;
use crate::state::table::TableState;
use crate::{Compression, Error, Expiry, Limit, Result};
use logstor_format::{BLOB_CHUNK_BYTES, Token};
use std::io::Read;
use std::sync::Arc;

#[inline(always)]
pub fn from_bytes(
    engine: &Engine,
    table: &Arc<TableState>,
    key: &[u8],
    value: &[u8],
    expiry: Expiry,
) -> Result<Put> {
    let encoder = &engine.state.encoder;
    if value.len() > encoder.inline_limit_bytes(key)? {
        return Draft::new(engine, table, key)?.finish(engine, key, value, expiry);
    }
    Ok(encoder.inline(table, key, value, expiry))
}

pub fn from_stream(
    engine: &Engine,
    table: &Arc<TableState>,
    key: &[u8],
    value: &mut dyn Read,
    expiry: Expiry,
) -> Result<Put> {
    let (mut draft, mut part) = (Draft::new(engine, table, key)?, Vec::new());
    loop {
        let wanted = draft.unit_bytes();
        value.take(wanted as u64).read_to_end(&mut part).map_err(Error::from_stream)?;
        if part.len() < wanted {
            return draft.finish(engine, key, &part, expiry);
        }
        draft.write(engine, &part)?;
        part.clear();
    }
}

/// A value that is being written, and whose size is not known yet. After an error it is of no use.
pub struct Draft {
    table: Arc<TableState>,
    token: Token,
    cut: Cut,
    inline_limit_bytes: usize,
    size_bytes: usize,
    /// Less than the next commit of pieces, or the next chunk of a blob, takes.
    pending: Vec<u8>,
    pieces: Option<PieceWriter>,
    blob: Option<BlobWriter>,
}

impl Draft {
    pub fn new(engine: &Engine, table: &Arc<TableState>, key: &[u8]) -> Result<Self> {
        let inline_limit_bytes = engine.state.encoder.inline_limit_bytes(key)?;
        Ok(Self {
            table: table.clone(),
            token: table.order.token(key),
            cut: Cut::new(engine.state.manifest.geometry, table.settings().compression),
            inline_limit_bytes,
            size_bytes: 0,
            pending: Vec::new(),
            pieces: None,
            blob: None,
        })
    }

    fn unit_bytes(&self) -> usize {
        if self.blob.is_some() { BLOB_CHUNK_BYTES as usize } else { self.cut.run_bytes() }
    }

    pub fn write(&mut self, engine: &Engine, bytes: &[u8]) -> Result<()> {
        self.expect(engine, bytes.len())?;
        self.feed(engine, bytes, false)
    }

    /// Adds the value's last bytes, and gives the record that holds or names it.
    #[inline(never)]
    pub fn finish(
        mut self,
        engine: &Engine,
        key: &[u8],
        last: &[u8],
        expiry: Expiry,
    ) -> Result<Put> {
        let state = &engine.state;
        self.expect(engine, last.len())?;
        if self.size_bytes <= self.inline_limit_bytes {
            self.pending.extend_from_slice(last);
            return Ok(state.encoder.inline(&self.table, key, &self.pending, expiry));
        }
        self.feed(engine, last, true)?;
        let elsewhere = match (self.blob, self.pieces) {
            (Some(blob), _) => {
                let blob = blob.finish()?;
                // Twice what it adds, so that dead blobs go faster than they can come.
                state.blobs.remove_at_least(2 * u64::from(blob.reference.file_size_bytes.max(1)));
                Elsewhere::Blob(blob)
            }
            (None, pieces) => {
                let PieceWriter { hold, reference, .. } =
                    pieces.expect("it is too large to be empty");
                Elsewhere::Pieces(hold, reference)
            }
        };
        Ok(state.encoder.naming(&self.table, key, elsewhere, expiry))
    }

    /// More bytes are coming, which may take the value over the cut-off.
    fn expect(&mut self, engine: &Engine, more_bytes: usize) -> Result<()> {
        let (state, maintenance) = (&engine.state, &engine.maintenance);
        self.size_bytes = self.size_bytes.saturating_add(more_bytes);
        Limit::Value.check(self.size_bytes, MAX_VALUE_BYTES)?;
        if self.blob.is_some() {
            return Ok(());
        } else if self.size_bytes <= state.encoder.blob_cutoff_bytes as usize {
            return self.await_room(engine, more_bytes);
        }
        state.status.check_writable()?;
        maintenance.help_with_blobs(HELP_PER_RECORD)?;
        let compression = self.table.settings().compression;
        self.blob =
            Some(state.blobs.create(compression, |freed| maintenance.reclaim_for_blob(freed))?);
        let pending = std::mem::take(&mut self.pending);
        if let Some(PieceWriter { reference, hold: _hold, .. }) = self.pieces.take() {
            let reader = state.reader.open_pieces(reference).ok_or(Error::Closed)?;
            let (mut position, mut part) = (0, Vec::new());
            while position < reference.value_size_bytes {
                part.clear();
                position = reader.read(position, &mut part)? + part.len() as u32;
                self.feed(engine, &part, false)?;
            }
        }
        self.feed(engine, &pending, false)
    }

    /// Pieces that cannot fit the size limit would take the room of other writers before they were
    /// refused. So if they seem not to, all of their room is asked for at once.
    fn await_room(&self, engine: &Engine, more_bytes: usize) -> Result<()> {
        let state = &*engine.state;
        let segments = more_bytes / state.manifest.geometry.capacity_bytes() as usize;
        let is_certain = segments > 1 && self.table.settings().compression == Compression::None;
        let Some(limit_bytes) = state.options.size_limit_bytes.filter(|_| is_certain) else {
            return Ok(());
        };
        state.status.check_writable()?;
        let (need, last) = (Need { segments, grows: true }, state.writer.last_commit());
        let may_fit = |books: &Books| {
            books.space().live_bytes() + more_bytes as u64 <= limit_bytes || books.has_room(need)
        };
        let attempt =
            || Ok(state.writer.inspect(may_fit).then(|| Committed::quietly(last)).ok_or(need));
        engine.admission.commit(0, attempt).map(drop)
    }

    /// Sends on whole units, and at the end the rest. Only the others are copied.
    fn feed(&mut self, engine: &Engine, mut bytes: &[u8], is_last: bool) -> Result<()> {
        let unit = self.unit_bytes();
        while !bytes.is_empty() || (is_last && !self.pending.is_empty()) {
            let part =
                bytes.split_off(..bytes.len().min(unit - self.pending.len())).expect("it fits");
            let is_due = self.pending.len() + part.len() == unit || is_last;
            if is_due && self.pending.is_empty() {
                self.send(engine, part)?;
                continue;
            }
            self.pending.extend_from_slice(part);
            if is_due {
                let mut whole = std::mem::take(&mut self.pending);
                self.send(engine, &whole)?;
                whole.clear();
                self.pending = whole;
            }
        }
        Ok(())
    }

    fn send(&mut self, engine: &Engine, plain: &[u8]) -> Result<()> {
        let Engine { state, maintenance, admission, .. } = engine;
        state.status.check_writable()?;
        if let Some(blob) = &mut self.blob {
            return blob.append(plain, |freed| maintenance.reclaim_for_blob(freed));
        }
        state.version.step()?;
        let begin =
            || PieceWriter::new(state, (&self.table, self.token), self.cut, self.size_bytes);
        let pieces = self.pieces.get_or_insert_with(begin);
        pieces.append(state, plain, |count, attempt| admission.commit(count, attempt))
    }
}
