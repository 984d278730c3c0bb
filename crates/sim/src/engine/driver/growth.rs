//! What the store takes of disk and memory, against what the model has need of.

use super::{DIR, Driver};
use crate::engine::check::memory;
use crate::engine::check::space::{self, Footprint};
use crate::engine::ensure;
use crate::runner::Failure;
use logstor::simulation::catch_up;

impl Driver<'_> {
    /// What is current, or seen by a snapshot, on top of `footprint`.
    pub(super) fn in_use(&self, mut footprint: Footprint) -> Footprint {
        let current = self.node.history.current();
        footprint.add_state(self.config, current);
        for (key, entry) in current.older_versions(self.node.held.states()) {
            footprint.add(self.config, key, Some(entry));
        }
        self.node.held.add_streams(self.config, &mut footprint);
        footprint
    }

    /// If the step added to the data files, the model must have had need of it.
    pub(super) fn check_growth(&mut self) -> Result<(), Failure> {
        let (node, config) = (&self.node, self.config);
        // Power loss may bring back room that had been given up.
        if node.disk.has_crashed() && node.disk.creation_count() == node.creations {
            return Ok(());
        }
        let found = node.disk.size_bytes(DIR, "Data.db");
        let is_short = |bytes| (1..config.file_size_bytes()).contains(&bytes);
        self.trace.count(
            "short file grew",
            (is_short(node.data_bytes) && found > node.data_bytes).into(),
        );
        self.trace.count("short file shrank", (is_short(found) && found < node.data_bytes).into());
        let ends_at_limit =
            found > config.file_size_bytes() && !found.is_multiple_of(config.file_size_bytes());
        self.trace.count("later file short", ends_at_limit.into());
        // Maintenance goes round what it could not read or write.
        if found <= node.data_bytes || node.has_met_error_since_opening() {
            return Ok(());
        }
        let footprint = self.in_use(node.turnover.and(node.unmerged()));
        let bound =
            |groups| footprint.growth_bound_bytes(config, node.opening.most_space_factor(), groups);
        // Asking for statistics pays debts, so it is the last resort.
        if found > bound(1) {
            let stats = self.store().stats();
            let most = bound(space::groups(&stats));
            ensure!(found <= most, "growth", "{footprint:?} allows {most} bytes: {stats:?}");
        }
        Ok(())
    }

    pub(super) fn check_memory(&self) -> Result<(), Failure> {
        let (store, readers) = (self.store(), Vec::from_iter(self.node.held.states()));
        catch_up(&store);
        memory::check_memory(&self.node.history, &readers, &store.stats())
    }
}
