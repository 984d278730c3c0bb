//! Long runs of writes, during which the debts must stay within their bounds.

use super::{DIR, Driver};
use crate::engine::check::debts::Debts;
use crate::engine::check::space::Footprint;
use crate::engine::model::Edit;
use crate::engine::{Ack, Churn, Fill, Pattern, Payload, Step, Write, ensure};
use crate::runner::Failure;
use logstor::simulation::{catch_up, step_keeping_up};
use rand::RngExt;
use std::time::Duration;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "churn: blobs turned over",
    "churn: data files turned over",
    "churn: pieces turned over",
    "churn: writers kept up with expiry",
    "churn: writers released old versions",
];

const CHECKS_PER_CHURN: u16 = 32;
/// What releasing a truncated table may count as, besides its keys: three slices for each shard.
const SLICES_PER_TABLE: usize = 3 * 64;
const DEFAULT_SLICE_KEYS: usize = 64;

impl Driver<'_> {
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
            debts.let_go(self.node.turnover.piece_bytes.saturating_sub(added.piece_bytes));
            if (number + 1) % churn.commits.div_ceil(CHECKS_PER_CHURN) == 0 {
                self.check_debts(&mut debts, churn)?;
            }
            self.clock.set(Duration::from_millis(self.now_millis() + u64::from(churn.tick_millis)));
        }
        self.check_memory()?;
        if is_alone {
            let size = |suffix| self.node.disk.size_bytes(DIR, suffix);
            let is_pieced = config.is_pieced(churn.value_bytes as usize);
            let reached = [
                ("churn: blobs turned over", written.blob_bytes > 3 * size("Blob.db")),
                (
                    "churn: pieces turned over",
                    is_pieced && written.piece_bytes > 3 * size("Data.db"),
                ),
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
            let absences: usize = node.held.states().map(|it| current.keys_absent_from(it)).sum();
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
        let history = &self.node.history;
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
            live <= in_use.record_bytes + debts.dead_piece_bytes(),
            "old versions",
            "{live} bytes are live, for {in_use:?}"
        );
        debts.check_blobs(&in_use, self.node.disk.size_bytes(DIR, "Blob.db"))
    }
}
