//! The two ledger files.
//!
//! One holds a whole state and the checkpoints since; when it is full, or the store is opened, the
//! whole state is written to the other. Both are allocated ahead, so a checkpoint needs no free
//! disk. Each checkpoint is followed by a receipt, and nothing relies on it until that is synced
//! too: so a checkpoint that is unreadable was either torn and never relied on, or provably damaged.

use crate::marks::{Mark, reached};
use crate::{Damage, Directory, Error, Name};
use logstor_disk::{File, OpenMode};
use logstor_format::{
    BLOCK_BYTES, Checkpoint, Counters, Frame, LedgerState, Manifest, SegmentEntry, SegmentId,
    TableEntry,
};
use std::collections::BTreeMap;
use std::sync::Arc;

const BLOCK: u64 = BLOCK_BYTES as u64;
/// More than a segment's line and a group boundary take.
const BYTES_PER_SEGMENT: u64 = 48;

fn file_size_for(segments: u64, catalog_bytes: u64) -> u64 {
    let state = segments * BYTES_PER_SEGMENT + catalog_bytes;
    (state * 3 / 2).next_multiple_of(4 * BLOCK) + 4 * BLOCK
}

/// What the ledger files say.
#[derive(Debug, Default)]
pub struct LedgerReading {
    /// The sum of the checkpoints that could be read.
    pub state: LedgerState,
    /// Unless this is empty, `state` may be out of date.
    pub damage: Vec<Damage>,
    /// The manifest that the frames carry.
    pub manifest: Option<Manifest>,
    number: u64,
    which: usize,
    file_size_bytes: u64,
    short_segments: Option<u32>,
}

/// A frame as it was read.
struct Found {
    frame: Frame,
    short_segments: Option<u32>,
    size_bytes: u64,
}

/// The frames that can be read in one file, by offset.
type Frames = BTreeMap<u64, Found>;

impl LedgerReading {
    /// How many segments the last data file has, if it is short.
    #[doc(hidden)]
    pub fn short_segments(&self) -> Option<u32> {
        self.short_segments
    }

    /// Reads both files. With `from_device`, first makes sure that what is read is on the device.
    pub fn read(
        directory: &Directory,
        manifest: Option<Manifest>,
        from_device: bool,
    ) -> Result<Self, Error> {
        let mut reading = Self { manifest, ..Self::default() };
        let mut files: [(Frames, Option<u64>); 2] = Default::default();
        let mut first_frame_bytes = [None; 2];
        for (which, file) in files.iter_mut().enumerate() {
            match read_whole(directory, which, from_device) {
                Ok(bytes) => {
                    *file = (reading.frames(&bytes), Some(bytes.len() as u64));
                    first_frame_bytes[which] =
                        reading.manifest.and_then(|it| Frame::claimed_size_bytes(&bytes, &it));
                }
                Err(Error::Damaged(damage)) => reading.damage.push(damage),
                Err(error) => return Err(error),
            }
        }
        let base = |which: usize| files[which].0.get(&0).map(|it| it.frame.number);
        reading.which = usize::from(base(1) > base(0));
        let end = reading.follow(&files[reading.which].0);

        for (which, (frames, size)) in files.iter().enumerate() {
            let path = directory.path(Name::Ledger(which));
            let offset = if which == reading.which { end } else { 0 };
            // A cut inside the first frame takes all that stated the file's size, and the other file
            // may be from before both grew. No frame is begun that does not fit.
            let claimed = first_frame_bytes[which].filter(|&it| Some(it) <= files[1 - which].1);
            let least_bytes = reading.file_size_bytes.max(claimed.unwrap_or(0));
            if let Some(size) = size.filter(|&size| size < least_bytes) {
                reading.damage.push(Damage::new(&path, size, "file is cut short"));
            } else if (which == reading.which && end == 0)
                || frames.values().any(|it| it.frame.number > reading.number)
            {
                reading.damage.push(Damage::new(
                    &path,
                    offset,
                    "a synced checkpoint is unreadable",
                ));
            }
        }
        Ok(reading)
    }

    fn frames(&mut self, bytes: &[u8]) -> Frames {
        let (mut frames, mut offset) = (Frames::new(), 0);
        while let Some(rest) = bytes.get(offset..).filter(|rest| !rest.is_empty()) {
            match Frame::decode_with(rest, offset as u64) {
                Ok((frame, short_segments, size))
                    if *self.manifest.get_or_insert(frame.manifest) == frame.manifest =>
                {
                    frames.insert(
                        offset as u64,
                        Found { frame, short_segments, size_bytes: size as u64 },
                    );
                    offset += size;
                }
                _ => offset += BLOCK as usize,
            }
        }
        frames
    }

    /// Applies a file's checkpoints, and gives the offset of the first that is not there.
    fn follow(&mut self, frames: &Frames) -> u64 {
        let mut offset = 0;
        while let Some(&Found { ref frame, short_segments, size_bytes: size }) = frames.get(&offset)
            && let Some(checkpoint) = &frame.checkpoint
            && (offset == 0 || Some(frame.number) == self.number.checked_add(1))
            && self.state.apply_with(checkpoint, &frame.manifest, short_segments).is_ok()
        {
            (self.number, self.file_size_bytes) = (frame.number, frame.file_size_bytes);
            self.short_segments = short_segments;
            if frames
                .get(&(offset + size))
                .is_none_or(|receipt| receipt.frame.number != self.number)
            {
                reached(Mark::LedgerReceiptMissing);
            }
            offset += size + BLOCK;
        }
        offset
    }
}

fn read_whole(directory: &Directory, which: usize, from_device: bool) -> Result<Vec<u8>, Error> {
    let (name, mode) =
        (Name::Ledger(which), if from_device { OpenMode::Write } else { OpenMode::Read });
    let (file, path) = (directory.open(name, mode)?, directory.path(name));
    let size = file.size().map_err(Error::io("read", &path))?;
    if from_device {
        directory.sync(&*file, name)?;
        file.evict(0, size.next_multiple_of(BLOCK)).map_err(Error::io("read", &path))?;
    }
    let mut bytes = Vec::new();
    if bytes.try_reserve_exact(size as usize).is_err() || size > u32::MAX.into() {
        return Err(Damage::new(&path, 0, "file is larger than any ledger").into());
    }
    bytes.resize(size as usize, 0);
    file.read_exact_at(0, &mut bytes).map_err(Error::reading(&path, 0))?;
    Ok(bytes)
}

/// Writes checkpoints.
#[derive(Debug)]
pub struct Ledger {
    directory: Arc<Directory>,
    manifest: Manifest,
    files: [Box<dyn File>; 2],
    state: LedgerState,
    number: u64,
    which: usize,
    /// Where the next checkpoint goes; `None` if it must start the other file.
    offset: Option<u64>,
    file_size_bytes: u64,
    /// The size that the last checkpoint states. A cut beyond it would take the next unnoticed.
    stated_size_bytes: u64,
    short_segments: Option<u32>,
}

/// What a checkpoint is made from.
#[derive(Debug, Default)]
pub struct LedgerUpdate {
    /// The new counters.
    pub counters: Counters,
    /// Segments whose line changed.
    pub segments: Vec<(SegmentId, SegmentEntry)>,
    /// Every table there is. Only the changes are written.
    pub tables: Vec<TableEntry>,
}

impl Ledger {
    /// Writes the ledger of an empty store. The caller syncs the directory.
    pub fn create(directory: Arc<Directory>, manifest: Manifest) -> Result<(), Error> {
        let files = [directory.create(Name::Ledger(0))?, directory.create(Name::Ledger(1))?];
        let mut ledger = Self::with(directory, manifest, files, LedgerReading::default());
        ledger.reserve(0, 0)?;
        ledger.commit(LedgerUpdate::default())
    }

    /// Goes on from a reading from the device that found no damage.
    pub fn resume(
        directory: Arc<Directory>,
        manifest: Manifest,
        reading: LedgerReading,
    ) -> Result<Self, Error> {
        let open = |which| directory.open(Name::Ledger(which), OpenMode::Write);
        let files = [open(0)?, open(1)?];
        // A copy of the store may have holes. A disk too full to fill them must not prevent opening.
        files.iter().for_each(|file| drop(file.allocate(reading.file_size_bytes)));
        Ok(Self::with(directory, manifest, files, reading))
    }

    fn with(
        directory: Arc<Directory>,
        manifest: Manifest,
        files: [Box<dyn File>; 2],
        LedgerReading { state, number, which, file_size_bytes, short_segments, .. }: LedgerReading,
    ) -> Self {
        Self {
            directory,
            manifest,
            files,
            state,
            number,
            which,
            offset: None,
            file_size_bytes,
            stated_size_bytes: file_size_bytes,
            short_segments,
        }
    }

    /// The sum of all checkpoints.
    pub fn state(&self) -> &LedgerState {
        &self.state
    }

    /// The size of both files.
    pub fn size_bytes(&self) -> u64 {
        2 * self.file_size_bytes
    }

    /// Makes room for a state of this many segments and this many bytes of tables.
    pub fn reserve(&mut self, segments: u64, catalog_bytes: u64) -> Result<(), Error> {
        let size = file_size_for(segments, catalog_bytes);
        if size > self.file_size_bytes {
            for (which, file) in self.files.iter().enumerate() {
                let name = Name::Ledger(which);
                self.directory.allocate(&**file, name, size)?;
                self.directory.sync(&**file, name)?;
            }
            self.file_size_bytes = size;
        }
        Ok(())
    }

    /// Gives back the room that a state of this size does not need.
    #[doc(hidden)]
    pub fn shrink(&mut self, segments: u64, catalog_bytes: u64) -> Result<(), Error> {
        let size = file_size_for(segments, catalog_bytes);
        let whole_bytes = self.frame(Some(self.state.to_checkpoint()), 0).len() as u64;
        if size >= self.file_size_bytes || whole_bytes + BLOCK > size / 2 {
            return Ok(());
        }
        self.file_size_bytes = size;
        // Both files must begin anew, and state the smaller size, before either is cut.
        for _ in 0..2 {
            let tables = self.state.tables.values().cloned().collect();
            self.offset = None;
            self.commit(LedgerUpdate {
                counters: self.state.counters,
                segments: Vec::new(),
                tables,
            })?;
        }
        // A file that stays larger does no harm.
        self.files.iter().for_each(|file| drop(file.set_size(size)));
        Ok(())
    }

    /// Sets how many segments the data files have, as of the next checkpoint.
    #[doc(hidden)]
    pub fn set_segment_count(&mut self, count: u32) {
        let in_last = count % self.manifest.geometry.segments_per_file();
        self.short_segments = (in_last > 0).then_some(in_last);
    }

    /// Makes a checkpoint durable. Everything that it lists must be. A failure is final.
    pub fn commit(
        &mut self,
        LedgerUpdate { counters, segments, mut tables }: LedgerUpdate,
    ) -> Result<(), Error> {
        self.directory.check()?;
        let listed = &self.state.tables;
        tables.sort_unstable_by_key(|table| table.id);
        let is_gone = |id: &_| tables.binary_search_by_key(id, |table| table.id).is_err();
        let dropped_tables = listed.keys().copied().filter(is_gone).collect();
        tables.retain(|table| listed.get(&table.id) != Some(table));
        let checkpoint = Checkpoint { counters, segments, tables, dropped_tables };
        // The first checkpoint of an opening restates what was read from the log.
        let applied = self.state.apply_with(&checkpoint, &self.manifest, self.short_segments);
        applied.map_err(|cause| Damage::new(self.directory.root(), 0, cause))?;
        self.number = self.number.saturating_add(1);
        let appended = self.offset.map(|offset| (offset, self.frame(Some(checkpoint), offset)));
        let (offset, bytes) = appended
            .filter(|(offset, bytes)| offset + bytes.len() as u64 + BLOCK <= self.stated_size_bytes)
            .unwrap_or_else(|| {
                if self.offset.is_some() {
                    reached(Mark::LedgerSwitchedFile);
                }
                self.which = 1 - self.which;
                (0, self.frame(Some(self.state.to_checkpoint()), 0))
            });
        let receipt = offset + bytes.len() as u64;
        self.write(offset, &bytes)?;
        self.write(receipt, &self.frame(None, receipt))?;
        (self.offset, self.stated_size_bytes) = (Some(receipt + BLOCK), self.file_size_bytes);
        Ok(())
    }

    fn frame(&self, checkpoint: Option<Checkpoint>, offset: u64) -> Vec<u8> {
        let &Self { manifest, number, file_size_bytes, .. } = self;
        Frame { manifest, number, file_size_bytes, checkpoint }
            .encode_with(self.short_segments, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let (file, name, directory) =
            (&self.files[self.which], Name::Ledger(self.which), &self.directory);
        let written = file.write_all_at(offset, bytes);
        written.map_err(|error| directory.fail("write", &directory.path(name), error))?;
        directory.sync(&**file, name)
    }
}
