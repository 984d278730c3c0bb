//! From an empty store to a terabyte and back, the policy comes to rest.
//!
//! Filling the accounts of a large store takes a while, so one store is walked through all sizes,
//! and at each is pushed over the thresholds for growing and for shrinking.

use super::model::{Model, settle, tidy};
use crate::maintenance::budget::{Budget, Sizes};
use crate::maintenance::goal::Goal;
use crate::state::ladder::{FIRST_STEP, Ladder};
use logstor_format::Geometry;

const TERABYTE: u64 = 1 << 40;

fn default_geometry() -> Geometry {
    Geometry::new(128 << 10, 32 << 20).unwrap()
}

/// Records that pack well, and those of which a segment holds two, or one.
fn record_sizes(geometry: Geometry) -> [u32; 3] {
    let segment_bytes = geometry.segment_size_bytes();
    [segment_bytes / 1024, segment_bytes / 3 + 24, segment_bytes / 2 + 24]
}

/// Whatever the goals, in whichever order, the store stops and then stays as it is.
fn check_rest(model: &mut Model, goals: &[Goal]) {
    model.free_reserves();
    model.streamed_bytes += 1;
    for &goal in goals {
        model.rest(goal);
    }
    let added = model.files_added;
    for &goal in goals {
        model.rest(goal);
    }
    assert_eq!(model.files_added, added, "it grew again: {model:?}");
    for &goal in goals {
        assert!(!model.step(goal), "{goal:?} is not at rest: {model:?}");
    }
}

fn check_idle(model: &mut Model) {
    check_rest(model, &[Goal::KeepUp, settle()]);
}

fn check_compacted(model: &mut Model) {
    check_rest(model, &[Goal::KeepUp, settle(), tidy()]);
}

fn used_segments(model: &Model) -> usize {
    model.space.segment_count() - model.space.free_count()
}

/// Rests at `stops` points on the way across one file, then after some deletes, then with files to spare.
fn cross_thresholds(model: &mut Model, stops: usize) {
    let per_file = model.space.geometry().segments_per_file() as usize;
    for _ in 0..stops.min(per_file) {
        model.load(per_file.div_ceil(stops), 100);
        check_compacted(model);
    }
    model.delete((0..used_segments(model)).step_by(7).take(4 * per_file), 60);
    check_idle(model);
    let budget = model.facts(Goal::KeepUp).budget;
    while model.space.segment_count() <= budget.most_size as usize + per_file {
        model.grow();
    }
    check_idle(model);
}

/// Grows the store until its segments in use take `top_bytes`, and then empties it.
fn walk(mut model: Model, top_bytes: u64, factor: usize, stops: usize) {
    let top = (top_bytes / u64::from(model.space.geometry().segment_size_bytes())) as usize;
    check_compacted(&mut model);
    let mut size = 1;
    while size < top {
        size = top.min(size * factor + 1);
        model.load(size.saturating_sub(used_segments(&model)), 100);
        check_idle(&mut model);
        cross_thresholds(&mut model, stops);
    }
    // The oldest data goes first, so that what is left must be moved out of the last files.
    while model.space.live_bytes() > 0 {
        let (count, used) = (model.space.segment_count(), used_segments(&model));
        let in_use = (0..count).filter(|&it| model.is_in_use(it));
        let doomed: Vec<_> = in_use.take(used - used / (factor * factor)).collect();
        model.delete(doomed.into_iter(), 100);
        check_idle(&mut model);
        check_compacted(&mut model);
    }
    let segments = model.space.segment_count();
    let per_file = model.space.geometry().segments_per_file() as usize;
    assert!(segments <= 16 + per_file, "an empty store keeps {segments} segments: {model:?}");
}

#[test]
fn small_stores_come_to_rest_whatever_their_files_records_tables_and_factor() {
    for segments_per_file in [1, 16, 256] {
        for record_bytes in record_sizes(default_geometry()) {
            for (tables, space_factor) in [(1, 1.05), (1, 1.3), (1, 3.0), (16, 1.3), (200, 1.3)] {
                let model = || Model {
                    tables,
                    space_factor,
                    ..Model::new(segments_per_file, record_bytes)
                };
                walk(model(), 1 << 29, 2, 32);
                walk(model().with_steps(), 1 << 26, 2, 64);
            }
        }
    }
}

#[test]
fn the_default_geometry_comes_to_rest_up_to_8_gigabytes() {
    for (record_bytes, tables) in record_sizes(default_geometry()).into_iter().zip([200, 1, 1]) {
        walk(
            Model { tables, ..Model::with_geometry(default_geometry(), record_bytes) },
            8 << 30,
            4,
            8,
        );
    }
}

#[test]
fn the_largest_segments_come_to_rest_up_to_a_terabyte() {
    let geometry = Geometry::new(2 << 20, 2 << 30).unwrap();
    for record_bytes in record_sizes(geometry) {
        walk(Model::with_geometry(geometry, record_bytes), TERABYTE, 8, 2);
    }
}

#[test]
#[ignore = "its accounts take over a gigabyte of memory"]
fn the_default_geometry_comes_to_rest_up_to_a_terabyte() {
    walk(Model::with_geometry(default_geometry(), 128), TERABYTE, 16, 2);
}

/// The accounts are too large to walk every size, but the thresholds need only the budget.
#[test]
fn at_no_size_does_giving_back_a_file_leave_a_store_short_of_room() {
    let geometry = default_geometry();
    let (ladder, largest) = (Ladder::new(geometry, true), Geometry::MAX_SEGMENTS);
    let next =
        |&bytes: &u64| Some(bytes + (bytes / 500).max(64 << 10)).filter(|&it| it < 2 * TERABYTE);
    for live_bytes in std::iter::successors(Some(0), next) {
        for (space_factor, tables) in [(1.05, 1), (1.3, 1), (1.3, 16), (1.3, 4000), (3.0, 1)] {
            let sizes = Sizes {
                geometry,
                ladder,
                segments: 0,
                recent_bytes: 0,
                live_bytes,
                tables,
                boundaries: (live_bytes >> 32) as usize,
                space_factor,
                limit_bytes: u64::MAX,
            };
            let budget = |segments| Budget::new(Sizes { segments, ..sizes });
            let Budget { wanted_size, most_size, .. } = budget(0);
            let above = ladder.above(most_size);
            // Badly packed records keep a store at up to three times the size that it wants.
            for size in [above, ladder.above(above), ladder.at_least(3 * most_size).min(largest)] {
                let (shrink, after) = (budget(size).shrink(0), budget(ladder.below(size)));
                let is_tiny = wanted_size == FIRST_STEP;
                assert!(shrink.segments > wanted_size || is_tiny, "{sizes:?} in {size} segments");
                assert!(shrink.free > after.free_target, "{sizes:?} in {size} segments");
            }
        }
    }
}
