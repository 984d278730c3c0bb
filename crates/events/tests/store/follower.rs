//! Searching beside a writer.

use crate::scene::{Scene, add_segment, append, event, find};
use logstor_events::{Bookmark, Error, Options, Query, Timestamp};
use std::sync::Arc;

#[test]
fn the_writer_keeps_what_a_follower_may_read() {
    let scene = Scene::new("warm_after: 1s, local_grace_period: 0, retention: 1d");
    scene.clock.set(std::time::Duration::from_secs(100));
    let writer = scene.open();
    add_segment(&writer, "remote", 0..5);
    writer.tier().unwrap();
    add_segment(&writer, "local", 5..10);
    append(&writer, &[event(10, "unflushed")]);
    scene.write("db/wal/.DS_Store", b"not ours");
    let follower =
        scene.options().object_store(Arc::new(scene.objects.clone())).follow().open("db").unwrap();
    assert!(matches!(follower.append(&event(0, "")), Err(Error::ReadOnly)));
    assert!(matches!(scene.options().read_only(true).open("db"), Err(Error::InUse(_))));
    let (all, expire) = (Query::all(), || writer.flush().and_then(|()| writer.tier()).unwrap());
    let search = follower.search(&all).events().unwrap();
    drop(follower);
    scene.clock.set(std::time::Duration::from_secs(200_000));
    expire();
    assert_eq!((find(&writer, "").len(), search.map(Result::unwrap).count()), (0, 11));
    expire();
    assert_eq!((scene.list("db/segments").len(), scene.objects.keys().len()), (0, 0));
}

#[test]
fn a_follower_sees_each_event_once_while_threads_write() {
    let (dir, all) = (tempfile::tempdir().unwrap(), Query::all());
    let scene = Scene::new("flush_threshold: 16kb, compaction_interval: 5ms, l0_threshold: 2");
    let writer = Options::new().settings(scene.settings).open(&dir).unwrap();
    let (mut bookmark, mut seen) = (Bookmark::default(), Vec::new());
    std::thread::scope(|scope| {
        let writer = &writer;
        let threads = [0, 1000].map(|first| {
            scope
                .spawn(move || (first..first + 1000).for_each(|n| append(writer, &[event(n, "x")])))
        });
        let mut is_done = false;
        while !is_done {
            is_done = threads.iter().all(|thread| thread.is_finished());
            let follower = Options::new().follow().open(&dir).unwrap();
            seen.extend(
                follower
                    .search(&all)
                    .events_after(&mut bookmark)
                    .unwrap()
                    .map(|it| it.unwrap().time),
            );
        }
    });
    seen.sort();
    assert!(seen.into_iter().eq((0..2000).map(Timestamp::from_seconds)));
}
