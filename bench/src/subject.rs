//! What is measured, and on how much data.

use crate::engines::{fjall::Fjall, lmdb::Lmdb, logstor::Logstor, redb::Redb};
use crate::workload::Job;
use anyhow::Result;
use clap::ValueEnum;
use logstor::{IoPath, Options, TableKind};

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
    Fjall,
    Lmdb,
    Redb,
}

impl Subject {
    pub fn is_peer(self) -> bool {
        self >= Self::Rocksdb
    }

    pub fn needs_rocksdb(self) -> bool {
        matches!(self, Self::Rocksdb | Self::RocksdbRecycling)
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
            Self::Fjall => "fjall",
            Self::Lmdb => "LMDB",
            Self::Redb => "redb",
        }
    }

    pub fn run(self, job: &Job) -> Result<()> {
        let (dir, options) = (&job.dir, Options::new());
        let (options, kind, tables) = match self {
            #[cfg(feature = "rocksdb")]
            Self::Rocksdb | Self::RocksdbRecycling => {
                let recycles = self == Self::RocksdbRecycling;
                return job.run(|| crate::engines::rocksdb::RocksDb::open(dir, recycles));
            }
            #[cfg(not(feature = "rocksdb"))]
            Self::Rocksdb | Self::RocksdbRecycling => {
                anyhow::bail!("RocksDB is not built in: pass --rocksdb to cargo xtask bench")
            }
            Self::Fjall => return job.run(|| Fjall::open(dir)),
            Self::Lmdb => return job.run(|| Lmdb::open(dir)),
            Self::Redb => return job.run(|| Redb::open(dir)),
            Self::Logstor | Self::TwoWriters | Self::TenfoldKeys => (options, TableKind::Hashed, 1),
            Self::Ordered => (options, TableKind::Ordered, 1),
            Self::Positional => (options.io_path(IoPath::Positional), TableKind::Hashed, 1),
            Self::ManyGroups => (options.group_size_bytes(8 << 20), TableKind::Hashed, 16),
        };
        job.run(|| Logstor::open(dir, options.clone(), kind, tables))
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
}

impl Suite {
    pub fn subjects(self) -> &'static [Subject] {
        use Subject::*;
        match self {
            Self::Main => &[Logstor, Ordered, Rocksdb, Fjall, Lmdb, Redb],
            Self::Large => &[Logstor, Rocksdb, Fjall, Lmdb, Redb],
            Self::Variants => &[Logstor, Positional, ManyGroups, TwoWriters, TenfoldKeys],
            Self::Synced => &[Logstor, RocksdbRecycling],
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
