//! The list of tables. It has a lock of its own, so that finding a table waits for no commit, and
//! it changes only while the writer lock is held.

use super::table::TableState;
use logstor_disk::sync::{Mutex, Ordering};
use logstor_format::{CatalogChange, Generation, TableEntry, TableId};
use logstor_segments::Groups;
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

/// More than a table takes in the ledger, apart from its name and schema.
pub const BYTES_PER_TABLE: usize = 64;

pub type TablesById = BTreeMap<TableId, Arc<TableState>>;

/// The tables as of one commit.
#[derive(Clone, Default)]
pub struct Tables {
    entries: BTreeMap<TableId, TableEntry>,
    by_id: TablesById,
    by_name: BTreeMap<String, Arc<TableState>>,
    /// Snapshots may still see their records.
    dropped: Vec<Weak<TableState>>,
    pub next_id: TableId,
}

impl Tables {
    fn insert(&mut self, table: Arc<TableState>) {
        self.by_name.insert(table.name().to_owned(), table.clone());
        self.by_id.insert(table.id, table);
    }

    fn apply(&mut self, change: &CatalogChange, commit: Generation) {
        change.apply(commit, &mut self.entries, &mut self.next_id);
        match change {
            CatalogChange::Create(entry) => match self.by_id.get(&entry.id) {
                None => self.insert(Arc::new(TableState::empty(entry))),
                Some(renamed) => {
                    self.by_name.remove(renamed.name());
                    renamed.names.set(&entry.name);
                    self.by_name.insert(entry.name.clone(), renamed.clone());
                }
            },
            CatalogChange::Drop(id) => {
                let table = self.by_id.remove(id).expect("a table is dropped once");
                self.by_name.remove(table.name());
                self.dropped.retain(|table| table.strong_count() > 0);
                self.dropped.push(Arc::downgrade(&table));
            }
            CatalogChange::Alter(..) | CatalogChange::Truncate(_) => {}
        }
    }

    /// In order of name.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Arc<TableState>> {
        self.by_name.values()
    }

    /// In order.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.by_name.keys()
    }

    pub fn get(&self, id: TableId) -> Option<&Arc<TableState>> {
        self.by_id.get(&id)
    }

    /// Every table that may have records to keep.
    pub fn with_records(&self) -> TablesById {
        let mut all = self.by_id.clone();
        all.extend(self.dropped.iter().filter_map(Weak::upgrade).map(|table| (table.id, table)));
        all
    }

    /// More than they take in the ledger.
    pub fn size_bytes(&self) -> u64 {
        self.entries
            .values()
            .map(|it| (it.name.len() + it.schema.len() + BYTES_PER_TABLE) as u64)
            .sum()
    }

    /// A table as a checkpoint lists it.
    pub fn entry(&self, table: &TableState, groups: &Groups) -> TableEntry {
        TableEntry {
            next_record_id: table.next_record_id.load(Ordering::Relaxed),
            group_boundaries: groups.boundaries(table.id).to_vec(),
            ..self.entries[&table.id].clone()
        }
    }

    pub fn entries(&self, groups: &Groups) -> Vec<TableEntry> {
        self.iter().map(|table| self.entry(table, groups)).collect()
    }
}

pub struct Catalog(Mutex<Arc<Tables>>);

impl Catalog {
    pub fn new(found: Vec<(TableEntry, Arc<TableState>)>, next_id: TableId) -> Self {
        let mut tables = Tables { next_id, ..Tables::default() };
        for (entry, table) in found {
            tables.entries.insert(entry.id, entry);
            tables.insert(table);
        }
        Self(Mutex::new(Arc::new(tables)))
    }

    /// The tables as they are now. Later changes leave them alone.
    pub fn tables(&self) -> Arc<Tables> {
        self.0.lock().clone()
    }

    pub fn find(&self, name: &str) -> Option<Arc<TableState>> {
        self.0.lock().by_name.get(name).cloned()
    }

    /// Takes in a commit that has been appended to the log.
    pub(super) fn apply(&self, changes: &[CatalogChange], commit: Generation) {
        let mut current = self.0.lock();
        let tables = Arc::make_mut(&mut current);
        changes.iter().for_each(|change| tables.apply(change, commit));
    }
}
