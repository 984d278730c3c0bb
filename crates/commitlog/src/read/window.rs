//! Buffered reads of a file.

use super::ahead::ReadAhead;
use super::stretch::Stretch;
use crate::error::Context;
use crate::format::Layout;
use crate::{Damage, Result, SegmentId};
use logstor_disk::File;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

/// Large enough to hide the system call, and small enough to stay in the processor's cache.
const READ_BYTES: u64 = 128 << 10;

/// A window on the file of one segment.
#[derive(Debug)]
pub(super) struct Window {
    pub path: PathBuf,
    /// Nothing beyond this is read.
    pub size: u64,
    file: Arc<dyn File>,
    held: Stretch,
    ahead: Option<ReadAhead>,
}

impl Window {
    pub fn new(file: Box<dyn File>, path: PathBuf, limit: u64) -> Result<Self> {
        let size = file.size().context("measure", &path)?.min(limit);
        Ok(Self { path, size, file: file.into(), held: Stretch::default(), ahead: None })
    }

    /// Has the blocks after those that are held read in advance.
    pub fn read_ahead(&mut self, mut ahead: ReadAhead, block_bytes: u64) {
        let start = self.held.end() - self.held.end() % block_bytes;
        ahead.begin(self.file.clone(), start..self.size, block_bytes);
        self.ahead = Some(ahead);
    }

    /// Whether the file is longer now than when it was opened.
    pub fn has_grown(&self) -> Result<bool> {
        Ok(self.file.size().context("measure", &self.path)?.min(u32::MAX.into()) > self.size)
    }

    /// Closes the file, and gives back what was reading it ahead.
    pub fn close(self) -> Option<ReadAhead> {
        let mut ahead = self.ahead?;
        ahead.stop();
        Some(ahead)
    }

    /// The `count` bytes at `offset`, or as many of them as the file has.
    pub fn read(&mut self, offset: u64, count: u64) -> Result<&[u8]> {
        self.read_some(offset..offset + count, count)
    }

    /// The start of `range`: at least `count` bytes, if the file has them, and all that are held.
    pub fn read_some(&mut self, range: Range<u64>, count: u64) -> Result<&[u8]> {
        let wanted = range.start..(range.start + count).min(self.size);
        if wanted.is_empty() {
            return Ok(&[]);
        }
        let is_held = self.held.holds(&wanted)
            || self.ahead.as_mut().is_some_and(|ahead| ahead.exchange(&mut self.held, &wanted));
        if !is_held {
            let end = wanted.end.max(wanted.start + READ_BYTES).min(self.size);
            self.held.fill(&*self.file, wanted.start..end).context("read", &self.path)?;
        }
        Ok(self.held.part(range))
    }

    /// The content of the block at `offset`, if it is good.
    pub fn read_block(
        &mut self,
        layout: Layout,
        id: SegmentId,
        offset: u64,
    ) -> Result<Result<&[u8], Damage>> {
        Ok(layout.decode_block(id, self.read(offset, layout.block_bytes())?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Version;
    use logstor_disk::{Disk, MemoryDisk, OpenMode};

    /// In version 2 a chunk may begin at any byte.
    #[test]
    fn an_unaligned_block_is_whole_at_the_edge_of_the_window() {
        let bytes: Vec<u8> = (0..251).cycle().take(2 * READ_BYTES as usize).collect();
        let file = MemoryDisk::new().open("file".as_ref(), OpenMode::Create).unwrap();
        file.write_all_at(0, &bytes).unwrap();
        let mut window = Window::new(file, "file".into(), u64::MAX).unwrap();
        let layout = Layout::new(Version::V2, 512);
        for offset in (0..bytes.len() - 512).step_by(64) {
            let block = window.read_block(layout, SegmentId(1), offset as u64).unwrap();
            assert_eq!(block, Ok(&bytes[offset..][..512]), "at {offset}");
        }
    }
}
