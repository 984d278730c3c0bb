//! The parts of the state, side by side.

use super::blobs::Blobs;
use super::books::Books;
use super::catalog::Catalog;
use super::clock::WallClock;
use super::footprint::{Footprint, Share};
use super::group_commit::GroupCommit;
use super::ladder::Ladder;
use super::padded::Padded;
use super::pieces::Pieces;
use super::put::Encoder;
use super::read::Reader;
use super::slices::Slices;
use super::snapshots::Snapshots;
use super::status::Status;
use super::version::Version;
use super::writer::Writer;
use crate::Options;
use crate::limits::MAX_VALUE_BYTES;
use logstor_format::version2::Statement;
use logstor_format::{Counters, Manifest};
use logstor_segments::{DataFiles, Directory};
use std::sync::Arc;

/// Has no lock or logic of its own: each part keeps its lock to itself.
pub struct StoreState {
    pub options: Options,
    pub manifest: Manifest,
    pub version: Version,
    pub slices: Slices,
    pub clock: WallClock,
    pub status: Arc<Status>,
    pub files: Arc<DataFiles>,
    pub footprint: Arc<Footprint>,
    pub blobs: Arc<Blobs>,
    pub pieces: Arc<Pieces>,
    pub encoder: Encoder,
    pub reader: Reader,
    pub catalog: Padded<Catalog>,
    pub snapshots: Snapshots,
    pub writer: Arc<Writer>,
    pub group_commit: Padded<GroupCommit>,
}

impl StoreState {
    pub fn new(
        options: &Options,
        (statement, counters): (Statement, Counters),
        files: DataFiles,
        (books, catalog): (Books, Catalog),
    ) -> Self {
        let (directory, clock) = (files.directory().clone(), WallClock(options.clock.clone()));
        let (manifest, pieces) = (statement.manifest, books.accounts.pieces.clone());
        let version = Version::new(directory.clone(), statement);
        let segment_bytes = u64::from(manifest.geometry.segment_size_bytes());
        let data_bytes = u64::from(files.segment_count()) * segment_bytes;
        let blobs = books.accounts.blobs.live.values();
        let blob_bytes = blobs.map(|blob| u64::from(blob.file_size_bytes)).sum();
        let footprint = Arc::new(Footprint::new(options.size_limit_bytes));
        footprint.set(Share::Data, data_bytes);
        footprint.set(Share::Blobs, blob_bytes);
        let (files, status) =
            (Arc::new(files), Arc::new(Status::new(directory.clone(), options.read_only)));
        let blobs =
            Arc::new(Blobs::new(directory, manifest.store, counters.openings, footprint.clone()));
        let writer = Arc::new(Writer::new(books, counters.generation, files.clone()));
        Self {
            options: options.clone(),
            manifest,
            version,
            slices: Slices::new(options),
            encoder: Encoder::new(
                manifest.geometry,
                options.blob_cutoff_of(statement),
                clock.clone(),
            ),
            reader: Reader::new(
                files.clone(),
                (blobs.clone(), pieces.clone()),
                status.clone(),
                writer.clone(),
                clock.clone(),
            ),
            catalog: Padded(catalog),
            snapshots: Snapshots::default(),
            group_commit: Padded(GroupCommit::new(writer.clone(), files.clone(), status.clone())),
            clock,
            status,
            files,
            footprint,
            blobs,
            pieces,
            writer,
        }
    }

    pub fn ladder(&self) -> Ladder {
        let geometry = self.manifest.geometry;
        let ladder = Ladder::new(geometry, self.version.is_newest());
        // With a cut-off, what a limit leaves beyond whole files is for blobs.
        let has_cutoff = u64::from(self.encoder.blob_cutoff_bytes) < MAX_VALUE_BYTES;
        let Some(limit_bytes) = self.options.size_limit_bytes.filter(|_| !has_cutoff) else {
            return ladder;
        };
        let room_bytes = limit_bytes.saturating_sub(self.footprint.bytes(Share::Blobs));
        ladder.with_top(
            u32::try_from(room_bytes / u64::from(geometry.segment_size_bytes())).unwrap_or(0),
        )
    }

    #[inline]
    pub fn directory(&self) -> &Directory {
        self.files.directory()
    }
}

impl std::fmt::Debug for StoreState {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.directory().root().fmt(f)
    }
}
