//! The stages in order: lock, read the ledger, find the end of the log, rebuild the index, and for
//! a writer, checkpoint.

use super::assemble::assemble;
use super::rebuild::Rebuild;
use super::recover::{self, Checkpointed, Findings, OnDamage};
use super::{create, load_index};
use crate::checkpoint::Checkpoints;
use crate::maintenance::Maintenance;
use crate::state::StoreState;
use crate::{Options, Result};
use logstor_disk::Lock;
use logstor_format::{Checkpoint, LedgerState};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::{Ledger, LedgerUpdate, Name};
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

/// The parts of a store, with no thread running yet.
pub struct Opened {
    pub state: Arc<StoreState>,
    pub checkpoints: Arc<Checkpoints>,
    pub maintenance: Maintenance,
    pub lock: Option<Box<dyn Lock>>,
}

/// Opens a store to write or to read, as `options` say. The first damage is an error.
pub fn for_use(path: &Path, options: &Options) -> Result<Opened> {
    open(path, options, OnDamage::Fail)
}

/// Opens as much of a store as is sound, to read.
pub fn for_salvage(path: &Path, options: &Options) -> Result<(Opened, Findings)> {
    let mut findings = Findings::default();
    let opened = open(path, &options.clone().read_only(true), OnDamage::Note(&mut findings))?;
    Ok((opened, findings))
}

fn open(path: &Path, options: &Options, mut on_damage: OnDamage<'_>) -> Result<Opened> {
    let _span =
        tracing::info_span!("open", path = %path.display(), shard = options.shard).entered();
    options.validate()?;
    let tolerant = on_damage.is_tolerant();
    let create::Claim { directory, lock } = create::claim(path, options, tolerant)?;
    let checkpointed = recover::read_ledger(&directory, options, &mut on_damage)?;

    let clean = checkpointed.reading.state.counters.closed;
    let _span = tracing::info_span!("recovery", clean).entered();
    let (files, recovered, tail) =
        recover::read_log(directory, options, &checkpointed, &mut on_damage)?;
    let mut rebuild = Rebuild::new(&files, &recovered, tolerant)?;
    if options.use_saved_index && !tolerant {
        load_index::load(&mut rebuild);
    }
    if let OnDamage::Note(findings) = &on_damage {
        rebuild.guessed.clone_from(&findings.guessed);
    }
    rebuild.scan(options)?;
    rebuild.unreadable.drain(..).try_for_each(|damage| on_damage.found(damage))?;
    let (scanned_bytes, counters) = (rebuild.scanned_bytes, recovered.counters);
    let (books, catalog) = assemble(rebuild, options)?;
    // Only once the scan has borne out the ledger: were that stale, these could hold the only copies.
    if let Some(tail) = tail.filter(|_| !options.read_only) {
        tail.void_dropped_segments(&files)?;
    }
    let (keys, commit) = (books.accounts.totals.keys, counters.generation.0);
    tracing::info!(keys, commit, scanned_bytes, "recovered");

    let identity = (checkpointed.statement, counters);
    let state = Arc::new(StoreState::new(options, identity, files, (books, catalog)));
    let ledger = (!options.read_only).then(|| make_durable(&state, checkpointed, &recovered));
    let checkpoints = Arc::new(Checkpoints::new(state.clone(), ledger.transpose()?));
    if !options.read_only {
        checkpoints.remove_strays();
        remove_leftovers(&state)?;
    }
    let maintenance = Maintenance::new(state.clone(), checkpoints.clone(), scanned_bytes);
    Ok(Opened { state, checkpoints, maintenance, lock })
}

/// Writes what was recovered to the ledger.
fn make_durable(state: &StoreState, last: Checkpointed, recovered: &LedgerState) -> Result<Ledger> {
    let directory = state.files.directory();
    // The crashed process may not have synced the manifest's name.
    directory.sync_dir(directory.root())?;
    let Checkpoint { counters, segments, .. } = recovered.to_checkpoint();
    let groups = state.writer.inspect(|books| books.space().groups().clone());
    let tables = state.catalog.tables().entries(&groups);
    let mut ledger = Ledger::resume(directory.clone(), last.statement.manifest, last.reading)?;
    ledger.commit(LedgerUpdate { counters, segments, tables })?;
    Ok(ledger)
}

/// Removes unfinished work, and the blobs that no record names.
fn remove_leftovers(state: &StoreState) -> Result<()> {
    let directory = state.directory();
    let live: BTreeSet<_> =
        state.writer.inspect(|books| books.accounts.blobs.live.values().map(|it| it.id).collect());
    let root = directory.list(directory.root())?;
    for name in root.into_iter().chain(directory.list(&directory.blob_dir())?) {
        match name {
            Name::Blob(blob) if !live.contains(&blob) => reached(Mark::OrphanBlobRemoved),
            Name::IndexDraft | Name::ManifestDraft | Name::Spool(_) => {}
            _ => continue,
        }
        directory.remove(name)?;
    }
    Ok(())
}
