//! A typed table.

use super::arguments::{serializable, serializable_prefix};
use super::{PrefixOf, StoredAs, schema};
use crate::{
    Durability, Durable, Error, Result, Store, Table, TableKind, TableOptions, Value, WriteOptions,
};
use logstor_format::{self as format, SerdeError, TableSettings};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};

impl Store {
    /// Opens a table of these types, or creates a hashed one. If it was made for other types, that
    /// is an [`Error::WrongTable`], which shows both.
    pub fn typed_table<K, V>(&self, name: &str) -> Result<TypedTable<K, V>>
    where
        K: Serialize + DeserializeOwned + Ord,
        V: Serialize + DeserializeOwned,
    {
        self.typed_table_with(name, TableOptions::new())
    }

    /// Opens or creates a table of these types, as `options` say. If they give a
    /// [`schema`](TableOptions::schema), it takes the place of the description of the types: you
    /// then vouch that every program that uses this name means compatible ones.
    pub fn typed_table_with<K, V>(
        &self,
        name: &str,
        mut options: TableOptions,
    ) -> Result<TypedTable<K, V>>
    where
        K: Serialize + DeserializeOwned + Ord,
        V: Serialize + DeserializeOwned,
    {
        let asked = options.entry(name, TableSettings::default());
        if asked.kind == TableKind::Records {
            return Err(Error::Invalid("a typed table is hashed or ordered, not records".into()));
        } else if asked.schema.is_empty() {
            let unstorable = |reason| Error::Unstorable { table: name.to_owned(), reason };
            options = options.schema(schema::describe::<K, V>().map_err(unstorable)?);
        }
        Ok(TypedTable { raw: self.table_with(name, options)?, types: PhantomData })
    }
}

/// A map from `K` to `V`, which may be any types that `serde` and `bincode` can handle. Cheap to
/// clone and to share between threads.
///
/// In an ordered table, keys sort as a derived `Ord` sorts them. Each put is first decoded again,
/// so what would not read back is an [`Error::Unstorable`], and is not written.
///
/// ```
/// #[derive(serde::Serialize, serde::Deserialize, Debug, PartialEq)]
/// struct User {
///     email: String,
///     born: u16,
/// }
///
/// # let dir = tempfile::tempdir()?;
/// # let store = logstor::Store::open(dir.path())?;
/// let users = store.typed_table::<String, User>("users")?;
/// let ada = User { email: "ada@example.org".into(), born: 1815 };
/// users.put("ada", &ada)?;
/// assert_eq!(users.get("ada")?, Some(ada));
/// assert!(store.typed_table::<u64, User>("users").is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct TypedTable<K, V> {
    raw: Table,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K, V> TypedTable<K, V> {
    /// The same table as bytes: for its length and settings, to truncate it, or with
    /// [`key_bytes`](Self::key_bytes) for anything else.
    pub fn raw(&self) -> &Table {
        &self.raw
    }
}

impl<K, V> Clone for TypedTable<K, V> {
    fn clone(&self) -> Self {
        Self { raw: self.raw.clone(), types: PhantomData }
    }
}

impl<K, V> fmt::Debug for TypedTable<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TypedTable").field(&self.raw).finish()
    }
}

/// Reading.
impl<K: Serialize + DeserializeOwned + Ord, V: Serialize + DeserializeOwned> TypedTable<K, V> {
    /// The key's value.
    pub fn get(&self, key: impl StoredAs<K>) -> Result<Option<V>> {
        let key = self.key_bytes(key)?;
        self.decode_found(&key, self.raw.get(&key)?)
    }

    /// Whether the key has a value.
    pub fn contains_key(&self, key: impl StoredAs<K>) -> Result<bool> {
        self.raw.contains_key(self.key_bytes(key)?)
    }

    /// The values of several keys; see [`Table::get_many`].
    pub fn get_many(&self, keys: impl IntoIterator<Item: StoredAs<K>>) -> Result<Vec<Option<V>>> {
        let keys = keys.into_iter().map(|key| self.key_bytes(key)).collect::<Result<Vec<_>>>()?;
        let values = self.raw.get_many(&keys)?;
        keys.iter().zip(values).map(|(key, value)| self.decode_found(key, value)).collect()
    }
}

/// Writing.
impl<K: Serialize + DeserializeOwned + Ord, V: Serialize + DeserializeOwned> TypedTable<K, V> {
    /// Sets the key's value.
    pub fn put(&self, key: impl StoredAs<K>, value: impl StoredAs<V>) -> Result<()> {
        self.put_with(key, value, WriteOptions::new())
    }

    /// Sets the key's value, with a [`Durability`], an [`Expiry`](crate::Expiry) or both.
    pub fn put_with(
        &self,
        key: impl StoredAs<K>,
        value: impl StoredAs<V>,
        options: impl Into<WriteOptions>,
    ) -> Result<()> {
        let (key, value) = self.entry_bytes(&key, &value)?;
        self.raw.put_with(key, value, options)
    }

    /// Sets the key's value now, and returns a future of its surviving power loss.
    pub fn put_async(&self, key: impl StoredAs<K>, value: impl StoredAs<V>) -> Durable {
        self.durable(
            self.entry_bytes(&key, &value).map(|(key, value)| self.raw.put_async(key, value)),
        )
    }

    /// Deletes the key, if it is there.
    pub fn delete(&self, key: impl StoredAs<K>) -> Result<()> {
        self.raw.delete(self.key_bytes(key)?)
    }

    /// Deletes the key, with this durability.
    pub fn delete_with(&self, key: impl StoredAs<K>, durability: Durability) -> Result<()> {
        self.raw.delete_with(self.key_bytes(key)?, durability)
    }

    /// Deletes the key now, and returns a future of that surviving power loss.
    pub fn delete_async(&self, key: impl StoredAs<K>) -> Durable {
        self.durable(self.key_bytes(key).map(|key| self.raw.delete_async(key)))
    }

    fn durable(&self, write: Result<Durable>) -> Durable {
        write.unwrap_or_else(|error| Durable::new(self.raw.store().state(), Err(error)))
    }

    /// If the key's value is `expected`, makes it `new`, where `None` means absent. Returns whether
    /// it did. Values are compared with `==`, since two equal `HashMap`s differ as bytes.
    pub fn compare_and_swap(
        &self,
        key: impl StoredAs<K>,
        expected: Option<&V>,
        new: Option<&V>,
    ) -> Result<bool>
    where
        V: PartialEq,
    {
        let (key, new) = match new {
            Some(new) => self.entry_bytes(&key, new).map(|(key, new)| (key, Some(new)))?,
            None => (self.key_bytes(key)?, None),
        };
        self.raw.store().transact(|tx| {
            if self.decode_found(&key, tx.get(&self.raw, &key)?)?.as_ref() != expected {
                return Ok(false);
            }
            match &new {
                Some(new) => tx.put(&self.raw, &key, new).map(|()| true),
                None => tx.delete(&self.raw, &key).map(|()| true),
            }
        })
    }

    /// Deletes a range of an ordered table's keys, in one commit; see [`Table::delete_range`].
    pub fn delete_range<Q: StoredAs<K>>(&self, keys: impl RangeBounds<Q>) -> Result<()> {
        self.raw.delete_range(self.range_bytes(keys)?)
    }

    /// Like [`delete_range`](Self::delete_range), for the keys that start with `prefix`.
    pub fn delete_prefix(&self, prefix: impl PrefixOf<K>) -> Result<()> {
        self.raw.delete_prefix(self.prefix_bytes(&prefix)?)
    }
}

pub(super) type ByteRange = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// To and from the bytes of the [`raw`](Self::raw) table.
impl<K: Serialize + DeserializeOwned + Ord, V: Serialize + DeserializeOwned> TypedTable<K, V> {
    /// The bytes under which a key is stored.
    pub fn key_bytes(&self, key: impl StoredAs<K>) -> Result<Vec<u8>> {
        self.encode_key(&key)
    }

    /// The key that these bytes stand for.
    pub fn decode_key(&self, key: &[u8]) -> Result<K> {
        format::decode_key(key).map_err(|error| self.undecodable("key", key, error))
    }

    /// The value that these bytes stand for. `key` only serves to name it in an error.
    pub fn decode_value(&self, key: &[u8], value: &[u8]) -> Result<V> {
        format::decode_value(value).map_err(|error| self.undecodable("value", key, error))
    }

    pub(super) fn decode_found(&self, key: &[u8], value: Option<Value>) -> Result<Option<V>> {
        value.map(|value| self.decode_value(key, &value)).transpose()
    }

    fn encode_key(&self, key: &impl StoredAs<K>) -> Result<Vec<u8>> {
        format::encode_key(&serializable(key)).map_err(|error| self.unstorable("key", error))
    }

    pub(super) fn entry_bytes(
        &self,
        key: &impl StoredAs<K>,
        value: &impl StoredAs<V>,
    ) -> Result<(Vec<u8>, Vec<u8>)> {
        let key = format::encode_key_checked::<K>(&serializable(key));
        let key = key.map_err(|error| self.unstorable("key", error))?;
        let value = format::encode_value::<V>(&serializable(value));
        Ok((key, value.map_err(|error| self.unstorable("value", error))?))
    }

    pub(super) fn range_bytes<Q: StoredAs<K>>(
        &self,
        keys: impl RangeBounds<Q>,
    ) -> Result<ByteRange> {
        let encode = |bound: Bound<&Q>| match bound {
            Bound::Included(key) => self.encode_key(key).map(Bound::Included),
            Bound::Excluded(key) => self.encode_key(key).map(Bound::Excluded),
            Bound::Unbounded => Ok(Bound::Unbounded),
        };
        Ok((encode(keys.start_bound())?, encode(keys.end_bound())?))
    }

    pub(super) fn prefix_bytes<P: PrefixOf<K>>(&self, prefix: &P) -> Result<Vec<u8>> {
        let bytes = format::encode_key(&serializable_prefix(prefix));
        let mut bytes = bytes.map_err(|error| self.unstorable("prefix", error))?;
        if P::OPEN_ENDED {
            bytes.pop();
        }
        Ok(bytes)
    }

    fn unstorable(&self, part: &str, error: SerdeError) -> Error {
        Error::Unstorable {
            table: self.raw.name().to_owned(),
            reason: format!("this {part}: {error}"),
        }
    }

    fn undecodable(&self, part: &str, key: &[u8], error: SerdeError) -> Error {
        let reason = format!("the {part} is not of the table's type: {error}");
        Error::Undecodable { table: self.raw.name().to_owned(), key: key.to_vec(), reason }
    }
}
