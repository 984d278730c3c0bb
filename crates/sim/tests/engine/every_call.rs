//! Short workloads, crashed in each of their I/O calls in turn.

use crate::script::{check, config, put, write};
use logstor::{Durability, IoPath, TableKind};
use logstor_sim::Crash;
use logstor_sim::engine::{Ack, Config, Operation, Part, Span};

/// Runs `workload` with ever more calls before the crash, until it ends with none left to hit.
/// Returns how many there were.
fn crash_everywhere(config: &Config, workload: impl Fn(Crash, u64) -> Vec<Operation>) -> u64 {
    let is_hit = |&calls: &u64| {
        let hits = [Crash::Process, Crash::Power].map(|crash| {
            let config = Config { seed: calls, ..config.clone() };
            check(config, workload(crash, calls)).contains_key("crash inside a call")
        });
        hits.contains(&true)
    };
    (0..).take_while(is_hit).count() as u64
}

#[test]
fn a_store_survives_a_crash_in_any_call_from_its_creation_to_its_close() {
    for (io_path, blob_cutoff_bytes) in [(IoPath::Mapped, None), (IoPath::Positional, Some(4000))] {
        let mut config = Config { blob_cutoff_bytes, ..config() };
        config.opening.io_path = io_path;
        let calls = crash_everywhere(&config, |crash, calls| {
            vec![
                Operation::ArmCrash(crash, calls),
                Operation::WriteMany(write(0, 900, 0), 9),
                Operation::Batch((3..9).map(|key| write(key, 1000, 1)).collect(), Ack::Future),
                Operation::Write(write(9, 5000, 2), Ack::With(Durability::Sync)),
                Operation::Transfer(0, [1, 2], 50),
                Operation::Commit(0, Ack::Default),
                Operation::DeleteSpan(0, Span::Tokens(1, 2)),
                put(9, 10, 3),
                Operation::Compact,
                Operation::Close(None),
            ]
        });
        assert!(calls > 100, "only {calls} calls");
    }
}

#[test]
fn a_range_arrives_whole_or_not_at_all_whichever_call_crashes() {
    let calls = crash_everywhere(&config(), |crash, calls| {
        let crash = Some((crash, calls));
        vec![
            Operation::WriteMany(write(0, 700, 0), 30),
            put(1, 6000, 1),
            Operation::Move { table: 0, keys: [1, 2], crash, flaw: None },
        ]
    });
    assert!(calls > 10, "only {calls} calls");
}

#[test]
fn a_backup_is_whole_or_refuses_to_open_whichever_call_crashes() {
    let calls = crash_everywhere(&config(), |crash, calls| {
        let fill = Operation::WriteMany(write(0, 700, 0), 8);
        vec![fill, put(1, 6000, 1), Operation::ArmCrash(crash, calls), Operation::Backup]
    });
    assert!(calls > 50, "only {calls} calls");
}

#[test]
fn the_step_to_version_2_is_safe_whichever_call_crashes() {
    let range = [Part::Range(0, Span::All), Part::Write(write(2, 10, 2))];
    let steps = [
        ("version 2 for pieces", put(1, 9000, 1)),
        ("version 2 for a range", Operation::Mixed(range.into(), Ack::Default)),
        ("version 2 for a replaced table", Operation::Rename(1, 0, true)),
    ];
    let tables = vec![TableKind::Ordered];
    let config = Config { first_version: 1, segments_per_file: 16, tables, ..config() };
    for (reason, step) in steps {
        // The close then cuts the file short, which the first release does not know either.
        let workload = |crash, calls| {
            vec![
                put(1, 10, 0),
                Operation::Rename(0, 1, false),
                put(1, 10, 1),
                Operation::ArmCrash(crash, calls),
                step.clone(),
                Operation::Close(None),
            ]
        };
        let calls = crash_everywhere(&config, workload);
        assert!(calls > 10, "only {calls} calls");
        let reached =
            |calls, it| check(config.clone(), workload(Crash::Power, calls)).contains_key(it);
        assert!(
            reached(1, "version 1 after a crash inside the step") && reached(calls + 10, reason)
        );
    }
}

#[test]
fn a_short_file_grows_and_shrinks_whichever_call_crashes() {
    let config = Config { segments_per_file: 20, ..config() };
    let workload = |crash, calls| {
        vec![
            put(1, 10, 0),
            Operation::ArmCrash(crash, calls),
            put(2, 50_000, 1),
            put(2, 10, 2),
            Operation::Compact,
        ]
    };
    let calls = crash_everywhere(&config, workload);
    let branches = check(config, workload(Crash::Power, calls + 10));
    assert!(branches.contains_key("short file grew") && branches.contains_key("short file shrank"));
}
