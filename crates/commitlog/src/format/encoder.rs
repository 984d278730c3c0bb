//! Turns records into the bytes of one segment.
//!
//! The format has no way to say what was synced, so two kinds of empty chunk, which every reader
//! passes over, say it. A *filler*, of two blocks or more, pads a sync to a page boundary. A *sync
//! mark*, of exactly one block, is written only once all before it is durable.

use super::header::{encode_chunk_header, encode_file_header};
use super::record::{encode_batch, encode_fragment};
use super::{CHUNK_HEADER_BYTES, Fragment, Layout, SECTOR_BYTES};
use crate::SegmentId;

/// ScyllaDB's writer ends a chunk at this size, and it bounds what a reader holds.
const CHUNK_BYTES: usize = 128 << 10;

#[derive(Debug)]
pub(crate) struct Encoder {
    layout: Layout,
    id: SegmentId,
    /// Finished chunks that have not been taken, as file bytes that end at `chunk_start`.
    finished: Vec<u8>,
    /// The content of the open chunk; empty if there is none.
    chunk: Vec<u8>,
    chunk_start: u64,
    /// A block of zero content, made when it is first needed. Most of a filler is copies of it.
    blank_block: Vec<u8>,
    ends_in_empty_entry: bool,
    owes_sync_mark: bool,
}

impl Encoder {
    /// Continues a segment at `offset`, where a chunk may begin.
    pub fn new(layout: Layout, id: SegmentId, offset: u64) -> Self {
        Self {
            layout,
            id,
            finished: Vec::new(),
            chunk: Vec::new(),
            chunk_start: offset,
            blank_block: Vec::new(),
            ends_in_empty_entry: false,
            owes_sync_mark: false,
        }
    }

    /// An offset beyond every record so far, and not beyond any to come.
    pub fn end_offset(&self) -> u64 {
        self.layout.file_offset(self.chunk_start, self.chunk.len())
    }

    pub fn buffered_bytes(&self) -> usize {
        self.finished.len() + self.chunk.len()
    }

    /// The largest record that is sure to end, padded, at or before `limit`.
    pub fn room_bytes(&self, limit: u64) -> usize {
        let block_bytes = self.layout.block_bytes();
        // One block for a sync mark, or for padding after an empty entry.
        let start = self.chunk_start + self.layout.file_bytes(self.chunk.len()) + block_bytes;
        let blocks = (limit.saturating_sub(start) / block_bytes) as usize;
        let headers = self.layout.chunk_header_index(0) + CHUNK_HEADER_BYTES;
        (blocks * self.layout.content_bytes()).saturating_sub(headers + 1)
    }

    /// Adds a batch as one record, and tells `placed` the file offset of each entry.
    pub fn push_batch(&mut self, payloads: &[&[u8]], mut placed: impl FnMut(u32)) {
        self.begin_record();
        let (layout, start) = (self.layout, self.chunk_start);
        encode_batch(layout.version, payloads, &mut self.chunk, |index| {
            placed(layout.file_offset(start, index) as u32);
        });
        self.ends_in_empty_entry = payloads.last().is_some_and(|payload| payload.is_empty());
    }

    /// Adds a fragment, and gives its file offset.
    pub fn push_fragment(&mut self, fragment: Fragment, part: &[u8]) -> u32 {
        self.begin_record();
        let offset = self.end_offset() as u32;
        encode_fragment(fragment, part, &mut self.chunk);
        self.ends_in_empty_entry = false;
        offset
    }

    fn begin_record(&mut self) {
        // In version 2, a size whose nonzero bytes lie in a sector that never reached the disk
        // would read as padding, and the entries from there on would vanish without a trace.
        let to_sector_end = self.chunk.len().wrapping_neg() % SECTOR_BYTES as usize;
        if self.chunk.len() >= CHUNK_BYTES || !self.layout.has_trailers() && to_sector_end < 4 {
            self.finish_chunk();
        }
        if std::mem::take(&mut self.owes_sync_mark) {
            self.push_empty_chunk(1);
        }
        if self.chunk.is_empty() {
            self.open_chunk();
        }
    }

    fn open_chunk(&mut self) {
        if self.chunk_start == 0 {
            encode_file_header(self.layout, self.id, &mut self.chunk);
        }
        self.chunk.extend_from_slice(&[0; CHUNK_HEADER_BYTES]);
    }

    fn push_empty_chunk(&mut self, blocks: u64) {
        self.open_chunk();
        let next = self.chunk_start + blocks * self.layout.block_bytes();
        self.emit_with_header(next);
        if self.blank_block.is_empty() {
            self.layout.encode_blocks(self.id, &[0], &mut self.blank_block);
        }
        (1..blocks).for_each(|_| self.finished.extend_from_slice(&self.blank_block));
        self.chunk_start = next;
    }

    /// Ends the open chunk, if there is one.
    pub fn finish_chunk(&mut self) {
        if self.chunk.is_empty() {
            return;
        }
        // ScyllaDB takes a chunk's last 8 bytes for padding, even if they are an empty entry.
        if std::mem::take(&mut self.ends_in_empty_entry) && self.layout.has_trailers() {
            self.chunk.push(0);
        }
        self.emit_with_header(self.chunk_start + self.layout.file_bytes(self.chunk.len()));
    }

    fn emit_with_header(&mut self, next: u64) {
        let index = self.layout.chunk_header_index(self.chunk_start);
        let header = encode_chunk_header(self.id, self.chunk_start + index as u64, next);
        self.chunk[index..][..CHUNK_HEADER_BYTES].copy_from_slice(&header);
        self.emit();
    }

    fn emit(&mut self) {
        self.layout.encode_blocks(self.id, &self.chunk, &mut self.finished);
        self.chunk_start += self.layout.file_bytes(self.chunk.len());
        self.chunk.clear();
    }

    /// Ends the open chunk and pads to a multiple of `page_bytes`, by at most a page and a block.
    pub fn pad_to_page(&mut self, page_bytes: u64) {
        self.finish_chunk();
        let block_bytes = self.layout.block_bytes();
        match (self.chunk_start.next_multiple_of(page_bytes) - self.chunk_start) / block_bytes {
            0 => {}
            1 => self.push_empty_chunk(1 + page_bytes / block_bytes),
            blocks => self.push_empty_chunk(blocks),
        }
    }

    /// Puts a sync mark before the next record. The caller must not write it before all that is
    /// finished now is durable.
    pub fn owe_sync_mark(&mut self) {
        self.owes_sync_mark = self.chunk_start > 0;
    }

    /// Ends the segment with a block of zero content.
    pub fn terminate(&mut self) {
        self.finish_chunk();
        self.open_chunk();
        self.emit();
    }

    /// The finished chunks that have not been taken, and their file offset.
    pub fn finished(&self) -> (u64, &[u8]) {
        (self.chunk_start - self.finished.len() as u64, &self.finished)
    }

    /// Takes the finished chunks and their file offset, and goes on in the memory of `spare`.
    pub fn take_finished(&mut self, mut spare: Vec<u8>) -> (u64, Vec<u8>) {
        spare.clear();
        (self.finished().0, std::mem::replace(&mut self.finished, spare))
    }

    /// Gives `write` the finished chunks, with zeros after them up to file offset `until`, and
    /// forgets them if it succeeds.
    pub fn write_finished<E>(
        &mut self,
        until: u64,
        write: impl FnOnce(u64, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (offset, size) = (self.finished().0, self.finished.len());
        self.finished.resize(size.max((until - offset) as usize), 0);
        let result = write(offset, &self.finished);
        self.finished.truncate(if result.is_ok() { 0 } else { size });
        result
    }
}
