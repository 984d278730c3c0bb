//! Plans that run up debts and write on, and that leave a store alone.

use super::Dice;
use crate::engine::{Ack, Churn, Config, Fill, Life, Opening, Operation, Pattern, Payload, Write};

/// Longer than any expired key may wait.
const OVER_AN_HOUR_MILLIS: i32 = 3_700_000;
/// Above the keys of the phases, the first keys that stay cold, that become a debt, and that churn.
const COLD_KEY: u16 = 1_000;
const DEBT_KEY: u16 = 2_000;
const CHURN_KEY: u16 = 5_000;

pub(super) fn put(table: u8, key: u16, size_bytes: u32, life: Life) -> Write {
    Write { table, key, value: Some((Payload(size_bytes, Fill::Noise, key.into()), life)) }
}

impl Dice {
    pub(super) fn rest(&mut self, operations: &mut Vec<Operation>) {
        if self.one_in(2) {
            operations.push(Operation::Clock(self.pick(&[600, 5000, OVER_AN_HOUR_MILLIS])));
        }
        if self.one_in(4) {
            operations.push(Operation::Room(Some(5000)));
        }
        operations.push(Operation::Rest(!self.one_in(4)));
    }

    pub(super) fn run_up_debts_and_churn(
        &mut self,
        config: &Config,
        operations: &mut Vec<Operation>,
    ) {
        operations.extend([Operation::FaultRate(0), Operation::Room(None)]);
        // Most churns should not end early at the size limit.
        let spare_segments = self.one_in(5).then_some(100);
        let opening = Opening { spare_segments, ..Opening::draw(&mut self.rng) };
        operations.extend([Operation::Close(Some(opening)), Operation::Rest(false)]);

        let value_bytes = self.segment_size_bytes / self.pick(&[100, 40, 20, 10, 10, 5, 2]);
        // Blobs and pieces cost several times what a record does.
        let size = value_bytes as usize;
        let scale = if config.is_blob(size) || config.is_pieced(size) { 1 } else { 4 };
        let count = scale * self.pick(&[10, 40, 100]);
        if self.one_in(2) {
            operations.push(Operation::Bulk(
                put(0, COLD_KEY, value_bytes, Life::Never),
                count,
                Ack::Default,
            ));
        }
        // A dead value among cold ones keeps every later tombstone, until it is swept.
        operations.push(Operation::Write(put(0, COLD_KEY, 0, Life::Never), Ack::Default));
        self.run_up_debt(put(0, DEBT_KEY, value_bytes, Life::Never), count, operations);
        let puts = self.pick(&[1, 1, 1, 2, 5]);
        let commits = scale * self.pick(&[100, 200, 400]) / puts;
        operations.push(Operation::Churn(self.churn(value_bytes, commits, puts)));
    }

    /// A queue whose tombstones would fill the store many times over, held back by one cold segment.
    pub(super) fn pile_up_tombstones(&mut self, operations: &mut Vec<Operation>) {
        let opening = Opening { spare_segments: None, ..Opening::draw(&mut self.rng) };
        let queue = Churn {
            tables: 1,
            pattern: Pattern::Queue(2),
            life: Life::Never,
            ..self.churn(1, 200, 10)
        };
        operations.extend([
            Operation::FaultRate(0),
            Operation::Room(None),
            Operation::Close(Some(opening)),
            Operation::Bulk(put(0, COLD_KEY, 20, Life::Never), 60, Ack::Default),
            Operation::Rest(true),
            Operation::Write(put(0, COLD_KEY + 30, 0, Life::Never), Ack::Default),
            Operation::Churn(queue),
        ]);
    }

    /// Large values that fill the store many times over, with no background to release their pieces.
    pub(super) fn turn_pieces_over(&mut self, operations: &mut Vec<Operation>) {
        let opening = Opening { spare_segments: None, ..Opening::draw(&mut self.rng) };
        let churn = Churn {
            tables: 1,
            pattern: Pattern::Overwrite(3),
            ends_snapshots: true,
            commits_per_step: None,
            ..self.churn(self.segment_size_bytes, 200, 1)
        };
        operations.extend([Operation::FaultRate(0), Operation::Room(None)]);
        operations.extend([Operation::Close(Some(opening)), Operation::Churn(churn)]);
    }

    /// Writes keys that expire together, are deleted together, or that only a snapshot sees.
    pub(super) fn run_up_debt(
        &mut self,
        write: Write,
        count: u16,
        operations: &mut Vec<Operation>,
    ) {
        let bulk = |value| Operation::Bulk(Write { value, ..write }, count, Ack::Default);
        let expiring = write.value.map(|(payload, _)| (payload, Life::After(1000)));
        match self.slot() + self.slot() {
            0 => {}
            1 => operations.extend([bulk(write.value), bulk(None)]),
            2 => operations.extend([bulk(expiring), Operation::Clock(2000)]),
            3 => operations.extend([bulk(write.value), Operation::Snapshot(0), bulk(write.value)]),
            _ => operations.extend([
                bulk(write.value),
                Operation::Snapshot(0),
                Operation::Truncate(write.table),
            ]),
        }
    }

    pub(super) fn churn(&mut self, value_bytes: u32, commits: u16, puts: u16) -> Churn {
        let (keys, ttl) = (self.pick(&[5, 50, 300]), Life::After(self.pick(&[1, 200, 1000])));
        let (pattern, life) = self.pick(&[
            (Pattern::Overwrite(keys), Life::Never),
            (Pattern::Overwrite(keys), ttl),
            (Pattern::Queue(keys.div_ceil(puts)), Life::Never),
            (Pattern::Append, ttl),
        ]);
        Churn {
            tables: self.table() + 1,
            first_key: CHURN_KEY,
            pattern,
            value_bytes,
            life,
            commits,
            puts,
            tick_millis: self.pick(&[5_000u16, 15_000, 60_000]).div_ceil(commits),
            ends_snapshots: !self.one_in(4),
            commits_per_step: self.one_in(4).then(|| self.pick(&[1, 10, 50])),
        }
    }
}
