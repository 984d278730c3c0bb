//! Runs long enough for 16 bits to wrap with no help from a hook.

use crate::script::{check, config, put, write};
use logstor_sim::Crash;
use logstor_sim::engine::Operation;

#[test]
fn the_newest_value_wins_after_more_than_65_536_overwrites_while_an_old_copy_lingers() {
    // Four-byte values take 32 bytes each, and their cold neighbours keep the first segment full.
    let lingering = [put(1, 4, u32::MAX), Operation::WriteMany(write(100, 200, 0), 17)];
    for overwrites in [32_769, 65_536, 70_000] {
        let mut operations = lingering.to_vec();
        operations.extend((0..overwrites).map(|tag| put(1, 4, tag)));
        operations.extend([Operation::Crash(Crash::Process), Operation::Audit]);
        let branches = check(config(), operations);
        assert!(!branches.contains_key("Swept") && !branches.contains_key("Compacted"));
    }
}

#[test]
fn a_segment_is_reused_until_its_generation_wraps() {
    let mut config = config();
    config.opening.spare_segments = Some(0);
    // Each put about fills a segment, and a store of eight segments goes round three or four of them.
    let mut operations = Vec::new();
    for tag in 0..270_000 {
        operations.push(put(1, 3600, tag));
        if tag % 4000 == 0 {
            operations.push(Operation::Crash(Crash::Power));
        }
    }
    assert!(check(config, operations).contains_key("SegmentGenerationWrapped"));
}
