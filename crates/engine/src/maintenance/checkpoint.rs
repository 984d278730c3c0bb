//! Checkpoints, and the changes to the set of files that take one.
//!
//! A checkpoint syncs the log and the moved records, then writes to the ledger. Only after that
//! are retired segments reused and dead blobs removed: whatever made them dead is then durable.

use super::Maintenance;
use super::budget::{Budget, Shrink};
use crate::engine::Engine;
use crate::engine::writer::Writer;
use crate::{Error, Result};
use logstor_format::{BlobRef, Counters, SegmentId};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::sync::{MutexGuard, Ordering};
use logstor_segments::{Ledger, LedgerUpdate, Name};

/// What a checkpoint does besides.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// Leave the log's open segment, so that it can be emptied.
    pub close_head: bool,
    /// Take a new file into use.
    pub file_added: bool,
    pub shrink: Option<Shrink>,
    /// Nothing will follow it.
    pub closing: bool,
}

impl Request {
    pub const PLAIN: Self =
        Self { close_head: false, file_added: false, shrink: None, closing: false };
}

/// A checkpoint whose part of the log is synced.
pub struct Begun {
    checkpoint: LedgerUpdate,
    retired: Vec<SegmentId>,
    dead_blobs: Vec<BlobRef>,
    file_added: bool,
    files_removed: bool,
}

impl Engine {
    /// A whole checkpoint, after any that is under way.
    pub(super) fn checkpoint(&self, maintenance: &mut Maintenance, request: Request) -> Result<()> {
        if !request.closing && self.ledger.lock().is_none() {
            self.check_writable()?;
        }
        if let Some(begun) = maintenance.checkpoint.take() {
            self.finish_checkpoint(maintenance, begun)?;
        }
        let begun = self.begin_checkpoint(maintenance, request)?;
        self.finish_checkpoint(maintenance, begun)
    }

    pub(super) fn begin_checkpoint(
        &self,
        maintenance: &mut Maintenance,
        request: Request,
    ) -> Result<Begun> {
        maintenance.round_owes_checkpoint = request.close_head;
        self.sync_and(|writer| {
            let Writer { log, space, .. } = writer;
            if request.close_head {
                log.close_head(space, &self.files)?;
            }
            let (files_before, per_file) =
                (space.file_count(), space.geometry().segments_per_file());
            while let Some(Shrink { files, free }) = request.shrink
                && space.file_count() > files
                && space.free_count() >= free + per_file as usize
                && space.remove_free_file()
            {
                reached(Mark::FileRemoved);
            }
            let files_removed = space.file_count() < files_before;
            let (segments, retired) = space.take_changes();
            writer.excess_segments = Budget::new(self, writer).excess_segments();
            let counters = Counters {
                generation: writer.generation,
                head: writer.log.head(),
                next_log_use: writer.log.next_use(),
                next_moved_use: maintenance.next_moved_use,
                next_table: writer.catalog.next_table,
                file_count: writer.space.file_count() + u32::from(request.file_added),
                openings: maintenance.openings,
                closed: request.closing,
            };
            let tables = writer.table_entries().map(|(entry, _)| entry).collect();
            let checkpoint = LedgerUpdate { counters, segments, tables };
            let (dead_blobs, file_added) = (writer.blobs.take_dead(), request.file_added);
            Ok(Begun { checkpoint, retired, dead_blobs, file_added, files_removed })
        })
    }

    pub(super) fn finish_checkpoint(
        &self,
        maintenance: &mut Maintenance,
        begun: Begun,
    ) -> Result<()> {
        let Begun { checkpoint, retired, dead_blobs, file_added, files_removed } = begun;
        let Counters { generation, file_count, .. } = checkpoint.counters;
        self.files.sync(std::mem::take(&mut maintenance.unsynced))?;

        self.ledger.lock().as_mut().ok_or(Error::Closed)?.commit(checkpoint)?;
        tracing::trace!(generation = generation.0, freed = retired.len(), "checkpoint");

        retired.iter().try_for_each(|&segment| self.files.await_readers(segment))?;
        let mut writer = self.writer.lock();
        retired.iter().for_each(|&segment| writer.space.free(segment));
        if file_added {
            writer.space.add_file();
        } else if files_removed {
            maintenance.logged_bytes_at_shrink = writer.log.written_bytes();
        }
        drop(writer);
        maintenance.setbacks.expiry_lacks_room &= retired.is_empty() && !file_added;
        self.blobs.remove(dead_blobs);
        if files_removed {
            tracing::debug!(files = file_count, "gave files back");
            self.files.detach(file_count);
            self.remove_stray_files(maintenance);
        }
        self.set_data_size(file_count);
        Ok(())
    }

    pub fn set_data_size(&self, file_count: u32) {
        let size = u64::from(file_count) * self.manifest.geometry.file_size_bytes();
        self.blobs.data_size_bytes.store(size, Ordering::Relaxed);
    }

    /// Removes the data files that the ledger does not list.
    pub fn remove_stray_files(&self, maintenance: &mut Maintenance) {
        let (directory, count) = (self.directory(), self.files.count());
        let removed = directory.list(directory.root()).and_then(|names| {
            let mut strays = names
                .into_iter()
                .filter(|name| matches!(name, Name::Data(file) if file.0 >= count));
            strays.try_for_each(|name| directory.remove(name))
        });
        if let Err(error) = removed {
            tracing::warn!(%error, "a spare data file stays for now");
            maintenance.setbacks.stray_files = true;
        }
    }

    /// Makes room in the ledger for more segments or tables, and returns it locked.
    pub fn reserve_ledger(
        &self,
        more_segments: u32,
        more_bytes: u64,
    ) -> Result<MutexGuard<'_, Option<Ledger>>> {
        let mut ledger = self.ledger.lock();
        let segments =
            u64::from(self.files.count()) * u64::from(self.manifest.geometry.segments_per_file());
        let catalog_bytes = self.writer.lock().catalog.size_bytes();
        let open = ledger.as_mut().ok_or(Error::Closed)?;
        open.reserve(segments + u64::from(more_segments), catalog_bytes + more_bytes)?;
        Ok(ledger)
    }

    /// Adds a data file. It is used once the checkpoint that this begins has finished.
    pub(super) fn grow(&self, maintenance: &mut Maintenance) -> Result<()> {
        let reserved = self.reserve_ledger(self.manifest.geometry.segments_per_file(), 0).map(drop);
        match reserved.and_then(|()| Ok(self.files.add_file()?)) {
            Ok(()) => {
                reached(Mark::FileAdded);
                self.set_data_size(self.files.count());
                let request = Request { file_added: true, ..Request::PLAIN };
                maintenance.checkpoint = Some(self.begin_checkpoint(maintenance, request)?);
            }
            Err(error @ Error::Failed(_)) => return Err(error),
            Err(error) => {
                reached(Mark::GrowthRefused);
                tracing::warn!(%error, "the store cannot grow");
                let setbacks = &mut maintenance.setbacks;
                (setbacks.growth, setbacks.stray_files, setbacks.cause) = (true, true, Some(error));
            }
        }
        Ok(())
    }
}
