//! A disk in memory that tells a test of its calls, and lets the test hold them up or refuse them.

use crate::rig::is_named;
use logstor::disk::{Disk, File, Lock, LockMode, Mapping, MemoryDisk, OpenMode};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::{fmt, io};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Write { offset: u64 },
    MappedWrite { offset: u64 },
    Sync,
    Read,
    Create,
    Allocate,
    Map,
    Remove,
}

pub type Watcher = Arc<dyn Fn(&Path, Event) + Send + Sync>;

type Interceptor = Arc<dyn Fn(&Path, Event) -> io::Result<()> + Send + Sync>;

pub struct Watched<T> {
    inner: T,
    path: PathBuf,
    watcher: Interceptor,
}

/// Tells of each write and sync of a data file.
pub fn watched(disk: &MemoryDisk, watcher: Watcher) -> Arc<dyn Disk> {
    intercepted(disk, move |path, event| {
        let writes = matches!(event, Event::Write { .. } | Event::MappedWrite { .. } | Event::Sync);
        if writes && is_named(path, "Data") {
            watcher(path, event);
        }
        Ok(())
    })
}

/// Asks `before` about each call on any file.
pub fn intercepted(
    disk: &MemoryDisk,
    before: impl Fn(&Path, Event) -> io::Result<()> + Send + Sync + 'static,
) -> Arc<dyn Disk> {
    Arc::new(Watched { inner: disk.clone(), path: PathBuf::new(), watcher: Arc::new(before) })
}

/// Counts the calls that read a data file.
pub fn counting_reads(disk: &MemoryDisk) -> (Arc<dyn Disk>, Arc<AtomicU64>) {
    let reads = Arc::new(AtomicU64::new(0));
    let count = reads.clone();
    let disk = intercepted(disk, move |path, event| {
        count.fetch_add((event == Event::Read && is_named(path, "Data")).into(), SeqCst);
        Ok(())
    });
    (disk, reads)
}

impl<T> Watched<T> {
    fn wrap<U>(&self, inner: U, path: &Path) -> Box<Watched<U>> {
        Box::new(Watched { inner, path: path.into(), watcher: self.watcher.clone() })
    }

    fn tell(&self, event: Event) -> io::Result<()> {
        (self.watcher)(&self.path, event)
    }
}

impl<T> fmt::Debug for Watched<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}

impl Disk for Watched<MemoryDisk> {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        if mode == OpenMode::Create {
            (self.watcher)(path, Event::Create)?;
        }
        Ok(self.wrap(Arc::<dyn File>::from(self.inner.open(path, mode)?), path))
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
        (self.watcher)(path, Event::Remove)?;
        self.inner.remove(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.inner.sync_dir(dir)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        self.inner.lock(path, mode)
    }
}

impl File for Watched<Arc<dyn File>> {
    fn size(&self) -> io::Result<u64> {
        self.inner.size()
    }

    fn set_size(&self, size_bytes: u64) -> io::Result<()> {
        self.inner.set_size(size_bytes)
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        match self.tell(Event::Allocate) {
            // That error leaves a file with its size.
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                self.inner.allocate(size_bytes).and(Err(error))
            }
            allowed => allowed.and_then(|()| self.inner.allocate(size_bytes)),
        }
    }

    fn extend(&self, size_bytes: u64) -> io::Result<()> {
        self.tell(Event::Allocate)?;
        self.inner.extend(size_bytes)
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        self.tell(Event::Read)?;
        self.inner.read_at(offset, into)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        self.tell(Event::Write { offset })?;
        self.inner.write_at(offset, bytes)
    }

    fn evict(&self, offset: u64, size_bytes: u64) -> io::Result<()> {
        self.inner.evict(offset, size_bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.tell(Event::Sync)?;
        self.inner.sync()
    }

    fn map(&self) -> io::Result<Option<Box<dyn Mapping>>> {
        self.tell(Event::Map)?;
        Ok(Some(self.wrap(self.inner.clone(), &self.path)))
    }
}

impl Mapping for Watched<Arc<dyn File>> {
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.inner.read_exact_at(offset, into)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.tell(Event::MappedWrite { offset })?;
        self.inner.write_all_at(offset, bytes)
    }
}
