//! Reads, against the model.

use crate::engine::model::{ACCOUNTS, Entry, Key, Settings, State, TableModel};
use crate::engine::{Step, ensure};
use crate::runner::Failure;
use logstor::{Scan, Store, Table, ValueReader};
use logstor_disk::{Clock, ManualClock};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

/// Runs `look` at the dawn of time, when no key has expired.
pub fn before_any_expiry<T>(clock: &ManualClock, look: impl FnOnce() -> T) -> T {
    let now = clock.now();
    clock.set(Duration::ZERO);
    let seen = look();
    clock.set(now);
    seen
}

pub fn entry(reader: ValueReader) -> logstor::Result<Entry> {
    let since_epoch = |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).ok();
    let expires_at_millis = reader.expires_at().and_then(since_epoch);
    let expires_at_millis = expires_at_millis.map(|time| time.as_millis() as u64);
    Ok(Entry { value: Rc::from(&*reader.into_value()?), expires_at_millis })
}

pub fn settings(table: &Table) -> Settings {
    Settings {
        kind: table.kind(),
        compression: table.compression(),
        ttl_millis: table.ttl().map(|ttl| ttl.as_millis() as u64),
    }
}

/// All that a store holds, with the expired keys that it has not deleted.
pub fn read_all(store: &Store, clock: &ManualClock) -> Step<State> {
    let (snapshot, mut state) = (before_any_expiry(clock, || store.snapshot()), State::default());
    for name in store.table_names() {
        let (table, mut rows) = (store.table(&name)?, Vec::new());
        for row in snapshot.scan(&table).readers() {
            let (key, reader) = row?;
            let key = Key::new(table.kind(), &key);
            let in_order = rows.last().is_none_or(|(last, _)| *last < key);
            ensure!(in_order, "scan", "{name} gave {key:?} out of order");
            rows.push((key, entry(reader)?));
        }
        let (counted, scanned) = (table.len(), rows.len() as u64);
        ensure!(counted == scanned, "scan", "{name} counts {counted} keys and gives {scanned}");
        let rows = Rc::new(rows.into_iter().collect());
        let model = TableModel { settings: settings(&table), rows, highest_id: 0 };
        state.tables.insert(name.into(), model);
    }
    Ok(state)
}

pub fn check_total(state: &State) -> Result<(), Failure> {
    let balances = state.tables.get(ACCOUNTS).into_iter().flat_map(|table| table.rows.values());
    let total: i64 = balances.map(Entry::balance).sum();
    ensure!(total == 0, "total", "the accounts add up to {total}");
    Ok(())
}

pub fn check_same(check: &str, expected: &State, found: &State) -> Result<(), Failure> {
    expected.difference(found, 0).map_or(check_total(found), |it| Err(Failure::new(check, it)))
}

pub fn check_get(key: &Key, expected: Option<&Entry>, found: Option<ValueReader>) -> Step {
    let found = found.map(entry).transpose()?;
    ensure!(expected == found.as_ref(), "get", "{key:?} should be {expected:?}, and is {found:?}");
    Ok(())
}

/// A scan under way, and what it has yet to give.
pub struct Reading {
    scan: Scan,
    expected: VecDeque<(Key, Entry)>,
    /// The last key from the front, and from the back.
    reached: [Option<Key>; 2],
    ended: bool,
}

impl Reading {
    pub fn new(scan: Scan, expected: Vec<(Key, Entry)>) -> Self {
        Self { scan, expected: expected.into(), reached: [None, None], ended: false }
    }

    /// Takes up to `count` entries, each from the end that a bit of `ends` names.
    pub fn advance(&mut self, count: u16, ends: u32) -> Step {
        for step in 0..count {
            let end = (ends.rotate_right(step.into()) & 1) as usize;
            let (expected, found) = match end {
                0 => (self.expected.pop_front(), self.scan.next()),
                _ => (self.expected.pop_back(), self.scan.next_back()),
            };
            let found = found.transpose()?;
            let same = expected.as_ref().map(|(key, entry)| (&*key.bytes, &*entry.value))
                == found.as_ref().map(|(key, value)| (&**key, &**value));
            ensure!(same, "scan", "expected {expected:?}, and got {:?}", found.map(|it| it.0));
            let Some((key, _)) = expected else {
                self.ended = true;
                break;
            };
            self.reached[end] = Some(key);
        }
        Ok(())
    }

    /// The keys between which nothing has been read, where `None` is no bound; `None` if all has.
    pub fn unread(self) -> Option<[Option<Key>; 2]> {
        (!self.ended).then_some(self.reached)
    }
}
