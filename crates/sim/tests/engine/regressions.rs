//! What failing seeds shrank to.

use crate::script::{check, config, put, write};
use logstor::{Durability, TableKind};
use logstor_sim::engine::{
    Ack, Churn, Config, KeyStyle, Life, Moment, Opening, Operation, Pattern, Query, Reader, Span,
    Write,
};
use logstor_sim::{Call, Crash, DamageKind, Fault};

fn two_tables(seed: u64) -> Config {
    Config { seed, tables: vec![TableKind::Hashed; 2], ..config() }
}

fn put_in_both_tables() -> Operation {
    Operation::Batch([0, 1].map(|table| Write { table, ..write(1, 300, 0) }).into(), Ack::Default)
}

#[test]
fn a_range_of_tokens_holds_the_empty_key() {
    let span = Span::Tokens(0, 0);
    let scan = Operation::Read(Reader::Table, 0, Query::Scan(span, u16::MAX, 0));
    check(config(), vec![put(0, 10, 0), scan, Operation::DeleteSpan(0, span), Operation::Audit]);
}

#[test]
fn a_saved_index_stays_true_when_a_full_scan_meets_two_copies_of_a_record() {
    // The steps decide where the separator is cut short, and the seed which opening scans.
    let mut cut_short = 0;
    for (steps, seed) in (1..12).flat_map(|steps| (0..16).map(move |seed| (steps, seed))) {
        let operations = vec![
            put_in_both_tables(),
            Operation::Crash(Crash::Process),
            Operation::Tidy(steps),
            Operation::Close(None),
            Operation::Settle(100),
            Operation::Crash(Crash::Process),
            Operation::Audit,
        ];
        cut_short += u32::from(check(two_tables(seed), operations).contains_key("JobAbandoned"));
    }
    assert!(cut_short > 0);
}

#[test]
fn a_batch_too_large_for_an_empty_store_is_refused() {
    let mut config = config();
    config.opening.spare_segments = Some(8);
    let batch = Operation::Batch((1..15).map(|key| write(key, 3000, 0)).collect(), Ack::Default);
    assert!(check(config, vec![batch]).contains_key("refused at the size limit"));
}

#[test]
fn compaction_ends_in_a_store_of_several_groups_that_is_over_its_limit() {
    let smaller = Opening { spare_segments: Some(0), ..config().opening };
    let operations = vec![
        put_in_both_tables(),
        Operation::WriteMany(write(2, 3000, 0), 20),
        Operation::WriteMany(Write { value: None, ..write(2, 0, 0) }, 20),
        Operation::Crash(Crash::Process),
        Operation::Close(Some(smaller)),
        Operation::Compact,
    ];
    assert!(check(two_tables(0), operations).contains_key("FileRemoved"));
}

#[test]
fn a_saved_index_beyond_the_limit_goes_though_the_opening_could_not_remove_it() {
    for call in [Call::Remove, Call::Size] {
        let smaller = Opening { spare_segments: Some(0), ..config().opening };
        let operations = vec![
            Operation::WriteMany(write(1, 3000, 0), 20),
            Operation::Close(Some(smaller)),
            Operation::FailNext(call, Fault::Io, "Index.db"),
            Operation::KeepUp(1),
        ];
        check(config(), operations);
    }
}

#[test]
fn repair_saves_the_rest_of_a_log_segment_whose_opening_is_damaged() {
    for seed in 0..40 {
        let mut operations: Vec<_> =
            (1..8).flat_map(|key| [put(key, 100, 0), Operation::Sync]).collect();
        operations.push(Operation::Damage(DamageKind::ZeroedBlock, Moment::Crashed));
        check(Config { seed, segment_size_bytes: 16_384, ..config() }, operations);
    }
}

#[test]
fn writers_of_blobs_finish_a_checkpoint_that_holds_back_dead_ones() {
    let churn = Churn {
        tables: 1,
        first_key: 5000,
        pattern: Pattern::Queue(50),
        value_bytes: 819,
        life: Life::Never,
        commits: 400,
        puts: 1,
        tick_millis: 38,
        ends_snapshots: false,
        commits_per_step: Some(50),
    };
    let operations = vec![
        Operation::WriteMany(write(100, 512, 256), 30),
        Operation::Settle(100),
        Operation::Bulk(write(2000, 819, 2000), 100, Ack::Default),
        Operation::Bulk(Write { value: None, ..write(2000, 0, 0) }, 100, Ack::Default),
        Operation::Churn(churn),
    ];
    // These make the slow background begin a checkpoint just after the deletes.
    let config = Config {
        seed: 11011,
        segments_per_file: 3,
        blob_cutoff_bytes: Some(300),
        tables: vec![TableKind::Ordered],
        key_style: KeyStyle::Colliding,
        opening: Opening {
            durability: Durability::Buffered,
            space_factor: Some(1.05),
            ..config().opening
        },
        ..config()
    };
    check(config, operations);
}
