use super::{CACHE_BYTES, Engine};
use crate::data::Key;
use anyhow::{Context, Result};
use rocksdb::{BlockBasedOptions, Cache, DB, DBCompressionType, Options, WriteOptions};
use std::path::Path;

pub struct RocksDb {
    db: DB,
    /// Unsynced and synced.
    write_options: [WriteOptions; 2],
}

impl RocksDb {
    pub fn open(dir: &Path, recycles_logs: bool) -> Result<Self> {
        let mut table = BlockBasedOptions::default();
        table.set_bloom_filter(10.0, false);
        table.set_block_cache(&Cache::new_lru_cache(CACHE_BYTES));
        let mut options = Options::default();
        options.create_if_missing(true);
        options.set_recycle_log_file_num(if recycles_logs { 4 } else { 0 });
        options.set_compression_type(DBCompressionType::None);
        options.set_block_based_table_factory(&table);
        let write_options = [false, true].map(|synced| {
            let mut options = WriteOptions::default();
            options.set_sync(synced);
            options
        });
        Ok(Self { db: DB::open(&options, dir)?, write_options })
    }
}

impl Engine for RocksDb {
    fn put(&self, key: &Key, value: &[u8], synced: bool) -> Result<()> {
        Ok(self.db.put_opt(key, value, &self.write_options[usize::from(synced)])?)
    }

    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        read(&self.db.get_pinned(key)?.context("a key is missing")?)
    }

    fn scan(
        &self,
        start: Option<&Key>,
        limit: usize,
        mut read: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut entries = self.db.raw_iterator();
        entries.seek(start.unwrap_or(&[0; 16]));
        for _ in 0..limit {
            let Some((key, value)) = entries.item() else { break };
            read(key, value)?;
            entries.next();
        }
        Ok(entries.status()?)
    }

    fn sync(&self) -> Result<()> {
        Ok(self.db.flush_wal(true)?)
    }
}
