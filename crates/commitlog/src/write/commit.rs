//! Group commit.
//!
//! Appends happen under one lock; syncs happen outside it, one at a time. Whoever needs a sync and
//! finds none running leads one, which writes and syncs every entry so far. Meanwhile others only
//! buffer: their chunk begins with a sync mark, which must not reach the file before that sync has
//! ended.

use super::writer::Writer;
use crate::{Durability, Position, Result};
use logstor_disk::sync::{Condvar, Mutex, MutexGuard, thread};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

/// A periodic sync of more than this first drains the file while writes go on.
const DRAIN_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Idle,
    /// A sync that promises nothing is running. Writes go on; other syncs wait, because of two
    /// at once only one might learn of an error.
    Draining,
    /// A sync is running, and nothing may be written.
    Committing,
}

#[derive(Debug)]
struct Locked {
    writer: Writer,
    phase: Phase,
    /// How many threads wait to use the disk between two syncs. They go before the next leader, or
    /// busy writers would keep them out for long.
    queued: usize,
}

type Guard<'a> = MutexGuard<'a, Locked>;

#[derive(Debug)]
pub(super) struct Committer {
    locked: Mutex<Locked>,
    idle: Condvar,
}

impl Committer {
    pub fn new(writer: Writer) -> Self {
        let locked = Mutex::new(Locked { writer, phase: Phase::Idle, queued: 0 });
        Self { locked, idle: Condvar::new() }
    }

    /// Runs `look`, which must not call the disk, at once.
    pub fn inspect<T>(&self, look: impl FnOnce(&Writer) -> T) -> T {
        look(&self.locked.lock().writer)
    }

    /// Runs `work` while no sync is running.
    pub fn exclusively<T>(&self, work: impl FnOnce(&mut Writer) -> T) -> T {
        let mut locked = self.locked.lock();
        self.await_idle(&mut locked);
        work(&mut locked.writer)
    }

    fn await_idle(&self, locked: &mut Guard<'_>) {
        if locked.phase != Phase::Idle {
            locked.queued += 1;
            self.idle.wait_while(locked, |locked| locked.phase != Phase::Idle);
            locked.queued -= 1;
            self.idle.notify_all();
        }
    }

    pub fn append(
        &self,
        payloads: &[&[u8]],
        durability: Durability,
        placed: impl FnMut(Position),
    ) -> Result<()> {
        let mut locked = self.locked.lock();
        let record_bytes = locked.writer.directory.options.version.batch_bytes(payloads);
        if locked.phase != Phase::Idle && !locked.writer.can_buffer(record_bytes) {
            self.await_idle(&mut locked);
        }
        locked.writer.attempt(|writer| writer.append(payloads, placed))?;
        self.reach(&mut locked, durability)
    }

    pub fn flush(&self, durability: Durability) -> Result<()> {
        let mut locked = self.locked.lock();
        locked.writer.check_usable()?;
        if durability.needs_sync() && locked.writer.synced == locked.writer.appended {
            return locked.writer.check_present();
        }
        self.reach(&mut locked, durability)
    }

    /// Returns once every entry so far has this durability.
    fn reach(&self, locked: &mut Guard<'_>, durability: Durability) -> Result<()> {
        let goal = locked.writer.appended;
        if durability.needs_sync() {
            while locked.writer.synced < goal {
                if locked.phase == Phase::Idle && locked.queued == 0 {
                    return self.lead(locked);
                }
                self.idle.wait(locked);
            }
        } else if durability.needs_write() {
            while locked.writer.written < goal {
                if locked.phase != Phase::Committing {
                    return locked.writer.attempt(Writer::write);
                }
                self.idle.wait(locked);
            }
        }
        Ok(())
    }

    fn lead(&self, locked: &mut Guard<'_>) -> Result<()> {
        let Some(mut sync) = locked.writer.attempt(Writer::begin_sync)? else { return Ok(()) };
        let result = self.sync_unlocked(locked, Phase::Committing, || sync.group.commit());
        let result = result.and_then(|()| locked.writer.check_present());
        locked.writer.end_sync(sync, result.is_ok());
        result
    }

    fn sync_unlocked(
        &self,
        locked: &mut Guard<'_>,
        phase: Phase,
        sync: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        locked.phase = phase;
        // A panic in a user's disk must not leave the others waiting.
        let outcome = MutexGuard::unlocked(locked, || catch_unwind(AssertUnwindSafe(sync)));
        locked.phase = Phase::Idle;
        self.idle.notify_all();
        locked.writer.attempt(|_| outcome.unwrap_or_else(|panic| resume_unwind(panic)))
    }

    /// Syncs if an entry has waited for `interval`, and says whether it did.
    pub fn sync_if_due(&self, interval: Duration) -> Result<bool> {
        let mut locked = self.locked.lock();
        locked.writer.check_present()?;
        let now = locked.writer.directory.options.clock.now();
        // A clock that has stepped back says nothing of how long it has been.
        let is_due = |since| now.checked_sub(since).is_none_or(|waited| waited >= interval);
        if !locked.writer.unsynced_since.is_some_and(is_due) {
            return Ok(false);
        }
        self.sync_gently(&mut locked).map(|()| true)
    }

    fn sync_gently(&self, locked: &mut Guard<'_>) -> Result<()> {
        if locked.phase == Phase::Idle
            && let Some(file) = locked.writer.file_with_backlog(DRAIN_BYTES)
        {
            self.sync_unlocked(locked, Phase::Draining, || file.sync())?;
        }
        self.reach(locked, Durability::Sync)
    }

    /// Syncs every `interval`, until the log is closed or has failed. Unpark it after closing.
    pub fn sync_periodically(&self, interval: Duration) {
        let mut locked = self.locked.lock();
        let clock = locked.writer.directory.options.clock.clone();
        let mut began = clock.now();
        while locked.writer.check_usable().is_ok() {
            let pause = pause(interval, clock.now().saturating_sub(began));
            // Not on a `Condvar`: parking_lot lists its sleepers in one table for the whole process,
            // and the entry of a thread that a fork leaves behind corrupts the child's table.
            MutexGuard::unlocked(&mut locked, || thread::park_timeout(pause));
            began = clock.now();
            if locked.writer.check_present().is_ok()
                && locked.writer.unsynced_since.is_some()
                && let Err(error) = self.sync_gently(&mut locked)
            {
                tracing::warn!(%error, "the periodic sync failed");
            }
        }
    }
}

/// How long to wait after a periodic sync that took `spent`. Writes wait for a sync, so however slow
/// those are, they get some time between them.
fn pause(interval: Duration, spent: Duration) -> Duration {
    interval.saturating_sub(spent).max(interval / 4)
}

#[cfg(test)]
mod tests {
    use super::super::recovery::recover;
    use super::*;
    use crate::Options;
    use logstor_disk::MemoryDisk;
    use std::sync::Arc;

    #[test]
    fn work_that_waited_for_a_sync_goes_before_the_next_one() {
        let options = Options::new().disk(Arc::new(MemoryDisk::new())).segment_size_bytes(1 << 16);
        let committer =
            Committer::new(Writer::new(recover(options, "log".as_ref()).unwrap().directory));
        committer.append(&[b"entry"], Durability::Buffered, drop).unwrap();
        committer.locked.lock().phase = Phase::Committing;
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| committer.exclusively(|writer| writer.synced));
            while committer.locked.lock().queued == 0 {
                std::thread::yield_now();
            }
            // A leader that goes straight on to its next sync.
            let mut locked = committer.locked.lock();
            committer.sync_unlocked(&mut locked, Phase::Committing, || Ok(())).unwrap();
            committer.reach(&mut locked, Durability::Sync).unwrap();
            assert_eq!(locked.writer.synced, 1);
            drop(locked);
            assert_eq!(waiter.join().unwrap(), 0);
        });
    }

    #[test]
    fn a_periodic_sync_counts_towards_its_interval() {
        let millis = Duration::from_millis;
        let pauses = [0, 60, 80, 500].map(|spent| pause(millis(100), millis(spent)));
        assert_eq!(pauses, [100, 40, 25, 25].map(millis));
    }
}
