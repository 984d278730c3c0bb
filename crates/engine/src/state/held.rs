//! The shards that a commit holds.

use super::shard::Shard;
use super::table::TableState;
use crate::Result;
use logstor_disk::sync::{RwLock, RwLockWriteGuard};
use logstor_format::{Generation, TableId};

pub trait Held {
    fn shard(&mut self, table: TableId, shard: usize) -> &mut Shard;
}

/// The one shard of a commit of one key.
impl Held for RwLockWriteGuard<'_, Shard> {
    #[inline]
    fn shard(&mut self, _: TableId, _: usize) -> &mut Shard {
        self
    }
}

/// Some shards, each once and in lock order.
pub struct Wanted<'a>(Vec<(&'a TableState, usize)>);

impl<'a> Wanted<'a> {
    #[inline]
    pub fn new(shards: impl Iterator<Item = (&'a TableState, usize)>) -> Self {
        let mut wanted = Vec::<(&TableState, usize)>::new();
        for (table, shard) in shards {
            if wanted.last().is_none_or(|last| (last.0.id, last.1) != (table.id, shard)) {
                wanted.push((table, shard));
            }
        }
        wanted.sort_unstable_by_key(|&(table, shard)| (table.id, shard));
        wanted.dedup_by_key(|&mut (table, shard)| (table.id, shard));
        Self(wanted)
    }

    /// Takes each with `lock`. Fails if a table has been dropped.
    #[inline]
    pub fn lock(
        &self,
        lock: impl Fn(&'a RwLock<Shard>) -> RwLockWriteGuard<'a, Shard>,
    ) -> Result<Locked<'a>> {
        let mut locked = Locked(Vec::with_capacity(self.0.len()));
        for &(table, shard) in &self.0 {
            locked.0.push(((table.id, shard), lock(&table.shards[shard])));
            table.check_exists(Generation::LATEST)?;
        }
        Ok(locked)
    }
}

pub struct Locked<'a>(Vec<((TableId, usize), RwLockWriteGuard<'a, Shard>)>);

impl Held for Locked<'_> {
    fn shard(&mut self, table: TableId, shard: usize) -> &mut Shard {
        let at = self.0.binary_search_by_key(&(table, shard), |(name, _)| *name);
        &mut self.0[at.expect("the shard is locked")].1
    }
}
