//! One store, with its disk, its model and the faults that await it.

use super::DIR;
use super::reads::Held;
use crate::engine::check::space::Footprint;
use crate::engine::check::version::Gate;
use crate::engine::history::History;
use crate::engine::model::{Commit, Edit, Entry, Key, Name};
use crate::engine::{Config, Opening};
use crate::{Call, Crash, Fault, SimDisk};
use logstor::Store;
use std::collections::BTreeMap;

pub struct Node {
    pub disk: SimDisk,
    pub opening: Opening,
    pub store: Option<Store>,
    pub held: Held,
    pub history: History,
    pub gate: Gate,
    /// Some opening has succeeded.
    pub exists: bool,
    /// The last opening ended in a close that succeeded.
    pub is_clean: bool,
    /// The store has said that it refuses writes.
    pub has_failed: bool,
    pub is_disk_limited: bool,
    /// The last put was refused for lack of room.
    pub is_full: bool,
    /// An earlier saved index, to put back.
    pub old_index: Option<Vec<u8>>,
    pub is_index_damaged: bool,
    /// The crash to come, and the number of the call that it will hit.
    pub armed: Option<(Crash, u64)>,
    fault_rate: u16,
    /// The disk's counts when the step began.
    pub errors: u64,
    io_errors: u64,
    pub failed_syncs: u64,
    pub creations: u64,
    /// A commit of the step has had to make room.
    pub has_made_room: bool,
    pub data_bytes: u64,
    pub most_data_bytes: u64,
    /// Its count of errors when the store was opened.
    pub errors_at_opening: u64,
    /// What has taken room during the step, besides what does at its end.
    pub turnover: Footprint,
    /// The turnover of each table's last commit, where commits leave their merging to others.
    pub last_commits: BTreeMap<Name, Footprint>,
}

/// The faults that were on, with the calls left until a crash.
pub struct Paused(u16, Option<(Crash, u64)>);

impl Node {
    pub fn new(config: &Config, seed: u64) -> Self {
        let disk = SimDisk::new(seed);
        disk.set_garbling(config.garbling);
        disk.set_ignore_syncs(config.ignore_syncs);
        Self {
            disk,
            opening: config.opening,
            store: None,
            held: Held::default(),
            history: History::default(),
            gate: Gate::new(config.first_version),
            exists: false,
            is_clean: true,
            has_failed: false,
            is_disk_limited: false,
            is_full: false,
            old_index: None,
            is_index_damaged: false,
            armed: None,
            fault_rate: 0,
            errors: 0,
            io_errors: 0,
            failed_syncs: 0,
            creations: 0,
            has_made_room: false,
            data_bytes: 0,
            most_data_bytes: 0,
            errors_at_opening: 0,
            turnover: Footprint::default(),
            last_commits: BTreeMap::new(),
        }
    }

    pub fn begin_step(&mut self) {
        (self.errors, self.io_errors) = (self.disk.error_count(), self.io_error_count());
        self.failed_syncs = self.disk.failed_sync_count();
        (self.creations, self.turnover) = (self.disk.creation_count(), Footprint::default());
        self.has_made_room = false;
        self.data_bytes = self.disk.size_bytes(DIR, "Data.db");
        self.most_data_bytes = self.most_data_bytes.max(self.data_bytes);
    }

    /// For a value that may have been written ahead of its commit, as a stream.
    pub fn draft(&mut self, config: &Config, key: &Key, entry: &Entry) {
        let mut draft = Footprint::default();
        draft.add(config, key, Some(entry));
        draft.add_false_start(config, key, entry);
        self.gate.may_be_passed |= draft.piece_bytes > 0;
        // Only that much is written before the commit, which counts the rest.
        draft.record_bytes = draft.piece_bytes;
        self.turnover = self.turnover.and(draft);
    }

    /// For a commit that was tried, and that the model has yet to apply. Gives it with its ranges
    /// spelled out.
    pub fn turn_over(&mut self, config: &Config, commit: Commit) -> Commit {
        let mut turnover = Footprint::default();
        let current = self.history.current();
        turnover.add_commit(config, current, &commit);
        let has_ranges = commit.iter().any(|(_, edit)| matches!(edit, Edit::Clear(_)));
        let commit = if has_ranges { current.spell_out(commit) } else { commit };
        self.turnover = self.turnover.and(turnover);
        let is_large = |keys| has_ranges || commit.len() > keys;
        if config.slicing().is_some_and(|it| it.leaves_backlog && is_large(it.keys)) {
            self.last_commits.extend(commit.iter().map(|(name, _)| (name.clone(), turnover)));
        }
        commit
    }

    /// What commits may hold on to because they are not merged.
    pub fn unmerged(&self) -> Footprint {
        self.last_commits.values().fold(Footprint::default(), |sum, &it| sum.and(it))
    }

    fn io_error_count(&self) -> u64 {
        Call::ALL.iter().map(|&call| self.disk.fault_count(call, Fault::Io)).sum()
    }

    pub fn has_met_error(&self) -> bool {
        self.disk.error_count() > self.errors
    }

    pub fn has_met_error_since_opening(&self) -> bool {
        self.disk.error_count() > self.errors_at_opening
    }

    /// Whether the step met an error other than a disk that really is full.
    pub fn has_met_accident(&self) -> bool {
        self.io_error_count() > self.io_errors || (self.fault_rate > 0 && self.has_met_error())
    }

    pub fn has_sync_failed(&self) -> bool {
        self.disk.failed_sync_count() > self.failed_syncs
    }

    pub fn arm_crash(&mut self, crash: Crash, after_calls: u64) {
        self.disk.arm_crash(crash, after_calls);
        self.armed = Some((crash, self.disk.call_count() + after_calls));
    }

    pub fn set_fault_rate(&mut self, in_thousand: u16) {
        if std::mem::replace(&mut self.fault_rate, in_thousand) != in_thousand {
            let rate = f64::from(in_thousand) / 1000.0;
            self.disk.set_fault_rate_everywhere(Fault::Io, rate);
            self.disk.set_fault_rate_everywhere(Fault::NoSpace, rate);
            self.disk.set_fault_rate_everywhere(Fault::Short, rate * 10.0);
        }
    }

    /// Calls off any single failure for good, and the rest until [`Node::resume_faults`].
    pub fn pause_faults(&mut self) -> Paused {
        self.disk.stop_faults();
        self.disk.disarm_crash();
        let calls = self.disk.call_count();
        let armed = self.armed.take().map(|(crash, at)| (crash, at.saturating_sub(calls)));
        Paused(std::mem::take(&mut self.fault_rate), armed)
    }

    pub fn resume_faults(&mut self, Paused(rate, armed): Paused) {
        self.set_fault_rate(rate);
        if let Some((crash, calls)) = armed {
            self.arm_crash(crash, calls);
        }
    }
}
