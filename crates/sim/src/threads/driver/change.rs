//! What the answer to a commit means for the history.

use super::client::{Client, Handle};
use super::session::Session;
use crate::schedule::{self, holding_up_reads};
use crate::threads::data::Value;
use crate::threads::history::{Edit, Event, Kind, Moment, Seen, Stamp};
use crate::threads::require;
use logstor::{Durability, Durable, Error, Result};
use logstor_disk::sync::work;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

thread_local! {
    /// By simulated thread.
    static APPENDS: RefCell<BTreeMap<usize, Append>> = const { RefCell::new(BTreeMap::new()) };
}

#[derive(Default)]
struct Append {
    latest: Stamp,
    /// What the next counts as. A large commit stands for one of any size, which no read may wait for.
    work: u64,
}

fn with_append<T>(body: impl FnOnce(&mut Append) -> T) -> T {
    let thread = schedule::current().0;
    APPENDS.with_borrow_mut(|appends| body(appends.entry(thread).or_default()))
}

pub fn note_append() {
    let now = Moment::now();
    work(with_append(|append| {
        append.latest = now.stamp;
        append.work
    }));
}

pub fn append_since(begun: Moment) -> Option<Stamp> {
    Some(with_append(|append| append.latest)).filter(|&appended| appended > begun.stamp)
}

/// A commit to be made, and what must be true just before it.
#[derive(Default)]
pub struct Change {
    pub seen: Vec<Seen>,
    pub edits: Vec<Edit>,
    /// One of the edits is a range delete, which makes any commit a large one.
    pub has_range: bool,
}

impl Change {
    pub fn new(seen: Vec<Seen>, edits: Vec<Edit>) -> Self {
        Self { seen, edits, has_range: false }
    }

    pub fn of(handle: &Handle, edits: Vec<Edit>) -> Self {
        Self::new(vec![Seen::Exists(handle.id, true)], edits)
    }

    /// Makes a call that commits with the store's durability, or else sees why it need not.
    pub fn commit_or_see<T>(
        self,
        session: &Session,
        call: impl FnOnce() -> Result<T>,
        instead: impl FnOnce(&T) -> Option<Vec<Seen>>,
    ) -> Result<T> {
        self.make(session, session.opening.durability, call, instead).map(|(answer, _)| answer)
    }

    pub fn commit(
        self,
        session: &Session,
        durability: Durability,
        call: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.make(session, durability, call, |()| None).map(drop)
    }

    pub fn commit_async(self, client: &Client, call: impl FnOnce() -> Durable) -> Result<()> {
        let (future, appended) =
            self.make(client.session, Durability::Buffered, || call().accepted(), |_| None)?;
        client.wait_for(future).map(|()| client.session.promise(appended, Durability::Sync))
    }

    fn make<T>(
        self,
        session: &Session,
        durability: Durability,
        call: impl FnOnce() -> Result<T>,
        instead: impl FnOnce(&T) -> Option<Vec<Seen>>,
    ) -> Result<(T, Stamp)> {
        let (begun, was_closed) = (Moment::now(), session.is_closed.get());
        let expires = |seen: &Seen| matches!(seen, Seen::Rows(.., rows) if rows.iter().any(|it| it.1.expires_at_millis.is_some()));
        let config = session.run.config;
        let is_large = self.has_range || self.key_count() > config.large_commit_keys();
        with_append(|append| append.work = u64::from(is_large) * config.most_read_work());
        let call =
            || if self.has_range { session.versions.stepping(session, call) } else { call() };
        let outcome = if self.seen.iter().any(expires) { holding_up_reads(call) } else { call() };
        with_append(|append| append.work = 0);
        let Some(appended) = append_since(begun) else {
            let is_delete = matches!(&self.edits[..], [Edit::Delete(..)]);
            let may_lack_room =
                !is_delete || session.has_had_snapshots.get() || session.has_met_fault();
            let is_refused = matches!(outcome, Err(Error::StoreFull { .. }));
            require!(may_lack_room || !is_refused, "dead end", "{:?} found no room", self.edits);
            let answer = outcome?;
            let seen = instead(&answer);
            require!(
                seen.is_some(),
                "lost commit",
                "{:?} was acknowledged, and not made",
                self.edits
            );
            session.record(Event::new(Kind::Read, begun, seen.unwrap_or_default()));
            return Ok((answer, Stamp::default()));
        };
        let had_failed = session.failed.get().is_some_and(|failed| failed < begun.stamp);
        require!(
            !had_failed && !was_closed,
            "refusal",
            "a failed or closed store took {:?}",
            self.edits
        );
        match &outcome {
            Ok(_) => session.promise(appended, durability),
            // Opening a table looks it up again once it has been created.
            Err(Error::Closed | Error::WrongTable { .. })
                if matches!(self.edits[..], [Edit::Create(..)]) => {}
            Err(error) => {
                session.run.reach("commit in doubt");
                let is_in_doubt = matches!(error, Error::Failed(_)) || session.disk.has_crashed();
                require!(is_in_doubt, "refusal", "{:?} was made, and gave: {error}", self.edits);
            }
        }
        for edit in &self.edits {
            if let Edit::Put(table, key, Value { expires_at_millis: Some(expiry), .. }) = *edit {
                session.expiries.borrow_mut().insert((table, key), expiry);
            }
        }
        let kind = Kind::Commit { edits: self.edits, appended, is_acknowledged: outcome.is_ok() };
        session.record(Event::new(kind, begun, self.seen));
        outcome.map(|answer| (answer, appended))
    }

    fn key_count(&self) -> usize {
        let keys =
            self.edits.iter().filter_map(Edit::place).map(|(table, keys)| (table, keys.start));
        BTreeSet::from_iter(keys).len()
    }

    pub fn add(&mut self, handle: &Handle, key: u16, value: Option<Value>) {
        self.push(
            handle,
            match value {
                Some(value) => Edit::Put(handle.id, key, value),
                None => Edit::Delete(handle.id, key..key + 1),
            },
        );
    }

    pub fn add_range(&mut self, handle: &Handle, keys: Range<u16>) {
        self.has_range = true;
        self.push(handle, Edit::Delete(handle.id, keys));
    }

    fn push(&mut self, handle: &Handle, edit: Edit) {
        if !self.edits.iter().rev().filter_map(Edit::place).any(|it| it.0 == handle.id) {
            self.seen.push(Seen::Exists(handle.id, true));
        }
        self.edits.push(edit);
    }

    /// The rows that the edits leave among keys that they have all deleted or written.
    pub fn own_rows(&self, handle: &Handle, keys: Range<u16>) -> Vec<(u16, Value)> {
        let mut rows = BTreeMap::new();
        for edit in &self.edits {
            match *edit {
                Edit::Put(table, key, value) if table == handle.id => drop(rows.insert(key, value)),
                Edit::Delete(table, ref gone) if table == handle.id => {
                    rows.retain(|key, _| !gone.contains(key))
                }
                _ => {}
            }
        }
        rows.range(keys).map(|(&key, &value)| (key, value)).collect()
    }

    pub fn of_key(handle: &Handle, key: u16, value: Option<Value>) -> Self {
        let mut change = Self::default();
        change.add(handle, key, value);
        change
    }
}
