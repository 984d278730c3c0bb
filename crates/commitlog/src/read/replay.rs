//! Streams the entries of a sequence of segments.

use super::fragments::{OverLimit, Streams};
use super::lookahead::heads_with_own_tails;
use super::{Chunk, Entry, Payload, Pin, SegmentReader, Source, Step};
use crate::format::{Fragment, Record};
use crate::{Error, Finding, FindingKind, Options, Position, Result};
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::Ordering;

/// An iterator over entries, which holds one file open and one chunk in memory. It ends after its
/// first error.
#[derive(Debug)]
pub struct Replay {
    options: Options,
    from: Position,
    sources: Vec<Source>,
    next_source: usize,
    pin: Pin,
    reader: Option<SegmentReader>,
    chunk: Chunk,
    next_record: usize,
    streams: Streams,
    /// The latest fragmented entry.
    assembled: Vec<u8>,
    /// See [`heads_with_own_tails`]; worked out when first needed.
    continued_heads: Option<BTreeSet<Position>>,
    findings: Vec<Finding>,
}

/// Where the payload of the entry just found is.
enum Place {
    InChunk(Range<usize>),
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
            chunk: Chunk::default(),
            next_record: 0,
            streams: Streams::new(options),
            assembled: Vec::new(),
            continued_heads: None,
            findings: Vec::new(),
        }
    }

    pub(crate) fn of_files(
        options: &Options,
        paths: impl IntoIterator<Item: AsRef<Path>>,
    ) -> Result<Self> {
        Ok(Self::new(options, Source::of_files(options, paths)?, Position::START, Pin::default()))
    }

    /// The next entry's position and payload, lent until the next call: a little faster than
    /// [`Iterator::next`].
    #[inline]
    pub fn next_borrowed(&mut self) -> Result<Option<(Position, &[u8])>> {
        if let Some((position, payload)) = self.chunk.take_entry() {
            return Ok(Some((position, &self.chunk.content[payload])));
        }
        Ok(self.advance()?.map(|(position, payload)| match payload {
            Place::InChunk(range) => (position, &self.chunk.content[range]),
            Place::Assembled => (position, &self.assembled[..]),
        }))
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

    #[inline(always)]
    fn peek_record(&self) -> Option<(Position, &Record)> {
        let (reader, record) = (self.reader.as_ref()?, self.chunk.records.get(self.next_record)?);
        let offset = reader.layout.file_offset(self.chunk.start, record.start);
        Some((Position::new(reader.id, offset as u32), record))
    }

    fn advance(&mut self) -> Result<Option<(Position, Place)>> {
        match self.find_entry() {
            Ok(Some(found)) => Ok(Some(found)),
            ended => {
                self.finish();
                ended
            }
        }
    }

    #[cold]
    fn finish(&mut self) {
        (self.reader, self.next_source) = (None, self.sources.len());
        (self.chunk, self.assembled) = Default::default();
        self.pin.store(u64::MAX, Ordering::Release);
    }

    #[inline]
    fn find_entry(&mut self) -> Result<Option<(Position, Place)>> {
        loop {
            while let Some((at, record)) = self.peek_record() {
                let (payload, fragment) = (record.payload.clone(), record.fragment);
                self.next_record += 1;
                match fragment {
                    None if at < self.from => {}
                    None => return Ok(Some((at, Place::InChunk(payload)))),
                    Some(fragment) => {
                        if let Some(head) = self.add_fragment(at, fragment, payload)? {
                            return Ok(Some((head, Place::Assembled)));
                        }
                    }
                }
            }
            if !self.load_chunk()? {
                return Ok(None);
            }
            // A chunk with unwanted entries is decoded at the next turn, so none is ever taken.
            let start = |it: &SegmentReader| Position::new(it.id, self.chunk.start as u32);
            if self.reader.as_ref().is_some_and(|reader| start(reader) >= self.from)
                && let Some((at, payload)) = self.chunk.take_entry()
            {
                return Ok(Some((at, Place::InChunk(payload))));
            }
        }
    }

    /// Moves on by one step; `false` at the end of the last file.
    #[inline]
    fn load_chunk(&mut self) -> Result<bool> {
        self.chunk.records.clear();
        self.next_record = 0;
        let Some(reader) = &mut self.reader else { return self.open_next() };
        match reader.step(&mut self.chunk)? {
            Step::Chunk => {}
            Step::Corruption(_, Some(resume))
                if Position::new(reader.id, resume as u32) <= self.from => {}
            Step::Corruption(finding, _) | Step::End(finding) => self.report(finding)?,
            Step::Done => self.reader = None,
        }
        Ok(true)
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
            Ok(reader) => self.reader = Some(reader),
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
        part: Range<usize>,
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
        match self.streams.add(at, fragment, &self.chunk.content[part]) {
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
        if let Some((position, payload)) = self.chunk.take_entry() {
            return Some(Ok(Entry {
                position,
                payload: Payload::part_of(&self.chunk.content, payload),
            }));
        }
        Some(self.advance().transpose()?.map(|(position, payload)| {
            let payload = match payload {
                Place::InChunk(range) => Payload::part_of(&self.chunk.content, range),
                Place::Assembled => std::mem::take(&mut self.assembled).into(),
            };
            Entry { position, payload }
        }))
    }
}

impl std::iter::FusedIterator for Replay {}
