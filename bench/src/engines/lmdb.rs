use super::{Engine, PUTS_PER_TRANSACTION, transactions};
use crate::data::Key;
use anyhow::{Context, Result};
use heed::types::Bytes;
use heed::{Database, Env, EnvFlags, EnvOpenOptions, FlagSetMode};
use std::ops::Bound;
use std::path::Path;

/// A transaction holds its pages in memory, and a value overwritten there is never written.
const BYTES_PER_TRANSACTION: usize = 16_000_000;

pub struct Lmdb {
    env: Env,
    db: Database<Bytes, Bytes>,
}

impl Lmdb {
    pub fn open(dir: &Path) -> Result<Self> {
        let flags = EnvFlags::NO_SYNC | EnvFlags::NO_READ_AHEAD;
        // SAFETY: the directory is this process's alone, and opened once at a time.
        let env = unsafe { EnvOpenOptions::new().map_size(64 << 30).flags(flags).open(dir) }?;
        let mut transaction = env.write_txn()?;
        let db = env.create_database(&mut transaction, None)?;
        transaction.commit()?;
        Ok(Self { env, db })
    }
}

impl Engine for Lmdb {
    /// Syncing is a property of the environment: see `expect_synced_puts`.
    fn put(&self, key: &Key, value: &[u8], _synced: bool) -> Result<()> {
        let mut transaction = self.env.write_txn()?;
        self.db.put(&mut transaction, key, value)?;
        Ok(transaction.commit()?)
    }

    fn put_many(
        &self,
        count: u64,
        value: &mut [u8],
        mut next: impl FnMut(&mut [u8]) -> Key,
    ) -> Result<()> {
        transactions(count).try_for_each(|puts| {
            let mut transaction = self.env.write_txn()?;
            (0..puts).try_for_each(|_| self.db.put(&mut transaction, &next(value), value))?;
            Ok(transaction.commit()?)
        })
    }

    fn put_slices<'a>(&self, entries: impl Iterator<Item = (Key, &'a [u8])>) -> Result<()> {
        let (mut transaction, mut puts, mut bytes) = (self.env.write_txn()?, 0, 0);
        for (key, value) in entries {
            if puts == PUTS_PER_TRANSACTION || bytes + value.len() > BYTES_PER_TRANSACTION {
                transaction.commit()?;
                (transaction, puts, bytes) = (self.env.write_txn()?, 0, 0);
            }
            self.db.put(&mut transaction, &key, value)?;
            (puts, bytes) = (puts + 1, bytes + value.len());
        }
        Ok(transaction.commit()?)
    }

    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        let transaction = self.env.read_txn()?;
        read(self.db.get(&transaction, key)?.context("a key is missing")?)
    }

    fn scan(
        &self,
        start: Option<&Key>,
        limit: usize,
        mut read: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let transaction = self.env.read_txn()?;
        let range = (Bound::Included(&start.unwrap_or(&[0; 16])[..]), Bound::Unbounded);
        for entry in self.db.range(&transaction, &range)?.take(limit) {
            let (key, value) = entry?;
            read(key, value)?;
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(self.env.force_sync()?)
    }

    fn expect_synced_puts(&self, synced: bool) -> Result<()> {
        let mode = if synced { FlagSetMode::Disable } else { FlagSetMode::Enable };
        // SAFETY: no other thread uses the environment during this call.
        Ok(unsafe { self.env.set_flags(EnvFlags::NO_SYNC, mode) }?)
    }
}
