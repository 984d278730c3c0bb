//! A file of the operating system.

use crate::File;
#[cfg(target_os = "linux")]
use rustix::fs::{Advice, FallocateFlags, fadvise, fallocate};
use std::{fs, io};

#[derive(Debug)]
pub(super) struct OsFile {
    file: fs::File,
    #[cfg_attr(windows, allow(dead_code))]
    writable: bool,
    #[cfg(target_os = "linux")]
    direct: super::direct::Direct,
}

impl OsFile {
    pub fn new(file: fs::File, writable: bool) -> Self {
        Self {
            file,
            writable,
            #[cfg(target_os = "linux")]
            direct: Default::default(),
        }
    }
}

impl File for OsFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn set_size(&self, size_bytes: u64) -> io::Result<()> {
        self.file.set_len(size_bytes)
    }

    #[cfg(unix)]
    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        if size_bytes == 0 {
            return Ok(());
        }
        #[cfg(target_os = "linux")]
        match rustix::io::retry_on_intr(|| {
            fallocate(&self.file, FallocateFlags::empty(), 0, size_bytes)
        }) {
            Err(rustix::io::Errno::OPNOTSUPP | rustix::io::Errno::NOSYS) => {}
            other => return Ok(other?),
        }
        super::holes::allocate(self, &self.file, size_bytes)
    }

    #[cfg(target_os = "linux")]
    fn extend(&self, size_bytes: u64) -> io::Result<()> {
        let start = self.size()?;
        let Some(more_bytes @ 1..) = size_bytes.checked_sub(start) else { return Ok(()) };
        match rustix::io::retry_on_intr(|| {
            fallocate(&self.file, FallocateFlags::empty(), start, more_bytes)
        }) {
            Err(rustix::io::Errno::OPNOTSUPP | rustix::io::Errno::NOSYS) => {
                crate::zeros::extend(self, size_bytes)
            }
            other => Ok(other?),
        }
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        #[cfg(unix)]
        return std::os::unix::fs::FileExt::read_at(&self.file, into, offset);
        #[cfg(windows)]
        return std::os::windows::fs::FileExt::seek_read(&self.file, into, offset);
    }

    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    fn read_exact_onto(&self, offset: u64, size_bytes: usize, out: &mut Vec<u8>) -> io::Result<()> {
        out.reserve(size_bytes);
        let start = out.len();
        let room = &mut out.spare_capacity_mut()[..size_bytes];
        let count = rustix::io::pread(&self.file, room, offset).map_or(0, |(read, _)| read.len());
        // SAFETY: the read has initialised this many bytes beyond the old length.
        unsafe { out.set_len(start + count) };
        // Short reads and errors are rare, and go the usual way.
        out.resize(start + size_bytes, 0);
        let rest = self.read_exact_at(offset + count as u64, &mut out[start + count..]);
        rest.inspect_err(|_| out.truncate(start))
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        #[cfg(unix)]
        return std::os::unix::fs::FileExt::write_at(&self.file, bytes, offset);
        #[cfg(windows)]
        return std::os::windows::fs::FileExt::seek_write(&self.file, bytes, offset);
    }

    #[cfg(target_os = "linux")]
    fn write_uncached_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let direct = self.writable.then(|| self.direct.write(&self.file, offset, bytes));
        direct.flatten().unwrap_or_else(|| self.write_all_at(offset, bytes))
    }

    #[cfg(target_os = "linux")]
    fn write_uncached_zeros(&self, offset: u64, size_bytes: u64) -> io::Result<()> {
        let direct = self.writable.then(|| self.direct.write_zeros(&self.file, offset, size_bytes));
        direct.flatten().unwrap_or_else(|| crate::write_zeros(self, offset, size_bytes))
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    #[cfg(target_os = "linux")]
    fn evict(&self, offset: u64, size_bytes: u64) -> io::Result<()> {
        match size_bytes.try_into() {
            Ok(size) => Ok(fadvise(&self.file, offset, Some(size), Advice::DontNeed)?),
            Err(_) => Ok(()),
        }
    }

    #[cfg(not(target_os = "linux"))]
    fn evict(&self, _offset: u64, _size_bytes: u64) -> io::Result<()> {
        Ok(())
    }

    #[cfg(target_os = "linux")]
    fn prefetch(&self, offset: u64, size_bytes: u64) {
        if let Ok(size) = size_bytes.try_into() {
            let _ = fadvise(&self.file, offset, Some(size), Advice::WillNeed);
        }
    }

    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    fn start_writeback(&self, offset: u64, size_bytes: u64) {
        let (descriptor, flags) =
            (std::os::fd::AsRawFd::as_raw_fd(&self.file), libc::SYNC_FILE_RANGE_WRITE);
        // SAFETY: the descriptor is open, and the call takes no pointer. Without the flags that wait,
        // it leaves any failure for the next sync to report.
        unsafe { libc::sync_file_range(descriptor, offset as _, size_bytes as _, flags) };
    }

    #[cfg(target_os = "linux")]
    fn expect_random_reads(&self) {
        let _ = fadvise(&self.file, 0, None, Advice::Random);
    }

    #[cfg(unix)]
    fn map(&self) -> io::Result<Option<Box<dyn crate::Mapping>>> {
        let mapping = super::mapping::OsMapping::new(&self.file, self.writable)?;
        Ok(mapping.map(|mapping| Box::new(mapping) as _))
    }
}
