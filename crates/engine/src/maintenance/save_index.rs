//! Writing the saved index, a little at a time, while commits go on.
//!
//! It covers the segments that were closed when it began, and lists only the keys that point into
//! those. Opening scans every other segment, and the later commit wins. That holds
//! if no job was under way at the start, and if every commit that the save saw is durable before
//! the file gets its name.

use super::facts::Saving;
use super::save_values::SavedValues;
use crate::state::StoreState;
use crate::state::books::Books;
use crate::state::footprint::{Footprint, Share};
use crate::state::table::TableState;
use crate::{Error, Result};
use logstor_disk::{FileStream, OpenMode};
use logstor_format::{ChunkStream, EntryWriter, SavedHeader, SavedSegment, to_bytes};
use logstor_index::{Direction, Span};
use logstor_segments::{Error as FileError, Name, State};
use std::io::Write;
use std::sync::Arc;

/// A shard is held while one chunk is filled.
const CHUNK_BYTES: usize = 32 << 10;
const CHUNK_KEYS: usize = 2048;
const SEGMENTS_PER_CHUNK: usize = 512;
/// Less than this is not worth a save to give back.
const OVERSIZE_BYTES: u64 = 16 << 10;

/// How much has been written since the opening.
#[derive(Clone, Copy, Default)]
struct Written {
    logged_bytes: u64,
    moved_bytes: u64,
}

impl Written {
    fn of(books: &Books) -> Self {
        let moved_bytes = books.accounts.totals.moved_bytes();
        Self { logged_bytes: books.log.written_bytes(), moved_bytes }
    }
}

/// About what a save would write.
fn cost_bytes(books: &Books) -> u64 {
    let totals = books.accounts.totals;
    let heads = books.accounts.heads.len() as u64;
    // With pieced values about, any segment may be full of pieces.
    let per_segment = if heads > 0 { 40 + 16 * 7 } else { 40 };
    totals.key_bytes
        + 5 * totals.keys
        + 20 * heads
        + per_segment * books.space().segment_count() as u64
}

/// Whether a save would be within the size limit, if need be in place of the last.
fn could_fit(books: &Books, footprint: &Footprint) -> bool {
    footprint.fits(cost_bytes(books).saturating_sub(footprint.bytes(Share::SavedIndex)))
}

/// Returns whether there was a saved index, and it is gone.
fn remove_saved(state: &StoreState) -> bool {
    let is_gone = state.footprint.bytes(Share::SavedIndex) > 0
        && state.directory().remove(Name::Index).is_ok();
    if is_gone {
        state.footprint.shrink_to(Share::SavedIndex, 0);
    }
    is_gone
}

fn remove_draft(state: &StoreState) {
    // The next save, or the next opening, deals with one that stays.
    let _ = state.directory().remove(Name::IndexDraft);
    state.footprint.shrink_to(Share::Draft, 0);
}

#[derive(Default)]
pub struct Saver {
    /// What the saved index lacked already at `last_save`.
    uncovered_bytes: u64,
    last_save: Written,
    /// What a save would have cost then, which is about the size of the file.
    last_cost_bytes: u64,
    draft: Option<Draft>,
    /// The footprint knows the size of the saved index that the opening found.
    is_counted: bool,
}

impl Saver {
    /// For a store that was opened by scanning this many bytes.
    pub fn open(state: &StoreState, scanned_bytes: u64) -> Self {
        let last_cost_bytes = state.writer.inspect(cost_bytes);
        let mut saver = Self { uncovered_bytes: scanned_bytes, last_cost_bytes, ..Self::default() };
        saver.keep_to_limit(state);
        saver
    }

    /// Removes a saved index that is beyond the size limit. What fails is left for the next call.
    pub fn keep_to_limit(&mut self, state: &StoreState) {
        if state.options.size_limit_bytes.is_none() || state.options.read_only {
            return;
        }
        if !self.is_counted {
            let size_bytes = match state.directory().open(Name::Index, OpenMode::Read) {
                // There is none.
                Err(FileError::Damaged(_)) => Some(0),
                file => file.ok().and_then(|file| file.size().ok()),
            };
            size_bytes.inspect(|&size_bytes| state.footprint.set(Share::SavedIndex, size_bytes));
            self.is_counted = size_bytes.is_some();
        }
        self.make_way(state, 0);
    }

    fn unsaved(&self, books: &Books) -> Written {
        let now = Written::of(books);
        Written {
            logged_bytes: self.uncovered_bytes + now.logged_bytes - self.last_save.logged_bytes,
            moved_bytes: now.moved_bytes - self.last_save.moved_bytes,
        }
    }

    /// Saving must cost a small share of what was written since the last time.
    fn is_due(&self, books: &Books, idle: bool) -> bool {
        let Written { logged_bytes: logged, moved_bytes: moved } = self.unsaved(books);
        let due = match (idle, moved) {
            (true, _) => logged + moved >= cost_bytes(books),
            (false, 0) => logged >= 4 * cost_bytes(books),
            // Compaction soon empties the segments that a save covers, so it is worth less.
            (false, _) => logged >= 16 * cost_bytes(books),
        };
        // A range delete or an expiry writes next to nothing, and may leave the file far too large.
        let is_oversized = self.last_cost_bytes > 4 * cost_bytes(books) + OVERSIZE_BYTES;
        is_oversized || (due && logged + moved >= books.space().geometry().file_size_bytes())
    }

    pub fn is_saving(&self) -> bool {
        self.draft.is_some()
    }

    pub fn saving(&self, books: &Books, footprint: &Footprint, idle: bool) -> Saving {
        // Under a steady load a save gets a step between rounds of other work.
        let interval_bytes = books.space().geometry().file_size_bytes() / 8;
        match self.draft.as_ref().map(|draft| books.log.written_bytes() - draft.logged_bytes) {
            Some(logged_bytes) if logged_bytes >= interval_bytes => Saving::HasTurn,
            Some(_) => Saving::UnderWay,
            None if self.is_due(books, idle) && could_fit(books, footprint) => Saving::Due,
            None => Saving::NotDue,
        }
    }

    /// The saved index is only a cache, so it goes when the size limit leaves no room for more data.
    pub fn make_way(&mut self, state: &StoreState, size_bytes: u64) {
        if !state.footprint.fits(size_bytes) {
            self.discard(state);
        }
    }

    /// Removes the saved index, and any draft, if they count against a limit.
    pub fn discard(&mut self, state: &StoreState) {
        self.abandon(state);
        if state.options.size_limit_bytes.is_some() && remove_saved(state) {
            self.uncovered_bytes = state.writer.inspect(|books| books.space().live_bytes());
        }
    }

    /// Starts a save or takes it a step further. `make_durable` must make every commit so far
    /// durable. Only a final failure is an error.
    pub fn step(
        &mut self,
        state: &StoreState,
        make_durable: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let outcome = match self.draft.take() {
            None => {
                (self.uncovered_bytes, self.last_save) = (0, state.writer.inspect(Written::of));
                self.last_cost_bytes = state.writer.inspect(cost_bytes);
                Draft::begin(state, self.last_save.logged_bytes).map(Some)
            }
            Some(draft) if draft.rest.is_empty() && draft.values.is_done() => {
                draft.finish(state, make_durable).map(|()| None)
            }
            Some(mut draft) => draft.add_entries(state).map(|()| Some(draft)),
        };
        match outcome {
            Ok(draft) => self.draft = draft,
            Err(error @ Error::Failed(_)) => return Err(error),
            Err(error) => {
                tracing::warn!(%error, "the index was not saved; opening will take longer");
                remove_draft(state);
            }
        }
        Ok(())
    }

    pub fn abandon(&mut self, state: &StoreState) {
        if self.draft.take().is_some() {
            self.uncovered_bytes = state.writer.inspect(|books| books.space().live_bytes());
            remove_draft(state);
        }
    }

    /// For a store whose last commit is durable.
    pub fn save_at_close(&mut self, state: &StoreState) -> Result<()> {
        let (unsaved, cost) = state.writer.inspect(|it| (self.unsaved(it), cost_bytes(it)));
        let fits = state.writer.inspect(|books| could_fit(books, &state.footprint));
        if unsaved.logged_bytes + unsaved.moved_bytes > cost / 2 && fits {
            self.step(state, || Ok(()))?;
            while self.is_saving() {
                self.step(state, || Ok(()))?;
            }
        }
        Ok(())
    }
}

/// A saved index in the making.
struct Draft {
    file: FileStream,
    stream: ChunkStream,
    pending: Vec<u8>,
    covered: Vec<bool>,
    /// What is left, last first: a table, and a span within one of its shards.
    rest: Vec<(Arc<TableState>, usize, Span)>,
    values: SavedValues,
    /// The size of the log when it last wrote.
    logged_bytes: u64,
}

impl Draft {
    fn begin(state: &StoreState, logged_bytes: u64) -> Result<Self> {
        let (commit, tables) = state.writer.inspect(|books| {
            (state.writer.last_commit().min(books.backlog.merged_through()), state.catalog.tables())
        });
        let (mut covered, mut segments) = (Vec::new(), Vec::new());
        state.writer.for_each_descriptor(|segment, it| {
            let is_covered = it.state == State::Closed && it.summary.newest <= commit;
            covered.push(is_covered);
            let (usage, summary) = (it.occupant.usage, it.summary);
            segments.extend(is_covered.then_some(SavedSegment { segment, usage, summary }));
        });

        let (mut stream, mut pending) =
            (ChunkStream::saved_index(state.manifest.store), Vec::new());
        stream.append(
            SavedHeader::TAG,
            &to_bytes(&SavedHeader { generation: commit }),
            &mut pending,
        );
        for some in segments.chunks(SEGMENTS_PER_CHUNK) {
            stream.append(SavedSegment::TAG, &to_bytes(&some), &mut pending);
        }
        let shards = |table: Arc<TableState>| {
            (0..table.shards.len()).map(move |shard| (table.clone(), shard, Span::all(table.order)))
        };
        let mut rest: Vec<_> = tables.iter().cloned().flat_map(shards).collect();
        rest.reverse();
        let file = FileStream::new(state.directory().create(Name::IndexDraft)?);
        Ok(Self {
            file,
            stream,
            pending,
            covered,
            rest,
            values: SavedValues::default(),
            logged_bytes,
        })
    }

    fn add_entries(&mut self, state: &StoreState) -> Result<()> {
        let geometry = state.manifest.geometry;
        let step_bytes = (geometry.file_size_bytes() / 32).min(1 << 20) as usize;
        while let Some((table, shard, mut span)) = self.rest.pop() {
            let (mut chunk, mut listed) = (EntryWriter::new(table.id, geometry), false);
            let guard = table.shards[shard].read();
            let stopped_at =
                guard.layer.index.range(&span).zip(1..).find_map(|((key, location), count)| {
                    if self.covered.get(location.segment().index()) == Some(&true) {
                        chunk.push(key, location);
                        listed = true;
                    }
                    (count == CHUNK_KEYS || chunk.bytes().len() >= CHUNK_BYTES)
                        .then(|| table.sort_key(key))
                });
            drop(guard);
            if listed {
                self.stream.append(EntryWriter::TAG, chunk.bytes(), &mut self.pending);
            }
            if let Some(key) = stopped_at {
                span.split_off_through(key, Direction::Forward);
                self.rest.push((table, shard, span));
            }
            if self.pending.len() >= step_bytes {
                break;
            }
        }
        while self.pending.len() < step_bytes && !self.values.is_done() {
            if let Some((tag, chunk)) = self.values.next_chunk(state, &self.covered) {
                self.stream.append(tag, &chunk, &mut self.pending);
            }
        }
        self.write_pending(state)?;
        self.logged_bytes = state.writer.inspect(|books| books.log.written_bytes());
        Ok(())
    }

    fn write_pending(&mut self, state: &StoreState) -> Result<()> {
        let path = state.directory().path(Name::IndexDraft);
        if !state.footprint.fits(self.pending.len() as u64) {
            remove_saved(state);
        }
        state.footprint.take(Share::Draft, self.pending.len() as u64)?;
        self.file.write_all(&self.pending).map_err(FileError::io("write", &path))?;
        self.pending.clear();
        Ok(())
    }

    fn finish(
        mut self,
        state: &StoreState,
        make_durable: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let directory = state.directory();
        self.stream.append(SavedHeader::END_TAG, &[], &mut self.pending);
        self.write_pending(state)?;
        directory.sync(self.file.file(), Name::IndexDraft)?;
        tracing::debug!(bytes = self.file.offset(), "saved the index");
        drop(self);
        make_durable()?;
        // If a crash loses the rename, the older file is as good a cache as it was.
        let (draft, path) = (directory.path(Name::IndexDraft), directory.path(Name::Index));
        directory.disk().rename(&draft, &path).map_err(FileError::io("rename", &draft))?;
        state.footprint.set(Share::SavedIndex, state.footprint.bytes(Share::Draft));
        state.footprint.set(Share::Draft, 0);
        Ok(())
    }
}
