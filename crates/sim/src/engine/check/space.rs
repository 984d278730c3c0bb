//! How much room a store may take, and when it may say that it has none, from the model alone.

use crate::SimDisk;
use crate::engine::model::{Commit, Edit, Entry, Key, Selection, State};
use crate::engine::{Config, ensure};
use crate::runner::Failure;
use logstor::Stats;

/// The most that a record adds to its key and value, and a reference to a blob or to pieces.
const RECORD_BYTES: u64 = 40;
const BLOB_BYTES: u64 = 40;
/// The most that a record adds to a piece, and the least that a piece holds, in large segments.
const PIECE_RECORD_BYTES: u64 = 56;
const LEAST_PIECE_BYTES: u64 = 4000;
/// What a range tombstone has besides its bounds: a token and two sizes.
const RANGE_BYTES: u64 = 16;
/// The size of a short file at first. From there it about doubles.
pub const FIRST_STEP_SEGMENTS: u64 = 7;
/// The free segments that a small store keeps ready.
const SLACK_SEGMENTS: u64 = 24;
/// What the separator needs for a group: four mixed segments, and one to fill.
const SEGMENTS_PER_GROUP: u64 = 5;

/// Both files of the ledger together.
const LEDGER_BYTES: u64 = 128 << 10;
const LEDGER_BYTES_PER_SEGMENT: u64 = 256;
const LEDGER_BYTES_PER_TABLE: u64 = 1024;

/// An upper bound on what some keys take.
#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    pub record_bytes: u64,
    pub largest_record_bytes: u64,
    /// The part of `record_bytes` that may be pieces.
    pub piece_bytes: u64,
    pub blob_bytes: u64,
    pub blobs: u64,
}

impl Footprint {
    pub fn add(&mut self, config: &Config, key: &Key, entry: Option<&Entry>) {
        let size = entry.map_or(0, |entry| entry.value.len());
        let payload_bytes = if config.is_blob(size) {
            self.blob_bytes += size as u64 + BLOB_BYTES;
            self.blobs += 1;
            BLOB_BYTES
        } else if config.may_be_pieced(size) {
            self.add_pieces(config, key, size as u64);
            BLOB_BYTES
        } else {
            size as u64
        };
        self.add_record(key.bytes.len() as u64 + payload_bytes);
    }

    fn add_record(&mut self, content_bytes: u64) {
        self.record_bytes += RECORD_BYTES + content_bytes;
        self.largest_record_bytes = self.largest_record_bytes.max(RECORD_BYTES + content_bytes);
    }

    fn add_pieces(&mut self, config: &Config, key: &Key, value_bytes: u64) {
        let segment = u64::from(config.segment_size_bytes);
        let count = value_bytes.div_ceil((segment / 10).min(LEAST_PIECE_BYTES));
        self.piece_bytes += value_bytes + count * PIECE_RECORD_BYTES;
        self.record_bytes += value_bytes + count * PIECE_RECORD_BYTES;
        // It may also be one record.
        let largest = PIECE_RECORD_BYTES + key.bytes.len() as u64 + value_bytes.min(segment / 4);
        self.largest_record_bytes = self.largest_record_bytes.max(largest);
    }

    /// Adds the pieces that a value of unknown size may get before it turns out to be a blob.
    pub fn add_false_start(&mut self, config: &Config, key: &Key, entry: &Entry) {
        let cutoff = config.blob_cutoff_bytes.filter(|_| config.is_blob(entry.value.len()));
        if let Some(cutoff) = cutoff.filter(|&it| config.may_be_pieced(it as usize)) {
            self.add_pieces(config, key, cutoff.into());
        }
    }

    pub fn add_state(&mut self, config: &Config, state: &State) {
        state.rows().for_each(|(_, key, entry)| self.add(config, key, Some(entry)));
    }

    /// What the blobs hold, without their headers.
    pub fn blob_value_bytes(&self) -> u64 {
        self.blob_bytes - self.blobs * BLOB_BYTES
    }

    /// Adds what a commit writes, and what it supersedes in `state`.
    pub fn add_commit(&mut self, config: &Config, state: &State, commit: &Commit) {
        for (name, edit) in commit {
            match edit {
                Edit::Set(key, entry) => {
                    self.add(config, key, entry.as_ref());
                    state.row(name, key).inspect(|old| self.add(config, key, Some(old)));
                }
                Edit::Truncate | Edit::Drop => {
                    let rows = state.tables.get(name).into_iter().flat_map(|it| it.rows.iter());
                    rows.for_each(|(key, entry)| self.add(config, key, Some(entry)));
                }
                Edit::Clear(selection) => {
                    self.add_range(config, selection);
                    for (key, entry) in state.scan(name, selection, 0) {
                        self.add(config, &key, Some(&entry));
                    }
                }
                Edit::Define(_) | Edit::Rename(_) => {}
            }
        }
    }

    /// Adds a range tombstone. It is two records if a segment cannot hold both bounds.
    pub fn add_range(&mut self, config: &Config, selection: &Selection) {
        let segment = u64::from(config.segment_size_bytes);
        let [start, end] = selection.bound_bytes().map(|size| segment.min(size as u64));
        if start + end < segment / 2 {
            self.add_record(RANGE_BYTES + start + end);
        } else {
            [start, end].into_iter().for_each(|size| self.add_record(RANGE_BYTES + size));
        }
    }

    /// What the records take in segments that are as full as their sizes allow.
    fn packed_bytes(&self, config: &Config) -> u64 {
        let segment = u64::from(config.segment_size_bytes);
        // A compaction is begun only if sure to gain, so it counts on losing a record to a segment.
        let filled = segment.saturating_sub(88 + self.largest_record_bytes).max(segment / 4);
        self.record_bytes * segment / filled
    }

    fn wanted_bytes(&self, config: &Config, space_factor: f64, groups: u64) -> u64 {
        let (live, segment) = (self.packed_bytes(config), u64::from(config.segment_size_bytes));
        ((live as f64 * space_factor) as u64).max(live + (SLACK_SEGMENTS + groups) * segment)
    }

    /// Where the data files level off.
    pub fn data_bound_bytes(&self, config: &Config, space_factor: f64, groups: u64) -> u64 {
        self.wanted_bytes(config, space_factor, groups) * 9 / 8 + 2 * config.file_size_bytes()
    }

    /// The size up to which the data files may grow, with or without a background.
    pub fn growth_bound_bytes(&self, config: &Config, space_factor: f64, groups: u64) -> u64 {
        let (live, segment) = (self.packed_bytes(config), u64::from(config.segment_size_bytes));
        let with_tombstones =
            live * 9 / 8 + (SLACK_SEGMENTS + SEGMENTS_PER_GROUP * groups) * segment;
        let wanted = ((live as f64 * space_factor) as u64).max(with_tombstones);
        wanted * 9 / 8 + config.file_size_bytes()
    }

    /// A size limit under which these keys are sure to fit.
    pub fn ample_limit_bytes(&self, config: &Config, space_factor: f64, groups: u64) -> u64 {
        let reserves = 8 * u64::from(config.segment_size_bytes) + config.file_size_bytes();
        match self.blobs {
            0 => self.packed_bytes(config) * 5 / 4 + reserves,
            // Blobs get only what the data files leave once those have levelled off.
            _ => self.data_bound_bytes(config, space_factor, groups) + self.blob_bytes,
        }
    }

    /// Both together.
    pub fn and(self, other: Self) -> Self {
        Self {
            record_bytes: self.record_bytes + other.record_bytes,
            largest_record_bytes: self.largest_record_bytes.max(other.largest_record_bytes),
            piece_bytes: self.piece_bytes + other.piece_bytes,
            blob_bytes: self.blob_bytes + other.blob_bytes,
            blobs: self.blobs + other.blobs,
        }
    }
}

pub fn groups(stats: &Stats) -> u64 {
    stats.tables.iter().map(|table| table.compaction_groups).sum()
}

fn size_bytes((disk, dir): (&SimDisk, &str), suffix: &str) -> u64 {
    disk.size_bytes(dir, suffix)
}

/// A store may be above a limit that was lowered, but not by its saved index.
pub fn check_saved_index_fits(limit_bytes: u64, store: (&SimDisk, &str)) -> Result<(), Failure> {
    let sizes @ [index, ..] = ["Index.db", "Data.db", "Blob.db"].map(|it| size_bytes(store, it));
    let fits = index == 0 || sizes.iter().sum::<u64>() <= limit_bytes;
    ensure!(fits, "space", "index, data and blobs take {sizes:?} of {limit_bytes} bytes");
    Ok(())
}

/// The ledger grows with the segments and tables that there have been, and nothing else stays.
pub fn check_other_files(
    config: &Config,
    most_data_bytes: u64,
    store: (&SimDisk, &str),
) -> Result<(), Failure> {
    let known: u64 =
        ["Index.db", "Data.db", "Blob.db"].map(|it| size_bytes(store, it)).iter().sum();
    let segments = most_data_bytes / u64::from(config.segment_size_bytes);
    let most = LEDGER_BYTES
        + segments * LEDGER_BYTES_PER_SEGMENT
        + config.tables.len() as u64 * LEDGER_BYTES_PER_TABLE;
    ensure!(
        size_bytes(store, "") - known <= most,
        "space",
        "other files take over {most} bytes: {:?}",
        store.0.files()
    );
    Ok(())
}

/// A few tables get segments of their own once four mixed ones wait for each group, if there is room.
pub fn check_separated(stats: &Stats) -> Result<(), Failure> {
    let (groups, segments) = (groups(stats).max(1), stats.data_bytes / stats.segment_size_bytes);
    // The separator leaves what puts must, and a batch for compaction.
    let has_room = stats.free_segments >= 6 + segments / 12 + SEGMENTS_PER_GROUP * groups;
    let is_separated =
        stats.tables.len() > 16 || !has_room || stats.unseparated_segments < 4 * groups;
    ensure!(is_separated, "separation", "mixed segments remain: {stats:?}");
    Ok(())
}

/// For a store with no snapshots, in which maintenance has just run out of work.
pub fn check_settled(
    config: &Config,
    space_factor: f64,
    model: &State,
    stats: &Stats,
    (disk, dir): (&SimDisk, &str),
) -> Result<(), Failure> {
    let mut footprint = Footprint::default();
    footprint.add_state(config, model);
    let bound = footprint.data_bound_bytes(config, space_factor, groups(stats));
    ensure!(stats.data_bytes <= bound, "space", "{footprint:?} allows {bound} bytes: {stats:?}");
    let counted = stats.live_bytes <= footprint.record_bytes && stats.blobs == footprint.blobs;
    ensure!(counted, "statistics", "{footprint:?} is counted as {stats:?}");

    let on_disk = (size_bytes((disk, dir), "Data.db"), size_bytes((disk, dir), "Blob.db"));
    let true_to_disk = on_disk == (stats.data_bytes, stats.blob_bytes);
    ensure!(true_to_disk, "statistics", "data and blobs take {on_disk:?}: {stats:?}");
    ensure!(on_disk.1 <= footprint.blob_bytes, "space", "dead blobs remain: {:?}", disk.files());
    Ok(())
}

/// For an idle store of version 2, with no snapshots. Returns whether it holds so little that it
/// must be as small as a store can be.
pub fn check_short_file(
    config: &Config,
    space_factor: f64,
    model: &State,
    stats: &Stats,
) -> Result<bool, Failure> {
    let (mut footprint, segment) = (Footprint::default(), stats.segment_size_bytes);
    footprint.add_state(config, model);
    // A few tombstones are not worth a sweep, and one with long bounds can fill a segment.
    let is_tiny = footprint.record_bytes + stats.tombstone_bytes <= segment / 2;
    // It may stay one step above the one that it wants, which is up to twice what it needs.
    let roomy = 4 * footprint.wanted_bytes(config, space_factor, groups(stats));
    let most = if is_tiny { FIRST_STEP_SEGMENTS * segment } else { roomy };
    ensure!(stats.data_bytes <= most, "short file", "{footprint:?} allows {most} bytes: {stats:?}");
    Ok(is_tiny)
}
