//! The read path. A search starts from memtable chunks and segments, and refines each only when the
//! merge reaches its span of time: segment to row groups, to pages, to rows.

mod merge;
mod open_segment;
mod scan;

pub(crate) use merge::{Item, Merge};
pub(crate) use open_segment::OpenSegment;
pub(crate) use scan::{Scan, Source};

use crate::{Error, Event, Query, Result, Store, Timestamp};
use logstor_disk::Process;

/// A search that is being set up. [`Store::search`] makes one.
#[derive(Clone, Debug)]
#[must_use = "a search does nothing until `events` or `count` is called"]
pub struct Search<'a> {
    store: &'a Store,
    query: &'a Query,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    limit: u64,
    newest_first: bool,
}

impl<'a> Search<'a> {
    pub(crate) fn new(store: &'a Store, query: &'a Query) -> Self {
        Self { store, query, since: None, until: None, limit: u64::MAX, newest_first: false }
    }

    /// Only events at or after `time`.
    pub fn since(self, time: impl Into<Option<Timestamp>>) -> Self {
        Self { since: time.into(), ..self }
    }

    /// Only events before `time`.
    pub fn until(self, time: impl Into<Option<Timestamp>>) -> Self {
        Self { until: time.into(), ..self }
    }

    /// No more than this many events.
    pub fn limit(self, limit: impl Into<Option<u64>>) -> Self {
        Self { limit: limit.into().unwrap_or(u64::MAX), ..self }
    }

    /// Whether to reverse the order.
    pub fn newest_first(self, newest_first: bool) -> Self {
        Self { newest_first, ..self }
    }

    /// Streams the matching events by time, and those of one time by their arrival.
    ///
    /// It sees the store as it is now, whatever is appended, compacted or expired meanwhile.
    pub fn events(self) -> Result<Events> {
        let (scan, sources) = self.start()?;
        Ok(Events {
            merge: Some(Merge::new(scan, sources, self.newest_first)),
            remaining: self.limit,
            owner: Process::current(),
        })
    }

    /// Counts the matching events, from the index alone where that is enough.
    pub fn count(self) -> Result<u64> {
        let (mut scan, sources) = self.start()?;
        scan.count(sources, self.limit)
    }

    fn start(&self) -> Result<(Scan, Vec<Source>)> {
        let (library, mut sources) = self.store.snapshot()?;
        let first = self.since.map_or(i64::MIN, Timestamp::as_nanos);
        let last = self.until.map_or(Some(i64::MAX), |until| until.as_nanos().checked_sub(1));
        sources.retain(|_| last.is_some_and(|last| first <= last));
        Ok((Scan::new(library, self.query.clone(), first..=last.unwrap_or(first)), sources))
    }
}

/// The events that a search finds. If a part of the answer cannot be had, the last item is an error.
#[derive(Debug)]
pub struct Events {
    merge: Option<Merge>,
    remaining: u64,
    owner: Process,
}

impl Iterator for Events {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Result<Event>> {
        let merge = self.merge.as_mut().filter(|_| self.remaining > 0)?;
        if !self.owner.is_current() {
            std::mem::forget(self.merge.take());
            return Some(Err(Error::Forked));
        }
        let next = merge.next_row().map(|row| row.map(|row| row.to_event())).transpose();
        self.remaining -= 1;
        if self.remaining == 0 || !matches!(next, Some(Ok(_))) {
            self.merge = None;
        }
        next
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        // It may be the last owner of an S3 client, whose thread a forked child does not have.
        if !self.owner.is_current() {
            std::mem::forget(self.merge.take());
        }
    }
}

impl std::iter::FusedIterator for Events {}
