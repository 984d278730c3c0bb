//! The steps of the background threads, and the checks that follow them.

use super::rest::run_out;
use super::sizes::MANY_KEYS;
use super::{DIR, Driver};
use crate::Crash;
use crate::engine::check::accounts::Holdings;
use crate::engine::check::contents::{before_any_expiry, check_same, read_all};
use crate::engine::check::{accounts, space};
use crate::engine::model::Edit;
use crate::engine::{Ack, Fill, Life, Opening, Payload, Step, Write, ensure};
use crate::runner::Failure;
use crate::schedule;
use logstor::simulation::{catch_up, step_settling};
use logstor::{Durability, Error, Store};
use logstor_disk::sync::unscheduled;

/// Those of 64 data files, and a few for the lock, the ledger, the saved index and the streams.
const MOST_HANDLES: usize = 64 + 8;

impl Driver<'_> {
    pub(super) fn sync(&mut self) -> Step {
        self.store().sync()?;
        self.node.history.promise(self.node.history.acknowledged(), Durability::Sync);
        Ok(self.poll_futures(true)?)
    }

    /// `step` is told whether it is the first.
    pub(super) fn maintain(
        &mut self,
        steps: u16,
        step: fn(&Store, bool) -> logstor::Result<bool>,
    ) -> Step {
        let store = self.store();
        for number in 0..steps {
            if !step(&store, number == 0)? {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn compact(&mut self) -> Step {
        Ok(self.store().compact()?)
    }

    pub(super) fn leave_room(&mut self, room_bytes: Option<u32>) -> Step {
        let disk = &self.node.disk;
        disk.set_capacity(room_bytes.map(|room| disk.used_bytes() + u64::from(room)));
        self.node.is_disk_limited = room_bytes.is_some();
        Ok(())
    }

    /// Adds to the history the deletes of expired keys that the store has made by itself.
    pub(super) fn notice_expiry(&mut self) -> Result<(), Failure> {
        if !self.count_marks() || self.node.disk.has_crashed() {
            return Ok(());
        }
        let deletes = self.quietly(|driver| {
            let (store, now, mut deletes) = (driver.store(), driver.now_millis(), Vec::new());
            let rows = driver.node.history.current().rows();
            for (name, key, _) in rows.filter(|(.., entry)| entry.is_expired(now)) {
                if let Some(table) = store.existing_table(name)?
                    && !before_any_expiry(&driver.clock, || table.contains_key(&key.bytes))?
                {
                    deletes.push((name.clone(), Edit::Set(key.clone(), None)));
                }
            }
            Ok(deletes)
        })?;
        self.trace.count("real size: many keys expired", (deletes.len() >= MANY_KEYS / 2).into());
        self.node.turnover.add_commit(self.config, self.node.history.current(), &deletes);
        self.node.history.acknowledge(deletes, Durability::Buffered);
        Ok(())
    }

    pub(super) fn recount(&self) -> Result<(), Failure> {
        let current = self.node.history.current();
        let older = current.older_versions(self.node.held.states());
        let held = Holdings { older, loose_values: self.node.held.loose_values() };
        let handles = self.node.disk.open_handle_count();
        let kept = self.node.held.reader.as_ref().and_then(|it| it.kept_files).unwrap_or(0);
        ensure!(handles <= MOST_HANDLES + kept, "descriptors", "{handles} files are open");
        catch_up(&self.store());
        // It holds each shard for as long as it takes to read all of it.
        unscheduled(|| accounts::check_descriptors(self.config, &self.store(), current, &held))
    }

    pub(super) fn audit(&mut self) -> Step {
        Ok(self.quietly(|driver| {
            let store = driver.store();
            let found = schedule::reading(|| read_all(&store, &driver.clock))?;
            check_same("contents", driver.node.history.current(), &found)?;
            driver.check_snapshots()?;
            for read_only in [false, true] {
                let second = driver.options().read_only(read_only).open(DIR);
                ensure!(matches!(second, Err(Error::InUse(_))), "one writer", "{second:?}");
            }
            driver.recount()?;
            accounts::check_full_segments(&store)
        })?)
    }

    /// With no faults left, writes must succeed, space must return to its bound, and a close must
    /// leave a sound store that has everything.
    pub(super) fn finish(&mut self) -> Result<(), Failure> {
        self.quietly(|driver| {
            driver.leave_room(None)?;
            let is_open = driver.node.store.is_some();
            if is_open {
                driver.step(Self::audit)?;
            }
            driver.node.held = Default::default();
            driver.step(Self::settle)?;
            if driver.node.opening.spare_segments.is_some() {
                driver.close(Some(Opening { spare_segments: None, ..driver.node.opening }))?;
            }
            let value = Some((Payload(100, Fill::Noise, 0), Life::Never));
            let put = |it: &mut Self| it.write(Write { table: 0, key: 1, value }, Ack::Default);
            driver.node.pause_faults();
            while driver.step(put)?.is_none() {
                // Only a crash that was armed during the opening can have stopped it.
                ensure!(driver.node.store.is_none(), "liveness", "a put fails with no fault");
            }
            driver.node.pause_faults();
            driver.close(None)?;
            driver.crash(Crash::Power);
            driver.check_files_of_version_1()?;
            driver.look_without_writing()
        })?;
        self.count_marks();
        Ok(())
    }

    fn settle(&mut self) -> Step {
        self.node.pause_faults();
        let store = self.store();
        for _round in 0..2 {
            run_out(&store, |is_first| step_settling(&store, is_first))?;
        }
        self.notice_expiry()?;
        if let Some(limit_bytes) = self.config.size_limit_bytes(self.node.opening) {
            space::check_saved_index_fits(limit_bytes, (&self.node.disk, DIR))?;
        }
        let (model, factor) = (self.node.history.current(), self.node.opening.most_space_factor());
        space::check_settled(self.config, factor, model, &store.stats(), (&self.node.disk, DIR))?;
        self.rest(false)
    }
}
