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
