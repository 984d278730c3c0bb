//! The shards that have work left over from a commit.

use super::table::TableState;
use logstor_format::{Generation, TableId};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

/// One shard's part of what a commit left.
pub struct Chore {
    pub commit: Generation,
    pub table: Arc<TableState>,
    pub shard: usize,
}

/// Oldest first.
#[derive(Default)]
pub struct Chores(BTreeMap<(Generation, TableId, usize), Arc<TableState>>);

impl Chores {
    pub(super) fn add(&mut self, commit: Generation, table: &Arc<TableState>, shard: usize) {
        self.0.insert((commit, table.id, shard), table.clone());
    }

    pub(super) fn remove(&mut self, chore: &Chore) {
        self.0.remove(&(chore.commit, chore.table.id, chore.shard));
    }

    /// The first that one of these commits left in a table that is `wanted`.
    pub(super) fn first(
        &self,
        commits: RangeInclusive<Generation>,
        wanted: impl Fn(TableId) -> bool,
    ) -> Option<Chore> {
        let (first, last) = commits.into_inner();
        let within = self.0.range((first, TableId(0), 0)..).take_while(|(it, _)| it.0 <= last);
        let (&(commit, _, shard), table) = { within }.find(|(it, _)| wanted(it.1))?;
        Some(Chore { commit, table: table.clone(), shard })
    }

    pub fn oldest(&self) -> Option<Generation> {
        self.0.first_key_value().map(|(&(commit, ..), _)| commit)
    }
}

pub const ALL_COMMITS: RangeInclusive<Generation> = Generation(0)..=Generation::LATEST;

#[derive(Default)]
pub struct Backlog {
    /// Large commits to merge.
    pub merges: Chores,
    /// Former layers to sift or to release.
    pub formers: Chores,
}

impl Backlog {
    /// The index and the accounts know all of every commit up to this one. Maintenance keeps away
    /// from the records of later ones, and their tombstones stay.
    pub fn merged_through(&self) -> Generation {
        self.merges.oldest().map_or(Generation::LATEST, |commit| Generation(commit.0 - 1))
    }
}
