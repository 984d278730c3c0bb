//! That work ends and nothing piles up: the files as they grow, long churn, and a store at rest.

use super::{DIR, Driver};
use crate::engine::check::debts::{self, Debts};
use crate::engine::check::space::{self, Footprint};
use crate::engine::model::{Edit, State};
use crate::engine::{Ack, Churn, Fill, Pattern, Payload, Step, Write, ensure};
use crate::runner::Failure;
use logstor::Store;
use logstor::simulation::{catch_up, step_keeping_up, step_settling, step_tidying};
use rand::RngExt;
use std::time::Duration;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "churn: blobs turned over",
    "churn: data files turned over",
    "churn: writers kept up with expiry",
    "churn: writers released old versions",
    "rest after a compaction",
    "rest beside a snapshot",
    "rest on a full disk",
];

/// Far more steps than any store of a run has work for.
const MOST_STEPS: usize = 20_000;
/// A round may leave work to the next: deleting expired keys puts off saving the index.
const MOST_ROUNDS: usize = 6;
const QUIET_ROUNDS: usize = 3;
const CHECKS_PER_CHURN: u16 = 32;
/// Expired keys never wait longer than this for others.
const PATIENCE_MILLIS: u64 = 3_600_000;
/// What releasing a truncated table may count as, besides its keys: three slices for each shard.
const SLICES_PER_TABLE: usize = 3 * 64;
const DEFAULT_SLICE_KEYS: usize = 64;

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
    /// What is current, or seen by a snapshot, on top of `footprint`.
    fn in_use(&self, mut footprint: Footprint) -> Footprint {
        let current = self.node.history.current();
        footprint.add_state(self.config, current);
        for (key, entry) in current.older_versions(self.node.held.states()) {
            footprint.add(self.config, key, Some(entry));
        }
        footprint
    }

    /// If the step added a data file, the model must have had need of it.
    pub(super) fn check_growth(&mut self) -> Result<(), Failure> {
        let (node, config) = (&self.node, self.config);
        // Maintenance goes round what it could not read or write.
        if node.disk.creation_count() == node.creations
            || node.disk.error_count() > node.errors_at_opening
        {
            return Ok(());
        }
        let found = node.disk.size_bytes(DIR, "Data.db");
        if found <= node.data_bytes {
            return Ok(());
        }
        let footprint = self.in_use(node.turnover.and(node.unmerged()));
        let bound =
            |groups| footprint.growth_bound_bytes(config, node.opening.space_factor, groups);
        // Asking for statistics pays debts, so it is the last resort.
        if found > bound(1) {
            let stats = self.store().stats();
            let most = bound(space::groups(&stats));
            ensure!(found <= most, "growth", "{footprint:?} allows {most} bytes: {stats:?}");
        }
        Ok(())
    }

    pub(super) fn churn(&mut self, churn: Churn) -> Result<(), Failure> {
        self.open()?;
        // A recount would pay the debts that are being watched.
        self.recounts = false;
        let outcome = self.quietly(|driver| driver.churn_watched(churn));
        self.recounts = true;
        outcome
    }

    fn churn_watched(&mut self, churn: Churn) -> Step {
        let (config, mut debts) = (self.config, self.open_books(churn));
        let had_old_versions = !debts.has_released_old_versions();
        let (mut written, is_alone) = (Footprint::default(), churn.commits_per_step.is_none());
        for number in 0..churn.commits {
            let (writes, known) =
                (self.churn_writes(churn, number), self.node.history.expiries_millis().len());
            let committed = self.step(|driver| {
                if churn.commits_per_step.is_some_and(|every| number % every == 0) {
                    step_keeping_up(&driver.store())?;
                    driver.notice_expiry()?;
                }
                match writes[..] {
                    [write] => driver.write(write, Ack::Default),
                    _ => driver.batch(&writes, Ack::Default),
                }?;
                let (history, mut added) = (&driver.node.history, Footprint::default());
                for (_, edit) in history.since(history.acknowledged() - 1).iter().flatten() {
                    if let Edit::Set(key, entry) = edit {
                        added.add(config, key, entry.as_ref());
                    }
                }
                Ok(added)
            })?;
            let Some(added) = committed.filter(|_| self.node.store.is_some()) else {
                return Ok(());
            };
            written = written.and(added);
            debts.commit(self.now_millis(), &self.node.history.expiries_millis()[known..], added);
            if (number + 1) % churn.commits.div_ceil(CHECKS_PER_CHURN) == 0 {
                self.check_debts(&mut debts, churn)?;
            }
            self.clock.set(Duration::from_millis(self.now_millis() + u64::from(churn.tick_millis)));
        }
        if is_alone {
            let size = |suffix| self.node.disk.size_bytes(DIR, suffix);
            let reached = [
                ("churn: blobs turned over", written.blob_bytes > 3 * size("Blob.db")),
                ("churn: data files turned over", written.record_bytes > 3 * size("Data.db")),
                (
                    "churn: writers released old versions",
                    had_old_versions && debts.has_released_old_versions(),
                ),
            ];
            reached
                .into_iter()
                .for_each(|(branch, is_reached)| self.trace.count(branch, is_reached.into()));
        }
        Ok(())
    }

    /// Ends the snapshots, if the churn is to, and takes stock of what is owed.
    fn open_books(&mut self, churn: Churn) -> Debts {
        catch_up(&self.store());
        self.node.last_commits.clear();
        let (node, mut old_versions) = (&mut self.node, 0);
        let current = node.history.current();
        if churn.ends_snapshots && node.held.states().next().is_some() {
            // A snapshot also holds the absence of each key that came after it.
            let absent = |state: &State| {
                current.rows().filter(|(name, key, _)| state.row(name, key).is_none()).count()
            };
            let absences: usize = node.held.states().map(absent).sum();
            let edits = node.history.since(0).iter().flatten();
            let truncations =
                edits.filter(|(_, it)| matches!(it, Edit::Truncate | Edit::Drop)).count();
            let slice_keys = self.config.slicing().map_or(DEFAULT_SLICE_KEYS, |it| it.keys);
            old_versions = current.older_versions(node.held.states()).len()
                + absences
                + truncations * SLICES_PER_TABLE * slice_keys;
        }
        if churn.ends_snapshots {
            node.held.end_readers();
        }
        let blob_bytes =
            node.disk.size_bytes(DIR, "Blob.db").max(self.in_use(Footprint::default()).blob_bytes);
        Debts::new(
            self.config,
            &churn,
            self.node.history.expiries_millis(),
            old_versions,
            blob_bytes,
        )
    }

    fn churn_writes(&mut self, churn: Churn, number: u16) -> Vec<Write> {
        let Churn { first_key, puts, .. } = churn;
        let tables = u16::from(churn.tables);
        let (table, turn) = ((number % tables) as u8, number / tables);
        let (first, deleted) = match churn.pattern {
            Pattern::Overwrite(keys) => (self.rng.random_range(0..keys), None),
            Pattern::Append => (turn * puts, None),
            Pattern::Queue(length) => (turn * puts, turn.checked_sub(length).map(|it| it * puts)),
        };
        let payload = Payload(churn.value_bytes, Fill::Noise, u32::from(number) << 8);
        let put = Write { table, key: first_key + first, value: Some((payload, churn.life)) };
        let delete = deleted.map(|key| Write { table, key: first_key + key, value: None });
        let firsts = [put].into_iter().chain(delete);
        firsts.flat_map(|first| (0..puts).map(move |by| first.shifted(by))).collect()
    }

    fn check_debts(&mut self, debts: &mut Debts, churn: Churn) -> Result<(), Failure> {
        let (history, config) = (&self.node.history, self.config);
        let mattered =
            debts.check_expired(history.current(), history.expiries_millis(), self.now_millis())?;
        let was_alone = mattered && churn.commits_per_step.is_none();
        self.trace.count("churn: writers kept up with expiry", was_alone.into());
        if !debts.has_released_old_versions() {
            return Ok(());
        }
        // The last commit to each table may not be merged, and then counts beside what it superseded.
        let in_use = self.in_use(self.node.unmerged());
        let live: u64 = self.store().segments().iter().map(|it| u64::from(it.live_bytes)).sum();
        ensure!(
            live <= in_use.record_bytes,
            "old versions",
            "{live} bytes are live, for {in_use:?}"
        );
        debts.check_blobs(config, &in_use, self.node.disk.size_bytes(DIR, "Blob.db"))
    }

    /// The store must come to rest, owing nothing. No fault may be on.
    pub(super) fn rest(&mut self, compacts: bool) -> Step {
        let store = self.store();
        self.fall_quiet(false)?;
        self.check_drained()?;
        self.count_contents();
        if compacts {
            run_out(&store, |_| step_tidying(&store))?;
            store.compact()?;
            self.fall_quiet(true)?;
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
        Ok(space::check_settled(
            self.config,
            node.opening.space_factor,
            model,
            &self.store().stats(),
            store,
        )?)
    }
}
