//! What the calls of one opening did and saw, and when.

use super::config::CLOCK;
use super::data::{TableId, TableName, Value};
use crate::schedule;
use std::ops::Range;

pub const ALL_KEYS: Range<u16> = 0..u16::MAX;

/// A place in the one order in which everything in a run happens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(u64);

#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub stamp: Stamp,
    /// What the store's clock shows.
    pub millis: u64,
}

impl Moment {
    pub fn now() -> Self {
        let millis = (CLOCK.start + schedule::now()).as_millis() as u64;
        Self { stamp: Stamp(schedule::stamp()), millis }
    }
}

/// Something that was true of the store at one instant.
#[derive(Clone, Debug)]
pub enum Seen {
    /// These were all the unexpired rows among some keys, in order.
    Rows(TableId, Range<u16>, Vec<(u16, Value)>),
    Exists(TableId, bool),
    /// This table had the name, or none had.
    Named(TableName, Option<TableId>),
    /// Some table had the name.
    Taken(TableName),
    /// These were all the tables.
    Tables(Vec<(TableName, TableId)>),
    /// The number of a table's keys, which may count expired ones.
    Count(TableId, u64),
}

#[derive(Clone, Debug)]
pub enum Edit {
    Put(TableId, u16, Value),
    Delete(TableId, Range<u16>),
    Create(TableName, TableId),
    /// Drops whichever table has the name then.
    Drop(TableName),
    /// Also drops a table that has the new name.
    Rename {
        from: TableName,
        to: TableName,
    },
}

impl Edit {
    /// The keys that it writes, unless it is a change to the list of tables.
    pub fn place(&self) -> Option<(TableId, Range<u16>)> {
        match *self {
            Self::Put(table, key, _) => Some((table, key..key + 1)),
            Self::Delete(table, ref keys) => Some((table, keys.clone())),
            Self::Create(..) | Self::Drop(_) | Self::Rename { .. } => None,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Kind {
    /// All that it saw held at one instant of the call.
    Read,
    /// All that it saw held just before its edits. Unless it was acknowledged it is in doubt.
    Commit { edits: Vec<Edit>, appended: Stamp, is_acknowledged: bool },
    /// A transaction was refused, so what it saw must have been written, or able to expire.
    Conflict,
    /// After a crash at `crashed`, it saw a prefix of the commits with all those up to `promised`.
    Recovery { crashed: Stamp, promised: Stamp },
}

#[derive(Clone, Debug)]
pub struct Event {
    pub kind: Kind,
    pub seen: Vec<Seen>,
    pub begun: Moment,
    pub ended: Moment,
}

impl Event {
    /// One that ends now.
    pub fn new(kind: Kind, begun: Moment, seen: Vec<Seen>) -> Self {
        Self { kind, seen, begun, ended: Moment::now() }
    }
}

#[derive(Default)]
pub struct History {
    /// What the opening found.
    pub opened: Vec<Seen>,
    pub events: Vec<Event>,
}
