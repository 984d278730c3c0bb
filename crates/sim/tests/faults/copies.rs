use crate::stage::*;
use logstor::Error;
use logstor_sim::{Call, Fault, SimDisk};

fn filled() -> (SimDisk, logstor::Table) {
    let disk = SimDisk::new(0);
    let table = open(&disk, "db");
    fill(&table, 0..100, 0);
    (disk, table)
}

#[test]
fn repair_reports_a_segment_that_it_could_not_read_though_a_second_read_succeeds() {
    let (disk, table) = filled();
    drop(table);
    disk.fail_next_on(Call::Read, Fault::Io, "Data");
    let report = options(&disk).repair("db", "repaired").unwrap();
    assert!(report.keys < 100, "the read that failed was not that of the scan");
    assert_eq!(report.damage.len(), 1);
}

#[test]
fn a_backup_that_cannot_be_synced_does_not_say_that_the_store_has_failed() {
    let (disk, table) = filled();
    disk.fail_next_on(Call::Sync, Fault::NoSpace, "copy");
    let outcome = table.store().backup("copy");
    assert!(matches!(outcome, Err(Error::DiskFull(_))), "{outcome:?}");
    put(&table, 0, 1).unwrap();
}
