//! All that a manifest says, in either version.

use crate::cursor::{Cursor, put_varint};
use crate::manifest::{frame, unframe};
use crate::{Malformed, Manifest, from_bytes, to_bytes};

/// The features that this release knows. A store takes them on together, so that none has to be
/// added on a full disk.
pub const FEATURES: [&str; 4] = ["pieces", "range-tombstones", "replaced-tables", "short-file"];

/// The contents of a manifest's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Statement {
    /// What never changes, and what ledger frames repeat.
    pub manifest: Manifest,
    /// The store's version.
    pub version: u32,
    /// The version that it was created in.
    pub first_version: u32,
}

impl Statement {
    /// The file's bytes.
    pub fn encode(&self) -> Vec<u8> {
        if self.version == 1 {
            return frame(1, &to_bytes(&self.manifest));
        }
        let mut body = vec![FEATURES.len() as u8];
        for feature in FEATURES {
            put_varint(feature.len() as u64, |byte| body.push(byte));
            body.extend_from_slice(feature.as_bytes());
        }
        body.extend(to_bytes(&(self.manifest, self.first_version)));
        frame(self.version, &body)
    }

    /// Reads the file's bytes. The inner error is the name of a feature that this release lacks.
    pub fn decode(bytes: &[u8]) -> Result<Result<Self, String>, Malformed> {
        let (version, body) = unframe(bytes)?;
        let (manifest, first_version) = match version {
            0 => return Err(Malformed::Invalid("manifest version")),
            1 => (from_bytes(body, "manifest")?, 1),
            2 => {
                // The names come first, since a later feature may change what follows them.
                let mut cursor = Cursor::new(body, "manifest");
                for _ in 0..cursor.varint::<u32>()? {
                    let size = cursor.varint()?;
                    let name = String::from_utf8_lossy(cursor.bytes(size)?);
                    if !FEATURES.contains(&&*name) {
                        return Ok(Err(name.into()));
                    }
                }
                from_bytes(cursor.rest, "manifest")?
            }
            newer => return Err(Malformed::NewerVersion(newer)),
        };
        Ok(Ok(Self { manifest, version, first_version }))
    }
}
