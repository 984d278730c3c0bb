//! Large values, each in a file of its own.
//!
//! A blob is durable before its record is written, so a record never names a torn file. It is
//! removed after a checkpoint has made its death durable. Opening removes those that no record names.

use super::blob_reader::BlobReader;
use super::footprint::Footprint;
use crate::limits::MAX_VALUE_BYTES;
use crate::{Error, Limit, Result};
use logstor_disk::File;
use logstor_format::{BLOB_CHUNK_BYTES, BlobId, BlobRef, ChunkStream, Compression, StoreId};
use logstor_segments::sync::{AtomicBool, AtomicU64, Mutex, Ordering};
use logstor_segments::{Directory, Error as FileError, Name};
use std::io::{ErrorKind, Read};
use std::sync::Arc;

/// The blob files.
#[derive(Debug)]
pub struct Blobs {
    directory: Arc<Directory>,
    store: StoreId,
    opening: u64,
    next_serial: AtomicU64,
    has_dir: AtomicBool,
    footprint: Arc<Footprint>,
    /// Those that could not be removed; `None` once the store is closed.
    unremoved: Mutex<Option<Vec<BlobRef>>>,
}

impl Blobs {
    pub fn new(
        directory: Arc<Directory>,
        store: StoreId,
        opening: u64,
        footprint: Arc<Footprint>,
    ) -> Self {
        let (next_serial, has_dir) = (AtomicU64::new(0), AtomicBool::new(false));
        let unremoved = Mutex::new(Some(Vec::new()));
        Self { directory, store, opening, next_serial, has_dir, footprint, unremoved }
    }

    /// A number that no other file of this opening has.
    pub fn next_serial(&self) -> u64 {
        self.next_serial.fetch_add(1, Ordering::Relaxed)
    }

    /// Writes and syncs a blob. When room runs out, `reclaim` says whether it freed any.
    pub fn write(
        self: &Arc<Self>,
        value: &mut dyn Read,
        compression: Compression,
        reclaim: impl Fn() -> Result<bool>,
    ) -> Result<NewBlob> {
        let id = BlobId { opening: self.opening, serial: self.next_serial() };
        let reference = BlobRef { id, value_size_bytes: 0, file_size_bytes: 0 };
        let mut blob = NewBlob { blobs: self.clone(), reference, kept: AtomicBool::new(false) };
        let (name, mut stream) = (Name::Blob(id), ChunkStream::blob(self.store, id));
        let file = with_reclaim(&reclaim, || self.create(name))?;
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
            *value_size_bytes += plain.len() as u32;
            *file_size_bytes += chunk.len() as u32;
            self.footprint.add_blob_bytes(chunk.len() as u64);
            with_reclaim(&reclaim, || {
                self.footprint.check_limit()?;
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

    /// Removes these blobs, and any that could not be removed before.
    pub fn remove(&self, dead: impl IntoIterator<Item = BlobRef>) {
        let mut unremoved = self.unremoved.lock();
        // Once closed, the directory may be another opening's. That removes what is left.
        let Some(unremoved) = &mut *unremoved else { return };
        unremoved.extend(dead);
        unremoved.retain(|blob| match self.directory.remove(Name::Blob(blob.id)) {
            Ok(()) => {
                self.footprint.remove_blob_bytes(blob.file_size_bytes.into());
                false
            }
            Err(error) => {
                tracing::warn!(%error, "a dead blob stays for now");
                true
            }
        });
    }

    pub fn close(&self) {
        *self.unremoved.lock() = None;
    }
}

fn with_reclaim<T>(
    reclaim: &impl Fn() -> Result<bool>,
    attempt: impl Fn() -> Result<T>,
) -> Result<T> {
    match attempt() {
        Err(error) if error.is_full() && reclaim()? => attempt(),
        outcome => outcome,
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
        if !self.kept.load(Ordering::Relaxed) {
            self.blobs.remove([self.reference]);
        }
    }
}
