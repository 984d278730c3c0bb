//! The calls to the disk that make a group of entries durable. They need no lock, so the next
//! group gathers meanwhile.

use super::active::SegmentFile;
use crate::Result;
use crate::error::Context;
use logstor_disk::write_zeros;
use std::sync::Arc;

#[derive(Debug)]
pub(super) struct Group {
    pub file: Arc<SegmentFile>,
    /// What has not been written yet, up to a page boundary, and where it goes.
    pub bytes: Vec<u8>,
    pub offset: u64,
    /// How many zeros follow, to make later syncs cheaper.
    pub zero_bytes: u64,
    pub is_uncached: bool,
}

impl Group {
    /// Writes and syncs. If a write fails, it may be called again.
    pub fn commit(&mut self) -> Result<()> {
        let SegmentFile { file, path } = &*self.file;
        let end = self.offset + self.bytes.len() as u64;
        // The zeros get one try: a full disk need not find room for them.
        let zero_bytes = std::mem::take(&mut self.zero_bytes);
        let written = match self.is_uncached {
            true => file.write_uncached_at(self.offset, &self.bytes),
            false => file.write_all_at(self.offset, &self.bytes),
        };
        let zeroed = written.and_then(|()| match self.is_uncached {
            _ if zero_bytes == 0 => Ok(()),
            true => file.write_uncached_zeros(end, zero_bytes),
            false => write_zeros(&**file, end, zero_bytes),
        });
        zeroed.context("write", path)?;
        self.file.sync()
    }
}
