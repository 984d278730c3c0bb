//! `tables`, `create`, `rename`, `truncate` and `drop`.

use crate::escape::Escaped;
use crate::failure::{Failure, Result};
use crate::open::{StoreArgs, TableArgs, WriteArgs, existing_table};
use crate::output;
use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use logstor::limits::check_table_name;
use logstor::{Compression, Error, Stats, Store, TableKind};
use serde::Serialize;
use std::io::{self, Write};

/// List a store's tables
#[derive(Args)]
#[command(after_help = "Example:\n  logstor tables data")]
pub struct Tables {
    #[command(flatten)]
    store: StoreArgs,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

impl Tables {
    pub fn run(self) -> Result {
        let store = self.store.read()?;
        let (tables, mut out) = (describe(&store, &store.stats())?, output::stdout());
        match self.json {
            true => output::write_json(&tables, &mut out)?,
            false => write_list(&tables, &mut out)?,
        }
        Ok(out.flush()?)
    }
}

/// One table. The names of the fields are those of the JSON output.
#[derive(Serialize)]
pub struct Description {
    name: String,
    kind: &'static str,
    keys: u64,
    compression: &'static str,
    ttl_millis: Option<u64>,
    schema: String,
    compaction_groups: u64,
    index_memory_bytes: u64,
}

pub fn describe(store: &Store, stats: &Stats) -> Result<Vec<Description>> {
    let describe = |stats: &logstor::TableStats| {
        let table = existing_table(store, &stats.name)?;
        Ok(Description {
            name: stats.name.clone(),
            kind: match stats.kind {
                TableKind::Hashed => "hashed",
                TableKind::Ordered => "ordered",
                TableKind::Records => "records",
                _ => "other",
            },
            keys: stats.keys,
            compression: compression_name(table.compression()),
            ttl_millis: table.ttl().map(|ttl| ttl.as_millis() as u64),
            schema: table.schema().into(),
            compaction_groups: stats.compaction_groups,
            index_memory_bytes: stats.index_memory_bytes,
        })
    };
    stats.tables.iter().map(describe).collect()
}

pub fn compression_name(compression: Compression) -> &'static str {
    match compression {
        Compression::None => "none",
        Compression::Lz4 => "lz4",
        Compression::Zstd => "zstd",
        _ => "other",
    }
}

pub fn write_list(tables: &[Description], out: &mut impl Write) -> io::Result<()> {
    let row = |table: &Description| {
        let ttl = table.ttl_millis.map(|it| jiff::SignedDuration::from_millis(it as i64));
        [
            Escaped::new(&table.name).to_string(),
            table.kind.into(),
            HumanCount(table.keys).to_string(),
            HumanBytes(table.index_memory_bytes).to_string(),
            table.compression.into(),
            ttl.map_or("never".into(), |ttl| format!("{ttl:#}")),
        ]
    };
    let header = ["table", "kind", ">keys", ">index", "compression", "expiry"];
    output::write_columns(header, tables.iter().map(row), out)
}

#[derive(Args)]
struct Target {
    #[command(flatten)]
    store: StoreArgs,
    /// The table's name
    table: String,
    #[command(flatten)]
    write: WriteArgs,
}

/// Create an empty table, or change a table's compression or expiry
#[derive(Args)]
#[command(after_help = "\
Examples:
  logstor create data days --ordered --compression lz4
  logstor create data sessions --table-ttl 30m")]
pub struct Create {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    table_options: TableArgs,
}

impl Create {
    pub fn run(self) -> Result {
        check_table_name(&self.target.table)?;
        let store = self.target.store.create(&self.target.write)?;
        self.table_options.open(&store, &self.target.table)?;
        Ok(store.close()?)
    }
}

/// Give a table another name, in one commit that copies nothing
#[derive(Args)]
#[command(after_help = "\
Examples:
  logstor rename data users members
  logstor rename data prices.next prices --replace")]
pub struct Rename {
    #[command(flatten)]
    store: StoreArgs,
    /// The table's name
    from: String,
    /// Its new name
    to: String,
    /// If a table has the new name, drop it in the same commit
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    write: WriteArgs,
}

impl Rename {
    pub fn run(self) -> Result {
        check_table_name(&self.to)?;
        let store = self.store.change(&self.write)?;
        existing_table(&store, &self.from)?;
        let outcome = match self.replace {
            true => store.replace_table(&self.to, &self.from),
            false => store.rename_table(&self.from, &self.to),
        };
        outcome.map_err(|error| match error {
            Error::TableExists(name) => Failure::usage(format_args!(
                "there is a table {name:?} already; --replace drops it with all its keys"
            )),
            other => other.into(),
        })?;
        Ok(store.close()?)
    }
}

/// Delete all of a table's keys, and keep the table
#[derive(Args)]
#[command(after_help = "Example:\n  logstor truncate data sessions")]
pub struct Truncate {
    #[command(flatten)]
    target: Target,
}

impl Truncate {
    pub fn run(self) -> Result {
        let store = self.target.store.change(&self.target.write)?;
        existing_table(&store, &self.target.table)?.truncate()?;
        Ok(store.close()?)
    }
}

/// Delete a table with all its keys
#[derive(Args)]
#[command(after_help = "Example:\n  logstor drop data sessions")]
pub struct DropTable {
    #[command(flatten)]
    target: Target,
}

impl DropTable {
    pub fn run(self) -> Result {
        let store = self.target.store.change(&self.target.write)?;
        store.drop_table(existing_table(&store, &self.target.table)?.name())?;
        Ok(store.close()?)
    }
}
