//! The policy alone, on real accounts and with no disk.

mod model;
mod sweep;

use super::super::facts::{Action, Facts};
use super::super::goal::{Goal, Round};
use super::{choose, reserves};
use crate::state::reserves::Need;
use logstor_format::{Generation, SegmentId, Summary, Timestamp};
use logstor_segments::State;
use model::{LAST, Model, NOW, settle, tidy};
use proptest::prelude::*;

const PUT: Need = Need { segments: 1, grows: true };

fn model() -> impl Strategy<Value = Model> {
    let sizes = (
        prop::sample::select(vec![1, 4, 48, 256, 256]),
        prop::sample::select(vec![128, 4000, 30_000, 44_000, 65_560]),
    );
    let options = (
        prop::sample::select(vec![1, 1, 2, 16, 17, 200, 4000]),
        prop::sample::select(vec![1.05, 1.3, 1.3, 3.0]),
        prop::option::weighted(0.3, 8..2000u64),
    );
    let runs = prop::collection::vec(
        (
            prop_oneof![0..4usize, 0..40usize, 0..700usize, 0..700usize],
            prop::sample::select(vec![0, 5, 50, 90, 100]),
        ),
        1..4,
    );
    let shape = (any::<bool>(), prop::sample::select(vec![0, 0, 1 << 19, 3 << 20, 1 << 30]));
    (sizes, options, runs, shape).prop_map(|(sizes, options, runs, (has_steps, recent_bytes))| {
        let ((per_file, record_bytes), (tables, factor, limit)) = (sizes, options);
        let mut model = Model { recent_bytes, ..Model::new(per_file, record_bytes) };
        if has_steps {
            model = model.with_steps();
        }
        (model.tables, model.space_factor) = (tables, factor);
        model.limit_bytes = limit.map_or(u64::MAX, |segments| segments << 17);
        runs.into_iter().for_each(|(segments, percent)| model.load(segments, percent));
        model.free_reserves();
        model
    })
}

proptest! {
    #[test]
    fn an_idle_store_comes_to_rest_and_no_goal_undoes_another(mut model in model()) {
        for goal in [Goal::KeepUp, settle(), tidy()] {
            model.rest(goal);
        }
        let size = model.space.segment_count();
        for goal in [Goal::KeepUp, settle(), tidy()] {
            model.rest(goal);
            prop_assert!(model.space.segment_count() <= size, "{goal:?} grew it again");
        }
        prop_assert_eq!([Goal::KeepUp, settle(), tidy()].map(|goal| model.rest(goal)), [0; 3]);
    }

    #[test]
    fn a_trickle_of_writes_does_not_make_files_come_and_go(mut model in model()) {
        for _ in 0..3 {
            model.streamed_bytes += 1;
            model.rest(settle());
        }
        let before = (model.files_added, model.files_removed);
        model.streamed_bytes += 1;
        model.rest(settle());
        prop_assert_eq!((model.files_added, model.files_removed), before);
    }

    #[test]
    fn a_commit_is_refused_only_at_the_limit(mut model in model(), segments in 1..600usize) {
        let (need, most) = (Need { segments, grows: true }, 1000 + 8 * model.space.segment_count());
        model.reserves.awaited = segments;
        let steps = (0..most).take_while(|_| !model.has_room(need) && model.step(Goal::Room(need)));
        prop_assert!(steps.count() < most);
        let budget = model.facts(Goal::KeepUp).budget;
        prop_assert!(model.has_room(need) || budget.size >= budget.allowed_size);
    }

    #[test]
    fn small_records_level_off_near_the_space_factor(mut model in model()) {
        prop_assume!(model.record_bytes <= 4000 && model.limit_bytes == u64::MAX);
        model.rest(settle());
        let (geometry, live) = (model.space.geometry(), model.space.live_bytes() as f64);
        let size = u64::from(model.space.file_count()) * geometry.file_size_bytes();
        let slack = 2 * geometry.file_size_bytes() + (200 << 17);
        let bound = (live * model.space_factor.max(1.2) * 9.0 / 8.0) as u64 + slack;
        prop_assert!(size <= bound, "{size} bytes for {live}");
    }
}

#[test]
fn values_that_fill_half_a_segment_come_to_rest_at_every_size() {
    for segments in 1..1100 {
        let mut model = Model::new(256, 65_560);
        model.load(segments, 100);
        for goal in [settle(), tidy(), settle()] {
            model.rest(goal);
        }
        assert!(model.files_added <= 1 && model.files_removed <= 1, "{segments} segments");
    }
}

#[test]
fn a_store_that_holds_little_takes_little_and_grows_only_while_it_is_written_fast() {
    let mut model = Model { tables: 3, ..Model::new(256, 128) }.with_steps();
    let churn = |model: &mut Model| {
        for _ in 0..1000 {
            while !model.has_room(PUT) {
                assert!(model.step(Goal::Room(PUT)));
            }
            model.fill(u32::from(model.space.live_bytes() == 0), None);
            model.rest(Goal::KeepUp);
        }
        model.space.segment_count()
    };
    assert_eq!(churn(&mut model), 7);
    model.recent_bytes = 1 << 30;
    assert_eq!(churn(&mut model), 256);
    model.recent_bytes = 0;
    model.rest(settle());
    assert_eq!(model.space.segment_count(), 7);
}

#[test]
fn many_small_tables_share_segments_and_a_few_do_not() {
    let is_separated = |tables, segments| {
        let mut model = Model::new(256, 128);
        model.tables = tables;
        model.load(segments, 100);
        model.rest(tidy());
        model.space.unseparated().len() == 0
    };
    assert!(is_separated(16, 3) && is_separated(20, 700));
    assert!(!is_separated(200, 40) && !is_separated(4000, 700));
}

/// A store that is short of room, can gain some by compaction, and has keys that expire at `due`.
fn short_with_expiry(due: Timestamp) -> (Model, SegmentId) {
    let mut model = Model::new(256, 128);
    model.load(250, 50);
    let segment = model.fill(10, Some(0));
    model.space.set_next_expiry(segment, Some(due));
    (model, segment)
}

#[test]
fn expiry_gives_way_to_compaction_only_until_it_is_overdue() {
    let (model, _) = short_with_expiry(Timestamp(NOW.0 - 100));
    assert!(matches!(choose(&model.facts(Goal::KeepUp)), Some(Action::Start(_))));
    let (model, segment) = short_with_expiry(Timestamp(NOW.0 - 1000));
    for (goal, job_lacks_room) in
        [(Goal::KeepUp, None), (Goal::KeepUp, Some(false)), (Goal::Room(PUT), None)]
    {
        let facts = Facts { job_lacks_room, ..model.facts(goal) };
        assert!(matches!(choose(&facts), Some(Action::Expire(it)) if it == segment), "{goal:?}");
    }
}

#[test]
fn a_round_beside_writers_leaves_their_room_and_their_segments_to_others() {
    let mut model = Model::new(256, 128);
    model.load(250, 100);
    let earlier = Goal::Settle(Round::new(Generation(LAST.0 - 1), NOW, false));
    assert!(choose(&Facts { has_unseen: true, ..model.facts(earlier) }).is_none());
    assert!(matches!(choose(&model.facts(settle())), Some(Action::Grow)));
}

#[test]
fn nothing_is_moved_out_of_a_commit_that_is_not_merged() {
    let mut model = Model::new(256, 128);
    model.space.add_file();
    for _ in 0..250 {
        let occupant = model.space.descriptor(SegmentId(0)).occupant;
        let segment = model.space.allocate(occupant).unwrap();
        model.space.fill(segment, Summary { newest: LAST, ..Summary::default() }, 1000);
        model.space.close(segment);
    }
    assert_eq!(model.space.descriptor(SegmentId(0)).state, State::Closed);
    let unmerged = |goal| Facts { merged_through: Generation(LAST.0 - 1), ..model.facts(goal) };
    assert!(matches!(choose(&model.facts(Goal::KeepUp)), Some(Action::Start(_))));
    assert!(matches!(choose(&unmerged(Goal::KeepUp)), Some(Action::Grow) | None));
    assert!(matches!(choose(&unmerged(Goal::Room(PUT))), Some(Action::CatchUp)));
}

#[test]
fn a_waiting_commit_removes_dead_blobs_only_if_the_store_cannot_grow() {
    let mut model = Model::new(256, 128);
    model.load(254, 100);
    let facts = Facts { has_doomed_blobs: true, ..model.facts(Goal::Room(PUT)) };
    assert!(matches!(choose(&facts), Some(Action::Grow)));
    let facts = Facts { growth_was_refused: true, ..facts };
    assert!(matches!(choose(&facts), Some(Action::RemoveBlob)));
}

#[test]
fn tidying_does_not_grow_a_store_for_a_separation_that_its_limit_has_no_room_for() {
    for limit_segments in (60..200).step_by(4) {
        let mut model =
            Model { tables: 16, limit_bytes: limit_segments << 17, ..Model::new(4, 30_000) };
        model.load(48, 100);
        model.free_reserves();
        model.rest(tidy());
        let removed = model.files_removed;
        model.rest(settle());
        assert_eq!(model.files_removed, removed, "it was left too large: {model:?}");
    }
}

#[test]
fn tidying_gives_back_the_files_that_it_took_for_a_separation_once_the_disk_refuses_more() {
    let mut model = Model { tables: 16, ..Model::new(4, 30_000) };
    model.load(48, 100);
    (0..8).for_each(|_| model.space.add_file());
    let refused = |has_met_full_disk| {
        let goal = Goal::Tidy(Round { has_met_full_disk, ..Round::new(LAST, NOW, true) });
        choose(&Facts { growth_was_refused: true, ..model.facts(goal) })
    };
    assert!(refused(false).is_none());
    assert!(matches!(refused(true), Some(Action::Checkpoint(it)) if it.shrink.is_some()));
}

#[test]
fn expiry_that_lacks_room_gets_it_at_any_cost() {
    let mut model = Model { tables: 6, limit_bytes: 8 << 17, ..Model::new(8, 128) };
    model.space.add_file();
    (0..6).for_each(|table| _ = model.fill(10, Some(table)));
    let pressed = |expiry_lacks_room| choose(&Facts { expiry_lacks_room, ..model.facts(settle()) });
    assert!(pressed(false).is_none());
    assert!(matches!(pressed(true), Some(Action::Start(_))));
}

#[test]
fn no_step_renews_the_reserve_that_a_waiting_commit_has_had_given_up() {
    let mut model = Model::new(256, 128);
    model.space.add_file();
    assert!(reserves(&model.facts(Goal::KeepUp)).working > 0);
    model.reserves.awaited = 250;
    for goal in [Goal::KeepUp, settle(), tidy()] {
        assert_eq!(reserves(&model.facts(goal)).working, 0, "{goal:?}");
    }
}
