use crate::stage::*;
use logstor::Error;
use logstor_sim::SimDisk;

#[test]
fn a_scan_that_outlives_its_store_reports_no_damage_where_the_next_opening_has_tidied() {
    let disk = SimDisk::new(0);
    let table = open(&disk, "db");
    let ordered = logstor::TableOptions::new().ordered();
    let blobs = table.store().table_with("blobs", ordered).unwrap();
    fill(&blobs, [9, 1009], 0);
    let mut scan = blobs.scan();
    scan.next().unwrap().unwrap();
    delete(&blobs, [1009]);
    table.store().close().unwrap();
    let _next = open(&disk, "db");
    let outcome = scan.next();
    assert!(matches!(outcome, Some(Err(Error::Closed))), "{outcome:?}");
}
