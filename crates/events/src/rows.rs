//! Events packed in memory: the one shape that the memtable, the merge and the encoders share.

use crate::{Event, Timestamp, fields};
use serde::{Deserialize, Serialize};

/// An event's place in the store's order. No two events share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Key {
    /// Nanoseconds since the epoch.
    pub time: i64,
    /// The order of arrival, which breaks ties.
    pub sequence: u64,
}

impl Key {
    pub const MIN: Self = Self { time: i64::MIN, sequence: 0 };
    pub const MAX: Self = Self { time: i64::MAX, sequence: u64::MAX };
}

/// The least and the greatest key of some events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Span {
    pub first: Key,
    pub last: Key,
}

impl Span {
    pub fn of(key: Key) -> Self {
        Self { first: key, last: key }
    }

    pub fn join(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}

/// A borrowed event.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Row<'a> {
    pub key: Key,
    pub line: &'a [u8],
    /// As [`fields::put`] writes them.
    pub fields: &'a [u8],
}

impl Row<'_> {
    pub fn size_bytes(&self) -> usize {
        self.line.len() + self.fields.len()
    }

    pub fn to_event(self) -> Event {
        let fields = fields::iter(self.fields).map(|(name, value)| (name.into(), value.to_value()));
        let time = Timestamp::from_nanos(self.key.time);
        Event { time, line: self.line.into(), fields: fields.collect() }
    }
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    key: Key,
    start: u32,
    fields_start: u32,
    end: u32,
}

/// Rows in the order of their pushing, less than 4 GiB in all.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rows {
    bytes: Vec<u8>,
    slots: Vec<Slot>,
    span: Option<Span>,
}

impl Rows {
    /// What a row costs in memory beside its bytes: its slot, and its place in a sorted order.
    pub const OVERHEAD_BYTES: usize = size_of::<Slot>() + size_of::<u32>();

    pub fn with_capacity(size_bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(size_bytes), ..Self::default() }
    }

    pub fn push(&mut self, row: Row) {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(row.line);
        let fields_start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(row.fields);
        self.slots.push(Slot { key: row.key, start, fields_start, end: self.bytes.len() as u32 });
        let span = Span::of(row.key);
        self.span = Some(self.span.map_or(span, |known| known.join(span)));
    }

    pub fn get(&self, index: usize) -> Row<'_> {
        let Slot { key, start, fields_start, end } = self.slots[index];
        let bytes = &self.bytes[start as usize..end as usize];
        let (line, fields) = bytes.split_at((fields_start - start) as usize);
        Row { key, line, fields }
    }

    pub fn key(&self, index: usize) -> Key {
        self.slots[index].key
    }

    pub fn iter(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// `None` if there are no rows.
    pub fn span(&self) -> Option<Span> {
        self.span
    }

    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
        self.slots.shrink_to_fit();
    }
}
