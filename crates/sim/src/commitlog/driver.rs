//! Runs operations on the real log, and tells the model what came of them.

use super::blind_spots::{BROKEN_BY_TEAR, segment_name, tore_into_padding};
use super::damage::Trial;
use super::ensure;
use super::model::Model;
use super::plan::{Config, DIR, FIRST_STEP_BYTES, Operation, SYNC_INTERVAL, payload};
use crate::growth::has_grown;
use crate::runner::{Failure, Trace};
use crate::schedule::bounded;
use crate::{Crash, DamageKind, Fault, SimDisk};
use logstor_commitlog::{Commitlog, Durability, Entry, Error, FindingKind, Position, Version};
use logstor_disk::{Clock, ManualClock};
use std::sync::Arc;
use std::time::Duration;

/// The budget of one operation, with the opening before it and the checks after it.
const OPERATION_WORK: u64 = 200_000;

pub(super) fn run(
    config: &Config,
    operations: &[Operation],
    trace: &mut Trace,
) -> Result<(), Failure> {
    let disk = SimDisk::new(config.seed);
    trace.follow(&disk);
    disk.set_garbling(config.garbling);
    disk.set_ignore_syncs(config.ignore_syncs);
    for fault in [Fault::Io, Fault::NoSpace, Fault::Short] {
        disk.set_fault_rate_everywhere(fault, config.fault_rate);
    }
    if let Some((crash, after_calls)) = config.first_crash {
        disk.arm_crash(crash, after_calls);
    }
    let mut driver = Driver {
        config,
        trace,
        disk,
        clock: Arc::default(),
        version: config.version,
        log: None,
        model: Model::default(),
        kept: Durability::Buffered,
        armed: config.first_crash.map(|(crash, _)| crash),
        serial: 0,
        sync_ends: Vec::new(),
        syncs_seen: 0,
        unsynced_since: None,
        errors_seen: 0,
        failed_syncs_seen: 0,
        is_full: false,
        was_refused_room: false,
        in_blind_spot: false,
        furthest_offset: 0,
        largest_append_bytes: 0,
    };
    driver.clock.set(Duration::from_secs(1000));
    let result =
        operations.iter().try_for_each(|it| driver.step(it)).and_then(|()| driver.finish());
    if driver.in_blind_spot && result.as_ref().is_err_and(|it| BROKEN_BY_TEAR.contains(&&*it.check))
    {
        driver.trace.reach("blind spot: a tear that reads as padding");
        return Ok(());
    }
    result
}

struct Driver<'a> {
    config: &'a Config,
    trace: &'a mut Trace,
    disk: SimDisk,
    clock: Arc<ManualClock>,
    version: Version,
    log: Option<Commitlog>,
    model: Model,
    /// The weakest promise that holds through all that has happened since the log was opened.
    kept: Durability,
    armed: Option<Crash>,
    serial: u64,
    sync_ends: Vec<Position>,
    syncs_seen: u64,
    unsynced_since: Option<Duration>,
    errors_seen: u64,
    failed_syncs_seen: u64,
    is_full: bool,
    was_refused_room: bool,
    /// Whether the recovery under way, or the damage trial, started from bytes that hide a tear.
    in_blind_spot: bool,
    /// The most that any segment has held, and the most that one append has asked for.
    furthest_offset: u64,
    largest_append_bytes: u64,
}

impl Driver<'_> {
    fn step(&mut self, operation: &Operation) -> Result<(), Failure> {
        bounded("an operation", OPERATION_WORK, || self.perform(operation))
    }

    fn perform(&mut self, operation: &Operation) -> Result<(), Failure> {
        self.trace.note(format_args!("{operation:?}"));
        match *operation {
            Operation::Crash(crash) => {
                self.armed = Some(crash);
                self.disk.crash(crash);
                self.restart();
            }
            Operation::ArmCrash(crash, after_calls) => {
                self.armed = Some(crash);
                self.disk.arm_crash(crash, after_calls);
            }
            Operation::Fail(call, fault) => self.disk.fail_next(call, fault),
            Operation::Room(room) => {
                self.is_full = room == Some(0);
                self.disk.set_capacity(room.map(|room| self.disk.used_bytes() + room));
            }
            _ => {
                if let Some(log) = self.open()? {
                    self.use_log(&log, operation)?;
                }
            }
        }
        let files = self.disk.files();
        let segments = files.iter().filter(|(path, _)| segment_name(path).is_some());
        let sizes = segments.map(|&(_, size_bytes)| size_bytes);
        // Room for the trailers of a record, and for the six pages or blocks around it.
        let needed = self.furthest_offset + self.largest_append_bytes * 9 / 8 + 6 * 4096;
        let is_modest = sizes.clone().all(|size| size <= FIRST_STEP_BYTES.max(2 * needed));
        ensure(is_modest, "files stay in proportion", || format!("{files:?} for {needed} bytes"))?;
        let total: u64 = sizes.sum();
        ensure(total <= self.config.max_total_bytes, "size limit", || format!("{files:?}"))
    }

    fn use_log(&mut self, log: &Commitlog, operation: &Operation) -> Result<(), Failure> {
        match *operation {
            Operation::Append(ref sizes, durability) => self.append(log, sizes, durability)?,
            Operation::Flush => self.promise(log, log.flush(), Durability::Write)?,
            Operation::Sync => self.promise(log, log.sync(), Durability::Sync)?,
            Operation::Rotate => self.promise(log, log.rotate().map(drop), Durability::Sync)?,
            Operation::Tick(millis) => self.tick(log, millis)?,
            Operation::Discard(percent) => {
                let before = self.model.position_at(percent);
                self.model.begin_discard(before);
                if self.settle(log.discard_before(before))?.is_some() {
                    self.model.finish_discard(before);
                }
            }
            Operation::Replay(percent, discard) => self.replay(log, percent, discard)?,
            Operation::Close(version) => {
                self.close(log)?;
                self.version = version;
            }
            Operation::Damage(kind, end) => self.try_damage(log, kind, end)?,
            _ => unreachable!("{operation:?} needs no log"),
        }
        match &self.log {
            Some(log) => {
                let end = log.end_position();
                self.furthest_offset = self.furthest_offset.max(end.offset.into());
                self.model.saw_end(end)
            }
            None => Ok(()),
        }
    }

    /// Takes the result of a call on the log. An error must have a cause, and a failed sync must
    /// give one.
    fn settle<T>(&mut self, result: Result<T, Error>) -> Result<Option<T>, Failure> {
        let provoked = self.disk.error_count() > self.errors_seen || self.disk.has_crashed();
        let sync_failed = self.disk.failed_sync_count() > self.failed_syncs_seen;
        self.errors_seen = self.disk.error_count();
        self.failed_syncs_seen = self.disk.failed_sync_count();
        let error = match result {
            Ok(_) if sync_failed => {
                return Err(Failure::new("failed sync", "was called a success"));
            }
            Ok(value) => return Ok(Some(value)),
            Err(error) => error,
        };
        self.trace.note(&error);
        let caused = provoked && matches!(error, Error::Io { .. });
        ensure(caused, "no error without a cause", || error.to_string())?;
        if sync_failed {
            self.kept = Durability::Sync;
            if let Some(log) = self.log.take() {
                let refused =
                    matches!(log.append(""), Err(Error::Failed { .. })) && log.sync().is_err();
                ensure(refused, "failed sync", || "the log went on".into())?;
                self.trace.reach("refused after a failed sync");
            }
        }
        if self.disk.has_crashed() {
            self.restart();
        } else if error.is_disk_full() {
            self.trace.reach("disk full");
            self.was_refused_room = self.log.is_some();
        } else if let Some(log) = self.log.take() {
            // After an error in a replay the log is sound, and closing it meets faults of its own.
            self.kept = self.kept.max(Durability::Write);
            let closed = log.close();
            if !matches!(closed, Err(Error::Failed { .. })) {
                self.settle(closed)?;
            }
        }
        Ok(None)
    }

    fn restart(&mut self) {
        let lost_power = self.armed.take() == Some(Crash::Power);
        self.kept = self.kept.max(if lost_power { Durability::Sync } else { Durability::Write });
        self.log = None;
        self.disk = self.disk.restart();
    }

    /// A copy of the disk that will meet no fault.
    fn calm_copy(&self) -> SimDisk {
        let copy = self.disk.fork();
        copy.stop_faults();
        copy.disarm_crash();
        copy.set_capacity(None);
        copy
    }

    /// The open log, unless opening it meets a fault.
    fn open(&mut self) -> Result<Option<Commitlog>, Failure> {
        if self.log.is_some() {
            return Ok(self.log.clone());
        }
        let existed = self.model.positions().next().is_some();
        let options = self.config.options(&self.disk, self.version).clock(self.clock.clone());
        let opened = options.open(DIR);
        self.in_blind_spot = tore_into_padding(&self.disk, &self.model);
        self.trace.count("crash during recovery", self.disk.has_crashed().into());
        if let Err(Error::Corrupt(finding)) = &opened {
            return Err(Failure::new("opens by itself", finding));
        }
        let Some(log) = self.settle(opened)? else { return Ok(None) };
        self.trace.count("open on a full disk", (existed && self.is_full).into());
        for finding in log.recovery() {
            self.trace.note(finding);
            self.trace.count("torn tail", (finding.kind == FindingKind::TornTail).into());
            self.trace.count("leftovers", (finding.kind == FindingKind::Leftovers).into());
        }

        let entries = self.read_copy()?;
        let (batches, lost) = self.model.check(&entries, self.kept)?;
        self.trace.count("unsynced entries lost", lost);
        self.model.batches = batches;
        self.model.saw_end(log.end_position())?;
        (self.kept, self.unsynced_since) = (Durability::Buffered, None);
        (self.was_refused_room, self.in_blind_spot) = (false, false);
        (self.log, self.syncs_seen) = (Some(log), 0);
        Ok(self.log.clone())
    }

    /// Every entry in the files as they are.
    fn read_copy(&mut self) -> Result<Vec<Entry>, Failure> {
        let copy = self.calm_copy();
        let paths = copy.files().into_iter().map(|(path, _)| path);
        let unreadable = |error| Failure::new("readable", error);
        let options = self.config.options(&copy, self.version);
        let mut replay = options.read_files(paths).map_err(unreadable)?;
        let entries = replay.by_ref().collect::<Result<_, _>>().map_err(unreadable)?;
        self.trace.count("incomplete fragmented entry", replay.incomplete_entries());
        Ok(entries)
    }

    fn append(
        &mut self,
        log: &Commitlog,
        sizes: &[usize],
        durability: Durability,
    ) -> Result<(), Failure> {
        let payloads: Vec<_> =
            (self.serial..).zip(sizes).map(|(n, &size)| payload(n, size)).collect();
        self.serial += sizes.len() as u64;
        let size_bytes = sizes.iter().sum::<usize>() as u64;
        self.largest_append_bytes = self.largest_append_bytes.max(size_bytes);
        let (before, start, files) = (log.stats(), log.end_position(), self.disk.files());
        match log.append_batch_with(&payloads, durability) {
            Ok(positions) => {
                self.trace.count("file grew", has_grown(&files, &self.disk.files()).into());
                // Its own segment would have held it twice over.
                let left_early = start.offset > 0
                    && positions[0].segment > start.segment
                    && 2 * (u64::from(start.offset) + size_bytes) < self.config.segment_bytes
                    && self.config.segment_bytes > FIRST_STEP_BYTES;
                self.trace.count("sealed for lack of room to grow", left_early.into());
                self.trace.count("fragmented entry", (size_bytes > log.max_batch_bytes()).into());
                self.trace
                    .count("recycled file reused", log.stats().reused_files - before.reused_files);
                let resumed = std::mem::take(&mut self.was_refused_room);
                self.trace.count("write resumed after a full disk", resumed.into());
                self.model.appended(payloads, positions)?;
                if log.stats().syncs > before.syncs {
                    self.unsynced_since = None;
                }
                self.unsynced_since.get_or_insert(self.clock.now());
                self.promise(log, Ok(()), durability)
            }
            Err(error @ Error::TooLarge { .. }) => {
                self.trace.reach("entry too large");
                let over = match sizes.len() as u64 {
                    1 => size_bytes > log.max_entry_bytes(),
                    count => 16 + 12 * count + size_bytes > log.max_batch_bytes(),
                };
                ensure(over, "refused rightly", || error.to_string())
            }
            Err(error @ Error::Full { .. }) => {
                self.trace.reach("log full");
                // Refusing has sealed the segment, which synced it.
                self.promise(log, Ok(()), Durability::Sync)?;
                let tight = log.stats().segment_bytes + self.config.segment_bytes;
                let fragmented = size_bytes + 8 > log.max_batch_bytes();
                let full = tight > self.config.max_total_bytes || fragmented && before.segments > 0;
                ensure(full, "refused rightly", || error.to_string())
            }
            Err(error) => {
                self.trace.reach("append in doubt");
                self.model.in_doubt(payloads);
                self.unsynced_since = None;
                self.settle::<()>(Err(error)).map(drop)
            }
        }
    }

    fn promise(
        &mut self,
        log: &Commitlog,
        result: Result<(), Error>,
        durability: Durability,
    ) -> Result<(), Failure> {
        if self.settle(result)?.is_some() {
            self.model.promise(durability);
            if durability == Durability::Sync {
                self.unsynced_since = None;
                let end = log.end_position();
                // A sync with no new entry does nothing, and may leave off inside a chunk.
                if log.stats().syncs > self.syncs_seen && self.sync_ends.last() != Some(&end) {
                    self.sync_ends.push(end);
                }
            }
        }
        self.syncs_seen = log.stats().syncs;
        Ok(())
    }

    fn tick(&mut self, log: &Commitlog, millis: i64) -> Result<(), Failure> {
        let now = Duration::from_millis((self.clock.now().as_millis() as i64 + millis) as u64);
        self.clock.set(now);
        match log.tick() {
            Ok(false) => {
                let late = self.unsynced_since.is_some_and(|since| now >= since + SYNC_INTERVAL);
                ensure(!late, "sync interval", || "an entry has waited too long".into())
            }
            result => {
                self.trace.reach("periodic sync");
                self.promise(log, result.map(drop), Durability::Sync)
            }
        }
    }

    fn replay(&mut self, log: &Commitlog, percent: usize, discard: bool) -> Result<(), Failure> {
        let from = self.model.position_at(percent);
        let Some(replay) = self.settle(log.replay(from))? else { return Ok(()) };
        self.model.promise(Durability::Write);
        let mut expected = self.read_copy()?;
        self.model.check(&expected, Durability::Buffered)?;
        expected.retain(|entry| entry.position >= from);
        if discard {
            self.model.begin_discard(log.end_position());
            if self.settle(log.discard_before(log.end_position()))?.is_none() {
                return Ok(());
            }
            self.trace.count("replay held back a discard", (log.stats().segments > 1).into());
        }
        let Some(entries) = self.settle(replay.collect::<Result<Vec<_>, _>>())? else {
            return Ok(());
        };
        ensure(entries == expected, "replay from a position", || format!("differs from {from} on"))
    }

    /// Says whether closing succeeded.
    fn close(&mut self, log: &Commitlog) -> Result<bool, Failure> {
        self.log = None;
        self.trace.remark("close");
        let spare_bytes = log.stats().recycled_bytes;
        let closed = self.settle(log.close())?.is_some();
        self.trace.count("spare cut down", (log.stats().recycled_bytes < spare_bytes).into());
        if closed {
            self.model.promise(Durability::Sync);
        }
        self.kept = self.kept.max(Durability::Write);
        Ok(closed)
    }

    fn try_damage(
        &mut self,
        log: &Commitlog,
        kind: DamageKind,
        end: Option<Crash>,
    ) -> Result<(), Failure> {
        let closed = end.is_none() && self.close(log)?;
        let mut disk = self.calm_copy();
        // After a failed close the cache may differ from the device, which would be a second fault.
        if end != Some(Crash::Process) {
            disk.lose_power();
            disk = disk.restart();
        }
        self.in_blind_spot = tore_into_padding(&disk, &self.model);
        Trial { config: self.config, model: &self.model, disk, sync_ends: &self.sync_ends, closed }
            .run(kind, self.trace)?;
        self.in_blind_spot = false;
        Ok(())
    }

    /// One tick syncs what is left, and later ones leave the disk alone.
    fn rest(&mut self) -> Result<(), Failure> {
        let tick = Operation::Tick(SYNC_INTERVAL.as_millis() as i64);
        self.step(&Operation::Append(vec![9], Durability::Buffered))?;
        self.step(&tick)?;
        let calls = self.disk.call_count();
        (0..3).try_for_each(|_| self.step(&tick))?;
        let more = self.disk.call_count() - calls;
        ensure(more == 0, "comes to rest", || format!("an idle log made {more} calls"))
    }

    /// Once the faults stop, the log must open on a full disk, give space back and take writes.
    fn finish(&mut self) -> Result<(), Failure> {
        self.disk.stop_faults();
        let is_new = self.model.positions().next().is_none();
        let mut steps =
            vec![Operation::Crash(Crash::Power), Operation::Room((!is_new).then_some(0))];
        steps.extend([Operation::Discard(100), Operation::Room(None)]);
        steps.extend([Operation::Append(vec![9], Durability::Sync), Operation::Sync]);
        let errors = self.disk.error_count();
        steps.iter().try_for_each(|step| self.step(step))?;
        let (stats, unhindered) =
            (self.log.as_ref().map(Commitlog::stats), self.disk.error_count() == errors);
        let renewed = stats.as_ref().is_some_and(|it| it.segments == 1 && it.entries == 1);
        ensure(renewed && unhindered, "works in the end", || format!("{stats:?}"))?;
        self.rest()?;
        self.step(&Operation::Close(self.version))?;
        let handles = self.disk.open_handle_count();
        ensure(handles == 0, "files are closed", || format!("{handles} are open"))
    }
}
