//! Plans for a store with the default geometry, options and slices.
//!
//! They cost ten times what others do, so only a few seeds have them. The scenes take turns, and each
//! has four variants in turn, so that any thousand seeds in a row have them all.

use super::Dice;
use super::churn::put;
use crate::Crash;
use crate::engine::{Ack, Config, Life, Operation, Query, Reader, Span, Write};
use crate::runner::Plan;
use logstor::{IoPath, TableKind};
use rand::RngExt;

/// A prime, so that no other choice that goes by the seed's number loses a case.
const SEEDS_PER_REAL_ONE: u64 = 47;
const BLOCK_BYTES: u32 = 4096;
/// For the scenes that ask for blobs. Also half a segment, and a blob's chunk.
const CUTOFF_BYTES: u32 = 64 << 10;
/// A commit of more keys or bytes is a large one.
const COMMIT_KEYS: u16 = 1024;
const COMMIT_BYTES: u32 = 1 << 20;

/// It is told how often it has had its turn.
type Scene = fn(&mut Dice, &mut Config, usize) -> Vec<Operation>;

const SCENES: &[Scene] =
    &[Dice::thresholds, Dice::deep_index, Dice::large_records, Dice::many_tables, Dice::long_churn];

/// How many seeds before this one have real sizes, if it has.
pub fn number(seed: u64) -> Option<usize> {
    (seed % SEEDS_PER_REAL_ONE == SEEDS_PER_REAL_ONE - 1)
        .then_some((seed / SEEDS_PER_REAL_ONE) as usize)
}

pub fn draw(number: usize, config: Config, dice: Dice) -> Plan<Config, Operation> {
    let (mut config, turn) = (config.at_real_size(), number / SCENES.len());
    let segment_size_bytes = config.segment_size_bytes;
    let mut dice =
        Dice { segment_size_bytes, value_bytes: 300, giants: false, uniform: false, ..dice };
    if dice.one_in(4) {
        config.opening.io_path = IoPath::Positional;
    }
    let operations = SCENES[number % SCENES.len()](&mut dice, &mut config, turn);
    Plan { config, operations }
}

fn bulk(write: Write, count: u16) -> Operation {
    Operation::Bulk(write, count, Ack::Default)
}

impl Dice {
    /// A size at which a value, or its record, is about as large as something that matters.
    pub(super) fn near_threshold(&mut self) -> u32 {
        let segment = self.segment_size_bytes;
        let sizes = [
            BLOCK_BYTES,
            segment / 8,
            segment / 8,
            segment / 4,
            segment / 3,
            CUTOFF_BYTES,
            segment,
            3 * CUTOFF_BYTES,
        ];
        let below = self.rng.random_range(0..160);
        self.pick(&sizes) + 1 - self.pick(&[0, 1, 2, below, below])
    }

    /// Every kind of operation and fault, with values and commits on either side of each threshold.
    fn thresholds(&mut self, config: &mut Config, turn: usize) -> Vec<Operation> {
        config.blob_cutoff_bytes = (turn % 4 == 3).then_some(CUTOFF_BYTES);
        (self.thresholds, self.keys) = (true, self.keys.min(30));
        let mut operations = vec![Operation::Alter(self.table(), true, None)];
        let small = put(self.table(), 1000, self.pick(&[0, 8, 100]), Life::Default);
        let count = self.pick(&[128, 256]);
        let size_bytes =
            COMMIT_BYTES / u32::from(count) - self.rng.random_range(0..64) * (turn as u32 % 2);
        let large = put(self.table(), 3000, size_bytes, Life::Default);
        let keys = COMMIT_KEYS + [0, 1, 1, 0][turn % 4];
        let commits = [(small, keys), (large, count + 1 - turn as u16 % 2)];
        operations.extend(commits.map(|(write, count)| bulk(write, count)));
        operations.push(bulk(put(self.table(), 1, 3 * CUTOFF_BYTES, Life::Default), 1));
        // And again, among whatever faults and snapshots a phase leaves.
        for (write, count) in commits {
            self.phase(20..60, &mut operations);
            operations.push(Operation::Bulk(write, count, self.ack()));
        }
        self.rest(&mut operations);
        operations
    }

    /// Tens of thousands of keys in one table, which come and go all at once.
    fn deep_index(&mut self, config: &mut Config, turn: usize) -> Vec<Operation> {
        let is_hashed = turn >= 4 && self.one_in(3);
        config.tables[0] = if is_hashed { TableKind::Hashed } else { TableKind::Ordered };
        let count = self.rng.random_range(20_100..26_000);
        let life = if turn % 4 == 3 { Life::After(1000) } else { Life::Never };
        let write = put(0, 300, self.pick(&[0, 8, 40]), life);
        let mut operations = Vec::new();
        // From the top down as well, since an index splits differently then.
        let parts = self.pick(&[1, 1, 2, 10]);
        let mut firsts: Vec<_> = (0..parts).map(|part| part * (count / parts)).collect();
        if self.one_in(2) {
            firsts.reverse();
        }
        operations
            .extend(firsts.into_iter().map(|first| bulk(write.shifted(first), count / parts)));
        if self.one_in(3) {
            operations.push(Operation::Sync);
            operations.push(if self.one_in(2) {
                Operation::Close(None)
            } else {
                Operation::Crash(Crash::Process)
            });
        }
        let has_snapshot = [false, true, self.one_in(2), self.one_in(2)][turn % 4];
        if has_snapshot {
            operations.push(Operation::Snapshot(1));
            operations.push(bulk(write.shifted(count - 500), self.pick(&[10, 2000])));
        }
        if turn % 4 == 2 && self.one_in(2) {
            operations.push(bulk(write, count));
        }
        operations.extend(match turn % 4 {
            0 | 1 => vec![if self.one_in(2) { Operation::Truncate(0) } else { Operation::Drop(0) }],
            2 if self.one_in(3) => vec![bulk(Write { value: None, ..write }, count)],
            2 => vec![Operation::DeleteSpan(0, Span::All)],
            _ => vec![Operation::Clock(2000), Operation::Settle(1000)],
        });
        self.keys = count;
        for reader in
            [Reader::Table, Reader::Snapshot(1)].into_iter().take(1 + usize::from(has_snapshot))
        {
            operations.push(Operation::Read(reader, 0, Query::GetMany(self.key(), 100)));
            operations.push(Operation::Read(
                reader,
                0,
                Query::Scan(self.span(), 3000, self.ends()),
            ));
        }
        if self.one_in(2) {
            operations.push(Operation::Release(1));
        }
        if self.one_in(4) {
            let crash = Operation::ArmCrash(self.crash(), self.rng.random_range(0..10_000));
            operations.extend([crash, bulk(write, count / 2)]);
        }
        self.phase(3..12, &mut operations);
        operations.push(Operation::Rest(self.one_in(2)));
        operations
    }

    /// The largest records, and values in pieces. Around each whole number of files, growing and
    /// shrinking are close together. With a cut-off they are blobs, which all die at once.
    fn large_records(&mut self, config: &mut Config, turn: usize) -> Vec<Operation> {
        let segment = self.segment_size_bytes;
        let (size_bytes, count) = match turn {
            0 => (CUTOFF_BYTES, 230),
            1 => (CUTOFF_BYTES, 970),
            _ if turn % 4 == 2 => {
                config.blob_cutoff_bytes = Some(CUTOFF_BYTES);
                (CUTOFF_BYTES + 1, 250)
            }
            _ => {
                let size_bytes = self.pick(&[segment / 8 - 40, CUTOFF_BYTES, segment + 1]);
                let halves = if turn % 4 == 1 { 4 } else { self.pick(&[1, 2, 2]) };
                // What the space factor makes that much of.
                let segments = halves * config.segments_per_file / 2 * 10 / 14;
                let segments = segments + 10 - self.rng.random_range(0..40);
                (size_bytes, (segments * segment / size_bytes) as u16)
            }
        };
        let write = put(0, 1, size_bytes, Life::Never);
        let mut operations = vec![Operation::WriteMany(write, count), Operation::Rest(true)];
        if self.one_in(4) {
            operations.extend([Operation::Close(None), Operation::Rest(false)]);
        }
        // Most go, which leaves the last file to be emptied and given back.
        let kept = self.rng.random_range(0..30);
        let deletes = bulk(Write { value: None, ..write }, count - kept);
        operations.push(if self.one_in(3) { Operation::Truncate(0) } else { deletes });
        operations.push(Operation::Rest(self.one_in(2)));
        self.phase(3..12, &mut operations);
        operations
    }

    /// More tables than get segments of their own, or just as many.
    fn many_tables(&mut self, config: &mut Config, turn: usize) -> Vec<Operation> {
        let (tables, keys) = match turn {
            0 => (200, 200),
            _ if turn.is_multiple_of(4) => self.pick(&[(200, 30), (200, 10), (255, 3)]),
            _ => self.pick(&[(15, 300), (16, 300), (17, 300), (60, 50)]),
        };
        let kinds = [TableKind::Hashed, TableKind::Ordered, TableKind::Ordered, TableKind::Records];
        config.tables = (0..tables).map(|_| self.pick(&kinds)).collect();
        self.tables = tables;
        let size_bytes = self.pick(&[20, 100, 400]);
        let writes = || (0..tables).map(|table| put(table, 1, size_bytes, Life::Default));
        let mut operations: Vec<_> = writes().map(|write| bulk(write, keys)).collect();
        operations.push(Operation::Rest(true));
        operations.push(Operation::Batch(writes().collect(), self.ack()));
        if turn > 0 {
            self.phase(5..30, &mut operations);
        }
        operations
    }

    /// Writes with little or no background: many small records, or more than a file's worth of large.
    fn long_churn(&mut self, config: &mut Config, turn: usize) -> Vec<Operation> {
        config.blob_cutoff_bytes = self.one_in(3).then_some(CUTOFF_BYTES);
        let (value_bytes, commits, puts) = match turn % 4 {
            0 => (self.pick(&[20_000, 30_000, CUTOFF_BYTES + 1]), 1200, 1),
            1 => (self.pick(&[50, 100]), 12, COMMIT_KEYS + self.pick(&[0, 1])),
            _ => (self.pick(&[300, 1000]), 1000, self.pick(&[1, 4])),
        };
        let mut operations = Vec::new();
        let count = self.pick(&[500, 2500]);
        self.run_up_debt(put(0, 2000, value_bytes.min(300), Life::Never), count, &mut operations);
        operations.push(Operation::Churn(self.churn(value_bytes, commits, puts)));
        self.rest(&mut operations);
        operations
    }
}
