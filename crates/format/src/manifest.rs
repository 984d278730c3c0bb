//! The manifest: what a store is.

use crate::cursor::Cursor;
use crate::version2::Statement;
use crate::{Geometry, Malformed, StoreId};
use serde::{Deserialize, Serialize};

/// The newest version of a store, and the one that stores are created in.
pub const FORMAT_VERSION: u32 = 2;
const MAGIC: [u8; 8] = *b"LOGSTOR\n";

/// What is fixed when a store is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    /// The store's identity.
    pub store: StoreId,
    /// The sizes of segments and files.
    pub geometry: Geometry,
    /// Larger values are kept in blob files.
    pub blob_cutoff_bytes: u32,
}

impl Manifest {
    /// The file's bytes, in version 1.
    pub fn encode(&self) -> Vec<u8> {
        Statement { manifest: *self, version: 1, first_version: 1 }.encode()
    }

    /// Reads the file's bytes, of any version that this build knows.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let known = Statement::decode(bytes)?.map_err(|_| Malformed::NewerVersion(FORMAT_VERSION));
        Ok(known?.manifest)
    }
}

/// In every version: magic, version, a body, and a CRC32 of all that.
pub(crate) fn frame(version: u32, body: &[u8]) -> Vec<u8> {
    let mut bytes = [&MAGIC[..], &version.to_le_bytes(), body].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// The version and the body.
pub(crate) fn unframe(bytes: &[u8]) -> Result<(u32, &[u8]), Malformed> {
    let (covered, crc) = bytes.split_last_chunk().ok_or(Malformed::Short("manifest"))?;
    let mut cursor = Cursor::new(covered, "manifest");
    if cursor.array()? != MAGIC {
        return Err(Malformed::Invalid("manifest magic"));
    }
    if u32::from_le_bytes(*crc) != crc32fast::hash(covered) {
        return Err(Malformed::Checksum("manifest"));
    }
    Ok((cursor.u32()?, cursor.rest))
}
