//! The writer lock, which guards the [`Books`]. It is taken here and nowhere else: a commit holds
//! it as an [`Appender`], and all else goes through a method named for what happens.

use super::accounts::{Accounts, Move, Moves};
use super::backlog::Backlog;
use super::books::{Books, Capture, Shrink};
use super::change::{Action, Change, Committed, Premise};
use super::clock::WallClock;
use super::last_commit::LastCommit;
use super::padded::Padded;
use super::reserves::{Need, Reserves};
use super::status::Status;
use super::table::TableState;
use crate::{Durability, Error, Result};
use logstor_disk::sync::{
    AtomicBool, AtomicU64, Mutex, MutexGuard, Ordering, RwLock, RwLockWriteGuard, spin,
};
use logstor_format::{
    CatalogChange, FileId, Generation, Location, Occupant, SegmentGeneration, SegmentId,
    SegmentUse, Stamp, Summary, Timestamp, Token,
};
use logstor_segments::marks::committing;
use logstor_segments::{Changes, DataFiles, Descriptor, Placement};
use std::sync::Arc;

/// How many segments one hold of the lock deals with.
const SEGMENTS_PER_HOLD: usize = 4096;
const CHANGES_FETCHED_AHEAD: usize = 12;
const NO_DEADLINE: u64 = u64::MAX;

// In this order, what every commit writes shares as few cache lines as it can.
#[repr(C, align(64))]
pub struct Writer {
    books: Mutex<Books>,
    pub last_commit: LastCommit,
    /// The holder is committing a transaction that read a value which expires at this time.
    deadline_millis: Padded<AtomicU64>,
    /// The holder waits for a shard, so whoever holds one must stop trying for the lock.
    wants_shard: AtomicBool,
    files: Arc<DataFiles>,
}

/// What a sync of the log must cover.
pub struct Sealed {
    pub commit: Generation,
    pub files: Vec<FileId>,
    pub filled: Vec<SegmentId>,
}

/// Whose bytes a segment of copies counts as.
#[derive(Clone, Copy, PartialEq)]
pub enum Mover {
    Separator,
    Compaction,
}

impl Writer {
    pub fn new(books: Books, last_commit: Generation, files: Arc<DataFiles>) -> Self {
        Self {
            books: Mutex::new(books),
            last_commit: LastCommit::new(last_commit),
            deadline_millis: Padded(AtomicU64::new(NO_DEADLINE)),
            wants_shard: AtomicBool::new(false),
            files,
        }
    }

    #[inline]
    fn lock(&self) -> MutexGuard<'_, Books> {
        spin::lock(&self.books)
    }

    #[inline]
    pub fn last_commit(&self) -> Generation {
        self.last_commit.get()
    }

    /// For a reader that is about to take values as expired by `now`. A transaction that was just
    /// in time may still be appending its renewal of one, and then the reader must wait for that.
    /// The caller holds no shard.
    #[inline]
    pub fn await_deadline(&self, now: Timestamp) {
        if self.deadline_millis.load(Ordering::SeqCst) <= now.0 {
            drop(self.lock());
        }
    }

    /// Looks at the books between two commits. `look` must be brief, and take no shard.
    pub fn inspect<T>(&self, look: impl FnOnce(&Books) -> T) -> T {
        look(&self.lock())
    }

    /// Shows `visit` every segment's descriptor. Commits go on between slices of them.
    pub fn for_each_descriptor(&self, mut visit: impl FnMut(SegmentId, &Descriptor)) {
        for first in (0..).step_by(SEGMENTS_PER_HOLD) {
            let books = self.lock();
            if first >= books.space().segment_count() {
                return;
            }
            let slice = books.space().descriptors(SegmentId(first as u32)).take(SEGMENTS_PER_HOLD);
            slice.for_each(|(segment, descriptor)| visit(segment, descriptor));
        }
    }

    /// Waits for the lock. The caller holds no shard.
    pub(super) fn appender(&self) -> Appender<'_> {
        Appender { writer: self, books: self.lock() }
    }

    /// Gives up after some microseconds, so the caller may hold shards.
    #[inline]
    pub(super) fn try_appender(&self) -> Option<Appender<'_>> {
        let books = spin::try_lock(&self.books, || self.wants_shard.load(Ordering::Relaxed))?;
        Some(Appender { writer: self, books })
    }

    /// Refuses every commit from now on. Returns whether the store was open.
    pub fn stop_commits(&self, status: &Status) -> bool {
        let _books = self.lock();
        status.close()
    }

    /// Lets go of the data files.
    pub fn detach(&self) {
        self.lock().log.detach();
    }
}

/// For syncs and checkpoints.
impl Writer {
    /// Ends the open buffer. `synced` is what the last sync covered.
    pub fn seal(&self, synced: Generation) -> Result<Sealed> {
        self.seal_and(synced, |_| Ok(())).map(|(sealed, ())| sealed)
    }

    /// Seals, and captures the books and what `also` gives at exactly that commit.
    pub fn seal_for_checkpoint<T>(
        &self,
        synced: Generation,
        (close_head, shrink): (bool, Option<Shrink>),
        also: impl FnOnce() -> T,
    ) -> Result<(Sealed, (Capture, T))> {
        self.seal_and(synced, |books| {
            if close_head {
                books.log.close_head(&mut books.accounts.space, &self.files)?;
            }
            Ok((books.capture(shrink), also()))
        })
    }

    fn seal_and<T>(
        &self,
        synced: Generation,
        then: impl FnOnce(&mut Books) -> Result<T>,
    ) -> Result<(Sealed, T)> {
        let books = &mut *self.lock();
        self.files.directory().check()?;
        let files = books.log.begin_sync(&mut books.accounts.space, &self.files, synced)?;
        let outcome = then(books)?;
        Ok((Sealed { commit: self.last_commit(), files, filled: books.log.take_filled() }, outcome))
    }

    /// A durable checkpoint lists these segments as free, and this many in all. It has doomed blobs
    /// of this size.
    pub fn free(&self, retired: &[SegmentId], segment_count: u32, blob_bytes: u64) {
        let Accounts { space, blobs, .. } = &mut self.lock().accounts;
        blobs.dead_bytes -= blob_bytes;
        retired.iter().for_each(|&segment| space.free(segment));
        space.grow_to(segment_count);
    }
}

/// For maintenance.
impl Writer {
    /// Like [`Writer::inspect`], and sets the reserves that `plan` gives.
    pub fn plan<T>(&self, plan: impl FnOnce(&Books) -> (Reserves, T)) -> T {
        let books = &mut *self.lock();
        let (reserves, planned) = plan(books);
        books.reserves = reserves;
        planned
    }

    /// A round begins. If it `starts_afresh`, what was written before no longer counts as recent.
    pub fn note_round(&self, starts_afresh: bool) {
        let books = &mut *self.lock();
        let now = books.log.written_bytes();
        books.written_at_rounds =
            [if starts_afresh { now } else { books.written_at_rounds[1] }, now];
    }

    pub fn adjust_reserves(&self, adjust: impl FnOnce(&mut Reserves)) {
        adjust(&mut self.lock().reserves);
    }

    /// The segments that the log has filled, and the records that have died, since the last call.
    pub fn take_news(&self) -> (Vec<SegmentId>, Changes) {
        let books = &mut *self.lock();
        (books.log.take_filled(), books.accounts.space.take_record_changes())
    }

    /// A segment's descriptor, with the changes to records up to the same moment.
    pub fn victim(&self, segment: SegmentId) -> (Descriptor, Changes) {
        let space = &mut self.lock().accounts.space;
        (*space.descriptor(segment), space.take_record_changes())
    }

    /// Retires segments that hold nothing needed, until `most` wait for a checkpoint.
    pub fn retire_empty(&self, most: usize) {
        let retire_some = |books: &mut Books| {
            books.accounts.space.retire_some_empty(most, books.backlog.merged_through())
        };
        while retire_some(&mut self.lock()) {}
    }

    /// Retires a segment whose records have been moved, unless it still counts some as live.
    pub fn retire_emptied(&self, segment: SegmentId) -> bool {
        let space = &mut self.lock().accounts.space;
        let is_empty = space.descriptor(segment).live_bytes == 0;
        if is_empty {
            space.retire(segment);
        }
        is_empty
    }

    /// Opens a segment for copies. Commits leave a reserve, so one that was free still is.
    pub fn allocate(&self, occupant: Occupant) -> (SegmentId, SegmentGeneration) {
        let space = &mut self.lock().accounts.space;
        let segment = space.allocate(occupant).expect("a segment is free");
        (segment, space.descriptor(segment).generation)
    }

    /// See [`Accounts::copied`].
    pub fn copied(
        &self,
        (segment, summary): (SegmentId, Summary),
        moves: &[Move],
        (mover, written_bytes): (Mover, u64),
    ) {
        let accounts = &mut self.lock().accounts;
        match mover {
            Mover::Separator => accounts.totals.separator_bytes += written_bytes,
            Mover::Compaction => accounts.totals.compaction_bytes += written_bytes,
        }
        accounts.copied(segment, summary, moves);
    }

    /// See [`Accounts::moved`].
    pub fn moved(&self, moves: Moves, born: Generation) {
        self.lock().accounts.moved(moves, born);
    }

    pub fn set_next_expiry(&self, segment: SegmentId, next: Option<Timestamp>) {
        self.lock().accounts.space.set_next_expiry(segment, next);
    }

    /// Keeps maintenance away from a segment that cannot be read. Gives its use.
    pub fn set_aside(&self, segment: SegmentId) -> SegmentUse {
        let space = &mut self.lock().accounts.space;
        space.set_damaged(segment, true);
        space.descriptor(segment).occupant.usage
    }

    /// Undoes [`Writer::set_aside`], if the segment is still in that use.
    pub fn take_back(&self, segment: SegmentId, usage: SegmentUse) {
        let space = &mut self.lock().accounts.space;
        if segment.index() < space.segment_count()
            && space.descriptor(segment).occupant.usage == usage
        {
            space.set_damaged(segment, false);
        }
    }

    /// Cuts a table into compaction groups anew, unless it has been dropped.
    pub fn regroup(&self, table: &TableState, boundaries: Vec<Token>) {
        let space = &mut self.lock().accounts.space;
        if table.check_exists(Generation::LATEST).is_ok() {
            space.set_group_boundaries(table.id, boundaries);
        }
    }
}

/// The writer lock, held.
pub(super) struct Appender<'a> {
    writer: &'a Writer,
    books: MutexGuard<'a, Books>,
}

/// See [`Appender::meet_deadline`]. Drop it before the lock.
pub(super) struct Deadline<'a>(&'a AtomicU64);

impl Drop for Deadline<'_> {
    fn drop(&mut self) {
        self.0.store(NO_DEADLINE, Ordering::SeqCst);
    }
}

impl<'a> Appender<'a> {
    /// Takes a shard. Its holder may be trying for the writer lock, and is told to give up.
    pub fn lock<'s, T>(&self, shard: &'s RwLock<T>) -> RwLockWriteGuard<'s, T> {
        shard.try_write().unwrap_or_else(|| {
            self.writer.wants_shard.store(true, Ordering::Relaxed);
            let guard = spin::write(shard);
            self.writer.wants_shard.store(false, Ordering::Relaxed);
            guard
        })
    }

    #[inline]
    pub fn accounts(&mut self) -> &mut Accounts {
        &mut self.books.accounts
    }

    pub fn backlog(&mut self) -> &mut Backlog {
        &mut self.books.backlog
    }

    /// Fails if a value that `premise` read has expired. Otherwise none does, for any reader, until
    /// the answer is dropped.
    #[inline]
    pub fn meet_deadline(
        &self,
        premise: Option<Premise<'_>>,
        clock: &WallClock,
    ) -> Result<Option<Deadline<'a>>> {
        let Some(time) = premise.and_then(|premise| premise.reads.deadline) else {
            return Ok(None);
        };
        // Before the clock is read, so that whoever reads a later time finds this.
        self.writer.deadline_millis.store(time.0, Ordering::SeqCst);
        let deadline = Deadline(&self.writer.deadline_millis);
        if clock.now() < time { Ok(Some(deadline)) } else { Err(Error::Conflict) }
    }

    /// The room that records of these sizes need.
    #[inline(always)]
    pub fn need(&self, sizes: impl Iterator<Item = u32>, grows: bool) -> Need {
        Need { segments: self.books.log.segments_needed(self.books.space(), sizes), grows }
    }

    /// The room that changes need, once they have been looked up, after ranges of these sizes.
    #[inline(always)]
    pub fn need_of(&self, ranges: impl Iterator<Item = u32>, changes: &[Change<'_>]) -> Need {
        let grows = changes.iter().any(|change| matches!(change.action, Action::Put(_)));
        self.need(
            ranges.chain(changes.iter().filter(|it| it.has_effect).map(Change::size_bytes)),
            grows,
        )
    }

    #[inline]
    pub fn has_room(&self, need: Need) -> bool {
        self.books.has_room(need)
    }

    /// The number for these changes: the next, or the last if none has an effect.
    #[inline(always)]
    pub fn number(&self, changes: &[Change<'_>]) -> Generation {
        let last = self.writer.last_commit();
        if changes.iter().any(|change| change.has_effect) { last.next() } else { last }
    }

    /// Appends the changes that have an effect. A failure is final.
    #[inline(always)]
    pub fn append(
        &mut self,
        changes: &mut [Change<'_>],
        commit: Generation,
        durability: Durability,
    ) -> Result<()> {
        if !changes.first().is_some_and(|change| matches!(change.action, Action::DeleteAt(_))) {
            committing();
        }
        let last = changes.iter().rposition(|change| change.has_effect);
        for at in 0..changes.len() {
            // A batch's records lie all over memory.
            changes.get(at + CHANGES_FETCHED_AHEAD).inspect(|ahead| ahead.touch());
            let change = &mut changes[at];
            if change.has_effect {
                let stamp = Stamp { continues: Some(at) != last, ..Stamp::new(commit) };
                self.books.append(&self.writer.files, change, stamp, durability)?;
            }
        }
        self.hand_over(durability)
    }

    /// Appends a record that is no key's: a piece, or a deleted range. A failure is final.
    pub fn append_record(
        &mut self,
        record: &[u8],
        placement: Placement,
        sync_follows: bool,
    ) -> Result<Location> {
        let Books { log, accounts, .. } = &mut *self.books;
        accounts.totals.records += 1;
        Ok(log.append(&mut accounts.space, &self.writer.files, record, placement, sync_follows)?)
    }

    /// Appends changes to the list of tables, as the next commit. A failure is final.
    pub fn append_catalog(
        &mut self,
        changes: &[CatalogChange],
        durability: Durability,
    ) -> Result<Generation> {
        committing();
        let commit = self.writer.last_commit().next();
        for (change, count) in changes.iter().zip(1..) {
            let stamp = Stamp { continues: count < changes.len(), ..Stamp::new(commit) };
            self.books.append_catalog(&self.writer.files, change, stamp, durability)?;
        }
        self.hand_over(durability).map(|()| commit)
    }

    /// Makes what was appended survive the process, if that is asked for and no sync follows.
    #[inline]
    fn hand_over(&self, durability: Durability) -> Result<()> {
        if durability.needs_write() && !durability.needs_sync() {
            self.writer.files.flush()?;
        }
        Ok(())
    }

    /// Makes a commit the last: every snapshot taken from now on sees it.
    #[inline]
    pub fn publish(&self, commit: Generation) {
        self.writer.last_commit.set(commit);
    }

    /// The answer for a commit that took this much room.
    #[inline]
    pub fn committed(&mut self, commit: Generation, need: Need) -> Committed {
        let began_segment = need.segments > 0;
        let calls_maintenance = began_segment && self.books.reserves.count_begun(need.segments);
        Committed { began_segment, calls_maintenance, ..Committed::quietly(commit) }
    }
}
