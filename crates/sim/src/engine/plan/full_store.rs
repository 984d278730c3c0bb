//! Plans that fill a store with keys whose tombstones take as much room as they do.

use super::Dice;
use super::churn::put;
use crate::engine::{Ack, Config, KeyStyle, Life, Opening, Operation, Part, Span, Write};
use rand::RngExt;

const FIRST_KEY: u16 = 10_000;
const BATCHES: u16 = 16;

impl Dice {
    pub(super) fn fill_and_delete(&mut self, config: &Config, operations: &mut Vec<Operation>) {
        let (write, opening) = (put(0, FIRST_KEY, 0, Life::Never), config.opening);
        if self.one_in(2) {
            let spare_segments = Some(self.pick(&[0, 4]));
            operations.push(Operation::Close(Some(Opening { spare_segments, ..opening })));
        } else {
            operations.push(Operation::Write(write, Ack::Default));
            operations.push(Operation::Room(Some(0)));
        }
        let record_bytes = if config.key_style == KeyStyle::Long { 150 } else { 32 };
        let store_bytes = config.file_size_bytes().max(8 * u64::from(config.segment_size_bytes));
        let keys = (store_bytes / record_bytes) as u16 / BATCHES;
        let firsts = (0..BATCHES).map(|batch| write.shifted(batch * keys));
        operations.extend(firsts.map(|first| Operation::Bulk(first, keys, Ack::Default)));

        let all = Operation::Bulk(Write { value: None, ..write }, BATCHES * keys, self.ack());
        operations.extend((0..self.slot()).map(|_| all.clone()));
        let last = FIRST_KEY + self.rng.random_range(0..BATCHES * keys);
        let some = Span::Between(FIRST_KEY, last, self.pick(&[0, 0, 0, u16::MAX]));
        operations.push(match self.slot() {
            0 => Operation::Mixed(vec![Part::Range(0, some)], self.ack()),
            _ => Operation::DeleteSpan(0, some),
        });
        operations.extend([Operation::DeleteSpan(0, Span::All), Operation::Room(None)]);
    }
}
