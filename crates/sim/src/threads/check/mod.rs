//! Finds an instant for every call of a history, such that all that the calls saw is explained.
//!
//! The engine says in which order it appended the commits, which spares the search for one. That
//! is only a witness: if it is false, the reads contradict it. An instant is a number of commits and
//! a time, and neither may go back. Each read gets the earliest that suits it, which leaves the most
//! room for those that follow.

mod timeline;

use super::history::{Event, History, Kind, Seen, Stamp};
use crate::runner::{Failure, Trace};
use std::collections::BTreeMap;
use timeline::{Timeline, Times};

/// The commits of a history in order, and the times that they leave between them.
struct Order<'a> {
    commits: Vec<(Stamp, &'a Event)>,
    timeline: Timeline,
    /// By the number of commits: what the clock can have shown while that was the last.
    times: Vec<Times>,
}

impl<'a> Order<'a> {
    /// Checks that commit order is a serial order.
    fn new(history: &'a History) -> Result<Self, Failure> {
        let appended = |event: &'a Event| match event.kind {
            Kind::Commit { appended, .. } => Some((appended, event)),
            _ => None,
        };
        let mut commits = Vec::from_iter(history.events.iter().filter_map(appended));
        commits.sort_by_key(|(appended, _)| *appended);
        let (mut timeline, mut times) = (Timeline::new(&history.opened), vec![Times::ANY]);
        for (count, (_, commit)) in commits.iter().enumerate() {
            let since = Times { first: times[count].first, ..Times::ANY };
            let own = timeline.explain(&commit.seen, count, Times::of(commit).and(since));
            let own =
                own.map_err(|why| Failure::new("serializability", format!("{why}: {commit:?}")))?;
            // One in doubt may never be seen.
            if let Kind::Commit { is_acknowledged: true, .. } = commit.kind {
                times[count].last = own.last;
            }
            times.push(Times { first: own.first, ..Times::ANY });
            if let Kind::Commit { edits, .. } = &commit.kind {
                timeline.apply(edits, count + 1);
            }
        }
        for count in (0..commits.len()).rev() {
            times[count].last = times[count].last.min(times[count + 1].last);
        }
        Ok(Self { commits, timeline, times })
    }

    fn count_through(&self, stamp: Stamp) -> usize {
        self.commits.partition_point(|(appended, _)| *appended <= stamp)
    }

    /// The first number of commits, from `least` to `most`, after which an event can have happened.
    fn place(&self, event: &Event, [least, most]: [usize; 2]) -> Result<usize, String> {
        let explain = |count: usize| {
            let own = self.timeline.explain(&event.seen, count, Times::of(event))?;
            // A transaction takes effect when it reads the clock, which is before its append. Only a
            // read that takes some value as expired has to wait for that.
            let between = Times { last: own.last, ..Times::ANY }.and(self.times[count]);
            match event.kind {
                Kind::Read => self.timeline.explain(&event.seen, count, between),
                _ => Ok(own),
            }
        };
        (least..=most).find(|&count| explain(count).is_ok()).ok_or_else(|| {
            let mut whys = Vec::from_iter((least..=most).flat_map(|count| explain(count).err()));
            whys.dedup();
            whys.truncate(8);
            format!("after {least} to {most} commits: {}: {event:?}", whys.join("; or "))
        })
    }

    /// Whether anything that a transaction read was written by one of these commits, or expires.
    fn may_conflict(&self, seen: &[Seen], [least, most]: [usize; 2]) -> bool {
        seen.iter().any(|seen| {
            let Seen::Rows(table, keys, _) = seen else { return false };
            self.timeline.has_written(*table, keys, [least, most])
                || self.timeline.has_expiring(*table, keys, least)
        })
    }
}

pub fn check(history: &History, trace: &mut Trace) -> Result<(), Failure> {
    let order = Order::new(history)?;
    let mut events = Vec::from_iter(&history.events);
    events.sort_by_key(|event| event.begun.stamp);
    // What a call has seen or done, every call that begins after its end must see.
    let (mut least, mut ends) = (0, BTreeMap::<Stamp, usize>::new());
    for event in events {
        while let Some(end) = ends.first_entry().filter(|end| *end.key() < event.begun.stamp) {
            least = least.max(end.remove());
        }
        let span = [least, order.count_through(event.ended.stamp)];
        let reached = match event.kind {
            Kind::Commit { appended, is_acknowledged: true, .. } => order.count_through(appended),
            Kind::Commit { .. } => 0,
            Kind::Read => {
                let count =
                    order.place(event, span).map_err(|why| Failure::new("linearizability", why))?;
                trace.count("read beside a commit", (span[0] < span[1]).into());
                let met_expired = order.timeline.explain(&event.seen, count, Times::ANY);
                trace.count(
                    "expired key read as absent",
                    met_expired.is_ok_and(|it| it.first > 0).into(),
                );
                count
            }
            Kind::Conflict if order.may_conflict(&event.seen, span) => 0,
            Kind::Conflict => return Err(Failure::new("needless conflict", format!("{event:?}"))),
            Kind::Recovery { crashed, promised } => {
                let [least, most] = [promised, crashed].map(|stamp| order.count_through(stamp));
                order.place(event, [least, most]).map_err(|why| {
                    match order.place(event, [0, least]) {
                        Ok(kept) => {
                            Failure::new("durability", format!("{kept} were kept, and {why}"))
                        }
                        Err(_) => Failure::new("prefix", why),
                    }
                })?;
                trace.count(
                    "unpromised commits lost",
                    order.place(event, [most; 2]).is_err().into(),
                );
                0
            }
        };
        let end = ends.entry(event.ended.stamp).or_default();
        *end = reached.max(*end);
    }
    Ok(())
}
