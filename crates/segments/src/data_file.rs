//! One data file, and the bound on how many are open.

use crate::directory::is_out_of_descriptors;
use crate::{Access, Directory, Error, Name};
use arc_swap::ArcSwapOption;
use logstor_disk::sync::{AtomicBool, AtomicU32, AtomicU64, Mutex, Ordering};
use logstor_disk::{File, Mapping, OpenMode};
use logstor_format::FileId;
use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) const MAX_OPEN_FILES: usize = 64;

pub(crate) type Handle = Arc<Box<dyn File>>;

/// What a reader needs of a segment.
#[derive(Debug, Default)]
pub(crate) struct Slot {
    pub salt: AtomicU64,
    pub readers: AtomicU32,
}

/// A data file at one size. A short one is replaced as it grows, and readers may hold either.
#[derive(Debug)]
pub(crate) struct DataFile {
    pub mapping: Option<Box<dyn Mapping>>,
    pub segments: u32,
    pub slots: Arc<[Slot]>,
    pub inode: Arc<Inode>,
}

impl DataFile {
    pub fn sync(&self, directory: &Directory, handle: &dyn File) -> Result<(), Error> {
        self.inode.sync(directory, handle, self.mapping.as_deref())
    }
}

/// What stays the same at every size.
#[derive(Debug)]
pub(crate) struct Inode {
    pub id: FileId,
    pub path: PathBuf,
    pub is_mapped: AtomicBool,
    /// Written through a handle since the last sync.
    pub written: AtomicBool,
    handle: ArcSwapOption<Box<dyn File>>,
    /// The system reports a failure to only one of two concurrent syncs, so they take turns.
    syncing: Mutex<()>,
}

impl Inode {
    pub fn new(id: FileId, path: PathBuf, is_mapped: bool) -> Self {
        Self {
            id,
            path,
            is_mapped: AtomicBool::new(is_mapped),
            written: AtomicBool::new(false),
            handle: ArcSwapOption::empty(),
            syncing: Mutex::new(()),
        }
    }

    fn sync(
        &self,
        directory: &Directory,
        handle: &dyn File,
        mapping: Option<&dyn Mapping>,
    ) -> Result<(), Error> {
        let _turn = self.syncing.lock();
        self.written.store(false, Ordering::Relaxed);
        if let Some(mapping) = mapping {
            mapping.flush().map_err(|error| directory.fail("sync", &self.path, error))?;
        }
        directory.sync(handle, Name::Data(self.id))
    }
}

/// The data files that have a handle open, oldest first.
#[derive(Debug, Default)]
pub(crate) struct Handles {
    open: Mutex<VecDeque<Arc<Inode>>>,
}

impl Handles {
    pub fn get(
        &self,
        file: &Arc<Inode>,
        directory: &Directory,
        access: Access,
    ) -> Result<Handle, Error> {
        if let Some(handle) = file.handle.load_full() {
            return Ok(handle);
        }
        let mode = if access.read_only { OpenMode::Read } else { OpenMode::Write };
        let handle = Arc::new(loop {
            match directory.open(Name::Data(file.id), mode) {
                // A sync must not fail because the rest of the program took every descriptor.
                Err(Error::Io(error))
                    if is_out_of_descriptors(error.io()) && self.close_oldest(directory, 0) => {}
                other => break other?,
            }
        });
        handle.expect_random_reads();
        let mut open = self.open.lock();
        if file.handle.swap(Some(handle.clone())).is_none() {
            open.push_back(file.clone());
        }
        drop(open);
        self.close_oldest(directory, MAX_OPEN_FILES);
        Ok(handle)
    }

    /// Closes one handle if more than `keep` are open. Returns whether it did.
    fn close_oldest(&self, directory: &Directory, keep: usize) -> bool {
        // A file that nothing holds open may be forgotten, and a failed write-back with it.
        let at_risk = |file: &Inode| {
            !file.is_mapped.load(Ordering::Relaxed) && file.written.load(Ordering::Relaxed)
        };
        let mut open = self.open.lock();
        if open.len() <= keep {
            return false;
        }
        let place = open.iter().take(open.len() - 1).position(|file| !at_risk(file));
        let oldest = open.remove(place.unwrap_or(0)).expect("some are open");
        let closing = oldest.handle.swap(None);
        drop(open);
        if let Some(closing) = closing.filter(|_| at_risk(&oldest)) {
            // A failure is latched, and so reaches whoever was promised those writes.
            let _ = oldest.sync(directory, &**closing, None);
        }
        true
    }

    /// Closes the handles of the files from `first` on.
    pub fn close_from(&self, first: FileId) {
        self.open.lock().retain(|file| {
            if file.id >= first {
                file.handle.store(None);
            }
            file.id < first
        });
    }
}
