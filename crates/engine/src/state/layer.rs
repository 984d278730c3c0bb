//! A shard's keys from one truncation to the next, with their old versions.

use logstor_format::{Generation, Location};
use logstor_index::{Position, Shard as Index, SortKey};

/// What some entries of an index add up to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    pub key_bytes: u64,
    pub record_bytes: u64,
}

pub struct Layer {
    /// Read it freely, and change it through the methods here.
    pub index: Index,
    pub current: Sizes,
    /// The size of the records of old versions.
    pub retained_bytes: u64,
    /// The truncation that it began with.
    pub since: Generation,
    /// Goes up whenever a key comes or goes.
    pub edition: u64,
}

fn size_bytes(location: Option<Location>) -> u64 {
    location.map_or(0, |location| location.size_bytes().into())
}

impl Layer {
    pub fn new(index: Index, current: Sizes, since: Generation) -> Self {
        Self { index, current, retained_bytes: 0, since, edition: 0 }
    }

    /// Sets or removes the current location of a key that has been looked up.
    #[inline]
    pub fn set_at(&mut self, key: &SortKey, old: Position, new: Option<Location>) {
        let key_bytes = |location: Option<Location>| location.map_or(0, |_| key.key().len() as u64);
        self.current.key_bytes = self.current.key_bytes + key_bytes(new) - key_bytes(old.location);
        self.current.record_bytes =
            self.current.record_bytes + size_bytes(new) - size_bytes(old.location);
        self.edition += u64::from(old.location.is_some() != new.is_some());
        self.index.set_at(key, old, new);
    }

    /// The open snapshots that see the key's current version are those of this commit and later.
    pub fn current_since(&self, key: &SortKey) -> Generation {
        self.index.current_since(key).max(self.since)
    }

    /// Keeps a version that commit `until` supersedes.
    pub fn retain(&mut self, key: &SortKey, until: Generation, old: Option<Location>) {
        self.retained_bytes += size_bytes(old);
        self.index.retain_version(key, until, old);
    }

    /// Forgets the version that commit `until` superseded, and gives its record if it had one.
    pub fn forget(&mut self, key: &SortKey, until: Generation) -> Option<Location> {
        let location = self.index.release_version(key, until);
        self.retained_bytes -= size_bytes(location);
        location
    }
}
