//! Values as streams.

use super::blob_reader::BlobReader;
use crate::{Expiry, Result, Value};
use logstor_format::Timestamp;
use std::io;
use std::time::SystemTime;

/// A value of any size, as a stream. It goes on reading the same value whatever is written later.
///
/// No byte is handed out before its checksum has held. A read error wraps one of ours, which
/// [`Error::from_stream`](crate::Error::from_stream) gives back.
#[derive(Debug)]
pub struct ValueReader {
    ready: Value,
    blob: Option<Box<BlobReader>>,
    size_bytes: u32,
    expires_at: Option<Timestamp>,
}

impl ValueReader {
    #[inline]
    pub(crate) fn in_memory(value: Value, expires_at: Option<Timestamp>) -> Self {
        Self { size_bytes: value.len() as u32, ready: value, blob: None, expires_at }
    }

    pub(crate) fn in_blob(blob: BlobReader, expires_at: Option<Timestamp>) -> Self {
        Self {
            size_bytes: blob.size_bytes,
            ready: Value::default(),
            blob: Some(Box::new(blob)),
            expires_at,
        }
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
        let Some(mut blob) = self.blob else { return Ok(self.ready) };
        let mut bytes = self.ready.into_vec();
        while let Some(chunk) = blob.next_chunk()? {
            // The size is only a claim, so room is taken as the bytes prove to be there.
            let claimed = self.size_bytes as usize - bytes.len();
            if bytes.capacity() - bytes.len() < chunk.len() {
                bytes.reserve_exact(claimed.min(8 * (bytes.len() + chunk.len())));
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes.into())
    }
}

impl io::Read for ValueReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = io::BufRead::fill_buf(self)?.read(into)?;
        self.ready.skip(count);
        Ok(count)
    }
}

impl io::BufRead for ValueReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if let Some(blob) = self.blob.as_mut().filter(|_| self.ready.is_empty()) {
            self.ready = blob.next_chunk()?.unwrap_or_default().into();
        }
        Ok(&self.ready)
    }

    fn consume(&mut self, count: usize) {
        self.ready.skip(count);
    }
}
