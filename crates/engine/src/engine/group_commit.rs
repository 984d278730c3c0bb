//! Group commit: one thread at a time syncs the log, for everyone who wrote before it began.

use super::Engine;
use super::background::FailOnPanic;
use super::writer::Writer;
use crate::Result;
use logstor_format::Generation;
use logstor_segments::sync::{Condvar, Mutex, MutexGuard};
use std::task::{Poll, Waker};

#[derive(Default)]
struct State {
    /// The last commit known to be durable.
    synced: Generation,
    /// Somebody has the turn to sync.
    leading: bool,
    /// A checkpoint wants the turn. Writers let it go first, since its sync serves them too.
    checkpoint_waits: bool,
    tasks: Vec<(Generation, Waker)>,
}

pub struct GroupCommit {
    state: Mutex<State>,
    turn_ended: Condvar,
}

impl GroupCommit {
    pub fn new(synced: Generation) -> Self {
        Self { state: Mutex::new(State { synced, ..State::default() }), turn_ended: Condvar::new() }
    }

    pub fn synced(&self) -> Generation {
        self.state.lock().synced
    }
}

/// Passes the turn on however it ends, a panic in a user's `Disk` included.
struct Turn<'a> {
    group_commit: &'a GroupCommit,
    synced: Generation,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut state = self.group_commit.state.lock();
        (state.leading, state.synced) = (false, self.synced);
        drop(state);
        self.group_commit.turn_ended.notify_all();
    }
}

impl Engine {
    /// Returns once a commit is durable.
    pub fn sync_through(&self, generation: Generation) -> Result<()> {
        let mut state = self.group_commit.state.lock();
        while state.synced < generation {
            self.directory().check()?;
            if !state.leading && !state.checkpoint_waits {
                return self.lead(state, |_| Ok(()));
            }
            self.group_commit.turn_ended.wait(&mut state);
        }
        Ok(())
    }

    /// Makes every commit durable, and wakes the tasks that wait for that.
    pub fn sync_all(&self) -> Result<()> {
        let outcome = self.sync_through(self.last_commit());
        self.wake_tasks();
        outcome.and_then(|()| Ok(self.directory().check()?))
    }

    pub fn last_commit(&self) -> Generation {
        self.writer.lock().generation
    }

    /// Syncs the log, and lets `capture` see the state at exactly the commit that the sync covers.
    pub fn sync_and<T>(&self, capture: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        let mut state = self.group_commit.state.lock();
        state.checkpoint_waits = true;
        while state.leading {
            self.group_commit.turn_ended.wait(&mut state);
        }
        state.checkpoint_waits = false;
        self.lead(state, capture)
    }

    fn lead<T>(
        &self,
        mut state: MutexGuard<'_, State>,
        capture: impl FnOnce(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        state.leading = true;
        let synced = state.synced;
        drop(state);

        let mut turn = Turn { group_commit: &self.group_commit, synced };
        // Dropped first, so that those who wait wake to a store that has failed.
        let _guard = FailOnPanic::new(self);
        let (generation, captured) = self.sync_log(synced, capture)?;
        turn.synced = generation;
        Ok(captured)
    }

    fn sync_log<T>(
        &self,
        synced: Generation,
        capture: impl FnOnce(&mut Writer) -> Result<T>,
    ) -> Result<(Generation, T)> {
        let mut writer = self.writer.lock();
        self.directory().check()?;
        let Writer { log, space, .. } = &mut *writer;
        let files = log.begin_sync(space, &self.files, synced)?;
        let outcome = (writer.generation, capture(&mut writer)?);
        let filled = writer.log.take_filled();
        drop(writer);
        self.files.flush()?;
        self.files.start_writeback(filled);
        self.files.sync(files)?;
        Ok(outcome)
    }

    /// Whether a commit is durable. If not, `task` is woken when there is an answer.
    pub fn poll_synced(&self, generation: Generation, task: Option<&Waker>) -> Poll<Result<()>> {
        let mut state = self.group_commit.state.lock();
        if state.synced >= generation {
            return Poll::Ready(Ok(()));
        }
        self.directory().check()?;
        state.tasks.extend(task.map(|task| (generation, task.clone())));
        Poll::Pending
    }

    /// Wakes the tasks that have an answer. A waker may do anything, so the caller holds no lock.
    pub fn wake_tasks(&self) {
        let mut state = self.group_commit.state.lock();
        let answered =
            if self.directory().check().is_ok() { state.synced } else { Generation::LATEST };
        let tasks: Vec<_> = state.tasks.extract_if(.., |(wanted, _)| *wanted <= answered).collect();
        drop(state);
        tasks.into_iter().for_each(|(_, task)| task.wake());
    }
}
