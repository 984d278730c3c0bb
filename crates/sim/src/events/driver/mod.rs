//! Runs a plan.

mod recovery;
mod searches;

use super::invariants;
use super::model::Model;
use super::process::{Machine, Tally, Weather, in_calm_failure};
use super::{Operation, Simulator, live, require, workload};
use crate::growth::has_grown;
use crate::runner::{Failure, PlanOf, Trace};
use crate::schedule::bounded;
use logstor_disk::Clock;
use logstor_events::{
    Batch, Durability, Error, Level, ObjectStore, Step, Store, Task, Tier, Timestamp, WalSync,
};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use searches::HeldSearch;
use std::time::Duration;

/// The budget of one operation, with the recovery and the checks after it.
const OPERATION_WORK: u64 = 2_000_000;

pub(super) fn run(plan: &PlanOf<Simulator>, trace: &mut Trace) -> Result<(), Failure> {
    let machine = Machine::new(&plan.config);
    trace.follow(&machine.disk);
    let store = machine.open(&machine.disk, false).map_err(in_calm_failure)?;
    let mut driver = Driver {
        latest: machine.clock.now(),
        machine,
        trace,
        store,
        model: Model::default(),
        opened: Tally::default(),
        held: Vec::new(),
        expired_events: 0,
        needed: Durability::Write,
        unsynced_since: None,
    };
    for operation in &plan.operations {
        driver.trace.note(format_args!("{operation:?}"));
        let perform = || driver.perform(operation).and_then(|()| driver.settle());
        bounded("an operation", OPERATION_WORK, perform)?;
    }
    bounded("coming to rest", OPERATION_WORK, || driver.finish())
}

struct Driver<'a> {
    machine: Machine<'a>,
    trace: &'a mut Trace,
    store: Store,
    model: Model,
    /// The faults up to the opening of `store`.
    opened: Tally,
    held: Vec<HeldSearch>,
    /// The furthest that the clock has been.
    latest: Duration,
    /// What `store` had counted when the model last caught up.
    expired_events: u64,
    /// The promise that it takes to survive the worst crash that may have come since the opening.
    needed: Durability,
    /// With `wal_sync: fsync`, when the last event was appended.
    unsynced_since: Option<Duration>,
}

impl Driver<'_> {
    fn perform(&mut self, operation: &Operation) -> Result<(), Failure> {
        match *operation {
            Operation::Append { seed, count, durability } => {
                self.append(seed, count, durability)?
            }
            Operation::Steps(task, count) => (0..count).try_for_each(|_| self.step(task))?,
            Operation::Sync => self.make_durable(Store::sync)?,
            Operation::Flush => self.make_durable(Store::flush)?,
            Operation::Compact => _ = self.attempt(Store::compact)?,
            Operation::Tier => _ = self.attempt(Store::tier)?,
            Operation::AdvanceMillis(millis) => {
                self.machine.clock.advance(Duration::from_millis(millis))
            }
            Operation::RewindMillis(millis) => {
                self.machine.clock.set(self.machine.clock.now() - Duration::from_millis(millis));
                self.unsynced_since = None;
            }
            Operation::Search(seed) => self.search(seed)?,
            Operation::HoldSearch(seed) => self.hold_search(seed)?,
            Operation::FinishSearches => self.finish_searches()?,
            Operation::Reopen => self.reopen()?,
            Operation::ShortRuns { seed, count } => {
                for run in 0..count as u64 {
                    self.append(seed.wrapping_add(run), 1, None)?;
                    self.settle()?;
                    self.reopen()?;
                }
            }
            Operation::OpenReader(seed) => self.open_reader(seed)?,
            Operation::Crash(crash) => self.expect(crash).crash(crash),
            Operation::CrashTwice(first, second, calls) => {
                self.expect(first).crash(first);
                self.expect(second).arm_crash(second, calls);
            }
            Operation::CrashAfterCalls(crash, calls) => self.expect(crash).arm_crash(crash, calls),
            Operation::DiskFaults(disk_permille) => {
                self.change(Weather { disk_permille, ..self.machine.weather })
            }
            Operation::ObjectFaults(object_percent) => {
                self.change(Weather { object_percent, ..self.machine.weather })
            }
            Operation::Capacity(free) => {
                let capacity_bytes = free.map(|free| free + self.machine.disk.used_bytes());
                self.change(Weather { capacity_bytes, ..self.machine.weather });
            }
            Operation::LoseObject => self.lose_object(),
            Operation::Live { seed, rounds } => {
                live::run(self.machine.config, seed, rounds, self.trace)?
            }
            Operation::Damage(kind) => self.damage_a_copy(kind)?,
        }
        Ok(())
    }

    fn change(&mut self, weather: Weather) {
        self.machine.weather = weather;
        self.machine.apply(weather);
    }

    /// Calls the store. `None` stands for an error that a fault explains.
    fn attempt<T>(
        &mut self,
        call: impl FnOnce(&Store) -> Result<T, Error>,
    ) -> Result<Option<T>, Failure> {
        let before = self.machine.tally();
        self.latest = self.latest.max(self.machine.clock.now());
        let age = self.machine.config.settings.retention;
        self.model.horizon =
            age.map(|age| Timestamp::from_nanos((self.latest - age).as_nanos() as i64));
        match call(&self.store) {
            Ok(value) => Ok(Some(value)),
            Err(error) => {
                self.machine.excuse(&error, before, self.opened, self.trace).map(|()| None)
            }
        }
    }

    fn append(
        &mut self,
        seed: u64,
        count: usize,
        durability: Option<Durability>,
    ) -> Result<(), Failure> {
        let (rng, mut batch) = (&mut ChaCha8Rng::seed_from_u64(seed), Batch::new());
        let numbers = (self.model.next_number()..).take(count);
        let events: Vec<_> = numbers
            .map(|number| workload::event(rng, number, self.machine.now_seconds()))
            .collect();
        events.iter().try_for_each(|event| batch.push(event)).map_err(in_calm_failure)?;
        let (policy, had_failed_sync) =
            (self.machine.config.settings.wal_sync, self.has_failed_sync());
        let (mut is_halted, files) = (false, self.machine.disk.files());
        let appended = self.attempt(|store| {
            let result = durability.map_or_else(
                || store.append_batch(&batch),
                |it| store.append_batch_with(&batch, it),
            );
            result.inspect_err(|error| is_halted = matches!(error, Error::Failed { .. }))
        })?;
        self.trace.count("WAL file grew", has_grown(&files, &self.machine.disk.files()).into());
        require(is_halted || !had_failed_sync, "write accepted after a failed sync", String::new)?;
        self.trace.count("writes refused after a failed sync", had_failed_sync.into());
        let promised =
            if policy == WalSync::None { Durability::Buffered } else { Durability::Write };
        self.model.add(events, appended.map(|()| durability.unwrap_or(promised)));
        if appended.is_some() && policy == WalSync::Fsync {
            self.unsynced_since = Some(self.machine.clock.now());
        }
        if is_halted { self.reopen() } else { Ok(()) }
    }

    fn has_failed_sync(&self) -> bool {
        self.machine.tally().failed_syncs > self.opened.failed_syncs
    }

    fn make_durable(&mut self, call: fn(&Store) -> Result<(), Error>) -> Result<(), Failure> {
        self.attempt(call)?.into_iter().for_each(|()| self.model.promise_all(Durability::Sync));
        Ok(())
    }

    fn step(&mut self, task: Task) -> Result<(), Failure> {
        let was_alive = !self.machine.disk.has_crashed();
        let step = self.attempt(|store| store.step(task))?;
        self.trace
            .count("crash inside a step", u64::from(was_alive && self.machine.disk.has_crashed()));
        let is_due = self
            .unsynced_since
            .is_some_and(|since| self.machine.clock.now() >= since + Duration::from_millis(100));
        match (task, step) {
            (Task::Sync, Some(step)) if is_due || step == Step::Worked => {
                self.trace.reach("WAL synced by the clock");
                self.model.promise_all(Durability::Sync);
            }
            (_, Some(Step::Wait(_))) => self.trace.reach("rate limit held a compaction"),
            _ => {}
        }
        Ok(())
    }

    fn lose_object(&mut self) {
        // After a disk error, the registry on the disk may be ahead of the one that stats shows.
        if self.machine.tally().disk_errors == self.opened.disk_errors {
            let segments = self.store.stats().segments.into_iter();
            if let Some(key) =
                segments.filter(|segment| segment.is_local).find_map(|segment| segment.object_key)
            {
                _ = self.machine.bucket.objects.delete(&key);
                self.trace.reach("object vanished in the grace period");
            }
        }
    }

    /// Recovers from a crash if there was one, and checks all that must hold between operations.
    fn settle(&mut self) -> Result<(), Failure> {
        if self.machine.disk.has_crashed() {
            self.recover()?;
        }
        let (stats, machine) = (self.store.stats(), &self.machine);
        if stats.counters.expired_events > self.expired_events {
            let found = machine.read_all(&self.store).map_err(in_calm_failure)?;
            self.model.expire(&found, stats.counters.expired_events - self.expired_events)?;
            self.expired_events = stats.counters.expired_events;
        }
        let expected = self.model.visible().len() as u64;
        require(stats.events() == expected, "statistics miscount", || {
            format!("{stats:?}, not {expected}")
        })?;
        let any = |test: fn(Level, Tier) -> bool| {
            stats.segments.iter().any(|it| test(it.level, it.tier)).into()
        };
        self.trace.count("cold segment", any(|_, tier| tier == Tier::Cold));
        self.trace.count("L2 segment", any(|level, _| level == Level::L2));
        invariants::always(&stats, &machine.config.settings, &machine.bucket, self.latest)
    }

    /// Background steps alone pay the store's debts, and then leave the disk alone.
    fn rest(&mut self) -> Result<(), Failure> {
        const TASKS: [Task; 4] = [Task::Sync, Task::Flush, Task::Compact, Task::Tier];
        let mut is_idle = false;
        while !std::mem::replace(&mut is_idle, true) {
            for task in TASKS {
                let step = self.attempt(|store| store.step(task))?;
                if let Some(Step::Wait(time)) = step {
                    self.machine.clock.advance(time);
                }
                is_idle &= step == Some(Step::Idle);
            }
        }
        let calls = self.machine.disk.call_count();
        TASKS.into_iter().try_for_each(|task| self.attempt(|store| store.step(task)).map(drop))?;
        let more = self.machine.disk.call_count() - calls;
        require(more == 0, "never comes to rest", || format!("an idle store made {more} calls"))?;
        self.settle()?;
        invariants::no_debts(&self.store.stats(), &self.machine.config.settings)
    }

    /// Once faults stop, everything works, nothing is left over, and power loss takes nothing.
    fn finish(mut self) -> Result<(), Failure> {
        self.trace.note("faults stop");
        self.machine.disk.disarm_crash();
        self.change(Weather::default());
        self.finish_searches()?;
        if self.machine.tally().disk_errors > self.opened.disk_errors {
            self.reopen()?;
        }
        self.opened = self.machine.tally();
        self.append(self.machine.config.seed, 1, None)?;
        self.rest()?;
        self.make_durable(Store::flush)?;
        self.attempt(Store::compact)?;
        self.machine.clock.set(self.latest + self.machine.config.settings.local_grace_period);
        self.attempt(Store::tier)?;
        self.settle()?;
        invariants::at_rest(&self.machine.disk, &self.store.stats(), &self.machine.bucket)?;
        self.expect(crate::Crash::Power).lose_power();
        self.settle()?;
        self.close()?;
        drop(self.store);
        let handles = self.machine.disk.open_handle_count();
        require(handles == 0, "files left open", || handles.to_string())
    }
}
