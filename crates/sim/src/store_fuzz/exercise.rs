//! Everything that a user would do to a store that may be damaged.

use super::image::{Files, Tampering};
use super::specimens::{Contents, Specimen, contents, options};
use logstor::{Error, Options, Result, Store};
use logstor_disk::ManualClock;
use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;
use std::time::Duration;

pub fn run(specimen: &Specimen, files: &Files, tampering: Tampering, use_saved_index: bool) {
    let disk = files.to_disk();
    let options = options(&disk).use_saved_index(use_saved_index).create(false);
    let judge = |found: &Result<Contents>| match (found, tampering) {
        (_, Tampering::Forgery) => {}
        (Ok(found), Tampering::None) => assert!(specimen.states.last() == Some(found)),
        (Ok(found), _) => assert!(specimen.states.contains(found), "a wrong answer: {found:?}"),
        (Err(Error::Damaged(_) | Error::NoManifest(_)), Tampering::Damage) => {}
        (Err(Error::NoStore(_)), _) if specimen.image.lost_every_trace(files) => {}
        (Err(error), _) => panic!("{error}"),
    };

    let read = options.clone().read_only(true).open("db").and_then(|store| look(&store));
    judge(&read);
    let verified = options.verify("db");
    let sound = verified.as_ref().is_ok_and(|report| report.is_sound());
    if tampering != Tampering::Forgery {
        assert!(!sound || read.is_ok(), "verify missed {read:?}");
        assert!(sound || tampering == Tampering::Damage, "{verified:?}");
    }
    match options.repair("db", "new") {
        Ok(report) => {
            let saved = options.open("new").and_then(|store| contents(&store));
            assert!(saved.is_ok(), "the repaired copy is damaged: {saved:?}");
            if report.damage.is_empty() {
                judge(&saved);
            }
        }
        Err(error) => assert!(tampering == Tampering::Forgery || verified.is_err(), "{error}"),
    }
    assert!(Files::read(&disk) == *files, "reading, verifying or repairing changed the store");

    let found = options.open("db").and_then(|store| {
        let before = contents(&store);
        judge(&before);
        let worked = work(&store).and_then(|()| store.close());
        assert!(worked.is_ok() || tampering != Tampering::None, "{worked:?}");
        worked.and(before)
    });
    if let (Ok(mut expected), true) = (found, tampering != Tampering::Forgery) {
        expected.values_mut().for_each(|table| drop(table.insert(b"added".into(), vec![5; 1200])));
        match options.open("db").and_then(|store| contents(&store)) {
            Ok(found) => assert!(found == expected, "compaction changed what is visible"),
            Err(error) => assert!(tampering == Tampering::Damage, "{error}"),
        }
    }
    let _ = expire_and_drop(options);
}

fn look(store: &Store) -> Result<Contents> {
    store.stats();
    store.segments().iter().for_each(|segment| drop(store.segment_buffers(segment.id)));
    store.table_names().iter().for_each(|name| drop(read_ends(store, name)));
    contents(store)
}

/// Seeks to where each value claims to end. What is there, `contents` judges.
fn read_ends(store: &Store, name: &str) -> Result<()> {
    for (_, mut reader) in store.table(name)?.scan().readers().map_while(Result::ok) {
        let _ = reader.seek(SeekFrom::End(-1)).and_then(|_| reader.read(&mut [0]));
    }
    Ok(())
}

fn work(store: &Store) -> Result<()> {
    for name in store.table_names() {
        let table = store.table(&name)?;
        table.put("passing", [4; 900])?;
        table.put("added", [5; 1200])?;
        table.delete("passing")?;
        assert_eq!(table.get("passing")?, None);
        table.put("passing", [6; 3000])?;
        table.delete_tokens(table.token("passing")..=table.token("passing"))?;
        assert_eq!(table.get("passing")?, None);
    }
    if let Some(name) = store.table_names().first() {
        store.rename_table(name, "passing")?;
        store.table(name)?;
        store.replace_table(name, "passing")?;
    }
    store.compact()
}

fn expire_and_drop(options: Options) -> Result<()> {
    let clock = Arc::new(ManualClock::default());
    clock.set(Duration::from_secs(3600));
    let store = options.clock(clock).open("db")?;
    store.maintain()?;
    store.table_names().iter().try_for_each(|name| store.drop_table(name).map(drop))?;
    store.compact()
}
