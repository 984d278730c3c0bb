//! The operating system's file system.
//!
//! | | Linux | macOS | Windows |
//! |---|---|---|---|
//! | sync | `fdatasync` | `msync`, `F_FULLFSYNC` | `FlushFileBuffers` |
//! | lock | `flock` | `flock` | `LockFileEx` |
//! | positional I/O | `pread`, `pwrite` | `pread`, `pwrite` | `ReadFile`, `WriteFile` with an offset |
//! | uncached writes | `O_DIRECT`, where the file system has it | ordinary writes | ordinary writes |
//! | allocate | `fallocate`, or as on macOS | zeros are written into holes and past the end | zeros are written past the end |
//! | hold | a descriptor, and `openat` | a descriptor, and `openat` | the canonical path, and a handle |
//! | map | `mmap` | `mmap` | none: a view need not be coherent with `WriteFile` |
//!
//! The standard library picks the calls of the first three rows.

#[cfg(unix)]
mod address_space;
mod anchored;
#[cfg(unix)]
mod crc_copy;
#[cfg(target_os = "linux")]
mod direct;
mod directory;
mod file;
#[cfg(unix)]
mod holes;
mod lock;
#[cfg(unix)]
mod mapping;

use crate::{Disk, File, Lock, LockMode, OpenMode};
use anchored::Anchored;
use std::io;
use std::path::Path;
use std::sync::Arc;

/// The real file system.
#[derive(Clone, Copy, Debug, Default)]
pub struct OsDisk;

/// With no working directory of its own, it follows that of the process.
fn unanchored() -> Anchored {
    Anchored::default()
}

impl Disk for OsDisk {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        unanchored().open(path, mode)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        unanchored().create_dir(path)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        unanchored().list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        unanchored().rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        unanchored().remove(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        unanchored().sync_dir(dir)
    }

    fn anchored(&self) -> Option<Arc<dyn Disk>> {
        Some(Arc::new(Anchored::here()?))
    }

    fn hold(&self, dir: &Path) -> io::Result<Option<Arc<dyn Disk>>> {
        Anchored::here().unwrap_or_else(unanchored).hold(dir)
    }

    fn is_removed(&self, path: &Path) -> bool {
        unanchored().is_removed(path)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        unanchored().lock(path, mode)
    }
}
