//! What follows when a commit changes a key, besides the change to the index.

use super::accounts::Accounts;
use super::layer::Layer;
use super::snapshots::Retainer;
use super::table::TableState;
use logstor_format::{Generation, Location};
use logstor_index::SortKey;
use std::sync::Arc;

/// Keeps the old version for the snapshots that see it, or else releases it.
#[inline(always)]
pub(super) fn supersede(
    (accounts, retainer): (&mut Accounts, &mut Retainer<'_>),
    place: (&Arc<TableState>, &mut Layer),
    key: &SortKey,
    (old, new): (Option<Location>, Option<Location>),
    commit: Generation,
) {
    let is_retained = retainer.retain(place, key, (old, new), commit);
    if let Some(old) = old {
        accounts.superseded(old, commit, is_retained);
    }
    accounts.count_key(key.key(), old.is_some(), new.is_some());
}
