//! The parts of an open store, and the rule that none changes the directory once it is closed.

use super::{Library, Step, Task};
use crate::compaction::Compactor;
use crate::intake::Intake;
use crate::tier::Tierer;
use crate::{Error, Result};
use logstor_commitlog::Commitlog;
use logstor_disk::sync::{AtomicBool, Mutex, Ordering::SeqCst, RwLock};
use logstor_disk::{Lock, Process};
use std::sync::Arc;

#[derive(Debug)]
pub(super) struct Parts {
    pub library: Arc<Library>,
    pub intake: Intake,
    pub compactor: Compactor,
    pub tierer: Tierer,
    pub last_background_error: Mutex<Option<String>>,
    is_closed: AtomicBool,
    /// Every change shares this, and closing takes it alone. It says whether closing has been done.
    changes: RwLock<bool>,
    /// The directory's lock.
    lock: Mutex<Option<Box<dyn Lock>>>,
    /// A forked child must ask this before it takes a lock, whose holder may not be there.
    pub owner: Process,
}

impl Parts {
    pub fn new(library: Arc<Library>, intake: Intake, lock: Option<Box<dyn Lock>>) -> Self {
        Self {
            compactor: Compactor::new(library.clone()),
            tierer: Tierer::new(library.clone()),
            library,
            intake,
            last_background_error: Mutex::default(),
            is_closed: AtomicBool::new(false),
            changes: RwLock::default(),
            lock: Mutex::new(lock),
            owner: Process::current(),
        }
    }

    fn check_owner(&self) -> Result<()> {
        if self.owner.is_current() { Ok(()) } else { Err(Error::Forked) }
    }

    pub fn check_open(&self) -> Result<()> {
        self.check_owner()?;
        if self.is_closed.load(SeqCst) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Runs something that changes the store, if the store may be changed.
    pub fn change<T>(&self, change: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check_owner()?;
        let _changing = self.changes.read();
        self.check_open()?;
        if self.library.environment.is_read_only {
            return Err(Error::ReadOnly);
        }
        self.library.environment.check_not_halted()?;
        change()
    }

    /// Runs a step, and then removes the files that it, or a search that has ended, left behind.
    pub fn change_and_sweep<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        self.change(|| {
            let (stepped, swept) = (step(), self.library.catalog.sweep());
            stepped.and_then(|step| swept.map(|()| step))
        })
    }

    pub fn step(&self, task: Task) -> Result<Step> {
        self.change_and_sweep(|| match task {
            Task::Sync => {
                let has_synced = self.intake.log(Commitlog::tick)? == Some(true);
                Ok(if has_synced { Step::Worked } else { Step::Idle })
            }
            Task::Flush => self.intake.step(self.intake.threshold()),
            Task::Compact => self.compactor.step(false),
            Task::Tier => self.tierer.step(),
        })
    }

    pub fn close(&self) -> Result<()> {
        self.is_closed.store(true, SeqCst);
        // Of two callers the later may get here first, and must not return with the work undone.
        let mut is_done = self.changes.write();
        if std::mem::replace(&mut *is_done, true) {
            return Ok(());
        }
        self.intake.abandon_job();
        self.compactor.abandon_jobs();
        let mut closed = self.intake.log(Commitlog::close).map(drop);
        if !self.library.environment.is_read_only {
            closed = closed.and_then(|()| self.library.catalog.sweep());
        }
        drop(self.lock.lock().take());
        closed
    }

    /// In a forked child: closes its copies of the locks, which would keep the store in use after
    /// the parent's death.
    pub fn disown(&self) {
        drop(self.lock.try_lock().and_then(|mut lock| lock.take()));
        let _ = self.intake.log(Commitlog::close);
    }
}
