//! The read path: look up, pin, copy, check.

use super::blobs::Blobs;
use super::clock::WallClock;
use super::put::Put;
use super::status::Status;
use super::table::TableState;
use super::value_reader::ValueReader;
use super::writer::Writer;
use crate::{Error, Result, Value};
use logstor_disk::sync::spin;
use logstor_format::{
    BlobRef, Compression, Content, Generation, Malformed, Record, Salt, Stamp, Timestamp,
};
use logstor_index::SortKey;
use logstor_segments::{DataFiles, Pin};
use std::ops::Range;
use std::sync::Arc;

/// When a read takes place.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub commit: Generation,
    /// `None` asks the clock, if the value can expire.
    pub time: Option<Timestamp>,
}

impl Moment {
    pub const NOW: Self = Self { commit: Generation::LATEST, time: None };
}

/// A value that a read found.
#[derive(Debug)]
pub struct Found {
    payload: Payload,
    pub expires_at: Option<Timestamp>,
}

impl Found {
    /// The value, unless it has expired by `time`.
    pub fn unless_expired(self, time: Option<Timestamp>) -> Option<Self> {
        self.expires_at.zip(time).is_none_or(|(expiry, time)| time < expiry).then_some(self)
    }
}

#[derive(Debug)]
enum Payload {
    Value(Value),
    Blob(BlobRef),
}

/// What is needed of a record once its bytes are no longer borrowed.
struct Shape {
    content: Content,
    payload: Range<usize>,
    expires_at: Option<Timestamp>,
}

impl Shape {
    #[inline]
    fn of(record: &Record<'_>) -> Self {
        let payload = record.payload_offset..record.payload_offset + record.body.payload.len();
        Self { content: record.body.content, payload, expires_at: record.body.expires_at }
    }
}

/// Reads values, holding one shard for one lookup.
pub struct Reader {
    files: Arc<DataFiles>,
    blobs: Arc<Blobs>,
    status: Arc<Status>,
    writer: Arc<Writer>,
    clock: WallClock,
}

impl Reader {
    pub fn new(
        files: Arc<DataFiles>,
        blobs: Arc<Blobs>,
        status: Arc<Status>,
        writer: Arc<Writer>,
        clock: WallClock,
    ) -> Self {
        Self { files, blobs, status, writer, clock }
    }

    #[inline]
    pub fn get(
        &self,
        table: &TableState,
        key: &SortKey,
        moment: Moment,
    ) -> Result<Option<ValueReader>> {
        self.status.check_open()?;
        let shard = spin::read(table.shard(key));
        table.check_exists(moment.commit)?;
        let Some(location) = shard.get_at(key, moment.commit, &self.writer.last_commit) else {
            return Ok(None);
        };
        let pin = self.files.pin(location)?;
        // A pin keeps the record but not its blob, so the index is held until that is open.
        let shard = location.is_blob().then_some(shard);
        let found = self.read_pinned(&pin, table, key)?;
        if let Some(expiry) = found.expires_at {
            let now = moment.time.unwrap_or_else(|| self.clock.now());
            if expiry <= now {
                drop((shard, pin));
                return if moment.time.is_some() {
                    Ok(None)
                } else {
                    self.get_again(table, key, now)
                };
            }
        }
        self.open_value(found).map(Some)
    }

    /// The value had expired when the clock was read, but may have been renewed since the lookup.
    #[cold]
    fn get_again(
        &self,
        table: &TableState,
        key: &SortKey,
        mut now: Timestamp,
    ) -> Result<Option<ValueReader>> {
        loop {
            self.writer.await_deadline(now);
            let found = self.get(table, key, Moment { time: Some(now), ..Moment::NOW })?;
            // The new value may have been put, and have expired, since the clock was read.
            let Some(expiry) = found.as_ref().and_then(ValueReader::expiry) else {
                return Ok(found);
            };
            now = self.clock.now();
            if now < expiry {
                return Ok(found);
            }
        }
    }

    /// Starts the disk on a key's record.
    pub fn prefetch(&self, table: &TableState, key: &SortKey, moment: Moment) {
        let shard = table.shard(key).read();
        let pin = shard
            .get_at(key, moment.commit, &self.writer.last_commit)
            .map(|location| self.files.pin(location));
        drop(shard);
        if let Some(Ok(pin)) = pin {
            pin.prefetch();
        }
    }

    /// Reads a key's record, expired or not.
    #[inline]
    pub fn read_pinned(&self, pin: &Pin<'_>, table: &TableState, key: &SortKey) -> Result<Found> {
        self.read_record(pin, table, key).map_err(|error| self.unless_closed(error))
    }

    /// Closing waits for no read, and the next opening may reuse or remove what one was reading.
    #[cold]
    fn unless_closed(&self, error: Error) -> Error {
        self.status.check_open().err().unwrap_or(error)
    }

    #[inline(always)]
    fn read_record(&self, pin: &Pin<'_>, table: &TableState, key: &SortKey) -> Result<Found> {
        let bytes = pin.read()?;
        let record = pin.decode(&bytes)?;
        if (record.body.table, record.body.key) != (table.id, key.key()) {
            return Err(pin.damaged(Malformed::Invalid("record's key")).into());
        }
        let shape = Shape::of(&record);
        self.unpack(bytes, shape).map_err(|cause| match cause {
            Malformed::NeedsZstd => Error::MissingFeature("zstd"),
            cause => pin.damaged(cause).into(),
        })
    }

    /// Reads a put that is not committed yet.
    pub fn read_put(&self, put: &Put) -> Found {
        let mut bytes = put.record.to_vec();
        Stamp::new(Generation(0)).apply(&mut bytes, Salt(0), 0);
        let shape = Record::decode(&bytes, Salt(0), 0).map(|record| Shape::of(&record));
        shape.and_then(|shape| self.unpack(bytes, shape)).expect("we encoded the record")
    }

    #[inline]
    fn unpack(&self, bytes: Vec<u8>, shape: Shape) -> Result<Found, Malformed> {
        let Shape { content, payload, expires_at } = shape;
        let payload = match content {
            Content::Value(Compression::None) => Payload::Value(Value::part_of(bytes, payload)),
            Content::Value(compression) => {
                let limit = self.files.geometry().segment_size_bytes() as usize;
                Payload::Value(compression.decompress(&bytes[payload], limit)?.into())
            }
            Content::Blob => Payload::Blob(BlobRef::decode(&bytes[payload])?),
            _ => return Err(Malformed::Invalid("record kind")),
        };
        Ok(Found { payload, expires_at })
    }

    /// The caller keeps the value's blob, if it has one, from being removed meanwhile.
    #[inline]
    pub fn open_value(&self, Found { payload, expires_at }: Found) -> Result<ValueReader> {
        Ok(match payload {
            Payload::Value(value) => ValueReader::in_memory(value, expires_at),
            Payload::Blob(blob) => {
                let reader = self.blobs.open(blob).map_err(|error| self.unless_closed(error))?;
                ValueReader::in_blob(reader, expires_at)
            }
        })
    }
}
