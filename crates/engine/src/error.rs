//! The one error type.

use crate::{Damage, IoError, RecordId};
use std::io;
use std::path::PathBuf;

/// The result of a call to the store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What failed, where, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A call to the disk failed. Nothing was lost, and the operation may be tried again.
    #[error(transparent)]
    Io(IoError),

    /// The file system has no room. Reads and deletes still work, and puts resume once it has.
    #[error("the disk is full: {}; {} or free some space", .0, advice(.0.deletes_that_fit()))]
    DiskFull(IoError),

    /// The store has reached [`Options::size_limit_bytes`](crate::Options::size_limit_bytes).
    #[error(
        "the store is at its size limit of {limit_bytes} bytes; {} or raise the limit",
        advice(*.deletes_that_fit)
    )]
    #[non_exhaustive]
    StoreFull {
        /// The limit.
        limit_bytes: u64,
        /// See [`Error::deletes_that_fit`].
        #[doc(hidden)]
        deletes_that_fit: Option<u64>,
    },

    /// A sync or a write to the log failed, in this call or an earlier one. Writes that were not yet
    /// durable may be lost, and the store refuses more until it is reopened.
    #[error("{0}; the store refuses writes until it is reopened")]
    Failed(IoError),

    /// Synced data is not what was written.
    #[error("{0}; run \"logstor repair\" to save the rest")]
    Damaged(Damage),

    /// There is no store here, and the options forbid creating one.
    #[error("there is no store in {}", .0.display())]
    NoStore(PathBuf),

    /// The directory has data files or a used ledger, and no manifest. It was left untouched.
    #[error(
        "{} has a store's files but no manifest: it is another program's, or damaged; it was left untouched",
        .0.display()
    )]
    NoManifest(PathBuf),

    /// A backup or repair into this directory never finished.
    #[error("{} holds an unfinished backup or repair; remove it and run that again", .0.display())]
    Incomplete(PathBuf),

    /// The target of a backup or repair already holds a store.
    #[error("{} already holds a store or part of one; name a new directory", .0.display())]
    AlreadyExists(PathBuf),

    /// Another open store, in this process or another, holds the lock.
    #[error("the store in {} is in use, by this process or another; close it first", .0.display())]
    InUse(PathBuf),

    /// A later release wrote this store or stream.
    #[error(
        "format version {version} is newer than this build reads ({supported}); upgrade logstor"
    )]
    #[non_exhaustive]
    NewerFormat {
        /// The version found.
        version: u32,
        /// The newest that this build reads.
        supported: u32,
    },

    /// This build lacks the named Cargo feature.
    #[error("this needs the \"{0}\" feature, which this build of logstor lacks")]
    MissingFeature(&'static str),

    /// The store has been closed.
    #[error("the store is closed")]
    Closed,

    /// The handle was inherited through `fork`. Calls that cannot fail see an empty store.
    #[error("the store was opened before a fork and belongs to the parent; open it in the child")]
    Forked,

    /// The store was opened read-only.
    #[error("the store is open read-only")]
    ReadOnly,

    /// No table has this name, or the handle's table has been dropped.
    #[error("there is no table {0:?}")]
    NoTable(String),

    /// The table is not of the kind or schema that the call needs.
    #[error("table {table:?} is {found}, not {wanted}")]
    #[non_exhaustive]
    WrongTable {
        /// Its name.
        table: String,
        /// What it is.
        found: String,
        /// What the call needs.
        wanted: String,
    },

    /// The id was never handed out, or its record has been deleted.
    #[error("there is no record {0}")]
    NoRecord(RecordId),

    /// Something exceeds one of the [limits](crate::limits).
    #[error("{}", .limit.describe(*.maximum))]
    #[non_exhaustive]
    TooLarge {
        /// Which.
        limit: Limit,
        /// The most that is allowed.
        maximum: u64,
    },

    /// Another commit changed what the transaction read, or some of that has expired. Nothing was written; run it again.
    #[error("the transaction conflicts with a later commit or an expiry; run it again")]
    Conflict,

    /// A [`TypedTable`](crate::TypedTable) cannot hold this type, key or value. Nothing was written.
    #[error("table {table:?} cannot store {reason}")]
    #[non_exhaustive]
    Unstorable {
        /// Its name.
        table: String,
        /// What, and why not.
        reason: String,
    },

    /// The bytes of an entry are sound, but not of the [`TypedTable`](crate::TypedTable)'s types.
    #[error("table {table:?}, key \"{}\": {reason}", .key.escape_ascii())]
    #[non_exhaustive]
    Undecodable {
        /// Its name.
        table: String,
        /// The entry's key in the raw table.
        key: Vec<u8>,
        /// What does not fit.
        reason: String,
    },

    /// An option or argument makes no sense.
    #[error("{0}")]
    Invalid(String),

    /// The caller's own reader or writer failed.
    #[error("the stream failed: {0}")]
    Stream(io::Error),

    /// A table cannot be given this name, since another has it.
    #[error("there is a table {0:?} already; drop it first, or replace it")]
    TableExists(String),

    /// A later release has used the named feature of the format in this store. It was left untouched.
    #[error("the store uses the format feature {0:?}, which this build lacks; upgrade logstor")]
    UnknownFeature(String),
}

fn advice(deletes_that_fit: Option<u64>) -> String {
    let in_parts =
        |count| format!("{count} deletes fit in one commit, so delete in parts or as a range,");
    deletes_that_fit.map_or_else(|| "delete keys".into(), in_parts)
}

impl Error {
    /// Whether the write was refused for lack of room, on the disk or under the size limit.
    pub fn is_full(&self) -> bool {
        matches!(self, Self::DiskFull(_) | Self::StoreFull { .. })
    }

    /// If a full store refused a batch or transaction that only deletes: how many of its deletes it
    /// has room for in one commit. Each such commit frees room for the next.
    pub fn deletes_that_fit(&self) -> Option<u64> {
        match self {
            Self::DiskFull(cause) => cause.deletes_that_fit(),
            Self::StoreFull { deletes_that_fit, .. } => *deletes_that_fit,
            _ => None,
        }
    }

    pub(crate) fn with_deletes_that_fit(self, count: u64) -> Self {
        match self {
            Self::DiskFull(cause) => Self::DiskFull(cause.with_deletes_that_fit(count)),
            Self::StoreFull { limit_bytes, .. } => {
                Self::StoreFull { limit_bytes, deletes_that_fit: Some(count) }
            }
            other => other,
        }
    }

    pub(crate) fn store_full(limit_bytes: u64) -> Self {
        Self::StoreFull { limit_bytes, deletes_that_fit: None }
    }

    /// Unwraps one of our errors that came through [`io::Read`] or [`io::Write`]; any other is the stream's own.
    pub fn from_stream(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Stream)
    }
}

#[doc(hidden)]
impl From<logstor_segments::Error> for Error {
    #[cold]
    fn from(error: logstor_segments::Error) -> Self {
        use logstor_segments::Error as Inner;
        let disk_full = error.is_disk_full();
        match error {
            Inner::Io(error) if disk_full => Self::DiskFull(error),
            Inner::Io(error) => Self::Io(error),
            Inner::Failed(error) => Self::Failed(error),
            Inner::Damaged(damage) => Self::Damaged(damage),
            Inner::Closed => Self::Closed,
            other => Self::Invalid(other.to_string()),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match &error {
            Error::Io(inner) | Error::DiskFull(inner) => inner.io().kind(),
            Error::Damaged(_) => io::ErrorKind::InvalidData,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// One of the [limits](crate::limits).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// [`MAX_KEY_BYTES`](crate::limits::MAX_KEY_BYTES)
    Key,
    /// [`MAX_VALUE_BYTES`](crate::limits::MAX_VALUE_BYTES)
    Value,
    /// [`MAX_TABLE_NAME_BYTES`](crate::limits::MAX_TABLE_NAME_BYTES)
    TableName,
    /// [`MAX_SCHEMA_BYTES`](crate::limits::MAX_SCHEMA_BYTES)
    Schema,
    /// [`MAX_TABLES`](crate::limits::MAX_TABLES)
    Tables,
    /// [`MAX_TRANSACTION_BYTES`](crate::limits::MAX_TRANSACTION_BYTES)
    Transaction,
}

impl Limit {
    #[inline]
    pub(crate) fn check(self, size: usize, maximum: u64) -> Result<()> {
        if size as u64 <= maximum { Ok(()) } else { Err(Error::TooLarge { limit: self, maximum }) }
    }

    fn describe(self, maximum: u64) -> String {
        let what = match self {
            Self::Key => "key",
            Self::Value => "value",
            Self::TableName => "table name",
            Self::Schema => "schema",
            Self::Transaction => "transaction",
            Self::Tables => return format!("the store already has its limit of {maximum} tables"),
        };
        format!("the {what} is larger than the limit of {maximum} bytes")
    }
}
