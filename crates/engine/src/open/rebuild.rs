//! Rebuilding the index by scanning segments. They may come in any order: of two records of one
//! key, the later commit wins.

use super::found_ranges::FoundRanges;
use super::found_values::{FoundValues, lateness};
use super::salvage;
use crate::limits::MAX_KEY_BYTES;
use crate::state::deleted_range;
use crate::state::table::{empty_indexes, record_id_after};
use crate::{Damage, Error, Options, Result, Task};
use logstor_format::version2::{Extension, PieceKey, PiecedRef};
use logstor_format::{
    Fault, Generation, LedgerState, Location, Malformed, Occupant, Record, Salvage, SegmentId,
    SegmentScan, Stamp, Summary, TableEntry, TableId,
};
use logstor_index::{Shard, SortKey, Visits};
use logstor_segments::DataFiles;
use logstor_segments::marks::{Mark, reached};
use std::collections::{BTreeMap, BTreeSet};

/// How many segments the disk is asked for ahead of the scan.
const READ_AHEAD: usize = 16;

/// A table's index in the making. Until the scan ends it holds tombstones too.
pub struct Draft {
    pub entry: TableEntry,
    pub shards: Vec<Shard>,
    ranges: FoundRanges,
}

pub struct Rebuild<'a> {
    pub files: &'a DataFiles,
    pub state: &'a LedgerState,
    pub tables: BTreeMap<TableId, Draft>,
    pub summaries: Vec<Summary>,
    /// The segments that the saved index stands in for.
    pub covered: Vec<bool>,
    /// The last commit that the saved index had.
    pub saved_at: Generation,
    pub values: FoundValues,
    /// For each scanned segment, the earliest commit of a key's record.
    oldest: Vec<Generation>,
    pub scanned_bytes: u64,
    /// The segments that a tolerant scan passed over. A second read may well succeed.
    pub unreadable: Vec<Damage>,
    /// See [`Findings::guessed`](super::Findings::guessed).
    pub guessed: BTreeSet<TableId>,
    /// Take every sound record, and pass over the rest.
    tolerant: bool,
}

impl<'a> Rebuild<'a> {
    pub fn new(files: &'a DataFiles, state: &'a LedgerState, tolerant: bool) -> Result<Self> {
        for (segment, occupant) in segments_in_use(state) {
            files.begin_use(segment, occupant.usage)?;
        }
        let draft = |entry: &TableEntry| Draft {
            entry: entry.clone(),
            shards: empty_indexes(entry.kind),
            ranges: FoundRanges::default(),
        };
        let tables = state.tables.iter().map(|(&id, entry)| (id, draft(entry))).collect();
        let count = files.segment_count() as usize;
        let (summaries, covered) = (vec![Summary::default(); count], vec![false; count]);
        Ok(Self {
            files,
            state,
            tables,
            summaries,
            covered,
            saved_at: Generation(0),
            values: FoundValues::default(),
            oldest: vec![Generation(0); count],
            scanned_bytes: 0,
            unreadable: Vec::new(),
            guessed: BTreeSet::new(),
            tolerant,
        })
    }

    pub fn scan(&mut self, options: &Options) -> Result<()> {
        let mut segments: Vec<_> =
            segments_in_use(self.state).filter(|(it, _)| !self.covered[it.index()]).collect();
        // Oldest first, so that most conflicts are decided without reading the earlier record again.
        segments.sort_unstable_by_key(|(_, occupant)| (occupant.born, occupant.usage));
        let total_bytes = segments.iter().map(|(_, occupant)| u64::from(occupant.end)).sum();
        let (files, mut bytes) = (self.files, Vec::new());
        let mut ahead = segments.iter().skip(1);
        ahead.by_ref().take(READ_AHEAD).for_each(|&(segment, _)| files.prefetch_segment(segment));
        for &(segment, occupant) in &segments {
            if let Some(&(next, _)) = ahead.next() {
                files.prefetch_segment(next);
            }
            let (salt, read) = (
                files.salt(segment, occupant.usage),
                files.read_segment(segment, occupant.end, &mut bytes),
            );
            let records: Vec<_> = if self.tolerant {
                if let Some(damage) = salvage::unreadable(files, segment, read) {
                    self.unreadable.push(damage);
                    bytes.clear();
                }
                Salvage::new(&bytes, salt)
                    .filter(|it| it.body.key.len() as u64 <= MAX_KEY_BYTES)
                    .collect()
            } else {
                read?;
                let scan = SegmentScan::new(
                    &bytes,
                    salt,
                    self.state.segment(segment).generation,
                    occupant.kind,
                );
                let damaged =
                    |fault: Fault| Error::Damaged(files.damage(segment, fault.offset, fault.cause));
                scan.collect::<Result<_, _>>().map_err(damaged)?
            };
            self.index(segment, &records)?;
            self.scanned_bytes += u64::from(occupant.end);
            options.report(Task::Open, self.scanned_bytes, total_bytes);
        }
        self.apply_ranges()
    }

    fn apply_ranges(&mut self) -> Result<()> {
        let is_before = |location: Location, commit: Generation| {
            let at = location.segment().index();
            Ok(match self.covered[at] {
                // The saved index lists no key that a commit which it had deleted.
                true => self.saved_at < commit,
                false if self.summaries[at].newest < commit => true,
                false => self.oldest[at] < commit && read_commit(self.files, location)? < commit,
            })
        };
        let apply = |draft: &mut Draft| {
            std::mem::take(&mut draft.ranges).apply(&mut draft.shards, is_before)
        };
        self.tables.values_mut().try_for_each(apply)
    }

    fn index(&mut self, segment: SegmentId, records: &[Record<'_>]) -> Result<()> {
        let (mut wanted, mut summary) = (Vec::with_capacity(records.len()), Summary::default());
        for record @ Record { body, stamp, .. } in
            records.iter().filter(|it| it.body.content.is_data())
        {
            let Some(Draft { entry, ranges, .. }) = self.tables.get_mut(&body.table) else {
                continue;
            };
            let (order, location) = (entry.kind.order(), record.location(segment));
            let taken = match record.extension() {
                None => None,
                Some(Extension::Head) => {
                    // One that cannot be decoded fails when it is read again, if it is live.
                    let named = PiecedRef::decode(body.payload).map(|it| (location, it.id));
                    self.values.heads.extend(named);
                    None
                }
                // A piece counts even from before a truncation, since its head may come after.
                Some(Extension::Piece(_)) => Some(PieceKey::decode(body.key).map(|piece| {
                    self.values.add_piece((entry.id, piece.value), piece.number, location)
                })),
                Some(Extension::Range) if stamp.generation <= entry.truncated_at => continue,
                // Bounds mean nothing without the table's kind, and might hide the wrong keys.
                Some(Extension::Range) if self.guessed.contains(&entry.id) => continue,
                Some(Extension::Range) => Some(
                    deleted_range::decode(body.payload, order)
                        .map(|span| ranges.add(stamp.generation, span)),
                ),
            };
            if let Some(taken) = taken {
                taken.map_err(|cause| {
                    Error::Damaged(self.files.damage(segment, record.offset, cause))
                })?;
                let stamp = Stamp::new(stamp.generation);
                summary.add((entry.id, record.token(order)), location, stamp, None);
                continue;
            }
            // An id stays handed out whatever became of its record.
            entry.next_record_id =
                entry.next_record_id.max(record_id_after(entry.kind, body.key).unwrap_or(0));
            if stamp.shadow || stamp.generation <= entry.truncated_at {
                continue;
            } else if body.key.len() as u64 > MAX_KEY_BYTES {
                return Err(Error::Damaged(self.files.damage(
                    segment,
                    record.offset,
                    Malformed::Invalid("key size"),
                )));
            }
            let key = SortKey::new(order, body.key);
            summary.add((entry.id, key.token()), location, *stamp, body.expires_at);
            wanted.push((entry.id, key, location, stamp.generation));
        }
        self.summaries[segment.index()] = summary;
        self.oldest[segment.index()] = wanted.iter().map(|it| it.3).min().unwrap_or_default();

        let mut outcome = Ok(());
        for (table, shard, visited) in
            Visits::new(wanted.iter().map(|(table, key, ..)| (*table, key))).iter()
        {
            let shard = &mut self.tables.get_mut(&table).expect("it was there above").shards[shard];
            let lateness = |location| lateness(self.state, location);
            let positions = shard.find_all(visited.clone().map(|at| &wanted[at].1));
            for ((_, key, location, commit), &position) in
                visited.map(|at| &wanted[at]).zip(&positions)
            {
                shard.update_at(key, position, |known| {
                    let Some(known) = known else { return Some(*location) };
                    if *commit > self.summaries[known.segment().index()].newest {
                        return Some(*location);
                    }
                    match read_commit(self.files, known) {
                        Ok(other) if other < *commit => return Some(*location),
                        Ok(other) if other == *commit && lateness(*location) > lateness(known) => {
                            return Some(*location);
                        }
                        Ok(_) => reached(Mark::RecoveryMetOlderVersion),
                        Err(error) => outcome = Err(error),
                    }
                    Some(known)
                });
            }
        }
        outcome
    }
}

fn read_commit(files: &DataFiles, location: Location) -> Result<Generation> {
    let pin = files.pin(location)?;
    Ok(pin.decode(&pin.read()?)?.stamp.generation)
}

fn segments_in_use(state: &LedgerState) -> impl Iterator<Item = (SegmentId, Occupant)> {
    state.segments.iter().filter_map(|(&segment, entry)| Some((segment, entry.occupant?)))
}
