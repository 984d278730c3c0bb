//! Walking the records of a segment.

use crate::{
    BufferHeader, Malformed, Opening, RECORD_ALIGNMENT_BYTES, Record, Salt, SegmentGeneration,
    SegmentKind, align_to_block,
};

/// A place in a segment that does not hold what it should.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// The offset in the segment.
    pub offset: u32,
    /// What is wrong there.
    pub cause: Malformed,
}

/// The records of a segment's used part, which must be sound to its last byte. Ends at a fault.
#[derive(Clone, Debug)]
pub struct SegmentScan<'a> {
    bytes: &'a [u8],
    salt: Salt,
    segment_generation: SegmentGeneration,
    kind: SegmentKind,
    offset: u32,
    buffer_end: u32,
}

impl<'a> SegmentScan<'a> {
    /// `bytes` runs from the segment's start to the end of its last record.
    pub fn new(
        bytes: &'a [u8],
        salt: Salt,
        segment_generation: SegmentGeneration,
        kind: SegmentKind,
    ) -> Self {
        Self { bytes, salt, segment_generation, kind, offset: 0, buffer_end: 0 }
    }

    fn enter_buffer(&mut self) -> Result<(), Malformed> {
        // If a header's write is lost, that of an earlier use may end the buffer too soon.
        let rest = &self.bytes[self.offset as usize..];
        if Record::decode(rest, self.salt, self.offset).is_ok() {
            return Err(Malformed::Invalid("buffer size"));
        }
        self.offset = align_to_block(self.offset);
        let header = BufferHeader::decode(self.bytes.get(self.offset as usize..).unwrap_or(&[]))?;
        if (header.segment_generation, header.kind) != (self.segment_generation, self.kind) {
            return Err(Malformed::Invalid("buffer's segment generation or kind"));
        }
        let start = self.offset + Opening::offset(self.kind);
        let end = u64::from(start) + u64::from(header.data_size_bytes);
        if end > self.bytes.len() as u64 {
            return Err(Malformed::Invalid("buffer size"));
        }
        (self.offset, self.buffer_end) = (start, end as u32);
        Ok(())
    }

    #[inline]
    fn record(&mut self) -> Result<Record<'a>, Malformed> {
        if self.offset == self.buffer_end {
            self.enter_buffer()?;
        }
        let rest = &self.bytes[self.offset as usize..self.buffer_end as usize];
        let record = Record::decode(rest, self.salt, self.offset)?;
        self.offset = record.end();
        Ok(record)
    }
}

impl<'a> Iterator for SegmentScan<'a> {
    type Item = Result<Record<'a>, Fault>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.offset as usize >= self.bytes.len() {
            return None;
        }
        Some(self.record().map_err(|cause| {
            self.bytes = &[];
            Fault { offset: self.offset, cause }
        }))
    }
}

/// Every sound record in a segment, found by trying each aligned offset. Needs no header.
#[derive(Clone, Debug)]
pub struct Salvage<'a> {
    bytes: &'a [u8],
    salt: Salt,
    offset: u32,
}

impl<'a> Salvage<'a> {
    /// `bytes` runs from the segment's start.
    pub fn new(bytes: &'a [u8], salt: Salt) -> Self {
        Self { bytes, salt, offset: 0 }
    }
}

impl<'a> Iterator for Salvage<'a> {
    type Item = Record<'a>;

    fn next(&mut self) -> Option<Record<'a>> {
        loop {
            let rest = self.bytes.get(self.offset as usize..)?;
            if let Ok(record) = Record::decode(rest, self.salt, self.offset) {
                self.offset = record.end();
                return Some(record);
            }
            self.offset += RECORD_ALIGNMENT_BYTES;
        }
    }
}
