//! Closing, crashing, damaging and opening again.

use super::Driver;
use crate::events::process::{Weather, counted, in_calm_failure};
use crate::events::workload::Question;
use crate::events::{invariants, require};
use crate::runner::Failure;
use crate::{Crash, DamageKind, SimDisk};
use logstor_events::{Durability, Error, Store};

/// After this many failures to open, the faults stop.
const PATIENCE: usize = 3;

impl Driver<'_> {
    /// Notes that a crash of this kind may come, and gives the disk to cause it on.
    pub(super) fn expect(&mut self, crash: Crash) -> &SimDisk {
        if crash == Crash::Power {
            self.needed = Durability::Sync;
        }
        &self.machine.disk
    }

    /// Gives whether the store closed without an error.
    pub(super) fn close(&mut self) -> Result<bool, Failure> {
        self.held.clear();
        let is_clean = self.attempt(Store::close)?.is_some() && !self.machine.disk.has_crashed();
        if is_clean {
            self.model.promise_all(Durability::Sync);
        }
        Ok(is_clean)
    }

    pub(super) fn reopen(&mut self) -> Result<(), Failure> {
        self.close()?;
        self.recover()
    }

    /// Opens the store in place of one that is closed or dead, and checks what it holds.
    pub(super) fn recover(&mut self) -> Result<(), Failure> {
        self.held.clear();
        for (branch, times) in counted(&self.store.stats().counters) {
            self.trace.count(branch, times);
        }
        let files_before = invariants::files_in(&self.machine.disk, "segments").len();
        for attempt in 1.. {
            self.machine.disk = self.machine.disk.restart();
            let before = self.machine.tally();
            match self.machine.open(&self.machine.disk, false) {
                Ok(store) if !self.machine.disk.has_crashed() => {
                    self.store = store;
                    break;
                }
                Ok(_) => {}
                Err(error) => self.machine.excuse(&error, before, before, self.trace)?,
            }
            self.trace.count("crash during recovery", self.machine.disk.has_crashed().into());
            if attempt == PATIENCE {
                self.change(Weather::default());
            }
        }
        // What a failed sync dropped is as lost as if the power had failed.
        let needed = if self.has_failed_sync() { Durability::Sync } else { self.needed };
        (self.opened, self.needed) = (self.machine.tally(), Durability::Write);
        (self.expired_events, self.unsynced_since) = (0, None);

        let (stats, disk) = (self.store.stats(), &self.machine.disk);
        self.trace.count("orphan file removed", u64::from(files_before > stats.segments.len()));
        self.trace.count(
            "WAL replayed beside segments",
            u64::from(stats.memtable_events > 0 && !stats.segments.is_empty()),
        );
        self.trace.count("opening flushed a scattered WAL", stats.counters.flushes);
        invariants::no_orphan_files(disk, &stats)?;
        invariants::cache_is_bounded(disk, &self.machine.config.settings)?;
        let found = self.machine.read_all(&self.store).map_err(in_calm_failure)?;
        self.model.recover(&found, needed, self.trace)
    }

    /// A copy of the disk with the store closed in order, on which it must hold just what the model
    /// does. The store itself is open again afterwards.
    fn closed_copy(&mut self) -> Result<Option<SimDisk>, Failure> {
        let copy = self.close()?.then(|| self.machine.in_calm(|| self.machine.disk.fork()));
        let was_undisturbed = self.machine.tally().disk_errors == self.opened.disk_errors;
        self.recover()?;
        Ok(copy.filter(|_| was_undisturbed))
    }

    pub(super) fn open_reader(&mut self, seed: u64) -> Result<(), Failure> {
        let Some(copy) = self.closed_copy()? else { return Ok(()) };
        let outside_cache = || {
            let files = copy.files().into_iter().map(|(path, _)| path);
            let files = files.filter(|path| !path.iter().any(|part| part == "cache"));
            files.map(|path| (copy.peek(&path).ok(), path)).collect::<Vec<_>>()
        };
        let (before, question) =
            (outside_cache(), Question::draw(seed, self.machine.now_seconds()));
        let reader = self.machine.open(&copy, true).map_err(in_calm_failure)?;
        self.trace.count("reader saw the WAL", reader.stats().memtable_events.min(1));
        let found: Result<Vec<_>, _> =
            self.machine.in_calm(|| question.put_to(&reader).events()?.collect());
        let is_right = found.map_err(in_calm_failure)? == question.answer(self.model.visible());
        require(is_right, "reader's answer is wrong", || format!("{question:?}"))?;
        drop(reader);
        require(before == outside_cache(), "reader changed the store", String::new)
    }

    /// Damage gives the whole answer or an error that names the file. Damage to a file that has a
    /// copy in the object store gives the whole answer.
    pub(super) fn damage_a_copy(&mut self, kind: DamageKind) -> Result<(), Failure> {
        let Some(copy) = self.closed_copy()? else { return Ok(()) };
        let Some(damage) = copy.damage(kind, |_| true) else { return Ok(()) };
        self.trace.note(format_args!("{damage:?}"));
        let (name, objects) =
            (damage.path.display().to_string(), self.machine.bucket.objects.keys());
        let segments = self.store.stats().segments;
        let segment =
            segments.iter().find(|segment| name.contains(&format!("/{:010}", segment.id)));
        let key = segment.and_then(|segment| segment.object_key.as_ref());
        let is_spare =
            name.contains("cache") || key.is_some_and(|key| self.is_sound(key, &objects));
        let found = self.machine.open(&copy, false).and_then(|store| {
            let found = self.machine.read_all(&store);
            self.trace.count("damaged copy passed over", store.stats().counters.damaged_copies);
            found
        });
        match found {
            Ok(found) => {
                require(found.iter().eq(self.model.visible()), "damage changed an answer", || name)
            }
            // The local copy is damaged, and the object was lost before.
            Err(_) if key.is_some() && !is_spare => Ok(()),
            Err(Error::Damaged { path, .. })
                if !is_spare && path.parent() == damage.path.parent() =>
            {
                self.trace.reach("damage reported");
                require(path == damage.path || name.contains("wal"), "damage misplaced", || name)
            }
            Err(error) => Err(Failure::new("damage mishandled", format!("{damage:?}: {error}"))),
        }
    }

    fn is_sound(&self, key: &String, objects: &[String]) -> bool {
        objects.contains(key) && !self.machine.bucket.state.lock().spoiled.contains(key)
    }
}
