//! The operating system's file system.
//!
//! | | Linux | macOS | Windows |
//! |---|---|---|---|
//! | sync | `fdatasync` | `msync`, `F_FULLFSYNC` | `FlushFileBuffers` |
//! | lock | `flock` | `flock` | `LockFileEx` |
//! | positional I/O | `pread`, `pwrite` | `pread`, `pwrite` | `ReadFile`, `WriteFile` with an offset |
//! | uncached writes | `O_DIRECT`, where the file system has it | ordinary writes | ordinary writes |
//! | allocate | `fallocate` | zeros are written | zeros are written |
//! | map | `mmap` | `mmap` | none: a view need not be coherent with `WriteFile` |
//!
//! The standard library picks the calls of the first three rows.

#[cfg(target_os = "linux")]
mod direct;
mod file;
#[cfg(unix)]
mod mapping;

use crate::anchor::Anchored;
use crate::{Disk, File, Lock, LockMode, OpenMode};
use std::fs::{self, OpenOptions};
use std::io;
use std::path::Path;
use std::sync::Arc;

/// The real file system.
#[derive(Clone, Copy, Debug, Default)]
pub struct OsDisk;

impl Disk for OsDisk {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let (writable, create) = (mode != OpenMode::Read, mode == OpenMode::Create);
        let mut options = OpenOptions::new();
        let file = options.read(true).write(writable).create(create).truncate(create).open(path)?;
        Ok(Box::new(file::OsFile::new(file, writable)))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let names = fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into()));
        let mut names = names.collect::<io::Result<Vec<String>>>()?;
        names.sort_unstable();
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    #[cfg(unix)]
    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        fs::File::open(dir)?.sync_all()
    }

    #[cfg(windows)]
    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        use std::os::windows::fs::OpenOptionsExt;
        // A directory opens only with this flag, and flushes only with write access.
        const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
        OpenOptions::new()
            .write(true)
            .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
            .open(dir)?
            .sync_all()
    }

    fn anchored(&self) -> Option<Arc<dyn Disk>> {
        Some(Arc::new(Anchored(std::env::current_dir().ok()?)))
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        let exclusive = mode == LockMode::Exclusive;
        let mut options = OpenOptions::new();
        let file = options.read(true).write(exclusive).create(exclusive).open(path)?;
        if exclusive { file.try_lock() } else { file.try_lock_shared() }?;
        Ok(Box::new(OsLock(file)))
    }
}

#[derive(Debug)]
struct OsLock(fs::File);

impl Lock for OsLock {}

impl Drop for OsLock {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the descriptor.
        let _ = self.0.unlock();
    }
}
