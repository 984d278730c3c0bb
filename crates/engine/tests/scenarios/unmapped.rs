//! A file that cannot be mapped safely is read and written by calls.

use crate::rig::{Rig, entries, fill, filled};
use crate::watched_disk::{Event, intercepted};
use std::io::ErrorKind;

fn works_unmapped_when(refused: Event, kind: ErrorKind) {
    let rig = Rig::default();
    let disk = intercepted(&rig.disk, move |_, event| {
        assert!(!matches!(event, Event::MappedWrite { .. }));
        if event == refused { Err(kind.into()) } else { Ok(()) }
    });
    for version in 0..2 {
        let table = rig.options().disk(disk.clone()).open("db").unwrap().table("t").unwrap();
        fill(&table, 0..3000, version);
        assert!(entries(table.scan()) == filled(0..3000, version));
    }
}

#[test]
fn a_mapping_that_fails_is_done_without() {
    works_unmapped_when(Event::Map, ErrorKind::OutOfMemory);
}

#[test]
fn a_file_whose_room_is_not_certain_is_not_mapped() {
    works_unmapped_when(Event::Allocate, ErrorKind::Unsupported);
}

#[test]
#[cfg(target_os = "linux")]
fn a_store_may_be_larger_than_the_address_space() {
    use crate::child;

    let options = logstor::Options::new().file_size_bytes(1 << 30).background_threads(false);
    if let Some(dir) = child::dir() {
        let table = options.open(dir).unwrap().table("t").unwrap();
        fill(&table, 0..3000, 1);
        assert!(entries(table.scan()) == filled(0..3000, 1));
        return child::ready();
    }
    let dir = tempfile::tempdir().unwrap();
    child::finish(child::start(dir.path(), &["sh", "-c", "ulimit -v 900000 && exec \"$@\"", "-"]));
}
