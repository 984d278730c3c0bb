//! How a store is opened.

use crate::{Durability, Error, Result};
use logstor_disk::{Clock, Disk, OsDisk, SystemClock, anchor, hold};
use logstor_format::version2::Statement;
use logstor_format::{FORMAT_VERSION, Geometry, Manifest, StoreId};
use logstor_segments::{Directory, Error as FileError};
use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// No value is above this, so none is a blob.
const NO_CUTOFF: u32 = u32::MAX;
/// What the first release wrote to a manifest when its user had not chosen.
const FIRST_DEFAULT_CUTOFF_BYTES: u32 = 64 << 10;

/// How the data files are read and written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IoPath {
    /// Through a memory mapping, so that gets and a stream of puts make no system call. A device error,
    /// or a full copy-on-write file system, kills the process with `SIGBUS`. Where the disk offers no
    /// mapping, this is the same as `Positional`.
    #[default]
    Mapped,
    /// With a system call each. Slower, and every failure is an [`Error`].
    Positional,
}

/// A long piece of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Task {
    /// Scanning segments to open a store, counted in bytes.
    Open,
    /// Checking segments and blobs, counted in bytes.
    Verify,
    /// [`Store::compact`](crate::Store::compact), counted in bytes. The total is an estimate.
    Compact,
    /// Copying for a backup or repair, counted in keys.
    Copy,
}

/// How far a long piece of work has come. See [`Options::on_progress`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done.
    pub task: Task,
    /// How much of it; never above `total`.
    pub done: u64,
    /// How much there is.
    pub total: u64,
}

#[derive(Clone)]
struct Listener(Arc<dyn Fn(Progress) + Send + Sync>);

impl std::fmt::Debug for Listener {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Listener")
    }
}

/// Replaces the engine's only randomness, and hurries the wrap of segment generations.
#[cfg(feature = "simulation")]
#[derive(Clone, Copy, Debug)]
pub struct Hooks {
    /// The id of a store that is created.
    pub store_id: u128,
    /// What each reuse adds to a segment's generation; one in production.
    pub segment_generation_step: u16,
}

/// Makes the small commits of a simulation go the way of large ones.
#[cfg(feature = "simulation")]
#[derive(Clone, Copy, Debug)]
pub struct Slicing {
    /// How many keys a slice has, and a commit before it counts as large. At least one.
    pub keys: usize,
    /// Commits return before they have merged or released, as if their thread were slow.
    pub leaves_backlog: bool,
}

/// How to open a store.
///
/// ```
/// use logstor::{Durability, Options};
///
/// # let dir = tempfile::tempdir()?;
/// let store = Options::new()
///     .durability(Durability::Sync)
///     .size_limit_bytes(1 << 30)
///     .open(dir.path())?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct Options {
    pub(crate) durability: Durability,
    pub(crate) sync_interval: Duration,
    pub(crate) segment_size_bytes: u64,
    pub(crate) file_size_bytes: u64,
    pub(crate) blob_cutoff_bytes: Option<u32>,
    pub(crate) size_limit_bytes: Option<u64>,
    space_factor: Option<f64>,
    pub(crate) group_size_bytes: u64,
    pub(crate) shard: u32,
    pub(crate) io_path: IoPath,
    pub(crate) create: bool,
    pub(crate) read_only: bool,
    pub(crate) use_saved_index: bool,
    pub(crate) background_threads: bool,
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) clock: Arc<dyn Clock>,
    listener: Option<Listener>,
    /// This is the target of a backup or repair.
    pub(crate) under_construction: bool,
    #[cfg(feature = "simulation")]
    pub(crate) hooks: Option<Hooks>,
    #[cfg(feature = "simulation")]
    pub(crate) slicing: Option<Slicing>,
    #[cfg(feature = "simulation")]
    pub(crate) creates_version_1: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            durability: Durability::Write,
            sync_interval: Duration::from_secs(1),
            segment_size_bytes: 128 << 10,
            file_size_bytes: 32 << 20,
            blob_cutoff_bytes: None,
            size_limit_bytes: None,
            space_factor: None,
            group_size_bytes: 4 << 30,
            shard: 0,
            io_path: IoPath::Mapped,
            create: true,
            read_only: false,
            use_saved_index: true,
            background_threads: true,
            disk: Arc::new(OsDisk),
            clock: Arc::new(SystemClock),
            listener: None,
            under_construction: false,
            #[cfg(feature = "simulation")]
            hooks: None,
            #[cfg(feature = "simulation")]
            slicing: None,
            #[cfg(feature = "simulation")]
            creates_version_1: false,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The [shards](Options::shard) that have a store in `dir`, in order. None if it does not exist.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// let options = logstor::Options::new();
    /// for shard in [10, 2] {
    ///     options.clone().shard(shard).open(&dir)?;
    /// }
    /// assert_eq!(options.shards(&dir)?, [2, 10]);
    /// assert!(options.shards(dir.path().join("missing"))?.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shards(&self, dir: impl AsRef<Path>) -> Result<Vec<u32>> {
        Ok(self.directory(dir.as_ref())?.shards()?)
    }

    /// What a write survives unless it says otherwise. Default: [`Durability::Write`].
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// How often the log is synced in the background, which bounds what power loss can take.
    /// Default: 1 s; at least 1 ms. `Duration::MAX` means never.
    pub fn sync_interval(self, sync_interval: Duration) -> Self {
        Self { sync_interval, ..self }
    }

    /// The size of a segment: a multiple of 4 KiB, up to 2 MiB. Default: 128 KiB. It counts only
    /// when the store is created.
    pub fn segment_size_bytes(self, segment_size_bytes: u64) -> Self {
        Self { segment_size_bytes, ..self }
    }

    /// The size of a data file: a multiple of the segment size, up to 2 GiB. The first file
    /// starts smaller. Default: 32 MiB. It counts only when the store is created.
    pub fn file_size_bytes(self, file_size_bytes: u64) -> Self {
        Self { file_size_bytes, ..self }
    }

    /// Larger values get a file each, which compaction never copies and which is synced as it is
    /// written, whatever the durability. By default there is no cut-off, and values of every size
    /// go into the log. It counts only when the store is created.
    ///
    /// A store created in format version 1 with a cut-off of 64 KiB, the default then, keeps it only
    /// in openings that name one.
    pub fn blob_cutoff_bytes(self, blob_cutoff_bytes: u64) -> Self {
        Self { blob_cutoff_bytes: Some(blob_cutoff_bytes.min(NO_CUTOFF.into()) as u32), ..self }
    }

    /// The most that data files, blobs and the saved index may take together; the ledger is extra.
    /// The index is saved only while it fits. Default: no limit. It may differ at each opening: a
    /// store above it shrinks, and refuses puts until it fits.
    pub fn size_limit_bytes(self, limit_bytes: u64) -> Self {
        Self { size_limit_bytes: Some(limit_bytes), ..self }
    }

    /// The multiple of live data up to which the store grows rather than compacts: more space, less
    /// copying. From 1.05 to 100. Default: 1.3, or 1.4 while the store holds 2 KB or more a key.
    pub fn space_factor(self, space_factor: f64) -> Self {
        Self { space_factor: Some(space_factor), ..self }
    }

    /// The live size at which a compaction group splits. Neighbours merge below a quarter of it.
    /// Default: 4 GiB.
    pub fn group_size_bytes(self, group_size_bytes: u64) -> Self {
        Self { group_size_bytes, ..self }
    }

    /// The number in the store's file names. Stores with different numbers are independent, and can
    /// share a directory. Default: 0.
    pub fn shard(self, shard: u32) -> Self {
        Self { shard, ..self }
    }

    /// How the data files are read and written. Default: [`IoPath::Mapped`].
    pub fn io_path(self, io_path: IoPath) -> Self {
        Self { io_path, ..self }
    }

    /// Whether to create the store if there is none. Default: yes.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Opens without changing a byte, even after a crash or on a read-only file system. Any number
    /// of processes can do so at once, but not while one has the store open for writing.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # logstor::Store::open(dir.path())?.table("users")?.put("ada", "v1")?;
    /// let store = logstor::Options::new().read_only(true).open(dir.path())?;
    /// assert_eq!(store.table("users")?.get("ada")?.unwrap(), "v1");
    /// assert!(store.table("users")?.put("ada", "v2").is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Whether opening may use the saved index rather than scan every segment. Default: yes.
    pub fn use_saved_index(self, use_saved_index: bool) -> Self {
        Self { use_saved_index, ..self }
    }

    /// Whether the store runs its two threads. Default: yes. Without them writers compact when they
    /// lack room and delete keys that are long expired, and the rest is up to calls to [`Store::sync`](crate::Store::sync) and
    /// [`Store::maintain`](crate::Store::maintain).
    pub fn background_threads(self, background_threads: bool) -> Self {
        Self { background_threads, ..self }
    }

    /// The file system. Default: the real one.
    pub fn disk(self, disk: Arc<dyn Disk>) -> Self {
        Self { disk, ..self }
    }

    /// The clock by which keys expire. Default: the system's.
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Calls `listener` as long work proceeds, on the thread that asked for the work.
    pub fn on_progress(self, listener: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { listener: Some(Listener(Arc::new(listener))), ..self }
    }

    pub(crate) fn report(&self, task: Task, done: u64, total: u64) {
        if let Some(Listener(listener)) = &self.listener {
            listener(Progress { task, done: done.min(total), total });
        }
    }

    pub(crate) fn directory(&self, path: &Path) -> Result<Directory> {
        Ok(Directory::new(self.disk_holding(path)?, path, self.shard))
    }

    /// The disk, on which `path` goes on meaning the directory that is there now, if one is.
    pub(crate) fn disk_holding(&self, path: &Path) -> Result<Arc<dyn Disk>> {
        if path.as_os_str().is_empty() {
            return Err(Error::Invalid(
                "the directory's name is empty; for the working directory, say \".\"".into(),
            ));
        }
        match hold(&self.disk, path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(anchor(&self.disk)),
            held => Ok(held.map_err(FileError::io("open", path))?),
        }
    }

    pub(crate) fn geometry(&self) -> Result<Geometry> {
        Geometry::new(self.segment_size_bytes, self.file_size_bytes)
            .map_err(|why| Error::Invalid(why.into()))
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.geometry()?;
        let why = if self.space_factor.is_some_and(|it| !(1.05..=100.0).contains(&it)) {
            "the space factor must be from 1.05 to 100"
        } else if self.sync_interval < Duration::from_millis(1) {
            "the sync interval must be at least 1 ms; for less, use Durability::Sync"
        } else {
            return Ok(());
        };
        Err(Error::Invalid(why.into()))
    }

    /// Headers and the saved index add a third to small values, and next to nothing to large ones. So
    /// by default those get more room for compaction, and still take less of the disk.
    pub(crate) fn space_factor_for(&self, live_bytes: u64, keys: u64) -> f64 {
        self.space_factor.unwrap_or(if live_bytes / 2000 >= keys { 1.4 } else { 1.3 })
    }

    /// The cut-off that holds for a store in this opening.
    pub(crate) fn blob_cutoff_of(&self, statement: Statement) -> u32 {
        match (
            statement.first_version,
            statement.manifest.blob_cutoff_bytes,
            self.blob_cutoff_bytes,
        ) {
            (1, FIRST_DEFAULT_CUTOFF_BYTES, None) => NO_CUTOFF,
            (_, stated, _) => stated,
        }
    }

    /// The manifest of a store that is created.
    pub(crate) fn new_statement(&self) -> Result<Statement> {
        let (store, geometry) = (self.new_store_id(), self.geometry()?);
        let statement = |version, cutoff| {
            let blob_cutoff_bytes = self.blob_cutoff_bytes.unwrap_or(cutoff);
            let manifest = Manifest { store, geometry, blob_cutoff_bytes };
            Statement { manifest, version, first_version: version }
        };
        #[cfg(feature = "simulation")]
        if self.creates_version_1 {
            return Ok(statement(1, FIRST_DEFAULT_CUTOFF_BYTES));
        }
        Ok(statement(FORMAT_VERSION, NO_CUTOFF))
    }

    fn new_store_id(&self) -> StoreId {
        #[cfg(feature = "simulation")]
        if let Some(hooks) = self.hooks {
            return StoreId(hooks.store_id.to_le_bytes());
        }
        // The standard library keys these hashes with the system's randomness.
        let half =
            || u128::from(RandomState::new().hash_one((std::process::id(), self.clock.now())));
        StoreId((half() << 64 | half()).to_le_bytes())
    }
}
