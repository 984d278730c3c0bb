//! Short workloads, crashed in each of their I/O calls in turn.

use crate::script::{check, config, put, write};
use logstor::{Durability, IoPath};
use logstor_sim::Crash;
use logstor_sim::engine::{Ack, Config, Operation, Span};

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
