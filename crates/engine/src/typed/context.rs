//! Typed tables in snapshots, batches and transactions.

use super::table::ByteRange;
use super::{PrefixOf, StoredAs, TypedScan, TypedTable};
use crate::{Batch, Expiry, Result, Scan, Snapshot, Table, Transaction, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::ops::RangeBounds;

/// A [`Snapshot`] or a [`Transaction`]. Sealed.
pub trait ReadContext: Reads {}

/// A [`Batch`] or a [`Transaction`]. Sealed.
pub trait WriteContext: Writes {}

pub trait Reads {
    fn get_bytes(&self, table: &Table, key: &[u8]) -> Result<Option<Value>>;
    fn scan_bytes(&self, table: &Table) -> Scan;
    fn range_bytes(&self, table: &Table, keys: ByteRange) -> Scan;
    fn prefix_bytes(&self, table: &Table, prefix: &[u8]) -> Scan;
}

pub trait Writes {
    fn put_bytes(&mut self, table: &Table, key: &[u8], value: &[u8], expiry: Expiry) -> Result<()>;
    fn delete_bytes(&mut self, table: &Table, key: &[u8]) -> Result<()>;
    fn delete_range_bytes(&mut self, table: &Table, keys: ByteRange) -> Result<()>;
    fn delete_prefix_bytes(&mut self, table: &Table, prefix: &[u8]) -> Result<()>;
}

macro_rules! contexts {
    (read: $($reader:ty),*; write: $($writer:ty),*) => {
        $(impl ReadContext for $reader {}

        impl Reads for $reader {
            fn get_bytes(&self, table: &Table, key: &[u8]) -> Result<Option<Value>> {
                self.get(table, key)
            }

            fn scan_bytes(&self, table: &Table) -> Scan {
                self.scan(table)
            }

            fn range_bytes(&self, table: &Table, keys: ByteRange) -> Scan {
                self.range(table, keys)
            }

            fn prefix_bytes(&self, table: &Table, prefix: &[u8]) -> Scan {
                self.prefix(table, prefix)
            }
        })*

        $(impl WriteContext for $writer {}

        impl Writes for $writer {
            fn put_bytes(&mut self, table: &Table, key: &[u8], value: &[u8], expiry: Expiry) -> Result<()> {
                self.put_expiring(table, key, value, expiry)
            }

            fn delete_bytes(&mut self, table: &Table, key: &[u8]) -> Result<()> {
                self.delete(table, key)
            }

            fn delete_range_bytes(&mut self, table: &Table, keys: ByteRange) -> Result<()> {
                self.delete_range(table, keys)
            }

            fn delete_prefix_bytes(&mut self, table: &Table, prefix: &[u8]) -> Result<()> {
                self.delete_prefix(table, prefix)
            }
        })*
    };
}

contexts!(read: Snapshot, Transaction; write: Batch, Transaction);

/// Scanning, each time from a snapshot of its own.
impl<K: Serialize + DeserializeOwned + Ord, V: Serialize + DeserializeOwned> TypedTable<K, V> {
    /// Every entry as of now: in key order if the table is ordered.
    pub fn scan(&self) -> TypedScan<K, V> {
        TypedScan::new(self, Ok(self.raw().scan()))
    }

    /// The entries of an ordered table in a range of keys, as of now.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let ordered = logstor::TableOptions::new().ordered();
    /// let floors = store.typed_table_with::<i32, String>("floors", ordered)?;
    /// for (floor, name) in [(300, "roof"), (-2, "garage"), (0, "lobby")] {
    ///     floors.put(floor, name)?;
    /// }
    /// assert_eq!(floors.range(-5..5).keys().collect::<Result<Vec<_>, _>>()?, [-2, 0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range<Q: StoredAs<K>>(&self, keys: impl RangeBounds<Q>) -> TypedScan<K, V> {
        self.range_in(&self.raw().store().snapshot(), keys)
    }

    /// The entries of an ordered table whose keys start with `prefix`, as of now.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let ordered = logstor::TableOptions::new().ordered();
    /// let orders = store.typed_table_with::<(String, u32), u64>("orders", ordered)?;
    /// orders.put(("ada", 1), 250)?;
    /// orders.put(("ada", 2), 990)?;
    /// orders.put(("adam", 1), 70)?;
    /// let (latest, cents) = orders.prefix(("ada",)).next_back().unwrap()?;
    /// assert_eq!((latest.1, cents), (2, 990));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn prefix(&self, prefix: impl PrefixOf<K>) -> TypedScan<K, V> {
        self.prefix_in(&self.raw().store().snapshot(), prefix)
    }
}

/// In a snapshot, batch or transaction.
impl<K: Serialize + DeserializeOwned + Ord, V: Serialize + DeserializeOwned> TypedTable<K, V> {
    /// [`get`](Self::get), in a snapshot or transaction.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let visits = store.typed_table::<String, u64>("visits")?;
    /// let before = store.snapshot();
    /// store.transact(|tx| {
    ///     let count = visits.get_in(tx, "/")?.unwrap_or(0);
    ///     visits.put_in(tx, "/", count + 1)
    /// })?;
    /// assert_eq!((visits.get_in(&before, "/")?, visits.get("/")?), (None, Some(1)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn get_in(&self, context: &impl ReadContext, key: impl StoredAs<K>) -> Result<Option<V>> {
        let key = self.key_bytes(key)?;
        self.decode_found(&key, context.get_bytes(self.raw(), &key)?)
    }

    /// [`scan`](Self::scan), in a snapshot or transaction.
    pub fn scan_in(&self, context: &impl ReadContext) -> TypedScan<K, V> {
        TypedScan::new(self, Ok(context.scan_bytes(self.raw())))
    }

    /// [`range`](Self::range), in a snapshot or transaction.
    pub fn range_in<Q: StoredAs<K>>(
        &self,
        context: &impl ReadContext,
        keys: impl RangeBounds<Q>,
    ) -> TypedScan<K, V> {
        TypedScan::new(self, self.range_bytes(keys).map(|it| context.range_bytes(self.raw(), it)))
    }

    /// [`prefix`](Self::prefix), in a snapshot or transaction.
    pub fn prefix_in(
        &self,
        context: &impl ReadContext,
        prefix: impl PrefixOf<K>,
    ) -> TypedScan<K, V> {
        let prefix = self.prefix_bytes(&prefix);
        TypedScan::new(self, prefix.map(|prefix| context.prefix_bytes(self.raw(), &prefix)))
    }

    /// [`put`](Self::put), in a batch or transaction.
    pub fn put_in(
        &self,
        context: &mut impl WriteContext,
        key: impl StoredAs<K>,
        value: impl StoredAs<V>,
    ) -> Result<()> {
        self.put_expiring_in(context, key, value, Expiry::TableDefault)
    }

    /// Like [`put_in`](Self::put_in), to expire as given.
    pub fn put_expiring_in(
        &self,
        context: &mut impl WriteContext,
        key: impl StoredAs<K>,
        value: impl StoredAs<V>,
        expiry: impl Into<Expiry>,
    ) -> Result<()> {
        let (key, value) = self.entry_bytes(&key, &value)?;
        context.put_bytes(self.raw(), &key, &value, expiry.into())
    }

    /// [`delete`](Self::delete), in a batch or transaction.
    pub fn delete_in(&self, context: &mut impl WriteContext, key: impl StoredAs<K>) -> Result<()> {
        context.delete_bytes(self.raw(), &self.key_bytes(key)?)
    }

    /// [`delete_range`](Self::delete_range), in a batch or transaction.
    pub fn delete_range_in<Q: StoredAs<K>>(
        &self,
        context: &mut impl WriteContext,
        keys: impl RangeBounds<Q>,
    ) -> Result<()> {
        context.delete_range_bytes(self.raw(), self.range_bytes(keys)?)
    }

    /// [`delete_prefix`](Self::delete_prefix), in a batch or transaction.
    pub fn delete_prefix_in(
        &self,
        context: &mut impl WriteContext,
        prefix: impl PrefixOf<K>,
    ) -> Result<()> {
        context.delete_prefix_bytes(self.raw(), &self.prefix_bytes(&prefix)?)
    }
}
