//! A table's keys, or a slice of them by token, with the versions that snapshots still see.
//!
//! The tree holds only what is current, and no commit numbers. When a commit supersedes a version
//! that a snapshot sees, that version joins the history. So a snapshot reads the first version
//! superseded after it, or else the tree; and a key has changed since a snapshot exactly if the
//! history has such a version.

use crate::history::History;
use crate::tree::{Position, Tree};
use crate::{Direction, SortKey, Span};
use logstor_format::{Generation, KeyOrder, Location, Token};
use smallvec::SmallVec;

/// Why a record is still needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It is its key's value.
    Current,
    /// Only snapshots see it.
    Retained,
}

/// Some entries of a scan.
#[derive(Debug, Default)]
pub struct Page {
    /// In the scan's order.
    pub entries: Vec<(SortKey, Location)>,
    /// The last key looked at, if the shard may have more.
    pub stopped_at: Option<SortKey>,
}

/// An ordered map from keys to locations, with history. Keys are at most 16 KiB.
#[derive(Debug)]
pub struct Shard {
    tree: Tree,
    history: History,
}

impl Shard {
    /// An empty shard.
    pub fn new(order: KeyOrder) -> Self {
        Self::with_tree(Tree::new(order))
    }

    pub(crate) fn with_tree(tree: Tree) -> Self {
        Self { tree, history: History::default() }
    }

    /// How many keys it has now.
    pub fn len(&self) -> usize {
        self.tree.len
    }

    /// Whether it has no keys now.
    pub fn is_empty(&self) -> bool {
        self.tree.len == 0
    }

    /// The key's current location.
    #[inline]
    pub fn get(&self, key: &SortKey) -> Option<Location> {
        self.tree.find(key).location
    }

    /// The key's location as a snapshot sees it.
    #[inline]
    pub fn get_at(&self, key: &SortKey, snapshot: Generation) -> Option<Location> {
        self.history.seen_at(key, snapshot).map_or_else(|| self.get(key), |old| old.value)
    }

    /// Looks a key up. The position is good for as long as the shard is held.
    #[inline]
    pub fn find(&self, key: &SortKey) -> Position {
        self.tree.find(key)
    }

    /// Looks up a few dozen keys at once, several times faster than one by one.
    pub fn find_all<'a>(
        &self,
        keys: impl Iterator<Item = &'a SortKey>,
    ) -> SmallVec<[Position; 32]> {
        let keys: SmallVec<[_; 32]> = keys.collect();
        let mut found = SmallVec::from_elem(Position::default(), keys.len());
        self.tree.find_all(&keys, &mut found);
        found
    }

    /// Sets or removes the key's current location.
    pub fn set(&mut self, key: &SortKey, location: Option<Location>) {
        self.tree.set_at(key, self.find(key), location);
    }

    /// Like [`Shard::set`], for a key that has been looked up.
    #[inline]
    pub fn set_at(&mut self, key: &SortKey, position: Position, location: Option<Location>) {
        self.tree.set_at(key, position, location);
    }

    /// Replaces the current location of a key that has been looked up, or its absence, with what
    /// `change` makes of it.
    #[inline]
    pub fn update_at(
        &mut self,
        key: &SortKey,
        position: Position,
        change: impl FnOnce(Option<Location>) -> Option<Location>,
    ) {
        let position = self.tree.refresh(key, position);
        self.tree.set_at(key, position, change(self.tree.location_at(position)));
    }

    /// Removes every current entry and returns them. The history stays.
    pub fn take_current(&mut self) -> Self {
        let empty = Tree::new(self.tree.order);
        Self::with_tree(std::mem::replace(&mut self.tree, empty))
    }

    /// The current entries in a span.
    pub fn range(&self, span: &Span) -> impl DoubleEndedIterator<Item = (&[u8], Location)> {
        self.tree.range(span)
    }

    /// Hands every current entry to `visit`, in order, faster than an iterator can.
    pub fn for_each(&self, mut visit: impl FnMut(&[u8], Location)) {
        for leaf in self.tree.leaves() {
            for slot in 0..leaf.len() {
                let (key, location) = leaf.entry(slot);
                visit(key, location);
            }
        }
    }

    /// The open snapshots that see the key's current version are those of this commit and later.
    #[inline]
    pub fn current_since(&self, key: &SortKey) -> Generation {
        self.history.newest(key).map_or(Generation(0), |version| version.rank)
    }

    /// Keeps a version that commit `until` supersedes. Commits must come in order.
    pub fn retain_version(&mut self, key: &SortKey, until: Generation, location: Option<Location>) {
        self.history.insert(key, until, location);
    }

    /// Forgets the version that commit `until` superseded, and gives its location.
    pub fn release_version(&mut self, key: &SortKey, until: Generation) -> Option<Location> {
        self.history.remove(key, until)?.value
    }

    /// The locations of the versions kept for snapshots.
    pub fn retained(&self) -> impl Iterator<Item = Location> {
        self.history.iter().filter_map(|version| version.value)
    }

    /// Whether a commit after an open snapshot changed any key in a span.
    pub fn changed_since(&self, span: &Span, snapshot: Generation) -> bool {
        self.history.changed(span, Direction::Forward, snapshot).next().is_some()
    }

    /// Why the record at `location`, of a key that has just been looked up, is needed, if it is.
    #[inline]
    pub fn role(&self, key: &SortKey, position: Position, location: Location) -> Option<Role> {
        if position.location == Some(location) {
            return Some(Role::Current);
        }
        self.history.of_key(key).any(|old| old.value == Some(location)).then_some(Role::Retained)
    }

    /// Points the index at a record's copy, but only if it still points at the original.
    #[inline]
    pub fn relocate(
        &mut self,
        key: &SortKey,
        position: Position,
        from: Location,
        to: Location,
    ) -> Option<Role> {
        let old = self.history.of_key(key).find(|old| old.value == Some(from));
        let written_by = Generation(old.map_or(0, |old| old.rank.0 - 1));
        self.relocate_written(key, position, (from, written_by), to)
    }

    /// What a snapshot sees of the first `limit` keys, present or not, from one end of a span.
    pub fn page(
        &self,
        span: &Span,
        direction: Direction,
        snapshot: Generation,
        limit: usize,
    ) -> Page {
        let sorted = |(key, location)| (SortKey::new(self.tree.order, key), location);
        let mut current = self.tree.range(span).map(sorted);
        let seen = self.history.changed(span, direction, snapshot);
        let mut history = seen.map(|version| (&version.key.0, version.value));
        let (mut new, mut old) = (direction.next(&mut current), history.next());
        let mut page =
            Page { entries: Vec::with_capacity(limit.min(self.len())), stopped_at: None };
        for looked_at in 1.. {
            let changed = old.filter(|(old, _)| {
                new.as_ref().is_none_or(|(new, _)| !direction.precedes(new, old))
            });
            let same = new.take_if(|(new, _)| changed.is_none_or(|(old, _)| old == new));
            if same.is_some() {
                new = direction.next(&mut current);
            }
            let (key, location) = match (changed, same) {
                (Some((key, location)), _) => {
                    old = history.next();
                    (key.clone(), location)
                }
                (None, Some((key, location))) => (key, Some(location)),
                (None, None) => break,
            };
            if looked_at >= limit {
                page.stopped_at = Some(key.clone());
            }
            page.entries.extend(location.map(|location| (key, location)));
            if looked_at >= limit {
                break;
            }
        }
        page
    }

    /// The token of about the middle key of a span, found without visiting every key.
    pub fn median_token(&self, span: &Span) -> Option<Token> {
        let mut rest = self.tree.pieces(span).map(|(_, slots)| slots.len()).sum::<usize>() / 2;
        self.tree.pieces(span).find_map(|(leaf, mut slots)| {
            let count = slots.len();
            let found = slots.nth(rest).map(|slot| self.tree.order.token(leaf.entry(slot).0));
            rest = rest.saturating_sub(count);
            found
        })
    }

    /// The heap bytes that it takes, with an estimate of the allocator's overhead.
    pub fn memory_bytes(&self) -> usize {
        (0..).map_while(|part| self.part_memory_bytes(part)).sum()
    }
}

/// For the engine, in which no hold of a shard may grow with its keys or versions.
#[doc(hidden)]
impl Shard {
    /// How many versions it keeps, absences included.
    pub fn version_count(&self) -> usize {
        self.history.len()
    }

    /// If the key's last kept version is an absence, the commit that superseded that.
    pub fn absent_until(&self, key: &SortKey) -> Option<Generation> {
        self.history.newest(key).filter(|it| it.value.is_none()).map(|it| it.rank)
    }

    /// The first key in a span that has a kept version.
    pub fn first_with_history<'a>(&'a self, span: &'a Span) -> Option<&'a SortKey> {
        let mut changed = self.history.changed(span, Direction::Forward, Generation(0));
        changed.next().map(|version| &version.key.0)
    }

    /// How many keys the first `leaves` leaves of a span hold, and the key at which the rest starts.
    pub fn count_some(&self, span: &Span, leaves: usize) -> (usize, Option<SortKey>) {
        let mut pieces = self.tree.pieces(span).inspect(|_| crate::work::count(1));
        let count = pieces.by_ref().take(leaves).map(|(_, slots)| slots.len()).sum();
        let next = pieces.find_map(|(leaf, mut slots)| Some(leaf.entry(slots.next()?).0));
        (count, next.map(|key| SortKey::new(self.tree.order, key)))
    }

    /// Like [`Shard::relocate`], given the commit that wrote the record.
    #[inline]
    pub fn relocate_written(
        &mut self,
        key: &SortKey,
        position: Position,
        (from, written_by): (Location, Generation),
        to: Location,
    ) -> Option<Role> {
        let mut moved = false;
        self.update_at(key, position, |current| {
            moved = current == Some(from);
            if moved { Some(to) } else { current }
        });
        if moved {
            return Some(Role::Current);
        }
        let until = self.history.seen_at(key, written_by).filter(|it| it.value == Some(from))?.rank;
        *self.history.location_mut(key, until)? = to;
        Some(Role::Retained)
    }

    /// [`Shard::memory_bytes`] in parts of bounded cost, numbered from 0; `None` after the last.
    pub fn part_memory_bytes(&self, part: usize) -> Option<usize> {
        let history = if part == 0 { self.history.memory_bytes() } else { 0 };
        Some(self.tree.part_memory_bytes(part)? + history)
    }
}
