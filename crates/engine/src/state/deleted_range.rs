//! A range delete's record.

use crate::limits::MAX_KEY_BYTES;
use logstor_format::version2::RangeBounds;
use logstor_format::{Body, KeyOrder, Malformed, RecordBytes, TableId, Token};
use logstor_index::{SortKey, Span};

/// The record that deletes a span, with its token. It takes two if segments are so small that one
/// cannot hold both bounds.
pub fn encode(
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
