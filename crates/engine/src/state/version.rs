//! The version gate.
//!
//! The first release takes a record that it does not know for the end of the log. So before the
//! first such record is written, the manifest becomes one that it refuses.

use crate::{Error, Result};
use logstor_disk::sync::{AtomicU32, Mutex, Ordering};
use logstor_format::FORMAT_VERSION;
use logstor_format::version2::Statement;
use logstor_segments::{Directory, Error as FileError, Name};
use std::sync::Arc;

pub struct Version {
    directory: Arc<Directory>,
    number: AtomicU32,
    /// Held during the step. `None` once the store is closed.
    statement: Mutex<Option<Statement>>,
}

impl Version {
    pub fn new(directory: Arc<Directory>, statement: Statement) -> Self {
        let number = AtomicU32::new(statement.version);
        Self { directory, number, statement: Mutex::new(Some(statement)) }
    }

    #[inline]
    pub fn number(&self) -> u32 {
        self.number.load(Ordering::Acquire)
    }

    #[inline]
    pub fn is_newest(&self) -> bool {
        self.number() == FORMAT_VERSION
    }

    /// Makes the store one of the newest version, durably. The caller holds no lock.
    pub fn step(&self) -> Result<()> {
        if self.is_newest() {
            return Ok(());
        }
        let turn = self.statement.lock();
        let old = turn.ok_or(Error::Closed)?;
        if !self.is_newest() {
            write_manifest(&self.directory, Statement { version: FORMAT_VERSION, ..old })?;
            self.number.store(FORMAT_VERSION, Ordering::Release);
            tracing::info!(version = FORMAT_VERSION, "the store's format is now a newer one");
        }
        Ok(())
    }

    /// From now on the directory may be another opening's.
    pub fn close(&self) {
        *self.statement.lock() = None;
    }
}

/// Creates or replaces the manifest. A crash leaves the old one or the new.
pub fn write_manifest(directory: &Directory, statement: Statement) -> Result<(), FileError> {
    let [draft, path] = [Name::ManifestDraft, Name::Manifest].map(|name| directory.path(name));
    let written = directory.create(Name::ManifestDraft).and_then(|file| {
        file.write_all_at(0, &statement.encode()).map_err(FileError::io("write", &draft))?;
        directory.sync(&*file, Name::ManifestDraft)
    });
    let rename =
        |()| directory.disk().rename(&draft, &path).map_err(FileError::io("rename", &draft));
    written.and_then(rename).inspect_err(|_| drop(directory.remove(Name::ManifestDraft)))?;
    directory.sync_dir(directory.root())
}
