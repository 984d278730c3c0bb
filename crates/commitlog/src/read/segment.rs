//! Reads one segment, and decides what it means when its chain of chunks stops.
//!
//! Disks reorder, so a good chunk after a bad one proves nothing about a log of ours. Only the
//! state file, a sync mark or an orderly close shows that the bad bytes had been synced.

use super::ahead::{ReadAhead, WORTHWHILE_BYTES};
use super::chunks::{Chunks, Fault};
use super::survey::{Survey, guess_layout, next_chunk};
use super::window::Window;
use crate::format::{Layout, Record, decode_file_header};
use crate::{Damage, Finding, FindingKind, Position, Result, SegmentId, Version};
use logstor_disk::File;
use std::path::{Path, PathBuf};

/// What is known of a segment from outside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expect {
    /// Someone else wrote it, or the state file is gone.
    Nothing,
    /// It may have a torn tail, but its file always has room to spare.
    Open,
    /// All of it was synced, and its last block is the terminator.
    Sealed,
    /// It is being written, and is whole up to this offset.
    Until(u64),
}

#[derive(Debug)]
pub(crate) enum Step {
    /// It points into [`SegmentReader::content`], until the next step.
    Record(Position, Record),
    /// A corrupt stretch, and the offset of the good chunk at which reading would go on.
    Corruption(Finding, Option<u64>),
    /// The end that is no corruption.
    End(Finding),
    Done,
}

#[derive(Debug)]
pub(crate) struct SegmentReader {
    pub id: SegmentId,
    pub layout: Layout,
    pub(super) chunks: Chunks,
    window: Window,
    expect: Expect,
    salvage: bool,
    survey: Option<Survey>,
    done: bool,
}

impl SegmentReader {
    pub fn new(
        file: Box<dyn File>,
        path: PathBuf,
        (version, id): (Version, SegmentId),
        expect: Expect,
        salvage: bool,
    ) -> Result<Self> {
        let limit = if let Expect::Until(end) = expect { end } else { u32::MAX.into() };
        let mut window = Window::new(file, path, limit)?;
        let (layout, fault) = match decode_file_header(version, id, window.read(0, 24)?) {
            Ok(layout) => (layout, None),
            Err(damage) => (guess_layout(&mut window, version, id)?, Some(Fault::at(0, damage))),
        };
        // If the write of a terminator is lost, the torn chunk that it replaced shows again.
        let terminator =
            window.size.checked_sub(layout.block_bytes()).filter(|_| expect == Expect::Sealed);
        let mut chunks = Chunks::new(layout, id, 0, terminator);
        chunks.fault = fault;
        Ok(Self { id, layout, chunks, window, expect, salvage, survey: None, done: false })
    }

    /// Has a large file read on another thread too: that of `idle`, if there is one.
    pub(super) fn read_ahead(&mut self, idle: &mut Option<ReadAhead>) {
        if self.window.size >= WORTHWHILE_BYTES
            && let Some(ahead) = idle.take().or_else(ReadAhead::spawn)
        {
            self.window.read_ahead(ahead, self.layout.block_bytes());
        }
    }

    /// Closes the file, and gives back what was reading it ahead.
    pub(super) fn close(self) -> Option<ReadAhead> {
        self.window.close()
    }

    /// Where the chunk that is being read begins; in the end, where the whole chunks end.
    pub fn offset(&self) -> u64 {
        self.chunks.start
    }

    #[inline]
    pub fn content(&self) -> &[u8] {
        self.chunks.content()
    }

    pub fn is_foreign(&self) -> bool {
        self.expect == Expect::Nothing
    }

    pub fn path(&self) -> &Path {
        &self.window.path
    }

    /// Gives the next record, or says why there is none.
    pub fn step(&mut self) -> Result<Step> {
        if self.done {
            return Ok(Step::Done);
        }
        match self.chunks.next(&mut self.window)? {
            Ok((position, record)) => Ok(Step::Record(position, record)),
            Err(_) if self.expect == Expect::Until(self.offset()) => {
                Ok(self.end(FindingKind::CleanEnd, self.offset(), 0))
            }
            Err(fault) => self.judge(fault),
        }
    }

    #[cold]
    fn judge(&mut self, fault: Fault) -> Result<Step> {
        let (layout, id, size) = (self.layout, self.id, self.window.size);
        let is_last_block = fault.offset + layout.block_bytes() == size;
        if fault.damage == Damage::EarlyEnd && is_last_block {
            return Ok(self.end(FindingKind::CleanEnd, fault.offset, 0));
        }
        let survey = match self.survey {
            Some(survey) => survey,
            None => *self.survey.insert(Survey::take(&mut self.window, layout, id, fault.offset)?),
        };
        let after = fault.lost_from.max(self.offset() + 1);
        let resume = next_chunk(&mut self.window, layout, id, after)?;
        // In version 2 no checksum covers the pointer, so it is believed only inside the file.
        let claimed = fault.next.filter(|&next| layout.has_trailers() || next <= size);
        let written_until = survey.written_until.max(claimed.unwrap_or(0));

        // A writer that is at work may have gone on past the size that the file had.
        let is_overtaken = (self.expect, fault.damage) == (Expect::Open, Damage::Truncated)
            && survey.synced_until <= fault.offset
            && self.window.has_grown()?;
        if !is_overtaken && self.was_synced(fault, survey, resume.is_some()) {
            let end = resume.unwrap_or(match self.expect {
                Expect::Sealed => written_until.max(size),
                _ => written_until,
            });
            let kind = FindingKind::Corruption(fault.damage);
            let finding = self.finding(kind, fault.offset, end.saturating_sub(fault.lost_from));
            match resume {
                Some(start) => self.chunks.resume(start),
                None => self.done = true,
            }
            return Ok(Step::Corruption(finding, resume));
        }

        let between_chunks = fault.next.is_none();
        let nothing_follows = match fault.damage {
            Damage::EarlyEnd => written_until <= fault.offset + layout.block_bytes(),
            _ => written_until <= fault.offset,
        };
        // Version 2 has no tags: leftovers show only as a bad header with no chunk behind it.
        let untagged = !layout.has_trailers() && self.expect == Expect::Nothing && resume.is_none();
        let kind = match fault.damage {
            _ if !between_chunks => FindingKind::TornTail,
            Damage::OtherSegment if nothing_follows || untagged => FindingKind::Leftovers,
            Damage::ChunkHeader if untagged => FindingKind::Leftovers,
            Damage::EarlyEnd | Damage::Unwritten if nothing_follows || untagged => {
                FindingKind::CleanEnd
            }
            Damage::Truncated if fault.offset == size => FindingKind::CleanEnd,
            _ => FindingKind::TornTail,
        };
        let lost_bytes = match kind {
            FindingKind::TornTail => {
                let bad_block_end = (fault.offset + layout.block_bytes()).min(size);
                written_until.max(bad_block_end).saturating_sub(fault.lost_from)
            }
            _ => 0,
        };
        Ok(self.end(kind, fault.offset, lost_bytes))
    }

    /// Whether a fault lies in bytes that a crash cannot have torn.
    fn was_synced(&self, fault: Fault, survey: Survey, chunk_follows: bool) -> bool {
        let marked = survey.synced_until > fault.offset;
        match (self.expect, fault.damage) {
            (Expect::Sealed | Expect::Until(_), _) => true,
            // Its block passed its checksum, so it was written as it is.
            (_, Damage::ChunkHeader | Damage::Record | Damage::Padding)
                if self.layout.has_trailers() =>
            {
                true
            }
            (Expect::Open, damage) => marked || damage == Damage::Truncated,
            (Expect::Nothing, _) if marked || self.salvage && chunk_follows => true,
            (Expect::Nothing, Damage::FileHeader) => true,
            (Expect::Nothing, Damage::EarlyEnd | Damage::Unwritten | Damage::OtherSegment) => {
                let ours_follows = self.layout.has_trailers() || chunk_follows;
                survey.closed && ours_follows
            }
            (Expect::Nothing, Damage::Truncated) => false,
            // ScyllaDB leaves no marks. Rather than drop good chunks in silence, do as it does.
            (Expect::Nothing, _) => survey.closed || chunk_follows,
        }
    }

    fn end(&mut self, kind: FindingKind, offset: u64, lost_bytes: u64) -> Step {
        self.done = true;
        Step::End(self.finding(kind, offset, lost_bytes))
    }

    fn finding(&self, kind: FindingKind, offset: u64, lost_bytes: u64) -> Finding {
        Finding { kind, path: self.window.path.clone(), offset, lost_bytes }
    }
}
