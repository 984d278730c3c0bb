//! Creating, altering, truncating and dropping tables. Each is a commit like any other, so a crash
//! keeps it in order.

use super::catalog::BYTES_PER_TABLE;
use super::change::{Attempt, Committed};
use super::former::Stage;
use super::held::{Held, Wanted};
use super::snapshots::Subject;
use super::table::TableState;
use super::{StoreState, merge};
use crate::limits::MAX_TABLES;
use crate::{Error, Limit, Result};
use logstor_format::{CatalogChange, TableEntry};
use logstor_index::Span;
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
    let change = CatalogChange::Create(TableEntry { id, ..entry.clone() });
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
    let wanted = Wanted::new((0..table.shards.len()).map(|shard| (&**table, shard)));
    let mut held = wanted.lock(|shard| appender.lock(shard))?;
    state.status.check_writable()?;
    let need = appender.need([BYTES_PER_TABLE as u32].into_iter(), false);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let (change, _guard) = (&change()?, state.status.fail_on_panic());
    let commit = appender.append_catalog(change, state.options.durability)?;
    appender.publish(commit);
    state.catalog.apply(change, commit);
    if let CatalogChange::Alter(_, settings) = change {
        table.set_settings(*settings);
        return Ok(Ok(Committed::quietly(commit)));
    }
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
    if let CatalogChange::Drop(_) = change {
        table.set_dropped(commit);
    }
    drop((retainer, held));
    appender.accounts().space.set_group_boundaries(table.id, Vec::new());
    Ok(Ok(Committed { calls_maintenance: true, has_backlog: true, ..Committed::quietly(commit) }))
}
