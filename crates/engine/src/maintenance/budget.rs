//! How much room a store should have, from its sizes alone.

use crate::state::books::Shrink;
use crate::state::ladder::{FIRST_STEP, Ladder};
use crate::state::reserves::PUT_RESERVE;
use logstor_format::Geometry;

/// Waking a thread, or the device, costs as much as dozens of puts, so both wait for this much work.
pub const WRITEBACK_SEGMENTS: usize = 8;
/// The most segments that one checkpoint frees, so that none takes long.
pub const MOST_RETIRED: usize = 4096;
/// The fewest segments in which a store works: the reserves, and as many again.
const FEWEST_SEGMENTS: u32 = 2 * PUT_RESERVE as u32;
/// Separating costs each table a partly filled segment, and several more while the separator works.
/// That is worth it for a few tables, or for more if they average this many segments.
const FEW_TABLES: usize = 16;
const SEGMENTS_PER_SEPARATE_TABLE: u64 = 32;

/// Each checkpoint costs a few syncs, and a small store needs many. So below one file, a store also
/// gets room for this share of what it has lately written.
const SHARE_OF_RECENT: u64 = 4;

fn fewest_files(geometry: Geometry) -> u32 {
    FEWEST_SEGMENTS.div_ceil(geometry.segments_per_file())
}

/// One batch is held for maintenance, and writers use two more while it works.
fn free_for(batch: usize) -> usize {
    PUT_RESERVE + 3 * batch
}

/// The lowest size limit that makes sense.
pub fn smallest_store_bytes(geometry: Geometry) -> u64 {
    u64::from(fewest_files(geometry)) * geometry.file_size_bytes()
}

/// What a budget is made from.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    pub geometry: Geometry,
    pub ladder: Ladder,
    pub segments: u32,
    pub live_bytes: u64,
    /// What the log has written in the last second or two.
    pub recent_bytes: u64,
    pub tables: usize,
    /// How many compaction groups there are beyond one for each table.
    pub boundaries: usize,
    pub space_factor: f64,
    /// What the size limit leaves beside the blobs.
    pub limit_bytes: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// How many segments to reclaim for each checkpoint, which costs a few syncs.
    pub batch: usize,
    /// How many free segments to hold for maintenance.
    pub working: usize,
    /// How many free segments to keep ready.
    pub free_target: usize,
    /// How many a store needs that is not being written.
    least_free: usize,
    /// How many compaction groups get segments of their own: all or none.
    pub separate_groups: usize,
    /// The size of the data files, in segments, as are the next three.
    pub size: u32,
    /// Up to this size, growing is better than compacting.
    pub wanted_size: u32,
    /// Beyond this size, room is given back.
    pub most_size: u32,
    /// What the size limit leaves for data files.
    pub allowed_size: u32,
    /// It is smaller than the pace of its writes calls for.
    pub is_cramped: bool,
    /// The fullest segment worth copying while there is another way to get room: halfway from the
    /// utilisation aimed at to full.
    pub economic_weight_bytes: u32,
    pub geometry: Geometry,
    pub ladder: Ladder,
}

fn least_size(geometry: Geometry, ladder: Ladder) -> u32 {
    if ladder.has_steps() {
        FIRST_STEP
    } else {
        fewest_files(geometry) * geometry.segments_per_file()
    }
}

impl Budget {
    pub fn new(sizes: Sizes) -> Self {
        let Sizes {
            geometry, ladder, segments: size, live_bytes: live, tables, space_factor, ..
        } = sizes;
        let (segment, per_file) =
            (u64::from(geometry.segment_size_bytes()), geometry.segments_per_file());
        let least_batch = (live / segment / 48).clamp(2, 256) as usize;
        let least_free = free_for(least_batch);
        let separates =
            tables <= FEW_TABLES || live / segment >= SEGMENTS_PER_SEPARATE_TABLE * tables as u64;
        let separate_groups = if separates { (tables + sizes.boundaries).max(1) } else { 0 };

        let slack = (2 * least_free + separate_groups) as u64 * segment;
        let for_writes = (sizes.recent_bytes / SHARE_OF_RECENT).min(geometry.file_size_bytes());
        let wanted = ((live as f64 * space_factor) as u64).max(live + slack).max(for_writes);
        let in_segments = |count: u64| count.min((geometry.max_files() * per_file).into()) as u32;
        let allowed_size = ladder.at_most(in_segments(sizes.limit_bytes / segment));
        let allowed_size = allowed_size.max(least_size(geometry, ladder));
        let wanted_size = ladder.at_least(in_segments(wanted.div_ceil(segment))).min(allowed_size);
        let most_size =
            ladder.at_most(wanted_size + wanted_size / 8).max(ladder.above(wanted_size));
        // Files are whole, so a small store has room to spare, which buys it fewer syncs.
        let spare = (u64::from(size.min(wanted_size)) * segment).saturating_sub(live);
        let batch = least_batch.max((spare / segment / 12).min(32) as usize);
        let utilisation = (1.0 + 1.0 / space_factor) / 2.0;
        let usual = Self {
            batch,
            working: batch,
            free_target: free_for(batch),
            least_free,
            separate_groups,
            size,
            wanted_size,
            most_size: most_size.min(allowed_size),
            allowed_size,
            is_cramped: u64::from(size) * segment < for_writes,
            economic_weight_bytes: (f64::from(geometry.capacity_bytes()) * utilisation) as u32,
            geometry,
            ladder,
        };
        let is_tiny = ladder.has_steps() && live <= segment / 2 && for_writes <= 2 * segment;
        if is_tiny { usual.tiny() } else { usual }
    }

    /// A store that holds next to nothing, and is seldom written, makes room only when it must.
    fn tiny(self) -> Self {
        let (free_target, least_free) = (PUT_RESERVE, PUT_RESERVE + 1);
        let (wanted_size, most_size) = (FIRST_STEP, FIRST_STEP);
        // On its way down from a larger size it must not take a checkpoint for each segment.
        let batch = (self.size as usize / 16).clamp(1, 32);
        Self {
            batch,
            working: 0,
            separate_groups: 0,
            free_target,
            least_free,
            wanted_size,
            most_size,
            ..self
        }
    }

    /// The size after one step of shrinking.
    pub fn size_below(&self) -> u32 {
        self.ladder.below(self.size)
    }

    pub fn is_over_limit(&self) -> bool {
        self.size > self.allowed_size
    }

    pub fn excess_segments(&self) -> usize {
        self.size.saturating_sub(self.allowed_size) as usize
    }

    /// Whether the limit allows so many spare segments. Growing and shrinking do not change the answer.
    pub fn could_spare(&self, used: usize, spare: usize) -> bool {
        used + self.least_free + spare <= self.allowed_size as usize
    }

    /// How many mixed segments the separator waits for. Each round leaves every group with a partly
    /// filled segment, so it must be several times their number.
    pub fn separator_batch(&self) -> usize {
        4 * self.separate_groups
    }

    /// How far a store in use shrinks. It keeps a batch more than would make it grow again, and
    /// `spare` segments besides.
    pub fn shrink(&self, spare: usize) -> Shrink {
        self.within_limit(self.most_size, self.free_target + self.batch + spare)
    }

    /// How far it shrinks when it is asked to be small.
    pub fn shrink_fully(&self, spare: usize) -> Shrink {
        self.within_limit(least_size(self.geometry, self.ladder), self.least_free + spare)
    }

    fn within_limit(&self, segments: u32, free: usize) -> Shrink {
        let ladder = self.ladder;
        match self.is_over_limit() {
            true => Shrink { ladder, segments: self.allowed_size, free: PUT_RESERVE },
            false => Shrink { ladder, segments, free },
        }
    }
}
