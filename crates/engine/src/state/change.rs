//! What a commit is made of, and what it answers.

use super::put::{PutRef, Source};
use super::reserves::Need;
use super::table::TableState;
use logstor_format::{Body, Generation, Location, Timestamp};
use logstor_index::{Position, SortKey, Span};
use prefetch_index::prefetch_index;
use std::sync::Arc;

#[derive(Clone, Copy)]
pub enum Action<'a> {
    Put(PutRef<'a>),
    Delete,
    /// Delete, unless the key has been written or moved since it was found here.
    DeleteAt(Location),
}

/// One key's part in a commit. A commit names each key once.
pub struct Change<'a> {
    pub table: &'a Arc<TableState>,
    pub key: &'a SortKey,
    pub action: Action<'a>,
    pub(super) old: Position,
    /// False for a delete that finds nothing to delete.
    pub(super) has_effect: bool,
    pub(super) new: Option<Location>,
}

impl<'a> Change<'a> {
    #[inline]
    pub fn new(table: &'a Arc<TableState>, key: &'a SortKey, action: Action<'a>) -> Self {
        Self { table, key, action, old: Position::default(), has_effect: false, new: None }
    }

    /// Takes note of what the index has for the key.
    #[inline(always)]
    pub(super) fn found(&mut self, old: Position) {
        self.old = old;
        self.has_effect = match self.action {
            Action::Put(_) => true,
            Action::Delete => old.location.is_some(),
            Action::DeleteAt(location) => old.location == Some(location),
        };
    }

    /// Starts fetching its key and the start of its record.
    #[inline]
    pub(super) fn touch(&self) {
        prefetch_index(std::slice::from_ref(self.key), 0);
        if let Action::Put(PutRef { source: Source::Memory(bytes), .. }) = self.action {
            (0..bytes.len().min(256)).step_by(64).for_each(|at| prefetch_index(bytes, at));
            prefetch_index(bytes, bytes.len().saturating_sub(1));
        }
    }

    /// At least the size of its record.
    #[inline]
    pub(super) fn size_bytes(&self) -> u32 {
        match self.action {
            Action::Put(put) => put.size_bytes,
            _ => self.key.key().len() as u32 + Body::MAX_OVERHEAD_BYTES,
        }
    }
}

/// Keys of a table that a commit deletes, before it makes its other changes.
pub type Ranges<'a> = [(&'a Arc<TableState>, Span)];

/// What a transaction has read.
#[derive(Debug, Default)]
pub struct Reads {
    pub spans: Vec<(Arc<TableState>, Span)>,
    /// When the first of the values that it found expires. It must commit before then.
    pub deadline: Option<Timestamp>,
}

impl Reads {
    pub fn found(&mut self, expires_at: Option<Timestamp>) {
        self.deadline = self.deadline.into_iter().chain(expires_at).min();
    }
}

/// What a transaction read, and the commit that it read from.
#[derive(Clone, Copy)]
pub struct Premise<'a> {
    pub reads: &'a Reads,
    pub snapshot: Generation,
}

/// A commit that is in the log and can be read. It may not be durable yet.
#[derive(Clone, Copy, Debug)]
pub struct Committed {
    pub commit: Generation,
    pub began_segment: bool,
    /// It has left enough work for maintenance to be woken.
    pub calls_maintenance: bool,
    /// It has left chores, for the caller to do now that it holds no lock.
    pub has_backlog: bool,
}

impl Committed {
    #[inline]
    pub fn quietly(commit: Generation) -> Self {
        Self { commit, began_segment: false, calls_maintenance: false, has_backlog: false }
    }
}

/// A commit, or the room that it lacked.
pub type Attempt = Result<Committed, Need>;
