//! Events on their way in, already in the form of a WAL entry.

use crate::query::Matcher;
use crate::resume;
use crate::rows::{Key, Row};
use crate::wire::{Cursor, Malformed, Parsed, ensure, put_bytes};
use crate::{Error, Event, Query, Result, Timestamp, fields};

/// The most that one event's line and fields may take together.
pub const MAX_EVENT_BYTES: usize = 64 << 20;

/// The most that one [`Batch`] may take.
pub const MAX_BATCH_BYTES: usize = 128 << 20;

/// The first byte of a WAL entry.
const PLAIN: u8 = 1;
const WITH_CURSOR: u8 = 2;

/// Events that are stored together: after a crash either all are there, or none.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    count: usize,
    /// As JSON; empty if it has none.
    cursor: Vec<u8>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an event, unless that breaks [`MAX_EVENT_BYTES`] or [`MAX_BATCH_BYTES`].
    pub fn push(&mut self, event: &Event) -> Result<()> {
        let mut encoded = Vec::new();
        for (name, value) in &event.fields {
            fields::put(&mut encoded, name, value.into());
        }
        self.push_encoded(event.time, &event.line, &encoded)
    }

    /// Adds an event that has no fields, without building an [`Event`].
    pub fn push_line(&mut self, time: Timestamp, line: impl AsRef<[u8]>) -> Result<()> {
        self.push_encoded(time, line.as_ref(), &[])
    }

    pub(crate) fn push_encoded(
        &mut self,
        time: Timestamp,
        line: &[u8],
        fields: &[u8],
    ) -> Result<()> {
        let size_bytes = line.len() + fields.len();
        check_size("an event", size_bytes, MAX_EVENT_BYTES)?;
        check_size("a batch", self.bytes.len() + size_bytes + 16, MAX_BATCH_BYTES)?;
        self.bytes.extend(time.as_nanos().to_le_bytes());
        put_bytes(&mut self.bytes, line);
        put_bytes(&mut self.bytes, fields);
        self.count += 1;
        Ok(())
    }

    /// The events, in the order of their pushing.
    pub fn iter(&self) -> impl Iterator<Item = Event> {
        self.numbered_from(0).rows().map(Row::to_event)
    }

    /// Keeps only the events that match.
    pub fn retain(&mut self, query: &Query) {
        let (mut kept, mut matcher) = (Self::new(), Matcher::default());
        for row in self.numbered_from(0).rows().filter(|&row| matcher.matches(&query.0, row)) {
            let time = Timestamp::from_nanos(row.key.time);
            kept.push_encoded(time, row.line, row.fields).expect("it fitted before");
        }
        *self = kept;
    }

    /// How many events it holds.
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether it holds no event.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The room that its events take, to within 16 bytes each.
    pub fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Empties it and keeps its memory.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.cursor.clear();
        self.count = 0;
    }

    /// Has `cursor` stored together with the events, of which there must be some.
    pub(crate) fn set_cursor(&mut self, cursor: &resume::Cursor) {
        assert!(!self.is_empty(), "only a flush of events carries a cursor to the registry");
        self.cursor = serde_json::to_vec(cursor).expect("a cursor is plain data");
    }

    pub(crate) fn has_cursor(&self) -> bool {
        !self.cursor.is_empty()
    }

    pub(crate) fn numbered_from(&self, first_sequence: u64) -> Entry<'_> {
        Entry { first_sequence, cursor: &self.cursor, events: &self.bytes }
    }
}

fn check_size(what: &'static str, size_bytes: usize, limit_bytes: usize) -> Result<()> {
    if size_bytes > limit_bytes {
        return Err(Error::TooLarge {
            what,
            size_bytes: size_bytes as u64,
            limit_bytes: limit_bytes as u64,
        });
    }
    Ok(())
}

/// A batch with its sequence numbers. Live writes and replay both hand one to the memtable.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry<'a> {
    pub first_sequence: u64,
    cursor: &'a [u8],
    events: &'a [u8],
}

impl<'a> Entry<'a> {
    pub fn encode(self) -> Vec<u8> {
        let mut head = vec![if self.cursor.is_empty() { PLAIN } else { WITH_CURSOR }];
        head.extend(self.first_sequence.to_le_bytes());
        if !self.cursor.is_empty() {
            head.extend((self.cursor.len() as u32).to_le_bytes());
        }
        [&head, self.cursor, self.events].concat()
    }

    pub fn cursor(self) -> Option<resume::Cursor> {
        let cursor = (!self.cursor.is_empty()).then(|| serde_json::from_slice(self.cursor).ok())?;
        cursor.filter(resume::Cursor::is_sound)
    }

    pub fn decode(bytes: &'a [u8]) -> Parsed<Self> {
        let mut from = Cursor(bytes);
        let kind = from.byte()?;
        ensure(matches!(kind, PLAIN | WITH_CURSOR), "unknown kind of WAL entry")?;
        let first_sequence = from.u64()?;
        let cursor_bytes = if kind == PLAIN { 0 } else { from.u32()? as usize };
        let entry = Self { first_sequence, cursor: from.take(cursor_bytes)?, events: from.0 };
        ensure(kind == PLAIN || entry.cursor().is_some(), "bad cursor")?;
        ensure(entry.first_sequence < 1 << 63, "sequence number is out of range")?;
        while !from.is_empty() {
            fields::check(read_row(&mut from, 0)?.fields)?;
        }
        Ok(entry)
    }

    pub fn rows(self) -> impl Iterator<Item = Row<'a>> {
        let mut from = Cursor(self.events);
        (self.first_sequence..).map_while(move |sequence| {
            (!from.is_empty()).then(|| read_row(&mut from, sequence).expect("entry was checked"))
        })
    }
}

fn read_row<'a>(from: &mut Cursor<'a>, sequence: u64) -> Parsed<Row<'a>> {
    let key = Key { time: from.u64()? as i64, sequence };
    let row = Row { key, line: from.bytes()?, fields: from.bytes()? };
    if row.size_bytes() > MAX_EVENT_BYTES { Err(Malformed("event is too large")) } else { Ok(row) }
}
