//! The free segments that commits must leave.

/// Free segments that only maintenance may take, so that compaction can always finish.
const MAINTENANCE_RESERVE: usize = 2;
/// Free segments that a put must leave, so that a full store can still take deletes.
pub const PUT_RESERVE: usize = MAINTENANCE_RESERVE + 2;

/// The room that a commit needs.
#[derive(Clone, Copy, Debug)]
pub struct Need {
    pub segments: usize,
    /// It adds live data, as a delete does not.
    pub grows: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Reserves {
    /// Further free segments that puts leave so that maintenance works in large batches. Given up
    /// before a put is refused.
    pub working: usize,
    /// Segments beyond the size limit, which count as taken until their files are gone.
    pub excess: usize,
    /// The segments that large commits are waiting for, which maintenance must not give back.
    pub awaited: usize,
    /// How many more segments the log may begin before maintenance is called.
    pub until_call: usize,
}

impl Reserves {
    /// How many segments must be free for a commit to go ahead.
    #[inline]
    pub fn free_required(&self, need: Need) -> usize {
        match (need.grows, need.segments) {
            (false, 0) => 0,
            (false, segments) => segments + MAINTENANCE_RESERVE,
            // Even then: the open segment may have been taken from the deletes' reserve.
            (true, 0) => PUT_RESERVE + self.excess,
            (true, segments) => segments + PUT_RESERVE + self.excess + self.working,
        }
    }

    /// How many of these free segments deletes may take.
    pub fn for_deletes(free: usize) -> usize {
        free.saturating_sub(MAINTENANCE_RESERVE)
    }

    /// The log began some segments. Returns whether to call maintenance.
    pub fn count_begun(&mut self, segments: usize) -> bool {
        self.until_call = self.until_call.saturating_sub(segments);
        self.until_call == 0
    }
}
