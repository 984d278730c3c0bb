use crate::stage::*;
use logstor::simulation::creating_version_1;
use logstor::{Error, Result, Table};
use logstor_sim::{Call, Fault, SimDisk};
use std::collections::BTreeSet;

/// Keys below 19 have no pieces.
fn version_1(disk: &SimDisk) -> Table {
    let table = creating_version_1(options(disk)).open("db").unwrap().table("t").unwrap();
    fill(&table, 0..15, 0);
    table.store().table("next").unwrap();
    assert_eq!(table.store().stats().format_version, 1);
    table
}

#[test]
fn after_a_crash_during_the_step_only_a_store_of_version_2_shows_the_commit_that_took_it() {
    type Step = (fn(&Table) -> Result<()>, Versions);
    let steps: [Step; 3] = [
        (|table| put(table, 19, 0), all((0..15).chain([19]), 0)),
        (|table| table.delete_tokens(..), all([], 0)),
        (|table| table.store().replace_table("t", "next"), all([], 0)),
    ];
    let start = SimDisk::new(1);
    drop(version_1(&start));
    for (step, after) in steps {
        let work = |disk: &SimDisk| {
            let table = options(disk).open("db")?.table("t")?;
            step(&table).and_then(|()| table.store().close())
        };
        let mut states = BTreeSet::new();
        at_every_crash_point(&start, work, |disk, outcome| {
            assert_eq!(options(disk).verify("db").unwrap().damage, []);
            let table = open(disk, "db");
            let is_done = versions(&table) == after;
            assert!(is_done || (outcome.is_err() && versions(&table) == all(0..15, 0)));
            states.insert((table.store().stats().format_version, is_done));
        });
        assert_eq!(states, [(1, false), (2, false), (2, true)].into());
    }
}

#[test]
fn a_step_that_cannot_write_the_manifest_refuses_its_commit_and_is_tried_again() {
    for call in [Call::Open, Call::Write, Call::Rename] {
        let disk = SimDisk::new(1);
        let table = version_1(&disk);
        disk.fail_next_on(call, Fault::Io, "Manifest");
        let outcome = put(&table, 19, 0);
        assert!(matches!(outcome, Err(Error::Io(_))), "{call:?}: {outcome:?}");
        assert_eq!((table.store().stats().format_version, versions(&table)), (1, all(0..15, 0)));
        fill(&table, 15..20, 0);
        drop(table);
        assert_eq!(versions(&open(&disk, "db")), all(0..20, 0));
    }
}

#[test]
fn a_disk_with_no_room_for_the_step_still_takes_a_range_delete() {
    let disk = SimDisk::new(1);
    let table = version_1(&disk);
    disk.set_capacity(Some(disk.used_bytes()));
    assert!(matches!(put(&table, 19, 0), Err(Error::DiskFull(_))));
    table.delete_tokens(..).unwrap();
    drop(table);
    let table = open(&disk, "db");
    assert_eq!((table.store().stats().format_version, table.len()), (1, 0));
}
