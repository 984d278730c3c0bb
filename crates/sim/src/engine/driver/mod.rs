//! Runs operations on a store and on its model.
//!
//! Each operation is a [`step`](Driver::step), which opens the store if need be, asks whether a
//! fault excuses any error, and deals with a crash or a final failure before the next begins.

mod churn;
mod copies;
mod costs;
mod damage;
mod growth;
mod lifecycle;
mod maintenance;
mod node;
mod ranges;
mod reads;
mod renames;
mod rest;
mod sizes;
mod streams;
mod transactions;
mod typed;
mod version;
mod writes;

pub use churn::BRANCHES as CHURN_BRANCHES;
pub use costs::BRANCHES as COST_BRANCHES;
pub use damage::BRANCHES as DAMAGE_BRANCHES;
pub use ranges::BRANCHES as RANGE_BRANCHES;
pub use renames::BRANCHES as RENAME_BRANCHES;
pub use rest::BRANCHES as REST_BRANCHES;
pub use sizes::BRANCHES as SIZE_BRANCHES;
pub use streams::BRANCHES as STREAM_BRANCHES;
pub use version::BRANCHES as VERSION_BRANCHES;

use super::check::{accounts, work};
use super::{Config, Operation, Part, Step, Stop, Write, ensure};
use crate::runner::{Failure, Trace};
use crate::schedule;
use logstor::simulation::{self, Mark};
use logstor::{Durability, Error, Options, Store};
use logstor_disk::{Clock, ManualClock};
use node::Node;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;
use std::time::Duration;

/// The store's directory.
pub const DIR: &str = "store";
const START: Duration = Duration::from_secs(1_000_000);
const STEPS_PER_RECOUNT: u64 = 8;

struct Driver<'a> {
    config: &'a Config,
    trace: &'a mut Trace,
    clock: Arc<ManualClock>,
    rng: ChaCha8Rng,
    /// The store that operations go to, and the one that ranges move to.
    node: Node,
    other: Node,
    steps: u64,
    /// Whether steps are followed by a recount now and then.
    recounts: bool,
}

pub fn run(config: &Config, operations: &[Operation], trace: &mut Trace) -> Result<(), Failure> {
    schedule::run(work::settings(config, operations), || run_scheduled(config, operations, trace))
}

fn run_scheduled(
    config: &Config,
    operations: &[Operation],
    trace: &mut Trace,
) -> Result<(), Failure> {
    let [node, other] = [config.seed, !config.seed].map(|seed| Node::new(config, seed));
    trace.follow(&node.disk);
    let rng = ChaCha8Rng::seed_from_u64(config.seed.rotate_left(32));
    let mut driver =
        Driver { config, trace, clock: Arc::default(), rng, node, other, steps: 0, recounts: true };
    driver.clock.set(START);
    for operation in operations {
        driver.trace.remark(format_args!("{operation:?}"));
        work::operation(config, || driver.perform(operation))?;
    }
    for _ in 0..2 {
        if driver.node.disk.call_count() > 0 {
            driver.trace.remark("The faults stop");
            work::operation(config, || driver.finish())?;
        }
        driver.switch_store();
    }
    Ok(())
}

impl Driver<'_> {
    fn perform(&mut self, operation: &Operation) -> Result<(), Failure> {
        match *operation {
            Operation::WriteMany(write, count) => return self.write_many(write, count),
            Operation::Move { table, keys, crash, flaw } => {
                return self.move_range(table, keys, crash, flaw);
            }
            Operation::Churn(churn) => return self.churn(churn),
            Operation::Rest(compacts) => {
                self.open()?;
                self.quietly(|driver| Ok(driver.step(|it| it.rest(compacts))?))?;
            }
            Operation::Close(opening) => return self.close(opening),
            Operation::Clock(millis) => {
                let now = self.now_millis().saturating_add_signed(millis.into());
                let (before, mut rows) = (self.now_millis(), self.node.history.current().rows());
                let is_back = rows.any(|(.., it)| it.is_expired(before) && !it.is_expired(now));
                self.trace.count("expired key back after a clock step", is_back.into());
                self.clock.set(Duration::from_millis(now));
            }
            Operation::Crash(crash) => self.crash(crash),
            Operation::ArmCrash(crash, calls) => self.node.arm_crash(crash, calls),
            Operation::FailNext(call, fault, part) => {
                self.node.disk.fail_next_on(call, fault, part)
            }
            Operation::FaultRate(rate) => self.node.set_fault_rate(rate),
            Operation::SwitchStore => self.switch_store(),
            _ => drop(self.step(|driver| driver.call_store(operation))?),
        }
        Ok(())
    }

    fn call_store(&mut self, operation: &Operation) -> Step {
        match *operation {
            Operation::Write(write, ack) => {
                self.without_sync((write.value_bytes(), ack), |it| it.write(write, ack))
            }
            Operation::Stream(write, breaks) => self.stream(write, breaks),
            Operation::Batch(ref writes, ack) => {
                let largest_bytes = writes.iter().map(Write::value_bytes).max().unwrap_or(0);
                self.without_sync((largest_bytes, ack), |it| it.batch(writes, ack))
            }
            Operation::Mixed(ref parts, ack) => self.mixed_batch(parts.iter().copied(), ack),
            Operation::StartWriter(write, ack) => self.start_writer(write, ack),
            Operation::FeedWriter(most_bytes) => self.feed_writer(most_bytes),
            Operation::EndWriter(commits) => self.end_writer(commits),
            Operation::Bulk(write, count, ack) => {
                self.mixed_batch((0..count).map(|by| Part::Write(write.shifted(by))), ack)
            }
            Operation::Swap(write, matches) => self.swap(write, matches),
            Operation::DeleteSpan(table, span) => self.delete_span(table, span),
            Operation::Record(table, call, payload) => self.record(table, call, payload),
            Operation::Alter(table, compressed, ttl) => self.alter(table, compressed, ttl),
            Operation::Typed(key, value) => self.write_typed(key, value),
            Operation::Truncate(table) => self.remove(table, false),
            Operation::Drop(table) => self.remove(table, true),
            Operation::Rename(from, to, replaces) => self.rename(from, to, replaces),
            Operation::Read(reader, table, query) => self.read(reader, table, query),
            Operation::Snapshot(slot) => self.take_snapshot(slot),
            Operation::StartScan(table, span) => self.start_scan(table, span),
            Operation::ContinueScan(count, ends) => self.continue_scan(count, ends),
            Operation::SwitchStream(table, key) => self.switch_stream(table, key),
            Operation::ReadStream(origin, place, bytes) => self.read_stream(origin, place, bytes),
            Operation::StageRange(slot, table, span) => self.stage_range(slot, table, span),
            Operation::Release(slot) => self.release(slot),
            Operation::Stage(slot, write) => self.stage(slot, write),
            Operation::Transfer(slot, accounts, amount) => self.transfer(slot, accounts, amount),
            Operation::Commit(slot, ack) => self.commit_transaction(slot, ack),
            Operation::Rollback(slot) => self.roll_back(slot),
            Operation::Sync => self.sync(),
            Operation::KeepUp(steps) => {
                self.maintain(steps, |it, _| simulation::step_keeping_up(it))
            }
            Operation::Settle(steps) => self.maintain(steps, simulation::step_settling),
            Operation::Tidy(steps) => self.maintain(steps, |it, _| simulation::step_tidying(it)),
            Operation::Compact => self.compact(),
            Operation::Room(room) => self.leave_room(room),
            Operation::Backup => self.backup(),
            Operation::Damage(kind, moment) => self.damage(kind, moment),
            Operation::Audit => self.audit(),
            _ => unreachable!("{operation:?} is not one step"),
        }
    }

    /// Gives `None` if the step ended in an error that a fault excuses.
    fn step<T>(&mut self, body: impl FnOnce(&mut Self) -> Step<T>) -> Result<Option<T>, Failure> {
        self.open()?;
        self.node.history.see_time(self.now_millis());
        self.node.begin_step();
        let is_old = !self.node.gate.is_passed;
        let outcome = match body(self) {
            Ok(value) => Some(value),
            Err(Stop::Check(failure)) => return Err(failure),
            Err(Stop::Error(error)) => self.excuse(error).map(|()| None)?,
            Err(Stop::Full) => None,
        };
        self.notice_expiry()?;
        self.check_growth()?;
        if is_old && !self.node.disk.has_crashed() {
            self.check_version()?;
        }
        accounts::check_jobs(&self.store())?;
        self.poll_futures(false)?;
        self.steps += 1;
        if self.node.disk.has_crashed() {
            self.crashed_inside_call()?;
        } else if self.node.has_failed || self.node.has_sync_failed() || self.has_failed_silently()
        {
            self.give_up_failed_store()?;
        } else if self.recounts && self.steps.is_multiple_of(self.steps_per_recount()) {
            self.recount()?;
        }
        Ok(outcome)
    }

    /// A recount visits every key and shard, so a large store gets fewer.
    fn steps_per_recount(&self) -> u64 {
        let model = self.node.history.current();
        STEPS_PER_RECOUNT * (1 + model.row_count() / 2000 + model.tables.len() / 16) as u64
    }

    /// Maintenance may meet a final failure and leave it to the next call to report.
    fn has_failed_silently(&self) -> bool {
        self.node.has_met_error()
            && writes::Answer::of_future(self.store().sync_async()).error().is_some()
    }

    fn excuse(&mut self, error: Error) -> Result<(), Failure> {
        self.trace.note(format_args!("  error: {error}"));
        let from_disk = matches!(error, Error::Io(_) | Error::DiskFull(_) | Error::Failed(_));
        let excused = self.node.disk.has_crashed() || (from_disk && self.node.has_met_error());
        ensure!(excused, "unprovoked error", "{error}");
        self.node.has_failed |= matches!(error, Error::Failed(_));
        Ok(())
    }

    /// Runs a checker's own calls, which meet no fault and so may give no error.
    fn quietly<T>(&mut self, body: impl FnOnce(&mut Self) -> Step<T>) -> Result<T, Failure> {
        let paused = self.node.pause_faults();
        let outcome = body(self).map_err(Stop::into_failure);
        self.node.resume_faults(paused);
        outcome
    }

    /// Moves the engine's counts of rare branches to the trace. Says whether keys have expired.
    fn count_marks(&mut self) -> bool {
        let counts = simulation::take_counts();
        Mark::ALL.iter().zip(counts).for_each(|(&(_, name), count)| self.trace.count(name, count));
        self.node.has_made_room |= counts[Mark::WriterMadeRoom as usize] > 0;
        if let Some(open) = &mut self.node.held.writer
            && counts[Mark::Compacted as usize] + counts[Mark::Separated as usize] > 0
        {
            open.see_compaction(self.config.segment_size_bytes);
        }
        counts[Mark::ExpiredKeyReaped as usize] > 0
    }

    fn switch_store(&mut self) {
        std::mem::swap(&mut self.node, &mut self.other);
        self.trace.follow(&self.node.disk);
    }

    fn store(&self) -> Store {
        self.node.store.clone().expect("a step has opened the store")
    }

    fn options(&self) -> Options {
        self.config.options(self.node.opening, &self.node.disk, &self.clock)
    }

    fn durability(&self) -> Durability {
        self.node.opening.durability
    }

    fn now_millis(&self) -> u64 {
        self.clock.now().as_millis() as u64
    }
}
