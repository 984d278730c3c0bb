//! The log's threads under the seeded scheduler.

use logstor_sim::commitlog::threads::Simulator;
use logstor_sim::runner::{Simulation, Trace, check_seeds, run_plan, run_seed};

#[test]
fn fixed_seeds_pass_and_reach_every_rare_branch() {
    check_seeds(&Simulator, 0..2000);
}

#[test]
fn a_seed_always_gives_the_same_trace() {
    for seed in 0..40 {
        let [first, second] = [(); 2].map(|()| run_seed(&Simulator, seed, Trace::recording()));
        assert!(first == second, "seed {seed}");
    }
}

#[test]
fn a_disk_that_ignores_sync_fails_the_checks() {
    let failures = (0..60).filter_map(|seed| {
        let mut plan = Simulator.plan(seed);
        plan.config.ignore_syncs = true;
        run_plan(&Simulator, &plan, Trace::quiet()).result.err()
    });
    let checks: Vec<String> = failures.map(|failure| failure.check).collect();
    assert!(checks.len() > 20 && checks.iter().any(|check| check == "durability"), "{checks:?}");
}
