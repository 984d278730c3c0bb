//! The records of range deletes.

use super::StoreState;
use super::change::Ranges;
use super::table::TableState;
use super::writer::Appender;
use crate::limits::MAX_KEY_BYTES;
use crate::spans::Spans;
use crate::{Durability, Result};
use logstor_format::version2::RangeBounds;
use logstor_format::{
    Body, Content, Generation, KeyOrder, Malformed, RecordBytes, Stamp, TableId, Token,
};
use logstor_index::{SortKey, Span};
use logstor_segments::Placement;
use std::collections::BTreeMap;
use std::sync::Arc;

/// What a commit's ranges come to. One that holds no key is left out.
#[derive(Default)]
pub(super) struct DeletedRanges<'a> {
    records: Vec<(TableId, RecordBytes, Token)>,
    pub shards: BTreeMap<(TableId, usize), InShard<'a>>,
}

/// The ranges that hold keys of one shard, and how many.
pub(super) struct InShard<'a> {
    pub table: &'a Arc<TableState>,
    pub ranges: Spans,
    pub keys: i64,
}

impl<'a> DeletedRanges<'a> {
    /// The caller holds the writer lock, so no key comes or goes.
    pub fn new(state: &StoreState, ranges: &Ranges<'a>) -> Result<Self> {
        let (mut all, key_bytes) = (Self::default(), state.encoder.largest_key_bytes() as usize);
        let most_bytes = (key_bytes, state.manifest.geometry.capacity_bytes() as usize);
        for &(table, ref span) in ranges {
            table.check_exists(Generation::LATEST)?;
            let counts = span.shards().map(|shard| (shard, count(state, (table, shard), span)));
            let counts = Vec::from_iter(counts.filter(|&(_, keys)| keys > 0));
            for &(shard, keys) in &counts {
                let empty = InShard { table, ranges: Spans::default(), keys: 0 };
                let part = all.shards.entry((table.id, shard)).or_insert(empty);
                part.ranges.insert(span.clone());
                part.keys += keys as i64;
            }
            if !counts.is_empty() {
                let records = encode((table.id, table.order), span, most_bytes);
                all.records.extend(records.into_iter().map(|(it, token)| (table.id, it, token)));
            }
        }
        Ok(all)
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn sizes(&self) -> impl Iterator<Item = u32> {
        self.records.iter().map(|(_, record, _)| record.len() as u32)
    }

    /// Appends them as the first records of a commit, which may have more. A failure is final.
    pub fn append(
        &self,
        appender: &mut Appender<'_>,
        commit: Generation,
        has_more: bool,
        durability: Durability,
    ) -> Result<()> {
        for (&(table, ref record, token), count) in self.records.iter().zip(1..) {
            let continues = has_more || count < self.records.len();
            let (content, stamp) = (Content::Tombstone, Stamp { continues, ..Stamp::new(commit) });
            let placement = Placement { content, stamp, key: (table, token), expires_at: None };
            appender.append_record(record, placement, durability.needs_sync())?;
        }
        Ok(())
    }
}

/// How many keys a shard has in a span. It looks at the leaves of the index, not into them.
fn count(state: &StoreState, (table, shard): (&TableState, usize), span: &Span) -> usize {
    let (mut rest, mut total) = (span.clone(), 0);
    loop {
        let (keys, next) =
            table.shards[shard].read().layer.index.count_some(&rest, state.slices.keys);
        total += keys;
        let Some(next) = next else { return total };
        rest.start = next;
    }
}

/// The record that deletes a span, with its token. It takes two if segments are so small that one
/// cannot hold both bounds.
fn encode(
    table: (TableId, KeyOrder),
    span: &Span,
    (key_bytes, record_bytes): (usize, usize),
) -> Vec<(RecordBytes, Token)> {
    let (id, order) = table;
    let bound = |key: &SortKey| match order {
        KeyOrder::Hashed => key.token().to_sortable().to_vec(),
        // No key is longer, so this bound has the same keys on either side.
        KeyOrder::Bytes if key.key().len() > key_bytes => [&key.key()[..key_bytes], &[0]].concat(),
        KeyOrder::Bytes => key.key().to_vec(),
    };
    let record = |bounds: &RangeBounds| {
        let token =
            if order == KeyOrder::Bytes { order.token(&bounds.start) } else { span.start.token() };
        let key = token.0.to_le_bytes();
        (Body { payload: &bounds.encode(), ..Body::tombstone(id, &key) }.encode_extended(), token)
    };
    let bounds = RangeBounds { start: bound(&span.start), end: span.end.as_ref().map(bound) };
    let whole = record(&bounds);
    match &bounds.end {
        Some(end) if whole.0.len() > record_bytes => {
            let middle = end[..=bounds.shared_bytes()].to_vec();
            let lower = RangeBounds { start: bounds.start.clone(), end: Some(middle.clone()) };
            vec![record(&lower), record(&RangeBounds { start: middle, ..bounds })]
        }
        _ => vec![whole],
    }
}

/// The span that a record's payload deletes.
pub fn decode(payload: &[u8], order: KeyOrder) -> Result<Span, Malformed> {
    const INVALID: Malformed = Malformed::Invalid("deleted range");
    let bound = |bytes: Vec<u8>| match order {
        KeyOrder::Hashed => Ok(SortKey::first_of(
            order,
            Token::from_sortable(bytes.try_into().map_err(|_| INVALID)?),
        )),
        KeyOrder::Bytes if bytes.len() as u64 > MAX_KEY_BYTES + 1 => Err(INVALID),
        KeyOrder::Bytes => Ok(SortKey::new(order, &bytes)),
    };
    let RangeBounds { start, end } = RangeBounds::decode(payload)?;
    Ok(Span { start: bound(start)?, end: end.map(bound).transpose()? })
}
