//! What logstor-sim needs to schedule the engine's steps and check its insides.

use crate::maintenance::{Budget, Goal};
use crate::{Options, Result, Store};
use logstor_format::{Generation, Location, SegmentId, TableId};
use logstor_index::Span;
use logstor_segments::Descriptor;

pub use crate::maintenance::{JobReport, Purpose};
pub use crate::options::Hooks;
pub use logstor_segments::marks::{Mark, take_counts};

/// Options for a store with no threads, whose steps are left to the caller.
pub fn with_hooks(options: Options, hooks: Hooks) -> Options {
    let mut options = options.background_threads(false);
    options.hooks = Some(hooks);
    options
}

/// One step of the maintenance thread as it runs when a writer wakes it. False if it is idle.
pub fn step_keeping_up(store: &Store) -> Result<bool> {
    store.engine.maintenance.step(Goal::KeepUp)
}

/// One step of the maintenance thread as its timer runs it. `new_round` is the timer firing.
pub fn step_settling(store: &Store, new_round: bool) -> Result<bool> {
    let maintenance = &store.engine.maintenance;
    maintenance.step(if new_round {
        maintenance.begin_settling()
    } else {
        Goal::Settle { idle: false }
    })
}

/// One step of [`Store::compact`].
pub fn step_tidying(store: &Store) -> Result<bool> {
    store.engine.maintenance.step(Goal::Tidy(store.state().writer.last_commit()))
}

/// The jobs that have ended since the last call.
pub fn take_jobs(store: &Store) -> Vec<JobReport> {
    store.engine.maintenance.take_jobs()
}

/// The engine's accounts, and the index that they should agree with.
#[derive(Debug)]
pub struct Insides {
    /// By segment.
    pub descriptors: Vec<Descriptor>,
    /// Each segment in the histogram, with the bucket that it is in and the one it should be in.
    pub histogram: Vec<(SegmentId, usize, usize)>,
    /// Every current key.
    pub current: Vec<(TableId, Vec<u8>, Location)>,
    /// Every version kept for a snapshot.
    pub retained: Vec<Location>,
    /// Tombstones of earlier commits may be dropped.
    pub horizon: Generation,
    /// The data files beyond which the store gives files back.
    pub most_files: u32,
}

/// Looks inside a store that no other thread is using.
pub fn insides(store: &Store) -> Insides {
    let state = store.state();
    let mut insides = state.writer.inspect(|books| {
        let space = books.space();
        let mut insides = Insides {
            descriptors: space
                .descriptors(SegmentId(0))
                .map(|(_, descriptor)| *descriptor)
                .collect(),
            histogram: Vec::new(),
            current: Vec::new(),
            retained: Vec::new(),
            horizon: space.horizon(),
            most_files: Budget::new(state, books).most_files,
        };
        for (bucket, segments) in space.histogram().buckets().iter().enumerate() {
            let due = |segment| space.histogram().bucket(space.descriptor(segment).weight_bytes());
            insides
                .histogram
                .extend(segments.iter().map(|&segment| (segment, bucket, due(segment))));
        }
        insides
    });
    for table in state.catalog.tables().with_records().values() {
        for shard in table.shards.iter().map(|shard| shard.read()) {
            let all = Span::all(table.order);
            insides.current.extend(shard.range(&all).map(|(key, at)| (table.id, key.to_vec(), at)));
            insides.retained.extend(shard.retained());
        }
    }
    insides
}
