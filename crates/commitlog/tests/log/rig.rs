//! A log on a disk in memory, whose files a test can reach.

use logstor_commitlog::{Commitlog, Finding, FindingKind, Options, Position, Replay, Version};
use logstor_disk::{Disk, ManualClock, MemoryDisk, OpenMode, read_file};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const DIR: &str = "log";
pub const VERSIONS: [Version; 3] = [Version::V2, Version::V3, Version::V4];
pub const SEGMENT_BYTES: u64 = 16 << 10;

#[derive(Default)]
pub struct Rig {
    pub disk: MemoryDisk,
    pub clock: Arc<ManualClock>,
}

impl Rig {
    pub fn options(&self) -> Options {
        let options = Options::new().disk(Arc::new(self.disk.clone())).clock(self.clock.clone());
        options.background_threads(false).segment_size_bytes(SEGMENT_BYTES).page_size_bytes(512)
    }

    pub fn open(&self, version: Version) -> Commitlog {
        self.options().version(version).open(DIR).unwrap()
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.disk.list(DIR.as_ref()).unwrap().iter().map(|it| Path::new(DIR).join(it)).collect()
    }

    /// The live segments.
    pub fn segments(&self) -> Vec<PathBuf> {
        let mut paths = self.paths();
        paths.retain(|path| path.to_string_lossy().starts_with("log/CommitLog-"));
        paths
    }

    pub fn read(&self, path: &Path) -> Vec<u8> {
        read_file(&self.disk, path, u64::MAX).unwrap()
    }

    pub fn write(&self, path: &Path, bytes: &[u8]) {
        let _ = self.disk.create_dir(DIR.as_ref());
        self.disk.open(path, OpenMode::Create).unwrap().write_all_at(0, bytes).unwrap();
    }

    pub fn edit(&self, path: &Path, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.read(path);
        edit(&mut bytes);
        self.write(path, &bytes);
    }

    fn copy(&self, paths: Vec<PathBuf>) -> Self {
        let copy = Self::default();
        paths.iter().for_each(|path| copy.write(path, &self.read(path)));
        copy
    }

    /// The files as the death of the process would leave them.
    pub fn crashed(&self) -> Self {
        self.copy(self.paths())
    }

    /// The segments alone, as another program would have left them.
    pub fn foreign(&self) -> Self {
        self.copy(self.segments())
    }

    /// Reads the files without opening the log.
    pub fn dump(&self, salvage: bool) -> (Vec<Vec<u8>>, Vec<Finding>) {
        drain(self.options().salvage(salvage).read_files(self.paths()).unwrap())
    }
}

/// The payloads and the findings, up to any corruption that stops the replay.
pub fn drain(mut replay: Replay) -> (Vec<Vec<u8>>, Vec<Finding>) {
    let mut payloads = Vec::new();
    while let Some(entry) = replay.next() {
        match entry {
            Ok(entry) => payloads.push(entry.payload.into()),
            Err(logstor_commitlog::Error::Corrupt(finding)) => {
                assert_eq!(replay.findings().last(), Some(&finding));
                assert!(replay.next().is_none());
            }
            Err(other) => panic!("{other}"),
        }
    }
    (payloads, replay.findings().to_vec())
}

pub fn payloads(log: &Commitlog) -> Vec<Vec<u8>> {
    log.replay(Position::START).unwrap().map(|entry| entry.unwrap().payload.into()).collect()
}

pub fn is_corruption(finding: &Finding) -> bool {
    matches!(finding.kind, FindingKind::Corruption(_))
}

/// A payload that differs from others of its size, and has no zero.
pub fn payload(serial: usize, size_bytes: usize) -> Vec<u8> {
    (0..size_bytes).map(|index| ((serial * 31 + index * 7) % 255 + 1) as u8).collect()
}
