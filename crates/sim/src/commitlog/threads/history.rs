//! What clients appended and were promised, and whether a replay agrees.
//!
//! The log's order is that of its positions, so a promise is a position: all before it must be there.

use crate::commitlog::ensure;
use crate::runner::Failure;
use logstor_commitlog::{Durability, Position};
use std::ops::Range;

/// The number of an entry, which its payload begins with.
pub(super) type Serial = usize;

#[derive(Debug)]
struct Entry {
    size_bytes: usize,
    batch: Range<Serial>,
    /// The log's end when its append began.
    earliest: Position,
    /// As its append or a replay gave it.
    position: Option<Position>,
    /// It was refused, or a recovery dropped it.
    is_gone: bool,
}

/// What one replay gave, and what was known when it began.
#[derive(Debug)]
pub(super) struct Sighting {
    pub from: Position,
    /// Every entry in here must be among `seen`.
    pub due: Range<Position>,
    /// Entries from this one on were appended after it began.
    pub unborn: Serial,
    pub seen: Vec<(Position, Serial)>,
}

#[derive(Debug, Default)]
pub(super) struct History {
    entries: Vec<Entry>,
    /// After every acknowledged entry. No append that begins now may go before it.
    pub end: Position,
    /// Entries before this may have been discarded.
    pub may_discard: Position,
    written: Position,
    synced: Position,
    /// They are judged when no append is under way, and so all positions are known.
    pub sightings: Vec<Sighting>,
}

impl History {
    pub fn next_serial(&self) -> Serial {
        self.entries.len()
    }

    /// Notes that an append begins.
    pub fn begin(&mut self, sizes: &[usize]) -> Range<Serial> {
        let batch = self.entries.len()..self.entries.len() + sizes.len();
        self.entries.extend(sizes.iter().map(|&size_bytes| Entry {
            size_bytes,
            batch: batch.clone(),
            earliest: self.end,
            position: None,
            is_gone: false,
        }));
        batch
    }

    pub fn payload(&self, serial: Serial) -> Vec<u8> {
        let mut bytes = vec![0; self.entries[serial].size_bytes.next_multiple_of(8) + 8];
        for (word, index) in bytes.chunks_exact_mut(8).zip(0..) {
            word.copy_from_slice(&(index << 32 | serial as u64).to_le_bytes());
        }
        bytes.truncate(self.entries[serial].size_bytes + 8);
        bytes
    }

    pub fn acknowledge(
        &mut self,
        batch: Range<Serial>,
        positions: &[Position],
    ) -> Result<(), Failure> {
        let is_sound = positions.len() == batch.len() && positions.is_sorted_by(|a, b| a < b);
        ensure(is_sound, "positions", || format!("{positions:?} for {batch:?}"))?;
        batch.zip(positions).try_for_each(|(serial, &position)| self.place(serial, position))
    }

    pub fn refuse(&mut self, batch: Range<Serial>) {
        self.entries[batch].iter_mut().for_each(|entry| entry.is_gone = true);
    }

    /// Which entry a replay has given.
    pub fn identify(&mut self, position: Position, payload: &[u8]) -> Result<Serial, Failure> {
        let serial = payload.first_chunk().map(|&bytes| u64::from_le_bytes(bytes) as Serial);
        let serial = serial.filter(|&it| it < self.entries.len() && self.payload(it) == payload);
        let stray = || Failure::new("no wrong answer", format_args!("{position} was not appended"));
        let serial = serial.ok_or_else(stray)?;
        self.place(serial, position).map(|()| serial)
    }

    fn place(&mut self, serial: Serial, position: Position) -> Result<(), Failure> {
        let entry = &mut self.entries[serial];
        let is_right =
            position >= entry.earliest && *entry.position.get_or_insert(position) == position;
        self.end = self.end.max(position.after());
        ensure(is_right, "positions", || format!("{position} for {entry:?}"))
    }

    /// Records that all before `end` has this durability.
    pub fn promise(&mut self, end: Position, durability: Durability) {
        if durability >= Durability::Write {
            self.written = self.written.max(end);
        }
        if durability >= Durability::Sync {
            self.synced = self.synced.max(end);
        }
    }

    fn placed(&self) -> impl Iterator<Item = (Position, Serial)> {
        let present = self.entries.iter().zip(0..).filter(|(entry, _)| !entry.is_gone);
        present.filter_map(|(entry, serial)| Some((entry.position?, serial)))
    }

    /// The position of about the entry this far through the log, or the end.
    pub fn position_at(&self, percent: usize) -> Position {
        let index = self.placed().count() * percent / 100;
        self.placed().nth(index).map_or(self.end, |(position, _)| position)
    }

    /// Judges the replays since the last opening, and then all that a recovered log holds: a prefix,
    /// with what was promised at least `kept`. Gives how many entries it has lost.
    pub fn recover(
        &mut self,
        seen: Vec<(Position, Serial)>,
        kept: Durability,
    ) -> Result<u64, Failure> {
        let mut placed = Vec::from_iter(self.placed());
        placed.sort();
        let twice = placed.windows(2).find(|pair| pair[0].0 == pair[1].0);
        ensure(twice.is_none(), "positions", || format!("{twice:?} are in one place"))?;
        for sighting in std::mem::take(&mut self.sightings) {
            self.judge(&sighting, &placed, "replay is complete")?;
        }
        let promised = if kept == Durability::Sync { self.synced } else { self.written };
        let (due, unborn) = (self.may_discard..promised, self.entries.len());
        let recovery = Sighting { from: Position::START, due, unborn, seen };
        self.judge(&recovery, &placed, "durability")?;

        let serials = Vec::from_iter(recovery.seen.iter().map(|&(_, serial)| serial));
        for run in serials.chunk_by(|&a, &b| b == a + 1 && self.entries[a].batch.contains(&b)) {
            let batch = &self.entries[run[0]].batch;
            ensure(run.len() == batch.len(), "whole batches", || format!("{run:?} of {batch:?}"))?;
        }
        self.refuse(0..unborn);
        serials.iter().for_each(|&serial| self.entries[serial].is_gone = false);
        self.promise(self.end, Durability::Sync);
        let is_lost =
            |&&(at, serial): &&(_, Serial)| self.entries[serial].is_gone && at >= self.may_discard;
        Ok(placed.iter().filter(is_lost).count() as u64)
    }

    /// What was seen must be an unbroken run of `placed`, and have all that was due.
    fn judge(
        &self,
        sighting: &Sighting,
        placed: &[(Position, Serial)],
        check: &str,
    ) -> Result<(), Failure> {
        let Sighting { from, due, unborn, seen } = sighting;
        let is_stray = |&&(at, serial): &&(Position, Serial)| {
            at < *from || serial >= *unborn || self.entries[serial].is_gone
        };
        let stray = seen.iter().find(is_stray);
        ensure(stray.is_none(), "no wrong answer", || {
            format!("{stray:?} in a replay from {from}")
        })?;
        let start = seen.first().map_or(0, |first| placed.partition_point(|it| it < first));
        ensure(placed[start..].starts_with(seen), "prefix", || {
            format!("{seen:?} do not begin {:?}", &placed[start..])
        })?;
        let missing =
            placed.iter().find(|it| due.contains(&it.0) && seen.binary_search(it).is_err());
        ensure(missing.is_none(), check, || format!("{missing:?} is missing from {due:?}"))
    }
}
