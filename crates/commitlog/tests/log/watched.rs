//! A disk that shows a test each read, write, allocation and sync, and lets it fail them.

use logstor_disk::{Disk, File, Lock, LockMode, MemoryDisk, OpenMode};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Call {
    Read(Range<u64>),
    Write(Range<u64>),
    Uncached(Range<u64>),
    UncachedZeros(Range<u64>),
    Allocate(u64),
    Sync,
}

type Watcher = Arc<dyn Fn(Call) -> io::Result<()> + Send + Sync>;

pub struct Watched<T> {
    inner: T,
    watcher: Watcher,
}

/// `watcher` sees the calls on segment files.
pub fn watched(
    disk: &MemoryDisk,
    watcher: impl Fn(Call) -> io::Result<()> + Send + Sync + 'static,
) -> Arc<dyn Disk> {
    Arc::new(Watched { inner: disk.clone(), watcher: Arc::new(watcher) })
}

impl<T> fmt::Debug for Watched<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Watched")
    }
}

impl Disk for Watched<MemoryDisk> {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let inner = self.inner.open(path, mode)?;
        Ok(match path.extension() {
            Some(_) => Box::new(Watched { inner, watcher: self.watcher.clone() }),
            None => inner,
        })
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.inner.create_dir(path)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        self.inner.list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.inner.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.inner.remove(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.inner.sync_dir(dir)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        self.inner.lock(path, mode)
    }
}

impl File for Watched<Box<dyn File>> {
    fn size(&self) -> io::Result<u64> {
        self.inner.size()
    }

    fn set_size(&self, size_bytes: u64) -> io::Result<()> {
        self.inner.set_size(size_bytes)
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        (self.watcher)(Call::Allocate(size_bytes))?;
        self.inner.allocate(size_bytes)
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        (self.watcher)(Call::Read(offset..offset + into.len() as u64))?;
        self.inner.read_at(offset, into)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        (self.watcher)(Call::Write(offset..offset + bytes.len() as u64))?;
        self.inner.write_at(offset, bytes)
    }

    fn write_uncached_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        (self.watcher)(Call::Uncached(offset..offset + bytes.len() as u64))?;
        self.inner.write_uncached_at(offset, bytes)
    }

    fn write_uncached_zeros(&self, offset: u64, size_bytes: u64) -> io::Result<()> {
        (self.watcher)(Call::UncachedZeros(offset..offset + size_bytes))?;
        self.inner.write_uncached_zeros(offset, size_bytes)
    }

    fn evict(&self, offset: u64, size_bytes: u64) -> io::Result<()> {
        self.inner.evict(offset, size_bytes)
    }

    fn sync(&self) -> io::Result<()> {
        (self.watcher)(Call::Sync)?;
        self.inner.sync()
    }
}
