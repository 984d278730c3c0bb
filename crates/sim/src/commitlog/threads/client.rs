//! The calls that clients make on one open log, and what each answer must agree with.

use super::history::{History, Serial, Sighting};
use super::plan::{Action, Config, LARGE_FILE_BYTES};
use crate::commitlog::ensure;
use crate::commitlog::plan::DIR;
use crate::growth::has_grown;
use crate::runner::{Failure, Trace};
use crate::schedule::bounded;
use crate::{Crash, SimDisk};
use logstor_commitlog::{Commitlog, Durability, Error, Position, Replay};
use logstor_disk::sync::thread;
use logstor_disk::{Disk, LockMode};
use std::cell::{Cell, RefCell};
use std::io::ErrorKind;

/// The budget of one call. The periodic sync uses it up too, while the caller is held up.
pub(super) const CALL_WORK: u64 = 1_000_000;

/// What the clients share. They run on one thread of the system, and borrow nothing across a step.
pub(super) struct Clients<'a, 'b> {
    pub config: &'a Config,
    pub disk: &'a SimDisk,
    pub log: &'a Commitlog,
    pub history: &'a RefCell<History>,
    pub trace: &'a RefCell<&'b mut Trace>,
    /// The disk's count of errors when the log was opened.
    pub opening_errors: u64,
    pub news: News,
}

/// What has happened to the log since it was opened.
#[derive(Default)]
pub(super) struct News {
    pub armed: Cell<Option<Crash>>,
    /// Whether every `close` so far has succeeded. One that is not the first always does.
    pub closed_well: Cell<Option<bool>>,
    /// What the files held when the first `close` returned.
    pub digest_at_close: Cell<Option<u64>>,
    pub synced_appends: Cell<u64>,
    /// Faults have stopped, and the schedule is fair.
    pub is_calm: Cell<bool>,
    is_closing: Cell<bool>,
    has_failed_sync: Cell<bool>,
    replays: Cell<u32>,
}

impl Clients<'_, '_> {
    pub fn act(&self, action: &Action) -> Result<(), Failure> {
        let (log, was_alive) = (self.log, !self.disk.has_crashed());
        match *action {
            Action::Append(ref sizes, durability) => _ = self.append(sizes, durability)?,
            Action::Flush => self.promise(Durability::Write, || log.flush())?,
            Action::Sync => self.promise(Durability::Sync, || log.sync())?,
            Action::Tick => _ = self.call("tick", || log.tick())?,
            Action::Rotate => {
                if let Some(end) = self.end("rotate", || log.rotate())? {
                    self.history.borrow_mut().promise(end, Durability::Sync);
                }
            }
            Action::End => _ = self.end("end_position", || Ok(log.end_position()))?,
            Action::Discard(percent) => self.discard(percent)?,
            Action::Replay(percent, most) => self.replay(percent, most)?,
            Action::Close => self.close()?,
            Action::Sleep(steps) => thread::sleep(self.config.temper.step * steps),
            Action::ArmCrash(crash, after_calls) if was_alive => {
                self.news.armed.set(Some(crash));
                self.disk.arm_crash(crash, after_calls);
            }
            Action::ArmCrash(..) => {}
            Action::Fail(call, fault) => self.disk.fail_next(call, fault),
            Action::Room(room) => {
                self.disk.set_capacity(room.map(|it| self.disk.used_bytes() + it))
            }
        }
        self.count("crash inside a call", was_alive && self.disk.has_crashed());
        Ok(())
    }

    pub fn count(&self, branch: &'static str, is_reached: bool) {
        self.trace.borrow_mut().count(branch, is_reached.into());
    }

    /// Makes a call, which must end, and may fail only for a cause.
    fn call<T>(
        &self,
        name: &'static str,
        call: impl FnOnce() -> Result<T, Error>,
    ) -> Result<Result<T, Error>, Failure> {
        let (errors, client) = (self.disk.error_count(), thread::number());
        self.trace.borrow_mut().note(format_args!("{client} calls {name}"));
        let result = bounded(name, CALL_WORK, call);
        let Err(error) = &result else {
            self.trace.borrow_mut().note(format_args!("{client} returns"));
            return Ok(result);
        };
        self.trace.borrow_mut().note(format_args!("{client} fails: {error}"));
        let has_fault = |since| self.disk.error_count() > since || self.disk.has_crashed();
        let has_cause = match error {
            Error::Io { .. } => has_fault(errors),
            Error::Failed { .. } => has_fault(self.opening_errors),
            Error::Closed => self.news.is_closing.get(),
            // The simulator without threads checks these against the sizes.
            Error::Full { .. } | Error::TooLarge { .. } => name == "append",
            _ => false,
        };
        ensure(has_cause, "no error without a cause", || error.to_string())?;
        self.news.has_failed_sync.update(|it| it || error.is_failed_sync());
        self.count("disk full", error.is_disk_full());
        self.count("log full", matches!(error, Error::Full { .. }));
        Ok(result)
    }

    /// Gives the position after the batch, if it was acknowledged.
    pub fn append(
        &self,
        sizes: &[usize],
        durability: Durability,
    ) -> Result<Option<Position>, Failure> {
        let batch = self.history.borrow_mut().begin(sizes);
        let payloads = Vec::from_iter(batch.clone().map(|it| self.history.borrow().payload(it)));
        let (was_closed, had_failed) =
            (self.news.closed_well.get().is_some(), self.news.has_failed_sync.get());
        let before = self.disk.files();
        let result = self.call("append", || self.log.append_batch_with(&payloads, durability))?;
        self.count("file grew", has_grown(&before, &self.disk.files()));
        self.count("refused after closing", was_closed);
        self.count("refused after a failed sync", had_failed);
        ensure(result.is_err() || !was_closed, "closed", || "the log went on".into())?;
        ensure(result.is_err() || !had_failed, "failed sync", || "the log went on".into())?;
        let mut history = self.history.borrow_mut();
        let positions = match result {
            Ok(positions) => positions,
            Err(Error::Io { .. } | Error::Failed { .. }) => {
                self.count("append in doubt", true);
                return Ok(None);
            }
            Err(_) => {
                history.refuse(batch);
                return Ok(None);
            }
        };
        self.trace.borrow_mut().note(format_args!("{batch:?} are {durability:?} at {positions:?}"));
        let end = positions.last().map_or(Position::START, |last| last.after());
        self.count("appends returned out of order", end < history.end);
        self.count("append acknowledged after closing began", self.news.is_closing.get());
        self.count("fragmented entry", sizes[0] as u64 > self.log.max_batch_bytes());
        self.news.synced_appends.update(|it| it + u64::from(durability == Durability::Sync));
        history.acknowledge(batch, &positions)?;
        history.promise(end, durability);
        Ok(Some(end))
    }

    fn promise(
        &self,
        durability: Durability,
        call: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Failure> {
        let end = self.history.borrow().end;
        if self.call(if durability == Durability::Sync { "sync" } else { "flush" }, call)?.is_ok() {
            self.history.borrow_mut().promise(end, durability);
        }
        Ok(())
    }

    /// Makes a call that gives the end position.
    fn end(
        &self,
        name: &'static str,
        call: impl FnOnce() -> Result<Position, Error>,
    ) -> Result<Option<Position>, Failure> {
        let earliest = self.history.borrow().end;
        let Ok(end) = self.call(name, call)? else { return Ok(None) };
        ensure(end >= earliest, "positions", || format!("{end} came after {earliest}"))?;
        let mut history = self.history.borrow_mut();
        history.end = history.end.max(end);
        Ok(Some(end))
    }

    fn discard(&self, percent: usize) -> Result<(), Failure> {
        let mut history = self.history.borrow_mut();
        let before = history.position_at(percent);
        history.may_discard = history.may_discard.max(before);
        drop(history);
        self.count("discard beside a replay", self.news.replays.get() > 0);
        self.call("discard", || self.log.discard_before(before)).map(drop)
    }

    fn replay(&self, percent: usize, most: usize) -> Result<(), Failure> {
        let (from, end) = (self.history.borrow().position_at(percent), self.history.borrow().end);
        let Ok(replay) = self.call("replay", || self.log.replay(from))? else { return Ok(()) };
        let (start, unborn) =
            (from.max(self.history.borrow().may_discard), self.history.borrow().next_serial());
        self.news.replays.update(|it| it + 1);
        let (seen, is_whole) = self.read(replay, most)?;
        self.news.replays.update(|it| it - 1);
        let end = if is_whole { end } else { seen.last().map_or(start, |last| last.0) };
        self.history.borrow_mut().sightings.push(Sighting { from, due: start..end, unborn, seen });
        Ok(())
    }

    /// Reads at most so many entries, and says whether they were all.
    fn read(
        &self,
        mut replay: Replay,
        most: usize,
    ) -> Result<(Vec<(Position, Serial)>, bool), Failure> {
        let (mut seen, mut is_whole) = (Vec::new(), false);
        let read = || {
            while seen.len() < most && !is_whole {
                match replay.next_borrowed()? {
                    Some((at, payload)) => {
                        seen.push((at, self.history.borrow_mut().identify(at, payload)))
                    }
                    None => is_whole = true,
                }
            }
            Ok(())
        };
        _ = self.call("reading", read)?;
        bounded("dropping a replay", CALL_WORK, || drop(replay));
        let is_large = seen.last().is_some_and(|(at, _)| u64::from(at.offset) > LARGE_FILE_BYTES);
        self.count("large file replayed", is_large);
        let seen = seen.into_iter().map(|(at, serial)| Ok((at, serial?)));
        Ok((seen.collect::<Result<_, Failure>>()?, is_whole))
    }

    /// Everything that the log holds. No fault may be on.
    pub fn read_all(&self) -> Result<Vec<(Position, Serial)>, Failure> {
        let replay = self.call("replay", || self.log.replay(Position::START))?;
        Ok(self.read(replay.map_err(|error| Failure::new("readable", error))?, usize::MAX)?.0)
    }

    pub fn close(&self) -> Result<(), Failure> {
        self.news.is_closing.set(true);
        let is_ok = self.call("close", || self.log.close())?.is_ok();
        self.news.closed_well.update(|others| Some(is_ok && others != Some(false)));
        if !self.disk.has_crashed() {
            self.news.digest_at_close.update(|first| first.or_else(|| Some(self.disk.digest())));
        }
        let lock = self.disk.lock(format!("{DIR}/lock-CommitLog-0").as_ref(), LockMode::Shared);
        let is_held = lock.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        ensure(!is_held, "closed", || "the lock is still held".into())
    }
}
