//! A store that is left alone must stop writing, and owe nothing.

use super::{DIR, Driver};
use crate::engine::check::{debts, space};
use crate::engine::{Step, ensure};
use crate::runner::Failure;
use logstor::Store;
use logstor::simulation::{catch_up, step_keeping_up, step_settling, step_tidying};
use std::time::Duration;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "rest after a compaction",
    "rest at the first step",
    "rest beside a snapshot",
    "rest on a full disk",
];

/// Far more steps than any store of a run has work for.
const MOST_STEPS: usize = 20_000;
/// A round may leave work to the next: deleting expired keys puts off saving the index.
const MOST_ROUNDS: usize = 6;
const QUIET_ROUNDS: usize = 3;
/// Expiry comes back after this long to a segment that it could not read.
const RETRY_MILLIS: u64 = 1000;
/// Expired keys never wait longer than this for others.
const PATIENCE_MILLIS: u64 = 3_600_000;
/// Takes steps until there is nothing to do. `step` is told whether it is the first.
pub fn run_out(store: &Store, step: impl Fn(bool) -> logstor::Result<bool>) -> Step {
    let mut steps = 0;
    while step(steps == 0)? {
        steps += 1;
        ensure!(steps < MOST_STEPS, "liveness", "maintenance never ends: {:?}", store.stats());
    }
    Ok(())
}

impl Driver<'_> {
    /// The store must come to rest, owing nothing. No fault may be on.
    pub(super) fn rest(&mut self, compacts: bool) -> Step {
        let store = self.store();
        // Also of an earlier opening: the saved index keeps the time of the next try.
        if self.node.disk.error_count() > 0 {
            self.clock
                .set(Duration::from_millis(self.node.history.latest_ever_millis() + RETRY_MILLIS));
            self.node.history.see_time(self.now_millis());
        }
        self.fall_quiet(false)?;
        self.check_memory()?;
        self.check_drained()?;
        self.count_contents();
        if compacts {
            run_out(&store, |_| step_tidying(&store))?;
            store.compact()?;
            // Each compaction asks a full disk anew for room to work in, and must give back what it got.
            let (was_refused, bytes) =
                (self.node.has_met_error(), self.node.disk.size_bytes(DIR, "Data.db"));
            self.fall_quiet(!was_refused)?;
            let left_bytes = self.node.disk.size_bytes(DIR, "Data.db");
            ensure!(
                !was_refused || bytes <= left_bytes,
                "space",
                "compaction left {bytes} bytes, not {left_bytes}"
            );
            self.check_drained()?;
            let stats = store.stats();
            let is_free = self.node.held.states().next().is_none() && !self.node.is_disk_limited;
            ensure!(
                !is_free || stats.tombstone_bytes == 0,
                "tombstones",
                "compaction left {stats:?}"
            );
            self.trace.reach("rest after a compaction");
        }
        self.trace.count("rest beside a snapshot", self.node.held.states().next().is_some().into());
        self.trace.count("rest on a full disk", self.node.has_met_error().into());
        Ok(())
    }

    /// Runs rounds of each goal, until several in a row have changed nothing on the disk.
    fn fall_quiet(&mut self, tidies: bool) -> Step {
        let (store, mut quiet) = (self.store(), 0);
        for _ in 0..MOST_ROUNDS + QUIET_ROUNDS {
            let before = self.node.disk.change_count();
            run_out(&store, |_| step_keeping_up(&store))?;
            run_out(&store, |is_first| step_settling(&store, is_first))?;
            if tidies {
                run_out(&store, |_| step_tidying(&store))?;
            }
            ensure!(!catch_up(&store), "liveness", "maintenance ended with a backlog");
            store.maintain()?;
            self.notice_expiry()?;
            self.sync()?;
            quiet = if self.node.disk.change_count() == before { quiet + 1 } else { 0 };
            if quiet == QUIET_ROUNDS {
                return Ok(());
            }
        }
        Err(Failure::new(
            "rest",
            format_args!("an idle store goes on writing: {:?}", store.stats()),
        )
        .into())
    }

    fn check_drained(&mut self) -> Step {
        let (node, now) = (&self.node, self.now_millis());
        let (model, store) = (node.history.current(), (&node.disk, DIR));
        if node.is_disk_limited || node.held.states().next().is_some() || node.held.has_stream() {
            return Ok(());
        }
        let [expired, stale] =
            [now, now - PATIENCE_MILLIS.min(now)].map(|it| debts::expired_keys(model, it));
        let is_drained = stale == 0 && expired <= debts::may_wait(node.history.expiries_millis());
        ensure!(
            is_drained,
            "expiry",
            "at rest it holds {expired} expired keys, {stale} for an hour"
        );
        let stats = self.store().stats();
        if node.opening.spare_segments.is_none() {
            space::check_separated(&stats)?;
        }
        space::check_other_files(self.config, node.most_data_bytes.max(stats.data_bytes), store)?;
        let factor = node.opening.most_space_factor();
        space::check_settled(self.config, factor, model, &stats, store)?;
        if stats.format_version > 1 && self.config.has_short_file() {
            let is_tiny = space::check_short_file(self.config, factor, model, &stats)?;
            self.trace.count("rest at the first step", is_tiny.into());
        }
        Ok(())
    }
}
