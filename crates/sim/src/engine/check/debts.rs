//! The most that a store may owe while it is written, from the documented bounds and the model.
//!
//! Writers must work off two records for each that they write. So this keeps the books of a store
//! that does just that and no more, and the real one may never be behind it.

use super::space::Footprint;
use crate::engine::model::State;
use crate::engine::{Churn, Config, ensure};
use crate::runner::Failure;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

const HELP_PER_RECORD: usize = 2;
/// Writers help with expiry that is this late.
const OVERDUE_MILLIS: u64 = 500;
/// The least that a record adds to its key and value.
const LEAST_RECORD_BYTES: u32 = 19;

pub struct Debts {
    /// Writers help once a segment is full, which takes at most this many commits.
    lag_commits: usize,
    help_per_commit: usize,
    /// Dead blobs below this may stay.
    spared_blob_bytes: u64,
    /// The commits whose help may be still to come: when each was made, and when its values expire.
    recent: VecDeque<(u64, Vec<u64>)>,
    /// When the earlier records expire that no writer has had to delete yet.
    expiries_millis: BinaryHeap<Reverse<u64>>,
    /// How many versions of ended snapshots may be left.
    old_versions: usize,
    /// How large the blobs may be that nothing refers to.
    dead_blob_bytes: u64,
    /// The blobs that were in use at the last check, and those written since.
    blob_bytes: u64,
    new_blobs: Footprint,
    /// For each of the recent commits, the size of the pieces that it may have let go of.
    dead_piece_bytes: VecDeque<u64>,
}

/// Up to an eighth of a segment's records may wait to expire together.
pub fn may_wait(expiries_millis: &[u64]) -> usize {
    expiries_millis.len() / 8
}

pub fn expired_keys(model: &State, now_millis: u64) -> usize {
    model.rows().filter(|(.., entry)| entry.is_expired(now_millis)).count()
}

impl Debts {
    /// For a store that may hold records with these expiries, so many versions that nobody sees, and
    /// blobs of this size, dead or alive.
    pub fn new(
        config: &Config,
        churn: &Churn,
        expiries_millis: &[u64],
        old_versions: usize,
        blob_bytes: u64,
    ) -> Self {
        let commit_bytes = u32::from(churn.puts) * (churn.value_bytes + LEAST_RECORD_BYTES);
        let writes_blobs = config.is_blob(churn.value_bytes as usize);
        let to_fill = if writes_blobs { 0 } else { config.segment_size_bytes / commit_bytes };
        Self {
            lag_commits: to_fill as usize + 2,
            help_per_commit: HELP_PER_RECORD * usize::from(churn.puts),
            spared_blob_bytes: config.file_size_bytes(),
            recent: VecDeque::new(),
            expiries_millis: expiries_millis.iter().copied().map(Reverse).collect(),
            old_versions,
            dead_blob_bytes: 0,
            blob_bytes,
            new_blobs: Footprint::default(),
            dead_piece_bytes: VecDeque::new(),
        }
    }

    /// A commit has put values with these expiries, and wrote this.
    pub fn commit(&mut self, now_millis: u64, expiries_millis: &[u64], written: Footprint) {
        self.new_blobs = self.new_blobs.and(written);
        self.recent.push_back((now_millis, expiries_millis.to_vec()));
        if self.recent.len() > self.lag_commits
            && let Some((then_millis, expiries_millis)) = self.recent.pop_front()
        {
            self.expiries_millis.extend(expiries_millis.into_iter().map(Reverse));
            self.old_versions = self.old_versions.saturating_sub(self.help_per_commit);
            for _ in 0..self.help_per_commit {
                if self
                    .expiries_millis
                    .peek()
                    .is_some_and(|it| it.0 + OVERDUE_MILLIS <= then_millis)
                {
                    self.expiries_millis.pop();
                }
            }
        }
    }

    /// A commit, with the expiry that it helped with, has let go of at most these pieces.
    pub fn let_go(&mut self, piece_bytes: u64) {
        self.dead_piece_bytes.push_front(piece_bytes);
        self.dead_piece_bytes.truncate(self.lag_commits);
    }

    /// The pieces that nothing holds, and that no writer has had to release yet.
    pub fn dead_piece_bytes(&self) -> u64 {
        self.dead_piece_bytes.iter().sum()
    }

    pub fn has_released_old_versions(&self) -> bool {
        self.old_versions == 0
    }

    /// The model keeps an expired key until the store deletes it. Returns whether the store would
    /// be beyond the bound had it deleted none of `ever_millis`.
    pub fn check_expired(
        &self,
        model: &State,
        ever_millis: &[u64],
        now_millis: u64,
    ) -> Result<bool, Failure> {
        let recent = self.recent.iter().flat_map(|(_, expiries)| expiries);
        let unpaid = self.expiries_millis.iter().map(|it| &it.0).chain(recent);
        let most = unpaid.filter(|&&it| it <= now_millis).count() + may_wait(ever_millis);
        let held = expired_keys(model, now_millis);
        ensure!(held <= most, "expiry", "{held} expired keys are held, and at most {most} may be");
        Ok(ever_millis.iter().filter(|&&it| it <= now_millis).count() > 2 * most)
    }

    /// Dead blobs stay within a file's worth. What dies beyond that goes twice as fast as blobs come.
    pub fn check_blobs(&mut self, in_use: &Footprint, found_bytes: u64) -> Result<(), Failure> {
        let new = std::mem::take(&mut self.new_blobs);
        let left_bytes = self.dead_blob_bytes.saturating_sub(2 * new.blob_value_bytes());
        let left_bytes = left_bytes.max(self.spared_blob_bytes);
        let died_bytes = (self.blob_bytes + new.blob_bytes).saturating_sub(in_use.blob_bytes);
        (self.dead_blob_bytes, self.blob_bytes) = (left_bytes + died_bytes, in_use.blob_bytes);
        let most = in_use.blob_bytes + self.dead_blob_bytes;
        ensure!(
            found_bytes <= most,
            "dead blobs",
            "blobs take {found_bytes} bytes, and may take {most}"
        );
        Ok(())
    }
}
