//! The open snapshots, and the list of what is kept for them.
//!
//! Something that was current from commit `since` to just before `until` is kept while a snapshot
//! in between is open. When one ends it leaves a gap between its neighbours, and what lies wholly
//! within the gap is unseen. The list is ordered by `until` and ranked by `since`, so finding that
//! costs nothing for what stays, in whatever order snapshots end.

use super::layer::Layer;
use super::padded::Padded;
use super::table::TableState;
use logstor_disk::sync::{AtomicU64, Mutex, MutexGuard, Ordering};
use logstor_format::{Generation, Location, TableId};
use logstor_index::{Ranked, RankedMap, SortKey};
use logstor_segments::marks::{Mark, reached};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// An old version of this key.
    Version(SortKey),
    /// A former layer of this shard.
    Former(usize),
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Kept {
    pub until: Generation,
    table: TableId,
    pub subject: Subject,
}

impl Ord for Kept {
    /// Not derived, so that the comparison which nearly always decides is inlined.
    #[inline(always)]
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        let rest = || (self.table, &self.subject).cmp(&(other.table, &other.subject));
        self.until.cmp(&other.until).then_with(rest)
    }
}

impl PartialOrd for Kept {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Default)]
struct Registry {
    /// How many snapshots there are of each commit.
    open: BTreeMap<Generation, usize>,
    kept: RankedMap<Kept, Arc<TableState>>,
    /// A commit in each gap that may hold something unseen.
    gaps: Vec<Generation>,
}

impl Registry {
    /// Something that lies wholly within the gap around a commit.
    fn unseen(&self, commit: Generation) -> Option<&Ranked<Kept, Arc<TableState>>> {
        let older = self.open.range(..=commit).next_back();
        let newer = self.open.range(commit.next()..).next().map(|(&newer, _)| newer);
        let start = older.map_or(Generation(0), |(older, _)| older.next());
        let first = self.kept.first(|kept| kept.until <= start, start);
        first.filter(|first| newer.is_none_or(|newer| first.key.until <= newer))
    }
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

    pub(super) fn open(&self, last_commit: impl FnOnce() -> Generation) -> Generation {
        let mut registry = self.registry.lock();
        self.count.fetch_add(1, Ordering::SeqCst);
        let commit = last_commit();
        *registry.open.entry(commit).or_default() += 1;
        commit
    }

    /// Ends one snapshot. Returns whether that leaves anything unseen.
    pub(super) fn close(&self, commit: Generation) -> bool {
        let registry = &mut *self.registry.lock();
        self.count.fetch_sub(1, Ordering::SeqCst);
        let holders = registry.open.get_mut(&commit).expect("the snapshot is open");
        *holders -= 1;
        if *holders > 0 {
            return false;
        }
        registry.open.remove(&commit);
        let leaves_unseen = registry.unseen(commit).is_some();
        if leaves_unseen {
            registry.gaps.push(commit);
        } else if !registry.kept.is_empty() && registry.open.range(..commit).next().is_some() {
            reached(Mark::VersionHandedDown);
        }
        leaves_unseen
    }

    pub fn has_unseen(&self) -> bool {
        !self.registry.lock().gaps.is_empty()
    }

    /// The most that [`Snapshots::take_unseen`] could have to look at now.
    pub(super) fn listed_count(&self) -> usize {
        let registry = self.registry.lock();
        registry.kept.len() + registry.gaps.len()
    }

    /// Takes off the list up to `most` things that no snapshot sees, from the latest gaps first.
    pub(super) fn take_unseen(&self, most: usize) -> Vec<(Kept, Arc<TableState>)> {
        let (registry, mut taken) = (&mut *self.registry.lock(), Vec::new());
        for _ in 0..most {
            let Some(&gap) = registry.gaps.last() else { break };
            match registry.unseen(gap).map(|it| it.key.clone()) {
                Some(kept) => {
                    let removed = registry.kept.remove(|other| other.cmp(&kept));
                    taken.extend(removed.map(|it| (it.key, it.value)));
                }
                None => drop(registry.gaps.pop()),
            }
        }
        taken
    }

    /// For a commit that has been published, while its shards are held.
    #[inline]
    pub(super) fn retainer(&self) -> Retainer<'_> {
        Retainer((self.count() > 0).then(|| self.registry.lock()))
    }
}

/// Keeps what a commit supersedes for the snapshots that see it.
pub(super) struct Retainer<'a>(Option<MutexGuard<'a, Registry>>);

impl Retainer<'_> {
    /// Lists something if a snapshot sees it, and says whether one does.
    pub fn keep(
        &mut self,
        table: &Arc<TableState>,
        (since, until): (Generation, Generation),
        subject: impl FnOnce() -> Subject,
    ) -> bool {
        let Some(Registry { open, kept, .. }) = self.0.as_deref_mut() else { return false };
        let is_seen = open.range(since..until).next().is_some();
        if is_seen {
            kept.insert(Kept { until, table: table.id, subject: subject() }, since, table.clone());
        }
        is_seen
    }

    /// Commit `until` changes a key from `old` to `new`. Keeps `old` if a snapshot sees it.
    #[inline]
    pub fn retain(
        &mut self,
        (table, layer): (&Arc<TableState>, &mut Layer),
        key: &SortKey,
        (old, new): (Option<Location>, Option<Location>),
        until: Generation,
    ) -> bool {
        if self.0.is_none() {
            return false;
        }
        let span = (layer.current_since(key), until);
        let is_seen = self.keep(table, span, || Subject::Version(key.clone()));
        if is_seen {
            layer.retain(key, until, old);
        } else if new.is_none() {
            self.forget_absences(table, layer, key);
        }
        is_seen
    }

    /// A key that is absent now need not be remembered as absent before. Else each key that comes
    /// and goes beside a snapshot would stay in memory.
    pub fn forget_absences(&mut self, table: &TableState, layer: &mut Layer, key: &SortKey) {
        let Some(registry) = self.0.as_deref_mut() else { return };
        while let Some(until) = layer.index.absent_until(key) {
            layer.forget(key, until);
            let kept = Kept { until, table: table.id, subject: Subject::Version(key.clone()) };
            registry.kept.remove(|other| other.cmp(&kept));
        }
    }
}
