//! What every part of an open store shares: where it lives, its settings, and whether it has halted.

use super::{Claims, Counters};
use crate::catalog::Catalog;
use crate::error::During;
use crate::memtable::Memtable;
use crate::tier::Cache;
use crate::{Error, ObjectStore, Result, Settings, Timestamp, registry};
use logstor_disk::sync::{Mutex, step};
use logstor_disk::{Clock, Disk, File, Lock};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// The segments, and all that it takes to read and replace them.
#[derive(Debug)]
pub(crate) struct Library {
    pub environment: Arc<Environment>,
    pub catalog: Catalog,
    pub cache: Cache,
    pub claims: Claims,
}

#[derive(Debug)]
pub(crate) struct Environment {
    pub disk: Arc<dyn Disk>,
    pub clock: Arc<dyn Clock>,
    pub objects: Option<Arc<dyn ObjectStore>>,
    pub settings: Settings,
    pub dir: PathBuf,
    pub segment_dir: PathBuf,
    pub is_read_only: bool,
    pub has_threads: bool,
    pub cores: usize,
    /// A follower's. It is here so that searches hold it too.
    pub(super) lease: Option<Box<dyn Lock>>,
    pub(super) halt: OnceLock<String>,
    pub(super) counters: Mutex<Counters>,
}

impl Environment {
    pub fn now(&self) -> Timestamp {
        Timestamp::after_epoch(self.clock.now())
    }

    pub fn new_memtable(&self) -> Memtable {
        Memtable::new(self.cores, self.settings.flush_threshold)
    }

    /// As many as fit in the memory that the two memtables leave.
    pub fn flush_threads(&self) -> usize {
        let per_thread_bytes = 16 * self.settings.effective_row_group_bytes() as u64;
        let affordable = (self.settings.flush_threshold / per_thread_bytes).min(self.cores as u64);
        if self.has_threads { affordable.max(1) as usize } else { 1 }
    }

    pub fn count(&self, count: impl FnOnce(&mut Counters)) {
        count(&mut self.counters.lock());
    }

    /// Notes damage to a copy, for which another stands in.
    pub fn note_bypassed(&self, error: &Error) {
        tracing::warn!(%error, "reading the segment from the object store instead");
        self.count(|counters| counters.damaged_copies += 1);
    }

    pub fn check_not_halted(&self) -> Result<()> {
        step();
        self.halt.get().map_or(Ok(()), |cause| Err(Error::Failed { cause: cause.clone() }))
    }

    /// Halts the store if its files have been removed: writes to the open ones would still succeed.
    pub fn check_present(&self) -> Result<()> {
        if !self.disk.is_removed(&self.dir.join(registry::FILE_NAME)) {
            return Ok(());
        }
        let cause = format!("the directory, or {} in it, has been removed", registry::FILE_NAME);
        self.or_halt(Err(io::Error::new(ErrorKind::NotFound, cause)).during("write to", &self.dir))
    }

    /// Halts the store if `result` is an error.
    pub fn or_halt<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|error| {
            step();
            self.halt.get_or_init(|| match error {
                Error::Failed { cause, .. } => cause.clone(),
                other => other.to_string(),
            });
        })
    }

    pub fn sync_file(&self, file: &dyn File, path: &Path) -> Result<()> {
        self.or_halt(file.sync().during("sync", path))
    }

    pub fn sync_dir(&self, dir: &Path) -> Result<()> {
        self.or_halt(self.disk.sync_dir(dir).during("sync", dir))
    }

    /// The names in a directory; none if it does not exist.
    pub fn list(&self, dir: &Path) -> Result<Vec<String>> {
        match self.disk.list(dir) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            other => other.during("list", dir),
        }
    }

    /// Removes a file, if it exists.
    pub fn remove(&self, path: &Path) -> Result<()> {
        match self.disk.remove(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            other => other.during("remove", path),
        }
    }
}
