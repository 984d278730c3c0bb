//! Opening, closing, crashing and failing.

use super::{DIR, Driver};
use crate::engine::check::contents::{check_total, read_all};
use crate::engine::config::pick;
use crate::engine::{Opening, Step, ensure};
use crate::runner::Failure;
use crate::{Crash, DamageKind, schedule};
use logstor::{Durability, Error};
use logstor_disk::{Disk, replace_file};
use rand::RngExt;
use std::path::Path;

const INDEX: &str = "store/ls_0-Index.db";
/// After this many openings that faults have stopped, the next meets none.
const FAULTY_OPENINGS: usize = 3;

impl Driver<'_> {
    /// Opens the store unless it is open, and checks it against what was promised.
    pub(super) fn open(&mut self) -> Result<(), Failure> {
        for attempt in 0.. {
            if self.node.store.is_some() {
                break;
            } else if self.node.exists {
                self.while_closed()?;
                self.check_files_of_version_1()?;
            }
            if attempt < FAULTY_OPENINGS {
                self.try_to_open()?;
            } else {
                self.node.store = Some(self.quietly(|it| Ok(it.options().open(DIR)?))?);
            }
            if self.node.store.is_some() {
                self.check_opened()?;
            }
        }
        Ok(())
    }

    fn try_to_open(&mut self) -> Result<(), Failure> {
        let recovers = !self.node.is_clean;
        let interrupted = recovers && self.node.armed.is_none() && self.rng.random_ratio(1, 4);
        if interrupted {
            let crash = pick(&mut self.rng, &[Crash::Process, Crash::Power]);
            self.node.arm_crash(crash, self.rng.random_range(10..120));
        }
        self.node.begin_step();
        self.node.is_clean = false;
        let options = self.options().use_saved_index(!self.rng.random_ratio(1, 5));
        self.trace.remark("  open");
        let opened = options.create(!self.node.exists).open(DIR);
        if self.node.has_sync_failed() {
            ensure!(opened.is_err(), "failed sync", "a sync failed, and the store opened");
            self.node.history.excuse_unsynced();
        }
        match opened {
            Ok(store) => self.node.store = Some(store),
            Err(error) => {
                let fair = self.node.has_met_accident() || self.node.disk.has_crashed();
                ensure!(fair, "open", "{error}");
                self.excuse(error)?;
            }
        }
        self.node.has_failed = false;
        if self.node.disk.has_crashed() {
            self.trace.count("crash during recovery", recovers.into());
            self.crashed_inside_call()?;
        }
        Ok(())
    }

    fn check_opened(&mut self) -> Result<(), Failure> {
        let found = self.quietly(|it| schedule::reading(|| read_all(&it.store(), &it.clock)))?;
        check_total(&found)?;
        let lost = self.node.history.reopen(found)?;
        self.trace.count("unpromised commits lost", lost.into());
        self.trace.count("open on a full disk", self.node.is_disk_limited.into());
        self.node.exists = true;
        self.check_version_at_opening()?;
        self.node.errors_at_opening = self.node.disk.error_count();
        self.recount()
    }

    /// What may happen to a directory between two openings.
    fn while_closed(&mut self) -> Result<(), Failure> {
        if self.rng.random_ratio(1, 5) {
            self.crash(Crash::Power);
            self.trace.count("power loss after a process crash", (!self.node.is_clean).into());
        }
        if self.rng.random_ratio(1, 4) {
            self.quietly(Self::tamper_with_index)?;
        }
        if self.rng.random_ratio(1, 5) {
            self.quietly(Self::look_without_writing)?;
        }
        Ok(())
    }

    fn tamper_with_index(&mut self) -> Step {
        let (disk, path) = (self.node.disk.clone(), Path::new(INDEX));
        let Ok(current) = disk.peek(path) else { return Ok(()) };
        let (branch, done) = match (self.rng.random_range(0..4), &self.node.old_index) {
            (0, _) => ("saved index deleted", disk.remove(path).is_ok()),
            (1, _) => {
                let kind = pick(&mut self.rng, DamageKind::ALL);
                self.node.is_index_damaged = true;
                ("saved index damaged", disk.damage(kind, |it| it == path).is_some())
            }
            (_, Some(old)) => ("saved index stale", replace_file(&disk, path, old).is_ok()),
            (_, None) => ("saved index stale", false),
        };
        self.node.old_index.get_or_insert(current);
        self.trace.remark(format_args!("  {branch}: {done}"));
        self.trace.count(branch, done.into());
        Ok(())
    }

    /// Verifies the store, and opens it read-only twice at once, by its saved index and without.
    pub(super) fn look_without_writing(&mut self) -> Step {
        self.trace.remark("  verify, and open read-only");
        let (disk, options) = (self.node.disk.clone(), self.options().read_only(true));
        let before = disk.digest();
        disk.set_read_only(self.rng.random());
        let mut report = options.verify(DIR)?;
        report.damage.retain(|it| !(self.node.is_index_damaged && it.path == Path::new(INDEX)));
        ensure!(report.is_sound(), "false damage", "{:?}", report.damage);
        let stores = [options.open(DIR)?, options.use_saved_index(false).open(DIR)?];
        let [saved, scanned] = [0, 1].map(|at| read_all(&stores[at], &self.clock));
        let (saved, scanned) = (saved?, scanned?);
        self.node.history.check_read_only(&scanned)?;
        crate::engine::check::contents::check_same("saved index", &scanned, &saved)?;
        let keys = scanned.rows().count() as u64;
        ensure!(report.keys == keys, "verify", "{report:?}, for a store of {keys} keys");
        let refusal = stores[0].drop_table("any");
        ensure!(matches!(refusal, Err(Error::ReadOnly)), "read-only", "a drop gave {refusal:?}");
        drop(stores);
        disk.set_read_only(false);
        ensure!(disk.digest() == before, "read-only", "the disk has changed");
        self.trace.count("read-only open of a crashed store", (!self.node.is_clean).into());
        Ok(())
    }

    pub(super) fn crash(&mut self, crash: Crash) {
        let armed = self.node.pause_faults();
        self.node.disk.crash(crash);
        self.restart(crash);
        self.node.resume_faults(armed);
    }

    pub(super) fn crashed_inside_call(&mut self) -> Result<(), Failure> {
        let Some((crash, _)) = self.node.armed.take() else {
            return Err(Failure::new("SIGBUS", "the store touched a mapping where it has no room"));
        };
        self.trace.reach("crash inside a call");
        self.restart(crash);
        Ok(())
    }

    fn restart(&mut self, crash: Crash) {
        let node = &mut self.node;
        if crash == Crash::Power || node.has_failed || node.has_sync_failed() {
            node.history.excuse_unsynced();
        }
        (node.held, node.store, node.has_failed) = (Default::default(), None, false);
        node.disk = node.disk.restart();
    }

    /// Closes the store while its snapshots and transactions are still held.
    pub(super) fn close(&mut self, next: Option<Opening>) -> Result<(), Failure> {
        if let Some(store) = self.node.store.take() {
            self.node.begin_step();
            // It may run maintenance, which deletes expired keys.
            self.node.history.see_time(self.now_millis());
            let closed = store.close();
            self.node.is_clean = closed.is_ok();
            match closed {
                Ok(()) => {
                    ensure!(!self.node.has_sync_failed(), "failed sync", "close gave no error");
                    self.node.history.promise(self.node.history.acknowledged(), Durability::Sync);
                }
                Err(error) => self.excuse(error).map(|()| self.node.history.excuse_unsynced())?,
            }
            self.poll_futures(true)?;
            let refusal = store.sync();
            ensure!(matches!(refusal, Err(Error::Closed)), "closed", "a sync gave {refusal:?}");
            self.node.held.reader = self.outlive_store(self.node.is_clean)?;
            self.node.has_failed = false;
            if self.node.disk.has_crashed() {
                self.crashed_inside_call()?;
            }
            let handles = self.node.disk.open_handle_count();
            let has_reader = self.node.held.reader.is_some();
            ensure!(handles == 0 || has_reader, "closed", "{handles} files are still open");
        }
        self.node.opening = next.unwrap_or(self.node.opening);
        Ok(())
    }

    /// After a failed sync or write to the log, reads must work and all else must be refused.
    pub(super) fn give_up_failed_store(&mut self) -> Result<(), Failure> {
        self.node.history.excuse_unsynced();
        self.quietly(|driver| {
            let store = driver.store();
            let mut refusals = vec![store.sync(), store.table("refused").map(drop)];
            for name in store.table_names() {
                refusals.push(store.table(&name)?.put("refused", ""));
            }
            let found = read_all(&store, &driver.clock);
            refusals.push(store.close());
            let refused = refusals.iter().all(|it| matches!(it, Err(Error::Failed(_))));
            ensure!(refused, "failed sync", "the store went on: {refusals:?}");
            driver.node.history.check_failed(&found?)?;
            Ok(driver.poll_futures(true)?)
        })?;
        self.trace.reach("refused after a failure");
        (self.node.held, self.node.store, self.node.has_failed) = (Default::default(), None, false);
        Ok(())
    }
}
