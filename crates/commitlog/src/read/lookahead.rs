//! Tells a stream whose parts come out of order from two streams of different runs.

use super::fragments::StreamKey;
use super::{Source, Step};
use crate::{Options, Position, Result};
use std::collections::{BTreeMap, BTreeSet};

/// The first parts from which a stream goes on in order to its end. Writers emit parts in order,
/// so whatever waited for such a part under the same number is left from an earlier run.
pub(super) fn heads_with_own_tails(
    options: &Options,
    sources: &[Source],
) -> Result<BTreeSet<Position>> {
    let mut heads = BTreeSet::new();
    // For each stream so far in order: its head, the next offset and what remains.
    let mut unfinished: BTreeMap<StreamKey, (Position, u64, u64)> = BTreeMap::new();
    for source in sources {
        let Ok(mut reader) = source.open(options)? else { continue };
        loop {
            let (at, record) = match reader.step()? {
                Step::Record(at, record) => (at, record),
                Step::Corruption(..) | Step::End(_) => continue,
                Step::Done => break,
            };
            let Some(fragment) = record.fragment(reader.content()) else { continue };
            let key = (reader.id.shard(), fragment.stream);
            let (offset, remaining) = (fragment.offset.into(), u64::from(fragment.remaining));
            let size = record.payload().len() as u64;
            let head = match unfinished.remove(&key) {
                _ if offset == 0 => at,
                Some((head, next, left)) if (next, left) == (offset, size + remaining) => head,
                _ => continue,
            };
            if remaining == 0 {
                heads.insert(head);
            } else if unfinished.len() < options.max_pending_streams {
                unfinished.insert(key, (head, offset + size, remaining));
            }
        }
    }
    Ok(heads)
}
