//! Turning the rebuilt index into tables, and counting the accounts from it.

use super::rebuild::Rebuild;
use crate::state::accounts::{Accounts, BlobAccount, Totals};
use crate::state::books::Books;
use crate::state::catalog::Catalog;
use crate::state::layer::Sizes;
use crate::state::pieces::Pieces;
use crate::state::shard::Shard;
use crate::state::table::TableState;
use crate::{Options, Result};
use logstor_format::version2::{PiecedRef, ValueId};
use logstor_format::{BlobRef, Location};
use logstor_index::SortKey;
use logstor_segments::{DataFiles, Log, Space};
use std::collections::BTreeMap;
use std::sync::Arc;

pub fn assemble(
    rebuild: Rebuild<'_>,
    #[allow(unused_variables)] options: &Options,
) -> Result<(Books, Catalog)> {
    let Rebuild { files, state, tables, summaries, mut values, .. } = rebuild;
    let (mut totals, mut blobs) = (Totals::default(), BlobAccount::default());
    let (mut heads, pieces) = (BTreeMap::new(), Arc::new(Pieces::default()));
    let (mut live, mut catalog) = (vec![0u32; summaries.len()], Vec::new());
    let mut count_live = |location: Location| {
        let bytes = &mut live[location.segment().index()];
        *bytes = bytes.saturating_add(location.size_bytes());
    };
    for table in tables.into_values() {
        let (order, mut shards, mut naming) = (table.entry.kind.order(), Vec::new(), Vec::new());
        for mut index in table.shards {
            let (mut tombstones, mut sizes) = (Vec::new(), Sizes::default());
            index.for_each(|key, location| {
                if location.is_tombstone() {
                    return tombstones.push(SortKey::new(order, key));
                }
                count_live(location);
                sizes.key_bytes += key.len() as u64;
                sizes.record_bytes += u64::from(location.size_bytes());
                if location.is_blob() {
                    naming.push(location);
                }
            });
            tombstones.iter().for_each(|key| index.set(key, None));
            totals.keys += index.len() as u64;
            totals.key_bytes += sizes.key_bytes;
            shards.push(Shard::new(index, sizes));
        }
        let built = Arc::new(TableState::new(&table.entry, shards));
        for location in naming {
            let known = values.heads.get(&location).map(|&id| Ok(Named::Pieces(id)));
            match known.unwrap_or_else(|| read_named(files, location))? {
                Named::Blob(blob) => drop(blobs.live.insert(location, blob)),
                Named::Pieces(id) => {
                    if values.restore((&built, id), (state, &pieces), &mut count_live) {
                        heads.insert(location, id);
                    }
                }
            }
        }
        catalog.push((table.entry, built));
    }

    let (mut space, counters) = (Space::new(files.geometry()), state.counters);
    #[cfg(feature = "simulation")]
    space.set_generation_step(options.hooks.map_or(1, |hooks| hooks.segment_generation_step));
    space.grow_to(files.segment_count());
    for (entry, _) in &catalog {
        space.set_group_boundaries(entry.id, entry.group_boundaries.clone());
    }
    for (&segment, &entry) in &state.segments {
        space.restore(segment, entry, summaries[segment.index()], live[segment.index()]);
        if entry.occupant.is_some() && Some(segment) != counters.head {
            space.close(segment);
        }
    }
    let mut log = Log::new(counters.next_log_use, counters.generation);
    if let Some(head) = counters.head {
        log.resume(&space, files, head);
    }
    let books = Books::new(log, Accounts { space, blobs, heads, pieces, totals });
    Ok((books, Catalog::new(catalog, counters.next_table)))
}

enum Named {
    Blob(BlobRef),
    Pieces(ValueId),
}

fn read_named(files: &DataFiles, location: Location) -> Result<Named> {
    let pin = files.pin(location)?;
    let bytes = pin.read()?;
    let record = pin.decode(&bytes)?;
    let named = match record.extension() {
        None => BlobRef::decode(record.body.payload).map(Named::Blob),
        Some(_) => PiecedRef::decode(record.body.payload).map(|it| Named::Pieces(it.id)),
    };
    Ok(named.map_err(|cause| pin.damaged(cause))?)
}
