//! What the files take, against the size limit.

use crate::{Error, Result};
use logstor_segments::sync::{AtomicU64, Ordering};

#[derive(Debug)]
pub struct Footprint {
    limit_bytes: Option<u64>,
    data_bytes: AtomicU64,
    /// All blob files, live or not.
    blob_bytes: AtomicU64,
}

impl Footprint {
    pub fn new(limit_bytes: Option<u64>, data_bytes: u64, blob_bytes: u64) -> Self {
        let [data_bytes, blob_bytes] = [data_bytes, blob_bytes].map(AtomicU64::new);
        Self { limit_bytes, data_bytes, blob_bytes }
    }

    pub fn blob_bytes(&self) -> u64 {
        self.blob_bytes.load(Ordering::Relaxed)
    }

    pub fn total_bytes(&self) -> u64 {
        self.blob_bytes() + self.data_bytes.load(Ordering::Relaxed)
    }

    pub fn set_data_bytes(&self, size_bytes: u64) {
        self.data_bytes.store(size_bytes, Ordering::Relaxed);
    }

    pub fn add_blob_bytes(&self, size_bytes: u64) {
        self.blob_bytes.fetch_add(size_bytes, Ordering::Relaxed);
    }

    pub fn remove_blob_bytes(&self, size_bytes: u64) {
        self.blob_bytes.fetch_sub(size_bytes, Ordering::Relaxed);
    }

    pub fn check_limit(&self) -> Result<()> {
        match self.limit_bytes {
            Some(limit_bytes) if self.total_bytes() > limit_bytes => {
                Err(Error::StoreFull { limit_bytes })
            }
            _ => Ok(()),
        }
    }
}
