//! A table.

use super::durable::Durable;
use super::store::Store;
use super::table_options::TableOptions;
use super::write_options::WriteOptions;
use crate::runtime::{Engine, prepare};
use crate::state::change::{Action, Change};
use crate::state::put::Put;
use crate::state::read::Moment;
use crate::state::table::TableState;
use crate::state::{commit, large_commit};
use crate::{Compression, Durability, Error, Expiry, Result, TableKind, Token, Value, ValueReader};
use logstor_format::{CatalogChange, Generation, TableSettings};
use logstor_index::Span;
use std::io::Read;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

/// A map from byte keys to byte values. Cheap to clone and to share between threads.
///
/// Each write is a commit of its own. Other threads can read it a moment before it is durable.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// let users = store.table("users")?;
/// users.put("ada", "v1")?;
/// assert_eq!(users.get("ada")?.as_deref(), Some(&b"v1"[..]));
/// users.delete("ada")?;
/// assert_eq!(users.get("ada")?, None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Table {
    pub(crate) store: Store,
    pub(crate) state: Arc<TableState>,
}

/// Tables.
impl Store {
    /// Opens a table of any kind, or creates a hashed one.
    pub fn table(&self, name: &str) -> Result<Table> {
        self.table_with(name, TableOptions::new())
    }

    /// Opens or creates a table, as `options` say.
    pub fn table_with(&self, name: &str, options: TableOptions) -> Result<Table> {
        let read_only = self.state().options.read_only;
        loop {
            if let Some(table) = self.existing_table(name)? {
                options.check_against(&table.state)?;
                let (state, current) = (&table.state, table.state.settings());
                if options.settings(current)? != current && !read_only {
                    let alter = || {
                        state.check_name(name)?;
                        Ok(CatalogChange::Alter(state.id, options.settings(state.settings())?))
                    };
                    match self.engine.change_table(state, alter) {
                        // Dropped or renamed just now.
                        Err(Error::NoTable(_)) => continue,
                        outcome => outcome?,
                    }
                }
                return Ok(table);
            } else if read_only {
                return Err(Error::NoTable(name.to_owned()));
            }
            let settings = options.settings(TableSettings::default())?;
            self.engine.create_table(&options.entry(name, settings))?;
        }
    }

    /// Opens a table if there is one of this name.
    pub fn existing_table(&self, name: &str) -> Result<Option<Table>> {
        self.state().status.check_open()?;
        let state = self.state().catalog.find(name);
        Ok(state.map(|state| Table { store: self.clone(), state }))
    }

    /// The state of one of this store's tables.
    pub(crate) fn own<'a>(&self, table: &'a Table) -> Result<&'a Arc<TableState>> {
        self.state().status.check_process()?;
        if Arc::ptr_eq(&self.engine, &table.store.engine) {
            return Ok(&table.state);
        }
        Err(Error::Invalid(format!("table {:?} is from another store or opening", table.name())))
    }
}

/// Reading.
impl Table {
    /// The key's value.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.value_at(key.as_ref(), Moment::NOW)
    }

    /// The key's value as a stream, with its size and expiry.
    pub fn get_reader(&self, key: impl AsRef<[u8]>) -> Result<Option<ValueReader>> {
        self.reader_at(key.as_ref(), Moment::NOW)
    }

    pub(crate) fn value_at(&self, key: &[u8], moment: Moment) -> Result<Option<Value>> {
        self.store.state().reader.value(&self.state, &self.state.sort_key(key), moment)
    }

    #[inline]
    pub(crate) fn reader_at(&self, key: &[u8], moment: Moment) -> Result<Option<ValueReader>> {
        self.store.state().reader.get(&self.state, &self.state.sort_key(key), moment)
    }

    /// Whether the key has a value. This reads its record, which says whether it has expired.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.get_reader(key)?.is_some())
    }

    /// How many keys there are, counting expired ones that have not been deleted yet.
    pub fn len(&self) -> u64 {
        let state = self.store.state();
        state.status.check_process().map_or(0, |()| self.state.key_count(&state.writer.last_commit))
    }

    /// Whether [`Table::len`] is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

/// Writing.
impl Table {
    /// Sets the key's value.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.put_bytes(key.as_ref(), value.as_ref(), WriteOptions::new())
    }

    /// Sets the key's value, with a [`Durability`], an [`Expiry`] or both.
    pub fn put_with(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        options: impl Into<WriteOptions>,
    ) -> Result<()> {
        self.put_bytes(key.as_ref(), value.as_ref(), options.into())
    }

    fn put_bytes(&self, key: &[u8], value: &[u8], options: WriteOptions) -> Result<()> {
        // Matched by reference, since `?` would copy the whole record.
        match prepare::from_bytes(self.engine(), &self.state, key, value, options.expiry) {
            Ok(ref put) => self.write(key, Some(put), options.durability),
            Err(error) => Err(error),
        }
    }

    /// Sets the key's value to all that `value` yields, holding little of it in memory. If the
    /// stream fails, nothing is written.
    ///
    /// ```
    /// use std::io::Read;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let files = logstor::Store::open(dir.path())?.table("files")?;
    /// files.put_from("zeros", std::io::repeat(0).take(1 << 20), logstor::WriteOptions::new())?;
    /// let mut reader = files.get_reader("zeros")?.unwrap();
    /// assert_eq!(std::io::copy(&mut reader, &mut std::io::sink())?, 1 << 20);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn put_from(
        &self,
        key: impl AsRef<[u8]>,
        mut value: impl Read,
        options: impl Into<WriteOptions>,
    ) -> Result<()> {
        let (key, options) = (key.as_ref(), options.into());
        let put =
            prepare::from_stream(self.engine(), &self.state, key, &mut value, options.expiry)?;
        self.write(key, Some(&put), options.durability)
    }

    /// Sets the key's value now, and returns a future of its surviving power loss. For an expiry of
    /// its own, use a [`Batch`](crate::Batch).
    pub fn put_async(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Durable {
        let put = prepare::from_bytes(
            self.engine(),
            &self.state,
            key.as_ref(),
            value.as_ref(),
            Expiry::TableDefault,
        );
        Durable::new(
            self.store.state(),
            put.and_then(|put| self.commit(key.as_ref(), Some(&put), Durability::Sync)),
        )
    }

    /// Deletes the key, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(key.as_ref(), None, None)
    }

    /// Deletes the key, with this durability.
    pub fn delete_with(&self, key: impl AsRef<[u8]>, durability: Durability) -> Result<()> {
        self.write(key.as_ref(), None, Some(durability))
    }

    /// Deletes the key now, and returns a future of that surviving power loss.
    pub fn delete_async(&self, key: impl AsRef<[u8]>) -> Durable {
        Durable::new(self.store.state(), self.commit(key.as_ref(), None, Durability::Sync))
    }

    #[inline]
    pub(super) fn write(
        &self,
        key: &[u8],
        put: Option<&Put>,
        durability: Option<Durability>,
    ) -> Result<()> {
        let durability = durability.unwrap_or(self.store.state().options.durability);
        self.engine().make_durable(self.commit(key, put, durability)?, durability)
    }

    fn commit(&self, key: &[u8], put: Option<&Put>, durability: Durability) -> Result<Generation> {
        let state = self.store.state();
        state.encoder.check_key(key)?;
        let key = self.state.sort_key(key);
        self.engine().admission.commit(1, || {
            let action = put.map_or(Action::Delete, |put| Action::Put(put.as_ref()));
            commit::one(state, Change::new(&self.state, &key, action), durability)
        })
    }

    /// Deletes a range of an ordered table's keys, in one commit of one record, which a full store
    /// takes too. All see the keys go at once. The call returns when the index has given them up.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let days = store.table_with("days", logstor::TableOptions::new().ordered())?;
    /// for day in ["2025-12-31", "2026-01-01", "2026-02-01"] {
    ///     days.put(day, "")?;
    /// }
    /// days.delete_range(.."2026")?;
    /// days.delete_prefix("2026-01")?;
    /// assert_eq!(days.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn delete_range<K: AsRef<[u8]>>(&self, keys: impl RangeBounds<K>) -> Result<()> {
        self.delete_span(&self.key_span(keys)?)
    }

    /// Like [`Table::delete_range`], for the keys that start with `prefix`.
    pub fn delete_prefix(&self, prefix: impl AsRef<[u8]>) -> Result<()> {
        self.delete_span(&self.prefix_span(prefix.as_ref())?)
    }

    /// Like [`Table::delete_range`], for a range of tokens in a table of any kind.
    pub fn delete_tokens(&self, tokens: impl RangeBounds<Token>) -> Result<()> {
        self.delete_span(&Span::tokens(self.state.order, inclusive(tokens)))
    }

    fn delete_span(&self, span: &Span) -> Result<()> {
        let (engine, durability) = (self.engine(), self.store.state().options.durability);
        let mut batch = self.store.batch();
        batch.delete_span(self, span.clone())?;
        let commit = match batch.write(None, durability) {
            // The disk has no room for a new manifest, and deletes must work all the same.
            Err(Error::DiskFull(_)) if !engine.state.version.is_newest() => {
                let delete =
                    || large_commit::delete_each(&engine.state, &self.state, span, durability);
                engine.admission.commit(1, delete)
            }
            other => other,
        };
        engine.make_durable(commit?, durability)
    }

    /// Deletes every key, in one commit that needs no tombstones. Snapshots, scans and transactions
    /// that are open go on seeing the keys, whose room is free once the last of them has ended.
    pub fn truncate(&self) -> Result<()> {
        self.engine().change_table(&self.state, || Ok(CatalogChange::Truncate(self.state.id)))
    }
}

/// What the table is.
impl Table {
    /// Its name now. A handle follows its table through a rename.
    pub fn name(&self) -> &str {
        self.state.name()
    }

    /// What its keys are.
    pub fn kind(&self) -> TableKind {
        self.state.kind
    }

    /// Its [`schema`](crate::TableOptions::schema); empty if it has none.
    pub fn schema(&self) -> &str {
        &self.state.schema
    }

    /// How new values are compressed.
    pub fn compression(&self) -> Compression {
        self.state.settings().compression
    }

    /// How long new values live, unless their put says otherwise.
    pub fn ttl(&self) -> Option<Duration> {
        self.state.settings().ttl_millis.map(Duration::from_millis)
    }

    /// The token of a key in this table.
    pub fn token(&self, key: impl AsRef<[u8]>) -> Token {
        self.state.order.token(key.as_ref())
    }

    /// The store that it is in.
    pub fn store(&self) -> &Store {
        &self.store
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.store.engine
    }

    pub(crate) fn key_span<K: AsRef<[u8]>>(&self, keys: impl RangeBounds<K>) -> Result<Span> {
        self.state.check_ordered()?;
        Ok(Span::between(keys.start_bound().map(K::as_ref), keys.end_bound().map(K::as_ref)))
    }

    pub(crate) fn prefix_span(&self, prefix: &[u8]) -> Result<Span> {
        self.state.check_ordered().map(|()| Span::prefix(prefix))
    }
}

/// The same tokens, with both ends included; the start is above the end if there are none.
pub(crate) fn inclusive(tokens: impl RangeBounds<Token>) -> std::ops::RangeInclusive<Token> {
    let step = |bound: Bound<&Token>, by: i64, limit: Token| match bound {
        Bound::Included(&token) => Some(token),
        Bound::Excluded(token) => token.0.checked_add(by).map(Token),
        Bound::Unbounded => Some(limit),
    };
    match (step(tokens.start_bound(), 1, Token::MIN), step(tokens.end_bound(), -1, Token::MAX)) {
        (Some(first), Some(last)) => first..=last,
        _ => Token::MAX..=Token::MIN,
    }
}
