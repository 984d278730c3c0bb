//! One thread that makes calls.

use super::session::Session;
use super::streams::{self, Held};
use super::{MOST_WORK, copies, reads, tables, writes};
use crate::Fault;
use crate::schedule::{self, block_on, bounded};
use crate::threads::config::CLOCK;
use crate::threads::data::{TableId, TableName, key_bytes};
use crate::threads::history::{ALL_KEYS, Event, Kind, Moment, Seen};
use crate::threads::operation::{Ack, Call, Keys, Steps};
use logstor::{Durability, Durable, Error, Result, Store, Table, TableKind};
use logstor_disk::sync::thread::sleep;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

/// A table that a client has opened, and may go on using after another has dropped it.
#[derive(Clone)]
pub struct Handle {
    pub id: TableId,
    pub table: Table,
}

impl Handle {
    pub fn new(table: Table) -> Self {
        Self { id: TableId::of(&table), table }
    }

    /// The keys that a scan or a range delete takes.
    pub fn span(&self, keys: &Keys) -> Range<u16> {
        if self.table.kind() == TableKind::Hashed { ALL_KEYS } else { keys.keys.clone() }
    }
}

pub struct Client<'a> {
    pub session: &'a Session<'a>,
    pub store: &'a Store,
    handles: BTreeMap<u8, Handle>,
    held: Option<Held>,
}

impl<'a> Client<'a> {
    pub fn new(session: &'a Session<'a>, store: &'a Store) -> Self {
        Self { session, store, handles: BTreeMap::new(), held: None }
    }

    pub fn call(&mut self, call: &Call) {
        let (session, begun) = (self.session, Moment::now());
        if session.disk.has_crashed() {
            return;
        }
        session.run.trace.lock().remark(format_args!("thread {}: {call:?}", schedule::current().0));
        let takes_snapshot = matches!(
            call,
            Call::Swap(_)
                | Call::Transact(..)
                | Call::Renew(..)
                | Call::Snapshot(..)
                | Call::Backup
        );
        session.has_had_snapshots.update(|has| has || takes_snapshot);
        session.calls_under_way.update(|count| count + 1);
        let perform =
            || session.versions.putting(session, call.most_put_bytes(), || self.perform(call));
        match bounded("a call", MOST_WORK, perform) {
            Err(Error::NoTable(name)) if self.forget_dropped(begun, &name) => {}
            outcome => outcome.unwrap_or_else(|error| session.excuse(&error)),
        }
        session.versions.look_at_first_file(session);
        session.calls_under_way.update(|count| count - 1);
    }

    /// Ends the client's calls.
    pub fn leave(mut self) {
        let released = bounded("a call", MOST_WORK, || self.release());
        released.unwrap_or_else(|error| self.session.excuse(&error));
    }

    /// A call has said that the table of this name is gone. Returns whether the client has it open.
    fn forget_dropped(&mut self, begun: Moment, name: &str) -> bool {
        let slot = TableName::parse(name).map(|name| name.slot);
        let Some(handle) = slot.and_then(|slot| self.handles.remove(&slot)) else { return false };
        self.session.run.reach("table dropped under a call");
        self.session.record(Event::new(Kind::Read, begun, vec![Seen::Exists(handle.id, false)]));
        true
    }

    fn release(&mut self) -> Result<()> {
        self.held.take().map_or(Ok(()), |held| held.finish(self.session))
    }

    /// A reader that has failed is not used again.
    pub fn probe(&mut self) -> Result<()> {
        let Some(mut held) = self.held.take() else { return Ok(()) };
        held.probe(self.session).map(|()| self.held = Some(held))
    }

    fn perform(&mut self, call: &Call) -> Result<()> {
        let (session, disk) = (self.session, &self.session.disk);
        match *call {
            Call::Write(ref write, ack) => writes::one_by_one(self, write, ack)?,
            Call::Batch(ref all, ack) => writes::batch(self, all, ack)?,
            Call::Swap(ref write) => writes::swap(self, write)?,
            Call::Transact(ref queries, pause, ref all, ack) => {
                writes::transact(self, queries, |it, _| it.pause(pause), (all, ack))?
            }
            Call::Renew(ref write, early) => writes::renew(self, write, early)?,
            Call::Stream(ref keys, payload, pause) => streams::put(self, keys, payload, pause)?,
            Call::Abandon(slot, size, pause) => streams::abandon(self, slot, size, pause)?,
            Call::Import(ref keys, payload) => copies::import(self, keys, payload)?,
            Call::DeleteRange(ref keys) => writes::delete_range(self, keys)?,
            Call::Truncate(slot) => writes::truncate(self, slot)?,
            Call::Drop(slot) => tables::drop_table(self, slot)?,
            Call::Rename(slot) => tables::rename(self, slot)?,
            Call::Replace(ref write) => tables::replace(self, write)?,
            Call::Alter(slot, compresses) => tables::alter(self, slot, compresses)?,
            Call::Insert => writes::insert(self)?,
            Call::Get(ref keys, pause) => reads::get(self, keys, pause)?,
            Call::Hold(ref keys) => {
                self.release()?;
                self.held = streams::hold(self, keys)?;
            }
            Call::Probe => self.probe()?,
            Call::Snapshot(ref queries, pause) => reads::snapshot(self, queries, pause)?,
            Call::Count(slot) => reads::count(self, slot)?,
            Call::Stats => drop(self.store.stats()),
            Call::Backup => copies::backup(self)?,
            Call::Sync(ack) => self.sync(ack)?,
            Call::Compact => self.store.compact()?,
            Call::Maintain => self.store.maintain()?,
            Call::Close(pause) => copies::close_and_reopen(self, pause)?,
            Call::Pause(pause) => self.pause(pause),
            Call::Sleep { millis } => sleep(Duration::from_millis(millis.into())),
            Call::AwaitExpiry(Keys { table, ref keys }, early) => {
                let key = (self.handle(table)?.id, keys.start);
                let expiry = session.expiries.borrow().get(&key).copied();
                self.pause_until(expiry, early);
            }
            Call::Image(crash) => copies::image(session, crash),
            Call::ArmCrash(crash, calls) => {
                session.crash.set(Some(crash));
                disk.arm_crash(crash, calls);
            }
            Call::FailNext(call, part) => disk.fail_next_on(call, Fault::Io, part),
            Call::FaultRate(in_thousand) => {
                let rate = f64::from(in_thousand) / 1000.0;
                for (fault, rate) in
                    [(Fault::Io, rate), (Fault::NoSpace, rate), (Fault::Short, 10.0 * rate)]
                {
                    disk.set_fault_rate_everywhere(fault, rate);
                }
            }
            Call::Room(room) => {
                disk.set_capacity(room.map(|room| disk.used_bytes() + u64::from(room)))
            }
        }
        Ok(())
    }

    pub fn pause(&self, Steps(steps): Steps) {
        sleep(self.session.opening.temper.step * steps);
    }

    /// Pauses until some steps before the clock shows a time, if that is yet to come.
    pub fn pause_until(&self, millis: Option<u64>, Steps(early): Steps) {
        let now = CLOCK.start + schedule::now();
        let time = Duration::from_millis(millis.unwrap_or(0));
        sleep(time.saturating_sub(now + self.session.opening.temper.step * early));
    }

    pub fn key(&self, key: u16) -> Vec<u8> {
        key_bytes(key, self.session.run.config.key_bytes)
    }

    /// The name that a slot has now.
    pub fn current_name(&self, slot: u8) -> TableName {
        TableName { slot, serial: self.session.run.serials[usize::from(slot)].get() }
    }

    /// Runs a call that creates a slot's table if there is none. Nobody vacates its name meanwhile.
    pub fn as_opener<T>(&self, slot: u8, call: impl FnOnce() -> T) -> T {
        let openers = &self.session.openers[usize::from(slot)];
        openers.update(|count| count + 1);
        let outcome = call();
        openers.update(|count| count - 1);
        outcome
    }

    pub fn handle(&mut self, slot: u8) -> Result<Handle> {
        if let Some(handle) = self.handles.get(&slot) {
            return Ok(handle.clone());
        }
        let handle = self.as_opener(slot, || tables::open(self, self.current_name(slot), slot))?;
        Ok(self.handles.entry(slot).or_insert(handle).clone())
    }

    pub fn adopt(&mut self, slot: u8, handle: Handle) {
        self.handles.insert(slot, handle);
    }

    /// Without threads only a call to `sync` completes a future.
    pub fn wait_for(&self, future: Durable) -> Result<()> {
        if !self.session.opening.has_threads {
            let _ = self.store.sync();
        }
        block_on(future).inspect(|()| self.session.run.reach("future woken"))
    }

    fn sync(&self, ack: Ack) -> Result<()> {
        let covered = self.session.returned();
        match ack {
            Ack::With(_) => self.store.sync()?,
            Ack::Future => self.wait_for(self.store.sync_async())?,
        }
        self.session.promise(covered, Durability::Sync);
        Ok(())
    }
}
