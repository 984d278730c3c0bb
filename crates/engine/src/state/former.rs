//! What a shard held before its table was truncated or dropped.
//!
//! Truncating only sets the layer aside. Snapshots from before go on reading it as it is, and once
//! none is left its records are released a slice at a time.

use super::layer::Layer;
use logstor_format::{Generation, KeyOrder, Location};
use logstor_index::{Direction, Shard as Index, SortKey, Span};

pub enum Stage {
    /// Snapshots see it, but perhaps not the last version of a key that has older ones. Those keys
    /// are being superseded one by one; this span is left.
    Sifting(Span),
    /// Snapshots see all of it.
    Kept,
    /// Nobody sees it. The entries outside this span have been released.
    Releasing(Span),
    /// Only old versions can be left.
    Released,
}

pub struct Former {
    pub layer: Layer,
    /// The commit that ended it.
    pub until: Generation,
    pub stage: Stage,
}

impl Former {
    /// Whether the entry that the layer has for this key has been released.
    pub fn has_released(&self, key: &SortKey, location: Location) -> bool {
        matches!(&self.stage, Stage::Releasing(rest) if !rest.contains(key))
            && self.layer.index.get(key) == Some(location)
    }

    pub fn is_seen(&self) -> bool {
        matches!(self.stage, Stage::Sifting(_) | Stage::Kept)
    }

    pub fn is_spent(&self) -> bool {
        matches!(self.stage, Stage::Released) && self.layer.index.version_count() == 0
    }

    /// The next key to sift. After the last, the layer is kept.
    pub fn next_to_sift(&mut self) -> Option<SortKey> {
        let Stage::Sifting(rest) = &mut self.stage else { return None };
        let key = self.layer.index.first_with_history(rest).cloned();
        match &key {
            Some(key) => drop(rest.split_off_through(key.clone(), Direction::Forward)),
            None => self.stage = Stage::Kept,
        }
        key
    }

    /// Hands up to `most` records to `release`. After the last it gives the index, which takes a
    /// while to free.
    pub fn release_some(
        &mut self,
        order: KeyOrder,
        most: usize,
        mut release: impl FnMut(Location),
    ) -> Option<Index> {
        let Stage::Releasing(rest) = &mut self.stage else { return None };
        let last = self.layer.index.range(rest).inspect(|it| release(it.1)).nth(most - 1);
        if let Some(last) = last.map(|(key, _)| SortKey::new(order, key)) {
            rest.split_off_through(last, Direction::Forward);
            return None;
        }
        self.stage = Stage::Released;
        Some(self.layer.index.take_current())
    }
}
