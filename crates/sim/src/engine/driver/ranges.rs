//! Deleting ranges, and deleting in parts what a full store refuses as a whole.

use super::Driver;
use super::writes::Answer;
use crate::engine::model::{Commit, Edit, Name, Selection};
use crate::engine::{Span, Step, Stop, ensure};
use logstor::{Batch, Error, Table, TableKind};
use std::ops::Bound;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "deletes that fit",
    "range deleted key by key",
    "range deleted on a full store",
    "range left unmerged",
    "range over its own puts",
    "range under its own puts",
    "range with bounds longer than a segment",
];

/// A range of an ordered table, as batches and transactions take it.
pub enum Keys<'a> {
    Within((Bound<&'a [u8]>, Bound<&'a [u8]>)),
    Prefix(&'a [u8]),
}

impl<'a> Keys<'a> {
    pub fn of(selection: &'a Selection) -> Self {
        match selection {
            Selection::Range(start, end) => {
                Self::Within((Bound::Included(&start.bytes[..]), Bound::Excluded(&end.bytes[..])))
            }
            Selection::Prefix(prefix) => Self::Prefix(prefix),
            _ => Self::Within((Bound::Unbounded, Bound::Unbounded)),
        }
    }

    pub fn delete_in(self, batch: &mut Batch, table: &Table) -> logstor::Result<()> {
        match self {
            Self::Within(bounds) => batch.delete_range::<&[u8]>(table, bounds),
            Self::Prefix(prefix) => batch.delete_prefix(table, prefix),
        }
    }
}

impl Driver<'_> {
    pub(super) fn delete_span(&mut self, number: u8, span: Span) -> Step {
        let (name, table) = self.numbered_table(number)?;
        let (selection, baseline) = (self.selection(&table, span), self.baseline());
        let result = match selection.clone() {
            Selection::Range(start, end) => table.delete_range(start.bytes..end.bytes),
            Selection::Prefix(prefix) => table.delete_prefix(prefix),
            Selection::Tokens(first, last) => table.delete_tokens(first..=last),
            Selection::All | Selection::Only(_) => table.delete_tokens(..),
        };
        let commit = vec![(name, Edit::Clear(selection.clone()))];
        self.commit(commit, Answer::Now(result, self.durability()))?;
        if self.node.gate.may_be_passed
            && self.node.has_met_error()
            && !self.node.disk.has_crashed()
        {
            let is_old = self.check_version()? == 1;
            self.trace.count("range deleted key by key", is_old.into());
        }
        Ok(self.check_one_record(baseline, &selection)?)
    }

    /// What a batch or transaction deletes for a span. They know no tokens, and so no hashed tables.
    pub(super) fn key_range(&self, table: &Table, span: Span) -> Step<Option<Selection>> {
        if table.kind() == TableKind::Hashed {
            let refusal = self.store().batch().delete_prefix(table, "");
            ensure!(matches!(refusal, Err(Error::WrongTable { .. })), "types", "{refusal:?}");
            return Ok(None);
        }
        let span =
            if let Span::Tokens(one, other) = span { Span::Between(one, other, 0) } else { span };
        Ok(Some(self.selection(table, span)))
    }

    /// For a commit that the model has yet to apply.
    pub(super) fn count_ranges(&mut self, commit: &Commit) {
        let (config, current) = (self.config, self.node.history.current());
        for (at, (name, edit)) in commit.iter().enumerate() {
            let Edit::Clear(selection) = edit else { continue };
            if current.scan(name, selection, 0).is_empty() {
                continue;
            }
            let puts_inside = |edits: &[(Name, Edit)]| {
                let mut own = edits.iter().filter(|it| it.0 == *name);
                own.any(|(_, it)| matches!(it, Edit::Set(key, Some(_)) if selection.contains(key)))
            };
            let is_long = selection.bound_bytes()[0] > config.segment_size_bytes as usize;
            for (branch, is_reached) in [
                ("range deleted on a full store", self.node.is_full),
                ("range left unmerged", config.slicing().is_some_and(|it| it.leaves_backlog)),
                ("range over its own puts", puts_inside(&commit[..at])),
                ("range under its own puts", puts_inside(&commit[at..])),
                ("range with bounds longer than a segment", is_long),
            ] {
                self.trace.count(branch, is_reached.into());
            }
        }
    }

    /// Judges the answer to a batch or transaction. If it only deletes and lacked room, as many of its
    /// deletes as the error says must commit.
    pub(super) fn in_parts_if_refused(
        &mut self,
        (commit, answer): (Commit, Answer),
        judge: impl FnOnce(&mut Self, Commit, Answer) -> Step,
    ) -> Step {
        let refusal = answer.error().filter(|it| it.is_full());
        let Some(refusal) = refusal.filter(|_| commit.iter().all(|it| it.1.is_delete())) else {
            return judge(self, commit, answer);
        };
        let (count, message) = (refusal.deletes_that_fit(), refusal.to_string());
        match judge(self, commit.clone(), answer) {
            Err(Stop::Full) if !self.node.has_met_accident() => {}
            outcome => return outcome,
        }
        // In version 1 a range needs room for a manifest, which no smaller batch makes up for.
        let has_ranges = commit.iter().any(|it| matches!(it.1, Edit::Clear(_)));
        if count.is_none() && has_ranges && self.check_version()? == 1 {
            return Err(Stop::Full);
        }
        let least = u64::from(self.node.held.states().next().is_none());
        ensure!(count >= Some(least), "deletes that fit", "{count:?}: {message}");
        let part: Commit = commit.into_iter().take(count.unwrap_or(0) as usize).collect();
        let (store, mut batch) = (self.store(), self.store().batch());
        for (name, edit) in &part {
            match edit {
                Edit::Set(key, _) => batch.delete(&store.table(name)?, &key.bytes)?,
                Edit::Clear(range) => Keys::of(range).delete_in(&mut batch, &store.table(name)?)?,
                _ => unreachable!("it only deletes"),
            }
        }
        if batch.is_empty() {
            return Err(Stop::Full);
        }
        match self.commit(part, Answer::Now(batch.commit(), self.durability())) {
            Err(Stop::Full) => {
                ensure!(self.node.has_met_accident(), "deletes that fit", "they do not: {message}");
            }
            outcome => outcome.map(|()| self.trace.reach("deletes that fit"))?,
        }
        Err(Stop::Full)
    }
}
