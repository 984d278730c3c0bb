//! An ordered map in which a search can pass over all entries below a rank at no cost.
//!
//! It is a B+tree whose branches know the highest rank under each child. Many entries are removed
//! at once, as when a short scan ends, so the last few wait in front of the tree.

use crate::work;
use logstor_format::Generation;
use std::cmp::Ordering;

const MOST_PER_NODE: usize = 32;
const MOST_YOUNG: usize = 2;

/// One entry of a [`RankedMap`].
#[derive(Debug)]
pub struct Ranked<K, V> {
    /// What orders it.
    pub key: K,
    /// What a search can ask for.
    pub rank: Generation,
    /// What it holds.
    pub value: V,
}

#[derive(Debug)]
enum Node<K, V> {
    Leaf(Vec<Ranked<K, V>>),
    /// Each child has its highest rank and, unless it is the first, a key at or below all of its own.
    Branch(Vec<Ranked<K, Node<K, V>>>),
}

/// See the module. Searches take closures, so that a key need not be built to look for it.
#[derive(Debug)]
pub struct RankedMap<K, V> {
    /// The entries added last, oldest first.
    young: Vec<Ranked<K, V>>,
    root: Node<K, V>,
    /// At least the highest rank in the tree.
    root_rank: Generation,
    len: usize,
}

impl<K, V> Default for RankedMap<K, V> {
    fn default() -> Self {
        Self { young: Vec::new(), root: Node::Leaf(Vec::new()), root_rank: Generation(0), len: 0 }
    }
}

impl<K: Ord + Clone, V> RankedMap<K, V> {
    /// How many entries it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds an entry whose key is not there.
    pub fn insert(&mut self, key: K, rank: Generation, value: V) {
        work::count(1);
        self.len += 1;
        let old = (self.young.len() == MOST_YOUNG).then(|| self.young.remove(0));
        self.young.push(Ranked { key, rank, value });
        let Some(old) = old else { return };
        self.root_rank = self.root_rank.max(old.rank);
        if let Some(upper) = self.root.insert(old) {
            let lower = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Branch(vec![lower.into_child(), upper.into_child()]);
        }
    }

    /// Removes the entry for whose key `compare` gives `Equal`, as in a binary search.
    pub fn remove(&mut self, compare: impl Fn(&K) -> Ordering) -> Option<Ranked<K, V>> {
        work::count(1);
        if let Some(at) = self.young.iter().position(|it| compare(&it.key).is_eq()) {
            self.len -= 1;
            return Some(self.young.remove(at));
        }
        let removed = self.root.remove(&compare)?;
        self.len -= 1;
        while let Node::Branch(children) = &mut self.root
            && children.len() <= 1
        {
            self.root = children.pop().map_or(Node::Leaf(Vec::new()), |only| only.value);
        }
        Some(removed)
    }

    /// The value for whose key `compare` gives `Equal`.
    pub fn get_mut(&mut self, compare: impl Fn(&K) -> Ordering) -> Option<&mut V> {
        if let Some(young) = self.young.iter_mut().find(|it| compare(&it.key).is_eq()) {
            return Some(&mut young.value);
        }
        let mut node = &mut self.root;
        loop {
            match node {
                Node::Leaf(entries) => {
                    let at = position(entries, &compare)?;
                    return Some(&mut entries[at].value);
                }
                Node::Branch(children) => {
                    let at = child_at(children, |key| compare(key).is_le());
                    node = &mut children[at].value;
                }
            }
        }
    }

    /// The first entry of at least this rank, after those whose key `is_below` some bound.
    #[inline]
    pub fn first(&self, is_below: impl Fn(&K) -> bool, rank: Generation) -> Option<&Ranked<K, V>> {
        work::count(1);
        let old = (self.root_rank >= rank).then(|| self.root.first(&is_below, rank)).flatten();
        let young = self.young.iter().filter(|it| it.rank >= rank && !is_below(&it.key));
        young.chain(old).min_by(|a, b| a.key.cmp(&b.key))
    }

    /// The last entry of at least this rank, among those whose key `is_below` some bound.
    #[inline]
    pub fn last(&self, is_below: impl Fn(&K) -> bool, rank: Generation) -> Option<&Ranked<K, V>> {
        work::count(1);
        let old = (self.root_rank >= rank).then(|| self.root.last(&is_below, rank)).flatten();
        let young = self.young.iter().filter(|it| it.rank >= rank && is_below(&it.key));
        young.chain(old).max_by(|a, b| a.key.cmp(&b.key))
    }
}

/// Versions are mostly added, and soon removed, at the end. So that is tried first.
#[inline(always)]
fn count_below<K, T>(items: &[Ranked<K, T>], is_below: impl Fn(&K) -> bool) -> usize {
    match items.split_last() {
        Some((last, rest)) if !is_below(&last.key) => rest.partition_point(|it| is_below(&it.key)),
        _ => items.len(),
    }
}

#[inline(always)]
fn position<K, T>(items: &[Ranked<K, T>], compare: impl Fn(&K) -> Ordering) -> Option<usize> {
    let at = count_below(items, |key| compare(key).is_le()).checked_sub(1)?;
    compare(&items[at].key).is_eq().then_some(at)
}

/// The child in which the keys that are below a bound end.
#[inline(always)]
fn child_at<K, T>(children: &[Ranked<K, T>], is_below: impl Fn(&K) -> bool) -> usize {
    count_below(&children[1..], is_below)
}

fn highest<K, T>(items: &[Ranked<K, T>]) -> Generation {
    items.iter().map(|it| it.rank).max().unwrap_or_default()
}

/// The upper half of a node that has too much.
fn overflow<T>(items: &mut Vec<T>) -> Option<Vec<T>> {
    (items.len() >= MOST_PER_NODE).then(|| {
        let upper = items.split_off(items.len() / 2);
        items.shrink_to_fit();
        upper
    })
}

/// Nodes are not merged, so one that has lost most of its entries gives back their room.
fn remove_at<T>(items: &mut Vec<T>, at: usize) -> T {
    let removed = items.remove(at);
    if items.capacity() > 4 * items.len().max(1) {
        items.shrink_to(2 * items.len());
    }
    removed
}

impl<K: Ord + Clone, V> Node<K, V> {
    fn highest(&self) -> Generation {
        match self {
            Self::Leaf(entries) => highest(entries),
            Self::Branch(children) => highest(children),
        }
    }

    fn has_rank(&self, rank: Generation) -> bool {
        match self {
            Self::Leaf(entries) => entries.iter().any(|it| it.rank == rank),
            Self::Branch(children) => children.iter().any(|it| it.rank == rank),
        }
    }

    fn is_empty(&self) -> bool {
        match self {
            Self::Leaf(entries) => entries.is_empty(),
            Self::Branch(children) => children.is_empty(),
        }
    }

    fn into_child(self) -> Ranked<K, Self> {
        let key = match &self {
            Self::Leaf(entries) => entries[0].key.clone(),
            Self::Branch(children) => children[0].key.clone(),
        };
        Ranked { key, rank: self.highest(), value: self }
    }

    /// Gives its upper half if it splits.
    fn insert(&mut self, entry: Ranked<K, V>) -> Option<Self> {
        match self {
            Self::Leaf(entries) => {
                entries.insert(count_below(entries, |key| key.cmp(&entry.key).is_lt()), entry);
                overflow(entries).map(Self::Leaf)
            }
            Self::Branch(children) => {
                let at = child_at(children, |key| key.cmp(&entry.key).is_le());
                let child = &mut children[at];
                child.rank = child.rank.max(entry.rank);
                let upper = child.value.insert(entry)?;
                child.rank = child.value.highest();
                children.insert(at + 1, upper.into_child());
                overflow(children).map(Self::Branch)
            }
        }
    }

    fn remove(&mut self, compare: &impl Fn(&K) -> Ordering) -> Option<Ranked<K, V>> {
        match self {
            Self::Leaf(entries) => {
                let at = position(entries, compare)?;
                Some(remove_at(entries, at))
            }
            Self::Branch(children) => {
                let at = child_at(children, |key| compare(key).is_le());
                let child = &mut children[at];
                let removed = child.value.remove(compare)?;
                if child.value.is_empty() {
                    remove_at(children, at);
                } else if child.rank == removed.rank && !child.value.has_rank(removed.rank) {
                    child.rank = child.value.highest();
                }
                Some(removed)
            }
        }
    }

    fn first(&self, is_below: &impl Fn(&K) -> bool, rank: Generation) -> Option<&Ranked<K, V>> {
        match self {
            Self::Leaf(entries) => {
                let rest = &entries[count_below(entries, is_below)..];
                rest.iter().find(|it| it.rank >= rank)
            }
            Self::Branch(children) => {
                let rest = children[child_at(children, is_below)..].iter();
                rest.filter(|it| it.rank >= rank).find_map(|it| it.value.first(is_below, rank))
            }
        }
    }

    fn last(&self, is_below: &impl Fn(&K) -> bool, rank: Generation) -> Option<&Ranked<K, V>> {
        match self {
            Self::Leaf(entries) => {
                let below = &entries[..count_below(entries, is_below)];
                below.iter().rfind(|it| it.rank >= rank)
            }
            Self::Branch(children) => {
                let below = children[..=child_at(children, is_below)].iter().rev();
                below.filter(|it| it.rank >= rank).find_map(|it| it.value.last(is_below, rank))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::cell::Cell;
    use std::collections::BTreeMap;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(24))]

        #[test]
        fn it_finds_what_a_plain_search_does(
            steps in prop::collection::vec((0..3000u32, 0..50u64, 0..3001u32, 0..51u64), 1..4000),
        ) {
            let (mut map, mut model) = (RankedMap::default(), BTreeMap::new());
            for &(key, rank, bound, least) in steps.iter().chain(steps.iter().rev()) {
                let removed = map.remove(|it: &u32| it.cmp(&key)).map(|it| it.rank.0);
                prop_assert_eq!(removed, model.remove(&key));
                if removed.is_none() {
                    map.insert(key, Generation(rank), !key);
                    model.insert(key, rank);
                    prop_assert_eq!(map.get_mut(|it| it.cmp(&key)).copied(), Some(!key));
                }
                let (is_below, rank) = (|it: &u32| *it < bound, Generation(least));
                let found = [map.first(is_below, rank), map.last(is_below, rank)];
                let found = found.map(|it| it.map(|it| it.key));
                let first = model.range(bound..).find(|it| *it.1 >= least);
                let last = model.range(..bound).rfind(|it| *it.1 >= least);
                prop_assert_eq!(found, [first, last].map(|it| it.map(|it| *it.0)));
            }
            prop_assert!(map.is_empty());
        }
    }

    #[test]
    fn a_search_does_not_look_at_what_it_passes_over() {
        let mut map = RankedMap::default();
        (0..200_000).for_each(|key| map.insert(key, Generation((key == 150_000).into()), ()));
        let comparisons = Cell::new(0);
        let is_below = |key: &u32| {
            comparisons.set(comparisons.get() + 1);
            *key < 10
        };
        assert_eq!(map.first(is_below, Generation(1)).map(|it| it.key), Some(150_000));
        assert!(comparisons.get() < 100, "{comparisons:?}");
    }
}
