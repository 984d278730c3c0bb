//! The store.

use super::durable::Durable;
use crate::runtime::Engine;
use crate::state::StoreState;
use crate::{Error, Options, Result, open};
use logstor_format::CatalogChange;
use std::path::Path;
use std::sync::Arc;

/// An open store. Cheap to clone and to share between threads.
///
/// It stays open until [`Store::close`], or until the last handle to it is dropped: a `Store`, or a
/// table, snapshot, scan or transaction made from one.
#[derive(Clone, Debug)]
pub struct Store {
    pub(crate) engine: Arc<Engine>,
}

impl Options {
    /// Opens the store in a directory, creating it or recovering it as needed.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Store> {
        Ok(Store { engine: Engine::start(open::for_use(dir.as_ref(), self)?)? })
    }
}

impl Store {
    /// Opens the store in a directory with the default [`Options`], creating or recovering it.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// let store = logstor::Store::open(dir.path())?;
    /// store.table("users")?.put("ada", "v1")?;
    /// store.close()?;
    ///
    /// let store = logstor::Store::open(dir.path())?;
    /// assert_eq!(store.table("users")?.get("ada")?.unwrap(), "v1");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(dir)
    }

    #[inline]
    pub(crate) fn state(&self) -> &Arc<StoreState> {
        &self.engine.state
    }

    /// The store's directory.
    pub fn path(&self) -> &Path {
        self.state().directory().root()
    }

    /// The names of the tables, sorted.
    pub fn table_names(&self) -> Vec<String> {
        let tables = self.state().status.check_process().map(|()| self.state().catalog.tables());
        tables.unwrap_or_default().names().cloned().collect()
    }

    /// Deletes a table with all its keys, in one commit. Returns whether there was one. Its handles
    /// fail from then on; snapshots taken before still read it.
    pub fn drop_table(&self, name: &str) -> Result<bool> {
        self.state().status.check_writable()?;
        while let Some(table) = self.state().catalog.find(name) {
            let drop = || table.check_name(name).map(|()| CatalogChange::Drop(table.id));
            match self.engine.change_table(&table, drop) {
                // Dropped, renamed or replaced just now.
                Err(Error::NoTable(_)) => {}
                outcome => return outcome.map(|()| true),
            }
        }
        Ok(false)
    }

    /// Gives a table another name, in one commit that copies nothing. Its handles go on working.
    /// It is an [`Error::NoTable`] if there is no table `from`, and an [`Error::TableExists`] if
    /// another has the name `to`.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// let users = store.table("users")?;
    /// store.rename_table("users", "members")?;
    /// assert_eq!((users.name(), store.table_names()), ("members", vec!["members".into()]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn rename_table(&self, from: &str, to: &str) -> Result<()> {
        self.engine.rename_table(from, to, false)
    }

    /// Puts table `new` in the place of table `old`, in one commit that copies nothing: `old` is
    /// dropped, if there is one, and `new` takes its name, with its own kind, schema and settings.
    /// Handles of `new` go on working. Those of `old` give [`Error::NoTable`], so open it again.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = logstor::Store::open(dir.path())?;
    /// store.table("prices")?.put("tea", "2.50")?;
    /// store.table("prices, next")?.put("tea", "2.75")?;
    /// store.replace_table("prices", "prices, next")?;
    /// assert_eq!(store.table("prices")?.get("tea")?.unwrap(), "2.75");
    /// assert_eq!(store.table_names(), ["prices"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn replace_table(&self, old: &str, new: &str) -> Result<()> {
        self.engine.rename_table(new, old, true)
    }

    /// Returns once every earlier write would survive power loss.
    pub fn sync(&self) -> Result<()> {
        self.state().status.check_open()?;
        self.state().group_commit.sync_all()
    }

    /// Like [`Store::sync`], as a future.
    pub fn sync_async(&self) -> Durable {
        let state = self.state();
        let usable = state.status.check_open().and_then(|()| state.status.check_not_failed());
        Durable::new(state, usable.map(|()| state.writer.last_commit()))
    }

    /// Reclaims all the space that can be, and gives spare files back. The store does as much as it
    /// needs by itself; this is for when the directory should be small now. Writers can go on.
    pub fn compact(&self) -> Result<()> {
        self.state().status.check_process()?;
        self.engine.maintenance.compact()
    }

    /// Does the background work that is due, for a store without
    /// [`background_threads`](Options::background_threads). Call it about once a second.
    pub fn maintain(&self) -> Result<()> {
        self.state().status.check_writable()?;
        self.state().status.check_present()?;
        self.engine.maintenance.settle()
    }

    /// Syncs everything and frees the lock, even while other handles exist; they fail from then on.
    /// Dropping the last handle does the same, and logs a failure.
    pub fn close(&self) -> Result<()> {
        self.engine.close()
    }
}
