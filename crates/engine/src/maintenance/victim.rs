//! Reading a segment, and working out which of its records are still needed.

use crate::state::catalog::TablesById;
use crate::state::pieces::Pieces;
use logstor_format::version2::{Extension, PieceKey};
use logstor_format::{Generation, Occupant, Record, SegmentId, SegmentScan, Stamp};
use logstor_index::{Role, SortKey, Visits};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::{DataFiles, Descriptor, Error as FileError};

/// Why a record is copied.
#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    Value(Role),
    Tombstone,
}

/// A segment to empty, as it was at one moment.
pub struct Victim {
    pub segment: SegmentId,
    pub descriptor: Descriptor,
    /// The offsets of its dead values, if the rest are known to be current.
    pub dead: Option<Vec<u32>>,
}

/// A record that may have to be copied.
pub struct Candidate<'a> {
    pub record: &'a Record<'a>,
    /// For a piece or a range, only its token.
    pub key: SortKey,
    pub reason: Option<Reason>,
}

impl Victim {
    /// Those of its records that are not known to be dead, in order, each with its reason to stay.
    pub fn sift<'a>(
        self,
        records: &'a [Record<'a>],
        (tables, pieces): (&TablesById, &Pieces),
        horizon: Generation,
    ) -> Vec<Candidate<'a>> {
        let Self { segment, descriptor, dead } = self;
        let known = dead.is_some();
        let mut dead = dead.unwrap_or_default();
        dead.sort_unstable();
        let mut dead = dead.into_iter().peekable();
        let (mut candidates, mut live_bytes) = (Vec::with_capacity(records.len()), 0);
        for record in records.iter().filter(|it| dead.next_if_eq(&it.offset).is_none()) {
            let Some(table) = tables.get(&record.body.table) else { continue };
            let current = known && !record.location(segment).is_tombstone();
            live_bytes += if current { record.bytes.len() as u32 } else { 0 };
            let reason = current.then_some(Reason::Value(Role::Current));
            let key = match record.extension() {
                None | Some(Extension::Head) => table.sort_key(record.body.key),
                Some(_) => SortKey::first_of(table.order, record.token(table.order)),
            };
            candidates.push(Candidate { record, key, reason });
        }
        if known && live_bytes != descriptor.live_bytes {
            tracing::error!(
                segment = segment.0,
                "a segment does not hold the records that it should"
            );
            debug_assert!(live_bytes < descriptor.live_bytes, "damage can only hide records");
            return Self { segment, descriptor, dead: None }.sift(
                records,
                (tables, pieces),
                horizon,
            );
        } else if known {
            reached(Mark::DeadRecordsKnown);
        }

        let mut unsure = Vec::new();
        for (at, Candidate { record, reason, .. }) in candidates.iter_mut().enumerate() {
            match piece_key(record) {
                _ if reason.is_some() => {}
                Some(key) if pieces.is_at(key, record.location(segment)) => {
                    *reason = Some(Reason::Value(Role::Current))
                }
                Some(_) => {}
                None => unsure.push(at),
            }
        }
        let keys = unsure.iter().map(|&at| (candidates[at].record.body.table, &candidates[at].key));
        for (table, shard, visited) in Visits::new(keys).iter() {
            let (table, visited) = (&tables[&table], visited.map(|number| unsure[number]));
            let shard = table.shards[shard].read();
            let positions =
                shard.layer.index.find_all(visited.clone().map(|at| &candidates[at].key));
            for (position, at) in positions.into_iter().zip(visited) {
                let Candidate { record, key, reason } = &mut candidates[at];
                let location = record.location(segment);
                *reason = if location.is_tombstone() {
                    let Stamp { generation: commit, shadow, .. } = record.stamp;
                    let hides_nothing = descriptor.kept_tombstone_bytes == 0
                        || commit < horizon
                        || commit <= table.emptied_at();
                    // A later value hides all that the tombstone does.
                    let is_overwritten =
                        position.location.is_some() && record.extension().is_none();
                    let needed = !hides_nothing && !shadow && !is_overwritten;
                    reached(if needed { Mark::TombstoneCopied } else { Mark::TombstoneDropped });
                    needed.then_some(Reason::Tombstone)
                } else {
                    shard
                        .role(key, position, (location, record.stamp.generation))
                        .map(Reason::Value)
                };
            }
        }
        candidates
    }
}

/// Which piece a record is, if it is one.
pub fn piece_key(record: &Record<'_>) -> Option<PieceKey> {
    matches!(record.extension()?, Extension::Piece(_))
        .then(|| PieceKey::decode(record.body.key).ok())?
}

/// Reads and checks all of a closed segment.
pub fn read_records<'a>(
    files: &DataFiles,
    segment: SegmentId,
    descriptor: &Descriptor,
    bytes: &'a mut Vec<u8>,
) -> Result<Vec<Record<'a>>, FileError> {
    let Occupant { usage, kind, end, .. } = descriptor.occupant;
    files.read_segment(segment, end, bytes)?;
    let mut records = Vec::with_capacity(end as usize / 128);
    for record in SegmentScan::new(bytes, files.salt(segment, usage), descriptor.generation, kind) {
        let record = record.map_err(|it| files.damage(segment, it.offset, it.cause))?;
        if record.body.content.is_data() {
            records.push(record);
        }
    }
    Ok(records)
}
