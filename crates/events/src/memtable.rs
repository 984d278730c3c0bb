//! Events that are in the WAL and not yet in a segment.
//!
//! Each thread appends to one shard, and a shard is a list of chunks that know their span of time.
//! Nothing is sorted on the way in: a chunk is sorted when a search or a flush reaches its span.

use crate::batch::Entry;
use crate::registry::Flushed;
use crate::resume::Cursor;
use crate::rows::Rows;
use logstor_disk::sync::{AtomicU64, Mutex, Ordering::Relaxed, thread};
use std::collections::BTreeMap;
use std::sync::Arc;

const MAX_CHUNK_BYTES: u64 = 512 << 10;

#[derive(Debug)]
pub(crate) struct Memtable {
    shards: Vec<Mutex<Vec<Arc<Rows>>>>,
    chunk_bytes: usize,
    size_bytes: AtomicU64,
    /// The latest for each file that its events came from.
    cursors: Mutex<BTreeMap<u64, Cursor>>,
}

impl Memtable {
    pub fn new(shard_count: usize, threshold_bytes: u64) -> Self {
        Self {
            shards: (0..shard_count).map(|_| Mutex::default()).collect(),
            chunk_bytes: (threshold_bytes / 64).clamp(256, MAX_CHUNK_BYTES) as usize,
            size_bytes: AtomicU64::new(0),
            cursors: Mutex::default(),
        }
    }

    /// A search sees all of the entry or none of it.
    pub fn insert(&self, entry: Entry) {
        let mut chunks = self.shards[thread::number() % self.shards.len()].lock();
        let (mut rows, mut size_bytes) = (entry.rows().peekable(), 0);
        while let Some(next) = rows.peek() {
            let fits = |chunk: &Rows, size_bytes: usize| {
                let used = chunk.size_bytes() + chunk.len() * Rows::OVERHEAD_BYTES;
                chunk.len() == 0 || used + size_bytes <= self.chunk_bytes
            };
            if !chunks.last().is_some_and(|chunk| fits(chunk, next.size_bytes())) {
                chunks.last_mut().and_then(Arc::get_mut).map(Rows::shrink_to_fit);
                chunks.push(Arc::new(Rows::with_capacity(self.chunk_bytes)));
            }
            // If a search holds the open chunk, it keeps its copy.
            let chunk = Arc::make_mut(chunks.last_mut().expect("one was just pushed"));
            while let Some(row) = rows.next_if(|row| fits(chunk, row.size_bytes())) {
                chunk.push(row);
                size_bytes += row.size_bytes() + Rows::OVERHEAD_BYTES;
            }
        }
        self.size_bytes.fetch_add(size_bytes as u64, Relaxed);
        if let Some(cursor) = entry.cursor() {
            self.cursors.lock().insert(cursor.id, cursor);
        }
    }

    pub fn cursors(&self) -> Vec<Cursor> {
        self.cursors.lock().values().cloned().collect()
    }

    /// Zero only if it is empty.
    pub fn size_bytes(&self) -> u64 {
        self.size_bytes.load(Relaxed)
    }

    /// Its events as they are now. No chunk is empty.
    pub fn chunks(&self) -> Vec<Arc<Rows>> {
        // All at once, or an append to a later shard could be seen without one that came before it.
        let shards: Vec<_> = self.shards.iter().map(|shard| shard.lock()).collect();
        shards.iter().flat_map(|shard| shard.iter().cloned()).collect()
    }
}

/// The memtable that takes events, and the one before it while that is being flushed.
#[derive(Clone, Debug)]
pub(crate) struct Memtables {
    pub active: Arc<Memtable>,
    /// With what the registry will say once it is in a segment.
    pub frozen: Option<(Arc<Memtable>, Flushed)>,
}

impl Memtables {
    pub fn iter(&self) -> impl Iterator<Item = &Memtable> {
        self.frozen.iter().map(|(frozen, _)| &**frozen).chain([&*self.active])
    }
}
