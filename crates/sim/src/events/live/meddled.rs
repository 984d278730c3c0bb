//! A disk on which another process gets its turn between any two reading calls.

use logstor_disk::{Disk, File, Lock, LockMode, OpenMode};
use std::io;
use std::path::Path;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct Meddler(pub Arc<dyn Fn() + Send + Sync>);

impl std::fmt::Debug for Meddler {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Meddler")
    }
}

/// It refuses every change, since it is for readers.
#[derive(Debug)]
pub(super) struct Meddled<T>(pub T, pub Meddler);

impl<T> Meddled<T> {
    fn after_a_turn(&self) -> &T {
        (self.1.0)();
        &self.0
    }
}

fn refuse<T>() -> io::Result<T> {
    Err(io::Error::other("a reader tried to write"))
}

impl<D: Disk> Disk for Meddled<D> {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        if mode != OpenMode::Read {
            return refuse();
        }
        Ok(Box::new(Meddled(self.after_a_turn().open(path, mode)?, self.1.clone())))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        self.after_a_turn().list(dir)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        self.after_a_turn().lock(path, mode)
    }

    fn create_dir(&self, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn rename(&self, _: &Path, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn sync_dir(&self, _: &Path) -> io::Result<()> {
        refuse()
    }
}

impl File for Meddled<Box<dyn File>> {
    fn size(&self) -> io::Result<u64> {
        self.after_a_turn().size()
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        self.after_a_turn().read_at(offset, into)
    }

    fn set_size(&self, _: u64) -> io::Result<()> {
        refuse()
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<usize> {
        refuse()
    }

    fn sync(&self) -> io::Result<()> {
        refuse()
    }

    fn evict(&self, _: u64, _: u64) -> io::Result<()> {
        refuse()
    }
}
