//! Reading a blob.

use crate::{Damage, Error, Result};
use logstor_disk::{File, OpenMode};
use logstor_format::{
    BLOB_CHUNK_BYTES, BlobRef, ChunkHeader, ChunkStream, Compression, Malformed, StoreId,
};
use logstor_segments::{Directory, Error as FileError, Name};
use std::path::PathBuf;

/// Reads a blob, checking each chunk before any of it is handed out.
#[derive(Debug)]
pub struct BlobReader {
    file: Box<dyn File>,
    path: PathBuf,
    /// For each chunk that has been reached: its offset, and the checksums' state before it.
    reached: Vec<(u64, ChunkStream)>,
    pub size_bytes: u32,
}

impl BlobReader {
    pub fn open(directory: &Directory, store: StoreId, blob: BlobRef) -> Result<Self> {
        let name = Name::Blob(blob.id);
        Ok(Self {
            file: directory.open(name, OpenMode::Read)?,
            path: directory.path(name),
            reached: vec![(0, ChunkStream::blob(store, blob.id))],
            size_bytes: blob.value_size_bytes,
        })
    }

    /// Appends the chunk that holds byte `position` to `out`, and says where in the value it starts.
    pub fn read(&mut self, position: u32, out: &mut Vec<u8>) -> Result<u32> {
        let number = position / BLOB_CHUNK_BYTES;
        // A chunk's checksum depends on all before it.
        (self.reached.len() as u32 - 1..number).try_for_each(|it| self.chunk(it).map(drop))?;
        out.extend_from_slice(&self.chunk(number)?);
        Ok(number * BLOB_CHUNK_BYTES)
    }

    /// The plain bytes of a chunk that has been reached.
    fn chunk(&mut self, number: u32) -> Result<Vec<u8>> {
        let (path, (offset, mut stream)) = (&self.path, self.reached[number as usize]);
        let damaged = |cause| match cause {
            Malformed::NeedsZstd => Error::MissingFeature("zstd"),
            cause => Error::Damaged(Damage::new(path, offset, cause)),
        };
        let mut header = [0; ChunkHeader::SIZE_BYTES];
        self.file.read_exact_at(offset, &mut header).map_err(FileError::reading(path, offset))?;
        let expected = (self.size_bytes - number * BLOB_CHUNK_BYTES).min(BLOB_CHUNK_BYTES);
        let header = ChunkHeader::decode(&header, expected).map_err(damaged)?;
        let (start, mut payload) =
            (offset + ChunkHeader::SIZE_BYTES as u64, vec![0; header.size_bytes as usize]);
        self.file.read_exact_at(start, &mut payload).map_err(FileError::reading(path, offset))?;
        stream.check(header, &payload).map_err(damaged)?;
        let plain = match Compression::from_code(header.tag).map_err(damaged)? {
            Compression::None => payload,
            compression => compression.decompress(&payload, expected as usize).map_err(damaged)?,
        };
        if plain.len() != expected as usize {
            return Err(damaged(Malformed::Invalid("chunk size")));
        }
        if self.reached.len() == number as usize + 1 {
            self.reached.push((start + u64::from(header.size_bytes), stream));
        }
        Ok(plain)
    }
}
