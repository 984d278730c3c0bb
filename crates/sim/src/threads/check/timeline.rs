//! What a store holds after each number of commits.

use crate::threads::data::{TableId, TableName, Value};
use crate::threads::history::{ALL_KEYS, Edit, Event, Seen};
use std::collections::BTreeMap;
use std::ops::Range;

/// Readings of the clock, in milliseconds, with both ends included.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    pub first: u64,
    pub last: u64,
}

impl Times {
    pub const ANY: Self = Self { first: 0, last: u64::MAX };

    pub fn of(event: &Event) -> Self {
        Self { first: event.begun.millis, last: event.ended.millis }
    }

    pub fn and(self, other: Self) -> Self {
        Self { first: self.first.max(other.first), last: self.last.min(other.last) }
    }
}

/// Each state of one thing, with the number of commits from which it holds.
struct Versions<T>(Vec<(usize, T)>);

impl<T> Default for Versions<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy + Default> Versions<T> {
    fn after(&self, count: usize) -> T {
        let older = &self.0[..self.0.partition_point(|(since, _)| *since <= count)];
        older.last().map(|(_, state)| *state).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Timeline {
    names: BTreeMap<TableName, Versions<Option<TableId>>>,
    tables: BTreeMap<TableId, Versions<bool>>,
    rows: BTreeMap<(TableId, u16), Versions<Option<Value>>>,
    /// The keys that each commit wrote or dropped, with its number.
    written: Vec<(usize, TableId, Range<u16>)>,
}

impl Timeline {
    pub fn new(opened: &[Seen]) -> Self {
        let mut timeline = Self::default();
        for seen in opened {
            let edits = match seen {
                Seen::Rows(table, _, rows) => {
                    Vec::from_iter(rows.iter().map(|&(key, value)| Edit::Put(*table, key, value)))
                }
                Seen::Tables(all) => all.iter().map(|&(name, id)| Edit::Create(name, id)).collect(),
                _ => continue,
            };
            timeline.apply(&edits, 0);
        }
        timeline
    }

    /// Adds the commit that makes their number `count`.
    pub fn apply(&mut self, edits: &[Edit], count: usize) {
        for edit in edits {
            match *edit {
                Edit::Put(table, key, value) => {
                    self.written.push((count, table, key..key + 1));
                    self.rows.entry((table, key)).or_default().0.push((count, Some(value)))
                }
                Edit::Delete(table, ref keys) => self.delete(table, keys.clone(), count),
                Edit::Create(name, table) => {
                    self.tables.entry(table).or_default().0.push((count, true));
                    self.give_name(name, Some(table), count);
                }
                Edit::Drop(name) => self.drop_table(name, count),
                Edit::Rename { from, to } => {
                    self.drop_table(to, count);
                    self.give_name(to, self.named(from, count), count);
                    self.give_name(from, None, count);
                }
            }
        }
    }

    fn delete(&mut self, table: TableId, keys: Range<u16>, count: usize) {
        let rows = self.rows.range_mut((table, keys.start)..(table, keys.end));
        rows.for_each(|(_, versions)| versions.0.push((count, None)));
        self.written.push((count, table, keys));
    }

    fn drop_table(&mut self, name: TableName, count: usize) {
        let Some(table) = self.named(name, count) else { return };
        self.delete(table, ALL_KEYS, count);
        self.tables.entry(table).or_default().0.push((count, false));
        self.give_name(name, None, count);
    }

    fn give_name(&mut self, name: TableName, table: Option<TableId>, count: usize) {
        self.names.entry(name).or_default().0.push((count, table));
    }

    fn named(&self, name: TableName, count: usize) -> Option<TableId> {
        self.names.get(&name)?.after(count)
    }

    /// Whether a commit after the first `least`, and among the first `most`, wrote any of these keys.
    pub fn has_written(
        &self,
        table: TableId,
        keys: &Range<u16>,
        [least, most]: [usize; 2],
    ) -> bool {
        let mut since = self.written.iter().filter(|it| (least + 1..=most).contains(&it.0));
        since.any(|(_, other, it)| *other == table && it.start < keys.end && keys.start < it.end)
    }

    fn rows(
        &self,
        table: TableId,
        keys: &Range<u16>,
        count: usize,
    ) -> impl Iterator<Item = (u16, Value)> {
        let rows = self.rows.range((table, keys.start)..(table, keys.end));
        rows.filter_map(move |(&(_, key), versions)| Some((key, versions.after(count)?)))
    }

    fn exists(&self, table: TableId, count: usize) -> bool {
        self.tables.get(&table).is_some_and(|versions| versions.after(count))
    }

    pub fn has_expiring(&self, table: TableId, keys: &Range<u16>, count: usize) -> bool {
        self.rows(table, keys, count).any(|(_, value)| value.expires_at_millis.is_some())
    }

    /// The times, among those given, at which all this can be seen after so many commits.
    pub fn explain(&self, seen: &[Seen], count: usize, mut times: Times) -> Result<Times, String> {
        for seen in seen {
            let is_right = match *seen {
                Seen::Rows(table, ref keys, ref found) => {
                    times = times.and(
                        compare(self.rows(table, keys, count), found)
                            .map_err(|why| format!("table {table}, {why}"))?,
                    );
                    true
                }
                Seen::Exists(table, exists) => self.exists(table, count) == exists,
                Seen::Named(name, found) => self.named(name, count) == found,
                Seen::Taken(name) => self.named(name, count).is_some(),
                Seen::Tables(ref found) => {
                    let named = |&name: &TableName| Some((name, self.named(name, count)?));
                    self.names.keys().filter_map(named).eq(found.iter().copied())
                }
                Seen::Count(table, found) => {
                    let rows = || self.rows(table, &ALL_KEYS, count);
                    let lasts =
                        |value: Value| value.expires_at_millis.is_none_or(|it| it > times.last);
                    (rows().filter(|(_, value)| lasts(*value)).count()..=rows().count())
                        .contains(&(found as usize))
                }
            };
            if !is_right {
                return Err(format!("{seen:?} is false"));
            }
        }
        if times.first > times.last {
            return Err(format!(
                "it must be both {} or later and {} or earlier",
                times.first, times.last
            ));
        }
        Ok(times)
    }
}

/// The times at which exactly the rows that were found have not expired.
fn compare(
    stored: impl Iterator<Item = (u16, Value)>,
    found: &[(u16, Value)],
) -> Result<Times, String> {
    let (mut times, mut found) = (Times::ANY, found.iter().peekable());
    for (key, value) in stored {
        match (found.next_if(|(other, _)| *other == key), value.expires_at_millis) {
            (Some((_, other)), expiry) if *other == value => {
                times.last = times.last.min(expiry.map_or(u64::MAX, |it| it - 1))
            }
            (None, Some(expiry)) => times.first = times.first.max(expiry),
            (other, _) => {
                return Err(format!("key {key} is {value:?}, not {:?}", other.map(|it| it.1)));
            }
        }
    }
    found
        .next()
        .map_or(Ok(times), |(key, value)| Err(format!("key {key} is absent, not {value:?}")))
}
