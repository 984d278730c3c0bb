//! The range tombstones that the scan has come across. They are applied once it has ended, when
//! each key has its latest record.

use crate::Result;
use crate::spans::Spans;
use logstor_format::{Generation, Location};
use logstor_index::{Direction, Shard, Span};

const KEYS_PER_PAGE: usize = 1024;

/// Those of one table.
#[derive(Default)]
pub struct FoundRanges(Vec<(Generation, Span)>);

impl FoundRanges {
    pub fn add(&mut self, commit: Generation, span: Span) {
        self.0.push((commit, span));
    }

    /// Removes each key whose record `is_before` the latest delete of a range that it is in.
    pub fn apply(
        mut self,
        shards: &mut [Shard],
        is_before: impl Fn(Location, Generation) -> Result<bool>,
    ) -> Result<()> {
        // Latest first, so that no key is looked at twice.
        self.0.sort_unstable_by_key(|&(commit, _)| std::cmp::Reverse(commit));
        let mut done = Spans::default();
        for (commit, span) in self.0 {
            for part in done.outside(&span) {
                for shard in &mut shards[part.shards()] {
                    remove(shard, part.clone(), |location| is_before(location, commit))?;
                }
            }
            done.insert(span);
        }
        Ok(())
    }
}

fn remove(
    shard: &mut Shard,
    mut rest: Span,
    is_hidden: impl Fn(Location) -> Result<bool>,
) -> Result<()> {
    loop {
        let page = shard.page(&rest, Direction::Forward, Generation::LATEST, KEYS_PER_PAGE);
        for (key, location) in page.entries {
            if !location.is_tombstone() && is_hidden(location)? {
                shard.set(&key, None);
            }
        }
        let Some(last) = page.stopped_at else { return Ok(()) };
        rest.split_off_through(last, Direction::Forward);
    }
}
