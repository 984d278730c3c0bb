//! A store's directory: the names of its files, and the latch that a failed sync closes.

use crate::{Error, IoError};
use logstor_disk::{Disk, File, OpenMode};
use logstor_format::{BlobId, FileId};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

const PREFIX: &str = "ls_";
const BLOB_DIR: &str = "blob";

/// A file of a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Name {
    /// What the store is.
    Manifest,
    /// Empty; only ever locked.
    Lock,
    /// The first or second ledger file.
    Ledger(usize),
    /// Segments.
    Data(FileId),
    /// The saved index.
    Index,
    /// The saved index, while it is written.
    IndexDraft,
    /// An imported range, until it is committed.
    Spool(u64),
    /// Present until a backup or repair into this directory has finished.
    Incomplete,
    /// One large value.
    Blob(BlobId),
    /// The manifest, while it is written.
    ManifestDraft,
}

impl Name {
    /// Whether a store of any shard may make something of this name in its directory, if only as a
    /// draft.
    pub fn is_reserved(file_name: &str) -> bool {
        file_name == BLOB_DIR || split_shard(file_name).is_some()
    }
}

/// One shard's files in a directory.
#[derive(Debug)]
pub struct Directory {
    disk: Arc<dyn Disk>,
    root: PathBuf,
    shard: u32,
    failure: OnceLock<IoError>,
}

impl Directory {
    /// Touches nothing.
    pub fn new(disk: Arc<dyn Disk>, root: impl Into<PathBuf>, shard: u32) -> Self {
        Self { disk, root: root.into(), shard, failure: OnceLock::new() }
    }

    /// The disk.
    pub fn disk(&self) -> &dyn Disk {
        &*self.disk
    }

    /// The directory.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The directory of blobs, which all shards share.
    pub fn blob_dir(&self) -> PathBuf {
        self.root.join(BLOB_DIR)
    }

    /// A file's path.
    pub fn path(&self, name: Name) -> PathBuf {
        let dir = if matches!(name, Name::Blob(_)) { self.blob_dir() } else { self.root.clone() };
        dir.join(format!("{PREFIX}{}-{}", self.shard, suffix(name)))
    }

    /// This shard's files in the root or in the directory of blobs. A missing directory has none.
    pub fn list(&self, dir: &Path) -> Result<Vec<Name>, Error> {
        let names = self.file_names(dir)?;
        let own = names.iter().filter_map(|name| split_shard(name)).filter(|it| it.0 == self.shard);
        Ok(own.filter_map(|(_, rest)| parse_suffix(rest)).collect())
    }

    /// The shards that have a manifest here, in order.
    pub fn shards(&self) -> Result<Vec<u32>, Error> {
        let (names, manifest) = (self.file_names(&self.root)?, suffix(Name::Manifest));
        let files = names.iter().filter_map(|name| split_shard(name));
        let mut shards: Vec<u32> = files.filter(|it| it.1 == manifest).map(|it| it.0).collect();
        shards.sort_unstable();
        Ok(shards)
    }

    fn file_names(&self, dir: &Path) -> Result<Vec<String>, Error> {
        match self.disk.list(dir) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            other => other.map_err(Error::io("list", dir)),
        }
    }

    /// Creates an empty file, or empties one.
    pub fn create(&self, name: Name) -> Result<Box<dyn File>, Error> {
        let path = self.path(name);
        self.disk.open(&path, OpenMode::Create).map_err(Error::io("create", &path))
    }

    /// Opens a file that must be there.
    pub fn open(&self, name: Name, mode: OpenMode) -> Result<Box<dyn File>, Error> {
        let path = self.path(name);
        self.disk.open(&path, mode).map_err(|error| match error.kind() {
            ErrorKind::NotFound => Error::reading(&path, 0)(error),
            _ => Error::io("open", &path)(error),
        })
    }

    /// Removes a file, if it is there.
    pub fn remove(&self, name: Name) -> Result<(), Error> {
        let path = self.path(name);
        match self.disk.remove(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            other => other.map_err(Error::io("remove", &path)),
        }
    }

    /// Extends a file, and claims room for it as far as the file system can.
    pub(crate) fn allocate(
        &self,
        file: &dyn File,
        name: Name,
        size_bytes: u64,
    ) -> Result<(), Error> {
        match file.allocate(size_bytes) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(()),
            other => other.map_err(Error::io("allocate", &self.path(name))),
        }
    }

    /// Syncs a file. A failure is final.
    pub fn sync(&self, file: &dyn File, name: Name) -> Result<(), Error> {
        self.check()?;
        file.sync().map_err(|error| self.fail("sync", &self.path(name), error))
    }

    /// Syncs a directory. A failure is final.
    pub fn sync_dir(&self, dir: &Path) -> Result<(), Error> {
        self.check()?;
        self.disk.sync_dir(dir).map_err(|error| match is_out_of_descriptors(&error) {
            // The directory could not even be opened, so no sync has failed.
            true => Error::io("open", dir)(error),
            false => self.fail("sync", dir, error),
        })
    }

    /// Records a failure after which nothing may be written: what the disk holds is unknown.
    #[cold]
    pub fn fail(&self, action: &'static str, path: &Path, error: io::Error) -> Error {
        self.escalate(Error::io(action, path)(error))
    }

    /// Makes any error final.
    #[cold]
    pub fn escalate(&self, error: Error) -> Error {
        let error = match error {
            Error::Io(error) | Error::Failed(error) => error,
            other => IoError::new("write to", &self.root, io::Error::other(other)),
        };
        Error::Failed(self.failure.get_or_init(|| error).clone())
    }

    /// The first final failure, if there was one.
    #[inline]
    pub fn check(&self) -> Result<(), Error> {
        self.failure.get().map_or(Ok(()), |error| Err(Error::Failed(error.clone())))
    }
}

/// `ENFILE` or `EMFILE`, which have these numbers on every Unix.
pub(crate) fn is_out_of_descriptors(error: &io::Error) -> bool {
    cfg!(unix) && matches!(error.raw_os_error(), Some(23 | 24))
}

fn suffix(name: Name) -> String {
    match name {
        Name::Manifest => "Manifest.db".into(),
        Name::ManifestDraft => "Manifest.db.tmp".into(),
        Name::Lock => "Lock".into(),
        Name::Ledger(which) => format!("{which}-Ledger.db"),
        Name::Data(file) => format!("{}-Data.db", file.0),
        Name::Index => "Index.db".into(),
        Name::IndexDraft => "Index.db.tmp".into(),
        Name::Spool(number) => format!("{number}-Import.tmp"),
        Name::Incomplete => "Incomplete".into(),
        Name::Blob(blob) => format!("{}-{}-Blob.db", blob.opening, blob.serial),
    }
}

fn split_shard(file_name: &str) -> Option<(u32, &str)> {
    let (digits, rest) = file_name.strip_prefix(PREFIX)?.split_once('-')?;
    let shard: u32 = digits.parse().ok()?;
    (shard.to_string() == digits).then_some((shard, rest))
}

fn parse_suffix(text: &str) -> Option<Name> {
    let mut numbers = text.split('-').map(|part| part.parse::<u64>().unwrap_or(0));
    let (first, second) = (numbers.next()?, numbers.next().unwrap_or(0));
    [
        Name::Data(FileId(first as u32)),
        Name::Blob(BlobId { opening: first, serial: second }),
        Name::Ledger(first as usize),
        Name::Spool(first),
        Name::Manifest,
        Name::ManifestDraft,
        Name::Lock,
        Name::Index,
        Name::IndexDraft,
        Name::Incomplete,
    ]
    .into_iter()
    .find(|&name| suffix(name) == text)
}
