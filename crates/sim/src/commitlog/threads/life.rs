//! The lives of a log: each opens it, checks what it recovered, lets the clients loose, and ends it.

use super::client::{CALL_WORK, Clients, News};
use super::history::History;
use super::plan::{Action, Config, MOST_CLIENTS};
use super::{Operation, Simulator};
use crate::commitlog::ensure;
use crate::commitlog::plan::DIR;
use crate::runner::{Failure, PlanOf, Trace};
use crate::schedule::{self, Temper, bounded};
use crate::{Crash, SimDisk};
use logstor_commitlog::Durability;
use logstor_disk::sync::thread;
use std::cell::RefCell;
use std::time::Duration;

/// Under a fair schedule, a sync that is running and the next one end within this many steps.
const SYNC_STEPS: u32 = 400;
/// And so does closing, whatever the periodic sync is doing.
const CLOSE_STEPS: u32 = 1500;

pub(super) fn run_all(plan: &PlanOf<Simulator>, trace: &mut Trace) -> Result<(), Failure> {
    let (config, disk) = (&plan.config, SimDisk::new(plan.config.seed));
    trace.follow(&disk);
    disk.set_garbling(config.garbling);
    disk.set_ignore_syncs(config.ignore_syncs);
    let (history, trace) = (RefCell::default(), RefCell::new(trace));
    let mut run = Run { config, disk, history, trace, kept: Durability::Sync };
    for life in plan.operations.split_inclusive(|it| matches!(it, Operation::Reopen { .. })) {
        run.live(|clients| {
            let_loose(clients, life);
            let Some(&Operation::Reopen { rests, crash }) = life.last() else { return Ok(None) };
            if rests { rest(clients) } else { Ok(()) }.map(|()| crash)
        })?;
    }
    run.live(|clients| finish(clients).map(|()| None))?;
    run.trace.borrow_mut().mix(&schedule::hash().to_le_bytes());
    let handles = run.disk.open_handle_count();
    ensure(handles == 0, "files are closed", || format!("{handles} are open"))
}

struct Run<'a> {
    config: &'a Config,
    disk: SimDisk,
    history: RefCell<History>,
    trace: RefCell<&'a mut Trace>,
    /// The weakest promise that holds through the way in which the last life ended.
    kept: Durability,
}

impl Run<'_> {
    /// `body` says which crash, if any, ends the life.
    fn live(
        &mut self,
        body: impl FnOnce(&Clients) -> Result<Option<Crash>, Failure>,
    ) -> Result<(), Failure> {
        self.disk = self.disk.restart();
        let Self { config, disk, history, trace, .. } = &*self;
        stop_faults(disk);
        schedule::set_temper(config.temper);
        trace.borrow_mut().note("opening");
        let log = bounded("opening", CALL_WORK, || config.options(disk).open(DIR));
        let log = log.map_err(|error| Failure::new("opens by itself", error))?;
        let (opening_errors, failed_syncs) = (disk.error_count(), disk.failed_sync_count());
        let clients = Clients {
            config,
            disk,
            log: &log,
            history,
            trace,
            opening_errors,
            news: News::default(),
        };
        let found = clients.read_all()?;
        let lost = history.borrow_mut().recover(found, self.kept)?;
        clients.count("unsynced entries lost", lost > 0);

        let crash = body(&clients)?;
        clients.count("sync shared", clients.news.synced_appends.get() > log.stats().syncs);
        let news = clients.news;
        if let Some(digest) = news.digest_at_close.get().filter(|_| !disk.has_crashed()) {
            ensure(digest == disk.digest(), "closed", || "a file has changed since".into())?;
        }
        if let Some(crash) = crash.filter(|_| !disk.has_crashed()) {
            news.armed.set(Some(crash));
            disk.crash(crash);
        }
        let began = schedule::now();
        bounded("dropping the log", CALL_WORK, || drop(log));
        let time = schedule::now() - began;
        let is_prompt = !news.is_calm.get() || time <= config.temper.step * CLOSE_STEPS;
        ensure(is_prompt, "closes at once", || format!("it took {time:?}"))?;
        let is_unharmed = disk.error_count() == opening_errors && !disk.has_crashed();
        if is_unharmed || news.closed_well.get() == Some(true) {
            let mut history = history.borrow_mut();
            let end = history.end;
            history.promise(end, Durability::Sync);
        }
        let lost_power = disk.has_crashed() && news.armed.get() == Some(Crash::Power);
        let lost_cache = lost_power || disk.failed_sync_count() > failed_syncs;
        self.kept = if lost_cache { Durability::Sync } else { Durability::Write };
        Ok(())
    }
}

fn stop_faults(disk: &SimDisk) {
    disk.stop_faults();
    disk.disarm_crash();
    disk.set_capacity(None);
}

fn let_loose(clients: &Clients, operations: &[Operation]) {
    schedule::together((0..MOST_CLIENTS).map(|client| {
        move || {
            for operation in operations {
                if let Operation::Client(owner, action) = operation
                    && *owner == client
                {
                    clients.act(action).unwrap_or_else(|failure| schedule::fail(failure));
                }
            }
        }
    }));
}

/// Stops the faults, and waits until no thread is held up any more.
fn calm(clients: &Clients) {
    clients.trace.borrow_mut().note("faults stop");
    clients.news.is_calm.set(true);
    stop_faults(clients.disk);
    let Temper { step, stalls, .. } = clients.config.temper;
    schedule::set_temper(Temper { step, ..Temper::FAIR });
    thread::sleep(
        if stalls > 0 { Temper::LONGEST_STALL } else { Duration::ZERO } + step * CLOSE_STEPS,
    );
}

/// Left alone, the log syncs each entry in time, and then touches the disk no more.
fn rest(clients: &Clients) -> Result<(), Failure> {
    calm(clients);
    let Some(interval) = clients.config.sync_interval else { return Ok(()) };
    let patience = interval + clients.config.temper.step * SYNC_STEPS;
    let end = clients.history.borrow().end;
    thread::sleep(patience);
    let calls = clients.disk.call_count();
    thread::sleep(2 * patience);
    let more = clients.disk.call_count() - calls;
    ensure(more == 0, "comes to rest", || format!("an idle log made {more} calls"))?;

    // A trickle must not put the sync off. The next recovery shows whether it came.
    let mut appended = Vec::new();
    for _ in 0..6 + clients.config.seed % 8 {
        let Some(end) = clients.append(&[1], Durability::Buffered)? else { return Ok(()) };
        appended.push((schedule::now(), end));
        thread::sleep(patience / 4);
    }
    let is_due = |(time, _): &&(Duration, _)| *time + patience <= schedule::now();
    let due = appended.iter().rfind(is_due).map_or(end, |&(_, end)| end);
    clients.history.borrow_mut().promise(due, Durability::Sync);
    clients.count("periodic sync relied on", true);
    Ok(())
}

/// With no fault and no replay, the log gives all its space back and takes writes.
fn finish(clients: &Clients) -> Result<(), Failure> {
    calm(clients);
    [Action::Rotate, Action::Discard(100)].iter().try_for_each(|it| clients.act(it))?;
    let is_appended = clients.append(&[1], Durability::Sync)?.is_some();
    let stats = clients.log.stats();
    ensure(is_appended && stats.segments == 1, "works in the end", || format!("{stats:?}"))?;
    clients.close()
}
