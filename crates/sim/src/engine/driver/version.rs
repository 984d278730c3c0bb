//! Which calls take a store from version 1 to version 2.

use super::{DIR, Driver};
use crate::engine::check::version::check_first_release_reads;
use crate::engine::ensure;
use crate::engine::model::{Commit, Edit};
use crate::runner::Failure;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "version 1 after a crash",
    "version 1 after a crash inside the step",
    "version 2 for a range",
    "version 2 for a replaced table",
    "version 2 for pieces",
];

impl Driver<'_> {
    /// Why a commit needs version 2, given which values are in pieces and when keys are looked at.
    fn reason_to_step(
        &self,
        commit: &Commit,
        is_pieced: impl Fn(usize) -> bool,
        (has_ranges, now_millis): (bool, u64),
    ) -> Option<&'static str> {
        let current = self.node.history.current();
        commit.iter().find_map(|(name, edit)| match edit {
            Edit::Set(_, Some(entry)) if is_pieced(entry.value.len()) => {
                Some("version 2 for pieces")
            }
            Edit::Clear(range)
                if has_ranges && !current.scan(name, range, now_millis).is_empty() =>
            {
                Some("version 2 for a range")
            }
            Edit::Rename(_) if commit.len() > 1 => Some("version 2 for a replaced table"),
            _ => None,
        })
    }

    /// For a commit that has been tried, before the model learns what has expired meanwhile.
    pub(super) fn allow_step(&mut self, commit: &Commit) {
        let may_be_pieced = |size| self.config.may_be_pieced(size);
        self.node.gate.may_be_passed = self.node.gate.may_be_passed
            || self.reason_to_step(commit, may_be_pieced, (true, 0)).is_some();
    }

    /// For a commit that has succeeded, and that the model has yet to apply.
    pub(super) fn require_step(&mut self, commit: &Commit) {
        if self.node.gate.is_passed {
            return;
        }
        // With no room for a manifest, a range is deleted key by key.
        let ranges = (!self.node.has_met_error(), self.now_millis());
        if let Some(reason) = self.reason_to_step(commit, |it| self.config.is_pieced(it), ranges) {
            self.node.gate.is_passed = true;
            self.trace.reach(reason);
        }
    }

    pub(super) fn check_version(&mut self) -> Result<u32, Failure> {
        self.node.gate.check(&self.node.disk, DIR.as_ref())
    }

    pub(super) fn check_version_at_opening(&mut self) -> Result<(), Failure> {
        let (stated, said) = (self.check_version()?, self.store().stats().format_version);
        ensure!(said == stated, "version", "the manifest says {stated}, and the store {said}");
        self.node.gate.is_passed = said > 1;
        Ok(())
    }

    /// For a store that is not open.
    pub(super) fn check_files_of_version_1(&mut self) -> Result<(), Failure> {
        if check_first_release_reads(&self.node.disk, DIR.as_ref())? && !self.node.is_clean {
            self.trace.reach("version 1 after a crash");
            let was_stepping = self.node.gate.may_be_passed;
            self.trace.count("version 1 after a crash inside the step", was_stepping.into());
        }
        Ok(())
    }
}
