//! Opening a store: read the ledger, find the end of the log, rebuild the index, and checkpoint.

mod create;
mod load_index;
mod rebuild;
mod salvage;

use crate::engine::blobs::{BlobAccount, Blobs};
use crate::engine::catalog::Catalog;
use crate::engine::group_commit::GroupCommit;
use crate::engine::table_state::TableState;
use crate::engine::writer::{Totals, Writer};
use crate::engine::{Engine, Padded};
use crate::maintenance::{Budget, Maintenance};
use crate::{Damage, Error, IoPath, Options, Result};
use logstor_format::{
    BlobRef, Checkpoint, Generation, Geometry, LedgerState, Location, Manifest, SegmentId,
};
use logstor_index::SortKey;
use logstor_segments::marks::{Mark, reached};
use logstor_segments::sync::{AtomicBool, Mutex, Ordering};
use logstor_segments::{
    Access, DataFiles, Ledger, LedgerReading, LedgerUpdate, Log, Name, Space, Tail,
};
use rebuild::Rebuild;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

pub use load_index::check as check_saved_index;

/// What a tolerant opening found wrong. Without one, the first damage is an error.
#[derive(Default)]
pub struct Findings {
    pub damage: Vec<Damage>,
    /// The segments whose extent the ledger and the log vouch for.
    pub vouched: LedgerState,
}

fn found(
    findings: &mut Option<&mut Findings>,
    damage: Damage,
) -> Result<(), logstor_segments::Error> {
    findings.as_mut().map(|findings| findings.damage.push(damage.clone())).ok_or(damage.into())
}

/// Opens a store. With `findings`, which needs a read-only opening, saves what it can from damage.
pub fn open(path: &Path, options: &Options, mut findings: Option<&mut Findings>) -> Result<Engine> {
    let _span =
        tracing::info_span!("open", path = %path.display(), shard = options.shard).entered();
    options.validate()?;
    let directory = Arc::new(options.directory(path)?);
    let writable = !options.read_only;
    let lock = create::claim(&directory, options, findings.is_some())?;
    let manifest = match create::read_manifest(&directory) {
        Err(Error::Damaged(damage)) => found(&mut findings, damage).map(|()| None)?,
        other => Some(other?),
    };
    let mut reading = LedgerReading::read(&directory, manifest, writable)?;
    let ledger_is_sound = reading.damage.is_empty();
    reading.damage.drain(..).try_for_each(|damage| found(&mut findings, damage))?;
    let Some(manifest) = reading.manifest else {
        return Err(Error::NoManifest(path.to_owned()));
    };
    options.validate_sizes(manifest.geometry)?;

    let mut state = reading.state.clone();
    let mapped = options.io_path == IoPath::Mapped && findings.is_none();
    let access = Access { read_only: options.read_only, mapped };
    let files = DataFiles::new(directory.clone(), manifest.store, manifest.geometry, access);
    if !ledger_is_sound {
        state.counters.file_count = salvage::count_files(&files)?;
    }
    if findings.is_some() {
        salvage::check_extent(&files, state.counters.file_count)?;
    }
    files.attach(state.counters.file_count, |damage| found(&mut findings, damage))?;

    let _span = tracing::info_span!("recovery", clean = state.counters.closed).entered();
    let tail =
        (!state.counters.closed && ledger_is_sound).then(|| Tail::read(&files, &state, writable));
    let tail = tail.transpose()?;
    if let Some(tail) = &tail {
        tail.damage.clone().map_or(Ok(()), |damage| found(&mut findings, damage))?;
        tail.finish(&files, writable)?;
        adopt(tail, &mut state);
    }
    // Only now: what is mapped cannot be dropped from the cache, as the tail had to be.
    files.map_all()?;
    if let Some(findings) = &mut findings {
        if ledger_is_sound {
            findings.vouched = state.clone();
        }
        salvage::widen(&files, &mut state, tail.as_ref(), ledger_is_sound)?;
    }
    let names: BTreeSet<_> = state.tables.values().map(|table| &table.name).collect();
    if names.len() < state.tables.len() {
        return Err(Error::Damaged(Damage::new(path, 0, "two tables have one name")));
    }
    state.counters.openings = state.counters.openings.wrapping_add(1);
    state.counters.closed = false;

    let mut rebuild = Rebuild::new(&files, &state, findings.is_some())?;
    if options.use_saved_index && findings.is_none() {
        load_index::load(&mut rebuild);
    }
    rebuild.scan(options)?;
    let scanned_bytes = rebuild.scanned_bytes;
    let writer = assemble(rebuild, options)?;
    tracing::info!(
        keys = writer.totals.keys,
        commit = writer.generation.0,
        scanned_bytes,
        "recovered"
    );

    let counters = state.counters;
    let engine = Engine {
        options: options.clone(),
        manifest,
        files,
        blobs: Arc::new(Blobs::new(
            directory,
            manifest.store,
            counters.openings,
            options.size_limit_bytes,
        )),
        writer: Padded(Mutex::new(writer)),
        group_commit: Padded(GroupCommit::new(counters.generation)),
        maintenance: Padded(Mutex::new(Maintenance::new(&counters, scanned_bytes))),
        ledger: Mutex::new(None),
        maintainer: Default::default(),
        flusher: Default::default(),
        closed: AtomicBool::new(false),
        lock: Mutex::new(lock),
    };
    engine.take_stock();
    if writable {
        engine.begin_writing(manifest, reading, &state)?;
    }
    Ok(engine)
}

/// Adds the log's tail to what the last checkpoint says.
fn adopt(tail: &Tail, state: &mut LedgerState) {
    state.segments.extend(tail.segments());
    let counters = &mut state.counters;
    for (generation, change) in
        tail.catalog.iter().filter(|(generation, _)| *generation <= tail.generation)
    {
        change.apply(*generation, &mut state.tables, &mut counters.next_table);
    }
    // What was dropped must never pass again: the log leaves its segment, and the uses jump past
    // any that the crashed process can have given out since its last checkpoint.
    let jump = 2 * u64::from(Geometry::MAX_SEGMENTS);
    counters.next_log_use = counters.next_log_use.after(jump);
    counters.next_moved_use = counters.next_moved_use.after(jump);
    (counters.generation, counters.head) = (tail.generation, None);
}

/// Turns the rebuilt index into the writer's state.
fn assemble(rebuild: Rebuild<'_>, #[allow(unused_variables)] options: &Options) -> Result<Writer> {
    let Rebuild { files, state, tables, summaries, .. } = rebuild;
    let (mut totals, mut blobs) = (Totals::default(), BlobAccount::default());
    let (mut live, mut catalog, mut blob_records) =
        (vec![0u32; summaries.len()], Vec::new(), Vec::new());
    for mut table in tables.into_values() {
        let order = table.entry.kind.order();
        for shard in &mut table.shards {
            let mut tombstones = Vec::new();
            shard.for_each(|key, location| {
                if location.is_tombstone() {
                    return tombstones.push(SortKey::new(order, key));
                }
                let bytes = &mut live[location.segment().index()];
                *bytes = bytes.saturating_add(location.size_bytes());
                (totals.keys, totals.key_bytes) =
                    (totals.keys + 1, totals.key_bytes + key.len() as u64);
                if location.is_blob() {
                    blob_records.push(location);
                }
            });
            tombstones.iter().for_each(|key| shard.set(key, None));
        }
        let state = TableState::new(&table.entry, table.shards);
        catalog.push((table.entry, state));
    }

    for location in blob_records {
        blobs.insert(location, read_blob_ref(files, location)?);
    }

    let (mut space, counters) = (Space::new(files.geometry()), state.counters);
    #[cfg(feature = "simulation")]
    space.set_generation_step(options.hooks.map_or(1, |hooks| hooks.segment_generation_step));
    (0..counters.file_count).for_each(|_| space.add_file());
    for (entry, _) in &catalog {
        space.set_group_boundaries(entry.id, entry.group_boundaries.clone());
    }
    for (&segment, &entry) in &state.segments {
        space.restore(segment, entry, summaries[segment.index()], live[segment.index()]);
        if entry.occupant.is_some() && Some(segment) != counters.head {
            space.close(segment);
        }
    }
    let mut log = Log::new(counters.next_log_use, counters.generation);
    if let Some(head) = counters.head {
        log.resume(&space, files, head);
    }
    Ok(Writer {
        generation: counters.generation,
        log,
        space,
        catalog: Catalog::new(catalog, counters.next_table),
        snapshots: Default::default(),
        blobs,
        working_reserve: 0,
        excess_segments: 0,
        awaited_segments: 0,
        segments_until_call: 0,
        totals,
    })
}

fn read_blob_ref(files: &DataFiles, location: Location) -> Result<BlobRef> {
    let pin = files.pin(location)?;
    Ok(BlobRef::decode(pin.decode(&pin.read()?)?.body.payload)
        .map_err(|cause| pin.damaged(cause))?)
}

fn read_generation(files: &DataFiles, location: Location) -> Result<Generation> {
    let pin = files.pin(location)?;
    Ok(pin.decode(&pin.read()?)?.stamp.generation)
}

fn segments_in_use(
    state: &LedgerState,
) -> impl Iterator<Item = (SegmentId, logstor_format::Occupant)> {
    state.segments.iter().filter_map(|(&segment, entry)| Some((segment, entry.occupant?)))
}

impl Engine {
    fn take_stock(&self) {
        let mut writer = self.writer.lock();
        let blob_bytes =
            writer.blobs.live.values().map(|blob| u64::from(blob.file_size_bytes)).sum();
        self.blobs.size_bytes.store(blob_bytes, Ordering::Relaxed);
        self.set_data_size(writer.space.file_count());
        writer.excess_segments = Budget::new(self, &writer).excess_segments();
    }

    /// Makes the recovered state durable, and only then removes what it does not need.
    fn begin_writing(
        &self,
        manifest: Manifest,
        reading: LedgerReading,
        state: &LedgerState,
    ) -> Result<()> {
        let directory = self.files.directory();
        // The crashed process may not have synced the manifest's name.
        directory.sync_dir(directory.root())?;
        let Checkpoint { counters, segments, .. } = state.to_checkpoint();
        let tables = self.writer.lock().table_entries().map(|(entry, _)| entry).collect();
        let mut ledger = Ledger::resume(directory.clone(), manifest, reading)?;
        ledger.commit(LedgerUpdate { counters, segments, tables })?;
        *self.ledger.lock() = Some(ledger);

        self.remove_stray_files(&mut self.maintenance.lock());
        let live: BTreeSet<_> =
            self.writer.lock().blobs.live.values().map(|blob| blob.id).collect();
        let root = directory.list(directory.root())?;
        for name in root.into_iter().chain(directory.list(&directory.blob_dir())?) {
            match name {
                Name::Blob(blob) if !live.contains(&blob) => reached(Mark::OrphanBlobRemoved),
                Name::IndexDraft | Name::Spool(_) => {}
                _ => continue,
            }
            directory.remove(name)?;
        }
        Ok(())
    }
}
