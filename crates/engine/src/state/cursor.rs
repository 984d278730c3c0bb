//! Reading a span of a snapshot, a page at a time and from either end.

use super::change::Reads;
use super::put::Put;
use super::read::Found;
use super::table::TableState;
use super::value_reader::ValueReader;
use super::view::View;
use crate::Result;
use crate::spans::Spans;
use logstor_disk::sync::Mutex;
use logstor_index::{Direction, Page, SortKey, Span};
use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// Pages start small, since many scans want one entry, and stay modest, since each is read whole.
const FIRST_PAGE: usize = 4;
const LARGEST_PAGE: usize = 32;

/// A table's uncommitted writes.
#[derive(Debug, Default)]
pub struct OwnWrites {
    /// `None` is a delete.
    pub keys: BTreeMap<SortKey, Option<Arc<Put>>>,
    /// Deleted before any of the keys was written.
    pub ranges: Spans,
}

impl OwnWrites {
    /// What becomes of a key, if it is written.
    pub fn get(&self, key: &SortKey) -> Option<Option<&Put>> {
        self.keys
            .get(key)
            .map(Option::as_deref)
            .or_else(|| self.ranges.contains(key).then_some(None))
    }

    pub fn within(&self, span: &Span) -> Self {
        let keys = self.keys.range(span.bounds()).map(|(key, put)| (key.clone(), put.clone()));
        let mut ranges = Spans::default();
        self.ranges.within(span).for_each(|range| ranges.insert(range));
        Self { keys: keys.collect(), ranges }
    }
}

/// A transaction's part in a scan.
#[derive(Debug)]
pub struct Overlay {
    pub writes: OwnWrites,
    pub reads: Arc<Mutex<Reads>>,
}

type Item = (SortKey, Result<Found>);

#[derive(Debug)]
pub struct Cursor {
    view: Arc<View>,
    table: Arc<TableState>,
    overlay: Option<Overlay>,
    /// What lies between the two ends' pages; `None` once they have met.
    unread: Option<Span>,
    shards: RangeInclusive<usize>,
    front: VecDeque<Item>,
    back: VecDeque<Item>,
    page_size: usize,
}

impl Cursor {
    pub fn new(
        view: Arc<View>,
        table: Arc<TableState>,
        span: Span,
        overlay: Option<Overlay>,
    ) -> Self {
        let (front, back, shards) = (VecDeque::new(), VecDeque::new(), span.shards());
        Self {
            view,
            table,
            overlay,
            unread: Some(span),
            shards,
            front,
            back,
            page_size: FIRST_PAGE,
        }
    }

    /// The next key from one end. Damage to one value fails that entry alone.
    pub fn next(&mut self, direction: Direction) -> Option<Result<(SortKey, Result<ValueReader>)>> {
        if let Err(error) = self.view.state.status.check_process() {
            let had_more = self.unread.is_some() || self.front.len() + self.back.len() > 0;
            (self.unread, self.front, self.back) = Default::default();
            return had_more.then_some(Err(error));
        }
        loop {
            let (near, far) = match direction {
                Direction::Forward => (&mut self.front, &mut self.back),
                Direction::Backward => (&mut self.back, &mut self.front),
            };
            let item = if near.is_empty() && self.unread.is_none() {
                far.pop_back()
            } else {
                near.pop_front()
            };
            if let Some((key, found)) = item {
                let reader = &self.view.state.reader;
                return Some(Ok((key, found.and_then(|found| reader.open_value(found)))));
            }
            let mut unread = self.unread.take()?;
            match self.read_page(&mut unread, direction) {
                Ok(more) => self.unread = more.then_some(unread),
                Err(error) => {
                    (self.front, self.back) = Default::default();
                    return Some(Err(error));
                }
            }
        }
    }

    /// Moves a page from `unread` to this direction's queue. Returns whether more may be left.
    fn read_page(&mut self, unread: &mut Span, direction: Direction) -> Result<bool> {
        let (state, table, moment) = (&self.view.state, &self.table, self.view.moment);
        state.status.check_open()?;
        table.check_exists(moment.commit)?;
        let queue = if direction == Direction::Forward { &mut self.front } else { &mut self.back };

        // What the transaction has deleted at this end is passed over, and does not count as read.
        let own_ranges = self.overlay.iter().map(|it| it.writes.ranges.within(unread));
        let deleted = direction.next(&mut own_ranges.flatten()).filter(|range| match direction {
            Direction::Forward => range.start == unread.start,
            Direction::Backward => range.end == unread.end,
        });
        let mut last = None;
        while last.is_none()
            && deleted.is_none()
            && let Some(number) = direction.next(&mut self.shards.clone())
        {
            let shard = table.shards[number].read();
            let Page { entries, stopped_at } =
                shard.page(unread, direction, moment.commit, self.page_size);
            state.files.touch(entries.iter().map(|&(_, location)| location));
            let pins = entries.iter().map(|&(_, location)| state.files.pin(location));
            let pins = pins.collect::<Result<Vec<_>, _>>()?;
            drop(shard);

            if stopped_at.is_none() {
                direction.next(&mut self.shards);
            }
            last = stopped_at.or_else(|| entries.last().map(|(key, _)| key.clone()));
            for ((key, _), pin) in entries.into_iter().zip(pins) {
                let found = state
                    .reader
                    .read_pinned(&pin, table, &key)
                    .map(|it| it.unless_expired(moment.time));
                queue.extend(found.transpose().map(|found| (key, found)));
            }
        }
        self.page_size = LARGEST_PAGE.min(self.page_size * 2);

        let more = last.is_some() || deleted.as_ref().is_some_and(|range| range != unread);
        let covered = match (last, deleted) {
            (Some(last), _) => unread.split_off_through(last, direction),
            (None, Some(range)) if more => {
                match (direction, &range.end) {
                    (Direction::Forward, Some(end)) => unread.start = end.clone(),
                    _ => unread.end = Some(range.start.clone()),
                }
                range
            }
            _ => unread.clone(),
        };
        if let Some(Overlay { writes, reads }) = &self.overlay {
            queue.retain(|(key, _)| writes.get(key).is_none());
            let mut reads = reads.lock();
            queue.iter().flat_map(|(_, found)| found).for_each(|it| reads.found(it.expires_at));
            queue.extend(writes.keys.range(covered.bounds()).filter_map(|(key, put)| {
                Some((
                    key.clone(),
                    Ok(state.reader.read_put(put.as_ref()?).unless_expired(moment.time)?),
                ))
            }));
            queue.make_contiguous().sort_by(|a, b| a.0.cmp(&b.0));
            if direction == Direction::Backward {
                queue.make_contiguous().reverse();
            }
            reads
                .spans
                .extend(writes.ranges.outside(&covered).into_iter().map(|it| (table.clone(), it)));
        }
        Ok(more)
    }
}
