//! Records that wait in a file, for a commit that is too large to hold in memory.

use logstor_disk::File;
use logstor_segments::Error as FileError;
use std::cell::RefCell;
use std::path::Path;

/// Other writers wait while it is read, so it is read in few calls.
const WINDOW_BYTES: u64 = 1 << 20;

pub struct Spool<'a> {
    file: &'a dyn File,
    path: &'a Path,
    size_bytes: u64,
    /// The bytes read last, and their offset.
    window: RefCell<(Vec<u8>, u64)>,
}

impl<'a> Spool<'a> {
    pub fn new(file: &'a dyn File, path: &'a Path, size_bytes: u64) -> Self {
        Self { file, path, size_bytes, window: RefCell::default() }
    }

    pub fn read(&self, offset: u64, size_bytes: u32) -> Result<Vec<u8>, FileError> {
        let ((bytes, start), size) = (&mut *self.window.borrow_mut(), u64::from(size_bytes));
        if offset < *start || offset + size > *start + bytes.len() as u64 {
            bytes.resize(WINDOW_BYTES.min(self.size_bytes - offset).max(size) as usize, 0);
            *start = offset;
            let read = self.file.read_exact_at(offset, bytes).inspect_err(|_| bytes.clear());
            read.map_err(FileError::io("read", self.path))?;
        }
        Ok(bytes[(offset - *start) as usize..][..size as usize].to_vec())
    }
}
