//! What a seed chooses.

use crate::runner::Plan;
use crate::{Call, Crash, DamageKind, Fault, Garbling, SimDisk};
use logstor_commitlog::{Durability, Options, Version};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;
use std::time::Duration;

pub(super) const DIR: &str = "data/log";
pub(super) const SYNC_INTERVAL: Duration = Duration::from_millis(100);
/// The size at which a file starts, unless segments are smaller.
pub(super) const FIRST_STEP_BYTES: u64 = 64 << 10;
const VERSIONS: [Version; 4] = [Version::V2, Version::V3, Version::V4, Version::V4];
const CRASHES: [Crash; 3] = [Crash::Process, Crash::Power, Crash::Power];

/// The options of the log and the temper of the disk.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The disk's seed.
    pub seed: u64,
    /// The probability of each kind of fault at each call.
    pub fault_rate: f64,
    /// A crash that is armed from the start, and after how many calls it strikes.
    pub first_crash: Option<(Crash, u64)>,
    /// Whether the disk only pretends to sync, which the checks must notice.
    pub ignore_syncs: bool,
    pub(super) garbling: Garbling,
    pub(super) version: Version,
    block_bytes: u32,
    page_bytes: u32,
    pub(super) segment_bytes: u64,
    pub(super) max_total_bytes: u64,
    max_recycled_files: usize,
}

impl Config {
    pub(super) fn options(&self, disk: &SimDisk, version: Version) -> Options {
        Options::new()
            .disk(Arc::new(disk.clone()))
            .clock(Arc::new(logstor_disk::ManualClock::default()))
            .background_threads(false)
            .sync_interval(SYNC_INTERVAL)
            .version(version)
            .block_size_bytes(self.block_bytes)
            .page_size_bytes(self.page_bytes)
            .segment_size_bytes(self.segment_bytes)
            .max_total_bytes(self.max_total_bytes)
            .max_recycled_files(self.max_recycled_files)
            .max_pending_bytes(4 * self.segment_bytes)
    }
}

/// One step of a run. A log that is not open is opened first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operation {
    /// Appends a batch with payloads of these sizes.
    Append(Vec<usize>, Durability),
    /// Hands all entries to the file.
    Flush,
    /// Makes all entries durable.
    Sync,
    /// Sets the clock this many milliseconds on, or back, and does the background step.
    Tick(i64),
    /// Ends the segment.
    Rotate,
    /// Discards up to this percentage of the entries.
    Discard(usize),
    /// Replays from this percentage of the entries; if asked, discards everything meanwhile.
    Replay(usize, bool),
    /// Closes the log, so that it is next opened with this version.
    Close(Version),
    /// Crashes now.
    Crash(Crash),
    /// Crashes after this many more calls.
    ArmCrash(Crash, u64),
    /// Makes the next call of one kind fail.
    Fail(Call, Fault),
    /// Leaves the disk this much room, or any amount.
    Room(Option<u64>),
    /// Examines a damaged copy of the disk, as a crash of this kind or a close leaves it.
    Damage(DamageKind, Option<Crash>),
}

pub(super) fn pick<T: Copy>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

pub(super) fn draw(seed: u64) -> Plan<Config, Operation> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let block_bytes = pick(rng, &[512, 512, 512, 1024, 4096]);
    let page_bytes = pick(rng, &[512, 512, 1024, 2048, 4096]);
    let unit = u64::from(block_bytes.max(page_bytes));
    let segment_bytes = (unit * rng.random_range(4..=12)).max(4096 * rng.random_range(1..=3));
    let files_grow = seed % 4 == 2;
    let segment_bytes =
        if files_grow { pick(rng, &[80 << 10, 144 << 10, 272 << 10]) } else { segment_bytes };
    let config = Config {
        seed,
        fault_rate: pick(rng, &[0.0, 0.0, 0.002, 0.01]),
        first_crash: None,
        ignore_syncs: false,
        garbling: pick(rng, &[Garbling::WholeSector, Garbling::WholeSector, Garbling::Off]),
        version: pick(rng, &VERSIONS),
        block_bytes,
        page_bytes,
        segment_bytes,
        max_total_bytes: segment_bytes * pick(rng, &[2, 3, 5, 8, 1000]),
        max_recycled_files: pick(rng, &[0, 1, 2, 4, 4]),
    };
    // Equal sizes line records up with the leftovers beneath them.
    let most_bytes = pick(rng, &[40, 700]);
    let usual_bytes = rng.random_range(0..most_bytes);
    let uniform = rng.random_ratio(1, 4);
    let size = |rng: &mut ChaCha8Rng| match rng.random_range(0..20) {
        0 => rng.random_range(0..segment_bytes as usize * 5 / 2),
        _ if uniform => usual_bytes,
        1 | 2 => 0,
        3..=5 => rng.random_range(450..=500),
        6..=8 => rng.random_range(0..segment_bytes as usize / 4),
        _ => rng.random_range(0..200),
    };
    let durabilities = [Durability::Buffered, Durability::Write, Durability::Sync];
    let usual_durability = pick(rng, &durabilities);
    let mut operations = Vec::new();
    for _ in 0..rng.random_range(10..120) {
        let durability = if rng.random() { usual_durability } else { pick(rng, &durabilities) };
        if uniform && usual_bytes < 40 && rng.random_ratio(1, 4) {
            let burst = Operation::Append(vec![usual_bytes], Durability::Buffered);
            operations.extend(std::iter::repeat_n(burst, 40));
        }
        if files_grow && rng.random_ratio(1, 8) {
            // Trouble just before an append that is likely to need a step.
            operations.push(match rng.random_range(0..4) {
                0 => Operation::Fail(Call::Allocate, Fault::NoSpace),
                1 => Operation::ArmCrash(pick(rng, &CRASHES), rng.random_range(0..6)),
                _ => Operation::Append(vec![size(rng)], durability),
            });
            let size_bytes = rng.random_range(0..FIRST_STEP_BYTES as usize);
            operations.push(Operation::Append(vec![size_bytes], durability));
        }
        let operation = match rng.random_range(0..100) {
            0..50 => Operation::Append(vec![size(rng)], durability),
            50..60 => {
                // The first payload is long enough to tell the batch from any other.
                let mut sizes = vec![size(rng).max(8)];
                sizes.extend((0..rng.random_range(1..4)).map(|_| size(rng)));
                Operation::Append(sizes, durability)
            }
            60..62 => Operation::Flush,
            62..65 => Operation::Sync,
            65..69 => Operation::Tick(rng.random_range(-40..160)),
            69 => Operation::Rotate,
            70..78 => Operation::Discard(rng.random_range(0..130)),
            78..81 => Operation::Replay(rng.random_range(0..100), rng.random_ratio(1, 4)),
            81 => Operation::Close(config.version),
            82 => Operation::Close(pick(rng, &VERSIONS)),
            83..87 => Operation::Crash(pick(rng, &CRASHES)),
            87..92 => Operation::ArmCrash(pick(rng, &CRASHES), rng.random_range(0..25)),
            92 => Operation::Fail(Call::Sync, pick(rng, &[Fault::Io, Fault::NoSpace])),
            93 => Operation::Fail(Call::Write, pick(rng, &[Fault::Io, Fault::NoSpace])),
            94 => Operation::Room(Some(pick(rng, &[0, 0, segment_bytes]))),
            95 | 96 => Operation::Room(None),
            _ => {
                let end = pick(rng, &[None, Some(Crash::Process), Some(Crash::Power)]);
                Operation::Damage(pick(rng, DamageKind::ALL), end)
            }
        };
        let crashed = matches!(operation, Operation::Crash(_));
        operations.push(operation);
        if crashed && rng.random_ratio(1, 3) {
            operations.push(Operation::ArmCrash(pick(rng, &CRASHES), rng.random_range(0..45)));
        }
    }
    Plan { config, operations }
}

/// The payload with this serial number. Some are nearly all zeros, as unwritten space is.
pub(super) fn payload(serial: u64, size_bytes: usize) -> Vec<u8> {
    let mut bytes = vec![0; size_bytes];
    let random_bytes = if serial.is_multiple_of(5) { size_bytes.min(8) } else { size_bytes };
    ChaCha8Rng::seed_from_u64(serial).fill(&mut bytes[..random_bytes]);
    bytes
}
