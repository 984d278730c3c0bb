//! Tables whose keys the store hands out.

use super::store::Store;
use super::table::Table;
use super::table_options::TableOptions;
use super::transaction::Transaction;
use crate::{Error, RecordId, Result, TableKind, Value};
use logstor_disk::sync::Ordering;

/// A table in which each new value gets a new id, counting from one. An id that a durable commit
/// handed out is never handed out again, even after a delete or a truncate.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// let nodes = store.records("nodes")?;
/// let parent = nodes.preallocate()?;
/// let child = nodes.insert(parent)?;
/// nodes.update(parent, child)?;
/// assert_eq!(nodes.get(parent)?.unwrap(), child);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct RecordTable(Table);

/// For a table opened with [`TableOptions`] of its own.
impl TryFrom<Table> for RecordTable {
    type Error = Error;

    fn try_from(table: Table) -> Result<Self> {
        table.state.check_kind(TableKind::Records).map(|()| Self(table))
    }
}

/// Tables of records.
impl Store {
    /// Opens or creates a table whose keys the store hands out.
    pub fn records(&self, name: &str) -> Result<RecordTable> {
        self.table_with(name, TableOptions::new().kind(TableKind::Records))?.try_into()
    }
}

/// Records.
impl Transaction {
    /// Adds a record under a new id. To read or change records, use [`RecordTable::table`].
    pub fn insert(&mut self, records: &RecordTable, value: impl AsRef<[u8]>) -> Result<RecordId> {
        let id = records.next_id()?;
        self.put(records.table(), id, value).map(|()| id)
    }
}

impl RecordTable {
    /// The table beneath, for snapshots and transactions. A [`RecordId`] serves as its key. A
    /// preallocated id shows there as a key with a zero byte added.
    pub fn table(&self) -> &Table {
        &self.0
    }

    fn next_id(&self) -> Result<RecordId> {
        let next = &self.0.state.next_record_id;
        let id = next.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |id| id.checked_add(1));
        id.map(RecordId::from)
            .map_err(|_| Error::Invalid(format!("table {:?} has no ids left", self.0.name())))
    }

    /// Adds a record.
    pub fn insert(&self, value: impl AsRef<[u8]>) -> Result<RecordId> {
        let id = self.next_id()?;
        self.0.put(id, value).map(|()| id)
    }

    /// Hands out an id that has no value until it is updated.
    pub fn preallocate(&self) -> Result<RecordId> {
        let id = self.next_id()?;
        self.0.put(id.reservation(), []).map(|()| id)
    }

    /// The record's value; `None` if it is deleted, preallocated or unknown.
    pub fn get(&self, id: RecordId) -> Result<Option<Value>> {
        self.0.get(id)
    }

    /// Replaces the value of a record that is there or preallocated.
    pub fn update(&self, id: RecordId, value: impl AsRef<[u8]>) -> Result<()> {
        self.0.store.transact(|tx| {
            let has_value = tx.get_reader(&self.0, id)?.is_some();
            self.replace(tx, id, has_value, value.as_ref())
        })
    }

    /// If the record's value is `expected`, makes it `new`. Returns whether it did. `None` expects a
    /// preallocated record.
    pub fn compare_and_swap(
        &self,
        id: RecordId,
        expected: Option<&[u8]>,
        new: impl AsRef<[u8]>,
    ) -> Result<bool> {
        self.0.store.transact(|tx| {
            if tx.get(&self.0, id)?.as_deref() != expected {
                return Ok(false);
            }
            self.replace(tx, id, expected.is_some(), new.as_ref()).map(|()| true)
        })
    }

    fn replace(
        &self,
        tx: &mut Transaction,
        id: RecordId,
        has_value: bool,
        value: &[u8],
    ) -> Result<()> {
        if !has_value {
            tx.get(&self.0, id.reservation())?.ok_or(Error::NoRecord(id))?;
            tx.delete(&self.0, id.reservation())?;
        }
        tx.put(&self.0, id, value)
    }

    /// Deletes the record, if it is there or preallocated.
    pub fn delete(&self, id: RecordId) -> Result<()> {
        let mut batch = self.0.store.batch();
        batch.delete(&self.0, id)?;
        batch.delete(&self.0, id.reservation())?;
        batch.commit()
    }

    /// Every record that has a value, in order of id.
    pub fn scan(
        &self,
    ) -> impl DoubleEndedIterator<Item = Result<(RecordId, Value)>> + Send + use<> {
        let record = |(key, value): (Value, Value)| {
            Some((RecordId::from(u64::from_be_bytes((*key).try_into().ok()?)), value))
        };
        self.0.scan().filter_map(move |entry| entry.map(record).transpose())
    }
}
