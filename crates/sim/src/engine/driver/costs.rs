//! What single calls may cost. Asking for statistics pays debts, so only some calls are measured.

use super::Driver;
use crate::engine::check::space::Footprint;
use crate::engine::model::{Edit, Selection};
use crate::engine::{Ack, Step, ensure};
use crate::runner::Failure;
use logstor::{Durability, Stats};

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &["many keys deleted by one record", "pieces without a sync"];

const STEPS_PER_MEASUREMENT: u64 = 3;

/// A store before a call.
pub struct Baseline {
    stats: Stats,
    commits: usize,
}

impl Driver<'_> {
    pub(super) fn baseline(&self) -> Option<Baseline> {
        let is_due = self.steps.is_multiple_of(STEPS_PER_MEASUREMENT);
        let commits = self.node.history.acknowledged();
        is_due.then(|| Baseline { stats: self.store().stats(), commits })
    }

    /// The statistics before and after, if the step has made one commit and done nothing else.
    fn measure(&self, baseline: Option<Baseline>) -> Option<[Stats; 2]> {
        let (Baseline { stats, commits }, node) = (baseline?, &self.node);
        let is_plain = !node.has_made_room && !node.has_met_error() && !node.disk.has_crashed();
        (is_plain && node.history.acknowledged() == commits + 1)
            .then(|| [stats, self.store().stats()])
    }

    /// A put of pieces that is not asked to sync does not, nor does it create a file.
    pub(super) fn without_sync(
        &mut self,
        (largest_bytes, ack): (u32, Ack),
        write: impl FnOnce(&mut Self) -> Step,
    ) -> Step {
        let asked = match ack {
            Ack::With(durability) => [durability, self.durability()],
            Ack::Default => [self.durability(); 2],
            Ack::Future => [Durability::Sync; 2],
        };
        let is_free = self.node.gate.is_passed && !asked.contains(&Durability::Sync);
        let applies = is_free && self.config.is_pieced(largest_bytes as usize);
        let baseline = applies.then(|| self.baseline()).flatten();
        write(self)?;
        if let Some([before, after]) = self.measure(baseline) {
            let (synced, node) = (after.synced_commit - before.synced_commit, &self.node);
            let files = node.disk.creation_count() - node.creations;
            ensure!(
                synced + files == 0,
                "cost",
                "pieces synced {synced} commits, and made {files} files"
            );
            self.trace.reach("pieces without a sync");
        }
        Ok(())
    }

    /// For a range that has just been deleted.
    pub(super) fn check_one_record(
        &mut self,
        baseline: Option<Baseline>,
        selection: &Selection,
    ) -> Result<(), Failure> {
        let Some([before, after]) = self.measure(baseline) else { return Ok(()) };
        let (history, mut record) = (&self.node.history, Footprint::default());
        record.add_range(self.config, selection);
        let is_one = after.tombstone_bytes <= before.tombstone_bytes + record.record_bytes;
        ensure!(is_one, "cost", "a range delete went from {before:?} to {after:?}");
        let deletes = history.edits_since(history.acknowledged() - 1);
        let keys = deletes.iter().filter(|it| matches!(it.1, Edit::Set(..))).count() as u64;
        let (commits, most) = (after.last_commit - before.last_commit, keys.min(1));
        ensure!(commits == most, "cost", "a range of {keys} keys took {commits} commits");
        self.trace.count("many keys deleted by one record", (keys >= 20).into());
        Ok(())
    }
}
