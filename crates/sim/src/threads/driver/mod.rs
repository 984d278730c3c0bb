//! Runs a plan: opens the store, lets the clients loose, ends the opening, and checks its history.

mod bounds;
mod change;
mod churn;
mod client;
mod copies;
mod reads;
mod rest;
mod session;
mod streams;
mod tables;
mod values;
mod versions;
mod writes;

use super::data::TableId;
use super::history::History;
use super::operation::{Call, Ending};
use super::{Config, Opening, Operation, check, require};
use crate::runner::Trace;
use crate::schedule::{self, Temper, bounded};
use crate::{Crash, Fault, SimDisk};
use client::Client;
use logstor::Store;
use logstor::simulation::{Mark, on_commit, take_counts};
use logstor_disk::sync::thread::sleep;
use parking_lot::Mutex;
use session::Session;
use std::cell::Cell;
use std::fmt::Display;
use values::Values;

const DIR: &str = "store";
/// Far more than all the clients of a run have to do.
const MOST_WORK: u64 = 10_000_000;

/// What lasts from one opening to the next.
struct Run<'a> {
    config: &'a Config,
    trace: &'a Mutex<Trace>,
    values: Values,
    /// By slot: the serial number of the name that calls open.
    serials: Vec<Cell<u16>>,
    table_count: Cell<u16>,
    /// Some call may have needed version 2 of the format.
    may_have_stepped: Cell<bool>,
}

impl Run<'_> {
    fn note(&self, line: impl Display) {
        let (thread, time) = (schedule::current().0, schedule::now().as_micros());
        self.trace.lock().note(format_args!("{time:>9} us, thread {thread}: {line}"));
    }

    fn new_table(&self) -> TableId {
        TableId(self.table_count.replace(self.table_count.get() + 1))
    }

    fn reach(&self, branch: &'static str) {
        self.trace.lock().reach(branch);
    }
}

pub fn run(config: &Config, operations: &[Operation], trace: &Mutex<Trace>) {
    let disk = SimDisk::new(config.seed);
    disk.set_garbling(config.garbling);
    disk.set_ignore_syncs(config.ignore_syncs);
    trace.lock().follow(&disk);
    trace.lock().count("default sizes", config.has_default_sizes().into());
    on_commit(change::note_append);
    let serials = vec![Cell::new(0); config.tables.len()];
    let (values, table_count, may_have_stepped) = Default::default();
    let run = Run { config, trace, values, serials, table_count, may_have_stepped };

    let (mut session, mut calls) = (Session::new(&run, config.opening, disk), Vec::new());
    let mut store = open(&session);
    for operation in operations {
        match *operation {
            Operation::Call(client, ref call) => calls.push((client, call)),
            Operation::Restart(ending, next) => {
                serve(&session, &store, std::mem::take(&mut calls));
                (session, store) = restart(session, store, ending, next);
            }
        }
    }
    serve(&session, &store, calls);
    let (last, store) = restart(session, store, Ending::default(), config.opening);
    bounded("closing", MOST_WORK, || drop(store));
    last.verify(&last.disk);

    let trace = &mut *run.trace.lock();
    trace.mix(&schedule::hash().to_le_bytes());
    Mark::ALL.iter().zip(take_counts()).for_each(|(&(_, name), count)| trace.count(name, count));
}

fn open(session: &Session) -> Store {
    session.run.note(format_args!("opens with {:?}", session.opening));
    session.expect("opening", || session.options(&session.disk).open(DIR))
}

fn serve(session: &Session, store: &Store, calls: Vec<(u8, &Call)>) {
    schedule::set_temper(session.opening.temper);
    let calls_of =
        |number| calls.iter().filter(move |(client, _)| *client == number).map(|it| it.1);
    let client = |number| {
        move || {
            let mut client = Client::new(session, store);
            calls_of(number).for_each(|call| client.call(call));
            client.leave();
        }
    };
    schedule::together((0..session.run.config.clients).map(client));
    session.stop_faults();
    schedule::set_temper(Temper::FAIR);
}

/// Ends an opening and checks its history, of which the last event is what the next one finds.
fn restart<'a>(
    session: Session<'a>,
    store: Store,
    ending: Ending,
    next: Opening,
) -> (Session<'a>, Store) {
    let is_usable = || !session.disk.has_crashed() && store.sync_async().accepted().is_ok();
    if let Some((call, part)) = ending.background_fault.filter(|_| is_usable()) {
        churn::leave_work(&session, &store);
        session.disk.fail_next_on(call, Fault::Io, part);
        sleep(Temper::LONGEST_STALL);
        session.stop_faults();
    }
    if session.has_met_fault() && !session.disk.has_crashed() {
        // The thread that met it may still be held up.
        sleep(Temper::LONGEST_STALL * 2);
        let has_failed = session.has_sync_failed() && !session.has_company.get();
        require!(!(has_failed && is_usable()), "failed sync", "the store went on");
    }
    if let Some(kind) = ending.churn.filter(|_| is_usable()) {
        churn::run(&session, &store, kind);
    }
    if (ending.rests || session.has_met_fault()) && is_usable() {
        rest::run(&session, &store);
    }
    if is_usable() {
        churn::clear_away(&session, &store);
    }
    let closes = ending.crash.is_none() && is_usable();
    if let Some(crash) = ending.crash.filter(|_| !session.disk.has_crashed()) {
        session.crash.set(Some(crash));
        session.disk.crash(crash);
    }
    bounded("dropping the store", MOST_WORK, || drop(store));
    if closes {
        session.promise_all();
        let handles = session.disk.open_handle_count();
        require!(handles == 0, "closed", "{handles} files are still open");
    }
    // What a closed store left unsynced must not matter.
    if !session.disk.has_crashed() {
        session.crash.set(Some(if closes { Crash::Power } else { Crash::Process }));
        session.disk.crash(if closes { Crash::Power } else { Crash::Process });
    }
    let crash = session.crash.get();
    require!(crash.is_some(), "SIGBUS", "the store touched a mapping where it has no room");
    let last = session.image(session.disk.restart(), crash.unwrap_or(Crash::Power));
    versions::check_gate(&session, &last.disk);
    for image in session.images.take() {
        versions::check_gate(&session, &image.disk);
        session.verify(&image.disk);
        let copy = session
            .expect("opening", || session.options(&image.disk).background_threads(false).open(DIR));
        session.recovered(&image, &copy);
    }

    let following = Session::new(session.run, next, last.disk.clone());
    let store = open(&following);
    following.history.borrow_mut().opened = session.recovered(&last, &store);
    let history: History = session.history.take();
    let checked = check::check(&history, &mut session.run.trace.lock());
    checked.unwrap_or_else(|failure| schedule::fail(failure));
    (following, store)
}
