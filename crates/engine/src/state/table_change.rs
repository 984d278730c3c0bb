//! Creating, altering, truncating and dropping tables. Each is a commit like any other, so a crash
//! keeps it in order.

use super::StoreState;
use super::catalog::BYTES_PER_TABLE;
use super::change::{Attempt, Committed};
use super::held::{Held, Wanted};
use super::table::TableState;
use crate::limits::MAX_TABLES;
use crate::{Error, Limit, Result};
use logstor_format::{CatalogChange, TableEntry};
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
    change: &CatalogChange,
) -> Result<Attempt> {
    let mut appender = state.writer.appender();
    let wanted = Wanted::new((0..table.shards.len()).map(|shard| (&**table, shard)));
    let mut held = wanted.lock(|shard| appender.lock(shard))?;
    state.status.check_writable()?;
    let need = appender.need([BYTES_PER_TABLE as u32].into_iter(), false);
    if !appender.has_room(need) {
        return Ok(Err(need));
    }
    let _guard = state.status.fail_on_panic();
    let commit = appender.append_catalog(change, state.options.durability)?;
    appender.publish(commit);
    state.catalog.apply(change, commit);
    let committed = Committed { commit, calls_maintenance: true };
    if let CatalogChange::Alter(_, settings) = change {
        table.set_settings(*settings);
        return Ok(Ok(committed));
    }
    let (mut emptied, mut snapshots) = (Vec::new(), state.snapshots.retainer());
    for number in 0..table.shards.len() {
        let shard = held.shard(table.id, number);
        let old = shard.take_current();
        old.for_each(|key, location| {
            let retained = snapshots.are_open()
                && snapshots.retain(table, shard, &table.sort_key(key), Some(location), commit);
            appender.accounts().count_key(key, true, false);
            appender.accounts().displaced(location, retained);
        });
        emptied.push(old);
    }
    table.set_emptied(commit);
    appender.accounts().space.set_group_boundaries(table.id, Vec::new());
    if let CatalogChange::Drop(_) = change {
        table.set_dropped(commit);
    }
    // Freeing the old index takes a while, so nobody waits for it.
    drop((snapshots, appender, held));
    drop(emptied);
    Ok(Ok(committed))
}
