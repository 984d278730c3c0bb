//! The two threads that call the step functions: one syncs, the other maintains.

use super::Engine;
use crate::maintenance::Goal;
use crate::{Error, Result};
use logstor_segments::sync::{Condvar, Mutex};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How often maintenance looks for work that no write announces.
const SETTLE_INTERVAL: Duration = Duration::from_secs(1);
/// While the log fills segments, maintenance looks this often. A thread that a writer wakes is often
/// given the writer's own core, and one that wakes by itself is not.
const BUSY_INTERVAL: Duration = Duration::from_millis(5);
/// How long the log counts as busy after it began a segment.
const BUSY_FOR: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Default, PartialEq)]
enum Call {
    #[default]
    None,
    Work,
    Stop,
}

/// Wakes a thread.
#[derive(Default)]
pub struct Signal {
    call: Mutex<Call>,
    raised: Condvar,
}

impl Signal {
    pub fn raise(&self) {
        let mut call = self.call.lock();
        if *call == Call::None {
            *call = Call::Work;
            drop(call);
            self.raised.notify_one();
        }
    }

    fn stop(&self) {
        *self.call.lock() = Call::Stop;
        self.raised.notify_one();
    }

    fn is_stopped(&self) -> bool {
        *self.call.lock() == Call::Stop
    }

    /// Waits for a call or for the timeout. Returns whether to go on.
    fn wait(&self, timeout: Duration) -> bool {
        let mut call = self.call.lock();
        if *call == Call::None {
            self.raised.wait_for(&mut call, timeout);
        }
        if *call == Call::Work {
            *call = Call::None;
        }
        *call != Call::Stop
    }
}

/// A panic may leave the state half changed, so nothing more may be written after one.
pub struct FailOnPanic<'a>(&'a Engine);

impl<'a> FailOnPanic<'a> {
    /// `None` if the caller's own panic is already unwinding, which is no fault of the store's.
    #[inline]
    pub fn new(engine: &'a Engine) -> Option<Self> {
        (!thread::panicking()).then(|| Self(engine))
    }
}

impl Drop for FailOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            let directory = self.0.directory();
            directory.fail("write", directory.root(), std::io::Error::other("the engine panicked"));
            self.0.flusher.raise();
        }
    }
}

/// Owns an open store. Every handle that a user holds shares one, and the last closes the store.
#[derive(Debug)]
pub struct Running {
    pub engine: Arc<Engine>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Running {
    pub fn start(engine: Engine) -> Result<Arc<Self>> {
        let running = Arc::new(Self { engine: Arc::new(engine), threads: Mutex::default() });
        let options = &running.engine.options;
        if options.background_threads && !options.read_only {
            running.spawn("logstor-sync", Engine::run_flusher)?;
            running.spawn("logstor-compact", Engine::run_maintainer)?;
        }
        Ok(running)
    }

    fn spawn(&self, name: &str, run: fn(&Engine)) -> Result<()> {
        let engine = self.engine.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                let _guard = FailOnPanic::new(&engine);
                run(&engine)
            }));
            if outcome.is_err() {
                // The thread that would tell them of the failure may be this one.
                engine.wake_tasks();
            }
        });
        let failed =
            logstor_segments::Error::io("start a thread for", self.engine.directory().root());
        self.threads.lock().push(thread.map_err(failed)?);
        Ok(())
    }

    pub fn close(&self) -> Result<()> {
        self.engine.flusher.stop();
        self.engine.maintainer.stop();
        let threads = std::mem::take(&mut *self.threads.lock());
        for thread in threads {
            // A task that the flusher wakes may drop the last handle right there.
            if thread.thread().id() != thread::current().id() {
                // A panic has made the store fail, which closing reports.
                let _ = thread.join();
            }
        }
        self.engine.close()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::error!(%error, "closing the store failed");
        }
    }
}

impl Engine {
    fn run_flusher(&self) {
        let mut began = Instant::now();
        while self.flusher.wait(self.options.sync_interval.saturating_sub(began.elapsed())) {
            began = Instant::now();
            if let Err(error) = self.sync_all() {
                return tracing::error!(%error, "syncing failed");
            }
        }
    }

    fn run_maintainer(&self) {
        // Recovery may have left work, so the first round does not wait.
        let (mut settled, mut timeout) = (Instant::now(), Duration::ZERO);
        let (mut log_use, mut busy_until) = (self.writer.lock().log.next_use(), Instant::now());
        while self.maintainer.wait(timeout) {
            let mut goal = Goal::KeepUp;
            let outcome = loop {
                if settled.elapsed() >= SETTLE_INTERVAL {
                    (settled, goal) = (Instant::now(), self.begin_settling());
                }
                let began = Instant::now();
                match self.maintain(goal) {
                    Ok(true) if !self.maintainer.is_stopped() => {}
                    other => break other,
                }
                // Saving is long and never urgent. At full speed it would take a core from the program.
                if self.is_only_saving() {
                    self.maintainer.wait(began.elapsed().min(BUSY_INTERVAL));
                }
            };
            match outcome {
                Err(error @ Error::Failed(_)) => {
                    return tracing::error!(%error, "maintenance stopped");
                }
                Err(error) => tracing::warn!(%error, "maintenance will try again"),
                Ok(_) => {}
            }
            let next_use = self.writer.lock().log.next_use();
            if std::mem::replace(&mut log_use, next_use) != next_use {
                busy_until = Instant::now() + BUSY_FOR;
            }
            timeout = if Instant::now() < busy_until {
                BUSY_INTERVAL
            } else {
                SETTLE_INTERVAL.saturating_sub(settled.elapsed())
            };
        }
    }
}
