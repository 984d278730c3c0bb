//! Whether the store takes calls.

use crate::signal::Signal;
use crate::{Error, Result};
use logstor_disk::Process;
use logstor_disk::sync::{AtomicBool, Ordering};
use logstor_segments::{Directory, Name};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

pub struct Status {
    /// Holds the first final failure.
    directory: Arc<Directory>,
    manifest: PathBuf,
    owner: Process,
    read_only: bool,
    closed: AtomicBool,
    /// Raised when tasks wait for a sync, or for word that none will come.
    pub sync_wanted: Signal,
}

impl Status {
    pub fn new(directory: Arc<Directory>, read_only: bool) -> Self {
        Self {
            manifest: directory.path(Name::Manifest),
            owner: Process::current(),
            directory,
            read_only,
            closed: AtomicBool::new(false),
            sync_wanted: Signal::default(),
        }
    }

    /// Comes before any lock is taken: in a forked child, a thread that is not there may hold it.
    #[inline]
    pub fn check_process(&self) -> Result<()> {
        if self.owner.is_current() { Ok(()) } else { Err(Error::Forked) }
    }

    #[inline]
    pub fn check_open(&self) -> Result<()> {
        self.check_process()?;
        if self.closed.load(Ordering::Acquire) { Err(Error::Closed) } else { Ok(()) }
    }

    #[inline]
    pub fn check_writable(&self) -> Result<()> {
        self.check_open()?;
        if self.read_only {
            return Err(Error::ReadOnly);
        }
        self.check_not_failed()
    }

    #[inline]
    pub fn check_not_failed(&self) -> Result<()> {
        Ok(self.directory.check()?)
    }

    /// Fails the store if its files are gone. Writes and syncs would go on succeeding.
    pub fn check_present(&self) -> Result<()> {
        if !self.read_only && self.directory.disk().is_removed(&self.manifest) {
            let error = io::Error::new(io::ErrorKind::NotFound, "the store has been removed");
            self.directory.fail("write to", self.directory.root(), error);
        }
        self.check_not_failed()
    }

    /// Returns whether it was open.
    pub(super) fn close(&self) -> bool {
        !self.closed.swap(true, Ordering::AcqRel)
    }

    /// A panic may leave the state half changed, so nothing more may be written after one. `None` if
    /// the caller's own panic is already unwinding, which is no fault of the store's.
    #[inline]
    pub fn fail_on_panic(&self) -> Option<FailOnPanic<'_>> {
        (!thread::panicking()).then(|| FailOnPanic(self))
    }
}

pub struct FailOnPanic<'a>(&'a Status);

impl Drop for FailOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            let directory = &self.0.directory;
            directory.fail("write", directory.root(), io::Error::other("the engine panicked"));
            self.0.sync_wanted.raise();
        }
    }
}
