use crate::stage::*;
use logstor_disk::Disk;
use logstor_sim::{Severity, SimDisk};

#[test]
fn repair_without_a_ledger_file_finds_no_commit_that_a_recovery_dropped() {
    let mut torn = 0;
    for seed in 0..20 {
        let disk = SimDisk::new(seed);
        let table = open(&disk, "db");
        fill(&table, 0..10, 0);
        table.store().sync().unwrap();
        (1..5).for_each(|version| fill(&table, 0..10, version));
        disk.lose_power_with(Severity::OneHole);
        let disk = disk.restart();
        let recovered = versions(&open(&disk, "db"));
        torn += u32::from(recovered != all(0..10, 4));
        for which in 0..2 {
            let disk = disk.fork();
            disk.remove(format!("db/ls_0-{which}-Ledger.db").as_ref()).unwrap();
            options(&disk).repair("db", "repaired").unwrap();
            assert_eq!(versions(&open(&disk, "repaired")), recovered, "seed {seed}");
        }
    }
    assert!(torn > 0);
}

#[test]
fn an_opening_that_fails_on_a_stale_ledger_erases_no_moved_record() {
    let disk = SimDisk::new(0);
    // One data file, so that none comes or goes.
    let table = options(&disk).file_size_bytes(1 << 20).open("db").unwrap().table("t").unwrap();
    fill(&table, 0..200, 0);
    table.store().compact().unwrap();
    let paths = [0, 1].map(|which| format!("db/ls_0-{which}-Ledger.db"));
    let stale = paths.clone().map(|path| disk.peek(path).unwrap());
    for version in 1..4 {
        fill(&table, (0..200).step_by(2), version);
        table.store().compact().unwrap();
    }
    let expected = versions(&table);
    disk.crash_process();
    let disk = disk.restart();
    paths.iter().zip(stale).for_each(|(path, bytes)| disk.poke(path, 0, &bytes).unwrap());
    assert!(options(&disk).use_saved_index(false).open("db").is_err());
    paths.iter().for_each(|path| disk.remove(path.as_ref()).unwrap());
    options(&disk).repair("db", "repaired").unwrap();
    let repaired = options(&disk).open("repaired").unwrap();
    assert_eq!(versions(&repaired.table(&repaired.table_names()[0]).unwrap()), expected);
}
