//! The engine with its threads, on seeds.
#![cfg(feature = "engine")]

use logstor_sim::runner::{Simulation, Trace, check_seeds, run_plan, run_seed};
use logstor_sim::threads::Simulator;

#[test]
fn fixed_seeds_pass_and_reach_every_rare_branch() {
    check_seeds(&Simulator, 0..2000);
}

#[test]
fn a_seed_gives_the_same_switches_disk_calls_and_answers_on_every_run() {
    for seed in 0..20 {
        let run = |trace| run_seed(&Simulator, seed, trace);
        let first = run(Trace::recording());
        assert!(first == run(Trace::recording()), "seed {seed}");
        assert_eq!(first.trace_hash, run(Trace::quiet()).trace_hash, "seed {seed}");
    }
}

#[test]
fn a_disk_that_ignores_sync_fails_most_seeds() {
    let fails = |seed: &u64| {
        let mut plan = Simulator.plan(*seed);
        plan.config.ignore_syncs = true;
        run_plan(&Simulator, &plan, Trace::quiet()).result.is_err()
    };
    let failed = (0..50).filter(fails).count();
    assert!(failed >= 40, "only {failed} of 50 seeds noticed");
}
