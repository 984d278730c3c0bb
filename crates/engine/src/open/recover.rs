//! Finding out what a store's files hold: the manifest, the ledger, and the end of the log.

use super::{create, salvage};
use crate::{Damage, Error, IoPath, Options, Result};
use logstor_format::version2::Statement;
use logstor_format::{FORMAT_VERSION, FileId, Geometry, LedgerState, TableId};
use logstor_segments::{Access, DataFiles, Directory, LedgerReading, Tail};
use std::collections::BTreeSet;
use std::sync::Arc;

/// What salvage found wrong.
#[derive(Default)]
pub struct Findings {
    pub damage: Vec<Damage>,
    /// The segments whose extent the ledger and the log vouch for.
    pub vouched: LedgerState,
    /// The tables whose creation is lost, so that their kind is a guess.
    pub guessed: BTreeSet<TableId>,
}

/// What becomes of damage.
pub enum OnDamage<'a> {
    Fail,
    Note(&'a mut Findings),
}

impl OnDamage<'_> {
    pub fn is_tolerant(&self) -> bool {
        matches!(self, Self::Note(_))
    }

    pub fn found(&mut self, damage: Damage) -> Result<(), logstor_segments::Error> {
        let Self::Note(findings) = self else { return Err(damage.into()) };
        findings.damage.push(damage);
        Ok(())
    }
}

/// The last checkpoint.
pub struct Checkpointed {
    pub statement: Statement,
    pub reading: LedgerReading,
    is_sound: bool,
}

pub fn read_ledger(
    directory: &Directory,
    options: &Options,
    on_damage: &mut OnDamage<'_>,
) -> Result<Checkpointed> {
    let stated = match create::read_manifest(directory) {
        Err(Error::Damaged(damage)) => on_damage.found(damage).map(|()| None)?,
        other => Some(other?),
    };
    let mut reading =
        LedgerReading::read(directory, stated.map(|it| it.manifest), !options.read_only)?;
    let is_sound = reading.damage.is_empty();
    reading.damage.drain(..).try_for_each(|damage| on_damage.found(damage))?;
    let manifest = reading.manifest.ok_or_else(|| Error::NoManifest(directory.root().into()))?;
    create::check_sizes(options, manifest.geometry)?;
    // The ledger's copy does not say the version, and the newest reads all that the first does.
    let statement =
        stated.unwrap_or(Statement { manifest, version: FORMAT_VERSION, first_version: 1 });
    Ok(Checkpointed { statement, reading, is_sound })
}

/// Takes up the data files, and gives the state that the ledger and the log's tail add up to, with
/// that tail if there was a crash.
pub fn read_log(
    directory: Arc<Directory>,
    options: &Options,
    &Checkpointed { statement: Statement { manifest, version, .. }, ref reading, is_sound }: &Checkpointed,
    on_damage: &mut OnDamage<'_>,
) -> Result<(DataFiles, LedgerState, Option<Tail>)> {
    let (mut state, writable) = (reading.state.clone(), !options.read_only);
    let mapped = options.io_path == IoPath::Mapped && !on_damage.is_tolerant();
    let access = Access { read_only: options.read_only, mapped };
    let files = DataFiles::new(directory, manifest.store, manifest.geometry, access);
    let mut short_segments = reading.short_segments();
    if !is_sound {
        state.counters.file_count = salvage::count_files(&files)?;
        let last = state.counters.file_count.checked_sub(1).filter(|_| version > 1).map(FileId);
        short_segments = last.and_then(|last| salvage::count_short_segments(&files, last));
    }
    if on_damage.is_tolerant() {
        salvage::check_extent(&files, state.counters.file_count)?;
    }
    files
        .attach_with(state.counters.file_count, short_segments, |damage| on_damage.found(damage))?;

    let tail = (!state.counters.closed && is_sound).then(|| Tail::read(&files, &state, writable));
    let tail = tail.transpose()?;
    if let Some(tail) = &tail {
        tail.damage.clone().map_or(Ok(()), |damage| on_damage.found(damage))?;
        tail.finish(&files, writable)?;
        adopt(tail, &mut state);
    }
    // Only now: what is mapped cannot be dropped from the cache, as the tail had to be.
    files.map_all()?;
    if let OnDamage::Note(findings) = on_damage {
        if is_sound {
            findings.vouched = state.clone();
        }
        findings.guessed =
            salvage::widen(&files, &mut state, tail.as_ref(), is_sound, &mut findings.damage)?;
    }
    let names: BTreeSet<_> = state.tables.values().map(|table| &table.name).collect();
    if names.len() < state.tables.len() {
        let root = files.directory().root();
        return Err(Error::Damaged(Damage::new(root, 0, "two tables have one name")));
    }
    state.counters.openings = state.counters.openings.wrapping_add(1);
    state.counters.closed = false;
    Ok((files, state, tail))
}

/// Adds the log's tail to what the last checkpoint says.
fn adopt(tail: &Tail, state: &mut LedgerState) {
    state.segments.extend(tail.segments());
    let counters = &mut state.counters;
    for (commit, change) in tail.catalog.iter().filter(|(commit, _)| *commit <= tail.generation) {
        change.apply(*commit, &mut state.tables, &mut counters.next_table);
    }
    // What was dropped must never pass again: the log leaves its segment, and the uses jump past
    // any that the crashed process can have given out since its last checkpoint.
    let jump = 2 * u64::from(Geometry::MAX_SEGMENTS);
    counters.next_log_use = counters.next_log_use.after(jump);
    counters.next_moved_use = counters.next_moved_use.after(jump);
    (counters.generation, counters.head) = (tail.generation, None);
}
