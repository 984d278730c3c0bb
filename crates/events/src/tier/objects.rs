//! What tiering needs of an object store, and one that lives in memory.

use logstor_disk::sync::Mutex;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

/// Where warm and cold segments go. With the `s3` feature, the `s3_bucket` setting provides one.
///
/// A call that fails may have taken effect. Nothing is trusted: every download is checked.
pub trait ObjectStore: Debug + Send + Sync {
    /// Stores all of `contents`, replacing any object of that key; or, if reading fails, nothing.
    fn put(
        &self,
        key: &str,
        contents: &mut dyn Read,
        storage_class: Option<&str>,
    ) -> io::Result<()>;

    /// Writes an object to `into`; `NotFound` if there is none.
    fn get(&self, key: &str, into: &mut dyn Write) -> io::Result<()>;

    /// An object's size in bytes; `NotFound` if there is none.
    fn size(&self, key: &str) -> io::Result<u64>;

    /// Deletes an object, if there is one.
    fn delete(&self, key: &str) -> io::Result<()>;
}

/// An object store in memory. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct MemoryObjectStore(Arc<Mutex<BTreeMap<String, Object>>>);

#[derive(Clone, Debug)]
struct Object {
    bytes: Arc<[u8]>,
    storage_class: Option<String>,
}

impl MemoryObjectStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    /// The key of every object, sorted.
    pub fn keys(&self) -> Vec<String> {
        self.0.lock().keys().cloned().collect()
    }

    /// The class that an object was put with, if any.
    pub fn storage_class(&self, key: &str) -> Option<String> {
        self.object(key).ok()?.storage_class
    }

    fn object(&self, key: &str) -> io::Result<Object> {
        Ok(self.0.lock().get(key).ok_or(ErrorKind::NotFound)?.clone())
    }
}

impl ObjectStore for MemoryObjectStore {
    fn put(
        &self,
        key: &str,
        contents: &mut dyn Read,
        storage_class: Option<&str>,
    ) -> io::Result<()> {
        let mut bytes = Vec::new();
        contents.read_to_end(&mut bytes)?;
        let object = Object { bytes: bytes.into(), storage_class: storage_class.map(Into::into) };
        self.0.lock().insert(key.into(), object);
        Ok(())
    }

    fn get(&self, key: &str, into: &mut dyn Write) -> io::Result<()> {
        into.write_all(&self.object(key)?.bytes)
    }

    fn size(&self, key: &str) -> io::Result<u64> {
        Ok(self.object(key)?.bytes.len() as u64)
    }

    fn delete(&self, key: &str) -> io::Result<()> {
        self.0.lock().remove(key);
        Ok(())
    }
}
