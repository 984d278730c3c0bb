//! Large values, each in a file of its own.
//!
//! A blob is durable before its record is written, so a record never names a torn file. It is
//! removed after a checkpoint has made its death durable. Opening removes those that no record names.

use super::blob_reader::BlobReader;
use super::footprint::{Footprint, Share};
use crate::limits::MAX_VALUE_BYTES;
use crate::{Error, Limit, Result};
use logstor_disk::sync::{AtomicBool, AtomicU64, Mutex, Ordering};
use logstor_disk::{File, Process};
use logstor_format::{BLOB_CHUNK_BYTES, BlobId, BlobRef, ChunkStream, Compression, StoreId};
use logstor_segments::{Directory, Error as FileError, Name};
use std::io::{ErrorKind, Read};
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

    /// A number that no other file of this opening has.
    pub fn next_serial(&self) -> u64 {
        self.next_serial.fetch_add(1, Ordering::Relaxed)
    }

    /// Writes and syncs a blob. When room runs out, `reclaim` tries to take
    /// [`Footprint::freed_bytes`] past the number that it is given.
    pub fn write(
        self: &Arc<Self>,
        value: &mut dyn Read,
        compression: Compression,
        reclaim: impl Fn(u64) -> Result<()>,
    ) -> Result<NewBlob> {
        let id = BlobId { opening: self.opening, serial: self.next_serial() };
        let reference = BlobRef { id, value_size_bytes: 0, file_size_bytes: 0 };
        let mut blob = NewBlob { blobs: self.clone(), reference, kept: AtomicBool::new(false) };
        let (name, mut stream) = (Name::Blob(id), ChunkStream::blob(self.store, id));
        let file = self.with_reclaim(&reclaim, || self.create(name))?;
        let (mut plain, mut chunk) = (Vec::with_capacity(BLOB_CHUNK_BYTES as usize), Vec::new());
        loop {
            plain.clear();
            value
                .take(BLOB_CHUNK_BYTES.into())
                .read_to_end(&mut plain)
                .map_err(Error::from_stream)?;
            let BlobRef { value_size_bytes, file_size_bytes, .. } = &mut blob.reference;
            Limit::Value.check(*value_size_bytes as usize + plain.len(), MAX_VALUE_BYTES)?;
            chunk.clear();
            match compression.compress(&plain) {
                Some(packed) => stream.append(compression as u8, &packed, &mut chunk),
                None if plain.is_empty() => break,
                None => stream.append(Compression::None as u8, &plain, &mut chunk),
            }
            let offset = u64::from(*file_size_bytes);
            self.with_reclaim(&reclaim, || self.footprint.take(Share::Blobs, chunk.len() as u64))?;
            *value_size_bytes += plain.len() as u32;
            *file_size_bytes += chunk.len() as u32;
            self.with_reclaim(&reclaim, || {
                let written = file.write_all_at(offset, &chunk);
                Ok(written.map_err(FileError::io("write", &self.directory.path(name)))?)
            })?;
            if plain.len() < BLOB_CHUNK_BYTES as usize {
                break;
            }
        }
        self.directory.sync(&*file, name)?;
        self.directory.sync_dir(&self.directory.blob_dir())?;
        Ok(blob)
    }

    /// The directory of blobs is made when the first is written.
    fn create(&self, name: Name) -> Result<Box<dyn File>> {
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

/// A blob that no commit names yet. Dropping it removes the file.
#[derive(Debug)]
pub struct NewBlob {
    blobs: Arc<Blobs>,
    pub reference: BlobRef,
    kept: AtomicBool,
}

impl NewBlob {
    pub fn keep(&self) -> BlobRef {
        self.kept.store(true, Ordering::Relaxed);
        self.reference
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
