//! The values that have been put, and reading them back.

use crate::threads::data::{TableId, TableName, Value, key_number};
use crate::threads::history::{ALL_KEYS, Moment, Seen};
use crate::threads::operation::Payload;
use crate::threads::require;
use logstor::{Expiry, Result, Scan, Store, ValueReader};
use std::cell::RefCell;
use std::time::{Duration, SystemTime};

#[derive(Default)]
pub struct Values(RefCell<Vec<Value>>);

pub fn expiry(value: Value) -> Expiry {
    value.expires_at_millis.map(|time| SystemTime::UNIX_EPOCH + Duration::from_millis(time)).into()
}

impl Values {
    pub fn issue(&self, Payload(size_bytes, ttl_millis): Payload) -> Value {
        let expires_at_millis = ttl_millis.map(|ttl| Moment::now().millis + u64::from(ttl));
        let values = &mut *self.0.borrow_mut();
        values.push(Value { id: values.len() as u32, size_bytes, expires_at_millis });
        values[values.len() - 1]
    }

    pub fn has_expiring(&self) -> bool {
        self.0.borrow().iter().any(|value| value.expires_at_millis.is_some())
    }

    pub fn recognise(&self, bytes: &[u8]) -> Value {
        let known = self.with_id_in(bytes).filter(|value| value.bytes() == bytes);
        require!(known.is_some(), "get", "{} bytes were read that nobody put", bytes.len());
        known.expect("the run has ended otherwise")
    }

    /// The value of a reader that has given only its first bytes.
    pub fn recognise_start(&self, start: &[u8], reader: &ValueReader) -> Value {
        let found = (reader.size_bytes(), Expiry::from(reader.expires_at()));
        let known =
            self.with_id_in(start).filter(|&it| (it.size_bytes.into(), expiry(it)) == found);
        require!(known.is_some(), "get", "nobody put {start:?} with {found:?}");
        known.expect("the run has ended otherwise")
    }

    fn with_id_in(&self, bytes: &[u8]) -> Option<Value> {
        self.0.borrow().get(Value::id_in(bytes)? as usize).copied()
    }

    pub fn read(&self, reader: ValueReader) -> Result<Value> {
        let found = Expiry::from(reader.expires_at());
        let value = self.recognise(&reader.into_value()?);
        require!(found == expiry(value), "get", "{value:?} was read with {found:?}");
        Ok(value)
    }

    /// Reads all of a scan, each entry from the end that a bit of `ends` names. Gives the rows in
    /// order of their keys.
    pub fn scan(&self, scan: Scan, table: &logstor::Table, ends: u32) -> Result<Vec<(u16, Value)>> {
        let (mut scan, mut front, mut back) = (scan.readers(), Vec::new(), Vec::new());
        for turn in 0.. {
            let is_back = ends.rotate_right(turn) & 1 == 1;
            let Some(entry) = (if is_back { scan.next_back() } else { scan.next() }) else { break };
            let (key, reader) = entry?;
            let row = (table.token(&key), key_number(&key).unwrap_or(u16::MAX), self.read(reader)?);
            if is_back { back.push(row) } else { front.push(row) }
        }
        front.extend(back.into_iter().rev());
        let in_order = front.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1));
        require!(in_order, "scan", "{} gave {front:?}", table.name());
        front.sort_by_key(|(_, key, _)| *key);
        Ok(front.into_iter().map(|(_, key, value)| (key, value)).collect())
    }

    /// All that a store holds, while no client uses it.
    pub fn read_all(&self, store: &Store) -> Result<Vec<Seen>> {
        let (snapshot, mut seen) = (store.snapshot(), Vec::new());
        let mut names =
            Vec::from_iter(store.table_names().iter().filter_map(|it| TableName::parse(it)));
        names.sort();
        let mut tables = Vec::new();
        for name in names {
            let table = store.table(&name.to_string())?;
            let id = TableId::of(&table);
            tables.push((name, id));
            seen.push(Seen::Rows(id, ALL_KEYS, self.scan(snapshot.scan(&table), &table, 0)?));
        }
        seen.push(Seen::Tables(tables));
        Ok(seen)
    }
}
