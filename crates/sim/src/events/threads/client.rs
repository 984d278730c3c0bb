//! The calls that clients make on one open store, and what each answer must agree with.

use super::history::{History, Stamp, View};
use super::plan::Action;
use crate::Crash;
use crate::events::invariants::DIR;
use crate::events::process::{Machine, Tally, in_calm_failure};
use crate::events::require;
use crate::events::workload::{self, Question};
use crate::growth::has_grown;
use crate::runner::{Failure, Trace};
use crate::schedule::{self, bounded, reading, stamp};
use logstor_disk::sync::thread;
use logstor_disk::{Disk, LockMode};
use logstor_events::{Batch, Bookmark, Durability, Error, Event, Events, Query, Store, Timestamp};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::time::Duration;

/// The budget of one call. All threads use it up, also while the caller is held up.
pub(super) const CALL_WORK: u64 = 1_000_000;

/// What the clients share. They run on one thread of the system, and borrow nothing across a step.
pub(super) struct Clients<'a, 'b> {
    pub machine: &'a Machine<'b, schedule::Clock>,
    pub store: &'a Store,
    pub history: &'a RefCell<History>,
    pub trace: &'a RefCell<&'b mut Trace>,
    /// The faults up to the opening of the store.
    pub opened: Tally,
    pub news: News,
}

/// What has happened to the store since it was opened.
#[derive(Default)]
pub(super) struct News {
    pub armed: Cell<Option<Crash>>,
    /// Whether every `close` so far has succeeded. One that is not the first always does.
    pub closed_well: Cell<Option<bool>>,
    /// Faults have stopped, and the schedule is fair.
    pub is_calm: Cell<bool>,
    is_closing: Cell<bool>,
    has_failed: Cell<bool>,
}

/// How far one client has followed the arrivals, and the numbers of the events that it was given.
#[derive(Default)]
pub(super) struct Tail(Bookmark, BTreeSet<usize>);

impl Clients<'_, '_> {
    pub fn act(&self, action: &Action, tail: &mut Tail) -> Result<(), Failure> {
        let (store, disk) = (self.store, &self.machine.disk);
        let was_alive = !disk.has_crashed();
        match *action {
            Action::Append { seed, count, durability } => {
                _ = self.append(seed, count, durability)?
            }
            Action::Sync => self.make_durable("sync", || store.sync())?,
            Action::Flush => self.make_durable("flush", || store.flush())?,
            Action::Compact => _ = self.call("compact", || store.compact())?,
            Action::Tier => _ = self.call("tier", || store.tier())?,
            Action::Steps(task, count) => {
                (0..count).try_for_each(|_| self.call("step", || store.step(task)).map(drop))?
            }
            Action::Search(seed) => self.search(seed)?,
            Action::Tail => self.tail(tail)?,
            Action::Follow => self.follow()?,
            Action::Stats => {
                let began = stamp();
                let count = bounded("stats", CALL_WORK, || store.stats()).events();
                let view = self.view(began, Durability::Buffered);
                self.history.borrow().judge_count(&view, count)?;
            }
            Action::Close => self.close()?,
            Action::SleepMillis(millis) => thread::sleep(Duration::from_millis(millis)),
            Action::CrashAfterCalls(crash, calls) if was_alive => {
                self.news.armed.set(Some(crash));
                disk.arm_crash(crash, calls);
            }
            Action::CrashAfterCalls(..) => {}
            Action::Fail(call, fault) => disk.fail_next(call, fault),
            Action::Capacity(free) => disk.set_capacity(free.map(|it| it + disk.used_bytes())),
            Action::ObjectFaults(percent) => {
                self.machine.bucket.state.lock().failure_percent = percent
            }
        }
        self.count("crash inside a call", was_alive && disk.has_crashed());
        Ok(())
    }

    pub fn count(&self, branch: &'static str, is_reached: bool) {
        self.trace.borrow_mut().count(branch, is_reached.into());
    }

    /// Makes a call, which must end, and may fail only for a cause.
    pub fn call<T>(
        &self,
        name: &'static str,
        call: impl FnOnce() -> Result<T, Error>,
    ) -> Result<Result<T, Error>, Failure> {
        let (before, client) = (self.machine.tally(), thread::number());
        self.trace.borrow_mut().note(format_args!("{client} calls {name}"));
        let result = bounded(name, CALL_WORK, call);
        let trace = &mut **self.trace.borrow_mut();
        trace.note(format_args!("{client} {}", if result.is_ok() { "returns" } else { "fails" }));
        match &result {
            Ok(_) => {}
            Err(Error::Closed) if self.news.is_closing.get() => {}
            Err(error) => {
                self.machine.excuse(error, before, self.opened, trace)?;
                let is_final =
                    matches!(error, Error::Io { action: "sync", .. } | Error::Failed { .. });
                self.news.has_failed.update(|it| it || is_final);
            }
        }
        Ok(result)
    }

    /// Appends events drawn from a seed, and says whether they were acknowledged.
    pub fn append(
        &self,
        seed: u64,
        count: usize,
        durability: Option<Durability>,
    ) -> Result<bool, Failure> {
        let (rng, now) = (&mut ChaCha8Rng::seed_from_u64(seed), self.machine.now_seconds());
        let numbers = (self.history.borrow().next_number()..).take(count);
        self.append_events(numbers.map(|it| workload::event(rng, it, now)).collect(), durability)
    }

    /// The events must have the next numbers.
    pub fn append_events(
        &self,
        events: Vec<Event>,
        durability: Option<Durability>,
    ) -> Result<bool, Failure> {
        let mut batch = Batch::new();
        events.iter().try_for_each(|event| batch.push(event)).map_err(in_calm_failure)?;
        let id = self.history.borrow_mut().begin(events);
        let is_over = self.news.closed_well.get().is_some() || self.news.has_failed.get();
        let files = self.machine.disk.files();
        let result = self.call("append", || match durability {
            Some(durability) => self.store.append_batch_with(&batch, durability),
            None => self.store.append_batch(&batch),
        })?;
        self.count("WAL file grew", has_grown(&files, &self.machine.disk.files()));
        match result {
            Ok(()) => {
                require(!is_over, "write accepted after closing or a failed sync", String::new)?;
                self.count("append acknowledged after closing began", self.news.is_closing.get());
                let usual = self.machine.config.settings.wal_sync.into();
                self.history.borrow_mut().acknowledge(id, durability.unwrap_or(usual));
            }
            Err(Error::Closed) => self.history.borrow_mut().refuse(id),
            Err(_) => {}
        }
        Ok(result.is_ok())
    }

    fn make_durable(
        &self,
        name: &'static str,
        call: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Failure> {
        let began = stamp();
        if self.call(name, call)?.is_ok() {
            self.history.borrow_mut().promise(began, Durability::Sync);
        }
        Ok(())
    }

    /// The view of a call that has just returned.
    pub fn view(&self, began: Stamp, needs: Durability) -> View {
        let (during, now) = (began..stamp(), self.machine.clock.start + schedule::now());
        let age = self.machine.config.settings.retention;
        let horizon = age.map(|age| Timestamp::from_nanos((now - age).as_nanos() as i64));
        View { during, needs, horizon }
    }

    /// Reads a search to its end, and adds to `numbers`. Says whether it ended without an error.
    fn check_search(
        &self,
        view: &View,
        events: Events,
        numbers: &mut BTreeSet<usize>,
        matches: impl Fn(&Event) -> bool,
    ) -> Result<bool, Failure> {
        let mut found = Vec::new();
        let read = || events.into_iter().try_for_each(|event| event.map(|it| found.push(it)));
        let is_whole = self.call("reading", read)?.is_ok();
        let history = self.history.borrow();
        history.identify(&found, numbers)?;
        if is_whole {
            self.count("search saw an append under way", history.judge(view, numbers, matches)?);
        }
        Ok(is_whole)
    }

    pub fn search(&self, seed: Option<u64>) -> Result<(), Failure> {
        let question = seed.map(|seed| Question::draw(seed, self.machine.now_seconds()));
        let (all, before, began) = (Query::all(), self.store.stats().counters, stamp());
        let search = question.as_ref().map_or(self.store.search(&all), |it| it.put_to(self.store));
        let start = || reading(|| search.limit(None).newest_first(false).events());
        let Ok(events) = self.call("search", start)? else { return Ok(()) };
        let view = self.view(began, Durability::Buffered);
        let matches = |event: &Event| question.as_ref().is_none_or(|it| it.matches(event));
        self.check_search(&view, events, &mut BTreeSet::new(), matches)?;
        let after = self.store.stats().counters;
        self.count("flush beside a search", after.flushes > before.flushes);
        self.count("compaction beside a search", after.compactions > before.compactions);
        Ok(())
    }

    /// Together, the answers are those of one search for everything.
    fn tail(&self, tail: &mut Tail) -> Result<(), Failure> {
        let (all, began) = (Query::all(), stamp());
        let start = || self.store.search(&all).events_after(&mut tail.0);
        let Ok(events) = self.call("search", start)? else { return Ok(()) };
        let view = self.view(began, Durability::Buffered);
        if !self.check_search(&view, events, &mut tail.1, |_| true)? {
            *tail = Tail::default();
        }
        Ok(())
    }

    /// A follower sees what had reached the WAL when it opened.
    fn follow(&self) -> Result<(), Failure> {
        let (all, before, began) = (Query::all(), self.store.stats().counters, stamp());
        let open = || self.machine.options(&self.machine.disk).follow().open(DIR);
        let Ok(follower) = self.call("follow", open)? else { return Ok(()) };
        let view = self.view(began, Durability::Write);
        if let Ok(events) = self.call("search", || follower.search(&all).events())? {
            self.check_search(&view, events, &mut BTreeSet::new(), |_| true)?;
        }
        let flushes = self.store.stats().counters.flushes;
        self.count("flush beside a follower", flushes > before.flushes);
        Ok(())
    }

    fn close(&self) -> Result<(), Failure> {
        let is_second = self.news.is_closing.replace(true) && self.news.closed_well.get().is_none();
        self.count("closed by two at once", is_second);
        let is_ok = self.call("close", || self.store.close())?.is_ok();
        self.news.closed_well.update(|others| Some(is_ok && others != Some(false)));
        let lock = self.machine.disk.lock(format!("{DIR}/events.lock").as_ref(), LockMode::Shared);
        let is_held = lock.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        require(!is_held, "lock held after closing", String::new)
    }
}
