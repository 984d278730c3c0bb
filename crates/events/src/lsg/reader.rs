//! Reads the parts of one row group.

use super::block::{Blocks, Place};
use super::group::{PageEntry, decode_directory};
use super::index::bloom::{Probe, SECTOR_BYTES};
use super::index::{dictionary, term_of};
use super::{EncodedGroup, GroupEntry, SegmentFile};
use crate::Result;
use crate::wire::{Parsed, ensure};
use crate::words::Word;
use roaring::RoaringBitmap;
use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub(crate) struct GroupReader<'a> {
    pub file: &'a SegmentFile,
    pub group: &'a GroupEntry,
}

impl GroupReader<'_> {
    /// False if no row holds the folded `word`.
    pub fn may_hold(self, word: &[u8]) -> Result<bool> {
        self.probe(word, self.group.offset + self.group.sections.bloom as u64)
    }

    /// Asks the group's bloom filter, which starts at `filter_offset` in the file.
    pub(super) fn probe(self, word: &[u8], filter_offset: u64) -> Result<bool> {
        if self.group.has_old_index {
            return Ok(true);
        }
        let (probe, sections) = (Probe::new(term_of(word)), self.group.sections);
        let within = probe.sector((sections.end - sections.bloom) / SECTOR_BYTES) * SECTOR_BYTES;
        let offset = filter_offset + within as u64;
        let sector = self.file.read(offset, SECTOR_BYTES)?;
        Ok(probe
            .may_be_in(self.file.at(offset, self.place(sections.bloom + within).verify(&sector))?))
    }

    /// The rows that hold `word`, and perhaps others if it is not
    /// [indexed whole](super::is_indexed_whole). The index must not be an old one.
    pub fn rows_holding(self, word: &Word) -> Result<RoaringBitmap> {
        let sections = self.group.sections;
        let found = self.parse(sections.guide..sections.directory, |mut blocks| {
            let found = dictionary::locate(&blocks.open_next()?, word)?;
            let is_inside = found.end <= sections.guide - sections.terms;
            ensure(is_inside, "term block lies outside its group").map(|()| found)
        })?;
        self.parse(sections.terms + found.start..sections.terms + found.end, |mut blocks| {
            let mut rows = RoaringBitmap::new();
            while !blocks.bytes.is_empty() {
                let (entries, postings) = (blocks.open_next()?, blocks.open_next()?);
                dictionary::add_rows(word, &entries, &postings, self.group.row_count, &mut rows)?;
            }
            Ok(rows)
        })
    }

    pub fn directory(self) -> Result<Vec<PageEntry>> {
        let range = self.group.sections.directory..self.group.sections.bloom;
        self.parse(range, |mut blocks| decode_directory(&blocks.open_next()?, self.group))
    }

    /// The whole group, checked, to be copied to another segment.
    pub fn whole(self) -> Result<EncodedGroup> {
        let bytes = self.read(0..self.group.sections.end)?;
        let is_intact = crc32fast::hash(&bytes) == self.group.checksum;
        self.file.at(self.group.offset, ensure(is_intact, "row group checksum mismatch"))?;
        Ok(EncodedGroup { entry: *self.group, bytes })
    }

    /// The whole bloom filter, checked.
    pub(super) fn filter(self) -> Result<Vec<u8>> {
        let range = self.group.sections.bloom..self.group.sections.end;
        let bytes = self.read(range.clone())?;
        for (sector, within) in bytes.chunks(SECTOR_BYTES).zip(range.step_by(SECTOR_BYTES)) {
            self.file.at(self.group.offset + within as u64, self.place(within).verify(sector))?;
        }
        Ok(bytes)
    }

    pub(super) fn parse<T>(
        self,
        range: Range<usize>,
        parse: impl FnOnce(Blocks) -> Parsed<T>,
    ) -> Result<T> {
        let (bytes, place) = (self.read(range.clone())?, self.place(range.start));
        self.file.at(self.group.offset + range.start as u64, parse(Blocks { bytes: &bytes, place }))
    }

    fn read(self, range: Range<usize>) -> Result<Vec<u8>> {
        self.file.read(self.group.offset + range.start as u64, range.len())
    }

    fn place(self, offset: usize) -> Place {
        Place { salt: self.group.salt, offset }
    }
}
