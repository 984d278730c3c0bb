//! What clients appended and were promised, and whether a search agrees.
//!
//! Appends that overlap may take effect in either order. One that ended before another began is before
//! it: among equal times, in what a search sees, and in what a crash keeps.

use crate::events::require;
use crate::events::workload::number_of;
use crate::runner::{Failure, Trace};
use crate::schedule::stamp;
use logstor_events::{Durability, Event, Timestamp};
use std::collections::BTreeSet;
use std::ops::Range;

/// A moment, by [`stamp`].
pub(super) type Stamp = u64;
const NEVER: Stamp = Stamp::MAX;

#[derive(Clone, Copy, Debug)]
pub(super) struct BatchId(usize);

#[derive(Debug)]
struct Batch {
    numbers: Range<usize>,
    began: Stamp,
    /// When it was first promised each durability. For the weakest, that is its acknowledgement.
    promised: [Stamp; 3],
    /// It was refused, or a recovery dropped it.
    is_gone: bool,
}

impl Batch {
    fn promised(&self, durability: Durability) -> Stamp {
        self.promised[rank(durability)]
    }

    fn promise(&mut self, durability: Durability, now: Stamp) {
        self.promised[..=rank(durability)].iter_mut().for_each(|since| *since = now.min(*since));
    }

    fn ended(&self) -> Stamp {
        self.promised(Durability::Buffered)
    }
}

fn rank(durability: Durability) -> usize {
    usize::from(durability >= Durability::Write) + usize::from(durability >= Durability::Sync)
}

/// When a search took its view of the store, and what that must hold.
#[derive(Clone, Debug)]
pub(super) struct View {
    /// The call that took it.
    pub during: Range<Stamp>,
    /// It has every batch that was promised this before the call.
    pub needs: Durability,
    /// Retention may have deleted any event that is this old.
    pub horizon: Option<Timestamp>,
}

#[derive(Debug, Default)]
pub(super) struct History {
    /// By number.
    events: Vec<(Event, BatchId)>,
    batches: Vec<Batch>,
    /// How many events were known to be gone before the store was last opened.
    gone_before_opening: usize,
}

impl History {
    pub fn next_number(&self) -> usize {
        self.events.len()
    }

    /// Notes that an append begins.
    pub fn begin(&mut self, events: Vec<Event>) -> BatchId {
        let (id, start) = (BatchId(self.batches.len()), self.events.len());
        self.events.extend(events.into_iter().map(|event| (event, id)));
        let numbers = start..self.events.len();
        self.batches.push(Batch { numbers, began: stamp(), promised: [NEVER; 3], is_gone: false });
        id
    }

    pub fn acknowledge(&mut self, id: BatchId, durability: Durability) {
        self.batches[id.0].promise(durability, stamp());
        self.promise(self.batches[id.0].began, durability);
    }

    pub fn refuse(&mut self, id: BatchId) {
        self.batches[id.0].is_gone = true;
    }

    /// Every batch that was acknowledged before `moment` is now at least this durable.
    pub fn promise(&mut self, moment: Stamp, durability: Durability) {
        let (now, earlier) = (stamp(), self.batches.iter_mut().filter(|it| it.ended() < moment));
        earlier.for_each(|batch| batch.promise(durability, now));
    }

    /// Adds the numbers of `found` to `numbers`. Each must be known, unchanged, new and in order.
    pub fn identify(&self, found: &[Event], numbers: &mut BTreeSet<usize>) -> Result<(), Failure> {
        // Of the events so far with the latest time: that time, and when the last of their appends began.
        let (mut latest, mut previous) = (None, None);
        for event in found {
            let describe = || format!("{event:?}");
            let is_known =
                |&number: &usize| self.events.get(number).is_some_and(|it| it.0 == *event);
            let number = number_of(event).filter(is_known);
            let number = number.ok_or_else(|| Failure::new("event changed", describe()))?;
            let batch = &self.batches[self.events[number].1.0];
            require(!batch.is_gone, "event came back", describe)?;
            require(numbers.insert(number), "event duplicated", describe)?;
            let is_overtaken = |&(time, other): &(Timestamp, usize)| {
                time == event.time && other > number && batch.numbers.contains(&other)
            };
            let is_late = latest > Some((event.time, batch.ended()))
                || previous.as_ref().is_some_and(is_overtaken);
            require(!is_late, "events out of order", describe)?;
            (latest, previous) =
                (latest.max(Some((event.time, batch.began))), Some((event.time, number)));
        }
        Ok(())
    }

    /// Checks that `numbers` are the events that match, as of one moment of `view`. Says whether an
    /// append that it saw was still under way when it began.
    pub fn judge(
        &self,
        view: &View,
        numbers: &BTreeSet<usize>,
        matches: impl Fn(&Event) -> bool,
    ) -> Result<bool, Failure> {
        let is_seen = |batch: &&Batch| numbers.range(batch.numbers.clone()).next().is_some();
        let newest = self.batches.iter().rfind(is_seen).map_or(0, |batch| batch.began);
        require(newest < view.during.end, "search saw a later append", || format!("{view:?}"))?;
        let wrong = numbers.iter().find(|&&number| !matches(&self.events[number].0));
        require(wrong.is_none(), "wrong answer", || format!("event {wrong:?} does not match"))?;
        for batch in self.batches.iter().filter(|batch| !batch.is_gone) {
            let is_missed = |number: &usize| {
                let (event, _) = &self.events[*number];
                !numbers.contains(number) && Some(event.time) > view.horizon && matches(event)
            };
            let Some(missed) = batch.numbers.clone().find(is_missed) else { continue };
            let describe = || format!("event {missed} of {batch:?}, in {view:?}");
            require(
                batch.promised(view.needs) > view.during.start,
                "acknowledged event lost",
                describe,
            )?;
            require(!is_seen(&batch), "batch torn", describe)?;
            require(batch.ended() > newest, "not a prefix", describe)?;
        }
        Ok(self.batches.iter().filter(is_seen).any(|batch| batch.ended() > view.during.start))
    }

    /// Checks the number of events that the store was said to hold.
    pub fn judge_count(&self, view: &View, count: u64) -> Result<(), Failure> {
        let events = self.events.iter().map(|(event, id)| (event, &self.batches[id.0]));
        let possible = events.filter(|(_, batch)| !batch.is_gone && batch.began < view.during.end);
        let certain = possible.clone().filter(|(event, batch)| {
            batch.promised(view.needs) < view.during.start && Some(event.time) > view.horizon
        });
        let range = certain.count() as u64..=possible.count() as u64;
        require(range.contains(&count), "statistics miscount", || format!("{count}, not {range:?}"))
    }

    /// Checks the sum of the events that are stored and that have expired since the opening. One that
    /// came back after it had expired is in it twice.
    pub fn judge_total(&self, total: u64) -> Result<(), Failure> {
        let most = (self.events.len() - self.gone_before_opening) as u64;
        require(total <= most, "event came back", || format!("{total} of {most} are accounted for"))
    }

    /// Checks what a reopened store holds, and takes that as the truth from here on.
    pub fn recover(
        &mut self,
        view: &View,
        found: &[Event],
        trace: &mut Trace,
    ) -> Result<(), Failure> {
        let mut numbers = BTreeSet::new();
        self.identify(found, &mut numbers)?;
        self.judge(view, &numbers, |_| true)?;
        // Not those that are missing now: they may have expired since the opening.
        let gone = self.batches.iter().filter(|batch| batch.is_gone);
        self.gone_before_opening = gone.map(|batch| batch.numbers.len()).sum();
        let now = stamp();
        for batch in self.batches.iter_mut().filter(|it| !it.is_gone && !it.numbers.is_empty()) {
            batch.is_gone = numbers.range(batch.numbers.clone()).next().is_none();
            let (is_in_doubt, may_expire) = (batch.ended() == NEVER, view.horizon.is_some());
            trace.count("batch in doubt kept", (is_in_doubt && !batch.is_gone).into());
            trace.count(
                "unsynced batch lost",
                (!is_in_doubt && batch.is_gone && !may_expire).into(),
            );
            batch.promise(Durability::Sync, now);
        }
        Ok(())
    }
}
