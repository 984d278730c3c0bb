//! Turning the rebuilt index into tables, and counting the accounts from it.

use super::rebuild::Rebuild;
use crate::state::accounts::{Accounts, BlobAccount, Totals};
use crate::state::books::Books;
use crate::state::catalog::Catalog;
use crate::state::reserves::Reserves;
use crate::state::table::TableState;
use crate::{Options, Result};
use logstor_format::{BlobRef, Location};
use logstor_index::SortKey;
use logstor_segments::{DataFiles, Log, Space};

pub fn assemble(
    rebuild: Rebuild<'_>,
    #[allow(unused_variables)] options: &Options,
) -> Result<(Books, Catalog)> {
    let Rebuild { files, state, tables, summaries, .. } = rebuild;
    let (mut totals, mut blobs) = (Totals::default(), BlobAccount::default());
    let (mut live, mut catalog, mut blob_records) =
        (vec![0u32; summaries.len()], Vec::new(), Vec::new());
    for mut table in tables.into_values() {
        let order = table.entry.kind.order();
        for shard in &mut table.shards {
            let mut tombstones = Vec::new();
            shard.for_each(|key, location| {
                if location.is_tombstone() {
                    return tombstones.push(SortKey::new(order, key));
                }
                let bytes = &mut live[location.segment().index()];
                *bytes = bytes.saturating_add(location.size_bytes());
                (totals.keys, totals.key_bytes) =
                    (totals.keys + 1, totals.key_bytes + key.len() as u64);
                if location.is_blob() {
                    blob_records.push(location);
                }
            });
            tombstones.iter().for_each(|key| shard.set(key, None));
        }
        let state = TableState::new(&table.entry, table.shards);
        catalog.push((table.entry, state));
    }

    for location in blob_records {
        blobs.live.insert(location, read_blob_ref(files, location)?);
    }

    let (mut space, counters) = (Space::new(files.geometry()), state.counters);
    #[cfg(feature = "simulation")]
    space.set_generation_step(options.hooks.map_or(1, |hooks| hooks.segment_generation_step));
    (0..counters.file_count).for_each(|_| space.add_file());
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
    let books =
        Books { log, accounts: Accounts { space, blobs, totals }, reserves: Reserves::default() };
    Ok((books, Catalog::new(catalog, counters.next_table)))
}

fn read_blob_ref(files: &DataFiles, location: Location) -> Result<BlobRef> {
    let pin = files.pin(location)?;
    Ok(BlobRef::decode(pin.decode(&pin.read()?)?.body.payload)
        .map_err(|cause| pin.damaged(cause))?)
}
