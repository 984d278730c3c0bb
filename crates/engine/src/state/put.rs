//! Turning a key and value into a record, before any lock is taken.

use super::blobs::NewBlob;
use super::clock::WallClock;
use super::spool::Spool;
use super::table::TableState;
use crate::limits::MAX_KEY_BYTES;
use crate::{Expiry, Limit, Result};
use logstor_format::{BlobRef, Body, Compression, Content, Manifest, RecordBytes, Timestamp};
use std::borrow::Cow;

/// A put's record, ready to be appended.
#[derive(Debug)]
pub struct Put {
    pub record: RecordBytes,
    pub blob: Option<NewBlob>,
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
    pub blob: Option<&'a NewBlob>,
}

impl Put {
    #[inline]
    pub fn as_ref(&self) -> PutRef<'_> {
        PutRef { source: Source::Memory(&self.record), blob: self.blob.as_ref(), ..self.facts() }
    }

    /// All but the bytes and the blob.
    #[inline]
    pub fn facts(&self) -> PutRef<'static> {
        let &Self { content, expires_at, user_bytes, .. } = self;
        let (source, size_bytes) = (Source::Memory(&[]), self.record.len() as u32);
        PutRef { source, size_bytes, user_bytes, content, expires_at, blob: None }
    }

    #[inline(always)]
    fn new(body: Body<'_>, value_bytes: usize, blob: Option<NewBlob>) -> Self {
        let (Body { content, expires_at, .. }, user_bytes) = (body, body.key.len() + value_bytes);
        Self { record: body.encode(), blob, content, expires_at, user_bytes: user_bytes as u32 }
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
    blob_cutoff_bytes: u32,
    clock: WallClock,
}

impl Encoder {
    pub fn new(manifest: Manifest, clock: WallClock) -> Self {
        let room_bytes = manifest.geometry.capacity_bytes() - Body::MAX_OVERHEAD_BYTES;
        Self { room_bytes, blob_cutoff_bytes: manifest.blob_cutoff_bytes, clock }
    }

    #[inline]
    pub fn check_key(&self, key: &[u8]) -> Result<()> {
        let room = self.room_bytes - BlobRef::SIZE_BYTES;
        Limit::Key.check(key.len(), MAX_KEY_BYTES.min(room.into()))
    }

    /// The largest value that is kept in the log beside this key.
    #[inline]
    pub fn inline_limit_bytes(&self, key: &[u8]) -> Result<usize> {
        self.check_key(key)?;
        Ok((self.room_bytes as usize - key.len()).min(self.blob_cutoff_bytes as usize))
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
        Put::new(body, value.len(), None)
    }

    /// The record that names a blob.
    pub fn blob(&self, table: &TableState, key: &[u8], blob: NewBlob, expiry: Expiry) -> Put {
        let (payload, value_bytes) = (blob.reference.encode(), blob.reference.value_size_bytes);
        let expires_at = expiry.resolve(table.settings().ttl_millis, || self.clock.now());
        let body =
            Body { content: Content::Blob, table: table.id, key, expires_at, payload: &payload };
        Put::new(body, value_bytes as usize, Some(blob))
    }
}
