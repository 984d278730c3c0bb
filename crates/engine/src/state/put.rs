//! Turning a key and value into a record, before any lock is taken.

use super::blobs::NewBlob;
use super::clock::WallClock;
use super::pieces::Hold;
use super::spool::Spool;
use super::table::TableState;
use crate::limits::MAX_KEY_BYTES;
use crate::{Expiry, Limit, Result};
use logstor_format::version2::PiecedRef;
use logstor_format::{BlobRef, Body, Compression, Content, Geometry, RecordBytes, Timestamp};
use std::borrow::Cow;

/// Records above an eighth of a segment pack badly, so their values are cut into pieces. In small
/// segments the pieces would be mostly header, so there it is this size, or a quarter.
const WORTH_CUTTING_BYTES: u32 = 8000;

/// A value that has been written ahead of the record that names it.
#[derive(Debug)]
pub enum Elsewhere {
    Blob(NewBlob),
    Pieces(Hold, PiecedRef),
}

/// A put's record, ready to be appended.
#[derive(Debug)]
pub struct Put {
    pub record: RecordBytes,
    pub elsewhere: Option<Box<Elsewhere>>,
    content: Content,
    expires_at: Option<Timestamp>,
    user_bytes: u32,
}

/// Where the bytes of a record wait.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    Memory(&'a [u8]),
    /// At an offset in a file, for commits too large to hold.
    Spool(&'a Spool<'a>, u64),
}

/// What a commit needs of a put.
#[derive(Clone, Copy)]
pub struct PutRef<'a> {
    pub source: Source<'a>,
    pub size_bytes: u32,
    pub user_bytes: u32,
    pub content: Content,
    pub expires_at: Option<Timestamp>,
    pub elsewhere: Option<&'a Elsewhere>,
}

impl Put {
    #[inline]
    pub fn as_ref(&self) -> PutRef<'_> {
        PutRef {
            source: Source::Memory(&self.record),
            elsewhere: self.elsewhere.as_deref(),
            ..self.facts()
        }
    }

    /// All but the bytes, and what is elsewhere.
    #[inline]
    pub fn facts(&self) -> PutRef<'static> {
        let &Self { content, expires_at, user_bytes, .. } = self;
        let (source, size_bytes) = (Source::Memory(&[]), self.record.len() as u32);
        PutRef { source, size_bytes, user_bytes, content, expires_at, elsewhere: None }
    }

    #[inline(always)]
    fn new(body: Body<'_>, value_bytes: usize) -> Self {
        let (Body { content, expires_at, .. }, user_bytes) = (body, body.key.len() + value_bytes);
        Self {
            record: body.encode(),
            elsewhere: None,
            content,
            expires_at,
            user_bytes: user_bytes as u32,
        }
    }
}

impl<'a> PutRef<'a> {
    #[inline(always)]
    pub fn bytes(self) -> Result<Cow<'a, [u8]>, logstor_segments::Error> {
        match self.source {
            Source::Memory(bytes) => Ok(bytes.into()),
            Source::Spool(spool, offset) => spool.read(offset, self.size_bytes).map(Cow::from),
        }
    }
}

/// Makes the records of a store's puts.
#[derive(Debug)]
pub struct Encoder {
    /// What a record's key and payload may add up to.
    room_bytes: u32,
    /// The largest value that a record holds, if its key leaves the room.
    inline_bytes: u32,
    pub blob_cutoff_bytes: u32,
    clock: WallClock,
}

impl Encoder {
    pub fn new(geometry: Geometry, blob_cutoff_bytes: u32, clock: WallClock) -> Self {
        let room_bytes = geometry.capacity_bytes() - Body::MAX_OVERHEAD_BYTES;
        let inline_bytes =
            WORTH_CUTTING_BYTES.clamp(room_bytes / 8, room_bytes / 4).min(blob_cutoff_bytes);
        Self { room_bytes, inline_bytes, blob_cutoff_bytes, clock }
    }

    #[inline]
    pub fn largest_key_bytes(&self) -> u64 {
        MAX_KEY_BYTES.min((self.room_bytes - BlobRef::SIZE_BYTES).into())
    }

    #[inline]
    pub fn check_key(&self, key: &[u8]) -> Result<()> {
        Limit::Key.check(key.len(), self.largest_key_bytes())
    }

    /// The largest value that is kept in this key's record.
    #[inline]
    pub fn inline_limit_bytes(&self, key: &[u8]) -> Result<usize> {
        self.check_key(key)?;
        Ok((self.room_bytes as usize - key.len()).min(self.inline_bytes as usize))
    }

    /// The record of a value that is within [`Encoder::inline_limit_bytes`].
    #[inline(always)]
    pub fn inline(&self, table: &TableState, key: &[u8], value: &[u8], expiry: Expiry) -> Put {
        let settings = table.settings();
        let packed = settings.compression.compress(value);
        let compression = if packed.is_some() { settings.compression } else { Compression::None };
        let body = Body {
            content: Content::Value(compression),
            table: table.id,
            key,
            expires_at: expiry.resolve(settings.ttl_millis, || self.clock.now()),
            payload: packed.as_deref().unwrap_or(value),
        };
        Put::new(body, value.len())
    }

    /// The record that names a blob or pieces.
    pub fn naming(&self, table: &TableState, key: &[u8], value: Elsewhere, expiry: Expiry) -> Put {
        let expires_at = expiry.resolve(table.settings().ttl_millis, || self.clock.now());
        let body = Body { content: Content::Blob, table: table.id, key, expires_at, payload: &[] };
        let (record, value_bytes) = match value {
            Elsewhere::Blob(NewBlob { reference, .. }) => {
                (Body { payload: &reference.encode(), ..body }.encode(), reference.value_size_bytes)
            }
            Elsewhere::Pieces(_, reference) => {
                let record = Body { payload: &reference.encode(), ..body }.encode_extended();
                (record, reference.value_size_bytes)
            }
        };
        let (elsewhere, user_bytes) = (Some(Box::new(value)), key.len() as u32 + value_bytes);
        Put { record, elsewhere, content: body.content, expires_at, user_bytes }
    }
}
