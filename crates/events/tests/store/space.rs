//! A store that holds little takes little.

use crate::scene::{event, find};
use logstor_events::Store;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// For each file its size or its blocks, whichever is more.
fn taken_bytes(path: &Path) -> u64 {
    let metadata = path.metadata().unwrap();
    let inside = path.read_dir().into_iter().flatten().map(|it| taken_bytes(&it.unwrap().path()));
    metadata.len().max(metadata.blocks() * 512) + inside.sum::<u64>()
}

#[test]
fn with_default_options_many_short_runs_take_under_a_mebibyte() {
    let dir = tempfile::tempdir().unwrap();
    let events: Vec<_> = (0..200).map(|run| event(run, format!("run {run}"))).collect();
    for (run, event) in events.iter().enumerate() {
        let store = Store::open(&dir).unwrap();
        store.append(event).unwrap();
        store.sync().unwrap();
        for _ in ["open", "closed"] {
            let bytes = taken_bytes(dir.path());
            assert!(bytes <= 1 << 20, "{bytes} bytes in run {run}");
            store.close().unwrap();
        }
    }
    assert_eq!(find(&Store::open(&dir).unwrap(), "run"), events);
}
