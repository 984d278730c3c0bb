//! Transactions.

use super::batch::Batch;
use super::durable::Durable;
use super::scan::Scan;
use super::snapshot::Snapshot;
use super::store::Store;
use super::table::Table;
use crate::state::change::{Premise, Reads};
use crate::state::cursor::Overlay;
use crate::{Durability, Error, Expiry, Result, Value, ValueReader};
use logstor_disk::sync::Mutex;
use logstor_format::Generation;
use logstor_index::Span;
use std::io::Read;
use std::ops::RangeBounds;
use std::sync::Arc;

/// A serializable transaction over any tables.
///
/// It reads from a snapshot, with its own writes on top, and takes no lock until it commits. The
/// commit fails with [`Error::Conflict`] if another has changed a key that
/// this one read or a range that it scanned, or if a value that it read has expired; [`Store::transact`] then runs it again. A transaction
/// that only reads never conflicts. Dropping one rolls it back. Each read is remembered until then,
/// in about 100 bytes: to only read, use a [`Snapshot`].
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// let seats = store.table("seats")?;
/// let mut tx = store.transaction();
/// if tx.get(&seats, "12A")?.is_none() {
///     tx.put(&seats, "12A", "ada")?;
/// }
/// seats.put("12A", "grace")?;
/// assert!(matches!(tx.commit(), Err(logstor::Error::Conflict)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "nothing is written until it is committed"]
pub struct Transaction {
    writes: Batch,
    reads: Arc<Mutex<Reads>>,
    snapshot: Snapshot,
}

/// Transactions.
impl Store {
    /// Starts a serializable transaction.
    pub fn transaction(&self) -> Transaction {
        Transaction { writes: self.batch(), reads: Arc::default(), snapshot: self.snapshot() }
    }

    /// Runs `body` in a transaction and commits, again and again until there is no conflict. If
    /// `body` returns an error, nothing is written. Some writer always gets through, but a long scan
    /// of keys that others keep changing may never: bound the tries in `body` if that can happen.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let counters = store.table("counters")?;
    /// let visits = store.transact(|tx| {
    ///     let visits = tx.get(&counters, "visits")?.map_or(0, |value| value[0]) + 1;
    ///     tx.put(&counters, "visits", [visits])?;
    ///     Ok::<_, logstor::Error>(visits)
    /// })?;
    /// assert_eq!(visits, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn transact<T, E: From<Error>>(
        &self,
        mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        loop {
            let mut transaction = self.transaction();
            let outcome = body(&mut transaction)?;
            match transaction.commit() {
                Err(Error::Conflict) => logstor_disk::sync::thread::yield_now(),
                committed => return Ok(committed.map(|()| outcome)?),
            }
        }
    }
}

/// Writing on a condition.
impl Table {
    /// If the key's value is `expected`, makes it `new`, where `None` means absent. Returns whether
    /// it did. The new value expires as the table says; to choose, use a transaction.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let leases = logstor::Store::open(dir.path())?.table("leases")?;
    /// assert!(leases.compare_and_swap("leader", None, Some(b"node-1"))?);
    /// assert!(!leases.compare_and_swap("leader", None, Some(b"node-2"))?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        let key = key.as_ref();
        self.store.transact(|tx| {
            let matches = tx.get(self, key)?.as_deref() == expected;
            match new {
                _ if !matches => {}
                Some(value) => tx.put(self, key, value)?,
                None => tx.delete(self, key)?,
            }
            Ok(matches)
        })
    }
}

impl Transaction {
    /// The key's value.
    pub fn get(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.get_reader(table, key)?.map(ValueReader::into_value).transpose()
    }

    /// The key's value as a stream.
    pub fn get_reader(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<ValueReader>> {
        let (store, moment) = (&self.snapshot.store, self.snapshot.view.moment);
        let (reader, state) = (&store.state().reader, store.own(table)?);
        let key = state.sort_key(key.as_ref());
        if let Some(own) =
            self.writes.tables.get(&state.id).and_then(|(_, writes)| writes.get(&key))
        {
            let found = own.and_then(|put| reader.read_put(put).unless_expired(moment.time));
            return found.map(|found| reader.open_value(found)).transpose();
        }
        let found = reader.get(state, &key, moment);
        let mut reads = self.reads.lock();
        reads.spans.push((state.clone(), Span::only(key)));
        found.inspect(|found| reads.found(found.as_ref().and_then(ValueReader::expiry)))
    }

    /// Every entry of a table. Writes made while the scan runs do not show in it.
    pub fn scan(&self, table: &Table) -> Scan {
        self.scan_span(table, Ok(Span::all(table.state.order)))
    }

    /// The entries of an ordered table in a range of keys. Only the part that is read, and a few
    /// keys beyond it, can conflict.
    pub fn range<K: AsRef<[u8]>>(&self, table: &Table, keys: impl RangeBounds<K>) -> Scan {
        self.scan_span(table, table.key_span(keys))
    }

    /// The entries of an ordered table whose keys start with `prefix`.
    pub fn prefix(&self, table: &Table, prefix: impl AsRef<[u8]>) -> Scan {
        self.scan_span(table, table.prefix_span(prefix.as_ref()))
    }

    fn scan_span(&self, table: &Table, span: Result<Span>) -> Scan {
        self.snapshot.scan_span(table, span, |span| {
            let own = self.writes.tables.get(&table.state.id);
            let writes = own.map(|(_, writes)| writes.within(span)).unwrap_or_default();
            Some(Overlay { writes, reads: self.reads.clone() })
        })
    }

    /// Sets a key's value.
    pub fn put(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.writes.put(table, key, value)
    }

    /// Sets a key's value, to expire as given.
    pub fn put_expiring(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expiry: impl Into<Expiry>,
    ) -> Result<()> {
        self.writes.put_expiring(table, key, value, expiry)
    }

    /// Sets a key's value to all that `value` yields. A large one goes straight to disk.
    pub fn put_from(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl Read,
        expiry: impl Into<Expiry>,
    ) -> Result<()> {
        self.writes.put_from(table, key, value, expiry)
    }

    /// Deletes a key.
    pub fn delete(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<()> {
        self.writes.delete(table, key)
    }

    /// Deletes a range of an ordered table's keys: those that are there at the commit, and what the
    /// transaction has put there so far. It reads none of them, and so causes no conflict of its own.
    pub fn delete_range<K: AsRef<[u8]>>(
        &mut self,
        table: &Table,
        keys: impl RangeBounds<K>,
    ) -> Result<()> {
        self.writes.delete_range(table, keys)
    }

    /// Like [`Transaction::delete_range`], for the keys that start with `prefix`.
    pub fn delete_prefix(&mut self, table: &Table, prefix: impl AsRef<[u8]>) -> Result<()> {
        self.writes.delete_prefix(table, prefix)
    }

    /// Commits, with the store's durability.
    pub fn commit(self) -> Result<()> {
        let durability = self.snapshot.store.state().options.durability;
        self.commit_with(durability)
    }

    /// Commits, with this durability.
    pub fn commit_with(self, durability: Durability) -> Result<()> {
        let (store, commit) = self.write(durability);
        store.engine.make_durable(commit?, durability)
    }

    /// Commits now, and returns a future of the commit surviving power loss.
    pub fn commit_async(self) -> Durable {
        let (store, commit) = self.write(Durability::Sync);
        Durable::new(store.state(), commit)
    }

    /// Ends the snapshot too, so that it pins nothing while the caller waits for the disk.
    fn write(self, durability: Durability) -> (Store, Result<Generation>) {
        if let Err(error) = self.snapshot.store.state().status.check_process() {
            return (self.writes.store, Err(error));
        }
        let (reads, snapshot) =
            (std::mem::take(&mut *self.reads.lock()), self.snapshot.view.moment.commit);
        let commit = if self.writes.is_empty() {
            self.snapshot.store.state().status.check_open().map(|()| snapshot)
        } else {
            self.writes
                .write(Some((Premise { reads: &reads, snapshot }, self.snapshot)), durability)
        };
        (self.writes.store, commit)
    }

    /// Discards the writes, as dropping it does.
    pub fn rollback(self) {}
}
