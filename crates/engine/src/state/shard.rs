//! One shard of a table: its keys, and what is on the way in or out.

use super::former::{Former, Stage};
use super::last_commit::LastCommit;
use super::layer::{Layer, Sizes};
use super::unmerged::Unmerged;
use logstor_format::{Generation, KeyOrder, Location};
use logstor_index::{Direction, Page, Position, Role, Shard as Index, SortKey, Span};

pub struct Shard {
    pub layer: Layer,
    pub(super) unmerged: Option<Box<Unmerged>>,
    /// Oldest first.
    formers: Vec<Former>,
}

/// What snapshots keep alive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pinned {
    pub versions: u64,
    pub bytes: u64,
}

impl Shard {
    pub fn new(index: Index, sizes: Sizes) -> Self {
        Self { layer: Layer::new(index, sizes, Generation(0)), unmerged: None, formers: Vec::new() }
    }

    pub fn key_count(&self, last: &LastCommit) -> u64 {
        let gain = self.unmerged_at(Generation::LATEST, last).map_or(0, |unmerged| unmerged.gain);
        (self.layer.index.len() as u64).wrapping_add_signed(gain)
    }

    /// A large commit is hung on its shards one by one, and only then published.
    #[inline]
    fn unmerged_at(&self, commit: Generation, last: &LastCommit) -> Option<&Unmerged> {
        self.unmerged.as_deref().filter(|unmerged| unmerged.commit <= commit.min(last.get()))
    }

    /// Which former layer was the current one at a commit, if any.
    #[inline]
    fn former_at(&self, commit: Generation) -> Option<usize> {
        let is_older = self.formers.last()?.until > commit;
        is_older.then(|| self.formers.partition_point(|former| former.until <= commit))
    }

    #[inline]
    fn index_at(&self, commit: Generation) -> &Index {
        &self.former_at(commit).map_or(&self.layer, |at| &self.formers[at].layer).index
    }

    /// The key's location as of the last commit, or of an open snapshot's.
    #[inline]
    pub fn get_at(&self, key: &SortKey, commit: Generation, last: &LastCommit) -> Option<Location> {
        match self.unmerged_at(commit, last).and_then(|unmerged| unmerged.get(key)) {
            Some(new) => new,
            None => self.index_at(commit).get_at(key, commit),
        }
    }

    /// What an open snapshot sees of the first keys from one end of a span.
    pub fn page(
        &self,
        span: &Span,
        direction: Direction,
        commit: Generation,
        limit: usize,
    ) -> Page {
        let of_index = |span: &Span| self.index_at(commit).page(span, direction, commit, limit);
        match self.unmerged.as_ref().filter(|it| it.commit <= commit) {
            Some(unmerged) => unmerged.page(of_index, span, direction, limit),
            None => of_index(span),
        }
    }

    /// Whether a span may hold anything other than what an open snapshot sees there.
    pub fn changed_since(&self, span: &Span, snapshot: Generation) -> bool {
        let (then, now) = (self.index_at(snapshot), &self.layer.index);
        let has_keys = |index: &Index| index.range(span).next().is_some();
        then.changed_since(span, snapshot)
            || (self.former_at(snapshot).is_some() && (has_keys(then) || has_keys(now)))
            || self
                .unmerged
                .as_ref()
                .is_some_and(|it| it.commit > snapshot && it.touches(now, span))
    }

    /// Why a record, which commit `written_by` wrote and whose key has been looked up, is needed.
    #[inline]
    pub fn role(
        &self,
        key: &SortKey,
        position: Position,
        (location, written_by): (Location, Generation),
    ) -> Option<Role> {
        if position.location == Some(location) {
            return Some(Role::Current);
        }
        let former = self.former_at(written_by).map(|at| &self.formers[at]);
        let index = self.index_at(written_by);
        let is_kept = (former.is_some() || index.version_count() > 0)
            && index.get_at(key, written_by) == Some(location)
            && !former.is_some_and(|former| former.has_released(key, location));
        is_kept.then_some(Role::Retained)
    }

    /// Points whatever still points at a record at its copy. The record's commit has been merged.
    #[inline]
    pub fn relocate(
        &mut self,
        key: &SortKey,
        position: Position,
        from @ (location, written_by): (Location, Generation),
        to: Location,
    ) -> Option<Role> {
        let Some(at) = self.former_at(written_by) else {
            return self.layer.index.relocate_written(key, position, from, to);
        };
        let former = Some(&mut self.formers[at]).filter(|it| !it.has_released(key, location))?;
        let index = &mut former.layer.index;
        index.relocate_written(key, index.find(key), from, to).map(|_| Role::Retained)
    }

    /// Starts a new layer at commit `until`, and gives the old one. An empty one may as well stay.
    pub(super) fn truncate(&mut self, order: KeyOrder, until: Generation) -> Option<&mut Former> {
        assert!(self.unmerged.is_none(), "a shard is merged before it is truncated");
        if self.layer.index.is_empty() {
            return None;
        }
        let edition = self.layer.edition + 1;
        let empty = Layer { edition, ..Layer::new(Index::new(order), Sizes::default(), until) };
        let layer = std::mem::replace(&mut self.layer, empty);
        self.formers.push(Former { layer, until, stage: Stage::Sifting(Span::all(order)) });
        self.formers.last_mut()
    }

    /// The layer that commit `until` ended.
    pub(super) fn former(&mut self, until: Generation) -> Option<&mut Former> {
        let at = self.formers.binary_search_by_key(&until, |former| former.until).ok()?;
        Some(&mut self.formers[at])
    }

    /// The layer in which commit `until` superseded a version.
    pub(super) fn layer_until(&mut self, until: Generation) -> &mut Layer {
        let at = self.formers.partition_point(|former| former.until < until);
        self.formers.get_mut(at).map_or(&mut self.layer, |former| &mut former.layer)
    }

    /// Forgets the layer of [`Shard::layer_until`] if nothing is left of it.
    pub(super) fn forget_if_spent(&mut self, until: Generation) {
        let at = self.formers.partition_point(|former| former.until < until);
        if self.formers.get(at).is_some_and(Former::is_spent) {
            self.formers.remove(at);
        }
    }

    /// The current layer, and then the former ones.
    pub fn layers(&self) -> impl Iterator<Item = &Layer> {
        [&self.layer].into_iter().chain(self.formers.iter().map(|former| &former.layer))
    }

    pub fn pinned(&self) -> Pinned {
        let old = self.layers().map(|it| (it.index.version_count(), it.retained_bytes));
        let seen = self.formers.iter().filter(|former| former.is_seen());
        let whole = seen.map(|it| (it.layer.index.len(), it.layer.current.record_bytes));
        old.chain(whole).fold(Pinned::default(), |sum, (versions, bytes)| Pinned {
            versions: sum.versions + versions as u64,
            bytes: sum.bytes + bytes,
        })
    }
}
