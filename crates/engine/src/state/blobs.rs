//! Values above the cut-off, each in a file of its own.
//!
//! A blob is durable before its record is written, so a record never names a torn file. It is
//! removed after a checkpoint has made its death durable. Opening removes those that no record names.

use super::blob_reader::BlobReader;
use super::footprint::{Footprint, Share};
use crate::Result;
use logstor_disk::sync::{AtomicBool, AtomicU64, Mutex, Ordering};
use logstor_disk::{File, Process};
use logstor_format::{BlobId, BlobRef, ChunkStream, Compression, StoreId};
use logstor_segments::{Directory, Error as FileError, Name};
use std::io::ErrorKind;
use std::sync::Arc;

/// Other threads may take the room that a blob has freed. If they do so this often, it gives up.
const MOST_ATTEMPTS: usize = 256;

/// The blob files.
#[derive(Debug)]
pub struct Blobs {
    directory: Arc<Directory>,
    store: StoreId,
    opening: u64,
    next_serial: AtomicU64,
    has_dir: AtomicBool,
    footprint: Arc<Footprint>,
    owner: Process,
    doomed: Mutex<Doomed>,
    /// Held while one file is removed. False once the store is closed.
    may_remove: Mutex<bool>,
}

/// Blobs whose death is durable, or that no commit ever named.
#[derive(Debug, Default)]
struct Doomed {
    waiting: Vec<BlobRef>,
    /// One has left the list, and still takes its room.
    is_removing: bool,
    /// Those that could not be removed.
    stuck: Vec<BlobRef>,
}

impl Blobs {
    pub fn new(
        directory: Arc<Directory>,
        store: StoreId,
        opening: u64,
        footprint: Arc<Footprint>,
    ) -> Self {
        Self {
            directory,
            store,
            opening,
            next_serial: AtomicU64::new(0),
            has_dir: AtomicBool::new(false),
            footprint,
            owner: Process::current(),
            doomed: Mutex::default(),
            may_remove: Mutex::new(true),
        }
    }

    /// A name that no other blob, pieced value or spool has.
    pub fn next_id(&self) -> BlobId {
        BlobId { opening: self.opening, serial: self.next_serial.fetch_add(1, Ordering::Relaxed) }
    }

    /// Starts a blob. When room runs out, `reclaim` tries to take [`Footprint::freed_bytes`] past
    /// the number that it is given.
    pub fn create(
        self: &Arc<Self>,
        compression: Compression,
        reclaim: impl Fn(u64) -> Result<()>,
    ) -> Result<BlobWriter> {
        let id = self.next_id();
        let reference = BlobRef { id, value_size_bytes: 0, file_size_bytes: 0 };
        let blob = NewBlob { blobs: self.clone(), reference, kept: AtomicBool::new(false) };
        let file = self.with_reclaim(&reclaim, || self.create_file(Name::Blob(id)))?;
        Ok(BlobWriter { file, blob, stream: ChunkStream::blob(self.store, id), compression })
    }

    /// The directory of blobs is made when the first is written.
    fn create_file(&self, name: Name) -> Result<Box<dyn File>> {
        if !self.has_dir.load(Ordering::Acquire) {
            let dir = self.directory.blob_dir();
            match self.directory.disk().create_dir(&dir) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                other => other.map_err(FileError::io("create", &dir))?,
            }
            self.directory.sync_dir(self.directory.root())?;
            self.has_dir.store(true, Ordering::Release);
        }
        Ok(self.directory.create(name)?)
    }

    pub fn open(&self, blob: BlobRef) -> Result<BlobReader> {
        BlobReader::open(&self.directory, self.store, blob)
    }

    /// Lists blobs for removal.
    pub fn condemn(&self, dead: Vec<BlobRef>) {
        self.doomed.lock().waiting.extend(dead);
    }

    /// Whether [`Blobs::remove_one`] would end with more room than there is now.
    pub fn has_doomed(&self) -> bool {
        let doomed = self.doomed.lock();
        doomed.is_removing || !doomed.waiting.is_empty()
    }

    /// Removes listed blobs of this size in all, if there are so many.
    pub fn remove_at_least(&self, mut owed_bytes: u64) {
        while owed_bytes > 0
            && self.has_doomed()
            && let Some(size_bytes) = self.remove_one()
        {
            owed_bytes = owed_bytes.saturating_sub(size_bytes.max(1).into());
        }
    }

    /// Removes one listed blob, after any that another thread is removing, and gives its size.
    pub fn remove_one(&self) -> Option<u32> {
        let may_remove = self.may_remove.lock();
        let mut doomed = self.doomed.lock();
        let blob = doomed.waiting.pop().filter(|_| *may_remove);
        doomed.is_removing = blob.is_some();
        drop(doomed);
        self.remove(blob?);
        self.doomed.lock().is_removing = false;
        blob.map(|blob| blob.file_size_bytes)
    }

    fn remove(&self, blob: BlobRef) {
        match self.directory.remove(Name::Blob(blob.id)) {
            Ok(()) => self.footprint.give_back(Share::Blobs, blob.file_size_bytes.into()),
            Err(error) => {
                tracing::warn!(%error, "a dead blob stays for now");
                self.doomed.lock().stuck.push(blob);
            }
        }
    }

    /// Lists again the blobs that could not be removed.
    pub fn retry_removals(&self) {
        let Doomed { waiting, stuck, .. } = &mut *self.doomed.lock();
        waiting.append(stuck);
    }

    /// From now on the directory may be another opening's. That removes what is left.
    pub fn close(&self) {
        *self.may_remove.lock() = false;
    }

    /// Repeats an attempt that lacks room, for as long as anybody frees some.
    fn with_reclaim<T>(
        &self,
        reclaim: &impl Fn(u64) -> Result<()>,
        attempt: impl Fn() -> Result<T>,
    ) -> Result<T> {
        for _ in 1..MOST_ATTEMPTS {
            let freed_bytes = self.footprint.freed_bytes();
            match attempt() {
                Err(error) if error.is_full() => {
                    reclaim(freed_bytes)?;
                    if self.footprint.freed_bytes() == freed_bytes {
                        return Err(error);
                    }
                }
                outcome => return outcome,
            }
        }
        attempt()
    }
}

/// A blob that is being written.
pub struct BlobWriter {
    file: Box<dyn File>,
    blob: NewBlob,
    stream: ChunkStream,
    compression: Compression,
}

impl BlobWriter {
    /// Adds a whole chunk, or less at the value's end. `reclaim` is as for [`Blobs::create`].
    pub fn append(&mut self, plain: &[u8], reclaim: impl Fn(u64) -> Result<()>) -> Result<()> {
        let NewBlob { blobs, reference, .. } = &mut self.blob;
        let (mut chunk, offset) = (Vec::new(), u64::from(reference.file_size_bytes));
        match self.compression.compress(plain) {
            Some(packed) => self.stream.append(self.compression as u8, &packed, &mut chunk),
            None => self.stream.append(Compression::None as u8, plain, &mut chunk),
        }
        blobs.with_reclaim(&reclaim, || blobs.footprint.take(Share::Blobs, chunk.len() as u64))?;
        reference.value_size_bytes += plain.len() as u32;
        reference.file_size_bytes += chunk.len() as u32;
        let path = blobs.directory.path(Name::Blob(reference.id));
        blobs.with_reclaim(&reclaim, || {
            Ok(self.file.write_all_at(offset, &chunk).map_err(FileError::io("write", &path))?)
        })
    }

    /// Makes it durable.
    pub fn finish(self) -> Result<NewBlob> {
        let directory = &self.blob.blobs.directory;
        directory.sync(&*self.file, Name::Blob(self.blob.reference.id))?;
        directory.sync_dir(&directory.blob_dir())?;
        Ok(self.blob)
    }
}

/// A blob that no commit names yet. Dropping it removes the file.
#[derive(Debug)]
pub struct NewBlob {
    blobs: Arc<Blobs>,
    pub reference: BlobRef,
    kept: AtomicBool,
}

impl NewBlob {
    pub fn keep(&self) {
        self.kept.store(true, Ordering::Relaxed);
    }
}

impl Drop for NewBlob {
    fn drop(&mut self) {
        if !self.kept.load(Ordering::Relaxed)
            && self.blobs.owner.is_current()
            && let may_remove = self.blobs.may_remove.lock()
            && *may_remove
        {
            self.blobs.remove(self.reference);
        }
    }
}
