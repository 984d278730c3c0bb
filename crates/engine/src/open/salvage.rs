//! Making do without a sound ledger or log: every segment names its own use.

use crate::{Damage, Error, Result};
use logstor_disk::OpenMode;
use logstor_format::{
    CatalogChange, Content, FileId, Generation, LedgerState, Occupant, Salvage, SegmentEntry,
    SegmentId, TableEntry, TableId, from_bytes,
};
use logstor_segments::{DataFiles, Error as FileError, Name, Tail};
use std::collections::{BTreeMap, BTreeSet};

/// How many data files there seem to have been. A stray name far beyond the others is not one.
pub fn count_files(files: &DataFiles) -> Result<u32> {
    let names = files.directory().list(files.directory().root())?;
    let plausible = (2 * names.len() as u32).min(files.geometry().max_files());
    let ids = names
        .iter()
        .filter_map(|name| if let Name::Data(file) = name { Some(file.0) } else { None });
    Ok(ids.filter(|&id| id < plausible).max().map_or(0, |last| last + 1))
}

/// How many segments the last data file seems to have had, if it is short.
pub fn count_short_segments(files: &DataFiles, last: FileId) -> Option<u32> {
    let (name, geometry) = (Name::Data(last), files.geometry());
    let size = files.directory().open(name, OpenMode::Read).ok()?.size().ok()?;
    let count = size.div_ceil(geometry.segment_size_bytes().into()).max(1);
    (count < geometry.segments_per_file().into()).then_some(count as u32)
}

/// Each segment costs memory, so a claim to far more than there are bytes for is not believed.
pub fn check_extent(files: &DataFiles, file_count: u32) -> Result<()> {
    const UNPROVEN_SEGMENTS: u64 = 1 << 14;
    let (directory, geometry, mut present_bytes) = (files.directory(), files.geometry(), 0);
    for name in directory.list(directory.root())? {
        if let Name::Data(_) = name {
            present_bytes += directory.open(name, OpenMode::Read)?.size().unwrap_or(0);
        }
    }
    let believed =
        UNPROVEN_SEGMENTS + 16 * (present_bytes / u64::from(geometry.segment_size_bytes()));
    if u64::from(file_count) * u64::from(geometry.segments_per_file()) > believed {
        let cause = "nearly all of the data files are missing or cut short";
        return Err(Error::Damaged(Damage::new(directory.root(), 0, cause)));
    }
    Ok(())
}

/// The damage that it is if the disk would not give a segment's bytes.
pub fn unreadable(
    files: &DataFiles,
    segment: SegmentId,
    read: Result<(), FileError>,
) -> Option<Damage> {
    let Err(FileError::Io(error)) = read else { return None };
    Some(files.damage(segment, 0, error.io()))
}

/// Adds to `state` the segments that damage has cut off from it, and the tables that they name.
/// Gives those whose kind it had to guess.
pub fn widen(
    files: &DataFiles,
    state: &mut LedgerState,
    tail: Option<&Tail>,
    ledger_is_sound: bool,
    damage: &mut Vec<Damage>,
) -> Result<BTreeSet<TableId>> {
    let (geometry, mut added) = (files.geometry(), Vec::new());
    if !ledger_is_sound {
        (state.segments, state.counters.head) = (BTreeMap::new(), None);
        for segment in (0..files.segment_count()).map(SegmentId) {
            if let Some((opening, kind)) = files.opening(segment)? {
                let (usage, born, end) =
                    (opening.usage, opening.born, geometry.segment_size_bytes());
                let occupant = Some(Occupant { usage, kind, born, end });
                added.push((
                    segment,
                    SegmentEntry { generation: opening.segment_generation, occupant },
                ));
            }
        }
    } else if let Some(tail) = tail.filter(|tail| tail.damage.is_some()) {
        added.extend(tail.all_segments(geometry.segment_size_bytes()));
    }
    state.segments.extend(added.iter().copied());

    let (mut changes, mut tables, mut bytes) =
        (BTreeMap::new(), BTreeSet::<TableId>::new(), Vec::new());
    let known = state.counters.generation;
    for (segment, entry) in added {
        let Some(Occupant { usage, end, .. }) = entry.occupant else { continue };
        damage.extend(unreadable(files, segment, files.read_segment(segment, end, &mut bytes)));
        for record in Salvage::new(&bytes, files.salt(segment, usage)) {
            let generation = record.stamp.generation;
            state.counters.generation =
                state.counters.generation.max(generation.min(Generation(Generation::LATEST.0 - 1)));
            if record.body.content.is_data() {
                tables.insert(record.body.table);
            } else if record.body.content == Content::Catalog && generation > known {
                changes.extend(
                    from_bytes::<CatalogChange>(record.body.payload, "")
                        .map(|it| ((generation, matches!(it, CatalogChange::Create(_))), it)),
                );
            }
        }
    }
    // A table whose creation is lost keeps its records under a name made up here.
    let mut guessed = tables.split_off(&state.counters.next_table);
    for &id in &guessed {
        state.tables.insert(
            id,
            TableEntry { id, name: format!("recovered-{}", id.0), ..TableEntry::default() },
        );
    }
    // The one commit with two changes is a drop and then a rename.
    for ((generation, _), change) in changes {
        if let CatalogChange::Create(table) = &change {
            guessed.remove(&table.id);
        }
        change.apply(generation, &mut state.tables, &mut state.counters.next_table);
    }
    // If a drop is lost, two tables have one name. The later keeps it.
    let mut names = BTreeSet::new();
    for table in state.tables.values_mut().rev() {
        if !names.insert(table.name.clone()) {
            table.name = format!("recovered-{}", table.id.0);
        }
    }
    Ok(guessed)
}
