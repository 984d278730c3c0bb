//! Storing a value as it is produced.

use super::table::Table;
use super::write_options::WriteOptions;
use crate::runtime::prepare::Draft;
use crate::{Error, Result};
use std::io;

/// Takes a value of any size, which need not be known beforehand, and holds little of it in memory.
///
/// The key keeps its old value until [`ValueWriter::commit`]. Dropping the writer discards what it
/// was given. A write error wraps one of ours, which [`Error::from_stream`] gives back; after one,
/// the writer can only be dropped.
///
/// ```
/// use std::io::Write;
///
/// # let dir = tempfile::tempdir()?;
/// # let reports = logstor::Store::open(dir.path())?.table("reports")?;
/// let mut writer = reports.put_writer("squares", logstor::WriteOptions::new())?;
/// for number in 0..100_000u64 {
///     writeln!(writer, "{}", number * number)?;
/// }
/// assert!(!reports.contains_key("squares")?);
/// writer.commit()?;
/// assert!(reports.get("squares")?.unwrap().starts_with(b"0\n1\n4\n"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "nothing is stored until it is committed"]
pub struct ValueWriter {
    /// `None` after an error.
    draft: Option<Draft>,
    key: Vec<u8>,
    options: WriteOptions,
    table: Table,
}

impl Table {
    /// Starts on a value for the key, to be given through [`io::Write`]. A time to live counts
    /// from the commit.
    pub fn put_writer(
        &self,
        key: impl AsRef<[u8]>,
        options: impl Into<WriteOptions>,
    ) -> Result<ValueWriter> {
        self.store.state().status.check_writable()?;
        let (key, options) = (key.as_ref().to_vec(), options.into());
        let draft = Some(Draft::new(self.engine(), &self.state, &key)?);
        Ok(ValueWriter { draft, key, options, table: self.clone() })
    }
}

fn spoiled() -> Error {
    Error::Invalid("an earlier write of this value failed, so it cannot be stored".into())
}

impl ValueWriter {
    /// Makes all that was written the key's value.
    pub fn commit(self) -> Result<()> {
        let Self { draft, key, options, table } = self;
        let put = draft.ok_or_else(spoiled)?.finish(table.engine(), &key, &[], options.expiry)?;
        table.write(&key, Some(&put), options.durability)
    }
}

impl io::Write for ValueWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.draft.as_mut().ok_or_else(spoiled)?.write(self.table.engine(), bytes);
        written.inspect_err(|_| self.draft = None)?;
        Ok(bytes.len())
    }

    /// Does nothing: no part of a value counts before its commit.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl std::fmt::Debug for ValueWriter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ValueWriter").field("table", &self.table).finish_non_exhaustive()
    }
}
