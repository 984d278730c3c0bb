//! The content of consecutive good blocks, taken in a piece at a time.

use super::shared::Lender;
use super::upcoming::Upcoming;
use super::window::Window;
use crate::format::Layout;
use crate::{Damage, Position, Result, SegmentId};

/// Small enough to be decoded from the processor's nearest caches.
const PIECE_BYTES: u64 = 32 << 10;
/// More room than this is not used again: a small entry that is kept would hold on to it.
const REUSED_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub(super) struct Content {
    pub layout: Layout,
    pub id: SegmentId,
    /// Begins with the content; the rest is stale. Shared with the entries that were handed out.
    pub room: Lender,
    pub size_bytes: usize,
    /// The file offsets of the blocks that are held.
    start: u64,
    pub end: u64,
    /// What is wrong with the block at `end`, once that is known.
    pub damage: Option<Damage>,
    upcoming: Upcoming,
}

impl Content {
    /// Holds nothing yet, and will begin with the block at `offset`.
    pub fn new(layout: Layout, id: SegmentId, offset: u64) -> Self {
        let (room, upcoming) = (Lender::new(Vec::new()), Upcoming::default());
        Self { layout, id, room, size_bytes: 0, start: offset, end: offset, damage: None, upcoming }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.room[..self.size_bytes]
    }

    #[inline]
    pub fn offset(&self, index: usize) -> u64 {
        self.layout.file_offset(self.start, index)
    }

    #[inline]
    pub fn position(&self, index: usize) -> Position {
        Position::new(self.id, self.offset(index) as u32)
    }

    /// Hints that the block at `offset` has been reached, and so its like in the next piece is due.
    #[inline]
    pub fn fetch_beyond(&self, offset: u64) {
        self.upcoming.fetch((offset - self.start) as usize);
    }

    /// How much content lies in the blocks that end at or before `index`.
    pub fn passed_bytes(&self, index: usize) -> usize {
        index - index % self.layout.content_bytes()
    }

    /// Drops the first `passed_bytes`, and takes in more blocks or finds what prevents it.
    pub fn advance(
        &mut self,
        window: &mut Window,
        passed_bytes: usize,
        chunk_end: u64,
    ) -> Result<()> {
        let (layout, kept) = (self.layout, passed_bytes..self.size_bytes);
        (self.start, self.size_bytes) = (self.offset(passed_bytes), kept.len());
        let until = self.end + self.next_piece_bytes(window.size, chunk_end);
        let room_bytes = kept.len() + layout.content_between(self.end, until);
        let mut room = match self.room.get_mut() {
            Some(room) if kept.start == 0 => std::mem::take(room),
            Some(room) if room.capacity() <= REUSED_BYTES => {
                room.copy_within(kept, 0);
                std::mem::take(room)
            }
            _ => self.room[kept].to_vec(),
        };
        if room.len() < room_bytes {
            room.reserve_exact(room_bytes - room.len());
            room.resize(room_bytes, 0);
        }
        let copied = self.copy_blocks(window, until, &mut room);
        match self.room.get_mut() {
            Some(empty) => *empty = room,
            None => self.room = Lender::new(room),
        }
        copied
    }

    /// For a large record the pieces double, up to the end of its chunk. So the room grows by what
    /// was read, whatever a header claims.
    fn next_piece_bytes(&self, file_bytes: u64, chunk_end: u64) -> u64 {
        let held = self.end - self.start;
        let wanted = match chunk_end.saturating_sub(self.end) {
            rest @ 1.. if held >= PIECE_BYTES => held.min(rest),
            _ => PIECE_BYTES,
        };
        // One block beyond the end of the file, which is found missing.
        let there = file_bytes.saturating_sub(self.end) + 1;
        wanted.min(there).next_multiple_of(self.layout.block_bytes())
    }

    fn copy_blocks(&mut self, window: &mut Window, until: u64, room: &mut [u8]) -> Result<()> {
        while self.end < until && self.damage.is_none() {
            let blocks = window.read_some(self.end..until, self.layout.block_bytes())?;
            self.upcoming = Upcoming::after(blocks);
            match self.layout.copy_content(self.id, blocks, &mut room[self.size_bytes..]) {
                Ok(size) => {
                    self.size_bytes += self.layout.content_between(0, size as u64);
                    self.end += size as u64;
                }
                Err(damage) => self.damage = Some(damage),
            }
        }
        Ok(())
    }
}
