//! What the policy decides from, and what it decides.

use super::budget::Budget;
use super::goal::Goal;
use super::plan::Plan;
use crate::checkpoint::Request;
use crate::state::reserves::Reserves;
use logstor_format::{Generation, SegmentId, Timestamp};
use logstor_segments::Space;

#[derive(Debug)]
pub enum Action {
    /// Merge or release a slice of the backlog.
    CatchUp,
    /// Delete a segment's expired keys.
    Expire(SegmentId),
    Start(Plan),
    /// Take the job under way a step further.
    Advance,
    Checkpoint(Request),
    Grow,
    RemoveBlob,
    GiveUpReserve,
    Regroup,
    SaveIndex,
}

/// Where the saved index stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Saving {
    #[default]
    NotDue,
    Due,
    UnderWay,
    /// It is under way, and has waited long enough behind other work.
    HasTurn,
}

#[derive(Clone, Copy, Debug)]
pub struct Facts<'a> {
    pub goal: Goal,
    pub budget: Budget,
    pub space: &'a Space,
    pub reserves: Reserves,
    /// The log's open segment.
    pub head: Option<SegmentId>,
    /// What the log has written since the store was opened, or last gave a file back.
    pub streamed_bytes: u64,
    pub last_commit: Generation,
    /// Later commits are not all in the index yet.
    pub merged_through: Generation,
    pub now: Timestamp,
    /// Whether the job under way, if there is one, lacks a segment for its next step.
    pub job_lacks_room: Option<bool>,
    /// Something that no snapshot sees, or that nothing holds, waits to be released.
    pub has_unseen: bool,
    /// Blobs wait for a checkpoint.
    pub has_dead_blobs: bool,
    /// Blobs wait to be removed.
    pub has_doomed_blobs: bool,
    pub saving: Saving,
    pub regrouping_is_due: bool,
    /// Some thread is in a round of tidying.
    pub is_being_tidied: bool,
    pub growth_was_refused: bool,
    pub expiry_lacks_room: bool,
}
