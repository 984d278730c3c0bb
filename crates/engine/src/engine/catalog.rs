//! The list of tables. A change to it is a commit like any other, so a crash keeps it in order.

use super::Engine;
use super::background::FailOnPanic;
use super::commit::{Attempt, Held, Locked};
use super::table_state::TableState;
use super::writer::Writer;
use crate::limits::{MAX_SCHEMA_BYTES, MAX_TABLES, check_table_name};
use crate::{Error, Limit, Result, TableOptions};
use logstor_format::{
    Body, CatalogChange, Content, Generation, Stamp, TableEntry, TableId, TableSettings, Token,
    to_bytes,
};

use logstor_segments::Placement;
use logstor_segments::sync::Ordering;
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

/// More than a table takes in the ledger, apart from its name and schema.
const BYTES_PER_TABLE: usize = 64;

pub type Tables = BTreeMap<TableId, Arc<TableState>>;

pub struct Catalog {
    entries: BTreeMap<TableId, TableEntry>,
    by_name: BTreeMap<String, Arc<TableState>>,
    /// Snapshots may still see their records.
    dropped: Vec<Weak<TableState>>,
    pub next_table: TableId,
}

impl Catalog {
    pub fn new(tables: Vec<(TableEntry, TableState)>, next_table: TableId) -> Self {
        let entries = tables.iter().map(|(entry, _)| (entry.id, entry.clone())).collect();
        let by_name =
            tables.into_iter().map(|(entry, state)| (entry.name, Arc::new(state))).collect();
        Self { entries, by_name, dropped: Vec::new(), next_table }
    }

    /// In order of name.
    pub fn tables(&self) -> impl ExactSizeIterator<Item = &Arc<TableState>> {
        self.by_name.values()
    }

    pub fn get(&self, name: &str) -> Option<Arc<TableState>> {
        self.by_name.get(name).cloned()
    }

    /// Every table that may have records to keep.
    pub fn with_records(&self) -> Tables {
        let all = self.tables().cloned().chain(self.dropped.iter().filter_map(Weak::upgrade));
        all.map(|table| (table.id, table)).collect()
    }

    pub fn size_bytes(&self) -> u64 {
        self.entries
            .values()
            .map(|it| (it.name.len() + it.schema.len() + BYTES_PER_TABLE) as u64)
            .sum()
    }
}

impl Writer {
    /// The tables as a checkpoint lists them.
    pub fn table_entries(&self) -> impl Iterator<Item = (TableEntry, &Arc<TableState>)> {
        self.catalog.tables().map(|table| {
            let entry = TableEntry {
                next_record_id: table.next_record_id.load(Ordering::Relaxed),
                group_boundaries: self.space.groups().boundaries(table.id).to_vec(),
                ..self.catalog.entries[&table.id].clone()
            };
            (entry, table)
        })
    }
}

impl Engine {
    /// Opens a table, creating it or changing its settings as `options` say.
    pub fn table(&self, name: &str, options: &TableOptions) -> Result<Arc<TableState>> {
        self.check_open()?;
        loop {
            let existing = self.writer.lock().catalog.get(name);
            if let Some(table) = existing {
                options.check_against(&table)?;
                let settings = options.settings(table.settings())?;
                if settings != table.settings() && !self.options.read_only {
                    self.change_table(&table, &CatalogChange::Alter(table.id, settings))?;
                }
                return Ok(table);
            } else if self.options.read_only {
                return Err(Error::NoTable(name.to_owned()));
            }
            self.create_table(
                name,
                options.entry(name, options.settings(TableSettings::default())?),
            )?;
        }
    }

    /// Creates a table, unless another thread gets there first.
    pub fn create_table(&self, name: &str, mut entry: TableEntry) -> Result<()> {
        check_table_name(name)?;
        Limit::Schema.check(entry.schema.len(), MAX_SCHEMA_BYTES)?;
        self.check_writable()?;
        let largest_record = (name.len() + entry.schema.len() + 2 * BYTES_PER_TABLE) as u32;
        let generation = self.with_room(|| {
            let _ledger = self.reserve_ledger(0, largest_record.into())?;
            let (mut writer, need) = self.begin_commit([largest_record].into_iter(), true)?;
            if writer.catalog.get(name).is_some() {
                return Ok(Ok(writer.generation));
            }
            Limit::Tables.check(writer.catalog.tables().len() + 1, MAX_TABLES)?;
            entry.id = writer.catalog.next_table;
            if entry.id.0 == u32::MAX {
                return Err(Error::Invalid(
                    "the store has used up its table ids; back it up".into(),
                ));
            } else if !writer.has_room(need) {
                return Ok(Err(need));
            }
            self.commit_catalog(&mut writer, &CatalogChange::Create(entry.clone()))?;
            let table = TableState::new(&entry, TableState::empty_shards(entry.kind));
            writer.catalog.by_name.insert(name.to_owned(), Arc::new(table));
            Ok(Ok(writer.generation))
        })?;
        self.settle(generation, self.options.durability)
    }

    /// Alters, truncates or drops a table.
    pub fn change_table(&self, table: &Arc<TableState>, change: &CatalogChange) -> Result<()> {
        let generation = self.with_room(|| self.try_change_table(table, change))?;
        self.maintainer.raise();
        self.settle(generation, self.options.durability)
    }

    fn try_change_table(&self, table: &Arc<TableState>, change: &CatalogChange) -> Result<Attempt> {
        let mut locked = Locked::new((0..table.shards.len()).map(|shard| (&**table, shard)))?;
        let (mut writer, need) = self.begin_commit([BYTES_PER_TABLE as u32].into_iter(), false)?;
        if !writer.has_room(need) {
            return Ok(Err(need));
        }
        let generation = self.commit_catalog(&mut writer, change)?;
        if let CatalogChange::Alter(_, settings) = change {
            table.set_settings(*settings);
            return Ok(Ok(generation));
        }
        // No tombstones and no deaths: the catalog alone hides these records from recovery.
        let mut emptied = Vec::new();
        for number in 0..table.shards.len() {
            let shard = locked.shard(table.id, number);
            let old = shard.take_current();
            old.for_each(|key, location| {
                writer.count_key(key, true, false);
                if writer.snapshots.is_empty() {
                    writer.release(location);
                } else {
                    writer.supersede(table, shard, &table.sort_key(key), Some(location));
                }
            });
            emptied.push(old);
        }
        table.set_emptied(generation);
        writer.space.set_group_boundaries(table.id, Vec::new());
        if let CatalogChange::Drop(_) = change {
            table.set_dropped(generation);
            writer.catalog.by_name.remove(&table.name);
            writer.catalog.dropped.retain(|table| table.strong_count() > 0);
            writer.catalog.dropped.push(Arc::downgrade(table));
        }
        // Freeing the old index takes a while, so nobody waits for it.
        drop((writer, locked));
        drop(emptied);
        Ok(Ok(generation))
    }

    fn commit_catalog(&self, writer: &mut Writer, change: &CatalogChange) -> Result<Generation> {
        let _guard = FailOnPanic::new(self);
        let (generation, payload) = (writer.generation.next(), to_bytes(change));
        let (body, durability) =
            (Body::control(Content::Catalog, &payload), self.options.durability);
        let placement = Placement::data(&body, Token::MIN, Stamp::new(generation));
        let Writer { log, space, .. } = writer;
        log.append(space, &self.files, &body.encode(), placement, durability.needs_sync())?;
        self.end_commit(writer, generation, durability)?;
        change.apply(generation, &mut writer.catalog.entries, &mut writer.catalog.next_table);
        Ok(generation)
    }
}
