//! The write-ahead log: a commitlog whose entries are batches.

use crate::batch::Entry;
use crate::error::During;
use crate::memtable::Memtable;
use crate::registry::Flushed;
use crate::store::Environment;
use crate::{Durability, Error, Result, WalSync};
use logstor_commitlog::{Commitlog, Error as LogError, Finding, FindingKind, Position, Replay};
use logstor_disk::{Disk, FileStream, MemoryDisk, OpenMode, create_dir_durably};
use std::io::{self, BufReader, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub(crate) const DIR_NAME: &str = "wal";
const FSYNC_INTERVAL: Duration = Duration::from_millis(100);
/// A file takes this much of the disk, however little it holds.
const LEAST_FILE_BYTES: u64 = 4096;
/// How many nearly empty files are worth a flush.
const MOST_SMALL_FILES: u64 = 32;

#[derive(Debug)]
pub(crate) struct Wal {
    log: Commitlog,
    dir: PathBuf,
}

impl Wal {
    pub fn open(environment: &Environment) -> Result<Self> {
        let (dir, settings) = (environment.dir.join(DIR_NAME), &environment.settings);
        // Recovery writes. A reader runs it on a copy, and so finds just what a writer would.
        let disk = match environment.is_read_only {
            true => Arc::new(copy_to_memory(&*environment.disk, &dir).during("read", &dir)?),
            false => environment.disk.clone(),
        };
        let options = logstor_commitlog::Options::new()
            .disk(disk)
            .clock(environment.clock.clone())
            .background_threads(environment.has_threads)
            .sync_interval((settings.wal_sync == WalSync::Fsync).then_some(FSYNC_INTERVAL))
            .segment_size_bytes(settings.wal_segment_size)
            .max_recycled_files(0);
        let log = options.open(&dir).map_err(|error| convert(error, &dir))?;
        Ok(Self { log, dir })
    }

    /// Puts every event that is in no segment into `memtable`. Gives the next sequence number.
    pub fn replay(&self, flushed: Flushed, memtable: &Memtable) -> Result<u64> {
        let from = if self.is_behind(flushed) { Position::START } else { flushed.position() };
        insert_all(self.run(|log| log.replay(from))?, &self.dir, flushed, memtable)
    }

    /// Whether new entries would pass for flushed, as after the directory was removed.
    pub fn is_behind(&self, flushed: Flushed) -> bool {
        self.log.end_position() < flushed.position()
    }

    /// Runs one call on the log, and gives its error in our terms.
    pub fn run<T>(&self, call: impl FnOnce(&Commitlog) -> Result<T, LogError>) -> Result<T> {
        call(&self.log).map_err(|error| convert(error, &self.dir))
    }

    /// Whether short runs, each of which starts a file, have left many that take more than their events.
    pub fn is_scattered(&self, event_bytes: u64) -> bool {
        let files = self.log.stats().segments;
        files >= MOST_SMALL_FILES && event_bytes < files * LEAST_FILE_BYTES
    }

    pub fn size_bytes(&self) -> u64 {
        self.log.stats().segment_bytes
    }
}

/// [`Wal::replay`] of a log that its writer may have open. It can fail because the files change.
pub(crate) fn replay_in_use(
    environment: &Environment,
    flushed: Flushed,
    memtable: &Memtable,
) -> Result<()> {
    let dir = environment.dir.join(DIR_NAME);
    // A file is whole before the next is made, so only the last of those listed can still grow.
    let is_ours = |name: &String| {
        logstor_commitlog::SegmentName::parse(name).is_some_and(|it| it.prefix == "CommitLog")
    };
    let paths = environment.list(&dir)?.into_iter().filter(is_ours).map(|name| dir.join(name));
    let options =
        logstor_commitlog::Options::new().disk(environment.disk.clone()).read_ahead(false);
    let replay = options.read_files(paths).map_err(|error| convert(error, &dir))?;
    insert_all(replay, &dir, flushed, memtable).map(drop)
}

fn insert_all(
    mut replay: Replay,
    dir: &Path,
    flushed: Flushed,
    memtable: &Memtable,
) -> Result<u64> {
    let mut next_sequence = flushed.next_sequence;
    while let Some((position, bytes)) = replay.next_borrowed().map_err(|it| convert(it, dir))? {
        let entry = Entry::decode(bytes).map_err(|cause| {
            let name = format!("CommitLog-4-{}.log", position.segment);
            Error::damaged(&dir.join(name), position.offset.into(), cause)
        })?;
        if entry.first_sequence >= flushed.next_sequence {
            memtable.insert(entry);
            next_sequence = next_sequence.max(entry.first_sequence + entry.rows().count() as u64);
        }
    }
    Ok(next_sequence)
}

impl From<WalSync> for Durability {
    fn from(policy: WalSync) -> Self {
        if policy == WalSync::None { Self::Buffered } else { Self::Write }
    }
}

fn convert(error: LogError, dir: &Path) -> Error {
    match error {
        LogError::Io { action, path, source, .. } => Error::Io { action, path, source },
        LogError::Corrupt(Finding {
            kind: FindingKind::Corruption(damage), path, offset, ..
        }) => Error::Damaged { path, offset, cause: damage.to_string() },
        LogError::UnsupportedVersion { path, version, .. } => {
            Error::NewerFormat { path, version: version.into() }
        }
        LogError::Failed { cause, .. } => Error::Failed { cause },
        LogError::InUse { .. } => Error::InUse(dir.into()),
        LogError::Closed => Error::Closed,
        LogError::Forked => Error::Forked,
        other => Error::Io { action: "use", path: dir.into(), source: io::Error::other(other) },
    }
}

fn copy_to_memory(disk: &dyn Disk, dir: &Path) -> io::Result<MemoryDisk> {
    let copy = MemoryDisk::new();
    create_dir_durably(&copy, dir)?;
    let names = match disk.list(dir) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        other => other?,
    };
    for path in names.iter().map(|name| dir.join(name)) {
        let from = FileStream::new(disk.open(&path, OpenMode::Read)?);
        let to = copy.open(&path, OpenMode::Create)?;
        let size_bytes = from.file().size()?;
        to.set_size(size_bytes)?;
        let mut from = BufReader::with_capacity(size_bytes.clamp(1, 1 << 20) as usize, from);
        io::copy(&mut from, &mut FileStream::new(to))?;
    }
    Ok(copy)
}
