use crate::refused;
use crate::rig::*;
use logstor::disk::{Disk, OpenMode};
use logstor::{Error, Store};
use std::path::Path;

fn closed_store() -> Rig {
    let rig = Rig::default();
    let table = rig.open_with_cutoff(CUTOFF_BYTES).table("t").unwrap();
    fill(&table, 0..300, 0);
    fill(&table, [7], 1);
    drop(table);
    rig
}

/// Whether a byte is one that the store relies on, or may come to.
fn matters(store: &Store, files: &Files) -> impl Fn(&Path, usize) -> bool + use<> {
    let (segments, files) = (store.segments(), files.clone());
    move |name, at| {
        let used = |it: &logstor::SegmentInfo| it.offset..it.offset + u64::from(it.used_bytes);
        match () {
            () if is_named(name, "Data") => {
                segments.iter().any(|it| it.path.ends_with(name) && used(it).contains(&(at as u64)))
            }
            // Old checkpoints, receipts and unused room are most of a ledger.
            () if is_named(name, "Ledger") => false,
            () => at < files[name].len(),
        }
    }
}

#[test]
fn verify_names_the_file_and_offset_of_a_flipped_byte_anywhere() {
    let rig = Rig::default();
    let options = rig.options().file_size_bytes(2 * SEGMENT_BYTES).blob_cutoff_bytes(150);
    let store = options.open("db").unwrap();
    let tables = ["a", "b"].map(|name| ordered(&store, name));
    tables.iter().for_each(|table| fill(table, 0..3, 0));
    store.compact().unwrap();
    tables[0].put("blob", noise(1, 160)).unwrap();
    store.sync().unwrap();
    tables[1].delete(key(0)).unwrap();
    tables[1].delete_prefix(key(1)).unwrap();
    let expected = contents(&store);
    store.close().unwrap();
    let (files, mut ledger_finds) = (rig.files(), 0);
    let matters = matters(&store, &files);
    assert_eq!((rig.count("Index"), rig.count("Blob")), (1, 1));

    for (name, bytes) in &files {
        let path = Path::new("db").join(name);
        let file = rig.disk.open(&path, OpenMode::Write).unwrap();
        // Every byte near data, and a sample of the long runs of zeros.
        let near_data = |at: usize| {
            bytes[at.saturating_sub(8)..bytes.len().min(at + 8)].iter().any(|&it| it > 0)
        };
        for at in (0..bytes.len()).filter(|&at| at % 251 == 0 || near_data(at)) {
            file.write_all_at(at as u64, &[bytes[at] ^ 1 << (at % 8)]).unwrap();
            let damage = options.verify("db").unwrap().damage;
            let near = |it: &logstor::Damage| (it.offset..it.offset + 4096).contains(&(at as u64));
            let named = damage.iter().any(|it| it.path == path && near(it));
            assert!(
                named || (damage.is_empty() && !matters(name, at)),
                "{name:?} {at}: {damage:?}"
            );
            ledger_finds += usize::from(named && is_named(name, "Ledger"));
            if !named {
                let store = options.clone().read_only(true).open("db").unwrap();
                assert!(contents(&store) == expected, "{name:?} {at} went unnoticed");
            }
            file.write_all_at(at as u64, &bytes[at..=at]).unwrap();
        }
    }
    assert!(ledger_finds > 100);
}

#[test]
fn a_damaged_value_is_an_error_that_names_its_place_and_never_an_older_value() {
    let (rig, path, offset) = closed_store().spoiled_at("value 20 version 0");
    let is_there =
        |it: &logstor::Damage| it.path == path && (offset - 40..offset).contains(&it.offset);
    let table = rig.open().table("t").unwrap();
    let message = refused!(table.get(key(20)), Error::Damaged(it) if is_there(it));
    assert!(
        message.contains("-Data.db, offset") && message.contains("logstor repair"),
        "{message}"
    );
    assert_eq!((table.scan().count(), table.scan().flatten().count()), (300, 299));
    refused!(table.store().backup("copy"), Error::Damaged(_));

    let (rig, ..) = closed_store().spoiled_at("value 7 version 1");
    for use_saved_index in [true, false] {
        let store = rig.options().use_saved_index(use_saved_index).open("db");
        refused!(store.and_then(|store| store.table("t")?.get(key(7))), Error::Damaged(_));
    }
}

#[test]
fn replay_does_not_stop_silently_at_damage_to_what_was_synced() {
    let rig = Rig::default();
    let table = rig.open().table("t").unwrap();
    for number in 0..4 {
        fill(&table, [number], 0);
        table.store().sync().unwrap();
    }
    let (rig, path, offset) = rig.spoiled_at("value 1 version 0");
    let near = offset - 64..offset;
    refused!(rig.options().open("db"), Error::Damaged(it) if it.path == path && near.contains(&it.offset));
    rig.options().repair("db", "new").unwrap();
    assert_eq!(contents(&rig.options().open("new").unwrap())["t"], filled([0, 2, 3], 0));
}

#[test]
fn repair_saves_the_rest_indexes_no_junk_and_changes_nothing() {
    let (rig, path, _) = closed_store().spoiled_at(&format!("{}value", key(20)));
    let before = rig.files();
    let report = rig.options().repair("db", "new").unwrap();
    assert_eq!((report.keys, report.damage.len(), &report.damage[0].path), (299, 1, &path));
    assert!(rig.files() == before);
    let mut expected = filled((0..300).filter(|&number| number != 20), 0);
    expected.extend(filled([7], 1));
    assert_eq!(contents(&rig.options().open("new").unwrap())["t"], expected);
    refused!(rig.options().repair("db", "new"), Error::AlreadyExists(_));
    refused!(rig.options().repair("db", "db"), Error::AlreadyExists(_));
}

#[test]
fn repair_does_without_the_manifest_or_the_ledger() {
    let sound = closed_store();
    for lost in ["Manifest", "Ledger"] {
        let mut files = sound.files();
        files.retain(|name, _| !is_named(name, lost));
        let rig = Rig::holding(&files);
        refused!(rig.options().open("db"), Error::NoManifest(_) | Error::Damaged(_));
        assert!(!rig.options().repair("db", "new").unwrap().damage.is_empty());
        assert!(contents(&rig.options().open("new").unwrap()) == contents(&sound.open()));
    }
}

#[test]
fn a_cut_or_missing_file_is_named_and_repair_lists_lost_blobs() {
    let rig = closed_store();
    rig.open().table("t").unwrap().put("large", noise(1, 200_000)).unwrap();
    let cut = rig.altered("ls_0-0-Data.db", |bytes| bytes.truncate(20_000));
    refused!(cut.options().open("db"), Error::Damaged(it) if it.path.ends_with("ls_0-0-Data.db"));
    assert!((100..300).contains(&cut.options().repair("db", "new").unwrap().keys));

    let mut files = rig.files();
    files.retain(|name, _| !is_named(name, "Blob"));
    let rig = Rig::holding(&files);
    refused!(rig.open().table("t").unwrap().get("large"), Error::Damaged(it) if is_named(&it.path, "Blob"));
    let report = rig.options().repair("db", "new").unwrap();
    assert_eq!(
        (report.keys, report.lost_keys),
        (300, vec![("t".into(), b"large".to_vec().into())])
    );
}
