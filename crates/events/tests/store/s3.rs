//! Tiering over HTTP.

use crate::s3_server::{Health, S3Server};
use crate::scene::{Scene, add_segment, append, event, find, try_find};
use logstor_events::{Error, Query, Store, Tier, Timestamp};
use std::time::Duration;

const DAY: Duration = Duration::from_secs(86_400);

fn scene_on(server: &S3Server, settings: &str) -> (Scene, Store) {
    let scene = Scene { settings: server.settings(settings), ..Scene::new("") };
    scene.clock.set(DAY);
    let store = scene.options().open("db").unwrap();
    (scene, store)
}

fn key_of(store: &Store) -> String {
    store.stats().segments[0].object_key.clone().unwrap()
}

#[test]
fn a_segment_goes_warm_then_cold_then_expires() {
    let server = S3Server::start();
    let (scene, store) = scene_on(&server, "s3_prefix: /team a/app/, retention: 90d");
    add_segment(&store, "old", 0..100);
    let bytes = scene.read("db/segments/0000000001.lsg");
    store.tier().unwrap();
    let warm = key_of(&store);
    assert!(warm.starts_with("team a/app/"), "{warm}");
    assert_eq!(std::fs::read(server.path_of(&warm)).unwrap(), bytes);
    assert_eq!(scene.list("db/segments"), ["0000000001.lsf"]);

    server.take_requests();
    scene.clock.set(31 * DAY);
    store.tier().unwrap();
    let (cold, requests) = (key_of(&store), server.take_requests());
    assert_eq!(store.stats().segments[0].tier, Tier::Cold);
    assert!(
        requests.iter().any(|it| it.starts_with("PUT") && it.ends_with("REDUCED_REDUNDANCY")),
        "{requests:?}"
    );
    assert!(!server.path_of(&warm).exists() && server.path_of(&cold).exists());
    assert_eq!(find(&store, "old").len(), 100);

    scene.clock.set(91 * DAY);
    store.tier().unwrap();
    assert!(!server.path_of(&cold).exists());
    assert_eq!((find(&store, "").len(), store.stats().cache_bytes), (0, 0));
}

#[test]
fn an_outage_gives_an_error_and_loses_nothing() {
    for health in [Health::Down, Health::Overloaded, Health::Silent] {
        let server = S3Server::start();
        let (mut scene, store) = scene_on(&server, "");
        add_segment(&store, "remote", 0..100);
        store.tier().unwrap();
        add_segment(&store, "local", 100..200);
        drop(store);

        server.set_health(health);
        let patience =
            std::mem::replace(&mut scene.settings.s3_timeout, Duration::from_millis(200));
        let store = scene.options().open("db").unwrap();
        assert!(matches!(store.tier(), Err(Error::ObjectStore { .. })), "{health:?}");
        assert_eq!(store.stats().segments[1].tier, Tier::Hot);
        assert!(matches!(try_find(&store, "remote OR local"), Err(Error::ObjectStore { .. })));
        assert!(matches!(
            store.search(&Query::phrase("remote")).count(),
            Err(Error::ObjectStore { .. })
        ));
        // What the bloom filter or the time range rules out needs no server.
        assert_eq!(find(&store, "local").len(), 100);
        assert_eq!(
            store
                .search(&Query::all())
                .since(Timestamp::from_seconds(100))
                .events()
                .unwrap()
                .count(),
            100
        );
        drop(store);

        server.set_health(Health::Up);
        scene.settings.s3_timeout = patience;
        let store = scene.options().open("db").unwrap();
        store.tier().unwrap();
        assert!(store.stats().segments.iter().all(|segment| !segment.is_local));
        assert_eq!(find(&store, "remote OR local").len(), 200);
    }
}

#[test]
fn the_cache_outlives_a_restart_and_the_server() {
    let server = S3Server::start();
    let (scene, store) = scene_on(&server, "");
    add_segment(&store, "kept", 0..100);
    store.tier().unwrap();
    assert_eq!(find(&store, "kept").len(), 100);
    drop(store);
    server.set_health(Health::Down);
    server.take_requests();
    assert_eq!(find(&scene.options().open("db").unwrap(), "kept").len(), 100);
    assert_eq!(server.take_requests(), [""; 0]);
}

#[test]
fn a_changed_or_missing_object_is_an_error_that_names_it() {
    let server = S3Server::start();
    let (_, store) = scene_on(&server, "");
    add_segment(&store, "gone", 0..100);
    store.tier().unwrap();
    let key = key_of(&store);
    let mut bytes = std::fs::read(server.path_of(&key)).unwrap();
    bytes[50] ^= 1;
    std::fs::write(server.path_of(&key), bytes).unwrap();
    assert!(
        matches!(try_find(&store, "gone"), Err(Error::Damaged { path, .. }) if path.as_os_str() == &*key)
    );
    std::fs::remove_file(server.path_of(&key)).unwrap();
    assert!(try_find(&store, "gone").unwrap_err().to_string().contains(&key));
}

#[test]
fn a_wrong_secret_keeps_the_segment_local() {
    let server = S3Server::start();
    let mut scene = Scene { settings: server.settings(""), ..Scene::new("") };
    scene.settings.s3_secret_access_key = Some("mistyped".into());
    let store = scene.options().open("db").unwrap();
    add_segment(&store, "safe", [0]);
    let error = store.tier().unwrap_err().to_string();
    assert!(error.contains("403") && !format!("{error} {store:?}").contains("mistyped"), "{error}");
    assert!(store.stats().segments[0].is_local);
}

#[test]
fn a_large_segment_goes_up_in_parts() {
    let server = S3Server::start();
    let (_, store) = scene_on(&server, "compression: none");
    let events: Vec<_> = (0..17).map(|n| event(n, vec![b'!' + n as u8 % 10; 1 << 20])).collect();
    append(&store, &events);
    store.flush().unwrap();
    store.tier().unwrap();
    assert_eq!(
        server.take_requests().iter().filter(|request| request.contains("partNumber")).count(),
        2
    );
    assert!(find(&store, "") == events);
}

#[test]
fn it_works_inside_an_async_runtime() {
    let server = S3Server::start();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let (_, store) = scene_on(&server, "");
        add_segment(&store, "async", 0..3);
        store.tier().unwrap();
        assert_eq!(find(&store, "async").len(), 3);
    });
}

#[test]
fn settings_that_cannot_make_a_request_are_refused_at_opening() {
    let server = S3Server::start();
    for (field, value) in [(0, "127.0.0.1"), (1, "a b"), (2, "us east"), (3, "id\n")] {
        let mut scene = Scene { settings: server.settings(""), ..Scene::new("") };
        let it = &mut scene.settings;
        *[&mut it.s3_endpoint, &mut it.s3_bucket, &mut it.s3_region, &mut it.s3_access_key_id]
            [field] = Some(value.into());
        assert!(matches!(scene.options().open("db"), Err(Error::Settings { .. })), "{value}");
    }
}

/// The upload takes at least 3.2 seconds, and the timeout is 2.
#[test]
fn an_upload_may_outlast_the_timeout() {
    let server = S3Server::start();
    let mut scene =
        Scene { settings: server.settings("compression: none, s3_timeout: 2s"), ..Scene::new("") };
    scene.settings.s3_endpoint = Some(server.behind_a_slow_link());
    scene.clock.set(DAY);
    let store = scene.options().open("db").unwrap();
    append(&store, &[event(0, vec![b'!'; 2 << 20])]);
    store.flush().unwrap();
    store.tier().unwrap();
    assert_eq!(store.stats().segments[0].tier, Tier::Warm);
}
