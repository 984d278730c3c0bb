//! Turning a seed into calls.
//!
//! Each opening leaves out about half the kinds of call, and each client half of the rest, so that
//! the same few kinds meet again and again.

use super::config::pick;
use super::operation::{Ack, Call, Churn, Ending, Keys, Payload, Query, Staged, Steps, Write};
use super::{Config, Opening, Operation};
use crate::runner::Plan;
use crate::{Call as DiskCall, Crash};
use logstor::Durability;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Draw = fn(&mut Dice) -> Vec<Call>;

/// Each kind of call, with its usual weight. The first two write, and some client always does.
const KINDS: &[(u32, Draw)] = &[
    (60, |it| vec![Call::Write(it.write(8), it.ack())]),
    (30, |it| vec![Call::Batch(it.writes(), it.ack())]),
    (60, |it| vec![Call::Get(it.keys(8), it.pause())]),
    (40, |it| vec![Call::Snapshot(it.queries(), it.pause())]),
    (30, |it| vec![Call::Transact(it.queries(), it.pause(), it.writes(), it.ack())]),
    (10, |it| vec![Call::Swap(it.write(1))]),
    (20, |it| vec![Call::Renew(it.lease(), Steps(it.rng.random_range(0..40)))]),
    (20, Dice::watch_lease),
    (15, |it| vec![Call::Write(it.write(1), it.durable_ack()), Call::Image(Crash::Power)]),
    (8, |it| vec![Call::DeleteRange(it.keys(u16::MAX))]),
    (10, |it| vec![Call::Stream(it.keys(1), it.payload(), it.pause())]),
    (3, |it| vec![it.abandon(), Call::Compact]),
    (15, |it| vec![Call::Hold(it.keys(1))]),
    (15, |it| vec![Call::Pause(it.pause()), Call::Probe]),
    (6, |it| [it.hold_overwritten(), vec![Call::Compact, Call::Probe]].concat()),
    (5, |it| vec![Call::Rename(it.table())]),
    (4, |it| vec![Call::Replace(it.write(4))]),
    (2, |it| vec![Call::Import(it.keys(40), it.payload())]),
    (5, |it| vec![Call::Truncate(it.table())]),
    (4, |it| vec![Call::Drop(it.table())]),
    (2, |it| vec![Call::Alter(it.table(), it.one_in(2))]),
    (5, |_| vec![Call::Insert]),
    (8, |it| vec![Call::Count(it.table())]),
    (3, |_| vec![Call::Stats]),
    (2, |_| vec![Call::Backup]),
    (6, |it| vec![Call::Sync(it.ack()), Call::Image(Crash::Power)]),
    (15, |_| vec![Call::Compact]),
    (8, |_| vec![Call::Maintain]),
    (8, |it| vec![Call::Pause(it.pause())]),
    (4, |it| vec![Call::Sleep { millis: it.pick(&[5, 100, 600, 1100]) }]),
    (8, |it| vec![Call::Pause(it.pause()), Call::Image(it.crash())]),
];

/// What one client does to the others, once, somewhere among its calls.
const UPSETS: &[fn(&mut Dice) -> Call] = &[
    |_| Call::Close(Steps(0)),
    |it| Call::Close(it.pause()),
    |it| Call::ArmCrash(it.crash(), it.rng.random_range(0..40)),
    |it| Call::ArmCrash(it.crash(), it.rng.random_range(0..4)),
    |it| Call::FailNext(DiskCall::Sync, it.pick(&["", "Data", "Data", "Ledger"])),
    |it| Call::FailNext(it.pick(DiskCall::ALL), it.pick(&["", "Data", "Blob", "Index"])),
    |it| Call::FaultRate(it.pick(&[2, 10])),
    |it| Call::Room(Some(it.pick(&[0, 5000, 40_000]))),
];

struct Dice {
    rng: ChaCha8Rng,
    config: Config,
    durability: Durability,
    deletes_in_ten: u32,
    ranges_in_ten: u32,
    expiring_in_ten: u32,
    /// A time to live that is about as long as some calls take.
    short_millis: u32,
}

pub fn draw(seed: u64) -> Plan<Config, Operation> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let config = Config::draw(seed, &mut rng);
    let (mut opening, mut operations, durability) = (config.opening, Vec::new(), Durability::Write);
    let mut dice = Dice {
        rng,
        config,
        durability,
        deletes_in_ten: 0,
        ranges_in_ten: 0,
        expiring_in_ten: 0,
        short_millis: 0,
    };
    if dice.config.first_version == 1 && dice.one_in(3) {
        dice.rush_to_version_2(&mut operations);
    }
    for _ in 0..dice.pick(&[1, 1, 2, 3]) {
        dice.calls(opening, &mut operations);
        opening = Opening::draw(&mut dice.rng, dice.config.has_default_sizes());
        operations.push(Operation::Restart(dice.ending(), opening));
    }
    Plan { config: dice.config, operations }
}

impl Dice {
    fn calls(&mut self, opening: Opening, operations: &mut Vec<Operation>) {
        self.durability = opening.durability;
        self.deletes_in_ten = self.pick(&[0, 1, 3, 5]);
        self.ranges_in_ten = self.pick(&[0, 0, 2, 5]);
        self.expiring_in_ten = self.pick(&[0, 0, 2, 8]);
        self.short_millis = 1 + (opening.temper.step * self.pick(&[100, 1000])).as_millis() as u32;
        let factors = Vec::from_iter(KINDS.iter().map(|_| self.pick(&[0, 0, 1, 3])));
        let (always, count) = (self.pick(&[0, 0, 1]), self.pick(&[8, 20, 40]));
        let upsets = self.pick(&[0, 0, 0, 1, 1, 2]);
        for client in 0..self.config.clients {
            let weigh = |(at, &(weight, draw)): (usize, &(u32, Draw))| {
                let least = u32::from(at == always && client < 2) * weight + u32::from(at == 2);
                ((weight * factors[at] * self.pick(&[0, 1])).max(least), draw)
            };
            let kinds = Vec::from_iter(KINDS.iter().enumerate().map(weigh));
            let upset_at = (client < upsets).then(|| self.rng.random_range(0..count));
            for number in 0..count {
                let (_, draw) =
                    kinds.choose_weighted(&mut self.rng, |it| it.0).expect("gets remain");
                let upset = (upset_at == Some(number)).then(|| self.pick(UPSETS)(self));
                let outlasts = matches!(upset, Some(Call::Close(_))) && self.one_in(2);
                let before = if outlasts { self.hold_overwritten() } else { Vec::new() };
                let calls = before.into_iter().chain(upset).chain(draw(self));
                operations.extend(calls.map(|call| Operation::Call(client, call)));
            }
        }
    }

    /// Every client begins with a call that may need version 2, and the first may upset the others.
    fn rush_to_version_2(&mut self, operations: &mut Vec<Operation>) {
        for client in 0..self.config.clients {
            let Keys { table, keys } = self.keys(1);
            let put = Call::Write(
                Write(Keys { table, keys: keys.clone() }, Some(Payload(8, None))),
                self.ack(),
            );
            let step = match self.rng.random_range(0..3) {
                _ if client == 0 && self.one_in(2) => self.pick(UPSETS)(self),
                0 => Call::DeleteRange(Keys { table, keys }),
                1 => Call::Replace(self.write(1)),
                _ => Call::Abandon(table, self.config.segment_size_bytes, Steps(0)),
            };
            let calls = [put, Call::Pause(Steps(self.rng.random_range(0..60))), step];
            operations.extend(calls.map(|call| Operation::Call(client, call)));
        }
    }

    fn ending(&mut self) -> Ending {
        use Churn::{Expiring, Large, Overwrites, Queue, Ranges, Snapshots};
        let churn =
            self.pick(&[Overwrites, Overwrites, Large, Large, Expiring, Queue, Ranges, Snapshots]);
        let calls =
            [DiskCall::Write, DiskCall::Write, DiskCall::Read, DiskCall::Remove, DiskCall::Open];
        let fault = (self.pick(&calls), self.pick(&["Data", "Data", ""]));
        let is_small = !self.config.has_default_sizes();
        Ending {
            background_fault: (is_small && self.one_in(8)).then_some(fault),
            churn: (is_small && self.one_in(8)).then_some(churn),
            rests: self.one_in(2),
            crash: self.one_in(2).then(|| self.crash()),
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        pick(&mut self.rng, choices)
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.random_ratio(1, count)
    }

    fn crash(&mut self) -> Crash {
        self.pick(&[Crash::Process, Crash::Power, Crash::Power])
    }

    fn pause(&mut self) -> Steps {
        let most = self.pick(&[0, 0, 30, 300, 3000]);
        Steps(self.rng.random_range(0..=most))
    }

    fn table(&mut self) -> u8 {
        self.rng.random_range(0..self.config.tables.len() as u8)
    }

    fn keys(&mut self, most: u16) -> Keys {
        let count = self.pick(&[1, 1, 1, 2, 4, most]).min(most).min(self.config.keys);
        let first = self.rng.random_range(0..=self.config.keys - count);
        Keys { table: self.table(), keys: first..first + count }
    }

    fn payload(&mut self) -> Payload {
        let ttl = self.pick(&[self.short_millis, self.short_millis, 300, 2000]);
        let expires = self.rng.random_ratio(self.expiring_in_ten, 10);
        Payload(self.rng.random_range(4..=self.config.value_bytes), expires.then_some(ttl))
    }

    fn write(&mut self, most: u16) -> Write {
        let puts = !self.rng.random_ratio(self.deletes_in_ten, 10);
        Write(self.keys(most), puts.then(|| self.payload()))
    }

    fn writes(&mut self) -> Vec<Staged> {
        let most = if self.config.has_blobs() { 6 } else { u16::MAX };
        let part = |it: &mut Self| match it.rng.random_ratio(it.ranges_in_ten, 10) {
            true => Staged::DeleteRange(it.keys(u16::MAX)),
            false => Staged::Write(it.write(most)),
        };
        (0..self.pick(&[1, 2, 2, 3])).map(|_| part(self)).collect()
    }

    /// Enough, at times, for a short file to grow by a step or two.
    fn abandon(&mut self) -> Call {
        let most_bytes = self.pick(&[2, 8, 20]) * self.config.segment_size_bytes;
        Call::Abandon(self.table(), self.rng.random_range(4..most_bytes), self.pause())
    }

    /// Leaves the client with a reader that is all that keeps its value.
    fn hold_overwritten(&mut self) -> Vec<Call> {
        let key = self.keys(1);
        let put = |it: &mut Self| Call::Write(Write(key.clone(), Some(it.payload())), it.ack());
        vec![put(self), Call::Hold(key.clone()), put(self)]
    }

    /// One key that all clients renew.
    fn lease(&mut self) -> Write {
        Write(Keys { table: 0, keys: 0..1 }, Some(Payload(8, Some(self.short_millis))))
    }

    fn watch_lease(&mut self) -> Vec<Call> {
        let (Write(lease, _), early) = (self.lease(), Steps(self.rng.random_range(0..10)));
        let read = match self.one_in(2) {
            true => Call::Get(lease.clone(), Steps(0)),
            false => Call::Snapshot(vec![Query::Gets(lease.clone())], Steps(0)),
        };
        vec![Call::AwaitExpiry(lease, early), read]
    }

    fn queries(&mut self) -> Vec<Query> {
        let query = |it: &mut Self| match it.rng.random_range(0..5) {
            0 => Query::GetMany(it.keys(8)),
            1 | 2 => Query::Gets(it.keys(8)),
            _ => Query::Scan(it.keys(u16::MAX), it.pick(&[0, u32::MAX, 0x5a5a_1234])),
        };
        (0..self.pick(&[1, 2, 3])).map(|_| query(self)).collect()
    }

    fn durable_ack(&mut self) -> Ack {
        self.pick(&[Ack::With(Durability::Sync), Ack::Future])
    }

    fn ack(&mut self) -> Ack {
        match self.rng.random_range(0..10) {
            0 | 1 => self.durable_ack(),
            2 => Ack::With(self.pick(&[Durability::Buffered, Durability::Write])),
            _ => Ack::With(self.durability),
        }
    }
}
