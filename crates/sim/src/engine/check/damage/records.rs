//! The records of a store's files by what they are about: the versions of each key, among them the
//! ranges that delete it, and the pieces of each value.

use super::harm::Standing;
use crate::engine::model::Key;
use logstor::TableKind;
use logstor_format::version2::{Extension, PieceKey, PiecedRef, RangeBounds, ValueId};
use logstor_format::{Generation, Record, TableId};
use std::collections::BTreeMap;

pub type Version<'a> = (Record<'a>, Standing);

/// Those of one table.
#[derive(Default)]
pub struct Records<'a> {
    pub keys: BTreeMap<&'a [u8], Vec<Version<'a>>>,
    ranges: Vec<(RangeBounds, Version<'a>)>,
    /// The copies of each piece.
    pieces: BTreeMap<(ValueId, u32), Vec<Version<'a>>>,
    pub standings: Vec<Standing>,
}

impl<'a> Records<'a> {
    pub fn by_table(all: &[Version<'a>]) -> BTreeMap<TableId, Self> {
        let mut tables = BTreeMap::<_, Self>::new();
        for &version in all.iter().filter(|(record, _)| record.body.content.is_data()) {
            let (body, table) = (version.0.body, tables.entry(version.0.body.table).or_default());
            table.standings.push(version.1);
            match version.0.extension() {
                Some(Extension::Piece(_)) => {
                    let key = PieceKey::decode(body.key).expect("its checksum is right");
                    table.pieces.entry((key.value, key.number)).or_default().push(version);
                }
                Some(Extension::Range) => {
                    let bounds = RangeBounds::decode(body.payload).expect("its checksum is right");
                    table.ranges.push((bounds, version));
                }
                _ => table.keys.entry(body.key).or_default().push(version),
            }
        }
        tables
    }

    /// The records of a key and the ranges around it, in a table that was of this kind, if that is
    /// known. Bounds mean nothing to a repair that has lost the kind, so then none is sure to count.
    pub fn versions(
        &self,
        key: &[u8],
        kind: Option<TableKind>,
        is_known: bool,
    ) -> Vec<Version<'a>> {
        let mut versions = self.keys.get(key).cloned().unwrap_or_default();
        if self.ranges.is_empty() {
            return versions;
        }
        let token = Key::new(TableKind::Hashed, key).token.to_sortable();
        let place = if kind == Some(TableKind::Hashed) { &token[..] } else { key };
        for (RangeBounds { start, end }, (record, standing)) in &self.ranges {
            let is_inside = **start <= *place && end.as_deref().is_none_or(|end| place < end);
            let is_unsure = !is_known && *standing == Standing::Counts;
            if is_inside || kind.is_none() {
                versions.push((*record, if is_unsure { Standing::MayCount } else { *standing }));
            }
        }
        versions
    }

    /// The value that a head names, if a copy of each of its pieces is `usable`.
    pub fn assemble(
        &self,
        head: &Record<'_>,
        usable: impl Fn(Standing) -> bool,
    ) -> Option<Vec<u8>> {
        let (reference, mut value) = (PiecedRef::decode(head.body.payload).ok()?, Vec::new());
        for number in 0..reference.count() {
            let (piece, _) =
                self.pieces.get(&(reference.id, number))?.iter().find(|it| usable(it.1))?;
            let Some(Extension::Piece(compression)) = piece.extension() else { return None };
            let rest_bytes = reference.value_size_bytes as usize - value.len();
            let size = rest_bytes.min(reference.piece_size_bytes as usize);
            value.extend_from_slice(&compression.decompress(piece.body.payload, size).ok()?);
        }
        Some(value)
    }

    /// Whether it is a head of which some piece is not sure to be used.
    pub fn may_lack_a_piece(&self, record: &Record<'_>) -> bool {
        record.extension() == Some(Extension::Head)
            && self.assemble(record, |standing| standing == Standing::Counts).is_none()
    }
}

/// The records that may decide a key, and `None` if it may have none.
pub fn candidates<'a>(
    versions: &'a [Version<'a>],
    truncated_at: Generation,
) -> impl Iterator<Item = Option<&'a Record<'a>>> {
    // A range spares what its own commit puts.
    let age = |it: &Record<'_>| (it.stamp.generation, it.extension() != Some(Extension::Range));
    let left = versions.iter().filter(move |(Record { stamp, .. }, standing)| {
        *standing != Standing::Lost && !stamp.shadow && stamp.generation > truncated_at
    });
    let sure = left.clone().filter(|(_, standing)| *standing == Standing::Counts);
    let newest = sure.map(|(record, _)| age(record)).max();
    let records = left.map(|(it, _)| it).filter(move |it| Some(age(it)) >= newest);
    records.map(Some).chain(newest.is_none().then_some(None))
}
