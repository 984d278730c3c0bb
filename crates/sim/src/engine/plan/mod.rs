//! Turning a seed into operations.
//!
//! A run has a few phases. Each leaves out about half the kinds of operation and weighs the rest
//! anew, so that a store fills, churns and empties, and no kind hides another's faults. Some runs
//! end in a long `churn`, and a few have `real_sizes`.

mod churn;
mod full_store;
mod large_values;
mod real_sizes;

use super::config::pick;
use super::{
    Ack, Config, Fill, KeyStyle, Life, Moment, Opening, Operation, Part, Payload, Query, Reader,
    RecordCall, Span, Write,
};
use crate::runner::Plan;
use crate::{Call, Crash, DamageKind, Fault};
use logstor::Durability;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::ops::Range;

type Draw = fn(&mut Dice) -> Operation;

/// Kinds of operation that come and go together, each with its usual weight.
const FAMILIES: &[&[(u32, Draw)]] = &[
    &[(120, |it| Operation::Write(it.write(), it.ack()))],
    &[(30, |it| Operation::WriteMany(it.write(), it.count()))],
    &[(30, |it| Operation::Batch((0..it.count()).map(|_| it.write()).collect(), it.ack()))],
    &[
        (10, |it| Operation::Stream(it.write(), it.one_in(8))),
        (10, |it| Operation::Swap(it.write(), !it.one_in(4))),
    ],
    &[
        (6, |it| Operation::DeleteSpan(it.table(), it.span())),
        (8, |it| Operation::Mixed((0..it.count()).map(|_| it.part()).collect(), it.ack())),
    ],
    &[
        (5, |it| Operation::StartWriter(it.write_of_any_size(), it.ack())),
        (8, |it| Operation::FeedWriter(it.part_bytes())),
        (4, |it| Operation::EndWriter(!it.one_in(4))),
    ],
    &[(4, Dice::rename)],
    &[(30, |it| Operation::Record(it.table(), it.record_call(), it.payload()))],
    &[
        (3, |it| Operation::Alter(it.table(), it.one_in(2), it.expiring().then(|| it.millis()))),
        (2, |it| Operation::Truncate(it.table())),
        (2, |it| Operation::Drop(it.table())),
    ],
    &[(30, |it| Operation::Read(Reader::Table, it.table(), it.query()))],
    &[
        (8, |it| Operation::Snapshot(it.slot())),
        (20, |it| Operation::Read(Reader::Snapshot(it.slot()), it.table(), it.query())),
        (3, |it| Operation::StartScan(it.table(), it.span())),
        (8, |it| Operation::ContinueScan(it.count(), it.ends())),
        (4, |it| Operation::SwitchStream(it.table(), it.key())),
        (4, Dice::read_stream),
        (8, |it| Operation::Release(it.slot())),
    ],
    &[
        (20, |it| Operation::Stage(it.slot(), it.write())),
        (4, |it| Operation::StageRange(it.slot(), it.table(), it.span())),
        (15, |it| Operation::Read(Reader::Transaction(it.slot()), it.table(), it.query())),
        (20, |it| Operation::Commit(it.slot(), it.ack())),
        (2, |it| Operation::Rollback(it.slot())),
    ],
    &[
        (20, |it| Operation::Transfer(it.slot(), [it.key() % 8, it.key() % 8], it.rng.random())),
        (20, |it| Operation::Commit(it.slot(), it.ack())),
    ],
    &[(5, |it| Operation::Typed(it.rng.random_range(-5..5) * 100, it.one_in(2).then_some(7)))],
    &[(15, |_| Operation::Sync)],
    &[(70, |it| Operation::KeepUp(it.steps()))],
    &[(25, |it| Operation::Settle(it.steps()))],
    &[(30, |it| Operation::Tidy(it.steps())), (2, |_| Operation::Compact)],
    &[(12, |it| Operation::Clock(it.millis() as i32 * it.pick(&[1, 1, 1, -1])))],
    &[(5, |it| Operation::Crash(it.crash()))],
    &[(8, |it| Operation::ArmCrash(it.crash(), it.calls()))],
    &[(4, |it| Operation::Close(it.one_in(2).then(|| Opening::draw(&mut it.rng))))],
    &[(4, Dice::failure), (2, |it| Operation::FaultRate(it.pick(&[0, 0, 2, 10, 40])))],
    &[(3, |it| Operation::Room(it.pick(&[None, Some(0), Some(5000), Some(40_000)])))],
    &[
        (3, |it| Operation::Move {
            table: it.table(),
            keys: [it.key(), it.key()],
            crash: it.one_in(3).then(|| (it.crash(), it.calls())),
            flaw: it.one_in(6).then(|| it.rng.random()),
        }),
        (1, |_| Operation::SwitchStore),
    ],
    &[(1, |_| Operation::Backup), (2, |_| Operation::Audit)],
    &[(2, Dice::damage)],
];

/// How many of the first families write keys. A phase has at least one of them.
const WRITING_FAMILIES: usize = 3;

struct Dice {
    rng: ChaCha8Rng,
    tables: u8,
    keys: u16,
    /// Most values are no larger.
    value_bytes: u32,
    segment_size_bytes: u32,
    /// A few values are near the size of a segment, or far above it.
    giants: bool,
    /// Many values are near a size at which the default store changes its ways.
    thresholds: bool,
    expiry: bool,
    /// Every value has one size, so that records of different uses of a segment line up.
    uniform: bool,
    deletes_in_ten: u32,
    /// Most writes go to a few keys, while the others' segments grow old.
    skewed: bool,
    acks_vary: bool,
}

pub fn draw(seed: u64) -> Plan<Config, Operation> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let config = Config::draw(seed, &mut rng);
    let mut dice = Dice {
        tables: config.tables.len() as u8,
        keys: pick(&mut rng, &[3, 10, 30, 30, 80, 200]),
        value_bytes: config.segment_size_bytes / pick(&mut rng, &[100, 20, 10, 10, 5, 3]),
        segment_size_bytes: config.segment_size_bytes,
        giants: rng.random_ratio(1, 4),
        thresholds: false,
        expiry: rng.random_ratio(1, 3),
        uniform: rng.random_ratio(1, 4),
        deletes_in_ten: 0,
        skewed: false,
        acks_vary: false,
        rng,
    };
    if let Some(number) = real_sizes::number(seed) {
        return real_sizes::draw(number, config, dice);
    }
    let mut operations = Vec::new();
    // First, while the store is small and may still be of version 1.
    if config.file_size_bytes() <= 64 << 10 && dice.one_in(16) {
        dice.fill_and_delete(&config, &mut operations);
    }
    if config.first_version == 1 && dice.one_in(8) {
        dice.interrupt_the_step(&mut operations);
    }
    for _ in 0..dice.rng.random_range(1..=4) {
        dice.phase(20..140, &mut operations);
    }
    if dice.one_in(16) {
        dice.outlive_a_value(&mut operations);
    }
    if dice.one_in(16) {
        dice.write_a_value_slowly(&mut operations);
    }
    if dice.one_in(16) {
        dice.read_around_own_range(&mut operations);
    }
    if dice.one_in(16) {
        dice.lose_writes_over_leftovers(&mut operations);
    }
    if dice.one_in(16) {
        dice.tear_tail_after_tail(&mut operations);
    }
    // Only long keys in small segments make that quick.
    let has_large_tombstones =
        config.key_style == KeyStyle::Long && config.segment_size_bytes == 4096;
    if dice.one_in(12) {
        dice.run_up_debts_and_churn(&config, &mut operations);
    } else if has_large_tombstones && dice.one_in(10) {
        dice.pile_up_tombstones(&mut operations);
    } else if config.blob_cutoff_bytes.is_none() && dice.one_in(32) {
        dice.turn_pieces_over(&mut operations);
    }
    if dice.one_in(32) {
        dice.outlast_a_lease(&mut operations);
    }
    if config.has_short_file() && dice.one_in(8) {
        operations.extend((0..dice.tables).map(|table| Operation::DeleteSpan(table, Span::All)));
        dice.rest(&mut operations);
    } else if dice.one_in(6) {
        dice.rest(&mut operations);
    }
    if dice.one_in(16) {
        dice.trip_maintenance(&mut operations);
    }
    Plan { config, operations }
}

impl Dice {
    fn phase(&mut self, length: Range<u32>, operations: &mut Vec<Operation>) {
        self.deletes_in_ten = self.pick(&[0, 1, 2, 3, 5, 9]);
        (self.skewed, self.acks_vary) = (self.one_in(3), self.one_in(2));
        let (always, mut kinds) = (self.rng.random_range(0..WRITING_FAMILIES), Vec::new());
        for (at, family) in FAMILIES.iter().enumerate() {
            let factor = self.pick(&[0, 0, 0, 1, 1, 3]).max(u32::from(at == always));
            kinds.extend(family.iter().map(|&(weight, draw)| (weight * factor, draw)));
        }
        let total: u32 = kinds.iter().map(|(weight, _)| weight).sum();
        for _ in 0..self.rng.random_range(length) {
            let mut left = self.rng.random_range(0..total);
            let mut kinds = kinds.iter();
            let drawn =
                kinds.find(|(weight, _)| left.checked_sub(*weight).map(|it| left = it).is_none());
            operations.push(drawn.expect("the weights add up").1(self));
        }
        // What the next phase has no operation to end would otherwise last for the rest of the run.
        if !self.one_in(4) {
            operations.extend([Operation::FaultRate(0), Operation::Room(None)]);
            operations.push(Operation::EndWriter(true));
            operations
                .extend((0..3).flat_map(|it| [Operation::Release(it), Operation::Rollback(it)]));
        }
    }

    /// Reuses segments for records of one size, so that a lost write bares a whole older record.
    fn lose_writes_over_leftovers(&mut self, operations: &mut Vec<Operation>) {
        let size_bytes = self.segment_size_bytes / 8;
        for tag in 0..5 {
            let value = Some((Payload(size_bytes, Fill::Noise, tag << 8), Life::Never));
            operations.push(Operation::WriteMany(Write { table: 0, key: 100, value }, 30));
            operations.push(Operation::Settle(100));
        }
        for kind in [DamageKind::LostBlock, DamageKind::LostWrite, DamageKind::LostBlock] {
            operations.push(Operation::Damage(kind, Moment::Closed));
        }
    }

    /// Fails one call after another of jobs that empty light segments, while old values lie in heavy
    /// ones. A synced write takes a block, so those segments hold little besides it.
    fn trip_maintenance(&mut self, operations: &mut Vec<Operation>) {
        let cold = churn::put(0, 500, self.segment_size_bytes / 16, Life::Never);
        operations.push(Operation::Bulk(cold, 60, Ack::Default));
        for by in (0..60).step_by(6) {
            let value = cold.value.filter(|_| self.one_in(4));
            operations.push(Operation::Write(
                Write { value, ..cold }.shifted(by),
                Ack::With(Durability::Sync),
            ));
        }
        for _ in 0..self.rng.random_range(1..8) {
            let call = self.pick(&[Call::Read, Call::Read, Call::Write, Call::Open]);
            operations.extend([
                Operation::FailNext(call, Fault::Io, "Data"),
                Operation::Tidy(self.steps()),
            ]);
        }
        operations.extend([Operation::Close(None), Operation::Crash(self.crash())]);
    }

    /// Tears commits of several segments, and crashes again before what was dropped is overwritten.
    fn tear_tail_after_tail(&mut self, operations: &mut Vec<Operation>) {
        for tag in 0..6 {
            let value =
                Some((Payload(self.segment_size_bytes / 16, Fill::Noise, tag), Life::Never));
            let writes = (100..140).map(|key| Write { table: 0, key, value }).collect();
            operations.push(Operation::Batch(writes, Ack::With(Durability::Write)));
            operations.push(Operation::Crash(Crash::Power));
            operations.push(if self.one_in(2) {
                Operation::Sync
            } else {
                Operation::Write(self.write(), self.ack())
            });
            operations.push(Operation::Crash(self.crash()));
        }
    }

    /// A transaction reads a value that may expire before it commits.
    fn outlast_a_lease(&mut self, operations: &mut Vec<Operation>) {
        let value = Some((Payload(8, Fill::Noise, 0), Life::After(100)));
        operations.extend([
            Operation::Rollback(0),
            Operation::Write(Write { table: 0, key: 100, value }, Ack::Default),
            Operation::Read(Reader::Transaction(0), 0, Query::Get(100)),
            Operation::Stage(0, self.write()),
            Operation::Clock(self.pick(&[99, 100])),
            Operation::Commit(0, self.ack()),
        ]);
    }

    /// A transaction deletes a range and reads around it, while another commit writes there.
    fn read_around_own_range(&mut self, operations: &mut Vec<Operation>) {
        let table = self.table();
        let own = |it: &mut Self| Write { table, ..it.write() };
        operations.extend([Operation::Rollback(0), Operation::Stage(0, own(self))]);
        for _ in 0..self.rng.random_range(1..4) {
            operations.extend([
                Operation::StageRange(0, table, self.span()),
                Operation::Stage(0, own(self)),
                Operation::Read(Reader::Transaction(0), table, self.query()),
            ]);
        }
        let rival = match self.one_in(2) {
            true => Operation::DeleteSpan(table, self.span()),
            false => Operation::Write(own(self), Ack::Default),
        };
        operations.extend([rival, Operation::Commit(0, self.ack())]);
    }

    /// A crash or an error strikes a call that takes a store to version 2.
    fn interrupt_the_step(&mut self, operations: &mut Vec<Operation>) {
        let write = |table| Operation::Write(churn::put(table, 1, 10, Life::Never), Ack::Default);
        operations.extend([write(0), Operation::Rename(0, self.tables, false), write(0)]);
        for _ in 0..3 {
            let call = self.pick(&[Call::Write, Call::Sync, Call::Rename, Call::SyncDir]);
            operations.push(match self.one_in(3) {
                true => Operation::FailNext(call, Fault::Io, ""),
                false => Operation::ArmCrash(self.crash(), self.rng.random_range(0..10)),
            });
            operations.push(match self.slot() {
                0 => Operation::Write(self.large_put(), self.ack()),
                1 => Operation::DeleteSpan(0, Span::All),
                _ => Operation::Rename(self.tables, 0, true),
            });
            operations.push(Operation::Audit);
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        pick(&mut self.rng, choices)
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.random_ratio(1, count)
    }

    fn table(&mut self) -> u8 {
        self.rng.random_range(0..self.tables)
    }

    fn key(&mut self) -> u16 {
        let keys = if self.skewed && !self.one_in(8) { 3 } else { self.keys };
        self.rng.random_range(0..keys)
    }

    fn slot(&mut self) -> u8 {
        self.rng.random_range(0..3)
    }

    fn count(&mut self) -> u16 {
        self.pick(&[2, 2, 3, 5, 8, 12, 30]).min(self.keys)
    }

    fn steps(&mut self) -> u16 {
        self.pick(&[1, 1, 1, 2, 3, 5, 10, 100])
    }

    fn calls(&mut self) -> u64 {
        let most = self.pick(&[3, 10, 40]);
        self.rng.random_range(0..most)
    }

    fn millis(&mut self) -> u32 {
        self.pick(&[1, 100, 100, 200, 1000, 3000])
    }

    fn ends(&mut self) -> u32 {
        let mixed = self.rng.random();
        self.pick(&[0, u32::MAX, mixed])
    }

    fn crash(&mut self) -> Crash {
        self.pick(&[Crash::Process, Crash::Power, Crash::Power])
    }

    fn expiring(&mut self) -> bool {
        self.expiry && self.one_in(3)
    }

    fn payload(&mut self) -> Payload {
        let segment = self.segment_size_bytes;
        let size_bytes = match self.rng.random_range(0..200) {
            0..50 if self.thresholds => self.near_threshold(),
            _ if self.uniform => self.value_bytes / 2,
            0 if self.giants => self.rng.random_range(65_530..70_000),
            1..8 if self.giants => self.rng.random_range(segment - 200..segment),
            8..20 if self.giants => self.rng.random_range(segment / 3..segment * 3 / 2),
            20..26 => 0,
            _ => self.rng.random_range(0..=self.value_bytes),
        };
        let fill = match self.rng.random_range(0..20) {
            0 => Fill::Imitation,
            1..6 => Fill::Zeros,
            _ => Fill::Noise,
        };
        Payload(size_bytes, fill, self.rng.random_range(0..1 << 24))
    }

    fn write(&mut self) -> Write {
        let life = match self.rng.random_range(0..4) {
            _ if !self.expiring() => Life::Default,
            0 => Life::Never,
            1 => Life::At(self.millis() as i32 - 100),
            _ => Life::After(self.millis()),
        };
        let puts = !self.rng.random_ratio(self.deletes_in_ten, 10);
        Write { table: self.table(), key: self.key(), value: puts.then(|| (self.payload(), life)) }
    }

    fn ack(&mut self) -> Ack {
        match self.rng.random_range(0..10) {
            0 if self.acks_vary => Ack::Future,
            1 | 2 if self.acks_vary => Ack::With(Durability::Sync),
            3 if self.acks_vary => Ack::With(Durability::Write),
            4 if self.acks_vary => Ack::With(Durability::Buffered),
            _ => Ack::Default,
        }
    }

    fn span(&mut self) -> Span {
        let (one, other, short) = (self.key(), self.key(), self.slot());
        let spans = [Span::Range(one, other), Span::Prefix(one, short), Span::Tokens(one, other)];
        let segment = self.segment_size_bytes.min(u16::MAX.into()) as u16;
        match self.rng.random_range(0..16) {
            0..4 => Span::All,
            4 => Span::Between(one, other, self.pick(&[1, segment / 2, segment - 200, u16::MAX])),
            _ => self.pick(&spans),
        }
    }

    fn part(&mut self) -> Part {
        if self.one_in(4) {
            Part::Range(self.table(), self.span())
        } else {
            Part::Write(self.write())
        }
    }

    fn rename(&mut self) -> Operation {
        let [from, to] = [(); 2].map(|()| self.rng.random_range(0..=self.tables));
        Operation::Rename(from, to, self.one_in(2))
    }

    fn query(&mut self) -> Query {
        match self.rng.random_range(0..6) {
            0 => Query::GetMany(self.key(), self.count()),
            1 => Query::Scan(self.span(), self.count(), self.ends()),
            2 => Query::Scan(self.span(), u16::MAX, self.ends()),
            _ => Query::Get(self.key()),
        }
    }

    fn record_call(&mut self) -> RecordCall {
        use RecordCall::{Delete, Insert, Preallocate, Update};
        let below = self.slot();
        self.pick(&[Insert, Insert, Preallocate, Update(below), Delete(below), Delete(0)])
    }

    fn failure(&mut self) -> Operation {
        let often = self.pick(&[Call::Sync, Call::Sync, Call::Write, Call::Read]);
        let call = if self.one_in(3) { self.pick(Call::ALL) } else { often };
        let part = self.pick(&["", "", "Data", "Data", "Ledger", "Blob", "Index"]);
        Operation::FailNext(call, Fault::Io, part)
    }

    fn damage(&mut self) -> Operation {
        let moment = self.pick(&[Moment::Closed, Moment::Crashed, Moment::Open]);
        let kind = if self.one_in(4) { DamageKind::BitRot } else { self.pick(DamageKind::ALL) };
        Operation::Damage(kind, moment)
    }
}
