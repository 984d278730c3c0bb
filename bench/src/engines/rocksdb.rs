use super::{CACHE_BYTES, Engine};
use crate::data::Key;
use anyhow::{Context, Result};
use rocksdb::{
    BlockBasedOptions, Cache, DB, DBCompressionType, LruCacheOptions, Options, WriteOptions,
};
use std::path::Path;

pub struct RocksDb {
    db: DB,
    /// Unsynced and synced.
    write_options: [WriteOptions; 2],
}

impl RocksDb {
    pub fn open(dir: &Path, recycles_logs: bool) -> Result<Self> {
        let mut options = Options::default();
        options.set_recycle_log_file_num(if recycles_logs { 4 } else { 0 });
        Self::open_with(dir, options, &Cache::new_lru_cache(CACHE_BYTES))
    }

    pub fn open_with_blobs(dir: &Path, caches_blobs: bool) -> Result<Self> {
        let mut cache = LruCacheOptions::default();
        cache.set_capacity(CACHE_BYTES);
        // One shard. Each of the default 64 would hold two values of 8 MB, and evict a third.
        cache.set_num_shard_bits(0);
        let cache = Cache::new_lru_cache_opts(&cache);
        let mut options = Options::default();
        options.set_enable_blob_files(true);
        options.set_min_blob_size(0);
        options.set_blob_compression_type(DBCompressionType::None);
        options.set_enable_blob_gc(true);
        // Garbage is collected by whole files, so those of a compaction are as small as a flush's.
        options.set_blob_file_size(64 << 20);
        // Large values fill a memtable fast, and with two a slow flush stops the writer. fjall has four.
        options.set_max_write_buffer_number(4);
        if caches_blobs {
            options.set_blob_cache(&cache);
        }
        Self::open_with(dir, options, &cache)
    }

    fn open_with(dir: &Path, mut options: Options, cache: &Cache) -> Result<Self> {
        let mut table = BlockBasedOptions::default();
        table.set_bloom_filter(10.0, false);
        table.set_block_cache(cache);
        options.create_if_missing(true);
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
