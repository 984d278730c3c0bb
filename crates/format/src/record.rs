//! Records.
//!
//! The checksum has two halves, XORed: a CRC32 of the body, and a hash that binds the record to its
//! store, segment use, offset, size and stamp. So a writer computes the CRC before it takes a lock,
//! and a move carries it along instead of trusting memory.

use crate::cursor::{Cursor, put_varint, varint_size};
use crate::token::mix;
use crate::version2::{Extension, PieceKey};
use crate::{
    Compression, Generation, KeyOrder, Location, Malformed, RECORD_ALIGNMENT_BYTES, SegmentId,
    SegmentUse, StoreId, TableId, Timestamp, Token,
};

/// An encoded record. Typical ones stay on the stack.
pub type RecordBytes = smallvec::SmallVec<[u8; INLINE_BYTES]>;
const INLINE_BYTES: usize = 256;

const SIZE_FIELD_BYTES: usize = 4;
const BODY_OFFSET: usize = 16;
const EXPIRES: u8 = 0x10;
const EXTENDED: u8 = 0x20;
const CONTINUES: u64 = 1 << 63;
const SHADOW: u64 = 1 << 62;

/// What makes checksums differ between stores and between uses of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Salt(pub u64);

impl Salt {
    /// The salt of one use of one segment.
    pub fn new(store: StoreId, segment: SegmentId, usage: SegmentUse) -> Self {
        Self(mix(mix(store.fold() ^ u64::from(segment.0)) ^ usage.0))
    }

    #[inline]
    fn binding(self, offset: u32, data_size: u32, stamp: u64) -> u32 {
        let place = u64::from(offset) << 32 | u64::from(data_size);
        (mix(mix(self.0 ^ place) ^ stamp) >> 32) as u32
    }
}

/// What a record's payload is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// The value itself.
    Value(Compression),
    /// A [`BlobRef`](crate::BlobRef).
    Blob,
    /// Nothing: the key was deleted.
    Tombstone,
    /// A [`CatalogChange`](crate::CatalogChange).
    Catalog,
    /// An [`Opening`](crate::Opening).
    Opening,
    /// A [`Seal`](crate::Seal).
    Seal,
}

impl Content {
    #[inline]
    fn code(self) -> u8 {
        match self {
            Self::Value(compression) => 1 + compression as u8,
            Self::Blob => 4,
            Self::Tombstone => 5,
            Self::Catalog => 6,
            Self::Opening => 7,
            Self::Seal => 8,
        }
    }

    #[inline]
    fn from_code(code: u8) -> Result<Self, Malformed> {
        Ok(match code {
            1..=3 => Self::Value(Compression::from_code(code - 1)?),
            4 => Self::Blob,
            5 => Self::Tombstone,
            6 => Self::Catalog,
            7 => Self::Opening,
            8 => Self::Seal,
            _ => return Err(Malformed::Invalid("record kind")),
        })
    }

    /// Whether the record is about a key.
    #[inline]
    pub fn is_data(self) -> bool {
        matches!(self, Self::Value(_) | Self::Blob | Self::Tombstone)
    }
}

/// The part of a record that is known only when it is placed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// The commit that wrote it.
    pub generation: Generation,
    /// More records of the same commit follow in the log.
    pub continues: bool,
    /// An old version, moved for a snapshot's sake. Recovery ignores it.
    pub shadow: bool,
}

impl Stamp {
    /// The stamp of a commit's last record.
    #[inline]
    pub fn new(generation: Generation) -> Self {
        Self { generation, continues: false, shadow: false }
    }

    /// Binds a record from [`Body::encode`] or [`Stamp::remove`] to a place.
    #[inline]
    pub fn apply(self, record: &mut [u8], salt: Salt, offset: u32) {
        let flags = (u64::from(self.continues) * CONTINUES) | (u64::from(self.shadow) * SHADOW);
        restamp(record, salt, offset, |_| self.generation.0 | flags);
    }

    /// Frees a record from the place where it was found, so that it can be given another.
    pub fn remove(record: &mut [u8], salt: Salt, offset: u32) {
        restamp(record, salt, offset, |stamp| stamp);
    }
}

/// Toggles the binding half of the checksum.
#[inline]
fn restamp(record: &mut [u8], salt: Salt, offset: u32, stamp: impl FnOnce(u64) -> u64) {
    let Some(header) = record.first_chunk_mut::<BODY_OFFSET>() else { return };
    let old = u128::from_le_bytes(*header);
    let (data_size, stamp) = (old as u32, stamp((old >> 64) as u64));
    let checksum = (old >> 32) as u32 ^ salt.binding(offset, data_size, stamp);
    let new = u128::from(stamp) << 64 | u128::from(checksum) << 32 | u128::from(data_size);
    *header = new.to_le_bytes();
}

/// What a record says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Body<'a> {
    /// How to read the payload.
    pub content: Content,
    /// The table; zero unless [`Content::is_data`].
    pub table: TableId,
    /// The key.
    pub key: &'a [u8],
    /// From when the key counts as absent.
    pub expires_at: Option<Timestamp>,
    /// See [`Content`].
    pub payload: &'a [u8],
}

impl<'a> Body<'a> {
    /// The most that a record adds to its key and payload.
    pub const MAX_OVERHEAD_BYTES: u32 = 40;

    /// The record of a delete.
    pub fn tombstone(table: TableId, key: &'a [u8]) -> Self {
        Self { content: Content::Tombstone, table, key, expires_at: None, payload: &[] }
    }

    /// A record that is about no key.
    pub fn control(content: Content, payload: &'a [u8]) -> Self {
        Self { content, table: TableId(0), key: &[], expires_at: None, payload }
    }

    /// The whole record, padded, still to be given a [`Stamp`].
    #[inline(always)]
    pub fn encode(&self) -> RecordBytes {
        self.encode_with(0)
    }

    /// Like [`Body::encode`], for the [`Extension`] of its content.
    #[doc(hidden)]
    pub fn encode_extended(&self) -> RecordBytes {
        self.encode_with(EXTENDED)
    }

    /// Like [`Body::encode_extended`], onto the end of `out`, and with one pass over the payload.
    #[doc(hidden)]
    pub fn append_extended(&self, out: &mut Vec<u8>) {
        let (start, (key_offset, size)) = (out.len(), self.layout());
        out.resize(start + key_offset, 0);
        out.extend_from_slice(self.key);
        out.extend_from_slice(self.payload);
        out.resize(start + size.next_multiple_of(RECORD_ALIGNMENT_BYTES as usize), 0);
        self.finish(&mut out[start..], EXTENDED, key_offset, size);
    }

    /// Where the key starts, and where the payload ends.
    #[inline(always)]
    fn layout(&self) -> (usize, usize) {
        let numbers = varint_size(self.table.0.into()) + varint_size(self.key.len() as u64);
        let key_offset = BODY_OFFSET + 1 + numbers + self.expires_at.map_or(0, |_| 8);
        (key_offset, key_offset + self.key.len() + self.payload.len())
    }

    #[inline(always)]
    fn encode_with(&self, flags: u8) -> RecordBytes {
        let (key_offset, size) = self.layout();
        let mut bytes = match size.next_multiple_of(RECORD_ALIGNMENT_BYTES as usize) {
            padded @ ..=INLINE_BYTES => RecordBytes::from_buf_and_len([0; INLINE_BYTES], padded),
            padded => RecordBytes::from_vec(vec![0; padded]),
        };
        self.fill(&mut bytes, flags, key_offset, size);
        bytes
    }

    fn fill(&self, bytes: &mut [u8], flags: u8, key_offset: usize, size: usize) {
        let (key, payload) = bytes[key_offset..size].split_at_mut(self.key.len());
        key.copy_from_slice(self.key);
        payload.copy_from_slice(self.payload);
        self.finish(bytes, flags, key_offset, size);
    }

    /// Writes all that precedes the key.
    #[inline(always)]
    fn finish(&self, bytes: &mut [u8], flags: u8, key_offset: usize, size: usize) {
        bytes[BODY_OFFSET] =
            self.content.code() | flags | if self.expires_at.is_some() { EXPIRES } else { 0 };
        let mut at = BODY_OFFSET;
        for number in [self.table.0.into(), self.key.len() as u64] {
            put_varint(number, |byte| {
                at += 1;
                bytes[at] = byte;
            });
        }
        if let Some(time) = self.expires_at {
            bytes[key_offset - 8..key_offset].copy_from_slice(&time.0.to_le_bytes());
        }
        let crc = crc32fast::hash(&bytes[BODY_OFFSET..]);
        bytes[..4].copy_from_slice(&((size - SIZE_FIELD_BYTES) as u32).to_le_bytes());
        bytes[4..8].copy_from_slice(&crc.to_le_bytes());
    }
}

/// All but the payload of a plain piece, for a reader that copies and checks the payload itself.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct PieceFront {
    /// Which piece it claims to be.
    pub key: PieceKey,
    /// Where the payload starts in the record.
    pub payload_offset: u32,
    /// The payload's size, without the padding that the CRC covers too.
    pub payload_bytes: u32,
    /// The CRC32 up to the payload.
    pub crc: u32,
    /// What that must come to at the end of the padding.
    pub whole_crc: u32,
}

impl PieceFront {
    /// Reads the start of a record that stood at `offset`; `None` if it is of another kind.
    #[inline]
    pub fn decode(bytes: &[u8], salt: Salt, offset: u32) -> Option<Self> {
        let mut cursor = Cursor::new(bytes, "record");
        let (data_size, checksum, stamp) =
            (cursor.u32().ok()?, cursor.u32().ok()?, cursor.u64().ok()?);
        let is_plain = cursor.u8().ok()? == Content::Value(Compression::None).code() | EXTENDED;
        let (_table, key_size): (u32, _) = (cursor.varint().ok()?, cursor.varint().ok()?);
        let key = PieceKey::decode(cursor.bytes(key_size).ok()?).ok().filter(|_| is_plain)?;
        let payload_offset = bytes.len() - cursor.rest.len();
        Some(Self {
            key,
            payload_offset: payload_offset as u32,
            payload_bytes: data_size.checked_sub((payload_offset - SIZE_FIELD_BYTES) as u32)?,
            crc: crc32fast::hash(&bytes[BODY_OFFSET..payload_offset]),
            whole_crc: checksum ^ salt.binding(offset, data_size, stamp),
        })
    }
}

/// A record whose checksum held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// Its offset in its segment.
    pub offset: u32,
    /// All of it, with header and padding.
    pub bytes: &'a [u8],
    /// Its commit.
    pub stamp: Stamp,
    /// What it says.
    pub body: Body<'a>,
    /// Where the payload starts in `bytes`.
    pub payload_offset: usize,
}

impl<'a> Record<'a> {
    /// The part that a [`Stamp`] changes.
    pub const HEADER_BYTES: usize = BODY_OFFSET;

    /// Reads the record at the start of `bytes`, which stood at `offset` in a segment.
    #[inline]
    pub fn decode(bytes: &'a [u8], salt: Salt, offset: u32) -> Result<Self, Malformed> {
        let mut header = Cursor::new(bytes, "record");
        let (data_size, checksum, stamp) = (header.u32()?, header.u32()?, header.u64()?);
        let end = u64::from(data_size) + SIZE_FIELD_BYTES as u64;
        let padded = end.next_multiple_of(RECORD_ALIGNMENT_BYTES.into());
        if end <= BODY_OFFSET as u64 || padded > bytes.len() as u64 {
            return Err(Malformed::Invalid("record size"));
        }
        let (end, bytes) = (end as usize, &bytes[..padded as usize]);

        let mut body = Cursor::new(&bytes[BODY_OFFSET..end], "record");
        let flags = body.u8()?;
        let content = Content::from_code(flags & !(EXPIRES | EXTENDED))?;
        if flags & EXTENDED != 0 && !content.is_data() {
            return Err(Malformed::Invalid("record kind"));
        }
        let crc = crc32fast::hash(&bytes[BODY_OFFSET..]);
        if checksum != crc ^ salt.binding(offset, data_size, stamp) {
            return Err(Malformed::Checksum("record"));
        }
        let table = TableId(body.varint()?);
        let key_size = body.varint()?;
        let expires_at = if flags & EXPIRES != 0 { Some(Timestamp(body.u64()?)) } else { None };
        let key = body.bytes(key_size)?;
        Ok(Self {
            offset,
            bytes,
            stamp: Stamp {
                generation: Generation(stamp & !(CONTINUES | SHADOW)),
                continues: stamp & CONTINUES != 0,
                shadow: stamp & SHADOW != 0,
            },
            body: Body { content, table, key, expires_at, payload: body.rest },
            payload_offset: end - body.rest.len(),
        })
    }

    /// Which of the kinds of version 2 it is, if any.
    #[doc(hidden)]
    #[inline]
    pub fn extension(&self) -> Option<Extension> {
        (self.bytes.get(BODY_OFFSET)? & EXTENDED != 0).then(|| Extension::of(self.body.content))?
    }

    /// Its token, in a table of this order. A piece or a range states its own.
    #[doc(hidden)]
    #[inline]
    pub fn token(&self, order: KeyOrder) -> Token {
        match (self.extension(), self.body.key.first_chunk()) {
            (Some(Extension::Piece(_) | Extension::Range), Some(&token)) => {
                Token(i64::from_le_bytes(token))
            }
            _ => order.token(self.body.key),
        }
    }

    /// The offset after its padding.
    #[inline]
    pub fn end(&self) -> u32 {
        self.offset + self.bytes.len() as u32
    }

    /// Its location, given the segment that it was read from.
    #[inline]
    pub fn location(&self, segment: SegmentId) -> Location {
        Location::new(segment, self.offset, self.bytes.len() as u32, self.body.content)
    }
}
