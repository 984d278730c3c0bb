//! Streams the entries of a sequence of segments.

use super::ahead::ReadAhead;
use super::fragments::{OverLimit, Streams};
use super::lookahead::heads_with_own_tails;
use super::{Entry, Pin, SegmentReader, Source, Step};
use crate::format::{Fragment, Record};
use crate::{Error, Finding, FindingKind, Options, Position, Result};
use logstor_disk::sync::Ordering;
use logstor_disk::{Process, hold, parent_dir};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Each takes a descriptor. Files in further directories are reached by name.
const MAX_HELD_DIRS: usize = 64;

/// An iterator over entries, which holds one file open and a small part of it in memory. It ends
/// after its first error.
#[derive(Debug)]
pub struct Replay {
    options: Options,
    from: Position,
    sources: Vec<Source>,
    next_source: usize,
    pin: Pin,
    reader: Option<SegmentReader>,
    /// Waits here between large files.
    ahead: Option<ReadAhead>,
    streams: Streams,
    /// The latest fragmented entry.
    assembled: Vec<u8>,
    /// See [`heads_with_own_tails`]; worked out when first needed.
    continued_heads: Option<BTreeSet<Position>>,
    findings: Vec<Finding>,
    owner: Process,
}

/// Where the payload of the entry just found is.
enum Place {
    InSegment(Record),
    Assembled,
}

impl Replay {
    pub(crate) fn new(options: &Options, sources: Vec<Source>, from: Position, pin: Pin) -> Self {
        Self {
            options: options.clone(),
            from,
            sources,
            next_source: 0,
            pin,
            reader: None,
            ahead: None,
            streams: Streams::new(options),
            assembled: Vec::new(),
            continued_heads: None,
            findings: Vec::new(),
            owner: Process::current(),
        }
    }

    pub(crate) fn of_files(
        options: &Options,
        paths: impl IntoIterator<Item: AsRef<Path>>,
    ) -> Result<Self> {
        let paths: Vec<PathBuf> = paths.into_iter().map(|path| path.as_ref().into()).collect();
        let dirs: BTreeSet<&Path> = paths.iter().map(|path| parent_dir(path)).collect();
        let mut options = options.clone();
        for dir in dirs.into_iter().take(MAX_HELD_DIRS) {
            // What is wrong with a directory is reported with the name of the file that is wanted.
            options.disk = hold(&options.disk, dir).unwrap_or(options.disk);
        }
        let sources = Source::of_files(&options, &paths)?;
        Ok(Self::new(&options, sources, Position::START, Pin::default()))
    }

    /// The next entry's position and payload, lent until the next call: a little faster than
    /// [`Iterator::next`].
    #[inline]
    pub fn next_borrowed(&mut self) -> Result<Option<(Position, &[u8])>> {
        if !self.owner.is_current() {
            return Err(self.disown());
        }
        // No entry at hand is before `from`: the search for the first one has passed those.
        if let Some(record) = self.reader.as_ref().and_then(|it| it.chunks.peek_small_entry()) {
            return Ok(self.reader.as_mut().map(|reader| reader.chunks.lend_entry(record)));
        }
        if let Some(record) = self.reader.as_mut().and_then(|it| it.chunks.peek_entry()) {
            return Ok(self.reader.as_mut().map(|reader| reader.chunks.lend_entry(record)));
        }
        // Moved whole, the position would have every entry pass through memory, at twice the cost.
        let Some((Position { segment, offset }, place)) = self.find_or_finish()? else {
            return Ok(None);
        };
        let payload = match (place, &self.reader) {
            (Place::InSegment(record), Some(reader)) => &reader.content()[record.payload()],
            _ => &self.assembled,
        };
        Ok(Some((Position { segment, offset }, payload)))
    }

    /// How each segment read so far ends, and each corrupt stretch met, in order.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// How many fragmented entries have been seen only in part so far. At the end these are the
    /// ones that a crash, a discard, damage or the starting position cut short.
    pub fn incomplete_entries(&self) -> u64 {
        self.streams.incomplete()
    }

    #[cold]
    fn find_or_finish(&mut self) -> Result<Option<(Position, Place)>> {
        let found = self.find_entry();
        if !matches!(found, Ok(Some(_))) {
            self.finish();
        }
        found
    }

    fn finish(&mut self) {
        (self.reader, self.ahead, self.next_source) = (None, None, self.sources.len());
        self.assembled = Vec::new();
        self.pin.store(u64::MAX, Ordering::Release);
    }

    /// Ends the replay in a forked child, whose pin cannot keep the parent from reusing the files.
    #[cold]
    fn disown(&mut self) -> Error {
        self.finish();
        self.owner = Process::current();
        Error::Forked
    }

    fn find_entry(&mut self) -> Result<Option<(Position, Place)>> {
        loop {
            let Some(reader) = &mut self.reader else {
                match self.open_next()? {
                    true => continue,
                    false => return Ok(None),
                }
            };
            match reader.step()? {
                Step::Record(at, record) => match record.fragment(reader.content()) {
                    None if at < self.from => {}
                    None => return Ok(Some((at, Place::InSegment(record)))),
                    Some(fragment) => {
                        let part = reader.chunks.share(record);
                        if let Some(head) = self.add_fragment(at, fragment, &part)? {
                            return Ok(Some((head, Place::Assembled)));
                        }
                    }
                },
                Step::Corruption(_, Some(resume))
                    if Position::new(reader.id, resume as u32) <= self.from => {}
                Step::Corruption(finding, _) | Step::End(finding) => self.report(finding)?,
                Step::Done => {
                    let ahead = self.reader.take().and_then(SegmentReader::close);
                    self.ahead = self.ahead.take().or(ahead);
                }
            }
        }
    }

    #[cold]
    fn open_next(&mut self) -> Result<bool> {
        let Some(source) = self.sources.get(self.next_source) else { return Ok(false) };
        if let Some(name) = source.name() {
            self.pin.store(name.id.0, Ordering::Release);
            let before = self.sources[..self.next_source].iter().rev().find_map(Source::name);
            if before.is_some_and(|before| before.prefix != name.prefix) {
                self.streams.forget_all();
            }
        }
        self.next_source += 1;
        match source.open(&self.options)? {
            Ok(reader) => {
                let reader = self.reader.insert(reader);
                if self.options.background_threads && self.options.read_ahead {
                    reader.read_ahead(&mut self.ahead);
                }
            }
            Err(finding) => self.report(finding)?,
        }
        Ok(true)
    }

    #[cold]
    fn report(&mut self, finding: Finding) -> Result<()> {
        self.findings.push(finding.clone());
        match finding.kind {
            FindingKind::Corruption(_) if !self.options.salvage => {
                return Err(Error::Corrupt(finding));
            }
            FindingKind::Corruption(_) => {
                tracing::warn!(%finding, "skipped corruption");
                // What was skipped may have begun a stream under a pending number. Ours never do.
                if self.reader.as_ref().is_some_and(SegmentReader::is_foreign) {
                    self.streams.forget_all();
                }
            }
            // The run that wrote this segment died, and its streams with it.
            FindingKind::TornTail => self.streams.forget_all(),
            FindingKind::CleanEnd | FindingKind::Leftovers => {}
        }
        Ok(())
    }

    /// Gives the entry's position if this part completes one that is wanted.
    fn add_fragment(
        &mut self,
        at: Position,
        fragment: Fragment,
        part: &[u8],
    ) -> Result<Option<Position>> {
        let key = (at.segment.shard(), fragment.stream);
        let current = self.next_source - 1;
        if fragment.offset == 0 && self.streams.awaits_head(key) {
            if self.continued_heads.is_none() {
                let heads = heads_with_own_tails(&self.options, &self.sources[current..])?;
                self.continued_heads = Some(heads);
            }
            if self.continued_heads.as_ref().is_some_and(|heads| heads.contains(&at)) {
                self.streams.forget(key);
            }
        }
        match self.streams.add(at, fragment, part) {
            Ok(Some((head, payload))) if head >= self.from => {
                self.assembled = payload;
                Ok(Some(head))
            }
            Ok(_) => Ok(None),
            Err(OverLimit(option, limit)) => {
                let path = self.reader.as_ref().map(|it| it.path().into()).unwrap_or_default();
                Err(Error::PendingLimit { path, option, limit })
            }
        }
    }
}

impl Iterator for Replay {
    type Item = Result<Entry>;

    #[inline]
    fn next(&mut self) -> Option<Result<Entry>> {
        if !self.owner.is_current() {
            return Some(Err(self.disown()));
        }
        if let Some(reader) = &mut self.reader
            && let Some(record) =
                reader.chunks.peek_small_entry().or_else(|| reader.chunks.peek_entry())
        {
            let position = reader.chunks.take_entry(record);
            let payload = reader.chunks.share(record);
            return Some(Ok(Entry { position, payload }));
        }
        let (Position { segment, offset }, place) = match self.find_or_finish() {
            Ok(found) => found?,
            Err(error) => return Some(Err(error)),
        };
        let payload = match (place, &mut self.reader) {
            (Place::InSegment(record), Some(reader)) => reader.chunks.share(record),
            _ => std::mem::take(&mut self.assembled).into(),
        };
        Some(Ok(Entry { position: Position { segment, offset }, payload }))
    }
}

impl std::iter::FusedIterator for Replay {}
