//! The read path. A search starts from memtable chunks and segments, and refines each only when the
//! merge reaches its span of time: segment to row groups, to pages, to rows.

mod bookmark;
mod context;
mod merge;
mod open_segment;
mod scan;
mod tally;

pub use bookmark::Bookmark;
pub use context::{Context, ContextLine};
pub(crate) use merge::{Item, Merge};
pub(crate) use open_segment::OpenSegment;
pub(crate) use scan::{Scan, Source};

use crate::{Error, Event, Query, Result, Store, Timestamp, Value};
use logstor_disk::Process;
use std::time::Duration;
use tally::Tally;

/// A search that is being set up. [`Store::search`] makes one.
#[derive(Clone, Debug)]
#[must_use = "a search does nothing until it is asked for events or counts"]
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
        let (scan, sources) = self.start(None)?;
        Ok(self.stream(scan, sources))
    }

    /// Like [`Search::events`], but only those that have arrived since `bookmark` was last used,
    /// whatever their times. It moves `bookmark` past all that the store now holds.
    ///
    /// ```
    /// use logstor_events::{Bookmark, Event, Options, Query, Timestamp};
    /// let (store, all, mut bookmark) = (Options::new().open_in_memory()?, Query::all(), Bookmark::default());
    /// for seconds in [9, 1] {
    ///     store.append(&Event::new(Timestamp::from_seconds(seconds), "new"))?;
    ///     assert_eq!(store.search(&all).events_after(&mut bookmark)?.count(), 1);
    /// }
    /// # Ok::<(), logstor_events::Error>(())
    /// ```
    pub fn events_after(self, bookmark: &mut Bookmark) -> Result<Events> {
        let (scan, sources) = self.start(Some(bookmark))?;
        Ok(self.stream(scan, sources))
    }

    /// Streams each match with up to `count` events before and after it that have the same field
    /// `_source`, whatever their times. No event comes twice. Each run of events is of one source;
    /// runs come by the time of their first match, the oldest first. The limit counts matches.
    pub fn in_context(self, count: usize) -> Result<Context> {
        let (scan, sources) = self.start(None)?;
        Ok(Context::new(scan, sources, count, self.limit))
    }

    /// Counts the matching events, from the index alone where that is enough.
    pub fn count(self) -> Result<u64> {
        let (scan, sources) = self.start(None)?;
        scan.count(sources, self.limit)
    }

    /// Counts the matching events by their value of a field, the commonest first, and last those
    /// that lack it. Values that are spelled alike, as 500 and "500" are, count as one. Where the
    /// index finds the matches, only that field's column is read. The limit is on the counts given.
    ///
    /// ```
    /// use logstor_events::{Event, Options, Query, Timestamp};
    /// let (store, event) = (Options::new().open_in_memory()?, Event::new(Timestamp::now(), "up"));
    /// store.append(&event)?;
    /// store.append(&event.with_field("host", "a"))?;
    /// assert_eq!(store.search(&Query::all()).count_by("host")?, [(Some("a".into()), 1), (None, 1)]);
    /// # Ok::<(), logstor_events::Error>(())
    /// ```
    pub fn count_by(self, field: &str) -> Result<Vec<(Option<Value>, u64)>> {
        let (scan, sources) = self.start(None)?;
        Ok(self.limited(scan.tally(sources, Tally::by_field(field), u64::MAX)?.into_values()))
    }

    /// Counts the matching events in spans of `width` since the epoch. It gives the start of each
    /// span that has any, in the search's order. The limit is on the counts given.
    pub fn histogram(self, width: Duration) -> Result<Vec<(Timestamp, u64)>> {
        if width.is_zero() {
            return Err(Error::Time { cause: "a histogram's width must be above zero".into() });
        }
        let (scan, sources) = self.start(None)?;
        let tally = Tally::by_time(width.as_nanos().try_into().unwrap_or(i64::MAX));
        let mut buckets = scan.tally(sources, tally, u64::MAX)?.into_buckets();
        if self.newest_first {
            buckets.reverse();
        }
        Ok(self.limited(buckets))
    }

    fn limited<T>(&self, mut counts: Vec<T>) -> Vec<T> {
        counts.truncate(self.limit.try_into().unwrap_or(usize::MAX));
        counts
    }

    fn stream(&self, scan: Scan, sources: Vec<Source>) -> Events {
        let merge = Some(Merge::new(scan, sources, self.newest_first));
        Events { merge, remaining: self.limit, owner: Process::current() }
    }

    fn start(&self, bookmark: Option<&mut Bookmark>) -> Result<(Scan, Vec<Source>)> {
        let (library, chunks, snapshot) = self.store.snapshot()?;
        let (store_id, flushed) = (&library.catalog.store_id, snapshot.flushed.next_sequence);
        let seen =
            bookmark.map(|it| std::mem::replace(it, Bookmark::new(store_id, flushed, &chunks)));
        let seen = seen.filter(|seen| seen.store_id == *store_id).unwrap_or_default();
        let segments = snapshot.segments.into_iter().filter(|_| seen.floor() < flushed.max(1));
        let mut sources: Vec<_> =
            segments.map(Source::Segment).chain(chunks.into_iter().map(Source::Chunk)).collect();
        let first = self.since.map_or(i64::MIN, Timestamp::as_nanos);
        let last = self.until.map_or(Some(i64::MAX), |until| until.as_nanos().checked_sub(1));
        sources.retain(|_| last.is_some_and(|last| first <= last));
        let mut scan = Scan::new(library, self.query.clone(), first..=last.unwrap_or(first));
        scan.seen = seen;
        Ok((scan, sources))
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
