//! What a seed chooses.

use crate::commitlog::plan::pick;
use crate::runner::Plan;
use crate::schedule::{Clock, Temper};
use crate::{Call, Crash, Fault, Garbling, SimDisk};
use Trouble::{Closing, Crashes, Errors, Room};
use logstor_commitlog::{Durability, Options, Version};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;
use std::time::Duration;

pub(super) const MOST_CLIENTS: usize = 5;
/// A file of this size is read ahead.
pub(super) const LARGE_FILE_BYTES: u64 = 8 << 20;

/// The options of the log, and the tempers of the schedule and the disk.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Seeds the schedule and the disk.
    pub seed: u64,
    /// Whether the disk only pretends to sync, which the checks must notice.
    pub ignore_syncs: bool,
    pub(super) temper: Temper,
    pub(super) garbling: Garbling,
    pub(super) sync_interval: Option<Duration>,
    max_total_bytes: u64,
    version: Version,
    page_bytes: u32,
    segment_bytes: u64,
    max_recycled_files: usize,
}

impl Config {
    pub(super) fn options(&self, disk: &SimDisk) -> Options {
        Options::new()
            .disk(Arc::new(disk.clone()))
            .clock(Arc::new(Clock { start: Duration::from_secs(1000) }))
            .sync_interval(self.sync_interval)
            .version(self.version)
            .page_size_bytes(self.page_bytes)
            .segment_size_bytes(self.segment_bytes)
            .max_total_bytes(self.max_total_bytes)
            .max_recycled_files(self.max_recycled_files)
    }
}

/// One step of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operation {
    /// The client with this number does something, after its own earlier operations.
    Client(usize, Action),
    /// Waits for the clients; if asked, lets the log come to rest; crashes, or else drops the log; and
    /// opens it again.
    #[allow(missing_docs)]
    Reopen { rests: bool, crash: Option<Crash> },
}

/// What a client does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Appends a batch with payloads of these sizes.
    Append(Vec<usize>, Durability),
    /// Hands all entries to the file.
    Flush,
    /// Makes all entries durable.
    Sync,
    /// Does the background thread's job beside it.
    Tick,
    /// Ends the segment.
    Rotate,
    /// Asks for the end position.
    End,
    /// Discards up to this percentage of the entries.
    Discard(usize),
    /// Replays from this percentage of the entries, and gives up after so many.
    Replay(usize, usize),
    /// Closes the log under the other clients.
    Close,
    /// Sleeps for as long as so many steps take.
    Sleep(u32),
    /// Crashes after this many more calls to the disk.
    ArmCrash(Crash, u64),
    /// Makes the next call of one kind fail.
    Fail(Call, Fault),
    /// Leaves the disk this much room, or any amount.
    Room(Option<u64>),
}

pub(super) fn draw(seed: u64) -> Plan<Config, Operation> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let temper = Temper::draw(rng);
    // It takes real sizes to fill the buffer, to drain a backlog and to read ahead.
    let (segment_bytes, usual_bytes, count) = match rng.random_range(0..40) {
        0 | 1 => (LARGE_FILE_BYTES + (1 << 20), 200_000, 25),
        2..6 => (2 << 20, 200_000, 30),
        // Files grow in steps, and often enough to meet a sync.
        6..12 => (pick(rng, &[128 << 10, 512 << 10]), 20_000, 60),
        _ => (4096 * pick(rng, &[4, 4, 8, 16]), pick(rng, &[40, 700, 3000]), 100),
    };
    let interval_steps = pick(rng, &[None, Some(300), Some(300), Some(2000), Some(10_000)]);
    let config = Config {
        seed,
        ignore_syncs: false,
        temper,
        garbling: pick(rng, &[Garbling::WholeSector, Garbling::Off]),
        sync_interval: interval_steps.map(|steps| temper.step * steps),
        max_total_bytes: segment_bytes * pick(rng, &[3, 8, 1000, 1000, 1000]),
        // Version 2 has a blind spot for tears, and the same threads.
        version: pick(rng, &[Version::V3, Version::V4, Version::V4]),
        page_bytes: pick(rng, &[512, 1024, 4096]),
        segment_bytes,
        max_recycled_files: pick(rng, &[0, 1, 4]),
    };
    let (mut operations, is_large) = (Vec::new(), segment_bytes > LARGE_FILE_BYTES);
    if is_large {
        let fill = Action::Append(vec![LARGE_FILE_BYTES as usize / 4], Durability::Write);
        operations.extend(vec![Operation::Client(0, fill); 4]);
        for most in [usize::MAX, pick(rng, &[1, 2, usize::MAX])] {
            operations.push(Operation::Client(0, Action::Replay(0, most)));
        }
    }
    for _ in 0..if is_large { 1 } else { rng.random_range(1..=3) } {
        let mix = Mix {
            usual_bytes,
            most_bytes: (segment_bytes as usize * 2).min(1_500_000),
            durability: pick(rng, &DURABILITIES),
            trouble: pick(
                rng,
                &[
                    &[],
                    &[],
                    &[Closing],
                    &[Crashes],
                    &[Room],
                    &[Errors],
                    &[Closing, Crashes, Room, Errors],
                ],
            ),
        };
        let clients = rng.random_range(2..=MOST_CLIENTS);
        for _ in 0..rng.random_range(10..count) {
            operations.push(Operation::Client(rng.random_range(0..clients), mix.action(rng)));
        }
        let crash =
            pick(rng, &[None, Some(Crash::Process), Some(Crash::Power), Some(Crash::Power)]);
        operations.push(Operation::Reopen { rests: rng.random_ratio(1, 3), crash });
    }
    Plan { config, operations }
}

const DURABILITIES: [Durability; 3] = [Durability::Buffered, Durability::Write, Durability::Sync];

/// The workload between two openings.
struct Mix {
    usual_bytes: usize,
    most_bytes: usize,
    durability: Durability,
    trouble: &'static [Trouble],
}

#[derive(Clone, Copy)]
enum Trouble {
    Closing,
    Crashes,
    Room,
    Errors,
}

impl Mix {
    fn action(&self, rng: &mut ChaCha8Rng) -> Action {
        let durability = if rng.random() { self.durability } else { pick(rng, &DURABILITIES) };
        let size = |rng: &mut ChaCha8Rng| rng.random_range(0..self.usual_bytes);
        match rng.random_range(0..100) {
            0..50 => Action::Append(vec![size(rng)], durability),
            50..58 => Action::Append(vec![size(rng), size(rng), size(rng)], durability),
            58..61 => Action::Append(vec![rng.random_range(0..self.most_bytes)], durability),
            61..64 => Action::Flush,
            64..69 => Action::Sync,
            69..71 => Action::Tick,
            71..73 => Action::Rotate,
            73..77 => Action::End,
            77..82 => Action::Discard(rng.random_range(0..130)),
            82..88 => {
                Action::Replay(rng.random_range(0..100), pick(rng, &[2, usize::MAX, usize::MAX]))
            }
            95.. if !self.trouble.is_empty() => self.trouble(rng),
            _ => Action::Sleep(pick(rng, &[10, 100, 1000])),
        }
    }

    fn trouble(&self, rng: &mut ChaCha8Rng) -> Action {
        use Call::{Allocate, Open, Read, Remove, Rename, Sync, SyncDir, Write};
        match pick(rng, self.trouble) {
            Closing => Action::Close,
            Crashes => Action::ArmCrash(
                pick(rng, &[Crash::Process, Crash::Power]),
                rng.random_range(0..30),
            ),
            Room if rng.random() => Action::Fail(pick(rng, &[Write, Allocate]), Fault::NoSpace),
            Room => Action::Room(pick(rng, &[None, Some(0), Some(4096)])),
            Errors => Action::Fail(
                pick(rng, &[Sync, Sync, Write, Write, Read, Read, Open, Rename, Remove, SyncDir]),
                pick(rng, &[Fault::Io, Fault::Io, Fault::NoSpace, Fault::Short]),
            ),
        }
    }
}
