//! Backup and repair: both copy a snapshot into a new store.

use crate::runtime::Engine;
use crate::state::view::View;
use crate::{
    Damage, Durability, Error, Expiry, IoPath, Options, Result, Snapshot, Store, Table, Task, Value,
};
use logstor_disk::create_dir_durably;
use logstor_format::{Generation, TableEntry};
use logstor_index::Direction;
use logstor_segments::{Directory, Error as FileError, Groups, Name};
use std::path::Path;

/// What a backup or repair copied.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CopyReport {
    /// The tables copied.
    pub tables: u64,
    /// The keys copied.
    pub keys: u64,
    /// The size of those keys and their values.
    pub bytes: u64,
    /// The damage that a repair passed over. If there is any, whatever was written there is lost,
    /// and an older value of a key written or deleted there may have come back.
    pub damage: Vec<Damage>,
    /// The table and key of each value known to be lost. A damaged record does not say whose it was,
    /// so this lists only large values: blobs that are damaged, and values that lack a piece.
    pub lost_keys: Vec<(String, Value)>,
}

impl Store {
    /// Writes a compact copy of the store as it is now into a new directory, and verifies it.
    /// Writers go on meanwhile. Until the copy is whole, it refuses to open.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path().join("data"))?;
    /// store.table("users")?.put("ada", "v1")?;
    /// store.backup(dir.path().join("copy"))?;
    ///
    /// let copy = logstor::Store::open(dir.path().join("copy"))?;
    /// assert_eq!(copy.table("users")?.get("ada")?.unwrap(), "v1");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn backup(&self, dir: impl AsRef<Path>) -> Result<CopyReport> {
        self.copy_to(dir.as_ref(), None).map_err(of_the_copy)
    }

    /// With `damage`, values that cannot be read are passed over.
    fn copy_to(&self, dir: &Path, damage: Option<Vec<Damage>>) -> Result<CopyReport> {
        let (state, tolerant) = (self.state(), damage.is_some());
        state.status.check_open()?;
        check_vacant(&state.options.directory(dir)?)?;
        create_dir_durably(&*state.options.disk, dir).map_err(FileError::io("create", dir))?;
        let options = self.target_options().disk(state.options.disk_holding(dir)?);
        let directory = options.directory(dir)?;
        directory.create(Name::Incomplete)?;
        directory.sync_dir(dir)?;

        let target = options.open(dir)?;
        let (view, tables) = View::with_tables(state);
        let total = state.writer.inspect(|books| books.accounts.totals.keys);
        let snapshot = Snapshot { view, store: self.clone() };
        let mut report = CopyReport { damage: damage.unwrap_or_default(), ..CopyReport::default() };
        for table in tables.iter() {
            let entry = tables.entry(table, &Groups::default());
            let entry = TableEntry { truncated_at: Generation(0), ..entry };
            target.engine.create_table(&entry)?;
            let original = Table { store: self.clone(), state: table.clone() };
            let (copy, mut scan) = (target.table(&entry.name)?, snapshot.scan(&original));
            while let Some((key, value)) = scan.step(Direction::Forward).transpose()? {
                let copied = value.and_then(|value| {
                    let (size, expiry) = (value.size_bytes(), Expiry::from(value.expires_at()));
                    copy.put_from(&key, value, expiry).map(|()| size)
                });
                match copied {
                    Ok(size) => {
                        (report.keys, report.bytes) =
                            (report.keys + 1, report.bytes + size + key.len() as u64)
                    }
                    Err(Error::Damaged(_)) if tolerant => {
                        report.lost_keys.push((copy.name().to_owned(), key))
                    }
                    Err(error) => return Err(error),
                }
                if report.keys.is_multiple_of(1024) {
                    state.options.report(Task::Copy, report.keys, total);
                }
            }
            report.tables += 1;
        }
        drop(snapshot);
        target.close()?;
        state.options.report(Task::Copy, total, total);

        let verified = options.verify(dir)?;
        if let Some(damage) = verified.damage.into_iter().next() {
            return Err(Error::Damaged(damage));
        } else if verified.keys != report.keys {
            return Err(Error::Damaged(Damage::new(
                dir,
                0,
                "the copy does not hold what was written to it",
            )));
        }
        directory.remove(Name::Incomplete)?;
        directory.sync_dir(dir)?;
        Ok(report)
    }

    fn target_options(&self) -> Options {
        let (manifest, mut options) = (self.state().manifest, self.state().options.clone());
        (options.size_limit_bytes, options.under_construction) = (None, true);
        // With the clock stopped nothing expires in the copy, so its keys can be counted.
        options.clock = std::sync::Arc::new(logstor_disk::ManualClock::default());
        options
            .segment_size_bytes(manifest.geometry.segment_size_bytes().into())
            .file_size_bytes(manifest.geometry.file_size_bytes())
            .blob_cutoff_bytes(self.state().encoder.blob_cutoff_bytes.into())
            .group_size_bytes(u64::MAX)
            .durability(Durability::Buffered)
            .io_path(IoPath::Positional)
            .background_threads(false)
            .read_only(false)
            .create(true)
    }
}

/// Only the copy is written, so a final failure is no reason to reopen the original.
fn of_the_copy(error: Error) -> Error {
    if let Error::Failed(cause) = error { FileError::Io(cause).into() } else { error }
}

fn check_vacant(directory: &Directory) -> Result<()> {
    let (root, names) = (directory.root().to_owned(), directory.list(directory.root())?);
    match names.is_empty() {
        true => Ok(()),
        false if names.contains(&Name::Incomplete) => Err(Error::Incomplete(root)),
        false => Err(Error::AlreadyExists(root)),
    }
}

impl Options {
    /// Copies all that can be saved of a damaged store into a new directory, and says what could
    /// not be. The old directory is not changed.
    pub fn repair(&self, dir: impl AsRef<Path>, new_dir: impl AsRef<Path>) -> Result<CopyReport> {
        check_vacant(&self.directory(new_dir.as_ref())?)?;
        let (opened, report) = self.examine(dir.as_ref())?;
        let store = Store { engine: Engine::start(opened)? };
        store.copy_to(new_dir.as_ref(), Some(report.damage)).map_err(of_the_copy)
    }
}
