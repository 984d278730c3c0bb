//! Keeps compaction and tiering from changing one segment at once.

use crate::Error;
use crate::catalog::Segment;
use crate::registry::SegmentId;
use logstor_disk::sync::{Mutex, MutexGuard};
use std::collections::BTreeSet;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub(crate) struct Claims(Arc<Mutex<Sets>>);

#[derive(Debug, Default)]
struct Sets {
    busy: BTreeSet<SegmentId>,
    /// Damaged segments, left alone until the store is reopened so that they hold up no others.
    set_aside: BTreeSet<SegmentId>,
}

pub(crate) struct LockedClaims<'a> {
    owner: &'a Claims,
    sets: MutexGuard<'a, Sets>,
}

/// Frees its segments when dropped.
#[derive(Debug)]
pub(crate) struct Claim {
    owner: Claims,
    ids: Vec<SegmentId>,
}

impl Claims {
    pub fn lock(&self) -> LockedClaims<'_> {
        LockedClaims { owner: self, sets: self.0.lock() }
    }

    pub fn set_aside(&self, id: SegmentId) {
        self.0.lock().set_aside.insert(id);
    }

    /// Sets aside the segment whose local file `error` names as damaged, if any.
    pub fn set_aside_if_damaged(&self, error: &Error) {
        if let Error::Damaged { path, .. } = error
            && let Some(id) = path.file_name().and_then(|name| SegmentId::of_file(name.to_str()?))
        {
            self.set_aside(id);
        }
    }
}

impl LockedClaims<'_> {
    pub fn is_free(&self, segment: &Segment) -> bool {
        !self.sets.busy.contains(&segment.entry.id)
    }

    pub fn is_set_aside(&self, segment: &Segment) -> bool {
        self.sets.set_aside.contains(&segment.entry.id)
    }

    pub fn set_aside_count(&self) -> usize {
        self.sets.set_aside.len()
    }

    pub fn claim<'s>(&mut self, segments: impl IntoIterator<Item = &'s Arc<Segment>>) -> Claim {
        let ids: Vec<_> = segments.into_iter().map(|segment| segment.entry.id).collect();
        self.sets.busy.extend(&ids);
        Claim { owner: self.owner.clone(), ids }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.owner.0.lock().busy.retain(|id| !self.ids.contains(id));
    }
}
