//! How a table is opened.

use crate::expiry::millis_up;
use crate::state::table::TableState;
use crate::{Compression, Error, Result, TableKind};
use logstor_format::{TableEntry, TableSettings};
use std::time::Duration;

/// How to create or open a table. Whatever is not set stays as the table has it.
///
/// ```
/// use logstor::{Compression, TableOptions};
/// use std::time::Duration;
///
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// let options = TableOptions::new().compression(Compression::Lz4).ttl(Duration::from_secs(1800));
/// let sessions = store.table_with("sessions", options)?;
/// sessions.put("9f2c", "a".repeat(1000))?;
/// assert!(store.stats().live_bytes < 200);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use]
pub struct TableOptions {
    pub(crate) kind: Option<TableKind>,
    schema: Option<String>,
    compression: Option<Compression>,
    ttl: Option<Option<Duration>>,
}

impl TableOptions {
    /// Nothing set. A new table is then hashed and uncompressed, and its keys do not expire.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps the keys in byte order, for ranges and prefixes.
    pub fn ordered(self) -> Self {
        self.kind(TableKind::Ordered)
    }

    /// What the keys are. Opening a table of another kind is an error.
    pub fn kind(self, kind: TableKind) -> Self {
        Self { kind: Some(kind), ..self }
    }

    /// Your own description of the keys and values. Opening a table with another is an error.
    pub fn schema(self, schema: impl Into<String>) -> Self {
        Self { schema: Some(schema.into()), ..self }
    }

    /// How to compress values written from now on. One that would not shrink is stored as it is.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression: Some(compression), ..self }
    }

    /// How long values written from now on live, unless their put says otherwise.
    pub fn ttl(self, ttl: Duration) -> Self {
        Self { ttl: Some(Some(ttl)), ..self }
    }

    /// Takes away the table's [`ttl`](Self::ttl).
    pub fn no_ttl(self) -> Self {
        Self { ttl: Some(None), ..self }
    }

    pub(crate) fn check_against(&self, table: &TableState) -> Result<()> {
        self.kind.map_or(Ok(()), |kind| table.check_kind(kind))?;
        self.schema.as_ref().map_or(Ok(()), |schema| table.check_schema(schema))
    }

    pub(crate) fn settings(&self, current: TableSettings) -> Result<TableSettings> {
        if self.compression.is_some_and(|compression| !compression.is_available()) {
            return Err(Error::MissingFeature("zstd"));
        } else if self.ttl == Some(Some(Duration::ZERO)) {
            return Err(Error::Invalid("a table's time to live must be above zero".into()));
        }
        let millis = |ttl| millis_up(ttl).min(TableState::MAX_TTL_MILLIS);
        Ok(TableSettings {
            compression: self.compression.unwrap_or(current.compression),
            ttl_millis: self.ttl.map_or(current.ttl_millis, |ttl| ttl.map(millis)),
        })
    }

    pub(crate) fn entry(&self, name: &str, settings: TableSettings) -> TableEntry {
        let (kind, schema) =
            (self.kind.unwrap_or_default(), self.schema.clone().unwrap_or_default());
        TableEntry {
            name: name.to_owned(),
            kind,
            schema,
            settings,
            next_record_id: 1,
            ..TableEntry::default()
        }
    }
}
