//! The leaves of the tree.
//!
//! A lookup is bound by cache misses, each of which takes as long as a thousand instructions, and
//! which overlap only if no address depends on another's result. So a leaf is laid out such that
//! both a key's slot and its cell can be guessed from the key alone, and fetched together.

use crate::SortKey;
use crate::fences::allocation_bytes;
use crate::sort_key::{common_prefix_size, window};
use logstor_format::{KeyOrder, Location, Token};
use prefetch_index::prefetch_index;
use std::cmp::Ordering;

/// A leaf with a greater [load](load_bytes) splits.
pub(crate) const SPLIT_BYTES: usize = 4096;
/// A leaf grows by a step, not by doubling: slack is most of what an entry could waste.
const GROWTH_BYTES: usize = 512;
const CACHE_LINE_BYTES: usize = 64;
const LONG_KEY: u8 = u8::MAX;

/// How full a leaf with this many bytes and cells counts as. The fence between two ordered keys can
/// be as long as they are, so long ones share a leaf up to sixteen or 40 KiB. With one more key of
/// 16 KiB, offsets still fit 16 bits.
#[inline]
pub(crate) fn load_bytes(order: KeyOrder, cell_bytes: usize, cells: usize) -> usize {
    match order {
        KeyOrder::Hashed => cell_bytes,
        KeyOrder::Bytes => cell_bytes.min(cells * (SPLIT_BYTES / 16)).max(cell_bytes / 10),
    }
}

/// Maps the sort keys between two fences onto 16 bits, in order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale {
    base: u64,
    factor: u32,
    skip: u16,
    shift: u8,
}

impl Scale {
    pub fn new(lower: Option<&[u8]>, upper: Option<&[u8]>) -> Self {
        let lower = lower.unwrap_or(&[]);
        let skip = upper.map_or(0, |upper| common_prefix_size(lower, upper));
        let base = window(lower, skip);
        let width = upper.map_or(u64::MAX, |upper| window(upper, skip)) - base;
        let shift = (u64::BITS - width.leading_zeros()).saturating_sub(24);
        let factor = ((1 << 40) / ((width >> shift) + 1)).min(u32::MAX.into()) as u32;
        Self { base, factor, skip: skip as u16, shift: shift as u8 }
    }

    #[inline]
    fn head(self, key: &SortKey) -> u16 {
        self.head_of_window(window(key.bytes(), self.skip.into()))
    }

    #[inline]
    fn head_of_window(self, window: u64) -> u16 {
        let distance = (window - self.base) >> self.shift;
        ((distance * u64::from(self.factor)) >> 24) as u16
    }
}

/// A key's head, then the offset of its cell.
type Slot = [u8; 4];
const SLOT_BYTES: usize = size_of::<Slot>();

#[inline]
fn slot(head: u16, cell: usize) -> Slot {
    (u32::from(head) | (cell as u32) << 16).to_le_bytes()
}

#[inline]
fn head_of(slot: Slot) -> u16 {
    u32::from_le_bytes(slot) as u16
}

#[inline]
fn cell_of(slot: Slot) -> usize {
    (u32::from_le_bytes(slot) >> 16) as usize
}

/// A cell is a location, a key's size and the key. The token is not kept: heads settle nearly every
/// comparison, and it can be computed again.
#[inline]
pub(crate) fn cell_size(key: &[u8]) -> usize {
    key.len() + if key.len() < LONG_KEY.into() { 9 } else { 11 }
}

/// Cells from the front of one allocation, and sorted slots at its back.
#[derive(Debug)]
pub(crate) struct Leaf {
    bytes: Box<[u8]>,
    scale: Scale,
    len: u16,
    cell_bytes: u16,
    /// The cells before this are in order. The rest have been added since the leaf last grew.
    sorted_bytes: u16,
}

impl Leaf {
    /// A leaf of exactly these entries, which are in order and within the scale's fences.
    pub fn new(scale: Scale, entries: &[(SortKey, Location)]) -> Self {
        let cell_bytes: usize = entries.iter().map(|(key, _)| cell_size(key.key())).sum();
        let mut bytes = vec![0; cell_bytes + entries.len() * SLOT_BYTES].into_boxed_slice();
        let (cells, slots) = bytes.split_at_mut(cell_bytes);
        let mut cell = 0;
        for ((key, location), place) in entries.iter().zip(slots.as_chunks_mut().0) {
            *place = slot(scale.head(key), cell);
            cell += write_cell(&mut cells[cell..], key.key(), *location);
        }
        let cell_bytes = cell_bytes.try_into().expect("a leaf splits before 64 KiB");
        Self { bytes, scale, len: entries.len() as u16, cell_bytes, sorted_bytes: cell_bytes }
    }

    /// A leaf of cells that are already packed in order, given each one's token and offset.
    pub fn from_cells(
        scale: Scale,
        order: KeyOrder,
        cells: &[u8],
        entries: &[(Token, u16)],
    ) -> Self {
        let mut bytes = Vec::with_capacity(cells.len() + entries.len() * SLOT_BYTES);
        bytes.extend_from_slice(cells);
        bytes.extend(entries.iter().flat_map(|&(token, cell)| {
            let key = || read_cell(&cells[cell.into()..]).0;
            let window = match (order, usize::from(scale.skip)) {
                (KeyOrder::Bytes, skip) => window(key(), skip),
                (_, skip @ ..8) => {
                    let both = u128::from(u64::from_be_bytes(token.to_sortable())) << 64
                        | u128::from(window(key(), 0));
                    (both << (8 * skip) >> 64) as u64
                }
                (_, skip) => window(key(), skip - 8),
            };
            slot(scale.head_of_window(window), cell.into())
        }));
        let (len, cell_bytes) = (entries.len() as u16, cells.len() as u16);
        Self { bytes: bytes.into(), scale, len, cell_bytes, sorted_bytes: cell_bytes }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub fn size_bytes(&self) -> usize {
        self.cell_bytes.into()
    }

    #[inline]
    pub fn is_oversized(&self, order: KeyOrder) -> bool {
        load_bytes(order, self.size_bytes(), self.len()) > SPLIT_BYTES && self.len() > 1
    }

    pub fn memory_bytes(&self) -> usize {
        allocation_bytes(self.bytes.len())
    }

    #[inline]
    fn slots_start(&self) -> usize {
        self.bytes.len() - self.len() * SLOT_BYTES
    }

    #[inline]
    fn slots(&self) -> &[Slot] {
        self.bytes[self.slots_start()..].as_chunks().0
    }

    #[inline]
    pub fn entry(&self, at: usize) -> (&[u8], Location) {
        self.cell(self.slots()[at])
    }

    #[inline(always)]
    fn cell(&self, slot: Slot) -> (&[u8], Location) {
        read_cell(&self.bytes[cell_of(slot)..])
    }

    pub fn entries(&self, order: KeyOrder) -> impl Iterator<Item = (SortKey, Location)> {
        let cells = self.slots().iter().map(|&slot| self.cell(slot));
        cells.map(move |(key, location)| (SortKey::new(order, key), location))
    }

    /// Sixteen bits that order a key among the others here, ties apart.
    #[inline]
    pub fn head(&self, key: &SortKey) -> u16 {
        self.scale.head(key)
    }

    /// As much as there is of `size_bytes` from an offset on.
    #[inline]
    fn part(&self, offset: usize, size_bytes: usize) -> &[u8] {
        let rest = self.bytes.get(offset..).unwrap_or(&[]);
        &rest[..size_bytes.min(rest.len())]
    }

    /// The slots among which a key probably is.
    #[inline]
    pub fn likely_slots(&self, head: u16) -> &[u8] {
        let guess = self.slots_start() + share(head, self.len()) * SLOT_BYTES;
        self.part(guess.saturating_sub(CACHE_LINE_BYTES / 2), CACHE_LINE_BYTES + 1)
    }

    /// Fetches the cells among which a key probably is.
    #[inline]
    pub fn touch_cells(&self, head: u16) {
        let first = share(head, self.sorted_bytes.into()).saturating_sub(3 * CACHE_LINE_BYTES);
        (0..7).for_each(|line| prefetch_index(&*self.bytes, first + line * CACHE_LINE_BYTES));
    }

    /// The cell that a key's [first slot](Leaf::first_slot_from) points to, or the room where it would go.
    #[inline]
    pub fn likely_cell(&self, key: &SortKey, head: u16, first: usize) -> &[u8] {
        let found = self.slots().get(first).filter(|&&slot| head_of(slot) == head);
        self.part(found.map_or(self.size_bytes(), |&slot| cell_of(slot)), cell_size(key.key()))
    }

    /// The first slot whose head is not below this one.
    #[inline]
    pub fn first_slot_from(&self, head: u16) -> usize {
        let (slots, mut at) = (self.slots(), share(head, self.len()));
        while at > 0 && head_of(slots[at - 1]) >= head {
            at -= 1;
        }
        while slots.get(at).is_some_and(|&slot| head_of(slot) < head) {
            at += 1;
        }
        at
    }

    /// The key's slot and location, or the slot where it would go.
    #[inline]
    pub fn search(&self, key: &SortKey, head: u16, first: usize) -> (usize, Option<Location>) {
        let Some(&slot) = self.slots().get(first).filter(|&&slot| head_of(slot) == head) else {
            return (first, None);
        };
        let (other, location) = self.cell(slot);
        if other == key.key() {
            return (first, Some(location));
        }
        self.search_ties(key, head, first)
            .map_or_else(|at| (at, None), |at| (at, Some(self.entry(at).1)))
    }

    /// The first slot at or above a bound. Its token need not be that of its key, so equal keys prove nothing.
    pub fn lower_bound(&self, bound: &SortKey) -> usize {
        let head = self.scale.head(bound);
        let (Ok(at) | Err(at)) = self.search_ties(bound, head, self.first_slot_from(head));
        at
    }

    fn search_ties(&self, key: &SortKey, head: u16, first: usize) -> Result<usize, usize> {
        let found = self.slots()[first..].binary_search_by(|&slot| match key.order() {
            _ if head_of(slot) > head => Ordering::Greater,
            KeyOrder::Bytes => self.cell(slot).0.cmp(key.key()),
            order => SortKey::new(order, self.cell(slot).0).cmp(key),
        });
        found.map(|at| first + at).map_err(|at| first + at)
    }

    #[inline]
    pub fn replace(&mut self, at: usize, location: Location) {
        let cell = cell_of(self.slots()[at]);
        self.bytes[cell..cell + 8].copy_from_slice(&location.to_bytes());
    }

    #[inline]
    pub fn insert(&mut self, at: usize, key: &SortKey, location: Location) {
        let needed = cell_size(key.key()) + SLOT_BYTES;
        if self.slots_start() - self.size_bytes() < needed {
            self.reallocate(needed);
        }
        let (cell, start) = (self.size_bytes(), self.slots_start());
        let end = cell + write_cell(&mut self.bytes[cell..], key.key(), location);
        self.bytes.copy_within(start..start + at * SLOT_BYTES, start - SLOT_BYTES);
        let place = &mut self.bytes[start + at * SLOT_BYTES - SLOT_BYTES..][..SLOT_BYTES];
        place.copy_from_slice(&slot(self.scale.head(key), cell));
        self.cell_bytes = end.try_into().expect("a leaf splits before 64 KiB");
        self.len += 1;
    }

    /// Moves to an allocation with at least this much room, putting the cells in order on the way.
    fn reallocate(&mut self, room_bytes: usize) {
        let slot_bytes = self.len() * SLOT_BYTES;
        let needed = self.size_bytes() + slot_bytes + room_bytes;
        let size = needed.next_multiple_of(needed.next_power_of_two().min(GROWTH_BYTES));
        let mut bytes = vec![0; size].into_boxed_slice();
        let (cells, slots) = bytes.split_at_mut(size - slot_bytes);
        // Most cells follow the one before, and are copied in runs.
        let (mut run, mut copied) = (0..0, 0);
        for (&old, new) in self.slots().iter().zip(slots.as_chunks_mut().0) {
            if cell_of(old) != run.end {
                cells[copied..][..run.len()].copy_from_slice(&self.bytes[run.clone()]);
                (copied, run) = (copied + run.len(), cell_of(old)..cell_of(old));
            }
            *new = slot(head_of(old), copied + run.len());
            run.end += cell_size(self.cell(old).0);
        }
        cells[copied..][..run.len()].copy_from_slice(&self.bytes[run]);
        (self.bytes, self.sorted_bytes) = (bytes, self.cell_bytes);
    }

    pub fn remove(&mut self, at: usize) {
        let (cell, size) = (cell_of(self.slots()[at]), cell_size(self.entry(at).0));
        let (end, start) = (self.size_bytes(), self.slots_start());
        self.bytes.copy_within(cell + size..end, cell);
        self.bytes.copy_within(start..start + at * SLOT_BYTES, start + SLOT_BYTES);
        for other in self.bytes[start + SLOT_BYTES..].as_chunks_mut().0 {
            let shift = if cell_of(*other) > cell { size } else { 0 };
            *other = slot(head_of(*other), cell_of(*other) - shift);
        }
        self.len -= 1;
        self.cell_bytes -= size as u16;
        self.sorted_bytes -= if cell < self.sorted_bytes.into() { size as u16 } else { 0 };
        if self.slots_start() - self.size_bytes() > GROWTH_BYTES * 3 / 2 {
            self.reallocate(0);
        }
    }
}

/// The part of `whole` that a head stands for.
#[inline]
fn share(head: u16, whole: usize) -> usize {
    (usize::from(head) * whole) >> 16
}

#[inline(always)]
pub(crate) fn read_cell(cell: &[u8]) -> (&[u8], Location) {
    let (location, rest) = cell.split_first_chunk().expect("a cell starts with a location");
    let key = match rest[0] {
        LONG_KEY => &rest[3..][..u16::from_le_bytes([rest[1], rest[2]]).into()],
        size => &rest[1..][..size.into()],
    };
    (key, Location::from_bytes(*location))
}

/// Returns the cell's size.
#[inline]
pub(crate) fn write_cell(cell: &mut [u8], key: &[u8], location: Location) -> usize {
    let size = cell_size(key);
    let (front, room) = cell[..size].split_at_mut(size - key.len());
    front[..8].copy_from_slice(&location.to_bytes());
    match &mut front[8..] {
        [short] => *short = key.len() as u8,
        long => long.copy_from_slice(&[LONG_KEY, key.len() as u8, (key.len() >> 8) as u8]),
    }
    room.copy_from_slice(key);
    size
}
