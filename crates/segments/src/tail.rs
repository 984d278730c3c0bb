//! Finding where the log ends after a crash.
//!
//! The log goes on from the last checkpoint through segments that the checkpoint lists as free.
//! It ends at the last whole commit before the first hole. Whatever follows a hole was never
//! promised, unless some later seal says that it was synced: then the hole is damage.

use crate::marks::{Mark, reached};
use crate::{Damage, DataFiles, Error};
use logstor_format::{
    BLOCK_BYTES, BufferHeader, CatalogChange, Content, Counters, Generation, Geometry, LedgerState,
    Occupant, Opening, RECORD_ALIGNMENT_BYTES, Record, Salt, Salvage, Seal, SegmentEntry,
    SegmentId, SegmentKind, SegmentUse, align_to_block, from_bytes,
};
use std::collections::{BTreeMap, BTreeSet};

const UNREADABLE: &str = "synced part of the log is unreadable";

/// A segment of the log.
#[derive(Clone, Copy, Debug)]
struct Link {
    segment: SegmentId,
    opening: Opening,
    /// Where its last intact buffer ends.
    end: u32,
}

/// The end of a commit, or of the buffer that it ends.
#[derive(Clone, Copy, Debug)]
struct Cut {
    /// How many links reach it.
    links: usize,
    offset: u32,
    /// The start of its buffer, unless the cut is that buffer's own intact end.
    unsealed_buffer: Option<u32>,
}

/// The log after the last checkpoint.
#[derive(Debug)]
pub struct Tail {
    /// The last whole commit.
    pub generation: Generation,
    /// The changes to tables, in order.
    pub catalog: Vec<(Generation, CatalogChange)>,
    /// A hole in what was synced.
    pub damage: Option<Damage>,
    chain: Vec<Link>,
    /// Later segments of the log, by use.
    unreached: BTreeMap<SegmentUse, Link>,
    /// Segments of moved records that no checkpoint came to list.
    unlisted: Vec<SegmentId>,
    /// A use that no process has given out, or ever will.
    void_use: SegmentUse,
    cut: Cut,
    /// The last commit that lies wholly in intact buffers.
    intact: Generation,
}

impl Tail {
    /// Reads the tail. With `from_device`, first makes sure that what is read is on the device: after
    /// a failed sync the cache may hold pages that the device never got.
    pub fn read(files: &DataFiles, state: &LedgerState, from_device: bool) -> Result<Self, Error> {
        let counters = state.counters;
        let all = (0..files.segment_count()).map(SegmentId);
        let free: Vec<_> =
            all.filter(|&segment| state.segment(segment).occupant.is_none()).collect();
        let (mut unreached, unlisted) = probe(files, free.iter().copied(), counters)?;
        if from_device {
            let found = || unreached.values().map(|link| link.segment);
            let segments = || found().chain(counters.head);
            files
                .sync(segments().map(|it| files.geometry().slot(it).0).collect::<BTreeSet<_>>())?;
            segments().try_for_each(|segment| files.evict(segment))?;
            found().for_each(|segment| files.prefetch_segment(segment));
            unreached = probe(files, found(), counters)?.0;
        }
        let head = counters.head.and_then(|segment| {
            let SegmentEntry { generation: segment_generation, occupant } = state.segment(segment);
            let Occupant { usage, born, end, .. } = occupant?;
            Some(Link {
                segment,
                opening: Opening { usage, segment_generation, born, previous_end: 0 },
                end,
            })
        });
        let offset = head.map_or(0, |head| head.end);
        let mut tail = Self {
            generation: counters.generation,
            catalog: Vec::new(),
            damage: None,
            chain: Vec::from_iter(head),
            unreached,
            unlisted,
            void_use: counters.next_moved_use.after(Geometry::MAX_SEGMENTS.into()),
            cut: Cut { links: head.iter().len(), offset, unsealed_buffer: None },
            intact: counters.generation,
        };
        let (hole, next_use) = tail.follow(files, counters.next_log_use)?;
        tail.damage = tail.prove_damage(files, hole, next_use, &free)?;
        if tail.damage.is_some() && !tail.unreached.contains_key(&next_use) {
            tail.find_unopened(files, next_use, &free)?;
        }
        if !tail.unreached.is_empty() {
            reached(Mark::TailDroppedLaterSegment);
        }
        Ok(tail)
    }

    /// Walks to the first hole. Gives its offset in the last link, and the first use not reached.
    fn follow(
        &mut self,
        files: &DataFiles,
        mut next_use: SegmentUse,
    ) -> Result<(u32, SegmentUse), Error> {
        let (mut bytes, mut hole) = (Vec::new(), 0);
        loop {
            if let Some(link) = self.chain.last() {
                read_present(
                    files,
                    link.segment,
                    files.geometry().segment_size_bytes(),
                    &mut bytes,
                )?;
                let salt = files.salt(link.segment, link.opening.usage);
                match self.walk_segment(&bytes, salt) {
                    Ok(end) => hole = end,
                    Err(inside_buffer) => return Ok((inside_buffer, next_use)),
                }
            }
            match self.unreached.get(&next_use) {
                Some(next)
                    if self.chain.last().is_none_or(|it| it.end == next.opening.previous_end) =>
                {
                    self.chain.extend(self.unreached.remove(&next_use));
                    next_use = next_use.after(1);
                }
                _ => return Ok((hole, next_use)),
            }
        }
    }

    /// Walks the last link's buffers. Gives the offset after them, or of a hole within one.
    fn walk_segment(&mut self, bytes: &[u8], salt: Salt) -> Result<u32, u32> {
        let links = self.chain.len();
        loop {
            let Link { opening, end, .. } = self.chain[links - 1];
            let buffer = align_to_block(end);
            let first = buffer + BufferHeader::SIZE_BYTES;
            let (mut offset, mut inside_commit) = (first, false);
            loop {
                let rest = bytes.get(offset as usize..).unwrap_or(&[]);
                let Ok(record) = Record::decode(rest, salt, offset) else {
                    if inside_commit {
                        reached(Mark::TailDroppedPartialCommit);
                    }
                    return if offset == first && buffer > 0 { Ok(buffer) } else { Err(offset) };
                };
                let hole = std::mem::replace(&mut offset, record.end());
                match record.body.content {
                    Content::Opening => continue,
                    Content::Seal => break,
                    _ if record.stamp.generation != self.generation.next() => return Err(hole),
                    Content::Catalog => {
                        let change = from_bytes(record.body.payload, "catalog record");
                        self.catalog.push((record.stamp.generation, change.map_err(|_| hole)?));
                    }
                    _ => {}
                }
                inside_commit = record.stamp.continues;
                if !inside_commit {
                    self.generation = record.stamp.generation;
                    self.cut = Cut { links, offset, unsealed_buffer: Some(buffer) };
                }
            }
            let padding =
                bytes.get(offset as usize..align_to_block(offset) as usize).ok_or(offset)?;
            if bytes[buffer as usize..first as usize] != header(opening, buffer, offset) {
                return Err(buffer);
            } else if padding.iter().any(|&byte| byte != 0) {
                return Err(offset);
            }
            (self.chain[links - 1].end, self.intact) = (offset, self.generation);
            if !inside_commit {
                self.cut = Cut { links, offset, unsealed_buffer: None };
            }
        }
    }

    /// Looks beyond the hole for a seal that says that more was synced than is intact.
    fn prove_damage(
        &self,
        files: &DataFiles,
        hole: u32,
        next_use: SegmentUse,
        free: &[SegmentId],
    ) -> Result<Option<Damage>, Error> {
        let last = self.chain.last();
        let known = last.into_iter().chain(self.unreached.values());
        let known = known.map(|link| (link.segment, link.opening.usage, true));
        // The hole may be the opening of the next segment, which could then be any free one.
        let in_chain: BTreeSet<_> = self.chain.iter().map(|link| link.segment).collect();
        let unopened = free.iter().filter(|segment| !in_chain.contains(segment));
        let unopened = unopened.filter(|_| !self.unreached.contains_key(&next_use));
        let mut bytes = Vec::new();
        for (segment, usage, opened) in unopened.map(|&it| (it, next_use, false)).chain(known) {
            read_present(files, segment, files.geometry().segment_size_bytes(), &mut bytes)?;
            if newest_seal(&bytes, files.salt(segment, usage)) > self.intact {
                reached(Mark::TailDamageProvedBySeal);
                let (segment, offset) =
                    last.filter(|_| opened).map_or((segment, 0), |it| (it.segment, hole));
                return Ok(Some(files.damage(segment, offset, UNREADABLE)));
            }
        }
        Ok(None)
    }

    /// Finds a segment of the log whose opening is damaged by its records, so that they can be saved.
    fn find_unopened(
        &mut self,
        files: &DataFiles,
        usage: SegmentUse,
        free: &[SegmentId],
    ) -> Result<(), Error> {
        let mut bytes = Vec::new();
        for &segment in free {
            read_present(files, segment, files.geometry().segment_size_bytes(), &mut bytes)?;
            if Salvage::new(&bytes, files.salt(segment, usage)).next().is_some() {
                let (segment_generation, born) = (Default::default(), self.generation);
                let opening = Opening { usage, segment_generation, born, previous_end: 0 };
                self.unreached.insert(usage, Link { segment, opening, end: 0 });
                self.damage = Some(files.damage(segment, 0, UNREADABLE));
                break;
            }
        }
        Ok(())
    }

    /// The ledger's lines for the log up to its last whole commit.
    pub fn segments(&self) -> impl Iterator<Item = (SegmentId, SegmentEntry)> {
        let ends = self.chain[..self.cut.links].iter().zip(1..);
        ends.map(|(link, count)| {
            link.line(if count == self.cut.links { self.cut.offset } else { link.end })
        })
    }

    /// The ledger's lines for every segment of the tail, whole, for saving what can be saved.
    pub fn all_segments(
        &self,
        segment_size_bytes: u32,
    ) -> impl Iterator<Item = (SegmentId, SegmentEntry)> {
        self.chain
            .iter()
            .chain(self.unreached.values())
            .map(move |link| link.line(segment_size_bytes))
    }

    /// Ends the last buffer at the cut and erases what follows it, durably. Without `write`, only
    /// makes reads of the segment look so. The blocks that this touches were never promised.
    pub fn finish(&self, files: &DataFiles, write: bool) -> Result<(), Error> {
        let Some(link) = self.chain[..self.cut.links].last() else { return Ok(()) };
        let Cut { offset, unsealed_buffer, .. } = self.cut;
        if let Some(buffer) = unsealed_buffer {
            reached(Mark::TailCutInsideBuffer);
            let header = header(link.opening, buffer, offset);
            if write {
                files.write(link.segment, buffer, &header)?;
            } else {
                files.missing_header.get_or_init(|| (link.segment, buffer, header));
            }
        }
        if write {
            let start = if unsealed_buffer.is_some() { offset } else { align_to_block(offset) };
            let zeros = vec![0; (files.geometry().segment_size_bytes() - start) as usize];
            files.write(link.segment, start, &zeros)?;
            files.sync([files.geometry().slot(link.segment).0])?;
        }
        Ok(())
    }

    /// A repair without the ledger reads free segments too, and must find no dropped commit there.
    /// Each gets the opening of a use that has no records. Zeros would hide it from the next
    /// recovery, if this one ended before its sync.
    #[doc(hidden)]
    pub fn void_dropped_segments(&self, files: &DataFiles) -> Result<(), Error> {
        let links = self.chain[self.cut.links..].iter().chain(self.unreached.values());
        let (usage, mut written) = (self.void_use, BTreeSet::new());
        let (segment_generation, born, previous_end) = Default::default();
        let opening = Opening { usage, segment_generation, born, previous_end };
        for segment in links.map(|link| link.segment).chain(self.unlisted.iter().copied()) {
            let record = opening.encode(files.salt(segment, usage), SegmentKind::Mixed);
            let mut block = vec![0; BufferHeader::SIZE_BYTES as usize];
            block.extend_from_slice(&record);
            block.resize(BLOCK_BYTES as usize, 0);
            files.write(segment, 0, &block)?;
            written.insert(files.geometry().slot(segment).0);
        }
        files.sync(written)
    }
}

impl Link {
    fn line(&self, end: u32) -> (SegmentId, SegmentEntry) {
        let Opening { usage, segment_generation: generation, born, .. } = self.opening;
        let occupant = Some(Occupant { usage, kind: SegmentKind::Mixed, born, end });
        (self.segment, SegmentEntry { generation, occupant })
    }
}

fn header(Opening { segment_generation, .. }: Opening, buffer: u32, end: u32) -> [u8; 16] {
    let data_size_bytes = end - buffer - BufferHeader::SIZE_BYTES;
    BufferHeader { data_size_bytes, segment_generation, kind: SegmentKind::Mixed }.encode()
}

/// Reads what there is of a segment. A missing or short file was reported when it was attached.
fn read_present(
    files: &DataFiles,
    segment: SegmentId,
    size: u32,
    into: &mut Vec<u8>,
) -> Result<(), Error> {
    match files.read_segment(segment, size, into) {
        Err(Error::Damaged(_)) => Ok(()),
        other => other,
    }
}

impl DataFiles {
    /// What a segment's first record says of it, if that can be read.
    pub fn opening(&self, segment: SegmentId) -> Result<Option<(Opening, SegmentKind)>, Error> {
        let mut bytes = Vec::new();
        read_present(
            self,
            segment,
            Opening::offset(SegmentKind::Full) + Opening::SIZE_BYTES,
            &mut bytes,
        )?;
        Ok(Opening::probe(&bytes, self.store(), segment))
    }
}

/// Those of `segments` that were opened after a checkpoint: by the log, and for moved records.
fn probe(
    files: &DataFiles,
    segments: impl Iterator<Item = SegmentId>,
    counters: Counters,
) -> Result<(BTreeMap<SegmentUse, Link>, Vec<SegmentId>), Error> {
    let (mut logged, mut moved) = (BTreeMap::new(), Vec::new());
    for segment in segments {
        let Some((opening @ Opening { usage, .. }, kind)) = files.opening(segment)? else {
            continue;
        };
        if usage.is_log() && kind == SegmentKind::Mixed && usage >= counters.next_log_use {
            logged.insert(usage, Link { segment, opening, end: 0 });
        } else if !usage.is_log() && usage >= counters.next_moved_use {
            moved.push(segment);
        }
    }
    Ok((logged, moved))
}

fn newest_seal(bytes: &[u8], salt: Salt) -> Generation {
    let offsets = (0..bytes.len()).step_by(RECORD_ALIGNMENT_BYTES as usize);
    let seals = offsets.filter_map(|offset| Seal::decode(&bytes[offset..], salt, offset as u32));
    seals.map(|seal| seal.synced).max().unwrap_or_default()
}
