//! A range of a file, in memory.

use logstor_disk::File;
use std::ops::Range;
use std::{fmt, io};

/// On some AMD processors the kernel copies five times slower to an address that is a few bytes
/// further into its page than the source is, which is just where a large allocation begins.
const PAGE_BYTES: usize = 4096;

#[derive(Default)]
pub(super) struct Stretch {
    range: Range<u64>,
    room: Vec<u8>,
    /// Where in `room` the range begins.
    first: usize,
}

impl Stretch {
    /// Becomes `range` of the file; after an error, nothing.
    pub fn fill(&mut self, file: &dyn File, range: Range<u64>) -> io::Result<()> {
        self.range = 0..0;
        let size = (range.end - range.start) as usize;
        if self.room.len() < PAGE_BYTES + size {
            self.room = vec![0; PAGE_BYTES + size];
        }
        self.first = (range.start as usize).wrapping_sub(self.room.as_ptr().addr()) % PAGE_BYTES;
        file.read_exact_at(range.start, &mut self.room[self.first..][..size])?;
        self.range = range;
        Ok(())
    }

    pub fn end(&self) -> u64 {
        self.range.end
    }

    pub fn holds(&self, range: &Range<u64>) -> bool {
        self.range.start <= range.start && range.end <= self.range.end
    }

    /// What is held of a range that does not begin before this one.
    pub fn part(&self, range: Range<u64>) -> &[u8] {
        let index = |offset: u64| self.first + (offset.min(self.end()) - self.range.start) as usize;
        &self.room[index(range.start)..index(range.end)]
    }
}

impl fmt::Debug for Stretch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Stretch({:?})", self.range)
    }
}
