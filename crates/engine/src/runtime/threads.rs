//! The two threads that call the step functions: one syncs, the other maintains.

use crate::maintenance::{Goal, Maintenance};
use crate::signal::Signal;
use crate::state::StoreState;
use crate::state::status::Status;
use crate::{Error, Result};
use logstor_disk::sync::thread::{self, JoinHandle};
use logstor_disk::sync::{Instant, Mutex};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

/// How often maintenance looks for work that no write announces.
const SETTLE_INTERVAL: Duration = Duration::from_secs(1);
/// While the log fills segments, maintenance looks this often. A thread that a writer wakes is often
/// given the writer's own core, and one that wakes by itself is not.
const BUSY_INTERVAL: Duration = Duration::from_millis(5);
/// How long the log counts as busy after it began a segment.
const BUSY_FOR: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Threads {
    /// Wakes the thread that maintains.
    pub work_waits: Arc<Signal>,
    handles: Mutex<Vec<JoinHandle>>,
}

impl Threads {
    pub fn start(&self, state: &Arc<StoreState>, maintenance: &Arc<Maintenance>) -> Result<()> {
        let (maintenance, work_waits) = (maintenance.clone(), self.work_waits.clone());
        self.spawn("logstor-sync", state.clone(), keep_syncing)?;
        self.spawn("logstor-compact", state.clone(), move |state| {
            keep_maintaining(state, &maintenance, &work_waits)
        })
    }

    fn spawn(
        &self,
        name: &str,
        state: Arc<StoreState>,
        run: impl FnOnce(&StoreState) + Send + 'static,
    ) -> Result<()> {
        let root = state.directory().root().to_owned();
        let thread = thread::spawn(name, move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                let _guard = state.status.fail_on_panic();
                run(&state)
            }));
            if outcome.is_err() {
                // The thread that would tell them of the failure may be this one.
                state.group_commit.wake_tasks();
            }
        });
        let failed = logstor_segments::Error::io("start a thread for", &root);
        self.handles.lock().push(thread.map_err(failed)?);
        Ok(())
    }

    pub fn stop(&self, status: &Status) {
        status.sync_wanted.stop();
        self.work_waits.stop();
        let handles = std::mem::take(&mut *self.handles.lock());
        for handle in handles {
            // A task that the syncing thread wakes may drop the last handle right there.
            if !handle.is_current() {
                // A panic has made the store fail, which closing reports.
                handle.join();
            }
        }
    }
}

fn keep_syncing(state: &StoreState) {
    let (interval, mut began) = (state.options.sync_interval, Instant::now());
    while state.status.sync_wanted.wait(interval.saturating_sub(began.elapsed())) {
        began = Instant::now();
        if let Err(error) = state.group_commit.sync_all() {
            return tracing::error!(%error, "syncing failed");
        }
    }
}

fn keep_maintaining(state: &StoreState, maintenance: &Maintenance, work_waits: &Signal) {
    let next_use = || state.writer.inspect(|books| books.log.next_use());
    // Recovery may have left work, so the first round does not wait.
    let (mut settled, mut timeout) = (Instant::now(), Duration::ZERO);
    let (mut log_use, mut began_segment) = (next_use(), None);
    while work_waits.wait(timeout) {
        let mut round = None;
        let outcome = loop {
            if settled.elapsed() >= SETTLE_INTERVAL {
                (settled, round) = (Instant::now(), Some(Goal::Settle(maintenance.begin_round())));
            }
            let began = Instant::now();
            let mut outcome = maintenance.step(&mut Goal::KeepUp);
            if let (Ok(false), Some(goal)) = (&outcome, &mut round) {
                outcome = maintenance.step(goal);
            }
            match outcome {
                Ok(true) if !work_waits.is_stopped() => {}
                other => break other,
            }
            // Saving is long and never urgent. At full speed it would take a core from the program.
            if maintenance.is_only_saving() {
                work_waits.wait(began.elapsed().min(BUSY_INTERVAL));
            }
        };
        match outcome {
            Err(error @ Error::Failed(_)) => return tracing::error!(%error, "maintenance stopped"),
            Err(error) => tracing::warn!(%error, "maintenance will try again"),
            Ok(_) => {}
        }
        if std::mem::replace(&mut log_use, next_use()) != log_use {
            began_segment = Some(Instant::now());
        }
        timeout = if began_segment.is_some_and(|it| it.elapsed() < BUSY_FOR) {
            BUSY_INTERVAL
        } else {
            SETTLE_INTERVAL.saturating_sub(settled.elapsed())
        };
    }
}
