//! The segment that is being written.

use super::group::Group;
use super::growth::Growth;
use crate::error::Context;
use crate::format::{Encoder, FRAGMENT_HEADER_BYTES};
use crate::{Options, Result, SegmentId};
use logstor_disk::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

/// A sync of fresh space also commits the file system's journal. So when syncs are small, this
/// much is zeroed ahead of them, and only one in many pays.
const ZERO_AHEAD_BYTES: u64 = 1 << 20;
const SMALL_SYNC_BYTES: u64 = 64 << 10;
/// The least that can be written past the cache.
const CACHE_PAGE_BYTES: u64 = 4096;

/// A segment's file, shared with whoever syncs it.
#[derive(Debug)]
pub(super) struct SegmentFile {
    pub file: Box<dyn File>,
    pub path: PathBuf,
}

impl SegmentFile {
    pub fn sync(&self) -> Result<()> {
        self.file.sync().context("sync", &self.path)
    }

    /// Extends the file to `size_bytes`, with the room for it. It takes a sync to make that durable.
    pub fn allocate(&self, size_bytes: u64) -> Result<()> {
        match self.file.allocate(size_bytes) {
            // Nothing is mapped, so room that turns out to be lacking is an ordinary failed write.
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(()),
            other => other.context("allocate", &self.path),
        }
    }

    /// Makes the file durable and cuts it to `size_bytes`. The cut comes second, so that a file
    /// which ends in its terminator is known to have been synced.
    pub fn seal(&self, size_bytes: u64) -> Result<()> {
        self.sync()?;
        self.file.set_size(size_bytes).context("truncate", &self.path)?;
        self.sync()
    }
}

#[derive(Debug)]
pub(super) struct ActiveSegment {
    pub id: SegmentId,
    pub file: Arc<SegmentFile>,
    pub encoder: Encoder,
    /// The size that the file has durably. No write goes beyond it.
    pub size_bytes: u64,
    growth: Growth,
    /// A sync pads to a multiple of this.
    page_bytes: u64,
    /// The file has been written up to here, by this use or an earlier one.
    touched_until: u64,
    synced_until: u64,
    terminated: bool,
    /// A group whose write failed. It is committed before anything else is written, because a sync
    /// mark may follow it.
    failed_group: Option<Group>,
    /// The memory of the latest group, for the next but one.
    spare: Vec<u8>,
}

impl ActiveSegment {
    pub fn new(
        options: &Options,
        id: SegmentId,
        file: SegmentFile,
        size_bytes: u64,
        touched_until: u64,
    ) -> Self {
        Self {
            id,
            file: Arc::new(file),
            encoder: Encoder::new(options.layout(), id, 0),
            size_bytes,
            growth: Growth::of(options),
            page_bytes: options.sync_alignment_bytes(),
            touched_until,
            synced_until: 0,
            terminated: false,
            failed_group: None,
            spare: Vec::new(),
        }
    }

    /// The size of a new file that is at least `least_bytes`, and takes as much of the record as
    /// a segment can.
    pub fn first_size_bytes(options: &Options, least_bytes: u64, record_bytes: usize) -> u64 {
        Growth::of(options).size_for(&blank_encoder(options), least_bytes, record_bytes)
    }

    /// The largest record that any segment takes.
    pub fn max_record_bytes(options: &Options) -> usize {
        whole_room_bytes(options).min(options.segment_size_bytes as usize / 2)
    }

    /// How much of a fragmented entry a new segment takes at the least. It takes up to three
    /// parts, each of which may waste a header and two blocks.
    pub fn min_fragment_bytes(options: &Options) -> u64 {
        let waste = 3 * (2 * options.layout().content_bytes() + 2 * FRAGMENT_HEADER_BYTES);
        let one_part = Self::max_record_bytes(options) - FRAGMENT_HEADER_BYTES;
        whole_room_bytes(options).saturating_sub(waste).max(one_part) as u64
    }

    /// The largest record that the file takes without growing.
    pub fn room_bytes(&self) -> usize {
        if self.terminated { 0 } else { self.growth.room_bytes(&self.encoder, self.size_bytes) }
    }

    /// Grows the file for a record of `most_bytes`, or as far as it may. Says whether it then takes
    /// one of `least_bytes`; on a full disk it may not. No other sync may be running.
    pub fn grow(&mut self, least_bytes: usize, most_bytes: usize) -> Result<bool> {
        let size_bytes = self.growth.size_for(&self.encoder, self.size_bytes, most_bytes);
        if self.terminated || self.growth.room_bytes(&self.encoder, size_bytes) < least_bytes {
            return Ok(false);
        }
        if size_bytes > self.size_bytes {
            match self.file.allocate(size_bytes) {
                Err(error) if error.is_disk_full() => return Ok(false),
                other => other?,
            }
            self.file.sync()?;
            self.size_bytes = size_bytes;
        }
        Ok(true)
    }

    pub fn unsynced_bytes(&self) -> u64 {
        self.encoder.end_offset() - self.synced_until
    }

    /// Hands all records to the file. After an error the same bytes can be written again.
    pub fn write(&mut self) -> Result<()> {
        self.commit_failed_group()?;
        self.encoder.finish_chunk();
        let (start, end) = (self.encoder.finished().0, self.encoder.end_offset());
        // To change part of a page that is on the device and not in the cache, the system would
        // first read it. So the first write to such a page is of all of it.
        let begins_page = start.next_multiple_of(self.page_bytes) < end;
        let until = match begins_page && end < self.touched_until {
            true => end.next_multiple_of(self.page_bytes),
            false => end,
        };
        let SegmentFile { file, path } = &*self.file;
        self.encoder
            .write_finished(until, |at, bytes| file.write_all_at(at, bytes))
            .context("write", path)
    }

    /// Takes all records, padded to a page boundary. Nothing more may be written until the group
    /// has been given to [`ActiveSegment::end_group`].
    pub fn begin_group(&mut self) -> Result<Group> {
        self.commit_failed_group()?;
        if !self.terminated {
            self.encoder.pad_to_page(self.page_bytes);
        }
        let (offset, bytes) = self.encoder.take_finished(std::mem::take(&mut self.spare));
        let end = self.encoder.end_offset();
        let is_small = self.unsynced_bytes() < SMALL_SYNC_BYTES;
        // If nothing was written since the last sync, the cache would only be a detour.
        let is_uncached =
            is_small && offset == self.synced_until && self.page_bytes >= CACHE_PAGE_BYTES;
        let mut zero_bytes = 0;
        if is_small && end >= self.touched_until {
            self.touched_until = (end + ZERO_AHEAD_BYTES).min(self.size_bytes);
            zero_bytes = self.touched_until - end;
        }
        self.synced_until = end;
        self.encoder.owe_sync_mark();
        Ok(Group { file: self.file.clone(), bytes, offset, zero_bytes, is_uncached })
    }

    pub fn end_group(&mut self, group: Group, is_committed: bool) {
        match is_committed {
            true => self.spare = group.bytes,
            false => self.failed_group = Some(group),
        }
    }

    fn commit_failed_group(&mut self) -> Result<()> {
        self.failed_group.as_mut().map_or(Ok(()), Group::commit)?;
        self.failed_group = None;
        Ok(())
    }

    /// Ends the segment durably, and gives its final size.
    pub fn seal(&mut self) -> Result<u64> {
        if !std::mem::replace(&mut self.terminated, true) {
            self.encoder.terminate();
        }
        self.write()?;
        self.file.seal(self.encoder.end_offset())?;
        Ok(self.encoder.end_offset())
    }
}

fn blank_encoder(options: &Options) -> Encoder {
    Encoder::new(options.layout(), SegmentId(0), 0)
}

/// The room in an empty segment, once it has grown.
fn whole_room_bytes(options: &Options) -> usize {
    Growth::of(options).room_bytes(&blank_encoder(options), options.segment_size_bytes)
}
