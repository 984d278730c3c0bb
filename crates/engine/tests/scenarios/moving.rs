use crate::refused;
use crate::rig::*;
use logstor::{Error, Expiry, Token};
use std::time::Duration;

#[test]
fn a_range_of_tokens_moves_with_its_large_values_and_expiry() {
    for from in CUTOFFS {
        CUTOFFS.into_iter().for_each(|to| move_between_cutoffs(from, to));
    }
}

fn move_between_cutoffs(from_bytes: u64, to_bytes: u64) {
    let (here, rig) =
        (Rig::default().open_with_cutoff(from_bytes).table("t").unwrap(), Rig::default());
    let options = rig.options().segment_size_bytes(32 << 10).blob_cutoff_bytes(to_bytes);
    let store = options.open("db").unwrap();
    let there = store.table("other name").unwrap();
    fill(&here, 0..4000, 0);
    for number in 0..10 {
        let value = noise(number, 20_000 * number as usize);
        here.put_with(key(number), value, Expiry::After(Duration::from_secs(1))).unwrap();
    }
    let (moving, mut stream) = (entries(here.scan_tokens(Token(0)..)), Vec::new());
    assert_eq!(here.export_tokens(Token(0).., &mut stream).unwrap(), moving.len() as u64);
    assert_eq!(there.import_tokens(&stream[..]).unwrap(), moving.len() as u64);
    here.delete_tokens(Token(0)..).unwrap();
    assert!(entries(there.scan()) == moving && here.len() + there.len() == 4000);
    assert_eq!(rig.count("Blob") > 0, to_bytes == CUTOFF_BYTES);
    assert!(contents(&rig.crashed().open())["other name"] == moving);
    rig.clock.advance(Duration::from_secs(1));
    let expired = (0..10).filter(|&number| moving.contains_key(key(number).as_bytes())).count();
    assert!(expired > 1 && there.scan().count() == moving.len() - expired);
}

#[test]
fn a_stream_that_is_cut_flipped_or_of_another_kind_changes_nothing() {
    let rig = Rig::default();
    let store = rig.open();
    let [here, there] = ["here", "there"].map(|name| store.table(name).unwrap());
    let (other, mut stream) = (ordered(&store, "other"), Vec::new());
    fill(&here, 0..3, 0);
    here.export_tokens(.., &mut stream).unwrap();
    let before = rig.files();
    for at in 0..stream.len() {
        refused!(there.import_tokens(&stream[..at]), Error::Invalid(_));
        stream[at] ^= 2;
        refused!(there.import_tokens(&stream[..]), Error::Invalid(_) | Error::NewerFormat { .. });
        stream[at] ^= 2;
    }
    refused!(other.import_tokens(&stream[..]), Error::WrongTable { .. });
    assert!(rig.files() == before);
}
