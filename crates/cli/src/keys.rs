//! `put`, `get` and `delete`.

use crate::escape::Escaped;
use crate::failure::{Failure, Result, Status};
use crate::open::{StoreArgs, TableArgs, WriteArgs, existing_table};
use crate::{output, units};
use clap::Args;
use logstor::{Expiry, limits};
use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

/// Set a key's value, creating the store and the table if need be
#[derive(Args)]
#[command(after_help = "\
Examples:
  logstor put data config region eu-west
  logstor put data sessions 9f2c active --ttl 30s
  logstor put data files dump.tar --compression zstd < dump.tar")]
pub struct Put {
    #[command(flatten)]
    entry: EntryArgs,
    /// The value [default: all of standard input, up to 1 GiB]
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
    /// Expire the value after this long, such as 30s or 7d
    #[arg(long, value_name = "TIME", value_parser = units::parse_duration)]
    ttl: Option<Duration>,
    #[command(flatten)]
    write: WriteArgs,
    #[command(flatten)]
    table_options: TableArgs,
}

impl Put {
    pub fn run(self) -> Result {
        let key = self.entry.key()?;
        // The store refuses these too, but only once it has been created.
        limits::check_table_name(&self.entry.table)?;
        limits::check_key(&key)?;
        let store = self.entry.store.create(&self.write)?;
        let table = self.table_options.open(&store, &self.entry.table)?;
        if !table.schema().is_empty() {
            output::note("the table has a schema; the key and value are not checked against it");
        }
        let expiry = self.ttl.map_or(Expiry::TableDefault, Expiry::After);
        match &self.value {
            Some(value) => table.put_with(key, value.as_encoded_bytes(), expiry)?,
            None => {
                if io::stdin().is_terminal() {
                    output::note("reading the value from the terminal; end it with Ctrl-D");
                }
                table.put_from(key, io::stdin().lock(), expiry)?;
            }
        }
        Ok(store.close()?)
    }
}

/// Write a key's value to standard output, byte for byte
#[derive(Args)]
#[command(after_help = "\
On a terminal, control characters are escaped and the last line is ended.

Examples:
  logstor get data config region
  logstor get data files dump.tar > dump.tar")]
pub struct Get {
    #[command(flatten)]
    entry: EntryArgs,
}

impl Get {
    pub fn run(self) -> Result {
        let key = self.entry.key()?;
        let table = existing_table(&self.entry.store.read()?, &self.entry.table)?;
        let mut value = table.get_reader(&key)?.ok_or_else(|| {
            let (key, table) = (Escaped::new(&key), table.name());
            Failure::new(Status::NotFound, format_args!("there is no key \"{key}\" in {table:?}"))
        })?;
        let mut out = output::stdout();
        if io::stdout().is_terminal() {
            crate::escape::copy_lines(&mut value, &mut out)?;
        } else {
            io::copy(&mut value, &mut out)?;
        }
        Ok(out.flush()?)
    }
}

/// Delete a key, if it is there
#[derive(Args)]
#[command(after_help = "Example:\n  logstor delete data config region")]
pub struct Delete {
    #[command(flatten)]
    entry: EntryArgs,
    #[command(flatten)]
    write: WriteArgs,
}

impl Delete {
    pub fn run(self) -> Result {
        let key = self.entry.key()?;
        let store = self.entry.store.change(&self.write)?;
        existing_table(&store, &self.entry.table)?.delete(key)?;
        Ok(store.close()?)
    }
}

#[derive(Args)]
struct EntryArgs {
    #[command(flatten)]
    store: StoreArgs,
    /// The table's name
    table: String,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    /// The key is given in hexadecimal
    #[arg(long)]
    hex: bool,
}

impl EntryArgs {
    fn key(&self) -> Result<Vec<u8>> {
        key_bytes(&self.key, self.hex)
    }
}

/// The key that an argument stands for.
pub fn key_bytes(argument: &OsStr, hex: bool) -> Result<Vec<u8>> {
    let bytes = argument.as_encoded_bytes();
    if !hex {
        return Ok(bytes.to_vec());
    }
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(&pair[0])? << 4 | digit(pair.get(1)?)?) as u8);
    bytes.chunks(2).map(byte).collect::<Option<_>>().ok_or_else(|| {
        Failure::usage(format_args!("{argument:?} is not pairs of hexadecimal digits"))
    })
}
