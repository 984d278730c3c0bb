//! The threads that call the step functions.

use super::parts::Parts;
use super::{Step, Task};
use crate::error::During;
use crate::{Error, Result};
use logstor_disk::sync::thread::{self, JoinHandle};
use logstor_disk::sync::{Monitor, Mutex};
use std::sync::Arc;
use std::time::Duration;

/// How soon a flush that failed is tried again.
const FLUSH_RETRY: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Workers {
    /// Not a `Condvar`: parking_lot lists its sleepers in one table for the whole process, and the
    /// entry of a thread that a fork leaves behind corrupts the child's table.
    signal: Arc<Monitor<Flags>>,
    threads: Mutex<Vec<JoinHandle>>,
}

#[derive(Debug, Default)]
struct Flags {
    is_stopping: bool,
    is_flush_due: bool,
}

impl Workers {
    pub fn start(&self, parts: &Arc<Parts>) -> Result<()> {
        let environment = &parts.library.environment;
        let settings = &environment.settings;
        let mut tasks = vec![(Task::Flush, FLUSH_RETRY)];
        tasks.extend(vec![
            (Task::Compact, settings.compaction_interval);
            settings.compaction_workers
        ]);
        if environment.objects.is_some() || settings.retention.is_some() {
            tasks.push((Task::Tier, settings.tiering_interval));
        }
        for (task, interval) in tasks {
            let (parts, signal) = (parts.clone(), self.signal.clone());
            let name = format!("events-{task:?}").to_lowercase();
            let thread = thread::spawn(&name, move || run(&parts, &signal, task, interval));
            self.threads.lock().push(thread.during("start a thread for", &environment.dir)?);
        }
        Ok(())
    }

    pub fn wake_flusher(&self) {
        if !self.signal.with(|flags| std::mem::replace(&mut flags.is_flush_due, true)) {
            self.signal.notify_all();
        }
    }

    /// Waits for each thread to finish its step.
    pub fn stop(&self) {
        self.signal.with(|flags| flags.is_stopping = true);
        self.signal.notify_all();
        self.threads.lock().drain(..).for_each(JoinHandle::join);
    }
}

fn run(parts: &Parts, signal: &Monitor<Flags>, task: Task, interval: Duration) {
    let (mut pause, mut may_be_woken) = (interval, true);
    loop {
        let is_woken = |flags: &mut Flags| {
            task == Task::Flush && may_be_woken && std::mem::take(&mut flags.is_flush_due)
        };
        let is_idle = |flags: &mut Flags| !flags.is_stopping && !is_woken(flags);
        if signal.wait_while(pause, is_idle, |flags| flags.is_stopping) {
            return;
        }
        let step = parts.step(task);
        may_be_woken = step.is_ok();
        pause = match step {
            Ok(Step::Worked) => Duration::ZERO,
            Ok(Step::Wait(pause)) => pause.min(interval),
            Ok(Step::Idle) => interval,
            Err(Error::Closed | Error::Failed { .. }) => return,
            Err(error) => {
                tracing::error!(%error, ?task, "a background step failed");
                *parts.last_background_error.lock() = Some(error.to_string());
                interval
            }
        };
    }
}
