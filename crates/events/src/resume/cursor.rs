//! How far a log file has been stored.

use serde::{Deserialize, Serialize};

/// How much of a file's text is compared at its start, and again before the offset.
pub(super) const WINDOW_BYTES: usize = 1024;

/// A file is known by its text and not by its name, so that it is found again once it has been
/// renamed, copied or compressed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cursor {
    /// Ascends as files are first read.
    pub id: u64,
    /// The path under which it was first read, as a file or as one rotated from it.
    pub(super) log: String,
    /// Whether a newer file of that log had been read before it.
    pub(super) is_straggler: bool,
    /// The file system's numbers for it and for the file at `log`, when it was last read.
    pub(super) file_id: Option<u64>,
    pub(super) live_id: Option<u64>,
    /// In its text, once unpacked: the end of the last line that is stored.
    pub(super) offset: u64,
    pub(super) lines: u64,
    /// The CRCs of its first line, of its start, and of what is just before `offset`, each within a window.
    pub(super) first_line: u32,
    pub(super) head: u32,
    pub(super) tail: u32,
    pub(super) last_time: Option<i64>,
    pub(super) last_month: Option<(i16, i8)>,
}

impl Cursor {
    pub fn is_sound(&self) -> bool {
        let is_month = |(_, month): (i16, i8)| (1..=12).contains(&month);
        self.id.max(self.offset).max(self.lines) < 1 << 62 && self.last_month.is_none_or(is_month)
    }

    pub(super) fn window_bytes(&self) -> usize {
        self.offset.min(WINDOW_BYTES as u64) as usize
    }
}

pub(super) fn first_line_checksum(head: &[u8]) -> u32 {
    crc32fast::hash(head.split(|&byte| byte == b'\n').next().unwrap_or(head))
}
