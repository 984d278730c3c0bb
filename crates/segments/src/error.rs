//! What can go wrong with a store's files.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What can go wrong with a store's files.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A call failed, and may be tried again.
    #[error(transparent)]
    Io(IoError),
    /// A sync or a write to the log failed, now or earlier. Nothing more may be written.
    #[error(transparent)]
    Failed(IoError),
    /// Synced data is not what was written.
    #[error("{0}")]
    Damaged(Damage),
    /// The files have been let go.
    #[error("the store is closed")]
    Closed,
}

/// A call to the disk that failed.
#[derive(Clone, Debug)]
pub struct IoError {
    action: &'static str,
    path: PathBuf,
    source: Arc<io::Error>,
    deletes_that_fit: Option<u64>,
}

impl IoError {
    #[doc(hidden)]
    pub fn new(action: &'static str, path: &Path, source: io::Error) -> Self {
        Self { action, path: path.to_owned(), source: Arc::new(source), deletes_that_fit: None }
    }

    /// For a full disk that refused a commit of deletes: how many it has room for.
    #[doc(hidden)]
    pub fn deletes_that_fit(&self) -> Option<u64> {
        self.deletes_that_fit
    }

    #[doc(hidden)]
    pub fn with_deletes_that_fit(self, count: u64) -> Self {
        Self { deletes_that_fit: Some(count), ..self }
    }

    /// The file or directory.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The disk's own error.
    pub fn io(&self) -> &io::Error {
        &self.source
    }
}

impl fmt::Display for IoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {} {}: {}", self.action, self.path.display(), self.source)
    }
}

// The message already holds the cause, so it is not given again as a source.
impl std::error::Error for IoError {}

/// A place in a file that does not hold what was synced there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// The file.
    pub path: PathBuf,
    /// Where the damaged header, record or chunk starts.
    pub offset: u64,
    /// What is wrong, in words.
    pub cause: String,
}

impl Damage {
    #[doc(hidden)]
    pub fn new(path: &Path, offset: u64, cause: impl fmt::Display) -> Self {
        Self { path: path.to_owned(), offset, cause: cause.to_string() }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, offset {}: {}", self.path.display(), self.offset, self.cause)
    }
}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        Self::Damaged(damage)
    }
}

impl Error {
    /// For `map_err` on a call to the disk.
    pub fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io(IoError::new(action, path, source))
    }

    /// Like [`Error::io`], for bytes known to have been synced: if they are gone, that is damage.
    pub fn reading(path: &Path, offset: u64) -> impl FnOnce(io::Error) -> Self {
        move |source| match source.kind() {
            io::ErrorKind::NotFound => Damage::new(path, 0, "file is missing").into(),
            io::ErrorKind::UnexpectedEof => Damage::new(path, offset, "file is cut short").into(),
            _ => Self::io("read", path)(source),
        }
    }

    /// Whether the disk had no room.
    pub fn is_disk_full(&self) -> bool {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        matches!(self, Self::Io(error) if matches!(error.io().kind(), StorageFull | QuotaExceeded | FileTooLarge))
    }
}
