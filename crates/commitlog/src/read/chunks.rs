//! Follows a chain of chunks, record by record, up to its first fault.
//!
//! Most records are plain entries, and those are decoded as they are taken. Any other has the rest
//! of what is held of its chunk decoded at once.

use super::Payload;
use super::content::Content;
use super::window::Window;
use crate::format::{
    CHUNK_HEADER_BYTES, ChunkKey, Layout, Record, decode_chunk_header, decode_plain_entry,
    decode_records, decode_small_entry, is_padding,
};
use crate::{Damage, Position, Result, SegmentId, Version};

/// Why a chunk could not be read to its end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    pub damage: Damage,
    /// Where the bad block or record is.
    pub offset: u64,
    /// Where the first record that is not delivered begins.
    pub lost_from: u64,
    /// Where the chunk should end, if its header was good.
    pub next: Option<u64>,
}

impl Fault {
    /// A fault in the headers of the chunk at `start`.
    pub fn at(start: u64, damage: Damage) -> Self {
        Self { damage, offset: start, lost_from: start, next: None }
    }
}

#[derive(Debug)]
pub(super) struct Chunks {
    content: Content,
    key: ChunkKey,
    /// The file offsets of the current chunk, and of the one after it.
    pub start: u64,
    next: u64,
    /// Indexes into the content: of the next record, and of the chunk's end, which may not be held.
    at: usize,
    end: usize,
    /// Plain entries may be taken up to this index.
    plain_until: usize,
    /// Records that come before the one at `at`, last first.
    decoded: Vec<Record>,
    /// What comes after those.
    pub fault: Option<Fault>,
    /// The chunk at this offset is delivered whole or not at all.
    all_or_none: Option<u64>,
    /// Where the latest padding began that was passed before its end was held.
    padding_offset: Option<u64>,
}

impl Chunks {
    pub fn new(layout: Layout, id: SegmentId, start: u64, all_or_none: Option<u64>) -> Self {
        Self {
            content: Content::new(layout, id, start),
            key: ChunkKey::of(id),
            start,
            next: start,
            at: 0,
            end: 0,
            plain_until: 0,
            decoded: Vec::new(),
            fault: None,
            all_or_none,
            padding_offset: None,
        }
    }

    /// Goes on at the chunk at `start`, after a fault.
    pub fn resume(&mut self, start: u64) {
        *self = Self::new(self.content.layout, self.content.id, start, self.all_or_none);
    }

    /// What the latest record points into.
    #[inline]
    pub fn content(&self) -> &[u8] {
        &self.content.room
    }

    /// The latest record's payload, to keep.
    #[inline]
    pub fn share(&mut self, record: Record) -> Payload {
        Payload::part_of(self.content.room.lend(), record.payload())
    }

    /// The next record, if it is a small plain entry of the current chunk, and is held.
    #[inline(always)]
    pub fn peek_small_entry(&self) -> Option<Record> {
        decode_small_entry(&self.content.room, self.at, self.plain_until)
    }

    /// The next record, if it is a plain entry and is held.
    #[inline(always)]
    pub fn peek_entry(&mut self) -> Option<Record> {
        self.find_entry_end().map(|end| Record::plain(self.at, end))
    }

    /// Gives so little that it comes back in registers.
    #[inline(never)]
    fn find_entry_end(&mut self) -> Option<usize> {
        while self.pass_padding() {
            self.content.fetch_beyond(self.start);
            if let Some(record) = self.peek_small_entry() {
                return Some(record.payload().end);
            }
        }
        let held = &self.content.room[..self.plain_until];
        decode_plain_entry(Version::V4, held, self.at).ok().map(|record| record.payload().end)
    }

    /// Moves past the entry that was just peeked at.
    #[inline(always)]
    pub fn take_entry(&mut self, record: Record) -> Position {
        self.at = record.payload().end;
        self.content.position(record.start())
    }

    /// [`Chunks::take_entry`], with the payload.
    #[inline(always)]
    pub fn lend_entry(&mut self, record: Record) -> (Position, &[u8]) {
        let payload = &self.content.room[record.payload()];
        self.at = record.payload().end;
        (self.content.position(record.start()), payload)
    }

    /// The next record. An end mark is a fault here, [`Damage::EarlyEnd`]: the caller knows whether
    /// the segment may end.
    pub fn next(&mut self, window: &mut Window) -> Result<Result<(Position, Record), Fault>> {
        loop {
            if let Some(record) = self.decoded.pop() {
                return Ok(Ok((self.content.position(record.start()), record)));
            }
            if let Some(fault) = self.fault {
                return Ok(Err(fault));
            }
            self.allow_plain_entries();
            if let Some(record) = self.peek_entry() {
                return Ok(Ok((self.take_entry(record), record)));
            }
            self.plain_until = 0;
            match self.at < self.end {
                true => self.decode(window)?,
                false => self.begin_chunk(window)?,
            }
        }
    }

    #[inline]
    fn allow_plain_entries(&mut self) {
        let allowed = self.content.layout.has_trailers() && self.all_or_none != Some(self.start);
        self.plain_until = if allowed { self.end.min(self.content.size_bytes) } else { 0 };
    }

    /// Enters the next chunk, if only padding is left of this one and that takes no reading. Each
    /// flush ends a chunk, so this may come as often as an entry.
    #[inline(always)]
    fn pass_padding(&mut self) -> bool {
        let is_held = self.plain_until == self.end && self.next < self.content.end;
        let passed = is_held
            && self.content.layout.has_trailers()
            && is_padding(&self.content.room[self.at..self.end])
            && self.enter().is_ok();
        if passed {
            self.allow_plain_entries();
        }
        passed
    }

    /// Decodes the header of the chunk after this one, and makes it the current one.
    #[inline(always)]
    fn enter(&mut self) -> Result<(), Damage> {
        let (layout, start) = (self.content.layout, self.next);
        let header = layout.chunk_header_index(start);
        let bytes = self.content.bytes().get(self.end + header..).unwrap_or_default();
        self.next = decode_chunk_header(layout, self.key, start + header as u64, bytes)?;
        self.start = start;
        self.at = self.end + header + CHUNK_HEADER_BYTES;
        self.end += layout.content_between(start, self.next);
        Ok(())
    }

    fn begin_chunk(&mut self, window: &mut Window) -> Result<()> {
        let start = self.next;
        if self.content.end < start + self.content.layout.block_bytes() {
            self.take_in(window)?;
        }
        let entered = match self.content.damage {
            Some(damage) if self.content.end == start => Err(damage),
            _ => self.enter(),
        };
        if let Err(damage) = entered {
            (self.start, self.fault) = (start, Some(Fault::at(start, damage)));
        }
        Ok(())
    }

    /// Decodes the held records of the chunk, or takes in more if the first is not whole.
    fn decode(&mut self, window: &mut Window) -> Result<()> {
        let content = &self.content;
        let is_whole = self.end <= content.size_bytes;
        let is_all_or_none = self.all_or_none == Some(self.start);
        if is_all_or_none && !is_whole && content.damage.is_none() {
            return self.take_in(window);
        }
        let held = &content.bytes()[..self.end.min(content.size_bytes)];
        let bad_record;
        (self.at, bad_record) =
            decode_records(content.layout.version, held, self.at, &mut self.decoded);
        self.decoded.reverse();
        let padding_offset = self.padding_offset.filter(|&offset| offset > self.start);
        let record_offset = padding_offset.unwrap_or_else(|| content.offset(self.at));
        let (damage, offset, lost_from) = match (bad_record, content.damage) {
            (None, _) if is_whole => {
                self.at = self.end;
                return Ok(());
            }
            (Some(Damage::Truncated), _) if is_whole => {
                (Damage::Record, record_offset, record_offset)
            }
            (None | Some(Damage::Truncated), None) if self.decoded.is_empty() => {
                // A wrong pointer can make padding of all the rest of a file. Its last word is
                // enough to keep, to show that no record may follow.
                if bad_record.is_none() && held.len() > self.at + size_of::<u32>() {
                    self.padding_offset = Some(record_offset);
                    self.at = held.len() - size_of::<u32>();
                }
                return self.take_in(window);
            }
            (None | Some(Damage::Truncated), None) => return Ok(()),
            (None, Some(damage)) => (damage, content.end, content.end),
            (Some(Damage::Truncated), Some(damage)) => (damage, content.end, record_offset),
            (Some(damage), _) => (damage, record_offset, record_offset),
        };
        self.fault = Some(Fault { damage, offset, lost_from, next: Some(self.next) });
        if is_all_or_none {
            self.decoded.clear();
        }
        Ok(())
    }

    fn take_in(&mut self, window: &mut Window) -> Result<()> {
        let passed = self.content.passed_bytes(self.at);
        (self.at, self.end) = (self.at - passed, self.end - passed);
        self.content.advance(window, passed, self.next)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Encoder;
    use logstor_disk::{Disk, MemoryDisk, OpenMode};

    #[test]
    fn padding_that_a_wrong_pointer_claims_is_checked_without_being_held() {
        let (layout, id) = (Layout::new(Version::V2, 512), SegmentId(1));
        let mut encoder = Encoder::new(layout, id, 0);
        encoder.push_batch(&[b"entry"], drop);
        let padding_offset = encoder.end_offset();
        encoder.finish_chunk();
        let mut bytes = encoder.finished().1.to_vec();
        bytes[layout.chunk_header_index(0)] ^= 0x40;
        bytes.resize(4 << 20, 0);
        bytes[3 << 20] = 1;
        let file = MemoryDisk::new().open("file".as_ref(), OpenMode::Create).unwrap();
        file.write_all_at(0, &bytes).unwrap();
        let mut window = Window::new(file, "file".into(), u64::MAX).unwrap();

        let mut chunks = Chunks::new(layout, id, 0, None);
        chunks.next(&mut window).unwrap().unwrap();
        let fault = chunks.next(&mut window).unwrap().unwrap_err();
        assert_eq!((fault.damage, fault.offset), (Damage::Padding, padding_offset));
        assert!(chunks.content().len() < 100 << 10, "{}", chunks.content().len());
    }
}
