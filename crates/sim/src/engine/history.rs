//! The commits since a store was opened, and how many of them a crash must keep.

use super::model::{Commit, Difference, Edit, Entry, Key, Name, State, Swap};
use crate::runner::Failure;
use logstor::Durability;
use std::collections::BTreeSet;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

#[derive(Default)]
pub struct History {
    opened: State,
    commits: Vec<Commit>,
    /// After the commits that were acknowledged. One more may follow them, in doubt.
    current: State,
    acknowledged: usize,
    /// How many commits must be there at the next opening, as things stand.
    promised: usize,
    /// How many must be there whatever happens.
    synced: usize,
    /// The latest that the clock has been. The store may have deleted what had expired by then.
    latest_millis: u64,
    /// The same, over all openings.
    latest_ever_millis: u64,
    /// A hash of each key and value that was ever put.
    ever_put: BTreeSet<u64>,
    /// When each value that was ever put expires, if it does. Its record may outlast it.
    expiries_millis: Vec<u64>,
    /// How many puts there have been, and the size of their keys.
    keys_put: (u64, u64),
}

fn fingerprint(key: &Key, entry: &Entry) -> u64 {
    xxh3_64_with_seed(&entry.value, xxh3_64(&key.bytes))
}

impl History {
    pub fn current(&self) -> &State {
        &self.current
    }

    pub fn acknowledged(&self) -> usize {
        self.acknowledged
    }

    /// The acknowledged commits after the first `count`.
    pub fn since(&self, count: usize) -> &[Commit] {
        &self.commits[count..self.acknowledged]
    }

    /// Their edits, each with the name that its table has now.
    pub fn edits_since(&self, count: usize) -> Vec<(Name, &Edit)> {
        let mut edits = Vec::<(Name, &Edit)>::new();
        for (name, edit) in self.since(count).iter().flatten() {
            match edit {
                Edit::Rename(to) => edits.iter_mut().for_each(|it| Swap(name, to).name(&mut it.0)),
                _ => edits.push((name.clone(), edit)),
            }
        }
        edits
    }

    /// Whether the table that had this name, or its place after renames, has been dropped since.
    pub fn was_dropped(&self, name: &Name, count: usize) -> bool {
        self.edits_since(count).iter().any(|it| it.0 == *name && matches!(it.1, Edit::Drop))
    }

    pub fn see_time(&mut self, now_millis: u64) {
        self.latest_millis = self.latest_millis.max(now_millis);
        self.latest_ever_millis = self.latest_ever_millis.max(now_millis);
    }

    pub fn latest_ever_millis(&self) -> u64 {
        self.latest_ever_millis
    }

    pub fn acknowledge(&mut self, commit: Commit, durability: Durability) {
        self.current.apply(&commit);
        self.doubt(commit);
        self.acknowledged = self.commits.len();
        self.promise(self.acknowledged, durability);
    }

    /// Adds a commit that may or may not have been made.
    pub fn doubt(&mut self, commit: Commit) {
        for (_, edit) in &commit {
            if let Edit::Set(key, Some(entry)) = edit {
                self.ever_put.insert(fingerprint(key, entry));
                self.keys_put = (self.keys_put.0 + 1, self.keys_put.1 + key.bytes.len() as u64);
                self.expiries_millis.extend(entry.expires_at_millis);
            }
        }
        self.commits.push(commit);
    }

    /// The first `count` commits have been said to have this durability.
    pub fn promise(&mut self, count: usize, durability: Durability) {
        if durability != Durability::Buffered {
            self.promised = self.promised.max(count);
        }
        if durability == Durability::Sync {
            self.synced = self.synced.max(count);
        }
    }

    /// After power loss or a failed sync.
    pub fn excuse_unsynced(&mut self) {
        self.promised = self.synced;
    }

    pub fn expiries_millis(&self) -> &[u64] {
        &self.expiries_millis
    }

    pub fn keys_put(&self) -> (u64, u64) {
        self.keys_put
    }

    pub fn was_ever_put(&self, key: &Key, entry: &Entry) -> bool {
        self.ever_put.contains(&fingerprint(key, entry))
    }

    /// Each state after `least` commits or more that `found` could be, with its number of commits.
    fn explanations(&self, found: &State, least: usize) -> Vec<(usize, State)> {
        let (mut state, mut explanations) = (self.opened.clone(), Vec::new());
        // A key that ruled out one state most likely rules out the next, which saves comparing all.
        let mut witness: Option<(String, Key)> = None;
        for count in 0..=self.commits.len() {
            let rules_out = |(name, key): &(String, Key)| {
                state.difference_at(found, (name, key), self.latest_millis).is_some()
            };
            if count >= least && !witness.as_ref().is_some_and(rules_out) {
                match state.difference(found, self.latest_millis) {
                    None => explanations.push((count, state.clone())),
                    Some(Difference::Row { name, key, .. }) => {
                        witness = Some((name.into(), key.clone()))
                    }
                    Some(Difference::Table { .. }) => {}
                }
            }
            state.apply(self.commits.get(count).map_or(&[], Vec::as_slice));
        }
        explanations
    }

    fn check_prefix(&self, found: &State, least: usize) -> Result<Vec<(usize, State)>, Failure> {
        let explanations = self.explanations(found, least);
        if !explanations.is_empty() {
            return Ok(explanations);
        }
        let difference = self.current.difference(found, self.latest_millis);
        let difference = difference.expect("the current state is one of those tried");
        Err(match self.explanations(found, 0).last() {
            Some((count, _)) => Failure::new(
                "durability",
                format_args!("{least} commits were promised and {count} kept: {difference}"),
            ),
            None => Failure::new("prefix", format_args!("no prefix of the commits: {difference}")),
        })
    }

    /// Checks what a store that has failed, and is still open, holds.
    pub fn check_failed(&self, found: &State) -> Result<(), Failure> {
        self.check_prefix(found, self.acknowledged).map(drop)
    }

    /// Checks what a read-only opening found.
    pub fn check_read_only(&self, found: &State) -> Result<(), Failure> {
        self.check_prefix(found, self.promised).map(drop)
    }

    /// Checks what a writable opening found, which is then the only past. Says if commits were lost.
    pub fn reopen(&mut self, mut found: State) -> Result<bool, Failure> {
        let explanations = self.check_prefix(&found, self.promised)?;
        for (name, table) in &mut found.tables {
            let ids = explanations.iter().map(|(_, state)| state.tables[name].highest_id);
            table.highest_id = ids.min().unwrap_or(0);
        }
        let lost = explanations.iter().all(|&(count, _)| count < self.acknowledged);
        let Self { ever_put, expiries_millis, keys_put, latest_ever_millis, .. } =
            std::mem::take(self);
        *self = Self {
            opened: found.clone(),
            current: found,
            ever_put,
            keys_put,
            latest_ever_millis,
            expiries_millis,
            ..Self::default()
        };
        Ok(lost)
    }
}
