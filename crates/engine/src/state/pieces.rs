//! Where the pieces of large values are.
//!
//! A value that is too large for one record goes into the log ahead of its commit, as *pieces*. The
//! commit writes only the *head*, which names them and which the index points at. A crash keeps a
//! prefix of the log, so no head outlives its pieces, and nothing has to be synced between them.
//!
//! Pieces live as long as something holds their value: its head, the put that is writing it, or a
//! reader. They need no tombstone, since opening ignores those that no head names.

use super::table::TableState;
use logstor_disk::Process;
use logstor_disk::sync::{Mutex, MutexGuard, spin};
use logstor_format::Location;
use logstor_format::version2::{PieceKey, ValueId};
use logstor_segments::{DataFiles, Error as FileError, Keepsake, Pin};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

struct Entry {
    has_head: bool,
    /// Its head is an old version, kept for a snapshot.
    is_retained: bool,
    /// How many [`Hold`]s there are of it.
    holds: u32,
    /// The size of the pieces' records.
    stored_bytes: u32,
    /// Keeps a dropped table known to maintenance, which may have to move these records.
    table: Arc<TableState>,
    locations: Vec<Location>,
}

impl Entry {
    fn is_held(&self) -> bool {
        self.has_head || self.holds > 0
    }
}

#[derive(Default)]
struct Values {
    entries: BTreeMap<ValueId, Entry>,
    /// The values that nothing holds, whose pieces wait to be released.
    unheld: VecDeque<ValueId>,
    /// The stored size of those that are retained.
    retained_bytes: u64,
    /// Once the store is closed: the pieces of those that have holds.
    keepsakes: Option<BTreeMap<ValueId, Vec<Keepsake>>>,
}

pub struct Pieces {
    values: Mutex<Values>,
    owner: Process,
}

/// Pieces that lie side by side, and stay there while this lives.
pub enum Run<'a> {
    /// The first, and the size of them all.
    Pinned(Pin<'a>, u32),
    Kept(Keepsake),
}

/// Some pieces of a value, for the saved index.
pub struct Listed<'a> {
    pub table: &'a TableState,
    pub id: ValueId,
    pub first: u32,
    pub locations: &'a [Location],
}

impl Default for Pieces {
    fn default() -> Self {
        Self { values: Mutex::default(), owner: Process::current() }
    }
}

impl Pieces {
    fn lock(&self) -> MutexGuard<'_, Values> {
        spin::lock(&self.values)
    }

    /// Takes up a value that opening found with a head, unless another head has named it.
    pub fn restore(&self, id: ValueId, table: &Arc<TableState>, locations: Vec<Location>) -> bool {
        let stored_bytes = locations.iter().map(|it| it.size_bytes()).fold(0, u32::saturating_add);
        let entries = &mut self.lock().entries;
        let entry = Entry {
            has_head: true,
            is_retained: false,
            holds: 0,
            stored_bytes,
            table: table.clone(),
            locations,
        };
        !entries.contains_key(&id) && entries.insert(id, entry).is_none()
    }

    /// Starts a value that is expected to have this many pieces.
    pub fn begin(self: &Arc<Self>, id: ValueId, table: &Arc<TableState>, count: usize) -> Hold {
        let (table, locations) = (table.clone(), Vec::with_capacity(count));
        let entry = Entry {
            has_head: false,
            is_retained: false,
            holds: 1,
            stored_bytes: 0,
            table,
            locations,
        };
        self.lock().entries.insert(id, entry);
        Hold { pieces: self.clone(), id }
    }

    /// Holds a value, unless nothing else does any more or it lacks some of its `count` pieces.
    /// Also gives the size of their records.
    pub fn hold(self: &Arc<Self>, id: ValueId, count: u32) -> Option<(Hold, u32)> {
        let mut values = self.lock();
        let entry = values.entries.get_mut(&id).filter(|it| it.is_held())?;
        (entry.locations.len() == count as usize).then(|| {
            entry.holds += 1;
            (Hold { pieces: self.clone(), id }, entry.stored_bytes)
        })
    }

    /// The head of a value has been superseded, and a snapshot sees it.
    pub(super) fn retain(&self, id: ValueId) {
        let Values { entries, retained_bytes, .. } = &mut *self.lock();
        let entry = entries.get_mut(&id).expect("its head holds it");
        entry.is_retained = true;
        *retained_bytes += u64::from(entry.stored_bytes);
    }

    pub fn retained_bytes(&self) -> u64 {
        self.lock().retained_bytes
    }

    /// The head of a value has been released.
    pub(super) fn behead(&self, id: ValueId) {
        let Values { entries, unheld, retained_bytes, .. } = &mut *self.lock();
        let entry = entries.get_mut(&id).expect("its head held it");
        *retained_bytes -= if entry.is_retained { entry.stored_bytes.into() } else { 0 };
        entry.has_head = false;
        unheld.extend((!entry.is_held()).then_some(id));
    }

    /// How many values wait for [`Pieces::take_unheld`].
    pub fn unheld_count(&self) -> usize {
        self.lock().unheld.len()
    }

    /// Forgets up to `most` pieces that nothing holds, and says of how many values that was the
    /// last. The caller releases them before it lets go of the writer lock.
    pub(super) fn take_unheld(&self, most: usize) -> (Vec<Location>, usize) {
        let Values { entries, unheld, .. } = &mut *self.lock();
        let (mut taken, mut ended) = (Vec::new(), 0);
        while let Some(id) = unheld.front().filter(|_| taken.len() + ended < most) {
            let locations = &mut entries.get_mut(id).expect("it stays until it is empty").locations;
            taken.extend(locations.drain(locations.len().saturating_sub(most - taken.len())..));
            if locations.is_empty() {
                entries.remove(id);
                unheld.pop_front();
                ended += 1;
            }
        }
        (taken, ended)
    }

    /// Whether a piece is still needed where it was found.
    pub fn is_at(&self, PieceKey { value, number, .. }: PieceKey, location: Location) -> bool {
        let values = self.lock();
        values.entries.get(&value).and_then(|it| it.locations.get(number as usize))
            == Some(&location)
    }

    /// Points a value at the copy of a piece. Returns whether it still pointed at the original.
    pub fn relocate(&self, key: PieceKey, from: Location, to: Location) -> bool {
        let mut values = self.lock();
        let entry = values.entries.get_mut(&key.value);
        let place = entry.and_then(|it| it.locations.get_mut(key.number as usize));
        place.filter(|place| **place == from).map(|place| *place = to).is_some()
    }

    /// Shows `visit` about `most` pieces, from a value and number on. Gives where to go on.
    pub fn list(
        &self,
        (start, mut first): (ValueId, u32),
        mut most: usize,
        mut visit: impl FnMut(Listed<'_>),
    ) -> Option<(ValueId, u32)> {
        let values = self.lock();
        for (&id, entry) in values.entries.range(start..) {
            first = if id == start { first } else { 0 };
            let rest = entry.locations.get(first as usize..).unwrap_or(&[]);
            let locations = &rest[..rest.len().min(most)];
            visit(Listed { table: &entry.table, id, first, locations });
            if rest.len() >= most {
                return Some((id, first + most as u32));
            }
            most = (most - rest.len()).saturating_sub(1);
        }
        None
    }

    /// Gives the readers that are still open their own way to the files, once nothing moves any more.
    pub fn close(&self, files: &DataFiles) {
        let Values { entries, keepsakes, .. } = &mut *self.lock();
        let mut keepsake = files.keepsakes();
        let of = |(&id, entry): (&ValueId, &Entry)| {
            Some((
                id,
                entry
                    .locations
                    .iter()
                    .copied()
                    .map(&mut keepsake)
                    .collect::<Result<_, _>>()
                    .ok()?,
            ))
        };
        *keepsakes =
            Some(entries.iter().filter(|(_, entry)| entry.holds > 0).filter_map(of).collect());
    }
}

/// Keeps a value's pieces.
pub struct Hold {
    pieces: Arc<Pieces>,
    id: ValueId,
}

impl Hold {
    pub fn id(&self) -> ValueId {
        self.id
    }

    /// Adds pieces that have been appended under this hold of the writer lock.
    pub(super) fn add(&self, new: &[Location]) {
        let mut values = self.pieces.lock();
        let entry = values.entries.get_mut(&self.id).expect("it is held");
        entry.locations.extend_from_slice(new);
        entry.stored_bytes += new.iter().map(|it| it.size_bytes()).sum::<u32>();
    }

    /// The value's head is being appended.
    pub(super) fn add_head(&self) {
        self.pieces.lock().entries.get_mut(&self.id).expect("it is held").has_head = true;
    }

    /// Piece `first`, with those that follow it directly, up to `most` in all.
    pub fn run<'a>(
        &self,
        files: &'a DataFiles,
        first: u32,
        most: usize,
    ) -> Result<Run<'a>, FileError> {
        let values = self.pieces.lock();
        if let Some(keepsakes) = &values.keepsakes {
            let kept = keepsakes.get(&self.id).and_then(|all| all.get(first as usize));
            return kept.cloned().map(Run::Kept).ok_or(FileError::Closed);
        }
        let (start, rest) = values.entries[&self.id].locations[first as usize..]
            .split_first()
            .expect("it has that piece");
        let mut size_bytes = start.size_bytes();
        for next in rest.iter().take(most - 1) {
            let follows =
                (next.segment(), next.offset()) == (start.segment(), start.offset() + size_bytes);
            if !follows {
                break;
            }
            size_bytes += next.size_bytes();
        }
        Ok(Run::Pinned(files.pin(*start)?, size_bytes))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if !self.pieces.owner.is_current() {
            return;
        }
        let Values { entries, unheld, keepsakes, .. } = &mut *self.pieces.lock();
        let entry = entries.get_mut(&self.id).expect("it is held");
        entry.holds -= 1;
        unheld.extend((!entry.is_held()).then_some(self.id));
        if let Some(keepsakes) = keepsakes.as_mut().filter(|_| entry.holds == 0) {
            keepsakes.remove(&self.id);
        }
    }
}

impl std::fmt::Debug for Hold {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.id.fmt(f)
    }
}
