//! Ages, the grace period, the cache and retention.

use crate::scene::{Scene, add_segment, find, try_find};
use logstor_events::{Error, ObjectStore, Query, Tier};
use std::time::Duration;

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn by_default_a_segment_moves_at_7_and_30_days_and_is_never_deleted() {
    let scene = Scene::new("");
    let store = scene.open();
    add_segment(&store, "kept", [-50, 0]);
    let state_at = |hours: u32| {
        scene.clock.set(hours * HOUR);
        store.tier().unwrap();
        let segment = &store.stats().segments[0];
        (segment.tier, segment.is_local, scene.objects.keys().len())
    };
    assert_eq!(state_at(7 * 24 - 1), (Tier::Hot, true, 0));
    assert_eq!(state_at(7 * 24), (Tier::Warm, true, 1));
    assert_eq!(state_at(7 * 24 + 1), (Tier::Warm, false, 1));
    assert_eq!(state_at(30 * 24), (Tier::Cold, false, 1));
    assert_eq!(scene.objects.storage_class(&scene.objects.keys()[0]).unwrap(), "GLACIER_IR");
    assert_eq!(state_at(100 * 365 * 24), (Tier::Cold, false, 1));
    assert_eq!(find(&store, "kept").len(), 2);
}

#[test]
fn an_object_lost_in_the_grace_period_is_uploaded_again() {
    let scene = Scene::new("warm_after: 0");
    let store = scene.open();
    add_segment(&store, "kept", [0]);
    store.tier().unwrap();
    scene.objects.delete(&scene.objects.keys()[0]).unwrap();
    scene.clock.set(HOUR);
    store.tier().unwrap();
    assert_eq!((store.stats().segments[0].is_local, scene.objects.keys().len()), (true, 1));
}

#[test]
fn the_least_recently_used_copy_goes_first_even_after_a_restart() {
    let mut scene = Scene::new("warm_after: 0, local_grace_period: 0");
    let store = scene.open();
    ["aa", "bb", "cc"].iter().for_each(|word| add_segment(&store, word, [0]));
    store.tier().unwrap();
    scene.settings.cache_max_bytes = store.stats().segments[0].size_bytes * 5 / 2;
    drop(store);
    let downloads_for = |words: &[&str]| {
        let store = scene.open();
        words.iter().for_each(|word| assert_eq!(find(&store, word).len(), 1));
        assert!(store.stats().cache_bytes <= scene.settings.cache_max_bytes);
        store.stats().counters.downloads
    };
    assert_eq!(downloads_for(&["aa", "bb", "aa"]), 2);
    assert_eq!(downloads_for(&["cc"]), 1);
    assert_eq!(downloads_for(&["aa", "cc"]), 0);
    assert_eq!(downloads_for(&["bb"]), 1);
}

#[test]
fn a_remote_segment_without_its_object_store_is_an_error() {
    let scene = Scene::new("warm_after: 0, local_grace_period: 0");
    let store = scene.open();
    add_segment(&store, "far", [0]);
    store.tier().unwrap();
    drop(store);
    let error = try_find(&scene.options().open("db").unwrap(), "far").unwrap_err();
    assert!(
        matches!(&error, Error::Settings { cause, .. } if cause.contains("s3_bucket")),
        "{error}"
    );
}

#[test]
fn retention_spares_young_events_and_running_searches() {
    let scene =
        Scene::new("retention: 1h, warm_after: 0, local_grace_period: 0, cache_max_bytes: 0");
    let store = scene.open();
    add_segment(&store, "old", 0..10);
    add_segment(&store, "mixed", [0, 3000]);
    scene.clock.set(HOUR / 2);
    store.tier().unwrap();
    let search = store.search(&Query::all()).events().unwrap();
    scene.clock.set(HOUR * 3 / 2);
    store.tier().unwrap();
    assert_eq!((find(&store, "").len(), search.map(Result::unwrap).count()), (2, 12));
    store.tier().unwrap();
    assert_eq!((scene.objects.keys().len(), scene.list("db/segments").len()), (1, 1));
}

#[test]
fn a_lost_object_is_reported_and_holds_up_no_other_segment() {
    let scene = Scene::new("warm_after: 0, cold_after: 1h, local_grace_period: 0");
    let store = scene.open();
    ["lost", "kept"].iter().for_each(|word| add_segment(&store, word, [0]));
    store.tier().unwrap();
    let key = store.stats().segments[0].object_key.clone().unwrap();
    scene.objects.delete(&key).unwrap();
    scene.clock.set(HOUR);
    let error = store.tier().unwrap_err();
    assert!(error.to_string().contains(&key), "{error}");
    let tiers = Vec::from_iter(store.stats().segments.iter().map(|segment| segment.tier));
    assert_eq!(tiers, [Tier::Warm, Tier::Cold]);
    assert!(try_find(&store, "lost").is_err());
}
