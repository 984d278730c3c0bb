//! A store stays in version 1 as long as it can, and until then holds nothing of version 2.

use super::damage::{Survey, statement};
use crate::SimDisk;
use crate::engine::ensure;
use crate::runner::Failure;
use logstor_format::{BLOCK_BYTES, Content, Frame};
use std::path::Path;

/// What the calls so far say of a store's version.
pub struct Gate {
    /// A call that needs version 2 has been made since the manifest was last seen to be of version 1.
    pub may_be_passed: bool,
    /// Such a call has succeeded, or an opening has said that the store is of version 2.
    pub is_passed: bool,
}

impl Gate {
    pub fn new(first_version: u32) -> Self {
        Self { may_be_passed: first_version > 1, is_passed: first_version > 1 }
    }

    /// Gives the version that the manifest states.
    pub fn check(&mut self, disk: &SimDisk, dir: &Path) -> Result<u32, Failure> {
        let version = statement(disk, dir).map_or(0, |it| it.version);
        let allowed = 1 + u32::from(self.is_passed)..=1 + u32::from(self.may_be_passed);
        ensure!(allowed.contains(&version), "version", "it is {version}, and not {allowed:?}");
        self.may_be_passed = version > 1;
        Ok(version)
    }
}

/// The first release opens whatever has a manifest of version 1, and would misread all of these,
/// even in a segment that is free now. Returns whether the manifest is one.
pub fn check_first_release_reads(disk: &SimDisk, dir: &Path) -> Result<bool, Failure> {
    if statement(disk, dir).is_none_or(|it| it.version > 1) {
        return Ok(false);
    }
    for segment in Survey::take(disk, dir).segments {
        for record in segment.records() {
            let is_replace = record.body.content == Content::Catalog && record.stamp.continues;
            let (kind, offset) = (record.extension(), record.offset);
            ensure!(
                kind.is_none() && !is_replace,
                "version",
                "in version 1, {:?} has {kind:?} at {offset} of {:?}",
                segment.path,
                segment.place
            );
        }
    }
    for path in [0, 1].map(|which| dir.join(format!("ls_0-{which}-Ledger.db"))) {
        let bytes = disk.peek(&path).unwrap_or_default();
        for at in (0..bytes.len()).step_by(BLOCK_BYTES as usize) {
            let is_short =
                matches!(Frame::decode_with(&bytes[at..], at as u64), Ok((_, Some(_), _)));
            ensure!(!is_short, "version", "in version 1, {path:?} tells of a short file at {at}");
        }
    }
    Ok(true)
}
