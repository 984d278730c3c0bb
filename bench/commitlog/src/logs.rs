//! The contestants, with their default options unless the name says otherwise.

use anyhow::Result;
use logstor_commitlog::{Commitlog, Durability};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

pub trait Log: Sync {
    /// Returns once the payload would survive power loss.
    fn append_synced(&self, sequence: u64, payload: &[u8]) -> Result<()>;

    /// Stops background work, before the files are removed.
    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

type Open = fn(&Path) -> Result<Box<dyn Log>>;

pub const LOGS: [(&str, Open); 6] = [
    ("logstor-commitlog, discarding", |dir| {
        Ok(Box::new(Discarding { log: Commitlog::open(dir)?, newest: AtomicU64::new(0) }))
    }),
    ("logstor-commitlog, growing", |dir| Ok(Box::new(Commitlog::open(dir)?))),
    ("okaywal", |dir| Ok(Box::new(okaywal::WriteAheadLog::recover(dir, okaywal::LogVoid)?))),
    ("okaywal, 32 MiB files", |dir| {
        let options = okaywal::Configuration::default_for(dir).preallocate_bytes(32 << 20);
        Ok(Box::new(options.checkpoint_after_bytes(31 << 20).open(okaywal::LogVoid)?))
    }),
    ("raft-engine", |dir| {
        let config = raft_engine::Config { dir: dir.display().to_string(), ..Default::default() };
        Ok(Box::new(raft_engine::Engine::open(config)?))
    }),
    ("write and fdatasync", |dir| {
        Ok(Box::new(File::options().create(true).append(true).open(dir.join("log"))?))
    }),
];

/// Gives up each segment once it is full, so that its file is reused. okaywal does so by itself.
struct Discarding {
    log: Commitlog,
    newest: AtomicU64,
}

impl Log for Discarding {
    fn append_synced(&self, _: u64, payload: &[u8]) -> Result<()> {
        let position = self.log.append_with(payload, Durability::Sync)?;
        if self.newest.fetch_max(position.segment.0, Ordering::Relaxed) < position.segment.0 {
            self.log.discard_before(position)?;
        }
        Ok(())
    }
}

impl Log for Commitlog {
    fn append_synced(&self, _: u64, payload: &[u8]) -> Result<()> {
        self.append_with(payload, Durability::Sync)?;
        Ok(())
    }
}

impl Log for okaywal::WriteAheadLog {
    fn append_synced(&self, _: u64, payload: &[u8]) -> Result<()> {
        let mut entry = self.begin_entry()?;
        entry.write_chunk(payload)?;
        entry.commit()?;
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(self.shutdown()?)
    }
}

impl Log for raft_engine::Engine {
    fn append_synced(&self, sequence: u64, payload: &[u8]) -> Result<()> {
        let mut batch = raft_engine::LogBatch::default();
        // A few keys per writer, so that its table in memory stays small.
        batch.put(sequence >> 32, vec![b'k', sequence as u8], payload.to_vec())?;
        self.write(&mut batch, true)?;
        Ok(())
    }
}

impl Log for File {
    fn append_synced(&self, _: u64, payload: &[u8]) -> Result<()> {
        (&mut &*self).write_all(payload)?;
        Ok(self.sync_data()?)
    }
}
