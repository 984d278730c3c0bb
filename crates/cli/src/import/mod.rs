//! `import`. A file becomes [`Text`], a reader of its format cuts that into [`Row`]s, and each row
//! is one commit, so that whatever stops an import leaves a prefix of the file.

mod cells;
mod exported;
#[cfg(test)]
mod fuzzing;
mod header;
mod json;
mod key;
mod sheet;
mod tally;
mod text;
mod unpack;

use crate::failure::{Failure, Result};
use crate::open::{StoreArgs, TableArgs, WriteArgs, has_schema};
use crate::{output, units};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use key::KeyFields;
use logstor::limits::check_table_name;
use logstor::{Expiry, Table};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;
use tally::Tally;
use text::Text;

/// Store the rows of a CSV, TSV or JSON file as JSON objects, or restore an export
#[derive(Args)]
#[command(after_help = "\
Gzip, zstd, bzip2, the format, the delimiter, UTF-16 and a title above the header are detected.
A row may take up to 32 MiB. Of rows with the same key, the last is kept.

Examples:
  logstor import data services services.csv --key service
  logstor import data releases releases.jsonl.gz --key name --key version --ordered
  logstor export data services | logstor import copy services -")]
pub struct Import {
    #[command(flatten)]
    store: StoreArgs,
    /// The table's name
    table: String,
    /// The file, or - for standard input
    file: PathBuf,
    /// The column or field with each row's key; repeat it for a key of several.
    /// Leave it out to restore what `logstor export` wrote
    #[arg(long, value_name = "FIELD")]
    key: Vec<String>,
    /// What stands between the parts of a key
    #[arg(long, value_name = "TEXT", default_value = "/")]
    join: String,
    /// Expire the values after this long, such as 30s or 7d
    #[arg(long, value_name = "TIME", value_parser = units::parse_duration)]
    ttl: Option<Duration>,
    /// The file's format [default: detected]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The encoding of a file without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_name = "NAME", value_parser = unpack::parse_encoding)]
    encoding: Option<&'static Encoding>,
    #[command(flatten)]
    sheet: sheet::SheetArgs,
    #[command(flatten)]
    write: WriteArgs,
    #[command(flatten)]
    table_options: TableArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Csv,
    Tsv,
    /// JSON Lines, or an array of objects
    #[value(alias = "jsonl", alias = "ndjson")]
    Json,
}

/// What one row of the file stores. The buffers are reused from row to row.
#[derive(Default)]
struct Row {
    /// Where it starts.
    line: u64,
    key: Vec<u8>,
    value: Vec<u8>,
    expiry: Expiry,
    /// The value is too large to hold: it is the base64 that the text goes on with.
    value_follows: bool,
}

/// A reader of one format.
trait Rows {
    /// Fills in the next row; false at the end. The row's line is set even on failure.
    fn read(&mut self, text: &mut Text, row: &mut Row) -> Result<bool>;
}

impl Import {
    pub fn run(self) -> Result {
        check_table_name(&self.table)?;
        let mut text = Text::open(&self.file, self.encoding)?;
        let (mut row, mut tally) = (Row::default(), Tally::default());
        // Up to here a wrong file or key leaves no store behind.
        let (mut rows, mut more) = self
            .start(&mut text, &mut row)
            .map_err(|failure| tally.stopped(failure, &self.file, row.line.max(text.line())))?;
        let store = text.bar().suspend(|| self.store.create(&self.write))?;
        if !self.key.is_empty() && has_schema(&store, &self.table)? {
            return Err(Failure::usage(format_args!(
                "table {:?} has a schema, which JSON rows would not fit; name another table",
                self.table
            )));
        }
        let table = self.table_options.open(&store, &self.table)?;
        let mut copy = || {
            while more {
                self.put(&table, &row, &mut text)?;
                tally.add(&row, self.expiry(&row));
                more = rows.read(&mut text, &mut row)?;
            }
            Ok(())
        };
        let copied: Result = copy();
        drop(text);

        let (keys, closed) = (table.len(), store.close());
        tally.note_repeats();
        tally.note_expired();
        match (copied, closed) {
            (Ok(()), closed) => closed?,
            (Err(failure), Ok(())) => return Err(tally.stopped(failure, &self.file, row.line)),
            (Err(failure), Err(error)) => {
                output::note(failure.message);
                return Err(error.into());
            }
        }
        let (rows, keys) = (output::count(tally.rows(), "row"), output::count(keys, "key"));
        let mut out = output::stdout();
        writeln!(out, "imported {rows} into {:?}, which now has {keys}", self.table)?;
        Ok(out.flush()?)
    }

    /// Chooses the reader, and reads the first row if there is one.
    fn start(&self, text: &mut Text, row: &mut Row) -> Result<(Box<dyn Rows>, bool)> {
        let key = KeyFields::new(&self.key, &self.join);
        let mut rows: Box<dyn Rows> = match (self.format(text)?, self.key.is_empty()) {
            (Format::Json, true) => Box::new(exported::Entries::default()),
            (Format::Json, false) => Box::new(json::KeyedObjects::new(key)),
            (format, _) => Box::new(self.sheet.open(text, key, format == Format::Tsv)?),
        };
        let more = rows.read(text, row)?;
        Ok((rows, more))
    }

    fn format(&self, text: &mut Text) -> Result<Format> {
        let first = text.first_visible()?;
        let is_title =
            || text.rest().trim_start_matches(text::is_blank)[1..].starts_with(char::is_alphabetic);
        let by_content = match first {
            Some('[') if is_title() => Format::Csv,
            Some('{' | '[') | None => Format::Json,
            Some(_) => Format::Csv,
        };
        // Spreadsheets put tabs in a .csv and commas in a .tsv, so the name settles no delimiter.
        let by_name = format_by_name(&self.file).filter(|_| first.is_some());
        let by_name = by_name.map(|it| if it == Format::Tsv { Format::Csv } else { it });
        Ok(self.format.or(by_name).unwrap_or(by_content))
    }

    fn expiry(&self, row: &Row) -> Expiry {
        self.ttl.map_or(row.expiry, Expiry::After)
    }

    fn put(&self, table: &Table, row: &Row, text: &mut Text) -> Result {
        let expiry = self.expiry(row);
        if !row.value_follows {
            return Ok(table.put_with(&row.key, &row.value, expiry)?);
        }
        table.put_from(&row.key, exported::LongValue::new(text), expiry).map_err(
            |error| match error {
                logstor::Error::Stream(error) => error.downcast().unwrap_or_else(Failure::from),
                error => error.into(),
            },
        )
    }
}

fn format_by_name(path: &Path) -> Option<Format> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    Format::from_str(name.trim_end_matches(".gz").rsplit_once('.')?.1, false).ok()
}
