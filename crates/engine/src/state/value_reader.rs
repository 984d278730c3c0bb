//! Values as streams.

use super::blob_reader::BlobReader;
use super::piece_reader::PieceReader;
use crate::{Expiry, Result, Value};
use logstor_format::{BLOB_CHUNK_BYTES, Timestamp};
use std::io::{self, SeekFrom};
use std::time::SystemTime;

/// Pieces are read with their headers, which are then closed up.
const HEADER_ROOM_BYTES: usize = 1024;

/// A value of any size, as a stream that can seek. It goes on reading the same value whatever is
/// written later, and keeps that value's room in the store until it is dropped. It outlives the
/// store too, unless a later opening reuses that room: it then gives
/// [`Error::Closed`](crate::Error::Closed).
///
/// No byte is handed out before its checksum has held. A read error wraps one of ours, which
/// [`Error::from_stream`](crate::Error::from_stream) gives back.
///
/// ```
/// use std::io::{Read, Seek, SeekFrom};
///
/// # let dir = tempfile::tempdir()?;
/// # let films = logstor::Store::open(dir.path())?.table("films")?;
/// films.put("short", [vec![0; 1 << 20], b"the end".to_vec()].concat())?;
/// let (mut reader, mut end) = (films.get_reader("short")?.unwrap(), String::new());
/// reader.seek(SeekFrom::End(-7))?;
/// reader.read_to_string(&mut end)?;
/// assert_eq!(end, "the end");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct ValueReader {
    /// The part that is in memory, and where in the value it starts.
    ready: Value,
    ready_start: u32,
    source: Option<Box<Source>>,
    size_bytes: u32,
    position: u64,
    expires_at: Option<Timestamp>,
}

/// Where a value is that its record does not hold.
#[derive(Debug)]
pub enum Source {
    Blob(BlobReader),
    Pieces(PieceReader),
}

impl Source {
    /// Appends some bytes, with the one at `position` among them, and says where those start.
    fn read(&mut self, position: u32, out: &mut Vec<u8>) -> Result<u32> {
        match self {
            Self::Blob(blob) => blob.read(position, out),
            Self::Pieces(pieces) => pieces.read(position, out),
        }
    }

    /// The value's size, and the size of records that are known to be there.
    fn sizes(&self) -> (u32, u32) {
        match self {
            Self::Blob(blob) => (blob.size_bytes, 0),
            Self::Pieces(pieces) => (pieces.reference.value_size_bytes, pieces.stored_bytes),
        }
    }
}

impl ValueReader {
    #[inline]
    pub(crate) fn in_memory(ready: Value, expires_at: Option<Timestamp>) -> Self {
        let size_bytes = ready.len() as u32;
        Self { ready, ready_start: 0, source: None, size_bytes, position: 0, expires_at }
    }

    pub(crate) fn elsewhere(source: Source, expires_at: Option<Timestamp>) -> Self {
        let (size_bytes, empty) = (source.sizes().0, Self::in_memory(Value::default(), expires_at));
        Self { size_bytes, source: Some(Box::new(source)), ..empty }
    }

    /// The size of the whole value.
    pub fn size_bytes(&self) -> u64 {
        self.size_bytes.into()
    }

    /// When the value expires, if it does.
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.expires_at.map(Expiry::to_system_time)
    }

    pub(crate) fn expiry(&self) -> Option<Timestamp> {
        self.expires_at
    }

    /// Reads all that is left into memory.
    #[inline]
    pub fn into_value(self) -> Result<Value> {
        let position = self.position.min(self.size_bytes.into()) as u32;
        let (mut value, start) = match self.source {
            None => (self.ready, 0),
            Some(mut source) => read_rest(&mut source, position)?,
        };
        value.skip((position - start) as usize);
        Ok(value)
    }

    /// What is in memory from the position on.
    fn unread(&self) -> &[u8] {
        let skipped = self.position.checked_sub(self.ready_start.into());
        skipped.and_then(|count| self.ready.get(usize::try_from(count).ok()?..)).unwrap_or(&[])
    }
}

/// The value's end from `position` or a little before, and where that starts.
fn read_rest(source: &mut Source, position: u32) -> Result<(Value, u32)> {
    let ((size_bytes, sure_bytes), mut bytes, mut start) = (source.sizes(), Vec::new(), position);
    while let Some(next) = Some(start + bytes.len() as u32).filter(|&next| next < size_bytes) {
        // The size is only a claim, so room is taken as the bytes prove to be there.
        let rest = (size_bytes - next) as usize;
        if bytes.capacity() - bytes.len() < rest.min(BLOB_CHUNK_BYTES as usize) {
            let believed = (8 * bytes.len()).max(sure_bytes as usize);
            bytes.reserve_exact(believed.min(rest + HEADER_ROOM_BYTES));
        }
        start = start.min(source.read(next, &mut bytes)?);
    }
    Ok((bytes.into(), start))
}

impl io::Read for ValueReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = io::BufRead::fill_buf(self)?.read(into)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl io::BufRead for ValueReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let needs_more = self.unread().is_empty() && self.position < self.size_bytes.into();
        if let Some(source) = self.source.as_mut().filter(|_| needs_more) {
            let mut bytes = std::mem::take(&mut self.ready).into_vec();
            bytes.clear();
            self.ready_start = source.read(self.position as u32, &mut bytes)?;
            self.ready = bytes.into();
        }
        Ok(self.unread())
    }

    fn consume(&mut self, count: usize) {
        self.position += count.min(self.unread().len()) as u64;
    }
}

/// As in a file, a position beyond the end is allowed, and nothing is read there. A seek itself
/// reads nothing. In a blob, the read that follows checks all that lies before it once.
impl io::Seek for ValueReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => self.size_bytes().checked_add_signed(by),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
        };
        let why = "cannot seek to before the start of a value, or beyond 2^64";
        self.position = position.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, why))?;
        Ok(self.position)
    }
}
