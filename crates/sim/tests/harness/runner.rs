//! The seed runner, on a toy: seeds from 40 up hold operations 13 and 71, which must not meet.

use logstor_sim::runner::*;
use std::process;

#[derive(Clone, Copy)]
enum Toy {
    Fails,
    Panics,
    /// Passes, and never has operation 50.
    Short,
}

impl Simulation for Toy {
    type Config = ();
    type Operation = u64;
    const NAME: &'static str = "toy";

    fn branches(&self) -> Vec<&'static str> {
        vec!["ten", "fifty"]
    }

    fn plan(&self, seed: u64) -> PlanOf<Self> {
        assert_ne!(seed, u64::MAX, "no plan");
        let limit = if matches!(self, Self::Short) { 32 } else { 200 };
        Plan { config: (), operations: (0..(32 + seed).min(limit)).collect() }
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        let disk = logstor_sim::SimDisk::new(0);
        trace.follow(&disk);
        let has = |operation| plan.operations.contains(&operation);
        plan.operations.iter().for_each(|operation| trace.note(format_args!("step {operation}")));
        trace.count("ten", has(10).into());
        trace.count("fifty", has(50).into());
        disk.crash_process();
        match self {
            _ if !has(13) => Err(Failure::new("another check", "shrinking must not drift here")),
            Self::Fails if has(71) => Err(Failure::new("clash", "13 met 71")),
            Self::Panics if has(71) => panic!("13 met {}", 71),
            _ => Ok(()),
        }
    }
}

fn execute(simulation: &impl Simulation, arguments: &[&str]) -> (bool, String) {
    let mut out = Vec::new();
    let passed = Command::parse(arguments).unwrap().execute(simulation, &mut out).unwrap();
    (passed, String::from_utf8(out).unwrap())
}

#[test]
fn a_range_reports_its_lowest_failure_shrunk_with_the_command_to_replay_it() {
    let report = "seed 40 failed: clash: 13 met 71\n()\nshrunk to 2 of 72 operations:\n  13\n  71\n\
                  then clash: 13 met 71\nreplay: cargo xtask sim toy --seed 40\n";
    assert_eq!(execute(&Toy::Fails, &["--seeds", "0..1000000000"]), (false, report.into()));
    let (passed, replay) = execute(&Toy::Fails, &["--seed=40"]);
    assert!(!passed && replay.contains("step 70\n") && replay.ends_with(report));
}

#[test]
fn a_panic_is_a_failure_that_shrinks_and_keeps_its_trace() {
    let failure = run_seeds(&Toy::Panics, 0..100, |_| {}).unwrap_err().failure;
    assert!(failure.check.starts_with("panic at ") && failure.check.contains("runner.rs"));
    assert_eq!(failure.message, "13 met 71");
    let (passed, out) = execute(&Toy::Panics, &["--shrunk", "99"]);
    assert!(!passed && out.starts_with("step 13\nstep 71\n    process crash\n"), "{out}");
    let (passed, out) = execute(&Toy::Panics, &["--seed", &u64::MAX.to_string()]);
    assert!(!passed && out.contains("no plan"));
}

#[test]
fn a_summary_adds_up_its_seeds() {
    let summary = check_seeds(&Toy::Fails, 0..40);
    assert_eq!((summary.seeds, summary.branches["ten"], summary.branches["fifty"]), (40, 40, 21));
    let hash = |seed| run_seed(&Toy::Fails, seed, Trace::recording()).trace_hash;
    assert_eq!(summary.trace_hash, (0..40).map(hash).fold(0, u64::wrapping_add));
    assert_ne!(hash(0), hash(1));
}

#[test]
#[should_panic(expected = "never reached: [\"fifty\"]")]
fn a_branch_that_no_seed_reaches_fails_the_suite() {
    check_seeds(&Toy::Fails, 0..10);
}

#[test]
fn only_a_long_range_fails_for_a_branch_that_it_missed() {
    for (seeds, passes) in [("0..999", true), ("0..1000", false)] {
        let (passed, out) = execute(&Toy::Short, &["--seeds", seeds]);
        assert_eq!((passed, out.ends_with("never reached: fifty\n")), (passes, true));
    }
}

#[test]
fn the_program_explains_bad_usage() {
    for (arguments, status, text) in [
        ("--help", 0, "usage:"),
        ("", 2, "give one of"),
        ("--seeds 5..5", 2, "holds no seed"),
        ("--seeds 5", 2, "is not A..B"),
        ("--seed x", 2, "bad seed \"x\""),
        ("all --minutes -1", 2, "not a number of minutes"),
        ("all --seeds 0..1", 2, "give all with --minutes"),
        ("toy --seed 1", 2, "no simulator called \"toy\""),
    ] {
        let mut program = process::Command::new(env!("CARGO_BIN_EXE_sim"));
        let output = program.args(arguments.split_whitespace()).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(
            (output.status.code(), printed.contains(text)),
            (Some(status), true),
            "{printed}"
        );
    }
}
