//! All that a seed chooses besides the operations.

use crate::{Garbling, SimDisk};
use logstor::simulation::{Hooks, Slicing, creating_version_1, with_hooks, with_slicing};
use logstor::{Durability, IoPath, Options, TableKind};
use logstor_disk::ManualClock;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;

/// The size of a segment, and the segments in a file.
const DEFAULT_GEOMETRY: (u32, u32) = (128 << 10, 256);
/// What a segment has no room for, of a record's key and value.
const FRAMING_BYTES: usize = 128;

/// The stores of one run.
#[derive(Clone, Debug)]
pub struct Config {
    /// Seeds the disks, and what happens between a crash and the next opening.
    pub seed: u64,
    /// The size of a segment.
    pub segment_size_bytes: u32,
    /// The size of a data file, in segments.
    pub segments_per_file: u32,
    /// Larger values are blobs. `None` leaves it to the engine, which then makes none.
    pub blob_cutoff_bytes: Option<u32>,
    /// The version of the format in which the stores are created.
    pub first_version: u32,
    /// What each reuse adds to a segment's generation.
    pub segment_generation_step: u16,
    /// The kinds of the tables that operations name by number.
    pub tables: Vec<TableKind>,
    /// What keys look like.
    pub key_style: KeyStyle,
    /// What power loss does to a sector that is being written.
    pub garbling: Garbling,
    /// The options until an operation changes them.
    pub opening: Opening,
    /// Makes the disks lie, to show that the checks can fail.
    pub ignore_syncs: bool,
}

/// How a key's number becomes its bytes. Key 0 is always empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyStyle {
    /// A few bytes, some of them prefixes of others.
    Short,
    /// Up to a few hundred bytes, so that tombstones take room.
    Long,
    /// Many keys to each token, the ends of the ring among them.
    Colliding,
}

/// The options that may change from one opening to the next.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    /// What a write survives unless it says otherwise.
    pub durability: Durability,
    /// How data files are read and written.
    pub io_path: IoPath,
    /// How many segments the size limit is above the least there can be.
    pub spare_segments: Option<u32>,
    /// See [`Options::space_factor`]. `None` leaves it to the engine.
    pub space_factor: Option<f64>,
    /// The size at which a compaction group splits, in segments.
    pub group_segments: u32,
}

pub(super) fn pick<T: Copy>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

impl Opening {
    /// The engine's own defaults, given its default geometry.
    pub(super) const DEFAULT: Self = Self {
        durability: Durability::Write,
        io_path: IoPath::Mapped,
        spare_segments: None,
        space_factor: None,
        group_segments: 1 << 15,
    };

    /// By default it depends on the size of the values.
    pub(super) fn most_space_factor(self) -> f64 {
        self.space_factor.unwrap_or(1.4)
    }

    pub(super) fn draw(rng: &mut ChaCha8Rng) -> Self {
        use Durability::{Buffered, Sync, Write};
        Self {
            durability: pick(rng, &[Buffered, Buffered, Write, Write, Write, Sync]),
            io_path: pick(rng, &[IoPath::Mapped, IoPath::Positional]),
            spare_segments: rng.random_ratio(1, 3).then(|| pick(rng, &[0, 2, 4, 8, 16, 30, 60])),
            space_factor: pick(rng, &[Some(1.05), Some(1.3), None, Some(2.0)]),
            group_segments: pick(rng, &[2, 2, 4, 8, 1 << 16]),
        }
    }
}

impl Config {
    pub(super) fn draw(seed: u64, rng: &mut ChaCha8Rng) -> Self {
        use TableKind::{Hashed, Ordered, Records};
        let count = pick(rng, &[1, 1, 2, 2, 3, 4]);
        let cutoffs = [0, 300, 1500, 1500, 6000, 1 << 16];
        Self {
            seed,
            segment_size_bytes: 4096 * pick(rng, &[1, 1, 1, 1, 2, 2, 3, 4]),
            segments_per_file: pick(rng, &[1, 2, 3, 4, 4, 8, 16, 1, 2, 3, 4, 9, 16, 24, 48]),
            blob_cutoff_bytes: rng.random_bool(0.5).then(|| pick(rng, &cutoffs)),
            first_version: pick(rng, &[1, 2]),
            segment_generation_step: pick(rng, &[1, 0, 32_768, 65_535]),
            tables: (0..count).map(|_| pick(rng, &[Hashed, Ordered, Ordered, Records])).collect(),
            key_style: pick(rng, &[KeyStyle::Short, KeyStyle::Long, KeyStyle::Colliding]),
            garbling: pick(rng, &[Garbling::WholeSector, Garbling::WrittenBytes, Garbling::Off]),
            opening: Opening::draw(rng),
            ignore_syncs: false,
        }
    }

    /// The same tables, keys and disk, with the engine's default geometry and options.
    pub(super) fn at_real_size(self) -> Self {
        let (segment_size_bytes, segments_per_file) = DEFAULT_GEOMETRY;
        let (opening, blob_cutoff_bytes) = (Opening::DEFAULT, None);
        Self { segment_size_bytes, segments_per_file, blob_cutoff_bytes, opening, ..self }
    }

    pub(super) fn has_real_size(&self) -> bool {
        (self.segment_size_bytes, self.segments_per_file) == DEFAULT_GEOMETRY
    }

    /// Three small seeds in four send small commits the way of large ones, and two of those leave
    /// the merging and releasing to whoever comes next.
    pub(super) fn slicing(&self) -> Option<Slicing> {
        let (kind, keys) = (self.seed % 4, 1 + (self.seed / 4 % 3) as usize);
        (kind > 0 && !self.has_real_size()).then_some(Slicing { keys, leaves_backlog: kind > 1 })
    }

    pub(super) fn file_size_bytes(&self) -> u64 {
        u64::from(self.segment_size_bytes) * u64::from(self.segments_per_file)
    }

    /// Whether the first file grows in steps, in version 2.
    pub(super) fn has_short_file(&self) -> bool {
        self.segments_per_file > 8
    }

    pub(super) fn size_limit_bytes(&self, opening: Opening) -> Option<u64> {
        let least = 8u32.next_multiple_of(self.segments_per_file);
        Some(u64::from(least + opening.spare_segments?) * u64::from(self.segment_size_bytes))
    }

    /// Whether a value goes into a file of its own.
    pub(super) fn is_blob(&self, value_bytes: usize) -> bool {
        self.blob_cutoff_bytes.is_some_and(|cutoff| value_bytes > cutoff as usize)
    }

    /// Whether a value is sure to be cut into pieces. The keys of seeds leave room for any other.
    pub(super) fn is_pieced(&self, value_bytes: usize) -> bool {
        !self.is_blob(value_bytes) && value_bytes > self.segment_size_bytes as usize / 4
    }

    /// The engine may draw the line anywhere from an eighth of a segment to a quarter.
    pub(super) fn may_be_pieced(&self, value_bytes: usize) -> bool {
        let least = (self.segment_size_bytes as usize - FRAMING_BYTES) / 8;
        !self.is_blob(value_bytes) && value_bytes > least
    }

    pub(super) fn options(
        &self,
        opening: Opening,
        disk: &SimDisk,
        clock: &Arc<ManualClock>,
    ) -> Options {
        let segment = u64::from(self.segment_size_bytes);
        let options = Options::new()
            .disk(Arc::new(disk.clone()))
            .clock(clock.clone())
            .segment_size_bytes(segment)
            .file_size_bytes(self.file_size_bytes())
            .durability(opening.durability)
            .io_path(opening.io_path)
            .group_size_bytes(segment * u64::from(opening.group_segments));
        let options = match opening.space_factor {
            Some(factor) => options.space_factor(factor),
            None => options,
        };
        let options = match self.blob_cutoff_bytes {
            Some(cutoff) => options.blob_cutoff_bytes(cutoff.into()),
            None => options,
        };
        let options = if self.first_version == 1 { creating_version_1(options) } else { options };
        let options = match self.size_limit_bytes(opening) {
            Some(limit) => options.size_limit_bytes(limit),
            None => options,
        };
        let options = match self.slicing() {
            Some(slicing) => with_slicing(options, slicing),
            None => options,
        };
        let segment_generation_step = self.segment_generation_step;
        with_hooks(options, Hooks { store_id: self.seed.into(), segment_generation_step })
    }
}
