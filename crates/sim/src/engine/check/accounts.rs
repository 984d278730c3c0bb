//! The engine's accounts, against a recount from its index.

use crate::engine::model::{Entry, Key, State};
use crate::engine::{Config, Step, ensure};
use crate::runner::Failure;
use logstor::simulation::{Insides, Purpose, insides, take_jobs};
use logstor::{RecordKind, SegmentState, Store};

/// What users of a store hold besides its current keys.
pub struct Holdings<'a> {
    /// The versions that snapshots see, and that transactions have put.
    pub older: Vec<(&'a Key, &'a Entry)>,
    /// How many values are open for reading or writing, or wait for a commit.
    pub loose_values: usize,
}

/// Makes no I/O call.
pub fn check_descriptors(
    config: &Config,
    store: &Store,
    model: &State,
    held: &Holdings<'_>,
) -> Result<(), Failure> {
    let (insides, seen) = (insides(store), held.older.len());
    check_pieces(config, &insides, model, held)?;
    let (keys, expected) = (insides.current.len(), model.row_count());
    ensure!(keys == expected, "key count", "the index has {keys} keys, and should have {expected}");
    let retained = insides.retained.len();
    ensure!(retained <= seen, "pins", "{retained} versions are kept, and snapshots see {seen}");

    let mut live = vec![0; insides.descriptors.len()];
    let records = insides.current.iter().map(|(.., at)| at).chain(&insides.retained);
    for location in records.chain(&insides.pieces) {
        let segment = location.segment().index();
        let in_use = insides.descriptors.get(segment).is_some_and(|it| it.is_in_use());
        ensure!(in_use, "free and reachable", "the index points at {location:?}");
        live[segment] += location.size_bytes();
    }
    let mut listed = vec![0; live.len()];
    for &(segment, bucket, due) in &insides.histogram {
        ensure!(bucket == due, "histogram", "{segment:?} is in bucket {bucket}, not {due}");
        listed[segment.index()] += 1;
    }
    let counted = insides.descriptors.iter().zip(live).zip(listed);
    for (((descriptor, live), listed), segment) in counted.zip(store.segments()) {
        ensure!(descriptor.live_bytes == live, "recount", "{live} live bytes in {descriptor:?}");
        let due = u32::from(matches!(segment.state, SegmentState::Mixed | SegmentState::Full));
        ensure!(listed == due, "histogram", "{descriptor:?} is listed {listed} times");
    }
    Ok(())
}

/// Only large values are in pieces, and no pieces outlive all that held their value.
fn check_pieces(
    config: &Config,
    insides: &Insides,
    model: &State,
    held: &Holdings<'_>,
) -> Result<(), Failure> {
    let (values, heads) = insides.pieced_values;
    let sizes = || model.rows().map(|(.., entry)| entry.value.len());
    let least = sizes().filter(|&size| config.is_pieced(size)).count();
    let all = sizes().chain(held.older.iter().map(|(_, entry)| entry.value.len()));
    let most = all.filter(|&size| config.may_be_pieced(size)).count();
    ensure!((least..=most).contains(&heads), "pieces", "{heads} heads, not {least} to {most}");
    let allowed = heads..=heads + held.loose_values;
    ensure!(allowed.contains(&values), "pieces", "{values} values have pieces, not {allowed:?}");
    Ok(())
}

/// Checks the jobs that have ended since the last call.
pub fn check_jobs(store: &Store) -> Result<(), Failure> {
    for job in take_jobs(store).into_iter().filter(|job| job.complete) {
        let least_gain = match job.purpose {
            Purpose::Separation => continue,
            Purpose::Compaction => 1,
            Purpose::Sweep | Purpose::Evacuation => 0,
        };
        ensure!(job.retired >= job.written + least_gain, "gain", "{job:?}");
    }
    Ok(())
}

/// Reads every full segment, which must be one buffer of one table and of its stated tokens.
pub fn check_full_segments(store: &Store) -> Step {
    for segment in store.segments().into_iter().filter(|it| it.state == SegmentState::Full) {
        let buffers = store.segment_buffers(segment.id)?;
        ensure!(buffers.len() == 1, "full segment", "{segment:?} has {} buffers", buffers.len());
        let records = || buffers[0].records.iter().filter(|it| it.kind != RecordKind::Opening);
        let one_table = records().zip(records().skip(1)).all(|(a, b)| a.table == b.table);
        ensure!(one_table, "full segment", "{segment:?} holds several tables");
        // An opening leaves what no scan would find out of the range. Verify checks the header.
        for record in records().filter(|it| it.live) {
            let owner = segment.owner.as_ref();
            let same_table = owner.map(|(name, _)| name) == record.table.as_ref();
            ensure!(same_table, "full segment", "{segment:?} holds {record:?}");
            // The key of a piece is its name.
            if let Some((name, tokens)) = owner
                && !matches!(record.kind, RecordKind::Piece(_))
                && let Some(table) = store.existing_table(name)?
            {
                let inside = tokens.contains(&table.token(&record.key));
                ensure!(inside, "full segment", "{segment:?} holds {record:?}");
            }
        }
    }
    Ok(())
}
