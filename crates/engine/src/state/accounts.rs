//! What is live, and where. The accounts are told once that a record was superseded, moved or
//! released, and keep the segments' descriptors, the blobs and the totals in step.

use super::pieces::Pieces;
use logstor_format::version2::ValueId;
use logstor_format::{BlobRef, Generation, Location, SegmentId, Summary};
use logstor_index::Role;
use logstor_segments::Space;
use logstor_segments::marks::{Mark, reached};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub keys: u64,
    pub key_bytes: u64,
    /// How many records commits have appended.
    pub records: u64,
    pub user_bytes: u64,
    pub blob_bytes: u64,
    pub separator_bytes: u64,
    pub compaction_bytes: u64,
}

impl Totals {
    pub fn moved_bytes(&self) -> u64 {
        self.separator_bytes + self.compaction_bytes
    }
}

/// Which record names which blob, so that a blob can die without its record being read.
#[derive(Default)]
pub struct BlobAccount {
    pub live: BTreeMap<Location, BlobRef>,
    /// Released since the last checkpoint began.
    pub dead: Vec<BlobRef>,
    /// Their size, and that of those which a checkpoint under way has taken.
    pub dead_bytes: u64,
}

/// A value that maintenance has copied.
#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub from: Location,
    pub to: Location,
    /// What it was when it was copied.
    pub copied_as: Role,
    /// What it was when the index was pointed at the copy; `None` if it had been released.
    pub found_as: Option<Role>,
}

/// What became of some moves.
#[derive(Default)]
pub struct Moves {
    /// Nearly all are of current values, and are summed by segment, so that writers wait less.
    plain: Vec<(SegmentId, u32)>,
    others: Vec<Move>,
}

impl FromIterator<Move> for Moves {
    fn from_iter<I: IntoIterator<Item = Move>>(moves: I) -> Self {
        let Self { mut plain, mut others } = Self::default();
        for moved @ Move { from, found_as, .. } in moves {
            match plain.last_mut() {
                _ if found_as != Some(Role::Current) || from.is_blob() => others.push(moved),
                Some((segment, bytes)) if *segment == from.segment() => *bytes += from.size_bytes(),
                _ => plain.push((from.segment(), from.size_bytes())),
            }
        }
        Self { plain, others }
    }
}

pub struct Accounts {
    pub space: Space,
    pub blobs: BlobAccount,
    /// Which value each live head names, so that it can be let go without the head being read.
    pub heads: BTreeMap<Location, ValueId>,
    pub pieces: Arc<Pieces>,
    pub totals: Totals,
}

impl Accounts {
    /// A commit replaced or deleted the value at `old`, which is released unless it is `retained`.
    #[inline]
    pub(super) fn superseded(&mut self, old: Location, commit: Generation, retained: bool) {
        self.space.note_death(old.segment(), commit);
        self.displaced(old, retained);
    }

    /// Like [`Accounts::superseded`], where the catalog hides the value from recovery: it then
    /// needs no tombstone, and holds none back.
    #[inline]
    pub(super) fn displaced(&mut self, old: Location, retained: bool) {
        if !retained {
            return self.released(old);
        }
        self.space.note_retained(old.segment());
        if old.is_blob() {
            self.heads.get(&old).inspect(|&&value| self.pieces.retain(value));
        }
    }

    /// Nothing points at a record any more.
    #[inline]
    pub(super) fn released(&mut self, location: Location) {
        self.space.release(location);
        if location.is_blob() {
            self.release_named(location);
        }
    }

    fn release_named(&mut self, location: Location) {
        if let Some(value) = self.heads.remove(&location) {
            self.pieces.behead(value);
        } else if let Some(blob) = self.blobs.live.remove(&location) {
            self.blobs.dead_bytes += u64::from(blob.file_size_bytes);
            self.blobs.dead.push(blob);
        }
    }

    #[inline]
    pub(super) fn count_key(&mut self, key: &[u8], was_present: bool, is_present: bool) {
        let (totals, change) = (&mut self.totals, i64::from(is_present) - i64::from(was_present));
        totals.keys = totals.keys.wrapping_add_signed(change);
        totals.key_bytes = totals.key_bytes.wrapping_add_signed(change * key.len() as i64);
    }

    /// All the keys of a shard are gone at once.
    pub(super) fn uncount_keys(&mut self, keys: usize, key_bytes: u64) {
        self.totals.keys -= keys as u64;
        self.totals.key_bytes -= key_bytes;
    }

    /// A segment was filled with copies. Both of each pair count as live until they have
    /// [moved](Accounts::moved), since a commit may supersede either from now on.
    pub(super) fn copied(&mut self, segment: SegmentId, summary: Summary, moves: &[Move]) {
        self.space.fill(segment, summary, moves.iter().map(|it| it.from.size_bytes()).sum());
        self.space.close(segment);
        for Move { from, to, .. } in moves.iter().filter(|it| it.from.is_blob()) {
            let blob = self.blobs.live.get(from).copied();
            self.blobs.live.extend(blob.map(|blob| (*to, blob)));
            let value = self.heads.get(from).copied();
            self.heads.extend(value.map(|value| (*to, value)));
        }
    }

    /// Releases whichever of each pair is left over. The copies were all needed at commit `born`.
    pub(super) fn moved(&mut self, moves: Moves, born: Generation) {
        for (segment, size_bytes) in moves.plain {
            self.space.release_some(segment, size_bytes);
            // Should the job be abandoned, the originals stay where a scan finds them.
            self.space.note_death(segment, born);
        }
        for Move { from, to, copied_as, found_as } in moves.others {
            let unneeded = if found_as.is_some() { from } else { to };
            self.space.release(unneeded);
            if unneeded.is_blob() {
                self.blobs.live.remove(&unneeded);
                self.heads.remove(&unneeded);
            }
            match (copied_as, found_as) {
                (_, Some(Role::Current)) => self.space.note_death(from.segment(), born),
                (Role::Current, _) => self.space.note_death(to.segment(), born),
                (Role::Retained, _) => {}
            }
            match found_as {
                Some(Role::Current) => {}
                Some(Role::Retained) => {
                    reached(Mark::MovedForSnapshot);
                    self.space.note_retained(to.segment());
                }
                None => reached(Mark::MoveLostRace),
            }
        }
    }
}
