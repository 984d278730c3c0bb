//! Scans.

use super::store::Store;
use crate::state::cursor::Cursor;
use crate::{Error, Result, Value, ValueReader};
use logstor_index::Direction;

/// The keys and values of a snapshot, in order and from either end.
///
/// A damaged value is an error in its place, and the scan can go on past it. A scan that cannot
/// start, such as a range of a hashed table, yields one error.
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan {
    cursor: Result<Cursor, Option<Error>>,
    _store: Store,
}

impl Scan {
    pub(crate) fn new(store: &Store, cursor: Result<Cursor>) -> Self {
        Self { cursor: cursor.map_err(Some), _store: store.clone() }
    }

    /// The next key, with its value or the reason why that cannot be read.
    pub(crate) fn step(
        &mut self,
        direction: Direction,
    ) -> Option<Result<(Value, Result<ValueReader>)>> {
        let entry = match &mut self.cursor {
            Ok(cursor) => cursor.next(direction)?,
            Err(error) => Err(error.take()?),
        };
        Some(entry.map(|(key, value)| (key.key().to_vec().into(), value)))
    }

    fn entry(&mut self, direction: Direction) -> Option<Result<(Value, Value)>> {
        Some(self.step(direction)?.and_then(|(key, value)| Ok((key, value?.into_value()?))))
    }

    /// Each value as a stream, with its size and expiry. A large value is not read unless you do.
    pub fn readers(self) -> impl DoubleEndedIterator<Item = Result<(Value, ValueReader)>> + Send {
        Readers(self)
    }

    /// Only the keys. Each record is still read, since it says whether the key has expired.
    pub fn keys(self) -> impl DoubleEndedIterator<Item = Result<Value>> + Send {
        self.readers().map(|entry| Ok(entry?.0))
    }
}

impl Iterator for Scan {
    type Item = Result<(Value, Value)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.entry(Direction::Forward)
    }
}

impl DoubleEndedIterator for Scan {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.entry(Direction::Backward)
    }
}

impl std::iter::FusedIterator for Scan {}

struct Readers(Scan);

impl Readers {
    fn entry(&mut self, direction: Direction) -> Option<Result<(Value, ValueReader)>> {
        Some(self.0.step(direction)?.and_then(|(key, value)| Ok((key, value?))))
    }
}

impl Iterator for Readers {
    type Item = Result<(Value, ValueReader)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.entry(Direction::Forward)
    }
}

impl DoubleEndedIterator for Readers {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.entry(Direction::Backward)
    }
}
