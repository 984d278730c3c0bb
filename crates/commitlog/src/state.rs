//! The state file: what a log knows of its segments that they cannot say themselves.
//!
//! It has three places for one small record, a page apart, and an update overwrites the two oldest,
//! one after the other. So a torn write and a bad sector together still leave a copy that is up to
//! date, and updating needs no room on the disk.

use crate::error::Context;
use crate::format::checksum;
use crate::read::Expect;
use crate::{Error, Result, SegmentId};
use logstor_disk::{Disk, File, OpenMode};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

const MAGIC: u32 = u32::from_be_bytes(*b"LSCS");
const VERSION: u32 = 1;
const RECORD_BYTES: usize = 52;
const COPY_OFFSETS: [u64; 3] = [0, 4096, 8192];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct State {
    /// Segments before this one are discarded.
    pub first: SegmentId,
    /// Segments before this one were written by someone else; from here on ids have no gaps.
    pub first_own: SegmentId,
    /// Segments before this one have been created.
    pub next: SegmentId,
    /// Whether the segment before `next` may still be unsealed. All earlier ones are sealed.
    pub open: bool,
    /// No sealed segment holds a later fragment stream.
    pub last_stream: u32,
}

impl State {
    /// What may be assumed about how segment `id` ends.
    pub fn expect(&self, id: SegmentId) -> Expect {
        if id < self.first_own || id > self.next {
            Expect::Nothing
        } else if id == self.next || self.open && id.next() == self.next {
            Expect::Open
        } else {
            Expect::Sealed
        }
    }

    fn encode(&self, sequence: u64) -> Vec<u8> {
        let fields = [
            u64::from(MAGIC) << 32 | u64::from(VERSION),
            sequence,
            self.first.0,
            self.first_own.0,
            self.next.0,
            u64::from(self.open) << 32 | u64::from(self.last_stream),
        ];
        let mut bytes: Vec<u8> = fields.into_iter().flat_map(u64::to_be_bytes).collect();
        bytes.extend_from_slice(&checksum(&bytes).to_be_bytes());
        bytes
    }

    /// The sequence number and the state, or `None` if the copy is damaged.
    fn decode(bytes: &[u8; RECORD_BYTES], path: &Path) -> Result<Option<(u64, Self)>> {
        let (fields, stored) = bytes.as_chunks();
        let [header, sequence, first, first_own, next, last] =
            std::array::from_fn(|index| u64::from_be_bytes(fields[index]));
        let intact = checksum(fields.as_flattened()).to_be_bytes() == stored;
        if !intact || (header >> 32) as u32 != MAGIC {
            return Ok(None);
        }
        if header as u32 != VERSION {
            return Err(Error::UnsupportedVersion { path: path.into(), version: header as u32 });
        }
        let [first, first_own, next] = [first, first_own, next].map(SegmentId);
        let state =
            Self { first, first_own, next, open: last >> 32 != 0, last_stream: last as u32 };
        Ok((first <= next && first_own <= next).then_some((sequence, state)))
    }
}

#[derive(Debug)]
pub(crate) struct StateFile {
    path: PathBuf,
    file: Box<dyn File>,
    /// Each copy's sequence number, unless it is damaged.
    sequences: [Option<u64>; COPY_OFFSETS.len()],
}

impl StateFile {
    pub const NAME_PREFIX: &str = "state-";

    pub fn path(dir: &Path, prefix: &str, shard: u16) -> PathBuf {
        dir.join(format!("{}{prefix}-{shard}", Self::NAME_PREFIX))
    }

    /// Reads the state, if there is one, and changes nothing.
    pub fn peek(disk: &dyn Disk, path: PathBuf) -> Result<Option<State>> {
        match disk.open(&path, OpenMode::Read) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            file => Ok(Self::load(file.context("open", &path)?, path)?.1),
        }
    }

    /// Opens or creates the file, and reads the state that the device holds.
    pub fn open(disk: &dyn Disk, path: PathBuf) -> Result<(Self, Option<State>)> {
        let file = match disk.open(&path, OpenMode::Write) {
            Err(error) if error.kind() == ErrorKind::NotFound => disk.open(&path, OpenMode::Create),
            other => other,
        };
        let file = file.context("open", &path)?;
        crate::write::settle(&*file, &path)?;
        Self::load(file, path)
    }

    fn load(file: Box<dyn File>, path: PathBuf) -> Result<(Self, Option<State>)> {
        let mut this = Self { path, file, sequences: Default::default() };
        let mut best = None;
        for (copy, offset) in COPY_OFFSETS.into_iter().enumerate() {
            let mut bytes = [0; RECORD_BYTES];
            match this.file.read_exact_at(offset, &mut bytes) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => continue,
                other => other.context("read", &this.path)?,
            }
            if let Some((sequence, state)) = State::decode(&bytes, &this.path)? {
                if this.sequences.iter().all(|&other| other <= Some(sequence)) {
                    best = Some(state);
                }
                this.sequences[copy] = Some(sequence);
            }
        }
        Ok((this, best))
    }

    pub fn is_removed(&self, disk: &dyn Disk) -> bool {
        disk.is_removed(&self.path)
    }

    /// Replaces the state durably. After an error the file holds the old state or the new.
    pub fn store(&mut self, state: &State) -> Result<()> {
        let sequence =
            self.sequences.iter().flatten().max().map_or(1, |last| last.saturating_add(1));
        let bytes = state.encode(sequence);
        let mut oldest_first = [0, 1, 2];
        oldest_first.sort_by_key(|&copy| self.sequences[copy]);
        // A new file gets all three, which claims their room.
        let is_new = self.file.size().context("read", &self.path)? <= COPY_OFFSETS[2]
            || sequence == u64::MAX;
        for copy in oldest_first.into_iter().take(if is_new { 3 } else { 2 }) {
            // If this fails the copy is unknown, and so the first to be replaced next time.
            self.sequences[copy] = None;
            self.file.write_all_at(COPY_OFFSETS[copy], &bytes).context("write", &self.path)?;
            self.file.sync().context("sync", &self.path)?;
            self.sequences[copy] = Some(sequence);
        }
        Ok(())
    }
}
