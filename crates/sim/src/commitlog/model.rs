//! What was appended and promised, and whether a replay agrees.

use super::ensure;
use crate::runner::Failure;
use logstor_commitlog::{Durability, Entry, Position, SegmentId};

#[derive(Clone, Debug)]
pub(super) struct Batch {
    pub payloads: Vec<Vec<u8>>,
    /// `None` if the append failed, and so may or may not be there.
    pub positions: Option<Vec<Position>>,
    promised: Durability,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Model {
    pub batches: Vec<Batch>,
    /// Entries before this may be gone.
    may_discard: Position,
    /// Segments before this must be gone.
    discarded: SegmentId,
    /// No entry to come may be before this.
    floor: Position,
}

impl Model {
    pub fn appended(
        &mut self,
        payloads: Vec<Vec<u8>>,
        positions: Vec<Position>,
    ) -> Result<(), Failure> {
        ensure(positions.len() == payloads.len(), "positions", || "one per payload".into())?;
        for &position in &positions {
            self.saw_end(position)?;
            self.floor = position.after();
        }
        self.batches.push(Batch {
            payloads,
            positions: Some(positions),
            promised: Durability::Buffered,
        });
        Ok(())
    }

    pub fn in_doubt(&mut self, payloads: Vec<Vec<u8>>) {
        self.batches.push(Batch { payloads, positions: None, promised: Durability::Buffered });
    }

    pub fn saw_end(&mut self, end: Position) -> Result<(), Failure> {
        ensure(end >= self.floor, "positions", || format!("{end} came after {}", self.floor))?;
        self.floor = end;
        Ok(())
    }

    /// Records that everything so far has this durability.
    pub fn promise(&mut self, durability: Durability) {
        let weaker = self.batches.iter_mut().rev().take_while(|it| it.promised < durability);
        weaker.for_each(|batch| batch.promised = durability);
    }

    pub fn begin_discard(&mut self, before: Position) {
        self.may_discard = self.may_discard.max(before);
    }

    pub fn finish_discard(&mut self, before: Position) {
        self.discarded = self.discarded.max(before.segment);
    }

    pub fn positions(&self) -> impl Iterator<Item = Position> {
        self.batches.iter().flat_map(|batch| batch.positions.iter().flatten().copied())
    }

    /// The position of the entry this far through the log, or the end.
    pub fn position_at(&self, percent: usize) -> Position {
        let index = self.positions().count() * percent / 100;
        self.positions().nth(index).unwrap_or(self.floor)
    }

    /// Checks a whole replay: in order, only whole batches, no holes, and all that was promised at
    /// least `kept`. Gives the batches that are there, and how many were lost from the end.
    pub fn check(&self, entries: &[Entry], kept: Durability) -> Result<(Vec<Batch>, u64), Failure> {
        if let Some(first) = entries.first() {
            let back = || format!("{} was discarded", first.position);
            ensure(first.position.segment >= self.discarded, "discarded stays gone", back)?;
        }
        let (mut rest, mut found, mut lost) = (entries, Vec::new(), 0);
        for batch in &self.batches {
            let candidate = rest.get(..batch.payloads.len()).unwrap_or_default();
            let positions: Vec<Position> = candidate.iter().map(|entry| entry.position).collect();
            let matches = candidate.iter().map(|entry| &entry.payload).eq(&batch.payloads)
                && match &batch.positions {
                    Some(expected) => *expected == positions,
                    None => self.positions().all(|known| known != positions[0]),
                };
            if matches {
                ensure(lost == 0, "prefix", || format!("{} follows a lost entry", positions[0]))?;
                rest = &rest[positions.len()..];
                let payloads = batch.payloads.clone();
                found.push(Batch {
                    payloads,
                    positions: Some(positions),
                    promised: Durability::Sync,
                });
            } else if let Some(&[first, ..]) = batch.positions.as_deref()
                && !(found.is_empty() && first < self.may_discard)
            {
                let missing =
                    || format!("{first}, promised {:?}, is missing or wrong", batch.promised);
                ensure(batch.promised < kept, "durability", missing)?;
                lost += 1;
            }
        }
        let stray = || format!("{} was not appended, or was dropped before", rest[0].position);
        ensure(rest.is_empty(), "no wrong answer", stray)?;
        Ok((found, lost))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use logstor_commitlog::Options;
    use logstor_disk::MemoryDisk;
    use std::sync::Arc;

    #[test]
    fn each_kind_of_wrong_replay_fails_its_check() {
        let log = Options::new().disk(Arc::new(MemoryDisk::default())).open("log").unwrap();
        let mut model = Model::default();
        for batch in [&["synced"][..], &["alone"], &["one", "two"]] {
            let payloads = batch.iter().map(|text| text.as_bytes().to_vec()).collect();
            model.appended(payloads, log.append_batch(batch).unwrap()).unwrap();
            if batch == ["synced"] {
                model.promise(Durability::Sync);
            }
        }
        let mut all: Vec<_> = log.replay(Position::START).unwrap().map(Result::unwrap).collect();
        let mut altered = all[1].clone();
        altered.payload = b"alonf".to_vec().into();
        all.push(altered);
        let verdict = |model: &Model, indexes: &[usize]| {
            let entries: Vec<_> = indexes.iter().map(|&index| all[index].clone()).collect();
            model.check(&entries, Durability::Sync).map_or_else(|it| it.check, |_| "passes".into())
        };
        let cases: [(&[usize], &str); 7] = [
            (&[0, 1, 2, 3], "passes"),
            (&[0], "passes"),
            (&[], "durability"),
            (&[0, 2, 3], "prefix"),
            (&[0, 1, 2], "no wrong answer"),
            (&[0, 1, 1], "no wrong answer"),
            (&[0, 4], "no wrong answer"),
        ];
        for (indexes, check) in cases {
            assert_eq!(verdict(&model, indexes), check, "{indexes:?}");
        }
        model.finish_discard(log.rotate().unwrap());
        assert_eq!(verdict(&model, &[0]), "discarded stays gone");
    }
}
