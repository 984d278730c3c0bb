//! Once faults stop and the schedule is fair, the store's own threads do all that is due, and stop.

use super::client::Clients;
use super::life::stop_faults;
use super::plan::{LONGEST_AGE, STEP};
use crate::events::{invariants, require};
use crate::runner::Failure;
use crate::schedule::{self, Temper, stamp};
use logstor_disk::Clock;
use logstor_disk::sync::thread;
use logstor_events::{Durability, Event, Step, Task, Timestamp, WalSync};
use std::time::Duration;

/// Longer than any worker's interval and the grace period together, and than any stall.
const QUIET: Duration = Duration::from_millis(2500);
/// How many times as long the debts may take.
const PATIENCE: usize = 20;
/// Half the time after which the flusher looks for work unasked.
const FLUSH_TIME: Duration = Duration::from_millis(500);
/// The WAL's interval, and the time of a sync that is running and of the next.
const SYNC_TIME: Duration = Duration::from_millis(100 + 40);

/// Waits until the store leaves the disk alone, and checks that nothing is left to do.
pub(super) fn check(clients: &Clients) -> Result<(), Failure> {
    let Clients { machine, store, .. } = clients;
    clients.trace.borrow_mut().note("faults stop");
    stop_faults(machine);
    schedule::set_temper(Temper { step: STEP, ..Temper::FAIR });
    thread::sleep(LONGEST_AGE.max(Temper::LONGEST_STALL));
    let is_quiet = |_| {
        let calls = machine.disk.call_count();
        thread::sleep(QUIET);
        machine.disk.call_count() == calls
    };
    require((0..PATIENCE).any(is_quiet), "never comes to rest", || format!("{:?}", store.stats()))?;
    clients.news.is_calm.set(true);

    // Before any call that could do the threads' work for them.
    let stats = store.stats();
    let tidy = invariants::no_orphan_files(&machine.disk, &stats)
        .and_then(|()| invariants::no_orphan_objects(&stats, &machine.bucket));
    if machine.disk.has_crashed() || clients.call("sync", || store.sync())?.is_err() {
        return Ok(());
    }
    for task in [Task::Flush, Task::Compact, Task::Tier] {
        let step = clients.call("step", || store.step(task))?;
        require(matches!(step, Ok(Step::Idle)), "work left undone", || {
            format!("{task:?}: {step:?}")
        })?;
    }
    clients.count("store came to rest", true);
    tidy?;
    clients.history.borrow().judge_total(stats.events() + stats.counters.expired_events)?;
    invariants::no_debts(&stats, &machine.config.settings)?;
    invariants::always(&stats, &machine.config.settings, &machine.bucket, machine.clock.now())
}

/// A store at rest flushes a full memtable at once, and syncs each event in time.
pub(super) fn prod(clients: &Clients) -> Result<(), Failure> {
    let Clients { machine, store, history, .. } = clients;
    let append = |size_bytes, durability| {
        let time = Timestamp::from_seconds(machine.now_seconds());
        let line = format!("{:<size_bytes$}", history.borrow().next_number());
        clients.append_events(vec![Event::new(time, line)], Some(durability))
    };
    let (settings, flushes) = (&machine.config.settings, store.stats().counters.flushes);
    if machine.disk.has_crashed() || !append(settings.flush_threshold as usize, Durability::Write)?
    {
        return Ok(());
    }
    thread::sleep(FLUSH_TIME);
    require(store.stats().counters.flushes > flushes, "flusher not woken", String::new)?;
    clients.count("flusher woken", true);

    if settings.wal_sync == WalSync::Fsync {
        // A trickle must not put the sync off. The next recovery shows whether it came.
        let mut acknowledged = Vec::new();
        for _ in 0..4 + machine.config.seed % 4 {
            append(1, Durability::Buffered)?;
            acknowledged.push(stamp());
            thread::sleep(SYNC_TIME / 4);
        }
        history.borrow_mut().promise(acknowledged[acknowledged.len() - 4], Durability::Sync);
        clients.count("periodic sync relied on", true);
    }
    Ok(())
}
