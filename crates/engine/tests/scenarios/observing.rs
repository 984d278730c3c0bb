use crate::child;
use crate::rig::*;
use logstor::{RecordKind, Task};
use std::sync::{Arc, Mutex};

/// Leaves work for the separator and for compaction, and has it done.
fn work(store: &logstor::Store) {
    let tables = ["a", "b"].map(|name| store.table(name).unwrap());
    (0..1000).for_each(|number| fill(&tables[number as usize % 2], [number], 0));
    store.compact().unwrap();
    (0..1000).step_by(4).for_each(|number| fill(&tables[0], [number], 1));
    store.compact().unwrap();
}

#[test]
fn opening_recovery_separation_and_compaction_are_traced() {
    // In a process of its own, since `tracing` caches for all threads whether anybody listens.
    if let Some(dir) = child::dir() {
        let log = std::fs::File::create(dir.join("log")).unwrap();
        let subscriber = tracing_subscriber::fmt().with_ansi(false).with_writer(log);
        subscriber.with_max_level(tracing::Level::DEBUG).init();
        let rig = Rig::default();
        let store = rig.open();
        work(&store);
        rig.crashed().open();
        return child::ready();
    }
    let dir = tempfile::tempdir().unwrap();
    child::finish(child::start(dir.path(), &[]));
    let log = std::fs::read_to_string(dir.path().join("log")).unwrap();
    for words in [
        ["open{path=db shard=0}", "created a store"],
        ["recovery{clean=false}", "keys=1000"],
        ["separation{victims=", "retired="],
        ["compaction{purpose=Compaction", "written="],
    ] {
        let found = log.lines().any(|line| words.iter().all(|word| line.contains(word)));
        assert!(found, "{words:?} is not in:\n{log}");
    }
    assert!(!log.contains("WARN") && !log.contains("ERROR") && !log.contains("key0"), "{log}");
}

#[test]
fn long_work_reports_progress_to_its_end() {
    let (rig, reports) = (Rig::default(), Arc::new(Mutex::new(Vec::new())));
    let heard = reports.clone();
    let options = rig.options().on_progress(move |progress| heard.lock().unwrap().push(progress));
    let store = options.open("db").unwrap();
    work(&store);
    store.backup("copy").unwrap();
    for task in [Task::Open, Task::Verify, Task::Compact, Task::Copy] {
        let last = *reports.lock().unwrap().iter().rfind(|it| it.task == task).unwrap();
        assert!(last.done == last.total && last.total > 0, "{last:?}");
    }
}

#[test]
fn statistics_match_the_directory_and_a_recount() {
    let dir = tempfile::tempdir().unwrap();
    let options = tiny().background_threads(false).blob_cutoff_bytes(20_000);
    let store = options.open(dir.path()).unwrap();
    work(&store);
    let table = store.table("a").unwrap();
    table.put("blob", noise(1, 30_000)).unwrap();
    table.put("pieces", noise(2, 15_000)).unwrap();
    (0..100).for_each(|number| table.delete(key(number)).unwrap());
    store.sync().unwrap();

    let (stats, files) = (store.stats(), real_files(dir.path()));
    let sizes = |kind| {
        files.iter().filter(move |(name, _)| is_named(name, kind)).map(|it| it.1.len() as u64)
    };
    assert_eq!(
        (stats.data_files, stats.data_bytes),
        (sizes("Data").count() as u64, sizes("Data").sum())
    );
    assert_eq!((stats.blobs, stats.blob_bytes), (1, sizes("Blob").sum()));
    let parts = stats.live_bytes + stats.tombstone_bytes + stats.dead_bytes + stats.free_bytes;
    assert!(parts == stats.data_bytes && stats.dead_bytes >= 50 * 100, "{stats:#?}");

    let segments = store.segments();
    let live: Vec<_> = records(&store).into_iter().filter(|it| it.live).collect();
    let pieces = live.iter().filter(|it| matches!(it.kind, RecordKind::Piece(_))).count();
    assert!(pieces > 1);
    assert_eq!((stats.keys, live.len() - pieces), (952, 952));
    assert_eq!(stats.live_bytes, live.iter().map(|it| u64::from(it.size_bytes)).sum::<u64>());
    let in_use = segments.iter().filter(|it| it.used_bytes > 0).count() as u64;
    assert_eq!(stats.utilisation_histogram.iter().sum::<u64>(), in_use);
    assert_eq!(stats.user_bytes_written, 1250 * 109 + 30_004 + 15_006 + 50 * 9);
    assert!(stats.separator_bytes_written > 0 && stats.compaction_bytes_written > 0);
    assert!(stats.index_memory_bytes > 951 * 9);

    #[cfg(target_os = "linux")]
    {
        // What `du` counts. Only the ledger, the saved index and rounding are beyond the statistics.
        use std::os::unix::fs::MetadataExt;
        let blocks = files.keys().map(|name| dir.path().join(name).metadata().unwrap().blocks());
        let (used, stated) = (512 * blocks.sum::<u64>(), stats.data_bytes + stats.blob_bytes);
        assert!(used < stated + 2 * FILE_BYTES, "{used} on disk, {stated} stated");
    }
}
