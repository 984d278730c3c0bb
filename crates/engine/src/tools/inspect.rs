//! Looking at segments, for tools that show how a store is laid out.

use crate::{Error, Result, Store, Token, Value};
use logstor_format::version2::{Extension, PieceKey, RangeBounds};
use logstor_format::{
    Compression, Content, Occupant, Opening, Owner, Record, SegmentId, SegmentKind, SegmentScan,
};
use logstor_index::Role;
use logstor_segments::{Name, State};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::SystemTime;

/// What a segment is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SegmentState {
    /// Nothing.
    Free,
    /// The log is writing to it.
    Active,
    /// Buffers that may hold records of any table.
    Mixed,
    /// One buffer of one table and token range.
    Full,
}

/// One segment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentInfo {
    /// Its number.
    pub id: u32,
    /// Its file.
    pub path: PathBuf,
    /// Where it starts in the file.
    pub offset: u64,
    /// What it is used for.
    pub state: SegmentState,
    /// How often it has been used, modulo 65,536.
    pub generation: u16,
    /// Where its last finished buffer ends.
    pub used_bytes: u32,
    /// The size of its live records.
    pub live_bytes: u32,
    /// The table and the tokens of its records, if they are all of one table.
    pub owner: Option<(String, RangeInclusive<Token>)>,
}

/// One buffer of a segment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BufferInfo {
    /// Where it starts in the segment.
    pub offset: u32,
    /// Its records.
    pub records: Vec<RecordInfo>,
}

/// What a record is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecordKind {
    /// A key and its value, stored this way.
    Value(Compression),
    /// A key whose value is in a blob file.
    Blob,
    /// A deleted key.
    Tombstone,
    /// A change to the list of tables.
    Catalog,
    /// The start of a segment.
    Opening,
    /// The end of a buffer of the log.
    Seal,
    /// A key whose value is in pieces.
    Head,
    /// Part of a large value, stored this way. Its key is the value's name and its own number.
    Piece(Compression),
    /// A deleted range. Its key is the lowest inside; in a hashed table, a token.
    RangeTombstone,
}

/// One record of a buffer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordInfo {
    /// Where it starts in the segment.
    pub offset: u32,
    /// Its size, with header and padding.
    pub size_bytes: u32,
    /// What it is.
    pub kind: RecordKind,
    /// Its commit.
    pub generation: u64,
    /// Its table, unless it has none or that was dropped.
    pub table: Option<String>,
    /// Its key; empty if it has none.
    pub key: Value,
    /// The size of its payload as stored.
    pub payload_bytes: u32,
    /// When it expires.
    pub expires_at: Option<SystemTime>,
    /// Whether it is its key's current value, or a piece that is still needed.
    pub live: bool,
}

impl Store {
    /// Every segment, in order.
    pub fn segments(&self) -> Vec<SegmentInfo> {
        let (state, mut descriptors) = (self.state(), Vec::new());
        if state.status.check_process().is_err() {
            return Vec::new();
        }
        state.writer.for_each_descriptor(|id, descriptor| descriptors.push((id, *descriptor)));
        let tables = state.catalog.tables().with_records();
        let describe = |(id, descriptor): (SegmentId, logstor_segments::Descriptor)| {
            let (file, offset) = state.manifest.geometry.place(id, 0);
            SegmentInfo {
                id: id.0,
                path: state.directory().path(Name::Data(file)),
                offset,
                state: match (descriptor.state, descriptor.occupant.kind) {
                    (State::Free | State::Retired, _) => SegmentState::Free,
                    (_, SegmentKind::Full) => SegmentState::Full,
                    (State::Open, _) => SegmentState::Active,
                    (State::Closed, _) => SegmentState::Mixed,
                },
                generation: descriptor.generation.0,
                used_bytes: descriptor.occupant.end,
                live_bytes: descriptor.live_bytes,
                owner: match descriptor.summary.owner {
                    Owner::Table { table, first, last } => {
                        tables.get(&table).map(|it| (it.name().to_owned(), first..=last))
                    }
                    _ => None,
                },
            }
        };
        descriptors.into_iter().map(describe).collect()
    }

    /// Decodes the finished buffers of one segment. A free one has none.
    pub fn segment_buffers(&self, id: u32) -> Result<Vec<BufferInfo>> {
        self.state().status.check_process()?;
        // Only maintenance frees a segment.
        self.engine.maintenance.paused(|| self.read_buffers(SegmentId(id)))
    }

    fn read_buffers(&self, segment: SegmentId) -> Result<Vec<BufferInfo>> {
        let state = self.state();
        let descriptor = state.writer.inspect(|books| {
            let (id, count) = (segment.0, books.space().segment_count());
            let why =
                || format!("there is no segment {id}: the store has {count}, numbered from 0");
            let found = (segment.index() < count).then(|| *books.space().descriptor(segment));
            found.ok_or_else(|| Error::Invalid(why()))
        })?;
        let tables = state.catalog.tables().with_records();

        let (Occupant { usage, kind, end, .. }, mut bytes) = (descriptor.occupant, Vec::new());
        state.files.read_segment(segment, end, &mut bytes)?;
        let (mut buffers, mut previous_end) = (Vec::<BufferInfo>::new(), 0);
        for record in
            SegmentScan::new(&bytes, state.files.salt(segment, usage), descriptor.generation, kind)
        {
            let record = record
                .map_err(|it| Error::Damaged(state.files.damage(segment, it.offset, it.cause)))?;
            let Record { offset, stamp, body, .. } = record;
            if std::mem::replace(&mut previous_end, record.end()) != offset {
                buffers.push(BufferInfo {
                    offset: offset - Opening::offset(kind),
                    records: Vec::new(),
                });
            }
            let table = tables.get(&body.table);
            let role = table.and_then(|table| {
                if let Some(Extension::Piece(_)) = record.extension() {
                    let piece = PieceKey::decode(body.key).ok()?;
                    return state
                        .pieces
                        .is_at(piece, record.location(segment))
                        .then_some(Role::Current);
                }
                let key = table.sort_key(body.key);
                let shard = table.shard(&key).read();
                shard.role(
                    &key,
                    shard.layer.index.find(&key),
                    (record.location(segment), stamp.generation),
                )
            });
            let info = RecordInfo {
                offset,
                size_bytes: record.bytes.len() as u32,
                kind: kind_of(&record),
                generation: stamp.generation.0,
                table: table.map(|table| table.name().to_owned()),
                key: shown_key(&record).into(),
                payload_bytes: body.payload.len() as u32,
                expires_at: body.expires_at.map(crate::Expiry::to_system_time),
                live: role == Some(Role::Current),
            };
            buffers.last_mut().expect("a header precedes the first record").records.push(info);
        }
        Ok(buffers)
    }
}

fn kind_of(record: &Record<'_>) -> RecordKind {
    match (record.extension(), record.body.content) {
        (Some(Extension::Head), _) => RecordKind::Head,
        (Some(Extension::Piece(compression)), _) => RecordKind::Piece(compression),
        (Some(Extension::Range), _) => RecordKind::RangeTombstone,
        (None, Content::Value(compression)) => RecordKind::Value(compression),
        (None, Content::Blob) => RecordKind::Blob,
        (None, Content::Tombstone) => RecordKind::Tombstone,
        (None, Content::Catalog) => RecordKind::Catalog,
        (None, Content::Opening) => RecordKind::Opening,
        (None, Content::Seal) => RecordKind::Seal,
    }
}

fn shown_key(record: &Record<'_>) -> Vec<u8> {
    let name =
        |PieceKey { value, number, .. }| format!("{}-{} #{number}", value.opening, value.serial);
    let shown = match record.extension() {
        Some(Extension::Piece(_)) => {
            PieceKey::decode(record.body.key).map(|it| name(it).into()).ok()
        }
        Some(Extension::Range) => RangeBounds::decode(record.body.payload).map(|it| it.start).ok(),
        _ => None,
    };
    shown.unwrap_or_else(|| record.body.key.to_vec())
}
