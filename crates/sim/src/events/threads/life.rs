//! The lives of a store: each opens it, checks what it recovered, lets the clients loose, and ends it.

use super::client::{CALL_WORK, Clients, News, Tail};
use super::history::History;
use super::plan::MOST_CLIENTS;
use super::{Operation, Simulator, rest};
use crate::Crash;
use crate::events::invariants::DIR;
use crate::events::process::{Machine, START, Tally, Weather, counted, in_calm_failure};
use crate::events::require;
use crate::runner::{Failure, PlanOf, Trace};
use crate::schedule::{self, Clock, Temper, bounded, stamp};
use logstor_events::{Durability, Query};
use std::cell::RefCell;
use std::time::Duration;

/// Under a fair schedule, closing waits for a step of each worker, and not for any timer.
const CLOSE_TIME: Duration = Duration::from_millis(400);

pub(super) fn run_all(plan: &PlanOf<Simulator>, trace: &mut Trace) -> Result<(), Failure> {
    let machine = Machine::with_clock(&plan.config.machine, Clock { start: START });
    trace.follow(&machine.disk);
    let (temper, history, trace) = (plan.config.temper, RefCell::default(), RefCell::new(trace));
    let mut run =
        Run { machine, temper, history, trace, needed: Durability::Sync, has_lost_cache: false };
    for life in plan.operations.split_inclusive(|it| matches!(it, Operation::Reopen { .. })) {
        run.live(|clients| {
            let_loose(clients, life);
            let Some(&Operation::Reopen { rests, crash }) = life.last() else { return Ok(None) };
            if rests { rest::check(clients).and_then(|()| rest::prod(clients)) } else { Ok(()) }
                .map(|()| crash)
        })?;
    }
    run.live(|clients| rest::check(clients).and_then(|()| clients.search(None)).map(|()| None))?;
    run.trace.borrow_mut().mix(&schedule::hash().to_le_bytes());
    let handles = run.machine.disk.open_handle_count();
    require(handles == 0, "files left open", || handles.to_string())
}

struct Run<'a> {
    machine: Machine<'a, Clock>,
    temper: Temper,
    history: RefCell<History>,
    trace: RefCell<&'a mut Trace>,
    /// The promise that it takes to survive the way in which the last life ended.
    needed: Durability,
    /// Whether unsynced bytes may ever have been lost.
    has_lost_cache: bool,
}

impl Run<'_> {
    /// `body` says which crash, if any, ends the life.
    fn live(
        &mut self,
        body: impl FnOnce(&Clients) -> Result<Option<Crash>, Failure>,
    ) -> Result<(), Failure> {
        self.machine.disk = self.machine.disk.restart();
        let Self { machine, history, trace, .. } = &*self;
        let (disk, opened, began) = (&machine.disk, machine.tally(), stamp());
        stop_faults(machine);
        schedule::set_temper(self.temper);
        trace.borrow_mut().note("opening");
        let store = bounded("opening", CALL_WORK, || machine.options(disk).open(DIR));
        let store = store.map_err(in_calm_failure)?;
        let clients =
            Clients { machine, store: &store, history, trace, opened, news: News::default() };
        let found = clients.call("search", || store.search(&Query::all()).events()?.collect());
        let found: Vec<_> = found?.map_err(in_calm_failure)?;
        history.borrow_mut().recover(
            &clients.view(began, self.needed),
            &found,
            &mut trace.borrow_mut(),
        )?;

        let (crash, news) = (body(&clients)?, clients.news);
        if let Some(crash) = crash.filter(|_| !disk.has_crashed()) {
            news.armed.set(Some(crash));
            disk.crash(crash);
        }
        let counters = store.stats().counters;
        // Another copy stands in for a file that went too early, so only this count would show it.
        let has_cause =
            self.has_lost_cache || disk.has_crashed() || machine.tally() != Tally::default();
        require(counters.damaged_copies == 0 || has_cause, "damage without a cause", String::new)?;
        for (branch, times) in counted(&counters) {
            trace.borrow_mut().count(branch, times);
        }
        let began = schedule::now();
        bounded("dropping the store", CALL_WORK, || drop(store));
        let time = schedule::now() - began;
        require(!news.is_calm.get() || time <= CLOSE_TIME, "slow to close", || {
            format!("{time:?}")
        })?;
        let faults = machine.tally();
        let is_unharmed = faults.disk_errors == opened.disk_errors && !disk.has_crashed();
        if is_unharmed || news.closed_well.get() == Some(true) {
            history.borrow_mut().promise(stamp(), Durability::Sync);
        }
        let lost_power = disk.has_crashed() && news.armed.get() == Some(Crash::Power);
        let lost_cache = lost_power || faults.failed_syncs > opened.failed_syncs;
        self.has_lost_cache |= lost_cache;
        self.needed = if lost_cache { Durability::Sync } else { Durability::Write };
        Ok(())
    }
}

pub(super) fn stop_faults(machine: &Machine<Clock>) {
    machine.apply(Weather::default());
    machine.disk.stop_faults();
    machine.disk.disarm_crash();
}

fn let_loose(clients: &Clients, operations: &[Operation]) {
    schedule::together((0..MOST_CLIENTS).map(|client| {
        move || {
            let mut tail = Tail::default();
            for operation in operations {
                if let Operation::Client(owner, action) = operation
                    && *owner == client
                {
                    clients.act(action, &mut tail).unwrap_or_else(|it| schedule::fail(it));
                }
            }
        }
    }));
}
