//! A B+tree of a root, branches and leaves. The root never splits: at a hundred million keys it has
//! twenty thousand children, and shifting those once per new branch is still cheap.

use crate::fences::Level;
use crate::leaf::{Leaf, SPLIT_BYTES, Scale, cell_size, load_bytes};
use crate::sort_key::separator;
use crate::work;
use crate::{SortKey, Span};
use logstor_format::{KeyOrder, Location};
use prefetch_index::prefetch_index;
use std::borrow::Cow;

pub(crate) const BRANCH_LEAVES: usize = 64;
const BRANCHES_PER_PART: usize = 64;

/// A leaf's branch, and its number in the branch.
type Place = (usize, usize);

/// `None` at either end of the tree.
type Fence<'a> = Option<Cow<'a, [u8]>>;

/// Where a key is or would go, so that changing it needs no second search.
#[derive(Clone, Copy, Debug, Default)]
pub struct Position {
    /// The key's location when it was looked up.
    pub location: Option<Location>,
    branch: u32,
    leaf: u16,
    slot: u16,
    clock: Clock,
}

impl Position {
    #[inline]
    fn place(self) -> Place {
        (self.branch as usize, self.leaf.into())
    }
}

/// Counts the changes that make positions stale. A position lasts for one hold of a lock, in which
/// these cannot come full circle.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Clock {
    splits_and_merges: u32,
    inserts_and_removals: u32,
}

#[derive(Debug)]
pub(crate) struct Tree {
    pub root: Level<Level<Leaf>>,
    pub order: KeyOrder,
    pub len: usize,
    clock: Clock,
}

impl Tree {
    pub fn new(order: KeyOrder) -> Self {
        let leaf = Leaf::new(Scale::new(None, None), &[]);
        Self { root: Level::new(Level::new(leaf)), order, len: 0, clock: Clock::default() }
    }

    #[inline(always)]
    fn place(&self, key: &SortKey) -> Place {
        let branch = self.root.find(key.bytes());
        let level = &self.root.children[branch];
        level.touch(key.bytes());
        (branch, level.find(key.bytes()))
    }

    #[inline]
    fn leaf(&self, (branch, leaf): Place) -> &Leaf {
        &self.root.children[branch].children[leaf]
    }

    pub fn leaves(&self) -> impl Iterator<Item = &Leaf> {
        self.root.children.iter().flat_map(|branch| &branch.children)
    }

    pub fn find(&self, key: &SortKey) -> Position {
        work::count(1);
        let place = self.place(key);
        let (leaf, head) = (self.leaf(place), self.leaf(place).head(key));
        fetch(leaf.likely_slots(head));
        leaf.touch_cells(head);
        self.position_in(place, leaf.search(key, head, leaf.first_slot_from(head)))
    }

    /// Like `find` for each key, but with their cache misses overlapped: each pass works out what the
    /// next one needs, and fetches it all at once.
    pub fn find_all(&self, keys: &[&SortKey], found: &mut [Position]) {
        work::count(keys.len());
        let mut fetches = Fetches::default();
        for (key, found) in keys.iter().zip(&mut *found) {
            found.branch = self.root.find(key.bytes()) as u32;
            self.root.children[found.branch as usize].touch(key.bytes());
        }
        for (key, found) in keys.iter().zip(&mut *found) {
            let branch = &self.root.children[found.branch as usize];
            found.leaf = branch.find(key.bytes()) as u16;
            let leaf = &branch.children[usize::from(found.leaf)];
            fetches.push(leaf.likely_slots(leaf.head(key)));
        }
        fetch_all(&mut fetches);
        for (key, found) in keys.iter().zip(&mut *found) {
            let (leaf, head) = (self.leaf(found.place()), self.leaf(found.place()).head(key));
            let first = leaf.first_slot_from(head);
            found.slot = first as u16;
            fetches.push(leaf.likely_cell(key, head, first));
        }
        fetch_all(&mut fetches);
        for (key, found) in keys.iter().zip(found) {
            let leaf = self.leaf(found.place());
            *found = self
                .position_in(found.place(), leaf.search(key, leaf.head(key), found.slot.into()));
        }
    }

    #[inline]
    fn position_in(
        &self,
        (branch, leaf): Place,
        (slot, location): (usize, Option<Location>),
    ) -> Position {
        Position {
            location,
            branch: branch as u32,
            leaf: leaf as u16,
            slot: slot as u16,
            clock: self.clock,
        }
    }

    /// Brings a position up to date with the changes made since it was found.
    #[inline]
    pub fn refresh(&self, key: &SortKey, position: Position) -> Position {
        if position.clock == self.clock {
            position
        } else if position.clock.splits_and_merges == self.clock.splits_and_merges {
            let (leaf, head) = (self.leaf(position.place()), self.leaf(position.place()).head(key));
            self.position_in(position.place(), leaf.search(key, head, leaf.first_slot_from(head)))
        } else {
            self.find(key)
        }
    }

    /// The key's location now, even if it has been replaced since the position was refreshed.
    #[inline]
    pub fn location_at(&self, position: Position) -> Option<Location> {
        position.location.map(|_| self.leaf(position.place()).entry(position.slot.into()).1)
    }

    #[inline]
    pub fn set_at(&mut self, key: &SortKey, position: Position, location: Option<Location>) {
        let position = self.refresh(key, position);
        let (place, slot) = (position.place(), position.slot.into());
        let leaf = &mut self.root.children[place.0].children[place.1];
        match (position.location, location) {
            (Some(_), Some(location)) => return leaf.replace(slot, location),
            (None, None) => return,
            (None, Some(location)) => {
                leaf.insert(slot, key, location);
                self.len += 1;
                if leaf.is_oversized(self.order) {
                    self.split(place);
                }
            }
            (Some(_), None) => {
                leaf.remove(slot);
                self.len -= 1;
                if load_bytes(self.order, leaf.size_bytes(), leaf.len()) < SPLIT_BYTES / 4 {
                    self.merge(place);
                }
            }
        }
        self.clock.inserts_and_removals = self.clock.inserts_and_removals.wrapping_add(1);
    }

    fn fences(&self, (branch, leaf): Place) -> (Fence<'_>, Fence<'_>) {
        let level = &self.root.children[branch];
        (
            level.lower(leaf).or_else(|| self.root.lower(branch)),
            level.upper(leaf).or_else(|| self.root.upper(branch)),
        )
    }

    #[cold]
    fn split(&mut self, place: Place) {
        self.clock.splits_and_merges = self.clock.splits_and_merges.wrapping_add(1);
        let leaf = self.leaf(place);
        let entries: Vec<_> = leaf.entries(self.order).collect();
        let mut size = 0;
        let in_lower_half = |(key, _): &&(SortKey, Location)| {
            size += cell_size(key.key());
            size <= leaf.size_bytes() / 2
        };
        let at = entries.iter().take_while(in_lower_half).count().max(1);
        let fence = separator(&entries[at - 1].0, &entries[at].0);
        let (lower, upper) = self.fences(place);
        let left = Leaf::new(Scale::new(lower.as_deref(), Some(&fence)), &entries[..at]);
        let right = Leaf::new(Scale::new(Some(&fence), upper.as_deref()), &entries[at..]);
        let oversized = [(&right, &entries[at].0), (&left, &entries[0].0)]
            .map(|(half, key)| half.is_oversized(self.order).then_some(key));

        let branch = &mut self.root.children[place.0];
        branch.children[place.1] = left;
        branch.insert_after(place.1, fence, right);
        if branch.children.len() > BRANCH_LEAVES {
            let (fence, upper) = branch.split();
            self.root.insert_after(place.0, fence, upper);
        }
        // Long keys can leave a half that is still too large.
        for key in oversized.into_iter().flatten() {
            self.split(self.place(key));
        }
    }

    /// Joins a small leaf to a neighbour if they fit in one, and then likewise its branch.
    #[cold]
    fn merge(&mut self, (branch, leaf): Place) {
        self.clock.splits_and_merges = self.clock.splits_and_merges.wrapping_add(1);
        let leaves = &self.root.children[branch].children;
        let fits = |a: &Leaf, b: &Leaf| {
            let load = load_bytes(self.order, a.size_bytes() + b.size_bytes(), a.len() + b.len());
            a.len() == 0 || b.len() == 0 || load <= SPLIT_BYTES * 3 / 4
        };
        if let Some(left) = pair(leaves, leaf, fits) {
            let both = leaves[left..=left + 1].iter().flat_map(|leaf| leaf.entries(self.order));
            let (lower, upper) = (self.fences((branch, left)).0, self.fences((branch, left + 1)).1);
            let scale = Scale::new(lower.as_deref(), upper.as_deref());
            let joined = Leaf::new(scale, &both.collect::<Vec<_>>());
            let level = &mut self.root.children[branch];
            level.children[left] = joined;
            level.remove_after(left);
        }
        let fits = |a: &Level<Leaf>, b: &Level<Leaf>| {
            a.children.len() + b.children.len() <= BRANCH_LEAVES * 3 / 4
        };
        if let Some(left) = pair(&self.root.children, branch, fits) {
            let (fence, upper) = self.root.remove_after(left);
            self.root.children[left].join(fence, upper);
        }
    }

    /// The leaf and slot of the first key at or above `key`; of the end if there is none.
    fn lower_bound(&self, key: Option<&SortKey>) -> (Place, usize) {
        let Some(key) = key else {
            let branch = self.root.children.len() - 1;
            let place = (branch, self.root.children[branch].children.len() - 1);
            return (place, self.leaf(place).len());
        };
        let place = self.place(key);
        (place, self.leaf(place).lower_bound(key))
    }

    /// The leaves that overlap a span, each with the slots that are inside.
    pub fn pieces(
        &self,
        span: &Span,
    ) -> impl DoubleEndedIterator<Item = (&Leaf, std::ops::Range<usize>)> {
        let (first, first_slot) = self.lower_bound(Some(&span.start));
        let (last, end_slot) = self.lower_bound(span.end.as_ref().map(|end| end.max(&span.start)));
        (first.0..=last.0).flat_map(move |branch| {
            let leaves = &self.root.children[branch].children;
            let from = if branch == first.0 { first.1 } else { 0 };
            let to = if branch == last.0 { last.1 + 1 } else { leaves.len() };
            (from..to).map(move |leaf| {
                let start = if (branch, leaf) == first { first_slot } else { 0 };
                let end = if (branch, leaf) == last { end_slot } else { leaves[leaf].len() };
                (&leaves[leaf], start..end)
            })
        })
    }

    pub fn range(&self, span: &Span) -> impl DoubleEndedIterator<Item = (&[u8], Location)> {
        self.pieces(span)
            .flat_map(|(leaf, slots)| slots.map(|slot| leaf.entry(slot)))
            .inspect(|_| work::count(1))
    }

    /// The memory of some branches, and with the first of them, of the root's arrays.
    pub fn part_memory_bytes(&self, part: usize) -> Option<usize> {
        let branches = self.root.children.chunks(BRANCHES_PER_PART).nth(part)?;
        let of_branch = |(branch, number): (&Level<Leaf>, usize)| {
            let fences = (0..branch.children.len()).map(|leaf| branch.fence_memory_bytes(leaf));
            let leaves = branch.children.iter().map(Leaf::memory_bytes);
            self.root.fence_memory_bytes(number)
                + branch.memory_bytes()
                + fences.chain(leaves).sum::<usize>()
        };
        let root = if part == 0 { self.root.memory_bytes() } else { 0 };
        Some(root + branches.iter().zip(part * BRANCHES_PER_PART..).map(of_branch).sum::<usize>())
    }
}

/// Short runs of bytes that are about to be read.
type Fetches<'a> = smallvec::SmallVec<[&'a [u8]; 32]>;

#[inline(always)]
fn fetch(bytes: &[u8]) {
    prefetch_index(bytes, 0);
    prefetch_index(bytes, bytes.len().saturating_sub(1));
}

/// A prefetch waits for its page's address, so several overlap only with nothing between them.
#[inline]
fn fetch_all(fetches: &mut Fetches<'_>) {
    fetches.iter().for_each(|bytes| fetch(bytes));
    fetches.clear();
}

/// The left one of `at` and a neighbour that it `fits` with.
fn pair<T>(children: &[T], at: usize, fits: impl Fn(&T, &T) -> bool) -> Option<usize> {
    (at.saturating_sub(1)..=at)
        .find(|&left| children.get(left + 1).is_some_and(|right| fits(&children[left], right)))
}
