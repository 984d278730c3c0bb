//! All that a seed chooses besides the calls.

use crate::schedule::{self, Settings, Temper};
use crate::{Garbling, SimDisk};
use logstor::simulation::{Hooks, Slicing, creating_version_1, with_hooks, with_slicing};
use logstor::{Durability, IoPath, Options, Stats, TableKind};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;
use std::time::Duration;

pub const CLOCK: schedule::Clock = schedule::Clock { start: Duration::from_secs(1_000_000) };
/// The most that a record adds to its key and value.
pub const RECORD_BYTES: u64 = 48;
/// The most that a piece adds to its part of a value.
const PIECE_BYTES: u64 = 64;

/// The store of one run, and its clients.
#[derive(Clone, Debug)]
pub struct Config {
    /// Seeds the disk and the schedule.
    pub seed: u64,
    /// The size of a segment.
    pub segment_size_bytes: u32,
    /// The size of a data file, in segments.
    pub segments_per_file: u32,
    /// Larger values are blobs. `None` is the default, with which none is.
    pub blob_cutoff_bytes: Option<u32>,
    /// The version of the format in which the store is created.
    pub first_version: u32,
    /// A commit of more keys than this goes the way of large ones; `None` is the engine's own limit.
    pub slice_keys: Option<usize>,
    /// The kinds of the tables that calls name by number.
    pub tables: Vec<TableKind>,
    /// How many keys each may have.
    pub keys: u16,
    /// The size of each.
    pub key_bytes: u16,
    /// No value is larger.
    pub value_bytes: u32,
    /// How many threads make calls.
    pub clients: u8,
    /// What power loss does to a sector that is being written.
    pub garbling: Garbling,
    /// The options of the first opening.
    pub opening: Opening,
    /// Makes the disk lie, to show that the checks can fail.
    pub ignore_syncs: bool,
}

/// The size limit of an opening.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Room {
    Unlimited,
    /// Enough for all that the clients can hold at once, so no put may be refused.
    Ample,
    /// So many segments above the least there can be.
    Tight(u32),
}

/// What may change from one opening to the next.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    pub(super) temper: Temper,
    pub(super) durability: Durability,
    pub(super) sync_interval: Duration,
    pub(super) has_threads: bool,
    pub(super) room: Room,
    pub(super) space_factor: f64,
    pub(super) io_path: IoPath,
    group_segments: u32,
}

pub fn pick<T: Copy>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    *choices.choose(rng).expect("there is a choice")
}

impl Opening {
    pub(super) fn draw(rng: &mut ChaCha8Rng, has_default_sizes: bool) -> Self {
        use Durability::{Buffered, Sync, Write};
        let (millis, tight) = (Duration::from_millis, Room::Tight(pick(rng, &[0, 4, 12, 40])));
        let usual = Self {
            temper: Temper::draw(rng),
            durability: Write,
            sync_interval: millis(1000),
            has_threads: true,
            room: Room::Unlimited,
            space_factor: 1.3,
            io_path: IoPath::Mapped,
            group_segments: 1 << 15,
        };
        if has_default_sizes {
            return usual;
        }
        Self {
            durability: pick(rng, &[Buffered, Write, Write, Sync]),
            sync_interval: pick(rng, &[millis(20), millis(1000), millis(1000), Duration::MAX]),
            has_threads: !rng.random_ratio(1, 8),
            room: pick(rng, &[Room::Unlimited, Room::Unlimited, Room::Ample, tight]),
            space_factor: pick(rng, &[1.05, 1.3, 2.0]),
            io_path: pick(rng, &[IoPath::Mapped, IoPath::Positional]),
            group_segments: pick(rng, &[2, 8, 1 << 15]),
            ..usual
        }
    }
}

impl Config {
    pub(super) fn draw(seed: u64, rng: &mut ChaCha8Rng) -> Self {
        use TableKind::{Hashed, Ordered};
        let has_default_sizes = seed % 64 == 63;
        let small = Self {
            seed,
            segment_size_bytes: 4096 * pick(rng, &[1, 1, 1, 2]),
            segments_per_file: pick(rng, &[1, 2, 4, 4, 8, 16, 16, 24, 128]),
            blob_cutoff_bytes: Some(pick(rng, &[200, 900, 5000, 1 << 16]))
                .filter(|_| rng.random_ratio(1, 2)),
            first_version: pick(rng, &[1, 2]),
            slice_keys: pick(rng, &[None, Some(1), Some(1), Some(3)]),
            tables: (0..pick(rng, &[1, 1, 2, 3]))
                .map(|_| pick(rng, &[Hashed, Ordered, Ordered]))
                .collect(),
            keys: pick(rng, &[1, 2, 4, 4, 10, 10, 30, 80]),
            key_bytes: pick(rng, &[2, 2, 20, 200]),
            value_bytes: pick(rng, &[40, 400, 1200, 1200, 3000, 9000]),
            clients: pick(rng, &[2, 3, 3, 4, 6]),
            garbling: pick(rng, &[Garbling::WholeSector, Garbling::WrittenBytes, Garbling::Off]),
            opening: Opening::draw(rng, has_default_sizes),
            ignore_syncs: false,
        };
        if !has_default_sizes {
            // Many large values would only take longer.
            let keys = small.keys.min((100_000 / small.value_bytes) as u16);
            return Self { keys, ..small };
        }
        let (keys, value_bytes) = pick(rng, &[(8, 300_000), (8, 66_000), (1500, 200)]);
        Self {
            segment_size_bytes: 128 << 10,
            segments_per_file: 256,
            blob_cutoff_bytes: None,
            slice_keys: None,
            keys,
            value_bytes,
            ..small
        }
    }

    pub(super) fn has_default_sizes(&self) -> bool {
        self.file_size_bytes() == 32 << 20
    }

    pub(super) fn settings(&self) -> Settings {
        Settings { most_work_before_a_read: self.most_read_work(), ..Settings::fair(self.seed) }
    }

    /// A commit of more keys is a large one.
    pub(super) fn large_commit_keys(&self) -> usize {
        self.slice_keys.unwrap_or(1024)
    }

    /// The most that a read may do or wait for: a commit that is not large, or a segment's records.
    pub(super) fn most_read_work(&self) -> u64 {
        let records = u64::from(self.segment_size_bytes) / (24 + u64::from(self.key_bytes));
        1000 + 16 * records.max(self.large_commit_keys() as u64)
    }

    pub(super) fn file_size_bytes(&self) -> u64 {
        u64::from(self.segment_size_bytes) * u64::from(self.segments_per_file)
    }

    /// No larger value goes into the log.
    pub(super) fn most_logged_bytes(&self) -> u32 {
        self.blob_cutoff_bytes.unwrap_or(u32::MAX)
    }

    pub(super) fn has_blobs(&self) -> bool {
        self.value_bytes > self.most_logged_bytes()
    }

    /// Whether a value of this size is too large for a record of its own, and too small for a blob.
    pub(super) fn is_pieced(&self, size_bytes: u64) -> bool {
        (u64::from(self.segment_size_bytes / 4)..=self.most_logged_bytes().into())
            .contains(&size_bytes)
    }

    /// Whether any put of up to this size may write a piece.
    pub(super) fn may_have_pieces(&self, size_bytes: u32) -> bool {
        size_bytes.min(self.most_logged_bytes()) > self.segment_size_bytes / 10
    }

    /// The most that a value of this size takes in the log, with its pieces but without its record.
    pub(super) fn logged_bytes(&self, value_bytes: u32) -> u64 {
        let has_pieces = self.may_have_pieces(value_bytes);
        let value_bytes = u64::from(value_bytes.min(self.most_logged_bytes()));
        let smallest_piece = u64::from(self.segment_size_bytes / 10).min(4096);
        let pieces = if has_pieces { value_bytes / smallest_piece + 1 } else { 0 };
        value_bytes + pieces * PIECE_BYTES
    }

    /// The room that is wanted for records of this size in all, in so many groups.
    fn wanted_bytes(&self, opening: Opening, live_bytes: u64, groups: u64) -> u64 {
        let segment = u64::from(self.segment_size_bytes);
        let payload_bytes = self.logged_bytes(self.value_bytes).min(segment / 4);
        let largest = RECORD_BYTES + u64::from(self.key_bytes) + payload_bytes;
        let packed = live_bytes * segment / (segment - 88 - largest);
        ((packed as f64 * opening.space_factor) as u64).max(packed + (24 + groups) * segment)
    }

    /// Where the data files level off for those.
    pub(super) fn data_bound_bytes(&self, opening: Opening, live_bytes: u64, groups: u64) -> u64 {
        self.wanted_bytes(opening, live_bytes, groups) * 9 / 8 + 2 * self.file_size_bytes()
    }

    /// The same once writes have stopped, when a first file that may be short is at most one
    /// doubling above the size that is wanted. For next to nothing it is as short as it can be.
    pub(super) fn resting_bound_bytes(&self, opening: Opening, stats: &Stats, groups: u64) -> u64 {
        let segment = u64::from(self.segment_size_bytes);
        let kept_bytes = stats.live_bytes + stats.tombstone_bytes;
        if stats.format_version > 1 && self.segments_per_file > 8 && kept_bytes <= segment / 2 {
            return 7 * segment;
        }
        let short = 2 * self.wanted_bytes(opening, stats.live_bytes, groups).next_power_of_two();
        match stats.format_version > 1 && short <= self.file_size_bytes() {
            true => short,
            false => self.data_bound_bytes(opening, stats.live_bytes, groups),
        }
    }

    fn size_limit_bytes(&self, opening: Opening) -> Option<u64> {
        // Each client holds at most a snapshot, a commit and a reader, and a crash may lose a drop.
        let copies = (2 + 3 * u64::from(self.clients)) * self.tables.len() as u64;
        let all = |value_bytes: u64| {
            let record_bytes = 2 * RECORD_BYTES + u64::from(self.key_bytes) + value_bytes;
            copies * u64::from(self.keys) * record_bytes
        };
        match opening.room {
            Room::Unlimited => None,
            Room::Ample => Some(
                self.data_bound_bytes(opening, all(self.logged_bytes(self.value_bytes)), copies)
                    + if self.has_blobs() { all(self.value_bytes.into()) } else { 0 },
            ),
            Room::Tight(spare) => {
                let least = 8u32.next_multiple_of(self.segments_per_file);
                Some(u64::from(least + spare) * u64::from(self.segment_size_bytes))
            }
        }
    }

    pub(super) fn options(&self, opening: Opening, disk: &SimDisk) -> Options {
        let segment = u64::from(self.segment_size_bytes);
        let hooks = Hooks { store_id: self.seed.into(), segment_generation_step: 1 };
        let mut options = with_hooks(Options::new(), hooks)
            .disk(Arc::new(disk.clone()))
            .clock(Arc::new(CLOCK))
            .segment_size_bytes(segment)
            .file_size_bytes(self.file_size_bytes())
            .background_threads(opening.has_threads)
            .durability(opening.durability)
            .sync_interval(opening.sync_interval)
            .io_path(opening.io_path)
            .space_factor(opening.space_factor)
            .group_size_bytes(segment * u64::from(opening.group_segments));
        if let Some(cutoff_bytes) = self.blob_cutoff_bytes {
            options = options.blob_cutoff_bytes(cutoff_bytes.into());
        }
        if self.first_version == 1 {
            options = creating_version_1(options);
        }
        if let Some(limit_bytes) = self.size_limit_bytes(opening) {
            options = options.size_limit_bytes(limit_bytes);
        }
        match self.slice_keys {
            Some(keys) => with_slicing(options, Slicing { keys, leaves_backlog: false }),
            None => options,
        }
    }
}
