//! The steps of a run. Between two restarts each client makes its own calls in order, all clients at
//! once. A call opens the tables that it names, so any subsequence of a plan can be run.

use super::Opening;
use crate::{Call as DiskCall, Crash};
use logstor::Durability;
use std::ops::Range;

/// One step of a run.
#[derive(Clone, Debug)]
pub enum Operation {
    /// A call by the client of this number.
    Call(u8, Call),
    /// Once all clients are done, ends the opening and begins another.
    Restart(Ending, Opening),
}

/// What happens to a store that is still open when its clients are done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ending {
    /// The background is given work, and left alone with one call that will fail.
    pub background_fault: Option<(DiskCall, &'static str)>,
    /// Writers go on without a pause, while long calls must return and debts stay in bounds.
    pub churn: Option<Churn>,
    /// The store is left alone until it must be at rest.
    pub rests: bool,
    /// `None` drops the last handle.
    pub crash: Option<Crash>,
}

/// What writers do without a pause.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Churn {
    Overwrites,
    /// Overwrites with values of more than a segment, or above a lower cut-off: pieces, or blobs.
    Large,
    /// New keys that soon expire.
    Expiring,
    /// New keys at one end, deletes at the other.
    Queue,
    /// The same, with a range deleted now and then.
    Ranges,
    /// Overwrites, beside one snapshot that stays and others that come and go.
    Snapshots,
}

/// Some consecutive keys of a table. A scan or range delete of a hashed table takes all of it.
#[derive(Clone, Debug)]
pub struct Keys {
    pub table: u8,
    pub keys: Range<u16>,
}

/// A value's size, and its time to live in milliseconds.
#[derive(Clone, Copy, Debug)]
pub struct Payload(pub u32, pub Option<u32>);

/// Puts, or deletes.
#[derive(Clone, Debug)]
pub struct Write(pub Keys, pub Option<Payload>);

/// A part of a batch or a transaction.
#[derive(Clone, Debug)]
pub enum Staged {
    Write(Write),
    /// In a hashed table, a delete of each key.
    DeleteRange(Keys),
}

#[derive(Clone, Debug)]
pub enum Query {
    Gets(Keys),
    GetMany(Keys),
    /// With a bit for the end that each entry comes from.
    Scan(Keys, u32),
}

/// How a commit is waited for.
#[derive(Clone, Copy, Debug)]
pub enum Ack {
    With(Durability),
    Future,
}

/// A time in steps of the schedule.
#[derive(Clone, Copy, Debug)]
pub struct Steps(pub u32);

#[derive(Clone, Debug)]
pub enum Call {
    /// One commit for each key.
    Write(Write, Ack),
    Batch(Vec<Staged>, Ack),
    /// Gets the first key, and then compares and swaps it.
    Swap(Write),
    /// Reads, pauses, writes and commits.
    Transact(Vec<Query>, Steps, Vec<Staged>, Ack),
    /// Reads the first key in a transaction, and writes it so long before it expires.
    Renew(Write, Steps),
    /// Puts the first key through a writer, with a pause after each part.
    Stream(Keys, Payload, Steps),
    /// Gives a writer so many bytes in the same way, and drops it.
    Abandon(u8, u32, Steps),
    /// Imports a range from another store.
    Import(Keys, Payload),
    DeleteRange(Keys),
    Truncate(u8),
    Drop(u8),
    /// Gives a table the next name of its slot.
    Rename(u8),
    /// Makes this write to a new table, which then replaces the slot's.
    Replace(Write),
    /// Sets whether a table compresses.
    Alter(u8, bool),
    /// Adds a record under a new id, and deletes it.
    Insert,
    /// Gets each key, with a pause before the value is read.
    Get(Keys, Steps),
    /// Reads the client's reader to its end, and gets another, of the first key, to keep.
    Hold(Keys),
    /// Seeks about in that reader.
    Probe,
    /// Takes a snapshot, and pauses before each query.
    Snapshot(Vec<Query>, Steps),
    Count(u8),
    Stats,
    Backup,
    Sync(Ack),
    Compact,
    Maintain,
    /// Closes the store under the other clients, and opens it again after a pause.
    Close(Steps),
    Pause(Steps),
    Sleep {
        millis: u32,
    },
    /// Pauses until so long before the first key was last known to expire.
    AwaitExpiry(Keys, Steps),
    /// Copies the disk as a crash would leave it now, for a recovery later.
    Image(Crash),
    /// Crashes after this many more I/O calls.
    ArmCrash(Crash, u64),
    /// Makes the next call of a kind, on a path that holds this text, fail.
    FailNext(DiskCall, &'static str),
    /// Makes this many calls in a thousand fail from now on.
    FaultRate(u16),
    /// Leaves the disk this many bytes of room, or no end of it.
    Room(Option<u32>),
}

impl Call {
    /// The size of the largest value that it may commit.
    pub fn most_put_bytes(&self) -> u32 {
        let size = |Write(_, payload): &Write| payload.map_or(0, |it| it.0);
        match self {
            Self::Write(it, _) | Self::Swap(it) | Self::Renew(it, _) | Self::Replace(it) => {
                size(it)
            }
            Self::Stream(_, payload, _) | Self::Import(_, payload) => payload.0,
            Self::Batch(all, _) | Self::Transact(_, _, all, _) => {
                let part =
                    |it: &Staged| if let Staged::Write(write) = it { size(write) } else { 0 };
                all.iter().map(part).max().unwrap_or(0)
            }
            _ => 0,
        }
    }
}
