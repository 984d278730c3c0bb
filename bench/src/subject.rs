//! What is measured, and on how much data.

use crate::engines::{Engine, fjall::Fjall, lmdb::Lmdb, logstor::Logstor, redb::Redb};
use anyhow::Result;
use clap::ValueEnum;
use logstor::{IoPath, Options, TableKind};
use std::path::Path;

/// What a job does with whichever engine it is given.
pub trait Workload {
    /// `open` opens the store in `dir`.
    fn run<E: Engine>(&self, dir: &Path, open: impl Fn() -> Result<E>) -> Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Subject {
    Logstor,
    Ordered,
    Positional,
    /// 16 tables in groups of 8 MiB, so that all that is written passes through the separator.
    ManyGroups,
    TwoWriters,
    TenfoldKeys,
    Rocksdb,
    /// RocksDB writing over its old log files, so that a sync has no blocks to claim.
    RocksdbRecycling,
    /// RocksDB with its values in blob files.
    RocksdbBlobs,
    /// The same, with the values in its cache too.
    RocksdbBlobCache,
    Fjall,
    /// fjall with key-value separation.
    FjallBlobs,
    Lmdb,
    Redb,
}

impl Subject {
    pub fn is_peer(self) -> bool {
        self >= Self::Rocksdb
    }

    pub fn needs_rocksdb(self) -> bool {
        (Self::Rocksdb..=Self::RocksdbBlobCache).contains(&self)
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Logstor => "logstor",
            Self::Ordered => "logstor, ordered",
            Self::Positional => "positional I/O",
            Self::ManyGroups => "16 tables, many groups",
            Self::TwoWriters => "two writers",
            Self::TenfoldKeys => "ten times the keys",
            Self::Rocksdb => "RocksDB",
            Self::RocksdbRecycling => "RocksDB, recycling logs",
            Self::RocksdbBlobs => "RocksDB, blobs",
            Self::RocksdbBlobCache => "RocksDB, blob cache",
            Self::Fjall => "fjall",
            Self::FjallBlobs => "fjall, blobs",
            Self::Lmdb => "LMDB",
            Self::Redb => "redb",
        }
    }

    pub fn run(self, dir: &Path, job: &impl Workload) -> Result<()> {
        let options = Options::new();
        let (options, kind, tables) = match self {
            Self::Rocksdb
            | Self::RocksdbRecycling
            | Self::RocksdbBlobs
            | Self::RocksdbBlobCache => {
                return self.run_rocksdb(dir, job);
            }
            Self::Fjall => return job.run(dir, || Fjall::open(dir)),
            Self::FjallBlobs => return job.run(dir, || Fjall::open_with_blobs(dir)),
            Self::Lmdb => return job.run(dir, || Lmdb::open(dir)),
            Self::Redb => return job.run(dir, || Redb::open(dir)),
            Self::Logstor | Self::TwoWriters | Self::TenfoldKeys => (options, TableKind::Hashed, 1),
            Self::Ordered => (options, TableKind::Ordered, 1),
            Self::Positional => (options.io_path(IoPath::Positional), TableKind::Hashed, 1),
            Self::ManyGroups => (options.group_size_bytes(8 << 20), TableKind::Hashed, 16),
        };
        job.run(dir, || Logstor::open(dir, options.clone(), kind, tables))
    }

    #[cfg(feature = "rocksdb")]
    fn run_rocksdb(self, dir: &Path, job: &impl Workload) -> Result<()> {
        use crate::engines::rocksdb::RocksDb;
        job.run(dir, || match self {
            Self::RocksdbBlobs | Self::RocksdbBlobCache => {
                RocksDb::open_with_blobs(dir, self == Self::RocksdbBlobCache)
            }
            _ => RocksDb::open(dir, self == Self::RocksdbRecycling),
        })
    }

    #[cfg(not(feature = "rocksdb"))]
    fn run_rocksdb(self, _dir: &Path, _job: &impl Workload) -> Result<()> {
        anyhow::bail!("RocksDB is not built in: pass --rocksdb to cargo xtask bench")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Suite {
    /// Every workload, with 100-byte values.
    Main,
    /// Load, overwrite and get, with 1,000-byte values and a tenth of the keys.
    Large,
    /// Load, overwrite, get and open, in logstor's other configurations.
    Variants,
    /// Synced puts straight after a load, beside RocksDB tuned for them.
    Synced,
    /// Load, overwrite and get at each of `--sizes`, beside the peers' key-value separation.
    Sizes,
}

impl Suite {
    pub fn subjects(self) -> &'static [Subject] {
        use Subject::*;
        match self {
            Self::Main => &[Logstor, Ordered, Rocksdb, Fjall, Lmdb, Redb],
            Self::Large => &[Logstor, Rocksdb, Fjall, Lmdb, Redb],
            Self::Variants => &[Logstor, Positional, ManyGroups, TwoWriters, TenfoldKeys],
            Self::Synced => &[Logstor, RocksdbRecycling],
            Self::Sizes => {
                &[Logstor, Rocksdb, RocksdbBlobs, RocksdbBlobCache, Fjall, FjallBlobs, Lmdb]
            }
        }
    }

    pub fn value_bytes(self) -> usize {
        if self == Self::Large { 1000 } else { 100 }
    }

    pub fn keys(self, subject: Subject, keys: u64) -> u64 {
        match (self, subject) {
            (Self::Large, _) => keys / 10,
            (_, Subject::TenfoldKeys) => keys * 10,
            _ => keys,
        }
    }
}

/// A value's name on the command line.
pub fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().expect("no value is skipped").get_name().to_owned()
}
