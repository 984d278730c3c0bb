//! The event store under the simulator.
#![cfg(feature = "events")]

mod schedules;

use logstor_disk::{Disk, OpenMode};
use logstor_sim::SimDisk;
use logstor_sim::events::Simulator;
use logstor_sim::runner::{Simulation, Trace, check_seeds, run_plan, run_seed};

#[test]
fn fixed_seeds_pass_and_reach_every_rare_branch() {
    check_seeds(&Simulator, 0..600);
}

#[test]
fn a_seed_gives_the_same_trace_every_time() {
    for seed in 0..20 {
        let run = || run_seed(&Simulator, seed, Trace::recording());
        assert_eq!(run(), run(), "seed {seed}");
    }
}

#[test]
fn a_disk_that_ignores_syncs_fails_the_checker() {
    let failed_checks = (0..50).filter_map(|seed| {
        let mut plan = Simulator.plan(seed);
        plan.config.ignore_syncs = true;
        run_plan(&Simulator, &plan, Trace::quiet()).result.err().map(|failure| failure.check)
    });
    let failed_checks: Vec<String> = failed_checks.collect();
    assert!(failed_checks.len() >= 35, "only {failed_checks:?}");
    assert!(
        failed_checks.iter().any(|check| check == "acknowledged event lost"),
        "{failed_checks:?}"
    );
}

/// Seed 13893 lost a write to such a file, and the store opened with an older registry.
#[test]
fn a_leftover_registry_file_is_never_written_again() {
    let disk = SimDisk::new(0);
    disk.create_dir("db".as_ref()).unwrap();
    let leftover = disk.open("db/meta.json.tmp".as_ref(), OpenMode::Create).unwrap();
    let options = logstor_events::Options::new().background_threads(false);
    options.disk(std::sync::Arc::new(disk.clone())).open("db").unwrap();
    assert_eq!(leftover.size().unwrap(), 0);
    assert_eq!(run_seed(&Simulator, 13893, Trace::quiet()).result, Ok(()));
}
