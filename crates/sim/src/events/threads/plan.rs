//! What a seed chooses.

use crate::events::plan::{draw_settings, let_wal_grow, pick, wal_grows};
use crate::runner::Plan;
use crate::schedule::Temper;
use crate::{Call, Crash, Fault, Garbling, events};
use Trouble::{Closing, Crashes, Errors, Outages, Room};
use logstor_events::{Durability, Settings, Task};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::time::Duration;

pub(super) const MOST_CLIENTS: usize = 4;
/// No segment becomes due for anything later than this after its newest event, unless it takes days.
pub(super) const LONGEST_AGE: Duration = Duration::from_secs(3);
/// Long enough that the store's fixed intervals pass in a run.
pub(super) const STEP: Duration = Duration::from_micros(100);

/// All that a seed chooses besides the operations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The store, its disk and its object store.
    pub machine: events::Config,
    pub(super) temper: Temper,
}

/// One step of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operation {
    /// The client with this number does something, after its own earlier operations.
    Client(usize, Action),
    /// Waits for the clients; if asked, lets the store come to rest; crashes, or else drops the store;
    /// and opens it again.
    #[allow(missing_docs)]
    Reopen { rests: bool, crash: Option<Crash> },
}

/// What a client does.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Action {
    Append {
        seed: u64,
        count: usize,
        durability: Option<Durability>,
    },
    Sync,
    Flush,
    Compact,
    Tier,
    /// Does background work beside the threads.
    Steps(Task, usize),
    /// With the seed of a question, or else for everything.
    Search(Option<u64>),
    /// Searches for what has arrived since this client last did so.
    Tail,
    /// Opens a follower, and searches that.
    Follow,
    Stats,
    /// Closes the store under the other clients.
    Close,
    SleepMillis(u64),
    CrashAfterCalls(Crash, u64),
    /// Makes the next call of one kind fail.
    Fail(Call, Fault),
    /// Leaves the disk this many free bytes.
    Capacity(Option<u64>),
    /// The chance, in hundredths, that a request fails.
    ObjectFaults(u32),
}

#[derive(Clone, Copy)]
enum Trouble {
    Closing,
    Crashes,
    Room,
    Errors,
    Outages,
}

pub(super) fn draw(seed: u64) -> Plan<Config, Operation> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let machine = events::Config {
        seed,
        settings: draw_brisk_settings(rng),
        has_objects: rng.random(),
        garbling: pick(rng, &[Garbling::WholeSector, Garbling::WrittenBytes, Garbling::Off]),
        ignore_syncs: false,
    };
    let mut config = Config { machine, temper: Temper { step: STEP, ..Temper::draw(rng) } };
    let mut operations = Vec::new();
    for _ in 0..rng.random_range(1..=2) {
        let (mix, clients) = (Mix::draw(rng), rng.random_range(2..=MOST_CLIENTS));
        for left in (0..rng.random_range(10..180)).rev() {
            operations.push(Operation::Client(rng.random_range(0..clients), mix.action(rng, left)));
        }
        let crash =
            pick(rng, &[None, Some(Crash::Process), Some(Crash::Power), Some(Crash::Power)]);
        operations.push(Operation::Reopen { rests: rng.random_ratio(1, 3), crash });
    }
    if wal_grows(seed) {
        let_wal_grow(&mut config.machine.settings);
        for operation in &mut operations {
            if let Operation::Client(_, Action::Append { count, durability, .. }) = operation {
                (*count, *durability) = ((*count).min(1), Some(Durability::Sync));
            }
        }
    }
    Plan { config, operations }
}

/// Settings whose waits pass within a run.
fn draw_brisk_settings(rng: &mut ChaCha8Rng) -> Settings {
    let (mut settings, millis) = (draw_settings(rng), Duration::from_millis);
    settings.compaction_interval = millis(pick(rng, &[40, 200, 1000]));
    settings.tiering_interval = millis(pick(rng, &[40, 200, 1000]));
    settings.compaction_rate_limit = pick(rng, &[None, None, Some(20_000)]);
    settings.warm_after = millis(pick(rng, &[0, 1000, 1000, 100_000_000]));
    settings.cold_after = rng.random_ratio(1, 3).then(|| settings.warm_after + millis(1000));
    settings.retention = rng.random_ratio(1, 4).then(|| pick(rng, &[millis(300), LONGEST_AGE]));
    settings.local_grace_period = millis(pick(rng, &[0, 0, 500]));
    settings
}

type Draw = fn(&mut ChaCha8Rng) -> Action;

const APPEND_WEIGHT: usize = 40;
const TROUBLE_WEIGHT: usize = 4;
/// The other actions, with their usual weights.
const KINDS: [(usize, Draw); 11] = [
    (2, |_| Action::Sync),
    (6, |_| Action::Flush),
    (2, |_| Action::Compact),
    (2, |_| Action::Tier),
    (3, |rng| {
        Action::Steps(
            pick(rng, &[Task::Flush, Task::Compact, Task::Compact, Task::Tier]),
            rng.random_range(1..6),
        )
    }),
    (6, |_| Action::Search(None)),
    (3, |rng| Action::Search(Some(rng.random()))),
    (4, |_| Action::Tail),
    (3, |_| Action::Follow),
    (2, |_| Action::Stats),
    (8, |rng| Action::SleepMillis(pick(rng, &[1, 10, 100, 500]))),
];

/// The workload between two openings. Each favours a few kinds of action, so that those meet often.
struct Mix {
    choices: Vec<Draw>,
    trouble: &'static [Trouble],
}

impl Mix {
    fn draw(rng: &mut ChaCha8Rng) -> Self {
        let append: Draw = |rng| Action::Append {
            seed: rng.random(),
            count: pick(rng, &[0, 1, 1, 1, 2, 3, 5, 8]),
            durability: pick(
                rng,
                &[None, None, None, Some(Durability::Sync), Some(Durability::Buffered)],
            ),
        };
        let mut choices = vec![append; APPEND_WEIGHT];
        for (weight, kind) in KINDS {
            choices.extend(std::iter::repeat_n(kind, weight * pick(rng, &[0, 0, 1, 1, 1, 6])));
        }
        let all = &[Closing, Crashes, Room, Errors, Outages];
        let troubles: [&[_]; 9] =
            [&[], &[], &[], &[Closing], &[Crashes], &[Room], &[Errors], &[Outages], all];
        Self { choices, trouble: pick(rng, &troubles) }
    }

    /// Trouble comes mostly near the end, since some of it is final.
    fn action(&self, rng: &mut ChaCha8Rng, actions_left: usize) -> Action {
        match !self.trouble.is_empty() && rng.random_range(0..actions_left + 20) < TROUBLE_WEIGHT {
            true => draw_trouble(rng, self.trouble),
            false => pick(rng, &self.choices)(rng),
        }
    }
}

fn draw_trouble(rng: &mut ChaCha8Rng, trouble: &[Trouble]) -> Action {
    match pick(rng, trouble) {
        Closing => Action::Close,
        Crashes => Action::CrashAfterCalls(
            pick(rng, &[Crash::Process, Crash::Power]),
            rng.random_range(0..60),
        ),
        Room => Action::Capacity(pick(rng, &[None, None, Some(0), Some(2000)])),
        Errors => {
            use Call::{Open, Read, Remove, Rename, Sync, SyncDir, Write};
            Action::Fail(
                pick(rng, &[Sync, Write, Write, Read, Read, Open, Open, Rename, Remove, SyncDir]),
                pick(rng, &[Fault::Io, Fault::NoSpace]),
            )
        }
        Outages => Action::ObjectFaults(pick(rng, &[0, 15, 40, 100])),
    }
}
