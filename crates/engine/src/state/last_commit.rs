//! The number of the last commit.

use logstor_disk::sync::{AtomicU64, Ordering};
use logstor_format::Generation;

/// It changes only under the writer lock, and is read without it.
#[derive(Debug)]
pub struct LastCommit(AtomicU64);

impl LastCommit {
    pub fn new(commit: Generation) -> Self {
        Self(AtomicU64::new(commit.0))
    }

    #[inline]
    pub fn get(&self) -> Generation {
        Generation(self.0.load(Ordering::SeqCst))
    }

    #[inline]
    pub(super) fn set(&self, commit: Generation) {
        self.0.store(commit.0, Ordering::SeqCst);
    }
}
