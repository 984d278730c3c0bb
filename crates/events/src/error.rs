//! What can go wrong.

use crate::wire::Malformed;
use std::io;
use std::path::{Path, PathBuf};

/// The result of a call into this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What failed, and where.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The disk refused a call.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: &'static str,
        /// To which file.
        path: PathBuf,
        /// The disk's answer.
        source: io::Error,
    },
    /// Stored bytes are not those that were written.
    #[error("{}, offset {offset}: {cause}; restore the file from a backup", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file, or the key of the object.
        path: PathBuf,
        /// Where the damaged part begins.
        offset: u64,
        /// What is wrong with it.
        cause: String,
    },
    /// A later release wrote this file.
    #[error("{} has format version {version}, which needs a newer logstor", path.display())]
    #[non_exhaustive]
    NewerFormat {
        /// The file.
        path: PathBuf,
        /// The version that it states.
        version: u64,
    },
    /// The directory holds no event store, and none may be created there.
    #[error("{} holds no event store", .0.display())]
    NoStore(PathBuf),
    /// Another handle, in this process or another, has the store open.
    #[error("the event store in {} is in use", .0.display())]
    InUse(PathBuf),
    /// The object store could not be reached, or refused a request.
    #[error("object store: cannot {action} {key}: {source}")]
    #[non_exhaustive]
    ObjectStore {
        /// What was being done.
        action: &'static str,
        /// To which object.
        key: String,
        /// The object store's answer.
        source: io::Error,
    },
    /// A setting is unknown, missing or out of range.
    #[error("settings: {cause}")]
    #[non_exhaustive]
    Settings {
        /// Which, and what is wrong with it.
        cause: String,
    },
    /// A query does not parse.
    #[error("query, at character {position}: {cause}")]
    #[non_exhaustive]
    Query {
        /// Counted from one.
        position: usize,
        /// What was expected.
        cause: String,
    },
    /// A time or a time zone does not parse.
    #[error("{cause}")]
    #[non_exhaustive]
    Time {
        /// The text, and what was expected.
        cause: String,
    },
    /// The input of a [`LineReader`](crate::LineReader) cannot be read on.
    #[error("line {line}: {source}")]
    #[non_exhaustive]
    Input {
        /// The first line that was not delivered, counted from one.
        line: u64,
        /// Why not.
        source: io::Error,
    },
    /// An event or a batch is over its limit. Nothing of it was stored.
    #[error("{what} of {size_bytes} bytes is over the limit of {limit_bytes}")]
    #[non_exhaustive]
    TooLarge {
        /// "an event" or "a batch".
        what: &'static str,
        /// Its size.
        size_bytes: u64,
        /// The limit.
        limit_bytes: u64,
    },
    /// The store was opened to read only.
    #[error("the event store is open read-only")]
    ReadOnly,
    /// The store was closed through another handle.
    #[error("the event store is closed")]
    Closed,
    /// The handle or the search was made before a `fork`, and this is the child.
    #[error("the event store was inherited through fork; drop it, and open it in this process")]
    Forked,
    /// A sync failed earlier, so what is on the disk is unknown. Searches still work.
    #[error("the event store refuses writes until it is reopened: {cause}")]
    #[non_exhaustive]
    Failed {
        /// What failed.
        cause: String,
    },
}

impl Error {
    pub(crate) fn damaged(path: &Path, offset: u64, cause: Malformed) -> Self {
        Self::Damaged { path: path.into(), offset, cause: cause.0.into() }
    }

    pub(crate) fn settings(cause: impl Into<String>) -> Self {
        Self::Settings { cause: cause.into() }
    }

    pub(crate) fn is_damage(&self) -> bool {
        matches!(self, Self::Damaged { .. })
    }
}

/// Adds what was being done, and to what, to an I/O error.
pub(crate) trait During<T> {
    fn during(self, action: &'static str, path: &Path) -> Result<T>;
    fn during_request(self, action: &'static str, key: &str) -> Result<T>;
}

impl<T> During<T> for io::Result<T> {
    fn during(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|source| Error::Io { action, path: path.into(), source })
    }

    fn during_request(self, action: &'static str, key: &str) -> Result<T> {
        self.map_err(|source| Error::ObjectStore { action, key: key.into(), source })
    }
}
