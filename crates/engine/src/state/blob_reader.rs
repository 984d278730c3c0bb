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
    stream: ChunkStream,
    offset: u64,
    pub size_bytes: u32,
    unread_bytes: u32,
}

impl BlobReader {
    pub fn open(directory: &Directory, store: StoreId, blob: BlobRef) -> Result<Self> {
        let name = Name::Blob(blob.id);
        Ok(Self {
            file: directory.open(name, OpenMode::Read)?,
            path: directory.path(name),
            stream: ChunkStream::blob(store, blob.id),
            offset: 0,
            size_bytes: blob.value_size_bytes,
            unread_bytes: blob.value_size_bytes,
        })
    }

    /// The next chunk's plain bytes. After an error the same chunk can be tried again.
    pub fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        if self.unread_bytes == 0 {
            return Ok(None);
        }
        let (path, offset, mut stream) = (&self.path, self.offset, self.stream);
        let damaged = |cause| match cause {
            Malformed::NeedsZstd => Error::MissingFeature("zstd"),
            cause => Error::Damaged(Damage::new(path, offset, cause)),
        };
        let mut header = [0; ChunkHeader::SIZE_BYTES];
        self.file.read_exact_at(offset, &mut header).map_err(FileError::reading(path, offset))?;
        let expected = self.unread_bytes.min(BLOB_CHUNK_BYTES);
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
        (self.stream, self.offset) = (stream, start + u64::from(header.size_bytes));
        self.unread_bytes -= expected;
        Ok(Some(plain))
    }
}
