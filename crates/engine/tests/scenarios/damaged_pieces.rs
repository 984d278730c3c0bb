use crate::refused;
use crate::rig::*;
use logstor::{Damage, Error, Token};
use std::io::{Read, Seek, SeekFrom};
use std::path::PathBuf;

const MARK: &str = "in the middle";

fn marked() -> Vec<u8> {
    [noise(1, 15_000), MARK.into(), noise(2, 15_000)].concat()
}

/// One piece of the newer of two versions is damaged, at this place.
fn damaged() -> (Rig, PathBuf, u64) {
    let rig = Rig::default();
    let store = rig.open();
    let table = store.table("t").unwrap();
    fill(&table, 0..300, 0);
    table.put("sound", noise(3, 30_000)).unwrap();
    table.put("large", "older").unwrap();
    table.put("large", marked()).unwrap();
    store.close().unwrap();
    rig.spoiled_at(MARK)
}

#[test]
fn verify_and_every_read_name_the_place_of_the_piece() {
    let (rig, path, offset) = damaged();
    let is_there =
        |it: &Damage| it.path == path && (offset - SEGMENT_BYTES / 4..offset).contains(&it.offset);
    let damage = rig.options().verify("db").unwrap().damage;
    assert!(damage.len() == 1 && is_there(&damage[0]), "{damage:?}");

    let table = rig.open().table("t").unwrap();
    refused!(table.get("large"), Error::Damaged(it) if is_there(it));
    refused!(table.store().backup("copy"), Error::Damaged(it) if is_there(it));
    refused!(table.export_tokens(Token::MIN.., &mut Vec::new()), Error::Damaged(it) if is_there(it));
}

#[test]
fn a_stream_gives_all_but_that_piece_and_none_of_it() {
    let table = damaged().0.open().table("t").unwrap();
    let (mut reader, mut start) = (table.get_reader("large").unwrap().unwrap(), Vec::new());
    refused!(reader.read_to_end(&mut start).map_err(Error::from_stream), Error::Damaged(_));
    assert!((13_000..=15_000).contains(&start.len()) && marked().starts_with(&start));
    reader.seek(SeekFrom::Start(17_100)).unwrap();
    assert!(reader.into_value().unwrap() == marked()[17_100..]);
}

#[test]
fn repair_lists_the_key_as_lost_and_does_not_bring_back_its_older_value() {
    let (rig, ..) = damaged();
    let (before, report) = (rig.files(), rig.options().repair("db", "new").unwrap());
    assert_eq!(report.lost_keys, [("t".into(), b"large".to_vec().into())]);
    let mut expected = filled(0..300, 0);
    expected.insert("sound".into(), noise(3, 30_000));
    assert!(
        contents(&rig.options().open("new").unwrap())["t"] == expected && rig.files() == before
    );
}

#[test]
fn repair_without_the_ledger_still_knows_pieces_and_deleted_ranges() {
    let rig = Rig::default();
    let store = rig.options().file_size_bytes(64 * SEGMENT_BYTES).open("db").unwrap();
    let table = ordered(&store, "t");
    fill(&table, 0..300, 0);
    table.put("large", marked()).unwrap();
    table.delete_range(key(100)..key(102)).unwrap();
    let expected = contents(&store);
    store.close().unwrap();
    for lost in ["Manifest", "Ledger"] {
        let mut files = rig.files();
        files.retain(|name, _| !is_named(name, lost));
        let options = Rig::holding(&files).options().file_size_bytes(64 * SEGMENT_BYTES);
        assert_eq!(options.repair("db", "new").unwrap().lost_keys, []);
        assert!(contents(&options.open("new").unwrap()) == expected, "without the {lost}");
    }
}
