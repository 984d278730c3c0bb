//! What the files take, against the size limit.

use crate::{Error, Result};
use logstor_disk::sync::Mutex;

/// What counts against the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Share {
    Data,
    /// Live, dead, or being written.
    Blobs,
    SavedIndex,
    /// The saved index that is being written.
    Draft,
}

#[derive(Debug, Default)]
struct Sizes {
    by_share: [u64; 4],
    /// All that has ever been given back.
    freed_bytes: u64,
}

#[derive(Debug)]
pub struct Footprint {
    limit_bytes: u64,
    sizes: Mutex<Sizes>,
}

impl Footprint {
    pub fn new(limit_bytes: Option<u64>) -> Self {
        Self { limit_bytes: limit_bytes.unwrap_or(u64::MAX), sizes: Mutex::default() }
    }

    pub fn bytes(&self, share: Share) -> u64 {
        self.sizes.lock().by_share[share as usize]
    }

    /// Only ever grows, so that who lacked room can tell whether to try again.
    pub fn freed_bytes(&self) -> u64 {
        self.sizes.lock().freed_bytes
    }

    /// Whether this much more would be within the limit.
    pub fn fits(&self, more_bytes: u64) -> bool {
        self.sizes.lock().by_share.iter().sum::<u64>() + more_bytes <= self.limit_bytes
    }

    /// Takes note of what is there, whatever the limit.
    pub fn set(&self, share: Share, size_bytes: u64) {
        self.sizes.lock().by_share[share as usize] = size_bytes;
    }

    /// Files have been removed, and this much is left.
    pub fn shrink_to(&self, share: Share, size_bytes: u64) {
        self.give_back(share, self.bytes(share).saturating_sub(size_bytes));
    }

    /// Takes room for bytes that are about to be written.
    pub fn take(&self, share: Share, size_bytes: u64) -> Result<()> {
        let (sizes, limit_bytes) = (&mut self.sizes.lock().by_share, self.limit_bytes);
        if sizes.iter().sum::<u64>() + size_bytes > limit_bytes {
            return Err(Error::store_full(limit_bytes));
        }
        sizes[share as usize] += size_bytes;
        Ok(())
    }

    pub fn give_back(&self, share: Share, size_bytes: u64) {
        let mut sizes = self.sizes.lock();
        sizes.by_share[share as usize] -= size_bytes;
        sizes.freed_bytes += size_bytes;
    }
}
