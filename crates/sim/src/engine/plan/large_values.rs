//! Plans that keep a large value open, for reading or for writing, while the store moves on.

use super::Dice;
use super::churn::put;
use crate::engine::{Ack, Life, Operation, Origin, Payload, Write};
use rand::RngExt;

/// Above the keys of the phases.
const LARGE_KEY: u16 = 400;

impl Dice {
    fn large_payload(&mut self) -> Payload {
        let (Payload(_, fill, tag), segment) = (self.payload(), self.segment_size_bytes);
        Payload(self.rng.random_range(segment / 2..segment * 3), fill, tag)
    }

    pub(super) fn large_put(&mut self) -> Write {
        Write { table: 0, key: LARGE_KEY, value: Some((self.large_payload(), Life::Never)) }
    }

    pub(super) fn write_of_any_size(&mut self) -> Write {
        let write = self.write();
        let life = write.value.map_or(Life::Default, |(_, life)| life);
        let payload = if self.one_in(3) { self.large_payload() } else { self.payload() };
        Write { value: Some((payload, life)), ..write }
    }

    /// How much of a stream one call reads or writes.
    pub(super) fn part_bytes(&mut self) -> u32 {
        let segment = self.segment_size_bytes;
        self.pick(&[0, 1, 100, segment / 4, segment / 2, segment, 2 * segment])
    }

    pub(super) fn read_stream(&mut self) -> Operation {
        let origin = self.pick(&[Origin::Start, Origin::Current, Origin::End]);
        let inside = self.rng.random_range(0..1000);
        let place = self.pick(&[inside, inside, inside, inside, 0, 1000, -100, 1100]);
        Operation::ReadStream(origin, place, self.part_bytes())
    }

    /// Enough writes to go round a small store, and something that moves what is left.
    fn move_on(&mut self, operations: &mut Vec<Operation>) {
        let write = put(0, LARGE_KEY + 1, self.segment_size_bytes / 10, Life::Never);
        operations.extend((0..3).map(|_| Operation::Bulk(write, 20, Ack::Default)));
        operations.push(if self.one_in(2) { Operation::Compact } else { Operation::Settle(100) });
    }

    pub(super) fn outlive_a_value(&mut self, operations: &mut Vec<Operation>) {
        operations.push(Operation::Write(self.large_put(), self.ack()));
        operations.extend([Operation::SwitchStream(0, LARGE_KEY), self.read_stream()]);
        operations.push(match self.slot() {
            0 => Operation::Drop(0),
            _ => Operation::Write(self.large_put(), self.ack()),
        });
        self.move_on(operations);
        operations.extend([self.read_stream(), Operation::Close(None), self.read_stream()]);
        self.move_on(operations);
        operations.extend([self.read_stream(), self.read_stream()]);
    }

    pub(super) fn write_a_value_slowly(&mut self, operations: &mut Vec<Operation>) {
        operations.push(Operation::StartWriter(self.large_put(), self.ack()));
        operations.push(Operation::FeedWriter(self.segment_size_bytes + 1));
        match self.slot() {
            0 => operations.push(Operation::Truncate(0)),
            1 if self.one_in(2) => operations.push(self.rename()),
            _ => {}
        }
        self.move_on(operations);
        operations.extend([Operation::FeedWriter(self.part_bytes()), Operation::Rest(false)]);
        operations.push(Operation::EndWriter(!self.one_in(4)));
        if self.one_in(2) {
            operations.extend([Operation::Sync, Operation::Crash(self.crash())]);
        }
    }
}
