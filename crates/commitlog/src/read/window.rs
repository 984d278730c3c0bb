//! Buffered reads of a file.

use crate::error::Context;
use crate::format::Layout;
use crate::{Damage, Result, SegmentId};
use logstor_disk::File;
use std::ops::Range;
use std::path::PathBuf;

/// Large enough to hide the system call, and small enough to stay in the processor's cache.
const READ_BYTES: u64 = 128 << 10;
/// On some AMD processors the kernel copies five times slower to an address that is a few bytes
/// further into its page than the source is, which is just where a large allocation begins.
const PAGE_BYTES: usize = 4096;
/// Blocks are checked faster together, so a small chunk has those after it checked as well.
const CHECK_AHEAD_BLOCKS: u64 = 16;

/// A window on the file of one segment.
#[derive(Debug)]
pub(super) struct Window {
    pub path: PathBuf,
    /// Nothing beyond this is read.
    pub size: u64,
    file: Box<dyn File>,
    /// The part of the file that ends `buffer`.
    held: Range<u64>,
    buffer: Vec<u8>,
    /// Blocks in `held` that are known to be good, and in which layout.
    good: Option<(Layout, Range<u64>)>,
}

impl Window {
    pub fn new(file: Box<dyn File>, path: PathBuf, limit: u64) -> Result<Self> {
        let size = file.size().context("measure", &path)?.min(limit);
        Ok(Self { path, size, file, held: 0..0, buffer: Vec::new(), good: None })
    }

    /// The `count` bytes at `offset`, or as many of them as the file has.
    #[inline]
    pub fn read(&mut self, offset: u64, count: u64) -> Result<&[u8]> {
        let (offset, end) = (offset.min(self.size), (offset + count).min(self.size));
        if offset < self.held.start || end > self.held.end {
            self.fill(offset..end.max(offset + READ_BYTES).min(self.size))?;
        }
        Ok(self.at_hand(offset..end))
    }

    /// The content of the block at `offset`, if it is good.
    #[inline(always)]
    pub fn read_block(
        &mut self,
        layout: Layout,
        id: SegmentId,
        offset: u64,
    ) -> Result<Result<&[u8], Damage>> {
        if self.good_until(layout, offset).is_some() || self.check_ahead(layout, id, offset)? {
            return Ok(Ok(self.at_hand(offset..offset + layout.content_bytes() as u64)));
        }
        Ok(layout.decode_block(id, self.read(offset, layout.block_bytes())?))
    }

    /// Appends the content of the blocks in `range`, up to the first bad one, which it gives.
    pub fn append_content(
        &mut self,
        layout: Layout,
        id: SegmentId,
        mut range: Range<u64>,
        content: &mut Vec<u8>,
    ) -> Result<Option<(u64, Damage)>> {
        while !range.is_empty() {
            if let Some(end) = self.good_until(layout, range.start) {
                layout.append_content(self.at_hand(range.start..end.min(range.end)), content);
                range.start = end;
                continue;
            }
            self.read(range.start, layout.block_bytes())?;
            match layout.append_good(id, self.at_hand(range.clone()), content) {
                0 => match self.read_block(layout, id, range.start)? {
                    Ok(part) => {
                        content.extend_from_slice(part);
                        range.start += layout.block_bytes();
                    }
                    Err(damage) => return Ok(Some((range.start, damage))),
                },
                good_bytes => range.start += good_bytes as u64,
            }
        }
        Ok(None)
    }

    /// The end of the blocks from `offset` on that are known to be good, if there are any.
    #[inline]
    fn good_until(&self, layout: Layout, offset: u64) -> Option<u64> {
        let (checked_as, good) = self.good.as_ref()?;
        let has_block = good.start <= offset && offset + layout.block_bytes() <= good.end;
        (has_block && *checked_as == layout).then_some(good.end)
    }

    /// Checks some blocks from `offset` on, and says whether any is now known to be good.
    fn check_ahead(&mut self, layout: Layout, id: SegmentId, offset: u64) -> Result<bool> {
        self.read(offset, layout.block_bytes())?;
        let blocks = self.at_hand(offset..offset + CHECK_AHEAD_BLOCKS * layout.block_bytes());
        let good_bytes = layout.good_bytes(id, blocks) as u64;
        self.good = Some((layout, offset..offset + good_bytes));
        Ok(good_bytes > 0)
    }

    /// What is held of a range that does not begin before the window.
    #[inline]
    fn at_hand(&self, range: Range<u64>) -> &[u8] {
        let index = |offset| self.buffer.len() - self.held.end.saturating_sub(offset) as usize;
        &self.buffer[index(range.start)..index(range.end)]
    }

    #[cold]
    fn fill(&mut self, range: Range<u64>) -> Result<()> {
        (self.held, self.good) = (0..0, None);
        let size = (range.end - range.start) as usize;
        self.buffer.reserve_exact((PAGE_BYTES + size).saturating_sub(self.buffer.len()));
        let first = (range.start as usize).wrapping_sub(self.buffer.as_ptr().addr()) % PAGE_BYTES;
        self.buffer.resize(first + size, 0);
        let read = self.file.read_exact_at(range.start, &mut self.buffer[first..]);
        read.map(|()| self.held = range).context("read", &self.path)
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
