//! What can go wrong.

use crate::Finding;
use std::io;
use std::path::{Path, PathBuf};

/// The result of an operation on a log.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed.
///
/// An append that fails with [`Error::Io`] or [`Error::Failed`] is in doubt: a later replay may
/// deliver it, whole. After any other error it was not appended.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The disk refused a call.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was attempted.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The disk's error.
        source: io::Error,
    },
    /// Data that had been synced is damaged or gone.
    #[error("{0}; salvage mode reads what is left")]
    Corrupt(Finding),
    /// An earlier write or sync failed, so the log takes no more until it is reopened.
    #[error("the commitlog must be reopened after an earlier failure: {cause}")]
    #[non_exhaustive]
    Failed {
        /// That failure's message.
        cause: String,
    },
    /// Another writer has the log open.
    #[error("{} is held by another writer", path.display())]
    #[non_exhaustive]
    InUse {
        /// The lock file.
        path: PathBuf,
    },
    /// The log has been closed.
    #[error("the commitlog is closed")]
    Closed,
    /// The handle or the replay was made before a `fork`, and this is the child.
    #[error("the commitlog was inherited through fork; drop it, and open it in this process")]
    Forked,
    /// More segments would pass [`Options::max_total_bytes`](crate::Options::max_total_bytes).
    #[error("the commitlog has reached its limit of {limit_bytes} bytes; discard old entries")]
    #[non_exhaustive]
    Full {
        /// The limit.
        limit_bytes: u64,
    },
    /// An entry or a batch is too large.
    #[error("{what} of {size_bytes} bytes is over the limit of {limit_bytes}")]
    #[non_exhaustive]
    TooLarge {
        /// Which of the two.
        what: &'static str,
        /// Its size; for a batch, with headers.
        size_bytes: u64,
        /// The most that the options allow.
        limit_bytes: u64,
    },
    /// Putting fragmented entries together needs more than an option allows.
    #[error("{}: fragmented entries need more than {option} = {limit}; raise it", path.display())]
    #[non_exhaustive]
    PendingLimit {
        /// The segment being read.
        path: PathBuf,
        /// The option's name.
        option: &'static str,
        /// Its value.
        limit: u64,
    },
    /// An option is out of range.
    #[error("invalid commitlog option: {rule}")]
    #[non_exhaustive]
    InvalidOption {
        /// What must hold, with the option's name.
        rule: String,
    },
    /// A file is not named as a segment is.
    #[error("{} is not named like a segment, CommitLog-VERSION-ID.log", path.display())]
    #[non_exhaustive]
    NotASegment {
        /// The file.
        path: PathBuf,
    },
    /// A file is in a version of its format that this library does not know.
    #[error("{} is in format version {version}, which is not supported", path.display())]
    #[non_exhaustive]
    UnsupportedVersion {
        /// The file.
        path: PathBuf,
        /// Its version.
        version: u32,
    },
}

impl Error {
    /// Whether the disk is out of room. Appends resume when there is room, unless
    /// [a sync said so](Error::is_failed_sync).
    pub fn is_disk_full(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        matches!(self, Self::Io { source, .. } if matches!(source.kind(), StorageFull | QuotaExceeded))
    }

    /// Whether a sync failed, which leaves unknown what the device holds. The log must be reopened.
    pub fn is_failed_sync(&self) -> bool {
        matches!(self, Self::Io { action: "sync", .. })
    }
}

/// Names the call and the file in a disk's error.
pub(crate) trait Context<T> {
    fn context(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn context(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|source| Error::Io { action, path: path.into(), source })
    }
}
