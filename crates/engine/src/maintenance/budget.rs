//! How much room the store should have.

use super::goal::Goal;
use crate::state::StoreState;
use crate::state::books::{Books, Shrink};
use crate::state::reserves::PUT_RESERVE;
use logstor_format::Geometry;

/// Waking a thread, or the device, costs as much as dozens of puts, so both wait for this much work.
pub const WRITEBACK_SEGMENTS: usize = 8;

/// The fewest segments in which a store works: the reserves, and as many again.
const FEWEST_SEGMENTS: u32 = 2 * PUT_RESERVE as u32;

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

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// How many segments to reclaim for each checkpoint, which costs a few syncs.
    pub batch: usize,
    /// How many free segments to keep ready.
    pub free_target: usize,
    /// How many must stay free when a file is given back.
    least_free: usize,
    /// How many compaction groups there are.
    pub groups: usize,
    pub files: u32,
    /// Up to this many files, growing is better than compacting.
    pub wanted_files: u32,
    /// Beyond this many, files are given back. The gap keeps the two from taking turns.
    pub most_files: u32,
    /// What the size limit leaves for data files.
    pub allowed_files: u32,
    geometry: Geometry,
}

impl Budget {
    pub fn new(state: &StoreState, books: &Books) -> Self {
        let (geometry, live) = (state.manifest.geometry, books.space().live_bytes());
        let segment = u64::from(geometry.segment_size_bytes());
        let least_batch = (live / segment / 48).clamp(2, 256) as usize;
        let least_free = free_for(least_batch);
        let groups = state.catalog.tables().iter().len() + books.space().groups().boundary_count();

        let slack = (2 * least_free + groups) as u64 * segment;
        let wanted = ((live as f64 * state.options.space_factor) as u64).max(live + slack);
        let in_files = |bytes: u64| {
            (bytes / geometry.file_size_bytes()).min(geometry.max_files().into()) as u32
        };
        let limit = state.options.size_limit_bytes.unwrap_or(u64::MAX);
        let limit = limit.saturating_sub(state.footprint.blob_bytes());
        let allowed_files = in_files(limit).max(fewest_files(geometry));
        let wanted_files =
            in_files(wanted.saturating_add(geometry.file_size_bytes() - 1)).min(allowed_files);
        let most_files = (wanted_files + (wanted_files / 8).max(1)).min(allowed_files);
        let files = books.space().file_count();
        // Files are whole, so a small store has room to spare, which buys it fewer syncs.
        let spare =
            (u64::from(files.min(wanted_files)) * geometry.file_size_bytes()).saturating_sub(live);
        let batch = least_batch.max((spare / segment / 12).min(32) as usize);
        Self {
            batch,
            free_target: free_for(batch),
            least_free,
            groups,
            files,
            wanted_files,
            most_files,
            allowed_files,
            geometry,
        }
    }

    pub fn is_over_limit(&self) -> bool {
        self.files > self.allowed_files
    }

    pub fn excess_segments(&self) -> usize {
        (self.files.saturating_sub(self.allowed_files) * self.geometry.segments_per_file()) as usize
    }

    /// How many mixed segments the separator waits for. Each round leaves every group with a partly
    /// filled segment, so it must be several times their number.
    pub fn separator_batch(&self) -> usize {
        4 * self.groups.max(1)
    }

    /// `spare` segments stay free besides the usual ones, unless the limit is exceeded.
    pub fn shrink(&self, goal: Goal, spare: usize) -> Shrink {
        let free = self.least_free + spare;
        match goal {
            _ if self.is_over_limit() => Shrink { files: self.allowed_files, free: PUT_RESERVE },
            Goal::Tidy(_) => Shrink { files: fewest_files(self.geometry), free },
            _ => Shrink { files: self.most_files, free },
        }
    }
}
