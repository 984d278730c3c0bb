//! All that a commit changes besides the index: the log, the accounts, the reserves, the backlog.

use super::accounts::Accounts;
use super::backlog::Backlog;
use super::change::{Action, Change};
use super::ladder::Ladder;
use super::put::Elsewhere;
use super::reserves::{Need, Reserves};
use crate::{Durability, Result};
use logstor_format::{
    BlobRef, Body, CatalogChange, Content, Generation, SegmentEntry, SegmentId, SegmentUse, Stamp,
    Token, to_bytes,
};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::{DataFiles, Groups, Log, Placement, Space};

/// How much one checkpoint gives back, since removing files takes time.
const MOST_SHRINK_BYTES: u64 = 64 << 20;

/// How far to shrink: down the ladder while there are more than `segments`, and `free` ones remain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shrink {
    pub ladder: Ladder,
    pub segments: u32,
    pub free: usize,
}

impl Shrink {
    /// Gives up one step if all of it is free. Returns whether it did.
    pub fn take_step(self, space: &mut Space) -> bool {
        let count = space.segment_count() as u32;
        let below = self.ladder.below(count);
        count > self.segments
            && space.free_count() >= self.free + (count - below) as usize
            && space.remove_free_from(SegmentId(below))
    }
}

/// The books as a checkpoint found them, and what it may free once it is durable.
pub struct Capture {
    pub head: Option<SegmentId>,
    pub next_log_use: SegmentUse,
    pub segment_count: u32,
    pub has_shrunk: bool,
    pub segments: Vec<(SegmentId, SegmentEntry)>,
    pub groups: Groups,
    pub retired: Vec<SegmentId>,
    pub dead_blobs: Vec<BlobRef>,
}

pub struct Books {
    pub log: Log,
    pub accounts: Accounts,
    pub reserves: Reserves,
    pub backlog: Backlog,
    /// What the log had written when the round before the last began, and when the last did.
    pub(super) written_at_rounds: [u64; 2],
}

impl Books {
    pub fn new(log: Log, accounts: Accounts) -> Self {
        let (reserves, backlog, written_at_rounds) = Default::default();
        Self { log, accounts, reserves, backlog, written_at_rounds }
    }

    /// What the log has written in this round of maintenance and the one before.
    pub fn recent_bytes(&self) -> u64 {
        self.log.written_bytes() - self.written_at_rounds[0]
    }

    /// Tombstones of earlier commits than this hide nothing.
    pub fn horizon(&self) -> Generation {
        self.space().horizon().min(self.backlog.merged_through())
    }

    #[inline]
    pub fn space(&self) -> &Space {
        &self.accounts.space
    }

    #[inline]
    pub fn has_room(&self, need: Need) -> bool {
        self.space().free_count() >= self.reserves.free_required(need)
    }

    /// Appends a change's record, and notes what the index should then hold. A failure is final.
    #[inline(always)]
    pub(super) fn append(
        &mut self,
        files: &DataFiles,
        change: &mut Change<'_>,
        stamp: Stamp,
        durability: Durability,
    ) -> Result<()> {
        let (table, token, key) = (change.table.id, change.key.token(), change.key.key());
        let (log, Accounts { space, blobs, heads, totals, .. }) =
            (&mut self.log, &mut self.accounts);
        change.old.location.inspect(|&old| space.touch(old));
        change.table.note_record_id(key);
        totals.records += 1;
        let Action::Put(put) = change.action else {
            let body = Body::tombstone(table, key);
            let placement = Placement::data(&body, token, stamp);
            log.append(space, files, &body.encode(), placement, durability.needs_sync())?;
            totals.user_bytes += key.len() as u64;
            return Ok(());
        };
        // Even if the append fails, recovery may find the record.
        if let Some(Elsewhere::Blob(blob)) = put.elsewhere {
            blob.keep();
        }
        let record = put.bytes().map_err(|error| files.directory().escalate(error))?;
        let (content, expires_at) = (put.content, put.expires_at);
        let placement = Placement { content, stamp, key: (table, token), expires_at };
        let location = log.append(space, files, &record, placement, durability.needs_sync())?;
        match put.elsewhere {
            None => {}
            Some(Elsewhere::Blob(blob)) => {
                blobs.live.insert(location, blob.reference);
                totals.blob_bytes += u64::from(blob.reference.file_size_bytes);
            }
            Some(Elsewhere::Pieces(hold, _)) => {
                hold.add_head();
                heads.insert(location, hold.id());
            }
        }
        totals.user_bytes += u64::from(put.user_bytes);
        change.new = Some(location);
        Ok(())
    }

    /// Appends a change to the list of tables. A failure is final.
    pub(super) fn append_catalog(
        &mut self,
        files: &DataFiles,
        change: &CatalogChange,
        stamp: Stamp,
        durability: Durability,
    ) -> Result<()> {
        let payload = to_bytes(change);
        let body = Body::control(Content::Catalog, &payload);
        let placement = Placement::data(&body, Token::MIN, stamp);
        let (space, sync_follows) = (&mut self.accounts.space, durability.needs_sync());
        self.log.append(space, files, &body.encode(), placement, sync_follows)?;
        Ok(())
    }

    pub(super) fn capture(&mut self, shrink: Option<Shrink>) -> Capture {
        let space = &mut self.accounts.space;
        let before = space.segment_count() as u32;
        let most = (MOST_SHRINK_BYTES / u64::from(space.geometry().segment_size_bytes())) as u32;
        while space.segment_count() as u32 > before.saturating_sub(most)
            && shrink.is_some_and(|shrink| shrink.take_step(space))
        {
            reached(Mark::FileRemoved);
        }
        let (segments, retired) = space.take_changes();
        Capture {
            head: self.log.head(),
            next_log_use: self.log.next_use(),
            segment_count: space.segment_count() as u32,
            has_shrunk: (space.segment_count() as u32) < before,
            segments,
            groups: space.groups().clone(),
            retired,
            dead_blobs: std::mem::take(&mut self.accounts.blobs.dead),
        }
    }
}
