//! Snapshots.

use super::scan::Scan;
use super::store::Store;
use super::table::{Table, inclusive};
use crate::state::cursor::{Cursor, Overlay};
use crate::state::view::View;
use crate::{Result, Token, Value, ValueReader};
use logstor_index::Span;
use std::ops::RangeBounds;
use std::sync::Arc;

/// Few enough that none is evicted from the cache before it is read.
const READS_IN_FLIGHT: usize = 256;

/// All tables as they were at one commit. Cheap to clone.
///
/// It blocks no writer, and keeps only the old versions that it can see:
/// [`Stats::pinned_bytes`](crate::Stats::pinned_bytes). Time stands still in it, so nothing expires.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// let users = store.table("users")?;
/// users.put("ada", "v1")?;
/// let snapshot = store.snapshot();
/// users.put("ada", "v2")?;
/// assert_eq!(snapshot.get(&users, "ada")?.unwrap(), "v1");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) view: Arc<View>,
    pub(crate) store: Store,
}

/// Snapshots.
impl Store {
    /// A view of all tables as they are now. It takes constant time.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { view: View::new(self.state()), store: self.clone() }
    }
}

impl Snapshot {
    /// The key's value.
    pub fn get(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.store.own(table)?;
        table.value_at(key.as_ref(), self.view.moment)
    }

    /// The key's value as a stream.
    pub fn get_reader(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<ValueReader>> {
        self.store.own(table)?;
        table.reader_at(key.as_ref(), self.view.moment)
    }

    /// The values of several keys; see [`Table::get_many`].
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        table: &Table,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Value>>> {
        let (reader, state, moment) =
            (&self.store.state().reader, self.store.own(table)?, self.view.moment);
        let keys: Vec<_> = keys.into_iter().map(|key| state.sort_key(key.as_ref())).collect();
        let mut values = Vec::with_capacity(keys.len());
        for keys in keys.chunks(READS_IN_FLIGHT) {
            keys[1..].iter().for_each(|key| reader.prefetch(state, key, moment));
            for key in keys {
                values.push(
                    reader.get(state, key, moment)?.map(ValueReader::into_value).transpose()?,
                );
            }
        }
        Ok(values)
    }

    /// Every entry of a table.
    pub fn scan(&self, table: &Table) -> Scan {
        self.scan_tokens(table, ..)
    }

    /// The entries of an ordered table in a range of keys.
    pub fn range<K: AsRef<[u8]>>(&self, table: &Table, keys: impl RangeBounds<K>) -> Scan {
        self.scan_span(table, table.key_span(keys), |_| None)
    }

    /// The entries of an ordered table whose keys start with `prefix`.
    pub fn prefix(&self, table: &Table, prefix: impl AsRef<[u8]>) -> Scan {
        self.scan_span(table, table.prefix_span(prefix.as_ref()), |_| None)
    }

    /// The entries in a range of tokens.
    pub fn scan_tokens(&self, table: &Table, tokens: impl RangeBounds<Token>) -> Scan {
        self.scan_span(table, Ok(Span::tokens(table.state.order, inclusive(tokens))), |_| None)
    }

    pub(crate) fn scan_span(
        &self,
        table: &Table,
        span: Result<Span>,
        overlay: impl FnOnce(&Span) -> Option<Overlay>,
    ) -> Scan {
        let cursor = self.store.own(table).and_then(|state| {
            let span = span?;
            let overlay = overlay(&span);
            Ok(Cursor::new(self.view.clone(), state.clone(), span, overlay))
        });
        Scan::new(&self.store, cursor)
    }
}

/// Reading many keys, each time from a snapshot of its own.
impl Table {
    /// The values of several keys, from one snapshot. Reads from the disk overlap, at the price of
    /// a system call a key: for cached values, single gets are faster.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let users = logstor::Store::open(dir.path())?.table("users")?;
    /// users.put("ada", "v1")?;
    /// let values = users.get_many(["ada", "bob"])?;
    /// assert_eq!((values[0].is_some(), values[1].is_some()), (true, false));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Value>>> {
        self.store.snapshot().get_many(self, keys)
    }

    /// Every entry as of now: in token order, which in an ordered table is key order.
    pub fn scan(&self) -> Scan {
        self.store.snapshot().scan(self)
    }

    /// The entries of an ordered table in a range of keys, as of now.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let names = store.table_with("names", logstor::TableOptions::new().ordered())?;
    /// for name in ["ada", "grace", "niklaus"] {
    ///     names.put(name, "")?;
    /// }
    /// let keys: Vec<_> = names.range("a".."m").keys().rev().collect::<Result<_, _>>()?;
    /// assert_eq!(keys, ["grace", "ada"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range<K: AsRef<[u8]>>(&self, keys: impl RangeBounds<K>) -> Scan {
        self.store.snapshot().range(self, keys)
    }

    /// The entries of an ordered table whose keys start with `prefix`, as of now.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Scan {
        self.store.snapshot().prefix(self, prefix)
    }

    /// The entries in a range of tokens, as of now.
    pub fn scan_tokens(&self, tokens: impl RangeBounds<Token>) -> Scan {
        self.store.snapshot().scan_tokens(self, tokens)
    }
}
