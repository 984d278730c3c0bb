//! Why maintenance runs.

use crate::state::reserves::Need;
use logstor_format::Generation;

/// Why a step is taken, which decides how hard it tries.
#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// Stay ahead of the writers.
    KeepUp,
    /// Also do what is too small to be worth a wake-up.
    Settle { idle: bool },
    /// A commit is waiting: do anything that gains a segment.
    Room(Need),
    /// Reclaim all that can be from the segments born up to this commit.
    Tidy(Generation),
}
