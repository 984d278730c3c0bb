//! The superseded versions that snapshots still see, by key and then by age.
//!
//! Each is ranked by the commit that superseded it, so a snapshot never wades through the versions
//! that are kept for older ones.

use crate::ranked::{Ranked, RankedMap};
use crate::{Direction, SortKey, Span};
use logstor_format::{Generation, Location};
use std::cmp::Ordering;

/// Its key is the user's, and the commit that superseded it. It has no location if the key was absent.
pub(crate) type Version = Ranked<(SortKey, Generation), Option<Location>>;

const ANY: Generation = Generation(0);

#[inline(always)]
fn compare(version: &(SortKey, Generation), key: &SortKey, until: Generation) -> Ordering {
    version.0.cmp(key).then(version.1.cmp(&until))
}

#[derive(Debug, Default)]
pub(crate) struct History(RankedMap<(SortKey, Generation), Option<Location>>);

impl History {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn insert(&mut self, key: &SortKey, until: Generation, location: Option<Location>) {
        self.0.insert((key.clone(), until), until, location);
    }

    pub fn remove(&mut self, key: &SortKey, until: Generation) -> Option<Version> {
        self.0.remove(|it| compare(it, key, until))
    }

    pub fn location_mut(&mut self, key: &SortKey, until: Generation) -> Option<&mut Location> {
        self.0.get_mut(|it| compare(it, key, until))?.as_mut()
    }

    /// The first version, of any key, that follows those of `key` superseded up to `commit`.
    #[inline]
    fn after(&self, key: &SortKey, commit: Generation) -> Option<&Version> {
        self.0.first(|it| compare(it, key, commit).is_le(), ANY)
    }

    /// The key's first version that was superseded after `commit`.
    #[inline]
    pub fn seen_at(&self, key: &SortKey, commit: Generation) -> Option<&Version> {
        if self.0.is_empty() || commit >= Generation::LATEST {
            return None;
        }
        self.after(key, commit).filter(|version| version.key.0 == *key)
    }

    /// The key's last version.
    #[inline]
    pub fn newest(&self, key: &SortKey) -> Option<&Version> {
        if self.0.is_empty() {
            return None;
        }
        self.0.last(|(other, _)| other <= key, ANY).filter(|version| version.key.0 == *key)
    }

    /// The key's versions, oldest first.
    pub fn of_key<'a>(&'a self, key: &SortKey) -> impl Iterator<Item = &'a Version> {
        std::iter::successors(self.seen_at(key, ANY), |it| self.seen_at(key, it.rank))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Version> {
        std::iter::successors(self.0.first(|_| false, ANY), |it| self.after(&it.key.0, it.rank))
    }

    /// For each key in a span that has changed since `commit`, the version seen there.
    pub fn changed<'a>(
        &'a self,
        span: &'a Span,
        direction: Direction,
        commit: Generation,
    ) -> impl Iterator<Item = &'a Version> {
        let rank = Generation(commit.0.saturating_add(1));
        let next = move |passed: Option<&SortKey>| {
            let found = match (direction, passed) {
                (Direction::Forward, None) => self.0.first(|it| it.0 < span.start, rank),
                (Direction::Forward, Some(passed)) => self.0.first(|it| it.0 <= *passed, rank),
                (Direction::Backward, _) => {
                    let end = passed.or(span.end.as_ref());
                    let last = self.0.last(|it| end.is_none_or(|end| it.0 < *end), rank)?;
                    self.seen_at(&last.key.0, commit)
                }
            };
            found.filter(|version| span.contains(&version.key.0))
        };
        std::iter::successors(next(None), move |version| next(Some(&version.key.0)))
    }

    /// An estimate, for nodes that are about two thirds full.
    pub fn memory_bytes(&self) -> usize {
        self.len() * size_of::<Version>() * 3 / 2
    }
}
