//! A store that a forked child inherits. One test, so that no other's threads are caught by a fork.
#![cfg(unix)]

mod child;

use logstor_events::{Error, Event, Query, Store, Task, Timestamp};
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(dir).unwrap().map(|file| file.unwrap().path()) {
        match path.is_dir() {
            true => found.extend(files(&path)),
            false => _ = found.insert(path.clone(), fs::read(path).unwrap()),
        }
    }
    found
}

#[test]
fn an_inherited_store_refuses_every_call_and_the_child_can_open_it_later() {
    let dir = tempfile::tempdir().unwrap();
    let (event, query) =
        (Event::new(Timestamp::from_seconds(1), "line"), Query::parse("line").unwrap());
    let store = Store::open(&dir).unwrap();
    store.append(&event).unwrap();
    store.flush().unwrap();
    store.append(&event).unwrap();
    store.sync().unwrap();
    let searches = [(); 2].map(|()| store.search(&query).events().unwrap());
    let before = files(dir.path());

    let inherited = (store, searches);
    let ((store, _), child) = child::fork(inherited, |(store, [mut used, unused]), parent| {
        let results = [
            store.append(&event),
            store.sync(),
            store.flush(),
            store.compact(),
            store.tier(),
            store.step(Task::Flush).map(drop),
            store.search(&query).count().map(drop),
            store.search(&query).events().map(drop),
            used.next().unwrap().map(drop),
        ];
        results.into_iter().for_each(|it| assert!(it.unwrap_err().to_string().contains("fork")));
        assert!(used.next().is_none());
        assert_eq!(store.stats().events(), 0);
        drop((store, used, unused));
        assert_eq!(child::lock_descriptors(), 0);
        parent.pass_turn();
        // New threads take over the stacks of the vanished ones, and must not trip over their traces.
        for _ in 0..20 {
            let store = Store::open(&dir).unwrap();
            store.append(&event).unwrap();
            store.close().unwrap();
        }
    });
    assert!(files(dir.path()) == before);
    assert!(matches!(Store::open(&dir), Err(Error::InUse(_))));
    let (store, closer) = child::fork(store, |store, _| {
        assert!(store.close().unwrap_err().to_string().contains("fork"));
    });
    closer.finish();
    assert!(files(dir.path()) == before);
    store.close().unwrap();
    child.finish();
    assert_eq!(Store::open(&dir).unwrap().search(&query).count().unwrap(), 22);
}
