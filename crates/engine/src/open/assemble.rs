//! Turning the rebuilt index into tables, and counting the accounts from it.

use super::rebuild::Rebuild;
use crate::state::accounts::{Accounts, BlobAccount, Totals};
use crate::state::books::Books;
use crate::state::catalog::Catalog;
use crate::state::layer::Sizes;
use crate::state::shard::Shard;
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
    for table in tables.into_values() {
        let (order, mut shards) = (table.entry.kind.order(), Vec::new());
        for mut index in table.shards {
            let (mut tombstones, mut sizes) = (Vec::new(), Sizes::default());
            index.for_each(|key, location| {
                if location.is_tombstone() {
                    return tombstones.push(SortKey::new(order, key));
                }
                let bytes = &mut live[location.segment().index()];
                *bytes = bytes.saturating_add(location.size_bytes());
                sizes.key_bytes += key.len() as u64;
                sizes.record_bytes += u64::from(location.size_bytes());
                if location.is_blob() {
                    blob_records.push(location);
                }
            });
            tombstones.iter().for_each(|key| index.set(key, None));
            totals.keys += index.len() as u64;
            totals.key_bytes += sizes.key_bytes;
            shards.push(Shard::new(index, sizes));
        }
        let state = TableState::new(&table.entry, shards);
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
    let books = Books::new(log, Accounts { space, blobs, totals });
    Ok((books, Catalog::new(catalog, counters.next_table)))
}

fn read_blob_ref(files: &DataFiles, location: Location) -> Result<BlobRef> {
    let pin = files.pin(location)?;
    Ok(BlobRef::decode(pin.decode(&pin.read()?)?.body.payload)
        .map_err(|cause| pin.damaged(cause))?)
}
