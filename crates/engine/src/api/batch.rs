//! Atomic batches.

use super::durable::Durable;
use super::snapshot::Snapshot;
use super::store::Store;
use super::table::Table;
use crate::limits::MAX_TRANSACTION_BYTES;
use crate::runtime::prepare;
use crate::state::change::{Action, Change, Premise};
use crate::state::commit;
use crate::state::cursor::OwnWrites;
use crate::state::put::Put;
use crate::state::reserves::Reserves;
use crate::state::table::TableState;
use crate::{Durability, Error, Expiry, Limit, Result};
use logstor_format::{Body, Generation, TableId};
use logstor_index::{SortKey, Span};
use std::collections::BTreeMap;
use std::io::Read;
use std::ops::RangeBounds;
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

fn range_weight_bytes(span: &Span) -> usize {
    [&span.start].into_iter().chain(&span.end).map(|it| weight_bytes(it.key(), None)).sum()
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

    /// Deletes a range of an ordered table's keys: those that are there at the commit, and what the
    /// batch has put there so far. See [`Table::delete_range`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let log = store.table_with("log", logstor::TableOptions::new().ordered())?;
    /// (0..100u8).try_for_each(|index| log.put([index], "old"))?;
    /// let mut batch = store.batch();
    /// batch.delete_range(&log, [10]..)?;
    /// batch.put(&log, [10], "new")?;
    /// batch.commit()?;
    /// assert_eq!(log.len(), 11);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn delete_range<K: AsRef<[u8]>>(
        &mut self,
        table: &Table,
        keys: impl RangeBounds<K>,
    ) -> Result<()> {
        self.delete_span(table, table.key_span(keys)?)
    }

    /// Like [`Batch::delete_range`], for the keys that start with `prefix`.
    pub fn delete_prefix(&mut self, table: &Table, prefix: impl AsRef<[u8]>) -> Result<()> {
        self.delete_span(table, table.prefix_span(prefix.as_ref())?)
    }

    pub(crate) fn delete_span(&mut self, table: &Table, span: Span) -> Result<()> {
        let writes = writes_to(&mut self.tables, self.store.own(table)?);
        let weight =
            |(key, put): (&SortKey, &Option<Arc<Put>>)| weight_bytes(key.key(), put.as_deref());
        let replaced: usize = writes.keys.range(span.bounds()).map(weight).sum();
        let size_bytes = self.size_bytes - replaced + range_weight_bytes(&span);
        Limit::Transaction.check(size_bytes, MAX_TRANSACTION_BYTES)?;
        for key in Vec::from_iter(writes.keys.range(span.bounds()).map(|(key, _)| key.clone())) {
            writes.keys.remove(&key);
        }
        writes.ranges.insert(span);
        self.size_bytes = size_bytes;
        Ok(())
    }

    fn add(&mut self, table: &Arc<TableState>, key: &[u8], put: Option<Put>) -> Result<()> {
        let (writes, sort_key) = (writes_to(&mut self.tables, table), table.sort_key(key));
        let replaced =
            writes.keys.get(&sort_key).map_or(0, |old| weight_bytes(key, old.as_deref()));
        if put.is_none() && writes.ranges.contains(&sort_key) {
            writes.keys.remove(&sort_key);
            self.size_bytes -= replaced;
            return Ok(());
        }
        let size_bytes = self.size_bytes - replaced + weight_bytes(key, put.as_ref());
        Limit::Transaction.check(size_bytes, MAX_TRANSACTION_BYTES)?;
        writes.keys.insert(sort_key, put.map(Arc::new));
        self.size_bytes = size_bytes;
        Ok(())
    }

    /// How many keys it writes. A deleted range counts as one.
    pub fn len(&self) -> usize {
        self.tables.values().map(|(_, writes)| writes.keys.len() + writes.ranges.len()).sum()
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

    /// A transaction gives what it read and its snapshot, which ends as soon as the commit is in
    /// the log: it would keep an old version of every key that is then merged.
    pub(crate) fn write(
        &self,
        transaction: Option<(Premise<'_>, Snapshot)>,
        durability: Durability,
    ) -> Result<Generation> {
        let (mut changes, mut ranges) = (Vec::with_capacity(self.len()), Vec::new());
        for (table, writes) in self.tables.values() {
            ranges.extend(writes.ranges.iter().map(|span| (table, span)));
            changes.extend(writes.keys.iter().map(|(key, put)| {
                Change::new(
                    table,
                    key,
                    put.as_deref().map_or(Action::Delete, |put| Action::Put(put.as_ref())),
                )
            }));
        }
        let (premise, mut snapshot) = transaction.unzip();
        let committed = self.store.engine.admission.commit(changes.len(), || {
            let attempt =
                commit::many(self.store.state(), (&mut changes, &ranges), premise, durability);
            attempt.inspect(|attempt| drop(snapshot.take_if(|_| attempt.is_ok())))
        });
        committed.map_err(|error| {
            let only_deletes = changes.iter().all(|it| matches!(it.action, Action::Delete));
            let sizes = changes.iter().map(|it| it.key.key().len());
            let longest = sizes.chain(ranges.iter().map(|it| range_weight_bytes(&it.1))).max();
            // With no room for a manifest, no range fits.
            let may_fit = ranges.is_empty() || self.store.state().version.is_newest();
            self.store.refusal_of_deletes(error, longest.filter(|_| only_deletes && may_fit))
        })
    }
}

fn writes_to<'a>(
    tables: &'a mut BTreeMap<TableId, (Arc<TableState>, OwnWrites)>,
    table: &Arc<TableState>,
) -> &'a mut OwnWrites {
    &mut tables.entry(table.id).or_insert_with(|| (table.clone(), OwnWrites::default())).1
}

impl Store {
    /// If a commit of deletes, with keys of up to this size, lacked room, adds how many would fit.
    pub(crate) fn refusal_of_deletes(&self, error: Error, key_bytes: Option<usize>) -> Error {
        let Some(key_bytes) = key_bytes.filter(|_| error.is_full()) else { return error };
        let capacity = self.state().manifest.geometry.capacity_bytes() as usize;
        let free = self.state().writer.inspect(|books| books.space().free_count());
        let count = match capacity / (key_bytes + Body::MAX_OVERHEAD_BYTES as usize) {
            // A range with a record for each of its bounds.
            0 => Reserves::for_deletes(free) / 2,
            per_segment => Reserves::for_deletes(free) * per_segment,
        };
        error.with_deletes_that_fit(count as u64)
    }
}
