//! All that a commit changes besides the index: the log, the accounts, the reserves, the backlog.

use super::accounts::Accounts;
use super::backlog::Backlog;
use super::change::{Action, Change};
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

/// How far to shrink: free files go while there are more than `files` and `free` segments remain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shrink {
    pub files: u32,
    pub free: usize,
}

/// The books as a checkpoint found them, and what it may free once it is durable.
pub struct Capture {
    pub head: Option<SegmentId>,
    pub next_log_use: SegmentUse,
    pub file_count: u32,
    pub files_removed: bool,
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
}

impl Books {
    pub fn new(log: Log, accounts: Accounts) -> Self {
        Self { log, accounts, reserves: Reserves::default(), backlog: Backlog::default() }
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
        let (log, Accounts { space, blobs, totals }) = (&mut self.log, &mut self.accounts);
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
        let blob = put.blob.map(|blob| blob.keep());
        let record = put.bytes().map_err(|error| files.directory().escalate(error))?;
        let (content, expires_at) = (put.content, put.expires_at);
        let placement = Placement { content, stamp, key: (table, token), expires_at };
        let location = log.append(space, files, &record, placement, durability.needs_sync())?;
        if let Some(blob) = blob {
            blobs.live.insert(location, blob);
            totals.blob_bytes += u64::from(blob.file_size_bytes);
        }
        totals.user_bytes += u64::from(put.user_bytes);
        change.new = Some(location);
        Ok(())
    }

    /// Appends a commit that changes the list of tables. A failure is final.
    pub(super) fn append_catalog(
        &mut self,
        files: &DataFiles,
        change: &CatalogChange,
        commit: Generation,
        durability: Durability,
    ) -> Result<()> {
        let payload = to_bytes(change);
        let body = Body::control(Content::Catalog, &payload);
        let placement = Placement::data(&body, Token::MIN, Stamp::new(commit));
        let (space, sync_follows) = (&mut self.accounts.space, durability.needs_sync());
        self.log.append(space, files, &body.encode(), placement, sync_follows)?;
        Ok(())
    }

    pub(super) fn capture(&mut self, shrink: Option<Shrink>) -> Capture {
        let space = &mut self.accounts.space;
        let (files_before, per_file) = (space.file_count(), space.geometry().segments_per_file());
        let most_files = (MOST_SHRINK_BYTES / space.geometry().file_size_bytes()).max(1) as u32;
        while let Some(Shrink { files, free }) = shrink
            && space.file_count() > files.max(files_before.saturating_sub(most_files))
            && space.free_count() >= free + per_file as usize
            && space.remove_free_file()
        {
            reached(Mark::FileRemoved);
        }
        let (segments, retired) = space.take_changes();
        Capture {
            head: self.log.head(),
            next_log_use: self.log.next_use(),
            file_count: space.file_count(),
            files_removed: space.file_count() < files_before,
            segments,
            groups: space.groups().clone(),
            retired,
            dead_blobs: std::mem::take(&mut self.accounts.blobs.dead),
        }
    }
}
