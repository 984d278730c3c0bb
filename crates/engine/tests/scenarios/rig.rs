//! Small stores in memory, and ways to look at them.

use logstor::disk::{Disk, ManualClock, MemoryDisk, OpenMode, OsDisk, read_file};
use logstor::{Options, RecordInfo, Scan, Store, Table, TableOptions};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub const SEGMENT_BYTES: u64 = 8 << 10;
pub const FILE_BYTES: u64 = 64 << 10;
pub const CUTOFF_BYTES: u64 = SEGMENT_BYTES;
/// With the first a large value is a blob. With the second, as by default, it is cut into pieces.
pub const CUTOFFS: [u64; 2] = [CUTOFF_BYTES, u64::MAX];

/// Files by their path within a store's directory.
pub type Files = BTreeMap<PathBuf, Vec<u8>>;
pub type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

pub fn tiny() -> Options {
    Options::new().segment_size_bytes(SEGMENT_BYTES).file_size_bytes(FILE_BYTES)
}

/// A disk and a clock for a store in `db`, which has no threads unless a test adds them.
#[derive(Default)]
pub struct Rig {
    pub disk: MemoryDisk,
    pub clock: Arc<ManualClock>,
}

impl Rig {
    pub fn holding(files: &Files) -> Self {
        let rig = Self::default();
        write_files(&rig.disk, "db".as_ref(), files);
        rig
    }

    pub fn options(&self) -> Options {
        tiny().disk(Arc::new(self.disk.clone())).clock(self.clock.clone()).background_threads(false)
    }

    /// The default options, but for the threads.
    pub fn full_size(&self) -> Options {
        let options = Options::new().disk(Arc::new(self.disk.clone())).clock(self.clock.clone());
        options.background_threads(false)
    }

    /// The size of all files.
    pub fn size_bytes(&self) -> u64 {
        let paths = ["db", "db/blob"].map(Path::new).into_iter().flat_map(|dir| {
            self.disk.list(dir).unwrap_or_default().into_iter().map(|name| dir.join(name))
        });
        paths.filter_map(|path| self.disk.open(&path, OpenMode::Read).ok()?.size().ok()).sum()
    }

    pub fn open(&self) -> Store {
        self.options().open("db").unwrap()
    }

    pub fn open_with_cutoff(&self, cutoff_bytes: u64) -> Store {
        self.options().blob_cutoff_bytes(cutoff_bytes).open("db").unwrap()
    }

    pub fn open_by_scan(&self) -> Store {
        self.options().use_saved_index(false).open("db").unwrap()
    }

    pub fn open_with_threads(&self) -> Store {
        self.options().background_threads(true).open("db").unwrap()
    }

    pub fn files(&self) -> Files {
        read_files(&self.disk, "db".as_ref())
    }

    /// What the death of the process would leave now.
    pub fn crashed(&self) -> Self {
        Self { clock: self.clock.clone(), ..Self::holding(&self.files()) }
    }

    /// Changes a copy of one file.
    pub fn altered(&self, name: impl AsRef<Path>, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut files = self.files();
        change(files.entry(name.as_ref().into()).or_default());
        Self::holding(&files)
    }

    /// Flips a bit of the one place in the data files that holds `text`, and says where that is.
    pub fn spoiled_at(&self, text: &str) -> (Self, PathBuf, u64) {
        let mut places = Vec::new();
        for (name, bytes) in self.files().into_iter().filter(|(name, _)| is_named(name, "Data")) {
            let found = bytes.windows(text.len()).zip(0..).filter(|(it, _)| *it == text.as_bytes());
            places.extend(found.map(|(_, offset)| (name.clone(), offset)));
        }
        let [(name, offset)]: [(PathBuf, usize); 1] = places.try_into().unwrap();
        (self.altered(&name, |bytes| bytes[offset] ^= 1), Path::new("db").join(name), offset as u64)
    }

    pub fn count(&self, kind: &str) -> usize {
        // By name alone: a store's threads may rename or remove a file before it could be read.
        let names = ["db", "db/blob"]
            .into_iter()
            .flat_map(|dir| self.disk.list(dir.as_ref()).unwrap_or_default());
        names.filter(|name| is_named(Path::new(name), kind)).count()
    }
}

pub fn is_named(path: &Path, kind: &str) -> bool {
    path.to_str().unwrap().ends_with(&format!("-{kind}.db"))
}

pub fn read_files(disk: &dyn Disk, dir: &Path) -> Files {
    let mut files = Files::new();
    for folder in ["", "blob"].map(Path::new) {
        for name in disk.list(&dir.join(folder)).unwrap_or_default() {
            if name != "blob" {
                let name = folder.join(name);
                files.insert(name.clone(), read_file(disk, &dir.join(name), u64::MAX).unwrap());
            }
        }
    }
    files
}

pub fn write_files(disk: &dyn Disk, dir: &Path, files: &Files) {
    for (name, bytes) in files {
        let path = dir.join(name);
        logstor::disk::create_dir_durably(disk, path.parent().unwrap()).unwrap();
        disk.open(&path, OpenMode::Create).unwrap().write_all_at(0, bytes).unwrap();
    }
}

pub fn real_files(dir: &Path) -> Files {
    read_files(&OsDisk, dir)
}

pub fn ordered(store: &Store, name: &str) -> Table {
    store.table_with(name, TableOptions::new().ordered()).unwrap()
}

pub fn entries(scan: Scan) -> Entries {
    scan.map(Result::unwrap).map(|(key, value)| (key.into(), value.into())).collect()
}

pub fn contents(store: &Store) -> BTreeMap<String, Entries> {
    let read = |name: String| (name.clone(), entries(store.table(&name).unwrap().scan()));
    store.table_names().into_iter().map(read).collect()
}

/// Every record of every finished buffer.
pub fn records(store: &Store) -> Vec<RecordInfo> {
    let buffers = store.segments().into_iter().flat_map(|it| store.segment_buffers(it.id).unwrap());
    buffers.flat_map(|it| it.records).collect()
}

/// The keys of a scan, with spaces between.
pub fn keys(
    scan: impl Iterator<Item = logstor::Result<(logstor::Value, logstor::Value)>>,
) -> String {
    scan.map(|entry| entry.unwrap().0.escape_ascii().to_string()).collect::<Vec<_>>().join(" ")
}

pub fn key(number: u64) -> String {
    format!("key{number:06}")
}

/// A value of 100 bytes that names its key and version.
pub fn value(number: u64, version: u64) -> String {
    format!("{:.<100}", format!("value {number} version {version} "))
}

pub fn fill(table: &Table, numbers: impl IntoIterator<Item = u64>, version: u64) {
    numbers.into_iter().for_each(|number| table.put(key(number), value(number, version)).unwrap());
}

pub fn filled(numbers: impl IntoIterator<Item = u64>, version: u64) -> Entries {
    numbers.into_iter().map(|it| (key(it).into(), value(it, version).into())).collect()
}

/// An endless, repeatable sequence of numbers.
pub fn random(mut state: u64) -> impl FnMut() -> u64 {
    move || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        state >> 33
    }
}

/// Bytes that do not compress.
pub fn noise(seed: u64, size: usize) -> Vec<u8> {
    std::iter::repeat_with(random(seed)).map(|number| number as u8).take(size).collect()
}

/// Waits for another thread. The limit only turns a hang into a failure.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// The message of the error that a call must give.
#[macro_export]
macro_rules! refused {
    ($call:expr, $pattern:pat $(if $guard:expr)?) => {
        match $call {
            Err(error) => {
                assert!(matches!(&error, $pattern $(if $guard)?), "{error:?}");
                error.to_string()
            }
            Ok(_) => panic!("{} succeeded", stringify!($call)),
        }
    };
}
