use super::{CACHE_BYTES, Engine};
use crate::data::Key;
use anyhow::{Context, Result};
use fjall::config::CompressionPolicy;
use fjall::{
    CompressionType, Database, Keyspace, KeyspaceCreateOptions, KvSeparationOptions, PersistMode,
};
use std::path::Path;

pub struct Fjall {
    keyspace: Keyspace,
    db: Database,
}

impl Fjall {
    pub fn open(dir: &Path) -> Result<Self> {
        Self::open_with(dir, None)
    }

    pub fn open_with_blobs(dir: &Path) -> Result<Self> {
        // The default threshold, 1 KiB, would keep values of 1,000 bytes in the tree.
        let blobs = KvSeparationOptions::default().separation_threshold(1);
        Self::open_with(dir, Some(blobs.compression(CompressionType::None)))
    }

    fn open_with(dir: &Path, blobs: Option<KvSeparationOptions>) -> Result<Self> {
        let db = Database::builder(dir)
            .cache_size(CACHE_BYTES as u64)
            // Or else it tries LZ4 on each value from 4 KiB up.
            .journal_compression(CompressionType::None)
            .open()?;
        let options = || {
            KeyspaceCreateOptions::default()
                .data_block_compression_policy(CompressionPolicy::disabled())
                .with_kv_separation(blobs)
        };
        Ok(Self { keyspace: db.keyspace("t", options)?, db })
    }
}

impl Engine for Fjall {
    fn put(&self, key: &Key, value: &[u8], synced: bool) -> Result<()> {
        self.keyspace.insert(&key[..], value)?;
        if synced { self.sync() } else { Ok(()) }
    }

    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        read(&self.keyspace.get(key)?.context("a key is missing")?)
    }

    fn scan(
        &self,
        start: Option<&Key>,
        limit: usize,
        mut read: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        for entry in self.keyspace.range(*start.unwrap_or(&[0; 16])..).take(limit) {
            let (key, value) = entry.into_inner()?;
            read(&key, &value)?;
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(self.db.persist(PersistMode::SyncData)?)
    }
}
