//! What logstor-sim needs to schedule the engine's steps and check its insides.

use crate::maintenance::{Goal, Round, budget};
use crate::state::backlog::ALL_COMMITS;
use crate::state::{merge, release};
use crate::{Options, Result, Store};
use logstor_format::version2::ValueId;
use logstor_format::{Generation, Location, SegmentId, TableId};
use logstor_index::Span;
use logstor_segments::Descriptor;

pub use crate::maintenance::{JobReport, Purpose};
pub use crate::options::{Hooks, Slicing};
pub use logstor_segments::marks::{Mark, on_commit, take_counts};

/// Options for a store with no threads, whose steps are left to the caller.
pub fn with_hooks(options: Options, hooks: Hooks) -> Options {
    let mut options = options.background_threads(false);
    options.hooks = Some(hooks);
    options
}

/// Options for a store that works in tiny slices.
pub fn with_slicing(mut options: Options, slicing: Slicing) -> Options {
    options.slicing = Some(slicing);
    options
}

/// Options with which a new store is created as the first release created it.
pub fn creating_version_1(mut options: Options) -> Options {
    options.creates_version_1 = true;
    options
}

/// Merges and releases all that commits have left. Returns whether there was anything.
pub fn catch_up(store: &Store) -> bool {
    let state = store.state();
    let has_backlog = || merge::some(state, ALL_COMMITS) || release::some(state);
    std::iter::repeat_with(has_backlog).take_while(|&has| has).count() > 0
}

/// One step of the maintenance thread as it runs when a writer wakes it. False if it is idle.
pub fn step_keeping_up(store: &Store) -> Result<bool> {
    store.engine.maintenance.step(&mut Goal::KeepUp)
}

/// One step of the maintenance thread as its timer runs it. `new_round` is the timer firing.
pub fn step_settling(store: &Store, new_round: bool) -> Result<bool> {
    let kept =
        store.engine.simulated_goal.lock().filter(|it| matches!(it, Goal::Settle(_)) && !new_round);
    step_in(store, kept.unwrap_or_else(|| Goal::Settle(store.engine.maintenance.begin_round())))
}

/// One step of [`Store::compact`], which begins anew whenever a commit or some time has passed.
pub fn step_tidying(store: &Store) -> Result<bool> {
    let now = Round::new(store.state().writer.last_commit(), store.state().clock.now(), false);
    let goes_on = |goal: &Goal| matches!(goal, Goal::Tidy(it) if (it.through, it.began_at) == (now.through, now.began_at));
    let kept = store.engine.simulated_goal.lock().filter(goes_on);
    step_in(store, kept.unwrap_or(Goal::Tidy(now)))
}

fn step_in(store: &Store, mut goal: Goal) -> Result<bool> {
    let outcome = store.engine.maintenance.step(&mut goal);
    *store.engine.simulated_goal.lock() = Some(goal);
    outcome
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
    /// Every piece of a value that something holds.
    pub pieces: Vec<Location>,
    /// How many values those are, and how many of them have a live head.
    pub pieced_values: (usize, usize),
    /// Tombstones of earlier commits may be dropped.
    pub horizon: Generation,
    /// The data files beyond which the store gives files back.
    pub most_files: u32,
    /// The same in segments, which also counts for a short file.
    pub most_segments: u32,
}

/// Looks inside a store that no other thread is using.
pub fn insides(store: &Store) -> Insides {
    let state = store.state();
    catch_up(store);
    let mut insides = state.writer.inspect(|books| {
        let (space, most_segments) = (books.space(), budget(state, books).most_size);
        let mut insides = Insides {
            descriptors: space
                .descriptors(SegmentId(0))
                .map(|(_, descriptor)| *descriptor)
                .collect(),
            histogram: Vec::new(),
            current: Vec::new(),
            retained: Vec::new(),
            pieces: Vec::new(),
            pieced_values: (0, books.accounts.heads.len()),
            horizon: space.horizon(),
            most_files: most_segments.div_ceil(space.geometry().segments_per_file()),
            most_segments,
        };
        for (bucket, segments) in space.histogram().buckets().iter().enumerate() {
            let due = |segment| space.histogram().bucket(space.descriptor(segment).weight_bytes());
            insides
                .histogram
                .extend(segments.iter().map(|&segment| (segment, bucket, due(segment))));
        }
        insides
    });
    state.pieces.list((ValueId { opening: 0, serial: 0 }, 0), usize::MAX, |value| {
        insides.pieces.extend(value.locations);
        insides.pieced_values.0 += 1;
    });
    for table in state.catalog.tables().with_records().values() {
        for shard in table.shards.iter().map(|shard| shard.read()) {
            let all = Span::all(table.order);
            let current = shard.layer.index.range(&all);
            insides.current.extend(current.map(|(key, at)| (table.id, key.to_vec(), at)));
            let formers = shard.layers().skip(1).flat_map(|layer| layer.index.range(&all));
            insides.retained.extend(formers.map(|(_, location)| location));
            insides.retained.extend(shard.layers().flat_map(|layer| layer.index.retained()));
        }
    }
    insides
}
