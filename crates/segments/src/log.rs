//! Appending to the log.
//!
//! A buffer stays open while records are added, and is sealed only when it is synced or its segment
//! is full: a small write does not pay for a block. Its header is written last, and recovery does
//! not depend on it.

use crate::log_io::{Window, ZEROS};
use crate::marks::{Mark, reached};
use crate::{DataFiles, Error, Space};
use logstor_disk::sync::work;
use logstor_format::{
    Body, BufferHeader, Content, FileId, Generation, Location, Occupant, Opening, Record, Salt,
    Seal, SegmentId, SegmentKind, SegmentUse, Stamp, TableId, Timestamp, Token, align_to_block,
};

/// What the log must know about a record, besides its bytes.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    /// What it is.
    pub content: Content,
    /// Its commit.
    pub stamp: Stamp,
    /// Its table and token, if it is about a key.
    pub key: (TableId, Token),
    /// When it expires.
    pub expires_at: Option<Timestamp>,
}

impl Placement {
    /// For a record with this body.
    #[inline]
    pub fn data(body: &Body<'_>, token: Token, stamp: Stamp) -> Self {
        Self { content: body.content, stamp, key: (body.table, token), expires_at: body.expires_at }
    }
}

/// The segment that the log is in.
#[derive(Clone, Copy, Debug)]
struct Head {
    segment: SegmentId,
    salt: Salt,
    /// Where the open buffer starts, if there is one.
    buffer: Option<u32>,
    /// Where the next record goes, or the next buffer if none is open.
    offset: u32,
}

impl Head {
    #[inline]
    fn next_record(&self) -> u32 {
        self.offset + if self.buffer.is_some() { 0 } else { BufferHeader::SIZE_BYTES }
    }
}

/// Where records must end. No segment of any kind holds more than the capacity, so that emptying one
/// never fills two.
#[inline]
fn records_limit(space: &Space) -> u32 {
    BufferHeader::SIZE_BYTES + Opening::SIZE_BYTES + space.geometry().capacity_bytes()
}

/// The end of the log.
#[derive(Debug)]
pub struct Log {
    head: Option<Head>,
    window: Option<Window>,
    next_use: SegmentUse,
    /// Where the last sealed buffer ends.
    sealed_end: u32,
    /// The last commit known to be durable; seals carry it.
    synced: Generation,
    /// The files of the buffers sealed since the last sync.
    unsynced: Vec<FileId>,
    /// The segments filled, until they are handed out.
    filled: Vec<SegmentId>,
    written_bytes: u64,
}

impl Default for Log {
    fn default() -> Self {
        Self::new(SegmentUse::FIRST_LOG, Generation(0))
    }
}

impl Log {
    /// A log that will start in a new segment.
    pub fn new(next_use: SegmentUse, synced: Generation) -> Self {
        let (unsynced, filled) = Default::default();
        Self {
            head: None,
            window: None,
            next_use,
            sealed_end: 0,
            synced,
            unsynced,
            filled,
            written_bytes: 0,
        }
    }

    /// Goes on in an open segment that has nothing of its use after its end.
    pub fn resume(&mut self, space: &Space, files: &DataFiles, segment: SegmentId) {
        let Occupant { usage, end, .. } = space.descriptor(segment).occupant;
        let (salt, offset) = (files.salt(segment, usage), align_to_block(end));
        self.head = Some(Head { segment, salt, buffer: None, offset });
        self.sealed_end = end;
    }

    /// The segment that it is in.
    #[inline]
    pub fn head(&self) -> Option<SegmentId> {
        self.head.map(|head| head.segment)
    }

    /// Where the open segment's records end.
    pub fn head_used_bytes(&self) -> u32 {
        self.head.map_or(0, |head| head.offset)
    }

    /// The use of its next segment.
    pub fn next_use(&self) -> SegmentUse {
        self.next_use
    }

    /// How many bytes it has written, with headers and padding.
    pub fn written_bytes(&self) -> u64 {
        self.written_bytes
    }

    /// How many free segments appending records of these sizes would take.
    #[inline]
    pub fn segments_needed(&self, space: &Space, sizes: impl Iterator<Item = u32>) -> usize {
        let limit = records_limit(space);
        let (mut offset, mut needed) = (self.head.map_or(limit, |head| head.next_record()), 0);
        for size in sizes {
            if offset + size > limit {
                (offset, needed) = (BufferHeader::SIZE_BYTES + Opening::SIZE_BYTES, needed + 1);
            }
            offset += size;
        }
        needed
    }

    /// Stamps and appends a record. The caller has made sure of [`Log::segments_needed`].
    /// A failure is final.
    #[inline(always)]
    pub fn append(
        &mut self,
        space: &mut Space,
        files: &DataFiles,
        record: &[u8],
        placement: Placement,
        sync_follows: bool,
    ) -> Result<Location, Error> {
        work(1);
        let (size, stamp) = (record.len() as u32, placement.stamp);
        let limit = records_limit(space);
        let mut head = match self.head {
            Some(head) if head.next_record() + size <= limit => head,
            _ => self.next_segment(space, files, stamp.generation, sync_follows)?,
        };
        if sync_follows {
            // One call is cheaper than a page fault, and the buffer ends with the sync.
            self.window = None;
        }
        if head.buffer.is_none() {
            self.open_buffer(space, files, &mut head)?;
        }
        // Stamped apart from the rest, so that writers share no buffer.
        let (header, body) = record.split_first_chunk().expect("a record has a header");
        let (mut header, offset): ([u8; Record::HEADER_BYTES], _) = (*header, head.offset);
        stamp.apply(&mut header, head.salt, offset);
        files.write_log(head.segment, offset, [&header, body], self.window.as_ref())?;
        self.written_bytes += u64::from(size);
        self.head = Some(Head { offset: offset + size, ..head });

        let location = Location::new(head.segment, offset, size, placement.content);
        if placement.content.is_data() {
            space.add_record(location).add(placement.key, location, stamp, placement.expires_at);
        }
        Ok(location)
    }

    #[cold]
    fn next_segment(
        &mut self,
        space: &mut Space,
        files: &DataFiles,
        born: Generation,
        sync_follows: bool,
    ) -> Result<Head, Error> {
        if self.head().is_some_and(|head| space.descriptor(head).summary.newest == born) {
            reached(Mark::CommitSpannedSegments);
        }
        self.close_head(space, files)?;
        let occupant = Occupant { usage: self.next_use, kind: SegmentKind::Mixed, born, end: 0 };
        let segment = space.allocate(occupant).expect("the caller checked for room");
        self.next_use = self.next_use.after(1);
        let is_fresh = space.descriptor(segment).generation.0 == 1;
        self.window = files.prepare_for_log(segment, is_fresh, sync_follows)?;
        Ok(Head {
            segment,
            salt: files.begin_use(segment, occupant.usage)?,
            buffer: None,
            offset: 0,
        })
    }

    /// Writes what precedes a buffer's first record.
    fn open_buffer(
        &mut self,
        space: &Space,
        files: &DataFiles,
        head: &mut Head,
    ) -> Result<(), Error> {
        let descriptor = space.descriptor(head.segment);
        let opening = Opening {
            usage: descriptor.occupant.usage,
            segment_generation: descriptor.generation,
            born: descriptor.occupant.born,
            previous_end: self.sealed_end,
        };
        let opening = (head.offset == 0).then(|| opening.encode(head.salt, SegmentKind::Mixed));
        let parts = [
            &[0; BufferHeader::SIZE_BYTES as usize][..],
            opening.as_ref().map_or(&[], |it| &it[..]),
        ];
        head.buffer = Some(head.offset);
        files.write_log(head.segment, head.offset, parts, self.window.as_ref())?;
        let size = parts[0].len() + parts[1].len();
        head.offset += size as u32;
        self.written_bytes += size as u64;
        Ok(())
    }

    /// Ends the open buffer, if there is one. The next starts in a new block.
    pub fn seal(&mut self, space: &mut Space, files: &DataFiles) -> Result<(), Error> {
        let Some(head @ Head { segment, buffer: Some(buffer), offset, .. }) = self.head else {
            return Ok(());
        };
        let (end, window) = (offset + Seal::SIZE_BYTES, self.window.take());
        let seal = Seal { synced: self.synced }.encode(head.salt, offset);
        let padding = &ZEROS[..(align_to_block(end) - end) as usize];
        let header = BufferHeader {
            data_size_bytes: end - buffer - BufferHeader::SIZE_BYTES,
            segment_generation: space.descriptor(segment).generation,
            kind: SegmentKind::Mixed,
        };
        files.write_log(segment, offset, [&seal, padding], window.as_ref())?;
        files.write_log(segment, buffer, [&header.encode()], window.as_ref())?;

        self.written_bytes += u64::from(align_to_block(end) - offset);
        self.head = Some(Head { buffer: None, offset: align_to_block(end), ..head });
        self.sealed_end = end;
        space.set_end(segment, end);
        let (file, _) = space.geometry().slot(segment);
        if !self.unsynced.contains(&file) {
            self.unsynced.push(file);
        }
        Ok(())
    }

    /// Lets go of the data files, when the store closes.
    pub fn detach(&mut self) {
        self.window = None;
    }

    /// Leaves the open segment, so that maintenance can take it.
    pub fn close_head(&mut self, space: &mut Space, files: &DataFiles) -> Result<(), Error> {
        self.seal(space, files)?;
        if let Some(head) = self.head.take() {
            space.close(head.segment);
            self.filled.push(head.segment);
        }
        Ok(())
    }

    /// The segments filled since the last call, for [`DataFiles::start_writeback`].
    pub fn take_filled(&mut self) -> Vec<SegmentId> {
        std::mem::take(&mut self.filled)
    }

    /// Seals the log for a sync, and gives the files to sync. `synced` is what the last one covered.
    pub fn begin_sync(
        &mut self,
        space: &mut Space,
        files: &DataFiles,
        synced: Generation,
    ) -> Result<Vec<FileId>, Error> {
        self.synced = synced;
        self.seal(space, files)?;
        Ok(std::mem::take(&mut self.unsynced))
    }
}
