//! The arguments that name a store or table, and say how to open it.

use crate::failure::{Failure, Result};
use crate::{progress, units};
use clap::{Args, ValueEnum};
use logstor::{Compression, Durability, IoPath, Options, Store, Table, TableOptions};
use std::path::PathBuf;
use std::time::Duration;

#[derive(Args)]
pub struct StoreArgs {
    /// The store's directory
    pub dir: PathBuf,
    /// Which of the directory's stores, by the number in its file names
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Store options")]
    shard: u32,
}

impl StoreArgs {
    /// Options that never create a store.
    pub fn options(&self) -> Options {
        // With a mapping, a failing disk would be a SIGBUS rather than a message and a status.
        progress::shown(Options::new().shard(self.shard).create(false).io_path(IoPath::Positional))
    }

    /// Opens the store read-only.
    pub fn read(&self) -> Result<Store> {
        self.options().read_only(true).open(&self.dir).map_err(|error| self.failure(error))
    }

    /// Opens the store for writing, if there is one.
    pub fn change(&self, write: &WriteArgs) -> Result<Store> {
        write.apply(self.options()).open(&self.dir).map_err(|error| self.failure(error))
    }

    /// Opens the store for writing, and creates it if need be.
    pub fn create(&self, write: &WriteArgs) -> Result<Store> {
        Ok(write.apply(self.options()).create(true).open(&self.dir)?)
    }

    /// Where the store is missing and the directory has other shards, says which.
    pub fn failure(&self, error: logstor::Error) -> Failure {
        let shards = match error {
            logstor::Error::NoStore(_) => self.options().shards(&self.dir).unwrap_or_default(),
            _ => Vec::new(),
        };
        let mut failure = Failure::from(error);
        if !shards.is_empty() {
            let numbers: Vec<_> = shards.iter().map(u32::to_string).collect();
            failure.message = format!(
                "there is no shard {} in {}; --shard can be {}",
                self.shard,
                self.dir.display(),
                numbers.join(", ")
            );
        }
        failure
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Store options")]
pub struct WriteArgs {
    /// What each write survives while the command runs; all is synced before it exits
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    durability: DurabilityName,
    /// Refuse to grow the store beyond this, such as 10GiB
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size)]
    size_limit: Option<u64>,
}

impl WriteArgs {
    fn apply(&self, options: Options) -> Options {
        let options = options.durability(match self.durability {
            DurabilityName::Buffered => Durability::Buffered,
            DurabilityName::Write => Durability::Write,
            DurabilityName::Sync => Durability::Sync,
        });
        match self.size_limit {
            Some(limit_bytes) => options.size_limit_bytes(limit_bytes),
            None => options,
        }
    }
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum DurabilityName {
    /// Nothing yet
    Buffered,
    /// The death of the process
    #[default]
    Write,
    /// Power loss
    Sync,
}

#[derive(Args)]
#[command(next_help_heading = "Table options")]
pub struct TableArgs {
    /// Create the table in byte order, for prefix and range scans
    #[arg(long)]
    ordered: bool,
    /// Compress the table's values from now on
    #[arg(long, value_enum, value_name = "CODEC")]
    compression: Option<CompressionName>,
    /// Expire the table's values after this long from now on, such as 7d; or `never`
    #[arg(long, value_name = "TIME", value_parser = parse_table_ttl)]
    table_ttl: Option<TableTtl>,
}

#[derive(Clone, Copy, ValueEnum)]
enum CompressionName {
    None,
    Lz4,
    Zstd,
}

#[derive(Clone, Copy)]
struct TableTtl(Option<Duration>);

fn parse_table_ttl(text: &str) -> Result<TableTtl, &'static str> {
    (text != "never").then(|| units::parse_duration(text)).transpose().map(TableTtl)
}

impl TableArgs {
    /// Opens or creates the table.
    pub fn open(&self, store: &Store, name: &str) -> Result<Table> {
        let mut options = TableOptions::new();
        if self.ordered {
            options = options.ordered();
        }
        if let Some(name) = self.compression {
            options = options.compression(match name {
                CompressionName::None => Compression::None,
                CompressionName::Lz4 => Compression::Lz4,
                CompressionName::Zstd => Compression::Zstd,
            });
        }
        let options = match self.table_ttl {
            Some(TableTtl(Some(ttl))) => options.ttl(ttl),
            Some(TableTtl(None)) => options.no_ttl(),
            None => options,
        };
        Ok(store.table_with(name, options)?)
    }
}

/// The table of this name, or a failure that lists those there are.
pub fn existing_table(store: &Store, name: &str) -> Result<Table> {
    store.existing_table(name)?.ok_or_else(|| {
        let (mut failure, names) =
            (Failure::from(logstor::Error::NoTable(name.into())), store.table_names());
        if (1..=10).contains(&names.len()) {
            let quoted: Vec<_> = names.iter().map(|name| format!("{name:?}")).collect();
            failure.message += &format!("; the store has {}", quoted.join(", "));
        }
        failure
    })
}

/// Whether CQL or a typed table owns the layout of this table's keys and values.
pub fn has_schema(store: &Store, name: &str) -> Result<bool> {
    Ok(store.existing_table(name)?.is_some_and(|table| !table.schema().is_empty()))
}
