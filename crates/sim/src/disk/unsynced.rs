//! The unsynced changes of one file, and which of them reach the device when it stops.

use super::sparse::{Sparse, zeros};
use super::{Garbling, Severity};
use rand::{Rng, RngExt};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeMap;
use std::ops::Range;

pub(super) const SECTOR_BYTES: usize = 512;

pub(super) type Sector = [u8; SECTOR_BYTES];

/// One change within one page.
#[derive(Clone)]
pub(super) struct Change {
    pub range: Range<usize>,
    /// What the range held, unless that was zeros.
    pub before: Option<Box<[u8]>>,
    /// If a shrinking file made the change rather than a write: its place in `Unsynced::sizes`.
    pub cut: Option<usize>,
}

impl Change {
    pub fn before(&self) -> &[u8] {
        self.before.as_deref().map_or(zeros(self.range.len()), |it| &it[..self.range.len()])
    }
}

/// What a change did to one sector.
struct SectorChange {
    before: Sector,
    within: Range<usize>,
    cut: Option<usize>,
}

/// All in the order in which it happened.
#[derive(Clone, Default)]
pub(super) struct Unsynced {
    pub changes: Vec<Change>,
    pub sizes: Vec<usize>,
    pub writes: Vec<Range<usize>>,
}

/// How the device stops.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    pub severity: Severity,
    pub garbling: Garbling,
}

/// The sectors that a range of bytes touches.
pub(super) fn sectors(bytes: &Range<usize>) -> Range<usize> {
    if bytes.is_empty() {
        0..0
    } else {
        bytes.start / SECTOR_BYTES..bytes.end.div_ceil(SECTOR_BYTES)
    }
}

/// The part of `bytes` in a sector that it touches, counted from the sector's start.
pub(super) fn within(sector: usize, bytes: &Range<usize>) -> Range<usize> {
    let start = sector * SECTOR_BYTES;
    bytes.start.saturating_sub(start)..(bytes.end - start).min(SECTOR_BYTES)
}

/// A copy of a sector, with zeros past the end of the file.
pub(super) fn sector_of(file: &Sparse, sector: usize) -> Sector {
    let mut bytes = [0; SECTOR_BYTES];
    file.read(sector * SECTOR_BYTES, &mut bytes);
    bytes
}

/// A sector's changes in order, found by undoing them from the last.
fn history(cache: &Sparse, sector: usize, changes: &[(usize, &Change)]) -> Vec<SectorChange> {
    let mut before = sector_of(cache, sector);
    let undone = changes.iter().rev().map(|(_, change)| {
        let within = within(sector, &change.range);
        let from = sector * SECTOR_BYTES + within.start - change.range.start;
        before[within.clone()].copy_from_slice(&change.before()[from..][..within.len()]);
        SectorChange { before, within, cut: change.cut }
    });
    let mut history: Vec<_> = undone.collect();
    history.reverse();
    history
}

impl Unsynced {
    /// Draws how many size changes the device has seen, and the size that it has.
    pub fn settle_size(&self, synced: usize, stop: Stop, rng: &mut ChaCha8Rng) -> (usize, usize) {
        let count = self.sizes.len();
        let kept = match stop.severity {
            Severity::AllKept | Severity::OneHole => {
                return (count, self.size_after(count, synced));
            }
            Severity::AllLost => return (0, synced),
            severity if severity.survivors(1, rng)[0] => count,
            _ => rng.random_range(0..=count),
        };
        let size = self.size_after(kept, synced);
        match self.sizes.get(kept) {
            // A file grows as its sectors are written, so it may stop inside one write.
            Some(&next) if next > size && rng.random() => {
                (kept, size.max(rng.random_range(size..next) / SECTOR_BYTES * SECTOR_BYTES))
            }
            _ => (kept, size),
        }
    }

    fn size_after(&self, changes: usize, synced: usize) -> usize {
        self.sizes[..changes].last().copied().unwrap_or(synced)
    }

    /// Draws what the device holds of each changed sector, and puts it in `device`, which on entry
    /// has the sectors that an earlier failed sync left behind.
    pub fn settle_sectors(
        &self,
        cache: &Sparse,
        sizes_kept: usize,
        stop: Stop,
        device: &mut BTreeMap<usize, Sector>,
        rng: &mut ChaCha8Rng,
    ) {
        let changes = self.changes.iter();
        let mut changes: Vec<_> =
            changes.flat_map(|it| sectors(&it.range).map(move |sector| (sector, it))).collect();
        changes.sort_by_key(|&(sector, _)| sector);
        let histories: Vec<_> = changes.chunk_by(|a, b| a.0 == b.0).collect();
        let survivors = stop.severity.survivors(histories.len(), rng);
        let tears = stop.severity != Severity::AllLost;
        for (changes, survives) in histories.into_iter().zip(survivors) {
            let sector = changes[0].0;
            let history = history(cache, sector, changes);
            // Version N is the sector after N changes. A cut happens exactly if its size is kept.
            let is_kept_cut =
                |change: &SectorChange| change.cut.is_some_and(|cut| cut < sizes_kept);
            let oldest = history.iter().rposition(is_kept_cut).map_or(0, |index| index + 1);
            let mut version = match survives {
                true => history.len(),
                false if tears && oldest < history.len() => rng.random_range(oldest..history.len()),
                false => oldest,
            };
            while version > oldest && history[version - 1].cut.is_some() {
                version -= 1;
            }
            let next = history.get(version);
            let mut bytes = match (device.get(&sector), next) {
                (Some(stale), _) if version == 0 => *stale,
                (_, Some(next)) => next.before,
                (_, None) => sector_of(cache, sector),
            };
            let interrupted = next.filter(|next| !survives && tears && next.cut.is_none());
            if let Some(write) = interrupted.filter(|_| rng.random_ratio(1, 3)) {
                match stop.garbling {
                    Garbling::WholeSector => garble(&mut bytes, rng),
                    Garbling::WrittenBytes => garble(&mut bytes[write.within.clone()], rng),
                    Garbling::Off => {}
                }
            }
            device.insert(sector, bytes);
        }
    }
}

fn garble(bytes: &mut [u8], rng: &mut ChaCha8Rng) {
    let from = if rng.random() { 0 } else { rng.random_range(0..bytes.len()) };
    match rng.random_range(0..6) {
        0 => bytes[from..].fill(0),
        1 => bytes[from..].fill(0xff),
        _ => rng.fill_bytes(&mut bytes[from..]),
    }
}
