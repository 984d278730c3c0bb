//! Places records in segments, and moves from one segment to the next. One thread at a time.

use super::active::{ActiveSegment, SegmentFile};
use super::directory::Directory;
use super::group::Group;
use crate::format::{FRAGMENT_HEADER_BYTES, Fragment};
use crate::read::Pin;
use crate::state::State;
use crate::{Error, Position, Replay, Result, SegmentId, Version};
use logstor_disk::sync::{AtomicU64, Ordering};
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

/// Buffered appends are written once this much waits.
const BUFFER_BYTES: usize = 128 << 10;

/// What a log holds, and what it has done since it was opened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Segments that a replay would read.
    pub segments: u64,
    /// The size of their files.
    pub segment_bytes: u64,
    /// Files that wait to be reused.
    pub recycled_files: u64,
    /// The size of those files.
    pub recycled_bytes: u64,
    /// Entries appended.
    pub entries: u64,
    /// Times that entries were made durable. Concurrent writers share one.
    pub syncs: u64,
    /// Segments started in a recycled file.
    pub reused_files: u64,
}

/// A sync that has begun.
#[derive(Debug)]
pub(super) struct PendingSync {
    pub group: Group,
    /// How many entries it makes durable, and when the first of them that is not yet was appended.
    entries: u64,
    since: Option<Duration>,
}

#[derive(Debug)]
pub(super) struct Writer {
    pub directory: Directory,
    active: Option<ActiveSegment>,
    max_record_bytes: usize,
    /// The segment that this run sealed last. The next starts at its size, to spare a busy log the steps.
    last_sealed: Option<SegmentId>,
    /// Counts entries: those accepted, those handed to the file, and those made durable.
    pub appended: u64,
    pub written: u64,
    pub synced: u64,
    /// When the oldest entry that no sync covers yet was appended.
    pub unsynced_since: Option<Duration>,
    syncs: u64,
    /// The last write met a full disk, so nothing more is accepted until one succeeds.
    stalled: bool,
    failure: Option<String>,
    closed: bool,
    pins: Vec<Pin>,
}

impl Writer {
    pub fn new(directory: Directory) -> Self {
        Self {
            max_record_bytes: ActiveSegment::max_record_bytes(&directory.options),
            directory,
            active: None,
            last_sealed: None,
            appended: 0,
            written: 0,
            synced: 0,
            unsynced_since: None,
            syncs: 0,
            stalled: false,
            failure: None,
            closed: false,
            pins: Vec::new(),
        }
    }

    pub fn check_usable(&self) -> Result<()> {
        match &self.failure {
            Some(cause) => Err(Error::Failed { cause: cause.clone() }),
            None if self.closed => Err(Error::Closed),
            None => Ok(()),
        }
    }

    /// Runs `work` on a usable log. An I/O error is final, unless it is only a lack of room. So is a
    /// panic in a user's disk or clock, which leaves the work half done.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_usable()?;
        let result = catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|panic| {
            self.fail("a call panicked".into());
            resume_unwind(panic)
        });
        result.map_err(|error| self.explain(error)).inspect_err(|error| {
            if matches!(error, Error::Io { .. })
                && (error.is_failed_sync() || !error.is_disk_full())
            {
                self.fail(error.to_string());
            }
        })
    }

    /// Blames a missing file on the removal of the directory, if that is why.
    fn explain(&self, error: Error) -> Error {
        match &error {
            Error::Io { source, .. } if source.kind() == ErrorKind::NotFound => {
                self.directory.check_present().err().unwrap_or(error)
            }
            _ => error,
        }
    }

    /// Fails the log if its files have been removed.
    pub fn check_present(&mut self) -> Result<()> {
        self.attempt(|writer| writer.directory.check_present())
    }

    fn fail(&mut self, cause: String) {
        tracing::error!(cause, "the commitlog takes no more writes");
        self.failure = Some(cause);
    }

    /// Whether a record of this size can be placed with no call to the disk.
    pub fn can_buffer(&self, record_bytes: usize) -> bool {
        let fits = |active: &ActiveSegment| {
            record_bytes <= active.room_bytes() && active.encoder.buffered_bytes() < BUFFER_BYTES
        };
        !self.stalled
            && record_bytes <= self.max_record_bytes
            && self.active.as_ref().is_some_and(fits)
    }

    /// Buffers a batch that is not empty, and tells `placed` each entry's position.
    pub fn append(&mut self, payloads: &[&[u8]], mut placed: impl FnMut(Position)) -> Result<()> {
        let record_bytes = self.directory.options.version.batch_bytes(payloads);
        match payloads {
            _ if record_bytes <= self.max_record_bytes => {
                let active = self.make_room(record_bytes, record_bytes)?;
                let id = active.id;
                active.encoder.push_batch(payloads, |offset| placed(Position::new(id, offset)));
            }
            [payload] => placed(self.append_fragments(payload)?),
            _ => return Err(too_large("a batch", record_bytes, self.max_record_bytes as u64)),
        }
        self.appended += payloads.len() as u64;
        self.unsynced_since.get_or_insert_with(|| self.directory.options.clock.now());
        Ok(())
    }

    pub fn max_batch_bytes(&self) -> u64 {
        self.max_record_bytes as u64
    }

    pub fn max_entry_bytes(&self) -> u64 {
        let options = &self.directory.options;
        let whole = (self.max_record_bytes - options.version.entry_bytes(0)) as u64;
        match options.version {
            Version::V4 => whole.max(
                options.max_pending_bytes.min(self.fragment_capacity(options.max_total_bytes)),
            ),
            _ => whole,
        }
    }

    /// How much payload is sure to fit, in fragments, in new segments of this total size.
    fn fragment_capacity(&self, total_bytes: u64) -> u64 {
        let options = &self.directory.options;
        total_bytes / options.segment_size_bytes * ActiveSegment::min_fragment_bytes(options)
    }

    fn append_fragments(&mut self, payload: &[u8]) -> Result<Position> {
        if payload.len() as u64 > self.max_entry_bytes() {
            return Err(too_large("an entry", payload.len(), self.max_entry_bytes()));
        }
        let limit_bytes = self.directory.options.max_total_bytes;
        let free_bytes = limit_bytes.saturating_sub(self.directory.reserved_bytes());
        if payload.len() as u64 > self.fragment_capacity(free_bytes) {
            // Sealed, the active segment can be discarded as well.
            self.seal()?;
            return Err(Error::Full { limit_bytes });
        }
        let stream = self.directory.state.last_stream.wrapping_add(1);
        self.directory.state.last_stream = stream;
        let max_record_bytes = self.max_record_bytes;
        let mut head = Position::START;
        let mut rest = payload;
        while !rest.is_empty() {
            let most_bytes = (FRAGMENT_HEADER_BYTES + rest.len()).min(max_record_bytes);
            let active = self.make_room(FRAGMENT_HEADER_BYTES + 1, most_bytes)?;
            let room = active.room_bytes().min(max_record_bytes) - FRAGMENT_HEADER_BYTES;
            let offset = (payload.len() - rest.len()) as u32;
            let part;
            (part, rest) = rest.split_at(room.min(rest.len()));
            let fragment = Fragment { stream, offset, remaining: rest.len() as u32 };
            let at = Position::new(active.id, active.encoder.push_fragment(fragment, part));
            if offset == 0 {
                head = at;
            }
        }
        Ok(head)
    }

    /// A segment with room for a record of `least_bytes`, and of `most_bytes` unless it ends first.
    fn make_room(&mut self, least_bytes: usize, most_bytes: usize) -> Result<&mut ActiveSegment> {
        if !self.can_buffer(most_bytes) {
            self.write()?;
            if let Some(active) = &mut self.active {
                match active.grow(least_bytes, most_bytes)? {
                    true => self.directory.resize(active.id, active.size_bytes),
                    // Also on a full disk: sealed, it can be discarded, and a spare can take over.
                    false => self.seal()?,
                }
            }
        }
        let active = &mut self.active;
        match active {
            Some(active) => Ok(active),
            None => {
                // Taken, so that after a refusal the next try asks for less.
                let before = self.last_sealed.take().and_then(|id| self.directory.live.get(&id));
                let size_bytes = before.map_or(0, |file| file.size_bytes);
                Ok(active.insert(self.directory.create_segment(size_bytes, most_bytes)?))
            }
        }
    }

    /// Hands every entry to the file.
    pub fn write(&mut self) -> Result<()> {
        let result = self.active.as_mut().map_or(Ok(()), ActiveSegment::write);
        self.stalled = result.is_err();
        result.map(|()| self.written = self.appended)
    }

    /// The active file, if at least this much of it is unsynced. Never after a failed write, whose
    /// next try may sync too.
    pub fn file_with_backlog(&self, size_bytes: u64) -> Option<Arc<SegmentFile>> {
        let active =
            self.active.as_ref().filter(|it| !self.stalled && it.unsynced_bytes() >= size_bytes)?;
        Some(active.file.clone())
    }

    /// Takes every entry so far, for the caller to commit and then give to [`Writer::end_sync`].
    /// `None` if they are durable already.
    pub fn begin_sync(&mut self) -> Result<Option<PendingSync>> {
        let Some(active) = &mut self.active else {
            self.note_synced(self.appended);
            return Ok(None);
        };
        let group = active.begin_group();
        self.stalled = group.is_err();
        Ok(Some(PendingSync {
            group: group?,
            entries: self.appended,
            since: self.unsynced_since.take(),
        }))
    }

    pub fn end_sync(&mut self, sync: PendingSync, is_committed: bool) {
        if let Some(active) = &mut self.active {
            active.end_group(sync.group, is_committed);
        }
        match is_committed {
            true => self.note_synced(sync.entries),
            false => (self.stalled, self.unsynced_since) = (true, sync.since),
        }
    }

    fn note_synced(&mut self, entries: u64) {
        self.syncs += u64::from(self.synced < entries);
        (self.written, self.synced) = (entries, entries);
    }

    /// Ends the active segment, which makes every entry durable.
    pub fn seal(&mut self) -> Result<()> {
        let Some(active) = &mut self.active else { return Ok(()) };
        let size_bytes = active.seal()?;
        self.directory.check_present()?;
        self.directory.resize(active.id, size_bytes);
        self.last_sealed = Some(active.id);
        self.directory.state.open = false;
        (self.active, self.unsynced_since, self.stalled) = (None, None, false);
        self.note_synced(self.appended);
        Ok(())
    }

    pub fn end_position(&self) -> Position {
        match &self.active {
            Some(active) => Position::new(active.id, active.encoder.end_offset() as u32),
            None => Position::new(self.directory.state.next, 0),
        }
    }

    pub fn discard_before(&mut self, position: Position) -> Result<()> {
        self.pins.retain(|pin| Arc::strong_count(pin) > 1);
        let pinned = self.pins.iter().map(|pin| SegmentId(pin.load(Ordering::Acquire)));
        let live = &self.directory.live;
        let passed = live
            .get(&position.segment)
            .is_some_and(|file| u64::from(position.offset) >= file.size_bytes);
        let first = if passed { position.segment.next() } else { position.segment };
        let first = pinned.fold(first.min(self.end_position().segment), SegmentId::min);
        self.directory.discard_before(first)
    }

    /// A replay of what has been written.
    pub fn replay(&mut self, from: Position) -> Replay {
        let pin = Pin::new(AtomicU64::new(from.segment.0));
        self.pins.retain(|pin| Arc::strong_count(pin) > 1);
        self.pins.push(pin.clone());
        let sources = self.directory.sources(from.segment, self.active.as_ref());
        Replay::new(&self.directory.options, sources, from, pin)
    }

    pub fn stats(&self) -> Stats {
        Stats {
            segments: self.directory.live.len() as u64,
            segment_bytes: self.directory.live_bytes(),
            recycled_files: self.directory.spares.len() as u64,
            recycled_bytes: self.directory.spare_bytes(),
            entries: self.appended,
            syncs: self.syncs,
            reused_files: self.directory.reused_files,
        }
    }

    /// Seals the log. Even after an error it touches no file again.
    pub fn close(&mut self) -> Result<()> {
        if self.closed {
            return Ok(());
        }
        let result = self.attempt(|writer| {
            writer.seal()?;
            writer.directory.store_state(State { open: false, ..writer.directory.state })?;
            writer.directory.shrink_spares()?;
            writer.directory.check_present()
        });
        // Appends that wait for this sync are in doubt, which `Closed` would deny.
        if let Err(error) = &result {
            self.failure.get_or_insert_with(|| error.to_string());
        }
        (self.closed, self.active) = (true, None);
        result
    }
}

fn too_large(what: &'static str, size_bytes: usize, limit_bytes: u64) -> Error {
    Error::TooLarge { what, size_bytes: size_bytes as u64, limit_bytes }
}
