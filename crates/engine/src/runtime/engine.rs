//! The owner of an open store.

use super::admission::Admission;
use super::threads::Threads;
use crate::checkpoint::Checkpoints;
use crate::limits::{MAX_SCHEMA_BYTES, check_table_name};
use crate::maintenance::Maintenance;
use crate::open::Opened;
use crate::state::table::TableState;
use crate::state::{StoreState, table_change};
use crate::{Durability, Limit, Result};
use logstor_disk::Lock;
use logstor_disk::sync::Mutex;
use logstor_format::{CatalogChange, Generation, TableEntry};
use std::sync::Arc;

/// Every handle that a user holds shares one, and the last closes the store.
pub struct Engine {
    pub state: Arc<StoreState>,
    pub maintenance: Arc<Maintenance>,
    pub admission: Admission,
    checkpoints: Arc<Checkpoints>,
    threads: Threads,
    /// Held while closing, so that a second caller returns only once the directory is free.
    lock: Mutex<Option<Box<dyn Lock>>>,
    /// The round in which the simulator is taking steps.
    #[cfg(feature = "simulation")]
    pub simulated_goal: Mutex<Option<crate::maintenance::Goal>>,
}

impl Engine {
    pub fn start(Opened { state, checkpoints, maintenance, lock }: Opened) -> Result<Arc<Self>> {
        let (maintenance, threads) = (Arc::new(maintenance), Threads::default());
        let engine = Arc::new(Self {
            admission: Admission::new(
                state.clone(),
                maintenance.clone(),
                threads.work_waits.clone(),
            ),
            state,
            maintenance,
            checkpoints,
            threads,
            lock: Mutex::new(lock),
            #[cfg(feature = "simulation")]
            simulated_goal: Mutex::default(),
        });
        if engine.state.options.background_threads && !engine.state.options.read_only {
            engine.threads.start(&engine.state, &engine.maintenance)?;
        }
        Ok(engine)
    }

    /// Waits for what [`Admission::commit`] left to do.
    #[inline]
    pub fn make_durable(&self, commit: Generation, durability: Durability) -> Result<()> {
        if durability.needs_sync() { self.state.group_commit.sync_through(commit) } else { Ok(()) }
    }

    /// Creates a table, unless another thread gets there first.
    pub fn create_table(&self, entry: &TableEntry) -> Result<()> {
        check_table_name(&entry.name)?;
        Limit::Schema.check(entry.schema.len(), MAX_SCHEMA_BYTES)?;
        self.state.status.check_writable()?;
        let (size_bytes, create) =
            (table_change::creation_bytes(entry), || table_change::create(&self.state, entry));
        let commit = self
            .admission
            .commit(1, || self.checkpoints.with_room_for_table(size_bytes, create))?;
        self.make_durable(commit, self.state.options.durability)
    }

    /// See [`table_change::rename`].
    pub fn rename_table(&self, from: &str, to: &str, replaces: bool) -> Result<()> {
        check_table_name(to)?;
        self.state.status.check_writable()?;
        let rename = || table_change::rename(&self.state, from, to, replaces);
        let longer_bytes = to.len().saturating_sub(from.len()) as u32;
        let commit = self
            .admission
            .commit(1, || self.checkpoints.with_room_for_table(longer_bytes, rename))?;
        self.make_durable(commit, self.state.options.durability)
    }

    /// Alters, truncates or drops a table, as `change` says once no other change can come between.
    pub fn change_table(
        &self,
        table: &Arc<TableState>,
        change: impl Fn() -> Result<CatalogChange>,
    ) -> Result<()> {
        let commit =
            self.admission.commit(1, || table_change::change(&self.state, table, &change))?;
        self.make_durable(commit, self.state.options.durability)
    }

    /// Makes everything durable and lets go of the files, which it does even if the former fails.
    pub fn close(&self) -> Result<()> {
        let state = &self.state;
        state.status.check_process()?;
        self.threads.stop(&state.status);
        let mut lock = self.lock.lock();
        self.maintenance.shrink_if_small();
        if !state.writer.stop_commits(&state.status) {
            return Ok(());
        }
        let outcome = self.maintenance.close();
        self.checkpoints.close();
        state.blobs.close();
        state.version.close();
        state.pieces.close(&state.files);
        state.writer.detach();
        state.files.close();
        *lock = None;
        drop(lock);
        state.group_commit.wake_tasks();
        outcome
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if self.state.status.check_process().is_err() {
            // Any thread may have been halfway through a change, so nothing is freed but the lock's
            // descriptor, which would keep the store locked after the parent's death.
            std::mem::forget((self.maintenance.clone(), std::mem::take(&mut self.threads)));
        } else if let Err(error) = self.close() {
            tracing::error!(%error, "closing the store failed");
        }
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.state.fmt(f)
    }
}
