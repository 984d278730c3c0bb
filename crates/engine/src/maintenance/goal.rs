//! Why a step is taken, which decides how hard it tries.

use crate::state::reserves::Need;
use logstor_format::{Generation, Timestamp};

#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// Stay ahead of the writers.
    KeepUp,
    /// A commit is waiting: do anything that gains a segment.
    Room(Need),
    /// Also do what is too small to be worth a wake-up.
    Settle(Round),
    /// Reclaim all that can be.
    Tidy(Round),
}

impl Goal {
    pub fn round(&self) -> Option<&Round> {
        if let Self::Settle(round) | Self::Tidy(round) = self { Some(round) } else { None }
    }

    pub fn round_mut(&mut self) -> Option<&mut Round> {
        if let Self::Settle(round) | Self::Tidy(round) = self { Some(round) } else { None }
    }
}

/// Steps that must come to an end though writers never stop. So a round deals only with what was
/// there when it began.
#[derive(Clone, Copy, Debug)]
pub struct Round {
    /// Segments born after this commit are left alone.
    pub through: Generation,
    /// Keys that expire after this are left alone.
    pub began_at: Timestamp,
    /// Nothing was committed since the round before.
    pub is_idle: bool,
    /// It has just begun, or has emptied segments since its last checkpoint.
    pub owes_checkpoint: bool,
    /// It has regrouped, or begun to save the index.
    pub has_kept_house: bool,
    /// The disk has refused it a file.
    pub has_met_full_disk: bool,
}

impl Round {
    pub fn new(through: Generation, began_at: Timestamp, is_idle: bool) -> Self {
        Self {
            through,
            began_at,
            is_idle,
            owes_checkpoint: true,
            has_kept_house: false,
            has_met_full_disk: false,
        }
    }
}
