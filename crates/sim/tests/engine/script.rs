//! Plans written out, for what seeds do not reach.

use logstor::{Durability, IoPath, TableKind};
use logstor_sim::Garbling;
use logstor_sim::engine::{
    Ack, Config, Fill, KeyStyle, Life, Opening, Operation, Payload, Simulator, Write,
};
use logstor_sim::runner::{BranchCounts, Plan, Trace, run_plan};

/// One hashed table in segments of one block.
pub fn config() -> Config {
    Config {
        seed: 0,
        segment_size_bytes: 4096,
        segments_per_file: 4,
        blob_cutoff_bytes: None,
        first_version: 2,
        segment_generation_step: 1,
        tables: vec![TableKind::Hashed],
        key_style: KeyStyle::Short,
        garbling: Garbling::WholeSector,
        opening: Opening {
            durability: Durability::Write,
            io_path: IoPath::Mapped,
            spare_segments: None,
            space_factor: Some(1.3),
            group_segments: 1 << 16,
        },
        ignore_syncs: false,
    }
}

pub fn write(key: u16, size_bytes: u32, tag: u32) -> Write {
    Write { table: 0, key, value: Some((Payload(size_bytes, Fill::Noise, tag), Life::Default)) }
}

pub fn put(key: u16, size_bytes: u32, tag: u32) -> Operation {
    Operation::Write(write(key, size_bytes, tag), Ack::Default)
}

/// Runs a plan under every check, and gives the rare branches that it reached.
#[track_caller]
pub fn check(config: Config, operations: Vec<Operation>) -> BranchCounts {
    let plan = Plan { config, operations };
    let report = run_plan(&Simulator, &plan, Trace::quiet());
    assert_eq!(report.result, Ok(()), "{:?}", plan.config);
    report.branches
}
