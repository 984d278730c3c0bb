//! Stores in each format version, which every later release must read. Their files must never be
//! written again: a new format gets a new fixture beside these.

use crate::scene::{Scene, append, event, find, parse_settings};
use logstor_disk::ManualClock;
use logstor_events::resume::{Outcome, Resumer};
use logstor_events::{Batch, InputOptions, Store};
use logstor_events::{Event, Level, MemoryObjectStore, ObjectStore, Options, Step, Task, Tier};
use std::fs;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");
const PART: usize = 120;

/// Four parts: in the object store with zstd, in L2 with LZ4, in L0 uncompressed, and in the WAL.
fn events() -> Vec<Event> {
    let one = |n: i64| {
        let line = match n % 4 {
            0 => format!(
                "part{} user u{n} from 10.0.{}.7 port {:05}",
                n as usize / PART,
                n % 256,
                n * 37
            )
            .into_bytes(),
            1 => {
                format!("request {n:08x}-00aa-4bbb-8ccc-0123456789ab trace {:016x}", n << 40 | 0xf1)
                    .into_bytes()
            }
            2 => format!("Größe {} ΟΔΟΣ {}", 1_000_000 + n, "z".repeat(70)).into_bytes(),
            _ => b"caf\xe9 \0 line".to_vec(),
        };
        let plain = event(n / 3 * 10 - n % 2, line).with_field("n", n);
        match n % 3 {
            0 => plain,
            _ => plain
                .with_field("ratio", n as f64 / 7.0)
                .with_field("ok", n % 5 == 0)
                .with_field("zone", ["a", "é"][n as usize % 2]),
        }
    };
    (0..4 * PART as i64).map(one).collect()
}

fn options(compression: &str, objects: &MemoryObjectStore) -> Options {
    let settings = format!(
        "compression: {compression}, page_rows: 50, row_group_size: 8kb, wal_segment_size: 32kb, local_grace_period: 0"
    );
    let clock = Arc::new(ManualClock::default());
    clock.set(Duration::from_secs(10 * 86_400));
    let options = Options::new().settings(parse_settings(&settings)).background_threads(false);
    options.clock(clock).store_id(1).object_store(Arc::new(objects.clone()))
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy(&from, &to)
        } else {
            fs::write(to, fs::read(from).unwrap()).unwrap()
        }
    }
}

#[test]
fn version_1_gives_every_event() {
    // Its filters lack the words that a person sees, so a search cannot pass over its warm segment.
    gives_every_event(FIXTURE.as_ref(), false);
}

#[test]
fn version_2_gives_every_event() {
    gives_every_event(&Path::new(FIXTURE).with_file_name("v2"), true);
}

fn gives_every_event(fixture: &Path, spares_download: bool) {
    let (dir, objects) = (tempfile::tempdir().unwrap(), MemoryObjectStore::new());
    copy(&fixture.join("store"), dir.path());
    let store = options("lz4", &objects).open(&dir).unwrap();
    let stats = store.stats();
    let places: Vec<_> =
        stats.segments.iter().map(|segment| (segment.level, segment.tier)).collect();
    assert_eq!(places, [(Level::L0, Tier::Warm), (Level::L2, Tier::Hot), (Level::L0, Tier::Hot)]);
    if spares_download {
        assert_eq!(find(&store, "part1").len(), PART / 4);
    }
    let mut object = fs::File::open(fixture.join("object.lsg")).unwrap();
    objects.put(stats.segments[0].object_key.as_ref().unwrap(), &mut object, None).unwrap();
    assert_eq!((stats.memtable_events, find(&store, "part1").len()), (PART as u64, PART / 4));

    let mut expected = events();
    expected.sort_by_key(|event| event.time);
    assert_eq!(find(&store, ""), expected);
    for query in ["user", "0123456789AB", "größe οδος", "caf line", &"z".repeat(70)] {
        assert_eq!(find(&store, query).len(), PART, "{query}");
    }
    (0..4 * PART)
        .step_by(4)
        .for_each(|n| assert_eq!(find(&store, &format!("u{n} n={n}")).len(), 1));
    assert_eq!(store.stats().counters.damaged_copies, 0);
}

/// Resumes logs that each hold their name and `text`. Gives the number of new lines.
fn resume(store: &Store, names: &[&str], text: &str) -> u64 {
    let (scene, mut outcome) = (Scene::new(""), Outcome::default());
    let mut resumer =
        Resumer::new(Some(store), Arc::new(scene.disk.clone()), Box::new(|_| None)).unwrap();
    let mut sink = |batch: &mut Batch| store.append_batch(batch).map(ControlFlow::Continue);
    for name in names {
        scene.write(name, format!("{name}{text}").as_bytes());
        resumer.catch_up(name.as_ref(), &InputOptions::default(), &mut sink, &mut outcome).unwrap();
    }
    outcome.counts.lines
}

#[test]
fn version_2_keeps_its_place_in_each_log() {
    let dir = tempfile::tempdir().unwrap();
    copy(&Path::new(FIXTURE).with_file_name("v2/resumed"), dir.path());
    let store = options("lz4", &MemoryObjectStore::new()).open(&dir).unwrap();
    assert_eq!(resume(&store, &["flushed", "logged"], " one\ntwo\n"), 2);
    assert_eq!([find(&store, "one").len(), find(&store, "two").len()], [2, 2]);
}

/// The first release's `logstor events` ingested the same three lines into L2, and again into L0.
#[test]
fn an_old_index_is_not_believed_and_compaction_replaces_it() {
    let dir = tempfile::tempdir().unwrap();
    copy(&Path::new(FIXTURE).with_file_name("v1-words"), dir.path());
    let store = Options::new().background_threads(false).open(&dir).unwrap();
    let registry = || -> serde_json::Value {
        serde_json::from_slice(&fs::read(dir.path().join("meta.json")).unwrap()).unwrap()
    };
    let check = || {
        for (query, count) in [
            ("timeout", 2),
            ("error", 2),
            ("连接", 2),
            ("time*", 2),
            ("NOT error", 4),
            ("ntimeout", 0),
        ] {
            assert_eq!(find(&store, query).len(), count, "{query}");
        }
    };
    check();
    assert_eq!(registry()["version"], 1);
    while store.step(Task::Compact).unwrap() != Step::Idle {}
    check();
    let (registry, versions) = (registry(), [2, 2].map(serde_json::Value::from));
    assert_eq!(registry["version"], 2);
    let segments = registry["registry"]["segments"].as_array().unwrap();
    assert!(segments.iter().map(|segment| &segment["contents"]["version"]).eq(&versions));
}

#[test]
#[ignore = "it shows how the fixture was made, and writes one to LOGSTOR_NEW_FIXTURE"]
fn make_a_fixture() {
    let dir = std::path::PathBuf::from(std::env::var_os("LOGSTOR_NEW_FIXTURE").unwrap());
    let objects = MemoryObjectStore::new();
    for (index, (part, compression)) in
        events().chunks(PART).zip(["zstd", "lz4", "none", "none"]).enumerate()
    {
        let store = options(compression, &objects).open(dir.join("store")).unwrap();
        append(&store, part);
        match index {
            0 => store.flush().and_then(|()| store.tier()).unwrap(),
            1 => store.flush().and_then(|()| store.compact()).unwrap(),
            2 => store.flush().unwrap(),
            _ => {}
        }
    }
    let store = options("lz4", &objects).open(dir.join("resumed")).unwrap();
    resume(&store, &["flushed"], " one\n");
    store.flush().unwrap();
    resume(&store, &["logged"], " one\n");
    objects
        .get(&objects.keys()[0], &mut fs::File::create(dir.join("object.lsg")).unwrap())
        .unwrap();
}
