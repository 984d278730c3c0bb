//! Reading beside a writer.
//!
//! A follower shares a lock, its lease, and then reads the registry. The writer looks for leases after
//! it has replaced the registry, and while there is one it removes no segment and no object.

use super::Environment;
use crate::error::During;
use crate::memtable::Memtable;
use crate::registry::Registry;
use crate::{Error, Result, wal};
use logstor_disk::sync::thread;
use logstor_disk::{Lock, LockMode};
use std::io::ErrorKind;
use std::time::Duration;

const LEASE_NAME: &str = "followers.lock";

/// A writer holds the lock only to see whether it can.
const LEASE_ATTEMPTS: u32 = 1000;

/// How often the WAL is read while flushes overtake it, and how often before damage is believed.
const ATTEMPTS: (u32, u32) = (100, 8);

/// `None` if no writer that looks for leases has opened the store.
pub(super) fn take_lease(environment: &Environment) -> Result<Option<Box<dyn Lock>>> {
    let path = environment.dir.join(LEASE_NAME);
    for _ in 0..LEASE_ATTEMPTS {
        match environment.disk.lock(&path, LockMode::Shared) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                thread::sleep(Duration::from_millis(2))
            }
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => return other.map(Some).during("lock", &path),
        }
    }
    Err(Error::InUse(environment.dir.clone()))
}

impl Environment {
    /// For the writer. It also creates the file of the lease.
    pub fn is_followed(&self) -> Result<bool> {
        let path = self.dir.join(LEASE_NAME);
        match self.disk.lock(&path, LockMode::Exclusive) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(true),
            // A full disk must not keep files from being removed.
            Err(_) if !self.list(&self.dir)?.iter().any(|name| name == LEASE_NAME) => Ok(false),
            other => other.map(|_| false).during("lock", &path),
        }
    }
}

/// A registry, and the events that it leaves to the WAL, as they were at one time.
pub(super) fn read(
    environment: &Environment,
    read_registry: impl Fn() -> Result<Registry>,
) -> Result<(Registry, Memtable)> {
    let (mut before, mut failures) = (read_registry()?, 0);
    for _ in 0..ATTEMPTS.0 {
        let memtable = environment.new_memtable();
        let replayed = wal::replay_in_use(environment, before.flushed, &memtable);
        // A flush is committed before its files go, so if there has been none, none was missed.
        let after = read_registry()?;
        match replayed {
            _ if after.flushed != before.flushed => before = after,
            Ok(()) => return Ok((after, memtable)),
            // A log that grows as it is read can look damaged.
            Err(error) if failures == ATTEMPTS.1 => return Err(error),
            Err(_) => failures += 1,
        }
    }
    Err(Error::InUse(environment.dir.clone()))
}
