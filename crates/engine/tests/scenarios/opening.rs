use crate::refused;
use crate::rig::*;
use logstor::disk::OsDisk;
use logstor::{Error, Options, Store};
use std::time::Duration;

fn untouched_by(files: &Files, attempt: impl Fn(&std::path::Path) -> String) -> String {
    let dir = tempfile::tempdir().unwrap();
    write_files(&OsDisk, dir.path(), files);
    let message = attempt(dir.path());
    assert!(real_files(dir.path()) == *files);
    message
}

#[test]
fn another_programs_data_files_are_left_untouched() {
    let files = Files::from([("ls_0-0-Data.db".into(), noise(1, 8192))]);
    let message = untouched_by(&files, |dir| refused!(Store::open(dir), Error::NoManifest(_)));
    assert!(message.contains("no manifest"), "{message}");
    untouched_by(&files, |dir| refused!(Options::new().verify(dir), Error::NoManifest(_)));
}

#[test]
fn a_newer_version_is_named_and_left_untouched() {
    let rig = Rig::default();
    fill(&rig.open().table("t").unwrap(), 0..3, 0);
    let newer = rig.altered("ls_0-Manifest.db", |bytes| {
        bytes[8] = 3;
        let (covered, crc) = bytes.split_last_chunk_mut().unwrap();
        *crc = crc32fast::hash(covered).to_le_bytes();
    });
    let mut files = newer.files();
    files.remove(std::path::Path::new("ls_0-Lock")).unwrap();
    let message = untouched_by(&files, |dir| {
        refused!(Options::new().verify(dir), Error::NewerFormat { .. });
        refused!(Store::open(dir), Error::NewerFormat { .. })
    });
    assert!(message.starts_with("format version 3 is newer"), "{message}");
}

#[test]
fn nothing_is_created_without_leave_or_with_senseless_options() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    refused!(tiny().create(false).open(&path), Error::NoStore(_));
    refused!(tiny().read_only(true).open(&path), Error::NoStore(_));
    refused!(tiny().verify(&path), Error::NoStore(_));
    for (options, named) in [
        (tiny().segment_size_bytes(0), "segment size"),
        (tiny().segment_size_bytes(5000), "segment size"),
        (tiny().file_size_bytes(12 << 10), "file size"),
        (tiny().size_limit_bytes(1), "size limit"),
        (tiny().space_factor(f64::NAN), "space factor"),
        (tiny().sync_interval(Duration::ZERO), "sync interval"),
        (tiny().group_size_bytes(0), "group size"),
    ] {
        refused!(options.open(&path), Error::Invalid(why) if why.contains(named));
    }
    assert!(!path.exists());
}

#[test]
fn sizes_are_fixed_at_creation_and_missing_parents_are_made() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a/b/ü ñ");
    tiny().open(&path).unwrap();
    let stats = Store::open(&path).unwrap().stats();
    assert_eq!((stats.segment_size_bytes, stats.file_size_bytes), (SEGMENT_BYTES, FILE_BYTES));
}

#[test]
fn shards_share_a_directory_and_nothing_else() {
    let dir = tempfile::tempdir().unwrap();
    let open = |shard| {
        tiny()
            .blob_cutoff_bytes(CUTOFF_BYTES)
            .shard(shard)
            .open(dir.path())
            .unwrap()
            .table("t")
            .unwrap()
    };
    let shards = [0, 1, 10];
    for (table, shard) in shards.map(open).iter().zip(shards) {
        fill(table, 0..700, shard.into());
        table.put("blob", noise(shard.into(), 20_000)).unwrap();
    }
    assert!(dir.path().join("ls_10-1-Data.db").exists());
    let emptied = open(1);
    emptied.truncate().unwrap();
    emptied.store().compact().unwrap();
    for shard in [0, 10] {
        let mut expected = filled(0..700, shard.into());
        expected.insert("blob".into(), noise(shard.into(), 20_000));
        assert!(entries(open(shard).scan()) == expected);
    }
}

#[test]
fn an_empty_newest_file_is_no_data_and_no_number_goes_back() {
    let rig = Rig::default();
    let store = rig.open();
    fill(&store.table("t").unwrap(), 0..100, 0);
    let stats = store.stats();
    let rig = rig.altered(format!("ls_0-{}-Data.db", stats.data_files), Vec::clear);
    let store = rig.open();
    assert_eq!(store.stats().last_commit, stats.last_commit);
    fill(&store.table("t").unwrap(), 0..2000, 1);
    assert!(store.stats().data_files > stats.data_files);
    assert!(contents(&rig.crashed().open_by_scan())["t"] == filled(0..2000, 1));
}

#[test]
fn work_that_a_crash_interrupted_resumes_by_itself() {
    let rig = Rig::default();
    let store = rig.open();
    let tables = ["a", "b"].map(|name| store.table(name).unwrap());
    (0..4000).for_each(|number| fill(&tables[number as usize % 2], [number], 0));
    let pending = store.stats().unseparated_segments;
    assert!(pending > 40);
    let store = rig.crashed().open_with_threads();
    eventually(|| store.stats().unseparated_segments < pending / 4);
    fill(&store.table("a").unwrap(), 0..4000, 1);
}

#[test]
#[cfg(unix)]
fn three_thousand_data_files_work_with_256_descriptors() {
    use crate::child;
    use logstor::IoPath;

    let Some(dir) = child::dir() else {
        // Each new file takes several syncs, which are free in shared memory.
        let dir = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let launcher = ["sh", "-c", r#"ulimit -n 256 && exec "$@""#, "sh"];
        return child::finish(child::start(dir.path(), &launcher));
    };
    let options = Options::new().segment_size_bytes(4096).file_size_bytes(4096).space_factor(1.05);
    for (round, io_path) in [IoPath::Positional, IoPath::Mapped].into_iter().enumerate() {
        let table = options.clone().io_path(io_path).open(&dir).unwrap().table("t").unwrap();
        for number in (0..3000).step_by(1 + 9 * round) {
            table.put(key(number), noise(number, 3900)).unwrap();
        }
        assert!(table.store().stats().data_files >= 3000);
        assert!((0..3000).all(|it| table.get(key(it)).unwrap().unwrap() == noise(it, 3900)));
        table.store().close().unwrap();
    }
    assert!(options.verify(&dir).unwrap().is_sound());
    child::ready();
}
