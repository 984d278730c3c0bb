//! Damaged files give the whole answer or an error that names them.

use crate::scene::{Scene, add_segment, append, event, find, try_find};
use logstor_disk::Disk;
use logstor_events::{Error, Level};

const SEGMENT: &str = "db/segments/0000000001.lsg";

#[test]
fn no_flipped_byte_and_no_truncation_changes_an_answer() {
    let scene = Scene::new("page_rows: 8");
    let store = scene.open();
    append(
        &store,
        &Vec::from_iter((0..40).map(|n| event(n, format!("job {n} done")).with_field("n", n))),
    );
    store.flush().unwrap();
    let queries = ["", "job NOT 7", "33", "n>30"];
    let answers = queries.map(|query| find(&store, query));
    drop(store);
    for path in [SEGMENT, "db/meta.json"] {
        let (original, mut reported) = (scene.read(path), 0);
        for at in 0..original.len() {
            let mut flipped = original.clone();
            flipped[at] ^= 1 << (at % 8);
            for bytes in [&flipped, &original[..at]] {
                scene.write(path, bytes);
                let found = scene.options().read_only(true).open("db").and_then(|store| {
                    queries
                        .iter()
                        .map(|query| try_find(&store, query))
                        .collect::<Result<Vec<_>, _>>()
                });
                match found {
                    Ok(found) => assert_eq!(found, answers, "{path} at {at}"),
                    Err(Error::Damaged { path: named, .. }) if named.as_os_str() == path => {
                        reported += 1
                    }
                    Err(other) => panic!("{path} at {at}: {other}"),
                }
            }
        }
        assert!(reported > original.len() * 18 / 10, "{path}: {reported}");
        scene.write(path, &original);
    }
}

#[test]
fn a_store_without_its_registry_is_refused_untouched() {
    let scene = Scene::new("");
    add_segment(&scene.open(), "kept", [1]);
    scene.disk.remove("db/meta.json".as_ref()).unwrap();
    let error = scene.options().open("db").unwrap_err().to_string();
    assert!(error.starts_with("db/meta.json, offset 0: file is missing"), "{error}");
    assert_eq!((scene.list("db").len(), scene.list("db/segments").len()), (4, 1));
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let scene = Scene::new("");
    add_segment(&scene.open(), "kept", [1]);
    let mut segment = scene.read(SEGMENT);
    segment[4] = 3;
    let checksum = crc32fast::hash(&[&[0; 8], &segment[..32]].concat());
    segment[32..36].copy_from_slice(&checksum.to_le_bytes());
    scene.write(SEGMENT, &segment);
    assert!(matches!(try_find(&scene.open(), ""), Err(Error::NewerFormat { version: 3, .. })));
    let registry =
        format!(r#"{{"version":3,"checksum":{},"registry":[]}}"#, crc32fast::hash(b"3[]"));
    scene.write("db/meta.json", registry.as_bytes());
    assert!(matches!(scene.options().open("db"), Err(Error::NewerFormat { version: 3, .. })));
    let inside = r#"{"features":["visible_words","yet_to_come"]}"#;
    let checksum = crc32fast::hash(format!("2{inside}").as_bytes());
    scene.write(
        "db/meta.json",
        format!(r#"{{"version":2,"checksum":{checksum},"registry":{inside}}}"#).as_bytes(),
    );
    assert!(matches!(scene.options().open("db"), Err(Error::NewerFormat { version: 2, .. })));
}

#[test]
fn a_damaged_segment_is_not_spread_and_holds_up_no_other() {
    let scene = Scene::new("warm_after: 0, local_grace_period: 0");
    scene.clock.set(std::time::Duration::from_secs(100));
    let store = scene.open();
    (0..3).for_each(|n| add_segment(&store, "line", 10 * n..10 * n + 10));
    let mut bytes = scene.read(SEGMENT);
    bytes[40] ^= 1;
    scene.write(SEGMENT, &bytes);
    assert!(matches!(store.compact(), Err(Error::Damaged { .. })));
    assert!(store.stats().segments.iter().map(|segment| segment.level).eq([Level::L0, Level::L2]));
    drop(store);
    let store = scene.open();
    assert!(matches!(store.tier(), Err(Error::Damaged { .. })));
    assert!(store.stats().segments.iter().map(|segment| segment.is_local).eq([true, false]));
    assert_eq!((scene.objects.keys().len(), scene.read(SEGMENT)), (1, bytes));
}
