//! The pieces and heads that opening has come across, from the saved index and from the scan.

use crate::state::pieces::Pieces;
use crate::state::table::TableState;
use logstor_format::version2::ValueId;
use logstor_format::{LedgerState, Location, TableId};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Default)]
pub struct FoundValues {
    /// Which value each head names, be the head live or dead.
    pub heads: BTreeMap<Location, ValueId>,
    /// Each with its number, in any order.
    pieces: BTreeMap<(TableId, ValueId), Vec<(u32, Location)>>,
}

/// A move that was cut short leaves two copies of a record. Every opening must choose the one that
/// was in use, since a saved index may list only that: the one for which this is greater.
pub fn lateness(state: &LedgerState, location: Location) -> impl Ord + use<> {
    state.segment(location.segment()).occupant.map(|it| (!it.usage.is_log(), it.usage))
}

impl FoundValues {
    pub fn add_piece(&mut self, value: (TableId, ValueId), number: u32, location: Location) {
        self.pieces.entry(value).or_default().push((number, location));
    }

    /// Hands the pieces of a value that has a live head to `pieces`, as far as none is missing, and
    /// to `count`. Those of all other values are dead. Returns whether this is its first head.
    pub fn restore(
        &mut self,
        (table, id): (&Arc<TableState>, ValueId),
        (state, pieces): (&LedgerState, &Pieces),
        count: impl FnMut(Location),
    ) -> bool {
        let mut found = self.pieces.remove(&(table.id, id)).unwrap_or_default();
        found.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| lateness(state, b.1).cmp(&lateness(state, a.1)))
        });
        found.dedup_by_key(|&mut (number, _)| number);
        let whole = found.iter().zip(0..).take_while(|&(&(number, _), due)| number == due).count();
        let locations: Vec<_> = found[..whole].iter().map(|&(_, location)| location).collect();
        let is_new = pieces.restore(id, table, locations.clone());
        if is_new {
            locations.into_iter().for_each(count);
        }
        is_new
    }
}
