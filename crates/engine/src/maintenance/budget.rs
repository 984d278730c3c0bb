//! How much room a store should have, from its sizes alone.

use crate::state::books::Shrink;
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
    pub files: u32,
    pub live_bytes: u64,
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
    /// How many free segments to keep ready.
    pub free_target: usize,
    /// How many a store needs that is not being written.
    least_free: usize,
    /// How many compaction groups get segments of their own: all or none.
    pub separate_groups: usize,
    pub files: u32,
    /// Up to this many files, growing is better than compacting.
    pub wanted_files: u32,
    /// Beyond this many, files are given back.
    pub most_files: u32,
    /// What the size limit leaves for data files.
    pub allowed_files: u32,
    /// The fullest segment worth copying while there is another way to get room: halfway from the
    /// utilisation aimed at to full.
    pub economic_weight_bytes: u32,
    pub geometry: Geometry,
}

impl Budget {
    pub fn new(sizes: Sizes) -> Self {
        let Sizes { geometry, files, live_bytes: live, tables, space_factor, .. } = sizes;
        let segment = u64::from(geometry.segment_size_bytes());
        let least_batch = (live / segment / 48).clamp(2, 256) as usize;
        let least_free = free_for(least_batch);
        let separates =
            tables <= FEW_TABLES || live / segment >= SEGMENTS_PER_SEPARATE_TABLE * tables as u64;
        let separate_groups = if separates { (tables + sizes.boundaries).max(1) } else { 0 };

        let slack = (2 * least_free + separate_groups) as u64 * segment;
        let wanted = ((live as f64 * space_factor) as u64).max(live + slack);
        let in_files = |bytes: u64| {
            (bytes / geometry.file_size_bytes()).min(geometry.max_files().into()) as u32
        };
        let allowed_files = in_files(sizes.limit_bytes).max(fewest_files(geometry));
        let wanted_files =
            in_files(wanted.saturating_add(geometry.file_size_bytes() - 1)).min(allowed_files);
        let most_files = (wanted_files + (wanted_files / 8).max(1)).min(allowed_files);
        // Files are whole, so a small store has room to spare, which buys it fewer syncs.
        let spare =
            (u64::from(files.min(wanted_files)) * geometry.file_size_bytes()).saturating_sub(live);
        let batch = least_batch.max((spare / segment / 12).min(32) as usize);
        let utilisation = (1.0 + 1.0 / space_factor) / 2.0;
        Self {
            batch,
            free_target: free_for(batch),
            least_free,
            separate_groups,
            files,
            wanted_files,
            most_files,
            allowed_files,
            economic_weight_bytes: (f64::from(geometry.capacity_bytes()) * utilisation) as u32,
            geometry,
        }
    }

    pub fn segments_per_file(&self) -> usize {
        self.geometry.segments_per_file() as usize
    }

    pub fn is_over_limit(&self) -> bool {
        self.files > self.allowed_files
    }

    pub fn excess_segments(&self) -> usize {
        self.files.saturating_sub(self.allowed_files) as usize * self.segments_per_file()
    }

    /// Whether the limit allows so many spare segments. Growing and shrinking do not change the answer.
    pub fn could_spare(&self, used: usize, spare: usize) -> bool {
        used + self.least_free + spare <= self.allowed_files as usize * self.segments_per_file()
    }

    /// How many mixed segments the separator waits for. Each round leaves every group with a partly
    /// filled segment, so it must be several times their number.
    pub fn separator_batch(&self) -> usize {
        4 * self.separate_groups
    }

    /// How far a store in use shrinks. It keeps a batch more than would make it grow again, and
    /// `spare` segments besides.
    pub fn shrink(&self, spare: usize) -> Shrink {
        self.within_limit(self.most_files, self.free_target + self.batch + spare)
    }

    /// How far it shrinks when it is asked to be small.
    pub fn shrink_fully(&self, spare: usize) -> Shrink {
        self.within_limit(fewest_files(self.geometry), self.least_free + spare)
    }

    fn within_limit(&self, files: u32, free: usize) -> Shrink {
        match self.is_over_limit() {
            true => Shrink { files: self.allowed_files, free: PUT_RESERVE },
            false => Shrink { files, free },
        }
    }
}
