//! The engine's accounts, against a recount from its index.

use crate::engine::model::State;
use crate::engine::{Step, ensure};
use crate::runner::Failure;
use logstor::simulation::{Purpose, insides, take_jobs};
use logstor::{RecordKind, SegmentState, Store};

/// Makes no I/O call. Snapshots see `seen` versions that are not current.
pub fn check_descriptors(store: &Store, model: &State, seen: usize) -> Result<(), Failure> {
    let insides = insides(store);
    let (keys, expected) = (insides.current.len(), model.row_count());
    ensure!(keys == expected, "key count", "the index has {keys} keys, and should have {expected}");
    let retained = insides.retained.len();
    ensure!(retained <= seen, "pins", "{retained} versions are kept, and snapshots see {seen}");

    let mut live = vec![0; insides.descriptors.len()];
    for location in insides.current.iter().map(|(.., at)| at).chain(&insides.retained) {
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
            if let Some((name, tokens)) = owner
                && let Some(table) = store.existing_table(name)?
            {
                let inside = tokens.contains(&table.token(&record.key));
                ensure!(inside, "full segment", "{segment:?} holds {record:?}");
            }
        }
    }
    Ok(())
}
