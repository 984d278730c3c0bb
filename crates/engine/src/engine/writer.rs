//! What a commit changes, behind one lock.

use super::blobs::BlobAccount;
use super::catalog::Catalog;
use super::snapshots::Snapshots;
use super::table_state::TableState;
use logstor_format::{Generation, Location};
use logstor_index::{Shard, SortKey};
use logstor_segments::{Log, Space};
use std::sync::Arc;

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

pub struct Writer {
    /// The last commit.
    pub generation: Generation,
    pub log: Log,
    pub space: Space,
    pub catalog: Catalog,
    pub snapshots: Snapshots,
    pub blobs: BlobAccount,
    /// Further free segments that puts leave so that maintenance works in large batches. Given up
    /// before a put is refused.
    pub working_reserve: usize,
    /// Segments beyond the size limit, which count as taken until their files are gone.
    pub excess_segments: usize,
    /// The segments that large commits are waiting for, which maintenance must not give back.
    pub awaited_segments: usize,
    /// How many more segments the log may begin before maintenance is called. Each step sets it anew.
    pub segments_until_call: usize,
    pub totals: Totals,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub keys: u64,
    pub key_bytes: u64,
    pub user_bytes: u64,
    pub separator_bytes: u64,
    pub compaction_bytes: u64,
}

impl Writer {
    /// How many segments must be free for a commit to go ahead.
    #[inline]
    pub fn free_required(&self, need: Need) -> usize {
        match (need.grows, need.segments) {
            (false, 0) => 0,
            (false, segments) => segments + MAINTENANCE_RESERVE,
            // Even then: the open segment may have been taken from the deletes' reserve.
            (true, 0) => PUT_RESERVE + self.excess_segments,
            (true, segments) => {
                segments + PUT_RESERVE + self.excess_segments + self.working_reserve
            }
        }
    }

    #[inline]
    pub fn has_room(&self, need: Need) -> bool {
        self.space.free_count() >= self.free_required(need)
    }

    /// The log began some segments. Returns whether to call maintenance.
    pub fn count_begun(&mut self, segments: usize) -> bool {
        self.segments_until_call = self.segments_until_call.saturating_sub(segments);
        self.segments_until_call == 0
    }

    /// The last commit replaced a key's version `old`: keep it if a snapshot sees it.
    #[inline]
    pub fn supersede(
        &mut self,
        table: &Arc<TableState>,
        shard: &mut Shard,
        key: &SortKey,
        old: Option<Location>,
    ) {
        match (self.snapshots.retain(table, shard, key, old, self.generation), old) {
            (true, Some(old)) => self.space.note_retained(old.segment()),
            (false, Some(old)) => self.release(old),
            (_, None) => {}
        }
    }

    /// Nothing points at a record any more. The caller holds the shard that did.
    #[inline]
    pub fn release(&mut self, location: Location) {
        self.space.release(location);
        if location.is_blob() {
            self.blobs.release(location);
        }
    }

    #[inline]
    pub fn count_key(&mut self, key: &[u8], was_present: bool, is_present: bool) {
        let change = i64::from(is_present) - i64::from(was_present);
        self.totals.keys = self.totals.keys.wrapping_add_signed(change);
        self.totals.key_bytes =
            self.totals.key_bytes.wrapping_add_signed(change * key.len() as i64);
    }
}
