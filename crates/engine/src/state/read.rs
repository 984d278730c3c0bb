//! The read path: look up, pin, copy, check.

use super::blobs::Blobs;
use super::clock::WallClock;
use super::piece_reader::PieceReader;
use super::pieces::Pieces;
use super::put::Put;
use super::shard::Shard;
use super::status::Status;
use super::table::TableState;
use super::value_reader::{Source, ValueReader};
use super::writer::Writer;
use crate::{Error, Result, Value};
use logstor_disk::sync::{RwLockReadGuard, spin};
use logstor_format::version2::{Extension, PiecedRef};
use logstor_format::{
    BlobRef, Compression, Content, Generation, Location, Malformed, Record, Salt, Stamp, Timestamp,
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
    /// With where its head is, once that has been appended.
    Pieces(PiecedRef, Option<Location>),
}

/// What is needed of a record once its bytes are no longer borrowed.
struct Shape {
    content: Content,
    extension: Option<Extension>,
    payload: Range<usize>,
    expires_at: Option<Timestamp>,
}

impl Shape {
    #[inline]
    fn of(record: &Record<'_>) -> Self {
        let payload = record.payload_offset..record.payload_offset + record.body.payload.len();
        let (content, expires_at) = (record.body.content, record.body.expires_at);
        Self { content, extension: record.extension(), payload, expires_at }
    }
}

/// Reads values, holding one shard for one lookup.
pub struct Reader {
    files: Arc<DataFiles>,
    blobs: Arc<Blobs>,
    pieces: Arc<Pieces>,
    status: Arc<Status>,
    writer: Arc<Writer>,
    clock: WallClock,
}

impl Reader {
    pub fn new(
        files: Arc<DataFiles>,
        (blobs, pieces): (Arc<Blobs>, Arc<Pieces>),
        status: Arc<Status>,
        writer: Arc<Writer>,
        clock: WallClock,
    ) -> Self {
        Self { files, blobs, pieces, status, writer, clock }
    }

    pub fn get(
        &self,
        table: &TableState,
        key: &SortKey,
        moment: Moment,
    ) -> Result<Option<ValueReader>> {
        self.get_holding(table, key, moment, false)
    }

    /// Like [`Reader::get`] and then reading all of it. The usual value is spared the stream.
    #[inline]
    pub fn value(
        &self,
        table: &TableState,
        key: &SortKey,
        moment: Moment,
    ) -> Result<Option<Value>> {
        let Some((pin, shard)) = self.look_up(table, key, moment)? else { return Ok(None) };
        drop(shard);
        if !pin.location().is_blob()
            && let Found { payload: Payload::Value(value), expires_at } =
                self.read_pinned(&pin, table, key)?
            && expires_at
                .is_none_or(|expiry| moment.time.unwrap_or_else(|| self.clock.now()) < expiry)
        {
            return Ok(Some(value));
        }
        drop(pin);
        self.get(table, key, moment)?.map(ValueReader::into_value).transpose()
    }

    /// Pins a key's record, and gives the shard still held.
    #[inline(always)]
    fn look_up<'t>(
        &self,
        table: &'t TableState,
        key: &SortKey,
        moment: Moment,
    ) -> Result<Option<(Pin<'_>, RwLockReadGuard<'t, Shard>)>> {
        self.status.check_open()?;
        let shard = spin::read(table.shard(key));
        table.check_exists(moment.commit)?;
        let Some(location) = shard.get_at(key, moment.commit, &self.writer.last_commit) else {
            return Ok(None);
        };
        Ok(Some((self.files.pin(location)?, shard)))
    }

    /// A pin keeps a record, but not a blob or pieces that it names. If those are gone, the key may
    /// have been written meanwhile, so a second try holds the index until they are open.
    #[cold]
    fn get_surely(
        &self,
        table: &TableState,
        key: &SortKey,
        moment: Moment,
    ) -> Result<Option<ValueReader>> {
        self.get_holding(table, key, moment, true)
    }

    fn get_holding(
        &self,
        table: &TableState,
        key: &SortKey,
        moment: Moment,
        holds_index: bool,
    ) -> Result<Option<ValueReader>> {
        let Some((pin, shard)) = self.look_up(table, key, moment)? else { return Ok(None) };
        let shard = holds_index.then_some(shard);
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
        drop(pin);
        match self.open_value(found) {
            Err(Error::Damaged(_)) if !holds_index => self.get_surely(table, key, moment),
            opened => opened.map(Some),
        }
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
        self.unpack(bytes, shape, Some(pin.location())).map_err(|cause| match cause {
            Malformed::NeedsZstd => Error::MissingFeature("zstd"),
            cause => pin.damaged(cause).into(),
        })
    }

    /// Reads a put that is not committed yet.
    pub fn read_put(&self, put: &Put) -> Found {
        let mut bytes = put.record.to_vec();
        Stamp::new(Generation(0)).apply(&mut bytes, Salt(0), 0);
        let shape = Record::decode(&bytes, Salt(0), 0).map(|record| Shape::of(&record));
        shape.and_then(|shape| self.unpack(bytes, shape, None)).expect("we encoded the record")
    }

    #[inline]
    fn unpack(
        &self,
        bytes: Vec<u8>,
        shape: Shape,
        at: Option<Location>,
    ) -> Result<Found, Malformed> {
        let Shape { content, extension, payload, expires_at } = shape;
        let payload = match content {
            _ if extension == Some(Extension::Head) => {
                Payload::Pieces(PiecedRef::decode(&bytes[payload])?, at)
            }
            _ if extension.is_some() => return Err(Malformed::Invalid("record kind")),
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

    /// The caller keeps the value's blob or pieces, if it has any, from going meanwhile.
    #[inline]
    pub fn open_value(&self, Found { payload, expires_at }: Found) -> Result<ValueReader> {
        Ok(match payload {
            Payload::Value(value) => ValueReader::in_memory(value, expires_at),
            Payload::Blob(blob) => {
                let reader = self.blobs.open(blob).map_err(|error| self.unless_closed(error))?;
                ValueReader::elsewhere(Source::Blob(reader), expires_at)
            }
            Payload::Pieces(reference, head) => {
                let reader =
                    self.open_pieces(reference).ok_or_else(|| self.pieces_missing(head))?;
                ValueReader::elsewhere(Source::Pieces(reader), expires_at)
            }
        })
    }

    /// `None` if some are missing, or nothing holds them any more.
    pub fn open_pieces(&self, reference: PiecedRef) -> Option<PieceReader> {
        let (hold, stored_bytes) = self.pieces.hold(reference.id, reference.count())?;
        let (files, status) = (self.files.clone(), self.status.clone());
        Some(PieceReader { hold, reference, stored_bytes, files, status })
    }

    /// Fails unless the value that a head names has all its pieces.
    pub fn check_pieces(&self, head: Location) -> Result<()> {
        let pin = self.files.pin(head)?;
        let reference = PiecedRef::decode(pin.decode(&pin.read()?)?.body.payload);
        let reader = self.open_pieces(reference.map_err(|cause| pin.damaged(cause))?);
        reader.map(drop).ok_or_else(|| self.pieces_missing(Some(head)))
    }

    #[cold]
    fn pieces_missing(&self, head: Option<Location>) -> Error {
        let head = head.expect("a put holds its own pieces");
        let cause = "some of this value's pieces are missing";
        self.unless_closed(Error::Damaged(self.files.damage(head.segment(), head.offset(), cause)))
    }
}
