use crate::stage::*;
use logstor::TableOptions;
use logstor_disk::{Disk, OpenMode};
use logstor_sim::SimDisk;

#[test]
fn a_ledger_file_that_is_cut_back_to_an_earlier_size_is_noticed() {
    // One of these leaves the ledger full just when it has to grow.
    for keys in (0..400).step_by(25) {
        let disk = SimDisk::new(1);
        let table = open(&disk, "db");
        fill(&table, 0..keys, 0);
        let ledger = |which| {
            disk.open(format!("db/ls_0-{which}-Ledger.db").as_ref(), OpenMode::Write).unwrap()
        };
        let small = ledger(0).size().unwrap();
        let store = table.store();
        for number in (0..).take_while(|_| ledger(0).size().unwrap() == small) {
            store.table(&format!("{number:0>250}")).unwrap();
        }
        store.close().unwrap();
        for which in 0..2 {
            let (disk, path) = (disk.fork(), format!("db/ls_0-{which}-Ledger.db"));
            disk.open(path.as_ref(), OpenMode::Write).unwrap().set_size(small).unwrap();
            assert!(!options(&disk).verify("db").unwrap().is_sound(), "{keys} keys, {path}");
        }
    }
}

#[test]
fn a_ledger_file_that_is_cut_inside_a_state_that_outgrew_both_is_noticed() {
    let disk = SimDisk::new(1);
    // One data file, so that none comes or goes.
    let table = options(&disk).file_size_bytes(1 << 20).open("db").unwrap().table("t").unwrap();
    fill(&table, 0..50, 0);
    table.store().compact().unwrap();
    let small = disk.peek("db/ls_0-0-Ledger.db").unwrap().len() as u64;
    for number in 0..40 {
        let options = TableOptions::new().schema("s".repeat(2000));
        table.store().table_with(&number.to_string(), options).unwrap();
    }
    table.store().close().unwrap();
    for which in 0..2 {
        let (disk, path) = (disk.fork(), format!("db/ls_0-{which}-Ledger.db"));
        disk.open(path.as_ref(), OpenMode::Write).unwrap().set_size(small).unwrap();
        let damage = options(&disk).verify("db").unwrap().damage;
        assert!(damage.iter().any(|it| it.path.ends_with(&path)), "{path}: {damage:?}");
    }
}
