//! The bytes of one file. The device is held as its difference from the cache, so that
//! a sync or a crash costs only as much as is unsynced.

use super::room::Room;
use super::sparse::{Sparse, by_page, is_zero};
use super::unsynced::{Change, SECTOR_BYTES, Sector, Stop, Unsynced, sector_of, sectors, within};
use rand_chacha::ChaCha8Rng;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;

const FILE_LIMIT_BYTES: u64 = 1 << 30;

/// How many synced writes of a file are remembered, at least, as candidates for a lost write.
const REMEMBERED_WRITES: usize = 1024;

#[derive(Clone, Default)]
pub(super) struct Contents {
    cache: Sparse,
    unsynced: Unsynced,
    synced_size: usize,
    /// What the device holds of sectors that a failed sync marked clean without writing them.
    stale: BTreeMap<usize, Sector>,
    room: Room,
    /// Each byte as it was before its latest synced write.
    previous: Sparse,
    synced_writes: Vec<Range<usize>>,
}

/// A range of a file that the simulation can hold in memory.
pub(super) fn span(offset: u64, size_bytes: u64) -> io::Result<Range<usize>> {
    match offset.checked_add(size_bytes) {
        Some(end) if end <= FILE_LIMIT_BYTES => Ok(offset as usize..end as usize),
        _ => Err(io::Error::new(ErrorKind::FileTooLarge, "a simulated file holds at most 1 GiB")),
    }
}

impl Contents {
    pub fn bytes(&self) -> &Sparse {
        &self.cache
    }

    pub fn size(&self) -> usize {
        self.cache.size()
    }

    pub fn room_bytes(&self) -> u64 {
        (self.room.count() * SECTOR_BYTES) as u64
    }

    /// How much more room it takes to hold a range.
    pub fn room_needed(&self, range: &Range<usize>) -> u64 {
        (self.room.missing(sectors(range)) * SECTOR_BYTES) as u64
    }

    /// Extends the file to hold a range, and claims room for it.
    pub fn allocate(&mut self, range: &Range<usize>) {
        self.set_size(range.end.max(self.size()));
        self.room.claim(sectors(range));
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let range = offset..offset + bytes.len();
        if !range.is_empty() {
            self.allocate(&range);
            self.remember(&range, None);
            self.cache.write(offset, bytes);
            self.unsynced.writes.push(range);
        }
    }

    pub fn set_size(&mut self, size: usize) {
        if size != self.size() {
            self.remember(&(size..self.size()), Some(self.unsynced.sizes.len()));
            self.unsynced.sizes.push(size);
            self.resize(size);
        }
    }

    fn remember(&mut self, range: &Range<usize>, cut: Option<usize>) {
        self.unsynced.changes.extend(by_page(range.clone()).map(|range| {
            let before = Some(self.cache.part(range.clone())).filter(|bytes| !is_zero(bytes));
            Change { range, before: before.map(Box::from), cut }
        }));
    }

    fn resize(&mut self, size: usize) {
        self.room.cut(size.div_ceil(SECTOR_BYTES));
        self.cache.resize(size);
    }

    pub fn sync(&mut self) {
        // Backwards, so that each byte ends as it was before the first change to it.
        for change in self.unsynced.changes.drain(..).rev() {
            self.previous.write(change.range.start, change.before());
            while let Some((&sector, stale)) = self.stale.range(sectors(&change.range)).next() {
                let part = within(sector, &change.range);
                self.previous.write(sector * SECTOR_BYTES + part.start, &stale[part]);
                self.stale.remove(&sector);
            }
        }
        if self.synced_writes.len() > 2 * REMEMBERED_WRITES {
            self.synced_writes.drain(..self.synced_writes.len() - REMEMBERED_WRITES);
        }
        self.synced_writes.append(&mut self.unsynced.writes);
        self.unsynced.sizes.clear();
        self.synced_size = self.size();
    }

    /// Writes some of the unsynced sectors, and marks all of them clean, as Linux does.
    pub fn fail_sync(&mut self, stop: Stop, rng: &mut ChaCha8Rng) {
        let Self { cache, unsynced, stale, .. } = self;
        unsynced.settle_sectors(cache, unsynced.sizes.len(), stop, stale, rng);
        stale.retain(|&sector, bytes| *bytes != sector_of(cache, sector));
        // The sectors of a cut are gone now, so its size must hold too. Growth stays unsynced.
        if unsynced.changes.iter().any(|change| change.cut.is_some()) {
            unsynced.sizes.clear();
            self.synced_size = cache.size();
        }
        unsynced.changes.clear();
        unsynced.writes.clear();
    }

    pub fn lose_power(&mut self, stop: Stop, rng: &mut ChaCha8Rng) {
        let unsynced = std::mem::take(&mut self.unsynced);
        let (sizes_kept, size) = unsynced.settle_size(self.synced_size, stop, rng);
        unsynced.settle_sectors(&self.cache, sizes_kept, stop, &mut self.stale, rng);
        self.resize(size);
        self.synced_size = size;
        for (sector, bytes) in std::mem::take(&mut self.stale) {
            self.load(sector, &bytes);
        }
    }

    /// Rereads from the device the clean sectors that lie wholly in a range.
    pub fn evict(&mut self, range: Range<u64>) {
        if self.stale.is_empty() {
            return;
        }
        let (dirty, size) = (self.dirty_sectors(), self.size());
        for (sector, bytes) in std::mem::take(&mut self.stale) {
            let start = sector * SECTOR_BYTES;
            let end = (start + SECTOR_BYTES).min(size);
            if range.start <= start as u64 && end as u64 <= range.end && !dirty.contains(&sector) {
                self.load(sector, &bytes);
            } else {
                self.stale.insert(sector, bytes);
            }
        }
    }

    fn load(&mut self, sector: usize, bytes: &Sector) {
        let start = sector * SECTOR_BYTES;
        if start < self.size() {
            self.cache.write(start, &bytes[..SECTOR_BYTES.min(self.size() - start)]);
            self.room.claim(sector..sector + 1);
        }
    }

    /// Changes bytes inside the file, in the cache and in every version that the device may hold.
    pub fn poke(&mut self, offset: usize, bytes: &[u8]) {
        self.cache.write(offset, bytes);
        self.spread(offset..offset + bytes.len());
    }

    /// Gives every version that the device may hold what the cache has in a range.
    fn spread(&mut self, range: Range<usize>) {
        for change in &mut self.unsynced.changes {
            let part = range.start.max(change.range.start)..range.end.min(change.range.end);
            if !part.is_empty() {
                let before =
                    change.before.get_or_insert_with(|| vec![0; change.range.len()].into());
                self.cache
                    .read(part.start, &mut before[part.start - change.range.start..][..part.len()]);
            }
        }
        for (&sector, version) in self.stale.range_mut(sectors(&range)) {
            let part = within(sector, &range);
            self.cache.read(sector * SECTOR_BYTES + part.start, &mut version[part]);
        }
    }

    /// Cuts the file, in the cache and on the device.
    pub fn truncate(&mut self, size: usize) {
        let (old_size, sectors_end) = (self.size(), size.next_multiple_of(SECTOR_BYTES));
        self.resize(size);
        self.synced_size = self.synced_size.min(size);
        self.unsynced.sizes.iter_mut().for_each(|unsynced| *unsynced = size.min(*unsynced));
        self.unsynced.changes.retain_mut(|change| {
            change.range.end = change.range.end.min(sectors_end);
            !change.range.is_empty()
        });
        self.stale.retain(|sector, _| sector * SECTOR_BYTES < size);
        self.spread(size..old_size);
    }

    fn dirty_sectors(&self) -> BTreeSet<usize> {
        self.unsynced.changes.iter().flat_map(|change| sectors(&change.range)).collect()
    }

    /// The sectors in which cache and device may differ.
    fn unsettled_sectors(&self) -> BTreeSet<usize> {
        self.dirty_sectors().into_iter().chain(self.stale.keys().copied()).collect()
    }

    /// Each sector that is synced and holds more than zeros, as a range of bytes.
    pub fn synced_data(&self) -> Vec<Range<usize>> {
        let (unsettled, end) = (self.unsettled_sectors(), self.synced_size.min(self.size()));
        let starts =
            self.cache.data().flat_map(|(at, page)| (at..at + page.len()).step_by(SECTOR_BYTES));
        starts
            .filter(|&start| start < end && !unsettled.contains(&(start / SECTOR_BYTES)))
            .map(|start| start..end.min(start + SECTOR_BYTES))
            .filter(|sector| !is_zero(self.cache.part(sector.clone())))
            .collect()
    }

    /// Synced writes that changed something.
    pub fn synced_writes(&self) -> Vec<Range<usize>> {
        let (unsettled, end) = (self.unsettled_sectors(), self.size().min(self.previous.size()));
        let writes = self.synced_writes.iter().filter(|range| range.end <= end);
        writes
            .filter(|range| unsettled.range(sectors(range)).next().is_none())
            .filter(|&range| self.cache.differs_from(&self.previous, range.clone()))
            .cloned()
            .collect()
    }

    /// Each byte as it was before its latest synced write.
    pub fn previous(&self) -> &Sparse {
        &self.previous
    }
}
