//! The engines, behind one interface. Unsynced writes survive the death of the process in all of
//! them but redb, which has no such mode.

pub mod fjall;
pub mod lmdb;
pub mod logstor;
pub mod redb;
#[cfg(feature = "rocksdb")]
pub mod rocksdb;

use crate::data::Key;
use anyhow::Result;

/// Holds all the data of the main suite several times over.
pub const CACHE_BYTES: usize = 1 << 30;
/// The B-trees pay for each transaction, so in bulk they get this many puts in one.
pub const PUTS_PER_TRANSACTION: u64 = 1000;

pub trait Engine: Sync {
    fn put(&self, key: &Key, value: &[u8], synced: bool) -> Result<()>;

    /// `count` unsynced puts of what `next` leaves in its buffer, in the engine's fastest way that
    /// the comparison allows: one by one, except in the B-trees.
    fn put_many(
        &self,
        count: u64,
        value: &mut [u8],
        mut next: impl FnMut(&mut [u8]) -> Key,
    ) -> Result<()> {
        (0..count).try_for_each(|_| self.put(&next(value), value, false))
    }

    /// As `put_many`, for values that exist already.
    fn put_slices<'a>(&self, mut entries: impl Iterator<Item = (Key, &'a [u8])>) -> Result<()> {
        entries.try_for_each(|(key, value)| self.put(&key, value, false))
    }

    /// Hands the key's value to `read`; an absent key is an error.
    fn get<T>(&self, key: &Key, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T>;

    /// Hands up to `limit` entries to `read`, from `start` on or else from the beginning.
    fn scan(
        &self,
        start: Option<&Key>,
        limit: usize,
        read: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()>;

    fn sync(&self) -> Result<()>;

    /// Called around the phases of synced puts, while no other thread runs.
    fn expect_synced_puts(&self, _synced: bool) -> Result<()> {
        Ok(())
    }

    fn is_ordered(&self) -> bool {
        true
    }

    fn index_memory_bytes(&self) -> Option<u64> {
        None
    }
}

/// The sizes of the transactions that make up `count` puts.
pub fn transactions(count: u64) -> impl Iterator<Item = u64> {
    (0..count)
        .step_by(PUTS_PER_TRANSACTION as usize)
        .map(move |done| PUTS_PER_TRANSACTION.min(count - done))
}
