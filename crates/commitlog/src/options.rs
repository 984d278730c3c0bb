//! How a log is opened.

use crate::format::{Layout, SECTOR_BYTES};
use crate::{Commitlog, Durability, Error, Replay, Result, SegmentId, Version};
use logstor_disk::{Clock, Disk, OsDisk, SystemClock, anchor};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// Options for writing and reading. Any of them may change between runs; `prefix` and `shard`
/// choose which of a directory's logs is meant.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) background_threads: bool,
    pub(crate) read_ahead: bool,
    pub(crate) durability: Durability,
    pub(crate) sync_interval: Option<Duration>,
    pub(crate) version: Version,
    pub(crate) prefix: String,
    pub(crate) shard: u16,
    pub(crate) segment_size_bytes: u64,
    pub(crate) block_size_bytes: u32,
    pub(crate) page_size_bytes: u32,
    pub(crate) max_total_bytes: u64,
    pub(crate) max_recycled_files: usize,
    pub(crate) max_pending_bytes: u64,
    pub(crate) max_pending_streams: usize,
    pub(crate) salvage: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            disk: Arc::new(OsDisk),
            clock: Arc::new(SystemClock),
            background_threads: true,
            read_ahead: true,
            durability: Durability::default(),
            sync_interval: Some(Duration::from_secs(1)),
            version: Version::default(),
            prefix: "CommitLog".into(),
            shard: 0,
            segment_size_bytes: 32 << 20,
            block_size_bytes: 512,
            page_size_bytes: 4096,
            max_total_bytes: u64::MAX,
            max_recycled_files: 4,
            max_pending_bytes: 1 << 30,
            max_pending_streams: 65_536,
            salvage: false,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The file system. Default: the operating system's.
    pub fn disk(self, disk: Arc<dyn Disk>) -> Self {
        Self { disk, ..self }
    }

    /// The clock behind a new log's first segment id and [`Commitlog::tick`].
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Whether any thread is started. Without, keep `sync_interval` by calling [`Commitlog::tick`].
    /// Default: on.
    pub fn background_threads(self, background_threads: bool) -> Self {
        Self { background_threads, ..self }
    }

    /// Whether a background thread reads large files ahead of a replay. Default: on.
    pub fn read_ahead(self, read_ahead: bool) -> Self {
        Self { read_ahead, ..self }
    }

    /// What an append has survived when it returns. Default: [`Durability::Write`].
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// How long an entry may wait for a sync to begin; `None` for no bound. Default: 1 s.
    pub fn sync_interval(self, interval: impl Into<Option<Duration>>) -> Self {
        Self { sync_interval: interval.into(), ..self }
    }

    /// The format of new segments. Default: 4.
    pub fn version(self, version: Version) -> Self {
        Self { version, ..self }
    }

    /// The ASCII letters that begin each file name. Default: `CommitLog`.
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// The shard in segment ids, up to 1023. Each shard is a log of its own. Default: 0.
    pub fn shard(self, shard: u16) -> Self {
        Self { shard, ..self }
    }

    /// The size up to which a segment's file grows: whole pages and blocks, at least four of each,
    /// from 4 KiB to 1 GiB. Default: 32 MiB.
    pub fn segment_size_bytes(self, segment_size_bytes: u64) -> Self {
        Self { segment_size_bytes, ..self }
    }

    /// The unit of every write: a power of two from 512 to 65,536. Version 2 always uses 512.
    /// Default: 512.
    pub fn block_size_bytes(self, block_size_bytes: u32) -> Self {
        Self { block_size_bytes, ..self }
    }

    /// The unit in which the device writes: a power of two from 512 to 65,536. Each sync pads to
    /// it, so that no later write touches synced data. Default: 4,096.
    pub fn page_size_bytes(self, page_size_bytes: u32) -> Self {
        Self { page_size_bytes, ..self }
    }

    /// The most that live and recycled segments take together; beyond it appends give
    /// [`Error::Full`]. The segment being written counts in full. At least two segments. Default: no
    /// limit.
    pub fn max_total_bytes(self, max_total_bytes: u64) -> Self {
        Self { max_total_bytes, ..self }
    }

    /// How many discarded files are kept for reuse. Default: 4.
    pub fn max_recycled_files(self, max_recycled_files: usize) -> Self {
        Self { max_recycled_files, ..self }
    }

    /// How many bytes of fragmented entries a replay holds at once, and so the largest fragmented
    /// entry that may be appended. Under 4 GiB. Default: 1 GiB.
    pub fn max_pending_bytes(self, max_pending_bytes: u64) -> Self {
        Self { max_pending_bytes, ..self }
    }

    /// How many unfinished fragmented entries a replay tracks. One whose parts come out of order
    /// counts once for each unbroken run of them. Default: 65,536.
    pub fn max_pending_streams(self, max_pending_streams: usize) -> Self {
        Self { max_pending_streams, ..self }
    }

    /// Whether corruption is skipped, up to the next good chunk, and listed among the findings
    /// rather than returned as an error. Default: off.
    pub fn salvage(self, salvage: bool) -> Self {
        Self { salvage, ..self }
    }

    /// Creates the log in `dir`, or recovers the one that is there. The log stays with that
    /// directory if it is renamed, or a symbolic link to it is switched.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Commitlog> {
        self.validate()?;
        Commitlog::recover(self.anchored(), dir.as_ref())
    }

    /// Reads segment files in id order, whatever their version, prefix and shard. Takes no lock
    /// and changes nothing, so the files should be at rest. State and lock files in the list are
    /// passed over; a state file beside a segment tells whether that segment can be torn and,
    /// if the list has all that is left of its log, whether any segment is missing.
    pub fn read_files(&self, paths: impl IntoIterator<Item: AsRef<Path>>) -> Result<Replay> {
        Replay::of_files(&self.anchored(), paths)
    }

    /// Files are opened long after their directory is named, perhaps from another one.
    fn anchored(&self) -> Self {
        self.clone().disk(anchor(&self.disk))
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout::new(self.version, self.block_size_bytes)
    }

    /// The multiple to which a sync pads.
    pub(crate) fn sync_alignment_bytes(&self) -> u64 {
        self.layout().block_bytes().max(self.page_size_bytes.into())
    }

    fn validate(&self) -> Result<()> {
        let require = |holds: bool, rule: &str| match holds {
            true => Ok(()),
            false => Err(Error::InvalidOption { rule: rule.into() }),
        };
        let is_unit = |size: u32| size.is_power_of_two() && (SECTOR_BYTES..=65_536).contains(&size);
        require(
            is_unit(self.block_size_bytes) && is_unit(self.page_size_bytes),
            "block_size_bytes and page_size_bytes must be powers of two from 512 to 65536",
        )?;
        let (size, unit) = (self.segment_size_bytes, self.sync_alignment_bytes());
        require(
            size.is_multiple_of(unit) && ((4 * unit).max(4096)..=1 << 30).contains(&size),
            "segment_size_bytes must be 4 or more whole pages and blocks, from 4 KiB to 1 GiB",
        )?;
        require(self.max_total_bytes >= 2 * size, "max_total_bytes must hold two segments")?;
        require(self.max_pending_bytes < 1 << 32, "max_pending_bytes must be under 4 GiB")?;
        require(self.max_pending_streams > 0, "max_pending_streams must not be zero")?;
        require(self.shard <= SegmentId::MAX_SHARD, "shard must be at most 1023")?;
        require(self.sync_interval != Some(Duration::ZERO), "sync_interval must not be zero")?;
        require(
            crate::format::is_prefix(&self.prefix),
            "prefix must be ASCII letters, and not \"Recycled\"",
        )
    }
}
