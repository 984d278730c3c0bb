//! What a store holds after each number of commits.

use crate::threads::data::{TableName, Value};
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
    tables: BTreeMap<TableName, Versions<bool>>,
    rows: BTreeMap<(TableName, u16), Versions<Option<Value>>>,
}

impl Timeline {
    pub fn new(opened: &[Seen]) -> Self {
        let mut timeline = Self::default();
        for seen in opened {
            if let Seen::Rows(table, _, rows) = seen {
                let puts = rows.iter().map(|&(key, value)| Edit::Put(*table, key, value));
                timeline.apply(&Vec::from_iter(puts.chain([Edit::Create(*table)])), 0);
            }
        }
        timeline
    }

    /// Adds the commit that makes their number `count`.
    pub fn apply(&mut self, edits: &[Edit], count: usize) {
        for edit in edits {
            let (table, keys) = edit.place();
            if let Edit::Create(_) | Edit::Drop(_) = edit {
                self.tables
                    .entry(table)
                    .or_default()
                    .0
                    .push((count, matches!(edit, Edit::Create(_))));
            }
            match *edit {
                Edit::Put(_, key, value) => {
                    self.rows.entry((table, key)).or_default().0.push((count, Some(value)))
                }
                Edit::Create(_) => {}
                Edit::Delete(..) | Edit::Drop(_) => {
                    let rows = self.rows.range_mut((table, keys.start)..(table, keys.end));
                    rows.for_each(|(_, versions)| versions.0.push((count, None)));
                }
            }
        }
    }

    fn rows(
        &self,
        table: TableName,
        keys: &Range<u16>,
        count: usize,
    ) -> impl Iterator<Item = (u16, Value)> {
        let rows = self.rows.range((table, keys.start)..(table, keys.end));
        rows.filter_map(move |(&(_, key), versions)| Some((key, versions.after(count)?)))
    }

    fn exists(&self, table: TableName, count: usize) -> bool {
        self.tables.get(&table).is_some_and(|versions| versions.after(count))
    }

    pub fn has_expiring(&self, table: TableName, keys: &Range<u16>, count: usize) -> bool {
        self.rows(table, keys, count).any(|(_, value)| value.expires_at_millis.is_some())
    }

    /// The times, among those given, at which all this can be seen after so many commits.
    pub fn explain(&self, seen: &[Seen], count: usize, mut times: Times) -> Result<Times, String> {
        for seen in seen {
            let is_right = match *seen {
                Seen::Rows(table, ref keys, ref found) => {
                    times = times.and(
                        compare(self.rows(table, keys, count), found)
                            .map_err(|why| format!("{table} {why}"))?,
                    );
                    true
                }
                Seen::Exists(table, exists) => self.exists(table, count) == exists,
                Seen::Tables(ref found) => {
                    self.tables.keys().filter(|&&it| self.exists(it, count)).eq(found)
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
