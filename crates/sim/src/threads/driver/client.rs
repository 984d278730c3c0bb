//! One thread that makes calls.

use super::change::Change;
use super::session::Session;
use super::{MOST_WORK, copies, reads, writes};
use crate::Fault;
use crate::schedule::{self, block_on, bounded};
use crate::threads::config::CLOCK;
use crate::threads::data::{TableName, key_bytes};
use crate::threads::history::{ALL_KEYS, Edit, Moment, Seen};
use crate::threads::operation::{Ack, Call, Keys, Steps};
use logstor::{Durability, Durable, Error, Result, Store, Table, TableKind, TableOptions};
use logstor_disk::sync::thread::sleep;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

/// A table that a client has opened, and may go on using after another has dropped it.
#[derive(Clone)]
pub struct Handle {
    pub name: TableName,
    pub table: Table,
}

impl Handle {
    /// The keys that a scan or a range delete takes.
    pub fn span(&self, keys: &Keys) -> Range<u16> {
        if self.table.kind() == TableKind::Hashed { ALL_KEYS } else { keys.keys.clone() }
    }
}

pub struct Client<'a> {
    pub session: &'a Session<'a>,
    pub store: &'a Store,
    handles: BTreeMap<u8, Handle>,
}

impl<'a> Client<'a> {
    pub fn new(session: &'a Session<'a>, store: &'a Store) -> Self {
        Self { session, store, handles: BTreeMap::new() }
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
        if let Err(error) = bounded("a call", MOST_WORK, || self.perform(call)) {
            session.excuse(begun, &error);
            self.handles
                .retain(|_, it| !matches!(&error, Error::NoTable(name) if name == it.table.name()));
        }
        session.calls_under_way.update(|count| count - 1);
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
            Call::Import(ref keys, payload) => copies::import(self, keys, payload)?,
            Call::DeleteRange(ref keys) => writes::delete_range(self, keys)?,
            Call::Truncate(slot) => writes::truncate(self, slot)?,
            Call::Drop(slot) => writes::drop_table(self, slot)?,
            Call::Alter(slot, compresses) => writes::alter(self, slot, compresses)?,
            Call::Insert => writes::insert(self)?,
            Call::Get(ref keys, pause) => reads::get(self, keys, pause)?,
            Call::Snapshot(ref queries, pause) => reads::snapshot(self, queries, pause)?,
            Call::Count(slot) => reads::count(self, slot)?,
            Call::Stats => drop(self.store.stats()),
            Call::Backup => copies::backup(self)?,
            Call::Sync(ack) => self.sync(ack)?,
            Call::Compact => self.store.compact()?,
            Call::Maintain => self.store.maintain()?,
            Call::Close => copies::close_and_reopen(self)?,
            Call::Pause(pause) => self.pause(pause),
            Call::Sleep { millis } => sleep(Duration::from_millis(millis.into())),
            Call::AwaitExpiry(Keys { table, ref keys }, early) => {
                let expiry = session.expiries.borrow().get(&(table, keys.start)).copied();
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

    /// The table that is in a slot now.
    pub fn current_name(&self, slot: u8) -> TableName {
        TableName { slot, serial: self.session.run.serials[usize::from(slot)].get() }
    }

    /// Runs a call that creates a slot's table if there is none. Nobody drops that meanwhile.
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
        let (name, kind) =
            (self.current_name(slot), self.session.run.config.tables[usize::from(slot)]);
        let open = || self.store.table_with(&name.to_string(), TableOptions::new().kind(kind));
        let table = self.as_opener(slot, || {
            let change =
                Change { seen: vec![Seen::Exists(name, false)], edits: vec![Edit::Create(name)] };
            change.commit_or_see(self.session, open, |_| Some(vec![Seen::Exists(name, true)]))
        })?;
        Ok(self.handles.entry(slot).or_insert(Handle { name, table }).clone())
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
