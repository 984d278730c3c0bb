//! The two ends of a segment: its header, and the footer that lists its row groups.

use super::block::{BlockWriter, Blocks, Place};
use super::index::bloom::SECTOR_BYTES;
use super::{MAX_GROUP_ROWS, SegmentFile};
use crate::rows::{Key, Span};
use crate::wire::{Cursor, Malformed, Parsed, ensure, put_varint, unzigzag, zigzag};
use crate::{Compression, Error, Result};
use serde::{Deserialize, Serialize};

const MAGIC: [u8; 4] = *b"\x89LSG";
pub(super) const VERSION: u32 = 2;
pub(super) const HEADER_BYTES: usize = 36;
const TRAILER_BYTES: usize = 8;

/// What the registry knows of a segment's contents, and checks its file against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub span: Span,
    pub events: u64,
    /// Lines and fields, before encoding.
    pub raw_bytes: u64,
    /// The pages: the file without its index, filters and ends.
    pub column_bytes: u64,
    pub size_bytes: u64,
    /// CRC-32 of the whole file.
    pub checksum: u32,
    /// Of the file's format. A registry of version 1 does not state it.
    #[serde(default = "first_version", skip_serializing_if = "is_first_version")]
    pub version: u32,
}

fn first_version() -> u32 {
    1
}

fn is_first_version(version: &u32) -> bool {
    *version == 1
}

impl Identity {
    /// Whether it was indexed by the words of version 1, which cannot show that a word is absent.
    pub fn has_old_index(&self) -> bool {
        self.version == 1
    }

    pub(super) fn encode_header(&self) -> Vec<u8> {
        let mut header = BlockWriter::new(0, Compression::None);
        header.bytes.extend(MAGIC.into_iter().chain(self.version.to_le_bytes()));
        let numbers = [self.events, self.span.first.time as u64, self.span.last.time as u64];
        header.bytes.extend(numbers.into_iter().flat_map(u64::to_le_bytes));
        header.seal(0);
        header.bytes
    }

    fn check_header(&self, file: &SegmentFile) -> Result<()> {
        let header = file.read(0, HEADER_BYTES)?;
        file.at(0, ensure(header.starts_with(&MAGIC), "not a segment"))?;
        let stated = file.at(0, Place::NOWHERE.verify(&header))?;
        let version = file.at(0, Cursor(&stated[MAGIC.len()..]).u32())?;
        if version > VERSION {
            return Err(Error::NewerFormat { path: file.path.clone(), version: version.into() });
        }
        file.at(0, ensure(self.encode_header().starts_with(stated), "header is of another segment"))
    }
}

/// Where each part of a group starts within it. Its pages start at zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sections {
    pub terms: usize,
    pub guide: usize,
    pub directory: usize,
    pub bloom: usize,
    pub end: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct GroupEntry {
    /// In the file. It is not stored: groups lie end to end.
    pub offset: u64,
    pub span: Span,
    pub row_count: usize,
    pub raw_bytes: u64,
    /// What was asked for; a block that would not shrink is plain.
    pub compression: Compression,
    pub salt: u32,
    /// CRC-32 of the whole group, for when it is copied unread.
    pub checksum: u32,
    pub sections: Sections,
    /// As its segment has.
    pub has_old_index: bool,
    /// No event's sequence number is greater.
    pub last_sequence: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Footer {
    pub groups: Vec<GroupEntry>,
}

impl Footer {
    /// The footer block and the trailer.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut contents = Vec::new();
        for group in &self.groups {
            put_span(&mut contents, group.span);
            contents.push(group.compression as u8);
            put_varint(&mut contents, group.raw_bytes);
            contents.extend([group.salt, group.checksum].into_iter().flat_map(u32::to_le_bytes));
            let Sections { terms, guide, directory, bloom, end } = group.sections;
            for number in [group.row_count, terms, guide, directory, bloom, end] {
                put_varint(&mut contents, number as u64);
            }
            if !group.has_old_index {
                put_varint(&mut contents, group.last_sequence);
            }
        }
        let mut out = BlockWriter::new(0, Compression::None);
        out.put(&contents);
        out.bytes.extend((out.bytes.len() as u32).to_le_bytes().into_iter().chain(MAGIC));
        out.bytes
    }

    /// Reads a segment's footer, having checked that the file is the one meant.
    pub fn read(file: &SegmentFile, identity: &Identity) -> Result<Self> {
        identity.check_header(file)?;
        let is_whole = ensure(file.size_bytes == identity.size_bytes, "file has the wrong size");
        file.at(file.size_bytes.min(identity.size_bytes), is_whole)?;
        Self::read_end(file, identity)
    }

    /// Reads the footer that ends a segment or its summary.
    pub(super) fn read_end(file: &SegmentFile, identity: &Identity) -> Result<Self> {
        let end = file.size_bytes.saturating_sub(TRAILER_BYTES as u64);
        let trailer = file.read(end, TRAILER_BYTES)?;
        let size = file.at(end, Cursor(&trailer).u32())?;
        let start = end.checked_sub(size.into()).filter(|_| trailer.ends_with(&MAGIC));
        let start = file.at(end, start.ok_or(Malformed("bad trailer")))?;
        let bytes = file.read(start, size as usize)?;
        file.at(start, Self::decode(&bytes, identity))
    }

    fn decode(bytes: &[u8], identity: &Identity) -> Parsed<Self> {
        let contents = Blocks { bytes, place: Place::NOWHERE }.open_next()?;
        let (mut from, mut groups, mut offset) =
            (Cursor(&contents), Vec::new(), HEADER_BYTES as u64);
        while !from.is_empty() {
            let group = read_group(&mut from, offset, identity.has_old_index())?;
            offset += group.sections.end as u64;
            ensure(offset <= identity.size_bytes, "row group lies outside the file")?;
            groups.push(group);
        }
        let events: u64 = groups.iter().map(|group| group.row_count as u64).sum();
        let span = groups.iter().map(|group| group.span).reduce(Span::join);
        let is_ours = events == identity.events && span == Some(identity.span);
        ensure(is_ours, "footer is of another segment")?;
        Ok(Self { groups })
    }
}

fn read_group(from: &mut Cursor, offset: u64, has_old_index: bool) -> Parsed<GroupEntry> {
    let span = read_span(from)?;
    let compression = [Compression::None, Compression::Lz4, Compression::Zstd][from.at_most(2)?];
    let (raw_bytes, salt, checksum) = (from.varint()?, from.u32()?, from.u32()?);
    let row_count = from.at_most(MAX_GROUP_ROWS)?;
    let mut starts = [0; 5];
    for start in &mut starts {
        *start = from.at_most(u32::MAX as usize)?;
    }
    let [terms, guide, directory, bloom, end] = starts;
    let has_filter = end > bloom && (end - bloom) % SECTOR_BYTES == 0;
    ensure(
        row_count > 0 && raw_bytes < 1 << 32 && starts.is_sorted() && has_filter,
        "bad row group",
    )?;
    let sections = Sections { terms, guide, directory, bloom, end };
    let last_sequence = if has_old_index { u64::MAX } else { from.varint()? };
    Ok(GroupEntry {
        offset,
        span,
        row_count,
        raw_bytes,
        compression,
        salt,
        checksum,
        sections,
        has_old_index,
        last_sequence,
    })
}

pub(super) fn put_span(out: &mut Vec<u8>, span: Span) {
    for key in [span.first, span.last] {
        put_varint(out, zigzag(key.time));
        put_varint(out, key.sequence);
    }
}

pub(super) fn read_span(from: &mut Cursor) -> Parsed<Span> {
    let mut key = || Ok(Key { time: unzigzag(from.varint()?), sequence: from.varint()? });
    let span = Span { first: key()?, last: key()? };
    ensure(span.first <= span.last, "span ends before it starts")?;
    Ok(span)
}
