//! Group commit: one thread at a time syncs the log, for everyone who wrote before it began.

use super::status::Status;
use super::writer::{Sealed, Writer};
use crate::Result;
use logstor_disk::sync::{Condvar, Mutex, MutexGuard};
use logstor_format::Generation;
use logstor_segments::DataFiles;
use std::sync::Arc;
use std::task::{Poll, Waker};

#[derive(Default)]
struct Queue {
    /// The last commit known to be durable.
    synced: Generation,
    /// Somebody has the turn to sync.
    leading: bool,
    /// A checkpoint wants the turn. Writers let it go first, since its sync serves them too.
    checkpoint_waits: bool,
    tasks: Vec<(Generation, Waker)>,
}

pub struct GroupCommit {
    queue: Mutex<Queue>,
    turn_ended: Condvar,
    writer: Arc<Writer>,
    files: Arc<DataFiles>,
    status: Arc<Status>,
}

/// Passes the turn on however it ends, a panic in a user's `Disk` included.
struct Turn<'a> {
    group_commit: &'a GroupCommit,
    synced: Generation,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut queue = self.group_commit.queue.lock();
        (queue.leading, queue.synced) = (false, self.synced);
        drop(queue);
        self.group_commit.turn_ended.notify_all();
    }
}

impl GroupCommit {
    /// For a log that is durable so far.
    pub fn new(writer: Arc<Writer>, files: Arc<DataFiles>, status: Arc<Status>) -> Self {
        let queue = Mutex::new(Queue { synced: writer.last_commit(), ..Queue::default() });
        Self { queue, turn_ended: Condvar::new(), writer, files, status }
    }

    pub fn synced(&self) -> Generation {
        self.queue.lock().synced
    }

    /// Returns once a commit is durable.
    pub fn sync_through(&self, commit: Generation) -> Result<()> {
        let mut queue = self.queue.lock();
        while queue.synced < commit {
            self.status.check_not_failed()?;
            if !queue.leading && !queue.checkpoint_waits {
                return self.lead(queue, |synced| Ok((self.writer.seal(synced)?, ()))).map(drop);
            }
            self.turn_ended.wait(&mut queue);
        }
        Ok(())
    }

    /// Makes every commit durable, and wakes the tasks that wait for that.
    pub fn sync_all(&self) -> Result<()> {
        let outcome = self.sync_through(self.writer.last_commit());
        let outcome = outcome.and_then(|()| self.status.check_present());
        self.wake_tasks();
        outcome
    }

    /// Syncs the log as far as `seal`, given the last durable commit, seals it.
    pub fn sync_for_checkpoint<T>(
        &self,
        seal: impl FnOnce(Generation) -> Result<(Sealed, T)>,
    ) -> Result<(Generation, T)> {
        let mut queue = self.queue.lock();
        queue.checkpoint_waits = true;
        while queue.leading {
            self.turn_ended.wait(&mut queue);
        }
        queue.checkpoint_waits = false;
        self.lead(queue, seal)
    }

    fn lead<T>(
        &self,
        mut queue: MutexGuard<'_, Queue>,
        seal: impl FnOnce(Generation) -> Result<(Sealed, T)>,
    ) -> Result<(Generation, T)> {
        queue.leading = true;
        let mut turn = Turn { group_commit: self, synced: queue.synced };
        drop(queue);
        // Dropped first, so that those who wait wake to a store that has failed.
        let _guard = self.status.fail_on_panic();
        let (Sealed { commit, files, filled }, captured) = seal(turn.synced)?;
        self.files.flush()?;
        self.files.start_writeback(filled);
        self.files.sync(files)?;
        self.status.check_present()?;
        turn.synced = commit;
        Ok((commit, captured))
    }

    /// Whether a commit is durable. If not, `task` is woken when there is an answer.
    pub fn poll_synced(&self, commit: Generation, task: Option<&Waker>) -> Poll<Result<()>> {
        let mut queue = self.queue.lock();
        if queue.synced >= commit {
            return Poll::Ready(Ok(()));
        }
        self.status.check_not_failed()?;
        queue.tasks.extend(task.map(|task| (commit, task.clone())));
        Poll::Pending
    }

    /// Wakes the tasks that have an answer. A waker may do anything, so the caller holds no lock.
    pub fn wake_tasks(&self) {
        let mut queue = self.queue.lock();
        let has_failed = self.status.check_not_failed().is_err();
        let answered = if has_failed { Generation::LATEST } else { queue.synced };
        let tasks: Vec<_> = queue.tasks.extract_if(.., |(wanted, _)| *wanted <= answered).collect();
        drop(queue);
        tasks.into_iter().for_each(|(_, task)| task.wake());
    }
}
