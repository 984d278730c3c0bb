use crate::rig::*;
use crate::watched_disk::counting_reads;
use logstor::{IoPath, Store, Task};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const INDEX: &str = "ls_0-Index.db";

/// Opens, and says how many bytes that scanned.
fn open_counting(rig: &Rig) -> (Store, u64) {
    let scanned = Arc::new(AtomicU64::new(0));
    let heard = scanned.clone();
    let options = rig.options().on_progress(move |progress| {
        heard.fetch_max(if progress.task == Task::Open { progress.done } else { 0 }, Relaxed);
    });
    (options.open("db").unwrap(), scanned.load(Relaxed))
}

fn index(rig: &Rig) -> Vec<u8> {
    rig.files().remove(Path::new(INDEX)).unwrap()
}

#[test]
fn opening_scans_only_what_came_after_it_and_one_put_does_not_rewrite_it() {
    let rig = Rig::default();
    fill(&rig.open().table("t").unwrap(), 0..10_000, 0);
    let saved = index(&rig);
    let (store, scanned_bytes) = open_counting(&rig);
    assert!(scanned_bytes <= SEGMENT_BYTES);
    fill(&store.table("t").unwrap(), [0], 1);
    store.close().unwrap();
    assert!(index(&rig) == saved);
}

#[test]
fn opening_reads_no_record_for_each_value_in_pieces() {
    let (rig, values) =
        (Rig::default(), Entries::from_iter((0..300).map(|it| (key(it).into(), noise(it, 5000)))));
    let table = rig.open().table("t").unwrap();
    values.iter().for_each(|(key, value)| table.put(key, value).unwrap());
    let live_bytes = table.store().stats().live_bytes;
    drop(table);
    let (disk, reads) = counting_reads(&rig.disk);
    let store = rig.options().disk(disk).io_path(IoPath::Positional).open("db").unwrap();
    assert!(reads.load(Relaxed) < 50, "{reads:?} reads");
    assert!(contents(&store)["t"] == values && store.stats().live_bytes == live_bytes);
}

#[test]
fn it_is_saved_in_the_background() {
    let rig = Rig::default();
    let store = rig.open_with_threads();
    fill(&store.table("t").unwrap(), 0..10_000, 0);
    eventually(|| {
        logstor::disk::read_file(&rig.disk, &Path::new("db").join(INDEX), u64::MAX).is_ok()
    });
}

#[test]
fn deleted_stale_cut_flipped_or_foreign_it_gives_the_same_state() {
    let (rig, other) = (Rig::default(), Rig::default());
    for rig in [&rig, &other] {
        let store = rig.open();
        ["a", "b", "c"].iter().for_each(|name| fill(&store.table(name).unwrap(), 0..500, 0));
        (3..8).for_each(|number| store.table("a").unwrap().put([number], noise(9, 9000)).unwrap());
    }
    let (stale, store) = (index(&rig), rig.open());
    let table = store.table("a").unwrap();
    (0..250).for_each(|number| table.delete(key(number * 2)).unwrap());
    (0..5).for_each(|number| table.put([number], noise(number.into(), 9000)).unwrap());
    (1..6).for_each(|version| fill(&table, 400..700, version));
    store.table("b").unwrap().truncate().unwrap();
    store.compact().unwrap();
    let (expected, live_bytes) = (contents(&store), store.stats().live_bytes);
    store.close().unwrap();

    let (fresh, mut deleted) = (index(&rig), rig.files());
    deleted.remove(Path::new(INDEX));
    let mut rigs = vec![Rig::holding(&deleted)];
    for bytes in [stale, index(&other), fresh.clone()] {
        rigs.push(rig.altered(INDEX, |index| *index = bytes));
    }
    for at in (0..fresh.len()).step_by(fresh.len() / 20) {
        rigs.push(rig.altered(INDEX, |index| index.truncate(at)));
        rigs.push(rig.altered(INDEX, |index| index[at] ^= 4));
    }
    for store in rigs.iter().map(Rig::open) {
        assert!(contents(&store) == expected && store.stats().live_bytes == live_bytes);
    }
}
