//! The store's threads under the seeded scheduler.

use logstor_sim::events::threads::{Action, Operation, Simulator};
use logstor_sim::runner::{Simulation, Trace, check_seeds, run_plan, run_seed};

/// Runs each script on a client of its own, under the settings and schedules of so many seeds.
fn explore(seeds: u64, scripts: &[&[Action]]) {
    let operations = scripts.iter().enumerate().flat_map(|(client, script)| {
        script.iter().map(move |action| Operation::Client(client, action.clone()))
    });
    for seed in 0..seeds {
        let mut plan = Simulator.plan(seed);
        plan.operations = operations.clone().collect();
        assert_eq!(run_plan(&Simulator, &plan, Trace::quiet()).result, Ok(()), "seed {seed}");
    }
}

const APPEND: Action = Action::Append { seed: 0, count: 1, durability: None };

#[test]
fn fixed_seeds_pass_and_reach_every_rare_branch() {
    check_seeds(&Simulator, 0..1000);
}

#[test]
fn a_seed_gives_the_same_trace_every_time() {
    for seed in 0..30 {
        let [first, second] = [(); 2].map(|()| run_seed(&Simulator, seed, Trace::recording()));
        assert!(first == second, "seed {seed}");
    }
}

#[test]
fn a_disk_that_ignores_syncs_fails_the_checker() {
    let failures = (0..40).filter_map(|seed| {
        let mut plan = Simulator.plan(seed);
        plan.config.machine.ignore_syncs = true;
        run_plan(&Simulator, &plan, Trace::quiet()).result.err()
    });
    let checks: Vec<String> = failures.map(|failure| failure.check).collect();
    assert!(checks.iter().any(|check| check == "acknowledged event lost"), "{checks:?}");
}

#[test]
fn neither_of_two_closes_returns_before_the_store_is_closed() {
    explore(50, &[&[APPEND, Action::Flush], &[Action::Close], &[Action::Close]]);
}

#[test]
fn a_search_sees_no_append_without_those_that_ended_before_it() {
    let script = vec![[APPEND, APPEND, Action::Search(None)]; 4].concat();
    explore(600, &[&script[..]; 4]);
}
