//! Creating, altering, renaming, truncating and dropping tables. Each is a commit like any other, so a crash
//! keeps it in order.

use super::catalog::BYTES_PER_TABLE;
use super::change::{Attempt, Committed};
use super::former::Stage;
use super::held::{Held, Locked, Wanted};
use super::snapshots::Subject;
use super::table::TableState;
use super::writer::Appender;
use super::{StoreState, merge};
use crate::limits::MAX_TABLES;
use crate::{Error, Limit, Result};
use logstor_format::{CatalogChange, Generation, TableEntry};
use logstor_index::Span;
use logstor_segments::Groups;
use std::sync::Arc;

/// More than the record that creates a table takes, in the log or in the ledger.
pub fn creation_bytes(entry: &TableEntry) -> u32 {
    (entry.name.len() + entry.schema.len() + 2 * BYTES_PER_TABLE) as u32
}

/// Creates a table, unless another thread got there first. The ledger must have room for it.
pub fn create(state: &StoreState, entry: &TableEntry) -> Result<Attempt> {
    let mut appender = state.writer.appender();
    state.status.check_writable()?;
    if state.catalog.find(&entry.name).is_some() {
        return Ok(Ok(Committed::quietly(state.writer.last_commit())));
    }
    let tables = state.catalog.tables();
    let (count, id) = (tables.iter().len(), tables.next_id);
    drop(tables);
    Limit::Tables.check(count + 1, MAX_TABLES)?;
    let need = appender.need([creation_bytes(entry)].into_iter(), true);
    if id.0 == u32::MAX {
        return Err(Error::Invalid("the store has used up its table ids; back it up".into()));
    } else if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let _guard = state.status.fail_on_panic();
    let change = [CatalogChange::Create(TableEntry { id, ..entry.clone() })];
    let commit = appender.append_catalog(&change, state.options.durability)?;
    appender.publish(commit);
    state.catalog.apply(&change, commit);
    Ok(Ok(Committed::quietly(commit)))
}

/// Alters, truncates or drops a table.
pub fn change(
    state: &StoreState,
    table: &Arc<TableState>,
    change: impl FnOnce() -> Result<CatalogChange>,
) -> Result<Attempt> {
    let mut appender = merge::all_of(state, |id| id == table.id);
    let held = hold_whole(&appender, table)?;
    state.status.check_writable()?;
    let need = appender.need([BYTES_PER_TABLE as u32].into_iter(), false);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let (change, _guard) = (&[change()?], state.status.fail_on_panic());
    let commit = appender.append_catalog(change, state.options.durability)?;
    appender.publish(commit);
    state.catalog.apply(change, commit);
    Ok(Ok(match change[0] {
        CatalogChange::Alter(_, settings) => {
            table.set_settings(settings);
            Committed::quietly(commit)
        }
        CatalogChange::Drop(_) => empty(state, appender, (table, held), commit, true),
        _ => empty(state, appender, (table, held), commit, false),
    }))
}

/// Gives a table another name, which the ledger must have room for. A table that has the name is
/// dropped in the same commit if this `replaces`.
///
/// The record is that of a creation, with the table's id: it restates the table.
pub fn rename(state: &StoreState, from: &str, to: &str, replaces: bool) -> Result<Attempt> {
    let (mut appender, old) = loop {
        let old = state.catalog.find(to).filter(|_| replaces && from != to);
        let appender = merge::all_of(state, |id| old.as_ref().is_some_and(|old| old.id == id));
        let now = state.catalog.find(to).filter(|_| replaces && from != to);
        if now.map(|it| it.id) == old.as_ref().map(|it| it.id) {
            break (appender, old);
        }
    };
    state.status.check_writable()?;
    let table = state.catalog.find(from).ok_or_else(|| Error::NoTable(from.to_owned()))?;
    if from == to {
        return Ok(Ok(Committed::quietly(state.writer.last_commit())));
    } else if !replaces && state.catalog.find(to).is_some() {
        return Err(Error::TableExists(to.to_owned()));
    } else if old.is_some() && !state.version.is_newest() {
        // The first release's repair takes only one change to tables from each commit.
        drop(appender);
        return state.version.step().and_then(|()| rename(state, from, to, replaces));
    }
    // Compaction groups stay out, as they may not fit a record. The next checkpoint has them.
    let entry = TableEntry {
        name: to.to_owned(),
        ..state.catalog.tables().entry(&table, &Groups::default())
    };
    let sizes = old.iter().map(|_| BYTES_PER_TABLE as u32).chain([creation_bytes(&entry)]);
    let need = appender.need(sizes, false);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let held = old.as_ref().map(|old| hold_whole(&appender, old)).transpose()?;
    let _guard = state.status.fail_on_panic();
    let drops = old.iter().map(|old| CatalogChange::Drop(old.id));
    let changes = Vec::from_iter(drops.chain([CatalogChange::Create(entry)]));
    let commit = appender.append_catalog(&changes, state.options.durability)?;
    appender.publish(commit);
    state.catalog.apply(&changes, commit);
    Ok(Ok(match old.as_ref().zip(held) {
        Some(old) => empty(state, appender, old, commit, true),
        None => Committed::quietly(commit),
    }))
}

fn hold_whole<'a>(appender: &Appender<'_>, table: &'a TableState) -> Result<Locked<'a>> {
    Wanted::new((0..table.shards.len()).map(|shard| (table, shard))).lock(|it| appender.lock(it))
}

/// Sets aside the keys of a table that `commit` has truncated or dropped.
fn empty(
    state: &StoreState,
    mut appender: Appender<'_>,
    (table, mut held): (&Arc<TableState>, Locked<'_>),
    commit: Generation,
    is_dropped: bool,
) -> Committed {
    // No tombstones and no deaths: the catalog alone hides these records from recovery.
    let mut retainer = state.snapshots.retainer();
    for number in 0..table.shards.len() {
        let shard = held.shard(table.id, number);
        let Some(former) = shard.truncate(table.order, commit) else { continue };
        let layer = &former.layer;
        appender.accounts().uncount_keys(layer.index.len(), layer.current.key_bytes);
        if !retainer.keep(table, (layer.since, commit), || Subject::Former(number)) {
            former.stage = Stage::Releasing(Span::all(table.order));
        }
        appender.backlog().formers.add(commit, table, number);
    }
    table.set_emptied(commit);
    if is_dropped {
        table.set_dropped(commit);
    }
    drop((retainer, held));
    appender.accounts().space.set_group_boundaries(table.id, Vec::new());
    Committed { calls_maintenance: true, has_backlog: true, ..Committed::quietly(commit) }
}
