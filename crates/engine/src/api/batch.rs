//! Atomic batches.

use super::durable::Durable;
use super::store::Store;
use super::table::Table;
use crate::limits::MAX_TRANSACTION_BYTES;
use crate::runtime::prepare;
use crate::state::change::{Action, Change, Premise};
use crate::state::commit;
use crate::state::cursor::OwnWrites;
use crate::state::put::Put;
use crate::state::table::TableState;
use crate::{Durability, Expiry, Limit, Result};
use logstor_format::{Generation, TableId};
use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

/// Writes to any tables, committed all or not at all. The last write to a key wins. Dropping the
/// batch discards it.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// let (users, emails) = (store.table("users")?, store.table("emails")?);
/// let mut batch = store.batch();
/// batch.put(&users, "ada", "ada@example.org")?;
/// batch.put(&emails, "ada@example.org", "ada")?;
/// batch.commit()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "nothing is written until it is committed"]
pub struct Batch {
    pub(crate) tables: BTreeMap<TableId, (Arc<TableState>, OwnWrites)>,
    size_bytes: usize,
    pub(crate) store: Store,
}

/// About what a write takes in memory.
fn weight_bytes(key: &[u8], put: Option<&Put>) -> usize {
    64 + key.len() + put.map_or(0, |put| put.record.len().max(size_of::<Put>()))
}

/// Batches.
impl Store {
    /// Starts a set of writes that are committed all or not at all.
    pub fn batch(&self) -> Batch {
        Batch { tables: BTreeMap::new(), size_bytes: 0, store: self.clone() }
    }
}

impl Batch {
    /// Sets a key's value.
    pub fn put(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.put_expiring(table, key, value, Expiry::TableDefault)
    }

    /// Sets a key's value, to expire as given.
    pub fn put_expiring(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        expiry: impl Into<Expiry>,
    ) -> Result<()> {
        let state = self.store.own(table)?;
        let put = prepare::from_bytes(
            &self.store.engine,
            state,
            key.as_ref(),
            value.as_ref(),
            expiry.into(),
        )?;
        self.add(state, key.as_ref(), Some(put))
    }

    /// Sets a key's value to all that `value` yields. A large one goes straight to disk.
    pub fn put_from(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        mut value: impl Read,
        expiry: impl Into<Expiry>,
    ) -> Result<()> {
        let state = self.store.own(table)?;
        let put = prepare::from_stream(
            &self.store.engine,
            state,
            key.as_ref(),
            &mut value,
            expiry.into(),
        )?;
        self.add(state, key.as_ref(), Some(put))
    }

    /// Deletes a key.
    pub fn delete(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<()> {
        self.store.state().encoder.check_key(key.as_ref())?;
        self.add(self.store.own(table)?, key.as_ref(), None)
    }

    fn add(&mut self, table: &Arc<TableState>, key: &[u8], put: Option<Put>) -> Result<()> {
        let (_, writes) =
            self.tables.entry(table.id).or_insert_with(|| (table.clone(), OwnWrites::new()));
        let sort_key = table.sort_key(key);
        let replaced = writes.get(&sort_key).map_or(0, |old| weight_bytes(key, old.as_deref()));
        let size_bytes = self.size_bytes - replaced + weight_bytes(key, put.as_ref());
        Limit::Transaction.check(size_bytes, MAX_TRANSACTION_BYTES)?;
        writes.insert(sort_key, put.map(Arc::new));
        self.size_bytes = size_bytes;
        Ok(())
    }

    /// How many keys it writes.
    pub fn len(&self) -> usize {
        self.tables.values().map(|(_, writes)| writes.len()).sum()
    }

    /// Whether it writes nothing.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Commits, with the store's durability.
    pub fn commit(self) -> Result<()> {
        let durability = self.store.state().options.durability;
        self.commit_with(durability)
    }

    /// Commits, with this durability.
    pub fn commit_with(self, durability: Durability) -> Result<()> {
        self.store.engine.make_durable(self.write(None, durability)?, durability)
    }

    /// Commits now, and returns a future of the commit surviving power loss.
    pub fn commit_async(self) -> Durable {
        Durable::new(self.store.state(), self.write(None, Durability::Sync))
    }

    pub(crate) fn write(
        &self,
        premise: Option<Premise<'_>>,
        durability: Durability,
    ) -> Result<Generation> {
        let mut changes = Vec::with_capacity(self.len());
        for (table, writes) in self.tables.values() {
            changes.extend(writes.iter().map(|(key, put)| {
                Change::new(
                    table,
                    key,
                    put.as_deref().map_or(Action::Delete, |put| Action::Put(put.as_ref())),
                )
            }));
        }
        self.store.engine.admission.commit(changes.len(), || {
            commit::many(self.store.state(), &mut changes, premise, durability)
        })
    }
}
