//! Matches with the events of their source around them.

use super::{Merge, Scan, Source};
use crate::fields::{self, SOURCE};
use crate::query::Matcher;
use crate::rows::{Key, Row};
use crate::{Comparison, Error, Event, Query, Result, Value};
use logstor_disk::Process;
use std::collections::{BTreeMap, VecDeque};

/// Reading this many rows of a source takes about as long as seeking in it.
const MAX_WALKED_ROWS: usize = 4096;

/// Each holds pages in memory.
const MAX_OPEN_SOURCES: usize = 16;

/// A match, or an event near one.
#[derive(Clone, Debug, PartialEq)]
pub struct ContextLine {
    event: Event,
    is_match: bool,
    starts_run: bool,
}

impl ContextLine {
    /// The event.
    pub fn event(&self) -> &Event {
        &self.event
    }

    /// Whether the search found it.
    pub fn is_match(&self) -> bool {
        self.is_match
    }

    /// False if, in its source, it comes straight after the event that was given before it.
    pub fn starts_run(&self) -> bool {
        self.starts_run
    }
}

/// What [`Search::in_context`](crate::Search::in_context) finds. It ends after an error.
#[derive(Debug)]
pub struct Context {
    walk: Option<Walk>,
    owner: Process,
}

/// An event's field `_source`, if it has one of text.
type SourceName = Option<String>;

#[derive(Debug)]
struct Walk {
    scan: Scan,
    sources: Vec<Source>,
    matches: Merge,
    matcher: Matcher,
    count: usize,
    remaining_matches: u64,
    /// The last event given of each source.
    given: BTreeMap<SourceName, Key>,
    /// The events after that one, for the sources last used. The current one is last.
    open: Vec<(SourceName, Merge)>,
    ready: VecDeque<ContextLine>,
    /// How many events are owed after the last match.
    owed: usize,
}

impl Context {
    pub(super) fn new(scan: Scan, sources: Vec<Source>, count: usize, limit: u64) -> Self {
        let matches =
            Merge::new(scan.with(scan.query.clone(), scan.keys.clone()), sources.clone(), false);
        let (matcher, given, open, ready, owed) = Default::default();
        let walk = Walk {
            scan,
            sources,
            matches,
            matcher,
            count,
            remaining_matches: limit,
            given,
            open,
            ready,
            owed,
        };
        Self { walk: Some(walk), owner: Process::current() }
    }
}

impl Walk {
    fn next(&mut self) -> Result<Option<ContextLine>> {
        while self.ready.is_empty() {
            if self.owed > 0 {
                self.read_on()?;
            } else if self.remaining_matches == 0 || !self.go_to_next_match()? {
                break;
            }
        }
        Ok(self.ready.pop_front())
    }

    fn read_on(&mut self) -> Result<()> {
        let (name, events) = self.open.last_mut().expect("a match has opened its source");
        let Some(row) = events.next_row()? else {
            self.owed = 0;
            return Ok(());
        };
        let is_match = self.remaining_matches > 0
            && self.scan.keys.contains(&row.key)
            && self.matcher.matches(&self.scan.query.0, row);
        self.remaining_matches -= u64::from(is_match);
        self.owed = if is_match { self.count } else { self.owed - 1 };
        self.given.insert(name.clone(), row.key);
        self.ready.push_back(ContextLine { event: row.to_event(), is_match, starts_run: false });
        Ok(())
    }

    /// False if there is none.
    fn go_to_next_match(&mut self) -> Result<bool> {
        let Some(row) = self.matches.next_row()? else { return Ok(false) };
        let ((name, query), key) = (source_of(row), row.key);
        let given = self.given.get(&name).copied();
        if given >= Some(key) {
            return Ok(true);
        }
        let event = row.to_event();
        let was_current = self.open.last().is_some_and(|last| last.0 == name);
        let open = self.open.iter().position(|it| it.0 == name).map(|at| self.open.remove(at).1);
        let walked = open.map(|events| self.walk_to(key, events)).transpose()?.flatten();
        let (events, has_gap) = match walked {
            Some(walked) => walked,
            None => (self.seek(key, &query, given)?, true),
        };
        self.ready.push_back(ContextLine { event, is_match: true, starts_run: false });
        self.ready[0].starts_run = has_gap || !was_current;
        self.open.drain(..(self.open.len() + 1).saturating_sub(MAX_OPEN_SOURCES));
        self.open.push((name.clone(), events));
        self.given.insert(name, key);
        (self.owed, self.remaining_matches) = (self.count, self.remaining_matches - 1);
        Ok(true)
    }

    /// Readies the events before `key`, if it is near. Gives those after it, and whether any were left out.
    fn walk_to(&mut self, key: Key, mut events: Merge) -> Result<Option<(Merge, bool)>> {
        for walked in 0..MAX_WALKED_ROWS {
            let Some(row) = events.next_row()?.filter(|row| row.key < key) else {
                return Ok(Some((events, walked > self.count)));
            };
            self.ready.push_back(ContextLine {
                event: row.to_event(),
                is_match: false,
                starts_run: false,
            });
            self.ready.drain(..self.ready.len().saturating_sub(self.count));
        }
        self.ready.clear();
        Ok(None)
    }

    /// Readies the events before `key` that come after `given`. Gives those after `key`.
    fn seek(&mut self, key: Key, source: &Query, given: Option<Key>) -> Result<Merge> {
        let [mut before, mut after] =
            [(given.unwrap_or(Key::MIN)..=key, true), (key..=Key::MAX, false)].map(
                |(keys, is_back)| {
                    Merge::new(self.scan.with(source.clone(), keys), self.sources.clone(), is_back)
                },
            );
        // Both start with the match itself.
        before.next_row()?;
        after.next_row()?;
        while self.ready.len() < self.count
            && let Some(row) = before.next_row()?.filter(|row| Some(row.key) != given)
        {
            self.ready.push_front(ContextLine {
                event: row.to_event(),
                is_match: false,
                starts_run: false,
            });
        }
        Ok(after)
    }
}

/// Also a query for the events of that source.
fn source_of(row: Row) -> (SourceName, Query) {
    let value =
        fields::iter(row.fields).find(|field| field.0 == SOURCE).map(|field| field.1.to_value());
    let query = |comparison, text: &str| Query::field(SOURCE, comparison, text);
    // All text is at least the empty text, and no other value is.
    let is_named = query(Comparison::GreaterOrEqual, "");
    match value {
        Some(Value::Text(text)) => {
            (Some(text.clone()), query(Comparison::Equal, &text).and(is_named))
        }
        _ => (None, !is_named),
    }
}

impl Iterator for Context {
    type Item = Result<ContextLine>;

    fn next(&mut self) -> Option<Self::Item> {
        let walk = self.walk.as_mut()?;
        if !self.owner.is_current() {
            std::mem::forget(self.walk.take());
            return Some(Err(Error::Forked));
        }
        let next = walk.next().transpose();
        if !matches!(next, Some(Ok(_))) {
            self.walk = None;
        }
        next
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // As for `Events`.
        if !self.owner.is_current() {
            std::mem::forget(self.walk.take());
        }
    }
}

impl std::iter::FusedIterator for Context {}
