//! The open snapshots, and the old versions kept for them.
//!
//! Each kept version is charged to the newest snapshot that sees it. When that one ends, the version
//! passes to the next older snapshot if that sees it too, and is otherwise released.

use super::padded::Padded;
use super::table::TableState;
use logstor_format::{Generation, Location};
use logstor_index::{Shard, SortKey};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::sync::{AtomicU64, Mutex, MutexGuard, Ordering};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A version that was its key's from commit `since` to just before `until`.
pub(super) struct Kept {
    pub table: Arc<TableState>,
    pub key: SortKey,
    since: Generation,
    pub until: Generation,
}

#[derive(Default)]
struct Holders {
    count: usize,
    kept: Vec<Kept>,
}

/// What snapshots keep alive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pinned {
    pub versions: u64,
    pub bytes: u64,
}

#[derive(Default)]
struct Registry {
    open: BTreeMap<Generation, Holders>,
    pinned: Pinned,
}

#[derive(Default)]
pub struct Snapshots {
    registry: Padded<Mutex<Registry>>,
    /// A snapshot raises this and then reads the last commit; a commit publishes itself and then
    /// reads this. So either the snapshot sees the commit, or the commit sees the snapshot.
    count: AtomicU64,
}

impl Snapshots {
    pub fn count(&self) -> u64 {
        self.count.load(Ordering::SeqCst)
    }

    pub fn pinned(&self) -> Pinned {
        self.registry.lock().pinned
    }

    pub(super) fn open(&self, last_commit: impl FnOnce() -> Generation) -> Generation {
        let mut registry = self.registry.lock();
        self.count.fetch_add(1, Ordering::SeqCst);
        let commit = last_commit();
        registry.open.entry(commit).or_default().count += 1;
        commit
    }

    /// For a commit that has been published.
    #[inline]
    pub(super) fn retainer(&self) -> Retainer<'_> {
        Retainer((self.count() > 0).then(|| self.registry.lock()))
    }

    /// Ends one snapshot, and gives the versions that nobody sees any more.
    pub(super) fn close(&self, commit: Generation) -> Vec<Kept> {
        let open = &mut self.registry.lock().open;
        self.count.fetch_sub(1, Ordering::SeqCst);
        let holders = open.get_mut(&commit).expect("the snapshot is open");
        holders.count -= 1;
        if holders.count > 0 {
            return Vec::new();
        }
        let mut kept = std::mem::take(&mut holders.kept);
        open.remove(&commit);
        if let Some((&older, heir)) = open.range_mut(..commit).next_back() {
            let seen = kept.extract_if(.., |version| version.since <= older);
            heir.kept.extend(seen.inspect(|_| reached(Mark::VersionHandedDown)));
        }
        kept
    }

    pub(super) fn unpin(&self, location: Option<Location>) {
        let pinned = &mut self.registry.lock().pinned;
        pinned.versions -= 1;
        pinned.bytes -= location.map_or(0, |it| u64::from(it.size_bytes()));
    }
}

/// Keeps what a commit supersedes for the snapshots that see it.
pub(super) struct Retainer<'a>(Option<MutexGuard<'a, Registry>>);

impl Retainer<'_> {
    pub fn are_open(&self) -> bool {
        self.0.is_some()
    }

    /// Keeps the version that commit `until` supersedes, if a snapshot sees it.
    #[inline]
    pub fn retain(
        &mut self,
        table: &Arc<TableState>,
        shard: &mut Shard,
        key: &SortKey,
        old: Option<Location>,
        until: Generation,
    ) -> bool {
        let Some(Registry { open, pinned }) = self.0.as_deref_mut() else { return false };
        let since = shard.current_since(key);
        let Some((_, newest)) = open.range_mut(since..until).next_back() else { return false };
        shard.retain_version(key, until, old);
        newest.kept.push(Kept { table: table.clone(), key: key.clone(), since, until });
        pinned.versions += 1;
        pinned.bytes += old.map_or(0, |old| u64::from(old.size_bytes()));
        true
    }
}
