//! The steps of a run. Each names tables, keys, snapshots and transactions by number, and makes
//! whatever it needs and lacks, so any subsequence of a plan can be run.

use super::Opening;
use crate::{Call, Crash, DamageKind, Fault};
use logstor::Durability;

/// One step of a run.
#[derive(Clone, Debug)]
pub enum Operation {
    /// Puts or deletes a key.
    Write(Write, Ack),
    /// Makes a write to this many consecutive keys, one commit each.
    WriteMany(Write, u16),
    /// Puts from a stream, which breaks at its end if this is true.
    Stream(Write, bool),
    /// Commits a batch.
    Batch(Vec<Write>, Ack),
    /// Commits a batch that may also delete ranges.
    Mixed(Vec<Part>, Ack),
    /// Starts on a value through a writer, which stays open in place of any other.
    StartWriter(Write, Ack),
    /// Gives the open writer up to so many bytes more.
    FeedWriter(u32),
    /// Gives it the rest and commits it if this is true, and else drops it.
    EndWriter(bool),
    /// Makes a write to this many consecutive keys, in one batch.
    Bulk(Write, u16, Ack),
    /// Writes for a long time with no faults, while the debts are watched.
    Churn(Churn),
    /// Compares and swaps, expecting the right value if this is true.
    Swap(Write, bool),
    /// Deletes a range, a prefix or a range of tokens from a table.
    DeleteSpan(u8, Span),
    /// Calls a table of records.
    Record(u8, RecordCall, Payload),
    /// Sets whether a table compresses, and its time to live in milliseconds.
    Alter(u8, bool, Option<u32>),
    /// Puts or deletes in a typed table, and reads all of it.
    Typed(i16, Option<u8>),
    /// Empties a table.
    Truncate(u8),
    /// Drops a table.
    Drop(u8),
    /// Gives a table the name of another number, dropping any that has it if this is true. The number
    /// after the last table's is a name that only renames use.
    Rename(u8, u8, bool),
    /// Reads a table.
    Read(Reader, u8, Query),
    /// Takes a snapshot, in place of any of this number.
    Snapshot(u8),
    /// Starts a scan of a table, which stays open.
    StartScan(u8, Span),
    /// Takes entries from the open scan: how many, and a bit for the end that each comes from.
    ContinueScan(u16, u32),
    /// Reads the open value to its end, and opens that of a table's key.
    SwitchStream(u8, u16),
    /// Seeks to so many thousandths of the open value, and reads up to so many bytes.
    ReadStream(Origin, i16, u32),
    /// Ends a snapshot; 0 also ends the open scan.
    Release(u8),
    /// Adds a write to a transaction.
    Stage(u8, Write),
    /// Adds the delete of a table's range to a transaction.
    StageRange(u8, u8, Span),
    /// In a transaction, moves an amount from one account to another.
    Transfer(u8, [u16; 2], u8),
    /// Commits a transaction.
    Commit(u8, Ack),
    /// Rolls a transaction back.
    Rollback(u8),
    /// The flusher's step.
    Sync,
    /// Steps of the maintenance thread, woken by a writer.
    KeepUp(u16),
    /// Steps of the maintenance thread, woken by its timer.
    Settle(u16),
    /// Steps of an explicit compaction.
    Tidy(u16),
    /// A whole explicit compaction.
    Compact,
    /// With no faults and no writes, maintenance must end and stay ended. If this is true, so must
    /// an explicit compaction.
    Rest(bool),
    /// Moves the clock by milliseconds.
    Clock(i32),
    /// Crashes now.
    Crash(Crash),
    /// Crashes after this many more I/O calls.
    ArmCrash(Crash, u64),
    /// Closes the store; the next opening may have other options.
    Close(Option<Opening>),
    /// Makes the next call of a kind, on a path that holds this text, fail.
    FailNext(Call, Fault, &'static str),
    /// Makes this many calls in a thousand fail from now on.
    FaultRate(u16),
    /// Leaves the disk this many bytes of room, or no end of it.
    Room(Option<u32>),
    /// Takes a backup.
    Backup,
    /// Moves the tokens between two keys of a table to the other store.
    Move {
        /// The table.
        table: u8,
        /// The keys.
        keys: [u16; 2],
        /// A crash of the other store, after this many calls.
        crash: Option<(Crash, u64)>,
        /// A place at which the stream is cut, if even, or has a bit flipped.
        flaw: Option<u32>,
    },
    /// Goes on with the other store.
    SwitchStore,
    /// Damages a copy of the disk, and then reads, verifies and repairs the copy.
    Damage(DamageKind, Moment),
    /// Checks all that the store holds, and that it refuses a second writer.
    Audit,
}

/// A put or delete.
#[derive(Clone, Copy, Debug)]
pub struct Write {
    /// The table.
    pub table: u8,
    /// The key.
    pub key: u16,
    /// `None` deletes.
    pub value: Option<(Payload, Life)>,
}

impl Write {
    pub(super) fn value_bytes(&self) -> u32 {
        self.value.map_or(0, |(Payload(size_bytes, ..), _)| size_bytes)
    }

    /// The same for a key so many further on, with a value of its own.
    pub(super) fn shifted(self, by: u16) -> Self {
        let shift =
            |(Payload(size, fill, tag), life)| (Payload(size, fill, tag + u32::from(by)), life);
        Self { key: self.key + by, value: self.value.map(shift), ..self }
    }
}

/// What a batch is given.
#[derive(Clone, Copy, Debug)]
pub enum Part {
    /// A put or delete.
    Write(Write),
    /// The delete of a table's range.
    Range(u8, Span),
}

/// What a seek counts from.
#[derive(Clone, Copy, Debug)]
pub enum Origin {
    /// The value's start.
    Start,
    /// The reader's position.
    Current,
    /// The value's end.
    End,
}

/// A steady stream of commits, whose values do not compress.
#[derive(Clone, Copy, Debug)]
pub struct Churn {
    /// The commits go to this many tables in turn.
    pub tables: u8,
    /// The first key of each table that it may write.
    pub first_key: u16,
    /// Which keys it writes.
    pub pattern: Pattern,
    /// The size of each value.
    pub value_bytes: u32,
    /// When each value expires.
    pub life: Life,
    /// How many commits it makes.
    pub commits: u16,
    /// How many puts each has.
    pub puts: u16,
    /// How long each takes.
    pub tick_millis: u16,
    /// It begins by ending every snapshot, scan and transaction.
    pub ends_snapshots: bool,
    /// The maintenance thread gets one step in so many commits, or none at all.
    pub commits_per_step: Option<u16>,
}

/// The keys of a [`Churn`].
#[derive(Clone, Copy, Debug)]
pub enum Pattern {
    /// Any of so many.
    Overwrite(u16),
    /// Each is new.
    Append,
    /// Each is new, and the one that was put so many commits earlier is deleted.
    Queue(u16),
}

/// A value: its size in bytes, its kind, and a number that sets it apart from others.
#[derive(Clone, Copy, Debug)]
pub struct Payload(pub u32, pub Fill, pub u32);

/// What a value is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fill {
    /// Bytes that do not compress.
    Noise,
    /// Its number, then zeros.
    Zeros,
    /// A copy of the store's own buffers.
    Imitation,
}

/// When a value expires.
#[derive(Clone, Copy, Debug)]
pub enum Life {
    /// As its table says.
    Default,
    /// Not at all.
    Never,
    /// After this many milliseconds.
    After(u32),
    /// At a time this many milliseconds from now.
    At(i32),
}

/// How a commit is waited for.
#[derive(Clone, Copy, Debug)]
pub enum Ack {
    /// With the store's durability.
    Default,
    /// With this one.
    With(Durability),
    /// By a future, which stays pending while other operations run.
    Future,
}

/// A part of a table, named by keys. In a hashed table it is the tokens between them.
#[derive(Clone, Copy, Debug)]
pub enum Span {
    /// Everything.
    All,
    /// From one key up to another.
    Range(u16, u16),
    /// From the lower of two keys to the higher, with so many bytes added to each.
    Between(u16, u16, u16),
    /// Keys that start as this one does, short of so many of its last bytes.
    Prefix(u16, u8),
    /// The tokens of two keys, and all between.
    Tokens(u16, u16),
}

/// What a read goes through.
#[derive(Clone, Copy, Debug)]
pub enum Reader {
    /// The table itself.
    Table,
    /// A snapshot.
    Snapshot(u8),
    /// A transaction.
    Transaction(u8),
}

/// What is read.
#[derive(Clone, Copy, Debug)]
pub enum Query {
    /// One key.
    Get(u16),
    /// So many keys from one on.
    GetMany(u16, u16),
    /// At most so many entries, with a bit for the end that each comes from.
    Scan(Span, u16, u32),
}

/// A call to a table of records.
#[derive(Clone, Copy, Debug)]
pub enum RecordCall {
    /// Adds a record.
    Insert,
    /// Takes an id.
    Preallocate,
    /// Replaces the record this many ids below the highest.
    Update(u8),
    /// Deletes the record this many ids below the highest.
    Delete(u8),
}

/// The state of a store when damage strikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    /// It has been closed.
    Closed,
    /// Its process has died, just after a sync.
    Crashed,
    /// It is open.
    Open,
}
