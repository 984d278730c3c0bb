//! A store's files as `docs/format.md` describes them, read without the engine.

use crate::SimDisk;
use logstor_format::version2::Statement;
use logstor_format::{
    BLOCK_BYTES, BlobId, Frame, LedgerState, Manifest, Opening, Record, Salt, Salvage, SegmentId,
    SegmentKind, SegmentUse,
};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// The checkpoints that can be read.
#[derive(Default)]
pub struct Ledger {
    pub state: LedgerState,
    /// The number of the last.
    pub number: u64,
    /// The file that they are in.
    pub path: PathBuf,
    /// How many segments the last data file has, if it is short.
    pub short_segments: Option<u32>,
}

impl Ledger {
    pub fn read(disk: &SimDisk, dir: &Path) -> Self {
        let files = [1, 0].map(|which| {
            let path = dir.join(format!("ls_0-{which}-Ledger.db"));
            (disk.peek(&path).unwrap_or_default(), path)
        });
        let frame = |bytes: &[u8], at: usize| Frame::decode_with(bytes.get(at..)?, at as u64).ok();
        let first_number = |(bytes, _): &(Vec<u8>, _)| frame(bytes, 0).map(|(it, ..)| it.number);
        let (bytes, path) = files.into_iter().max_by_key(first_number).expect("there are two");
        let (mut ledger, mut offset) = (Self { path, ..Self::default() }, 0);
        while let Some((Frame { manifest, number, checkpoint: Some(checkpoint), .. }, short, size)) =
            frame(&bytes, offset)
            && (offset == 0 || number == ledger.number + 1)
            && ledger.state.apply_with(&checkpoint, &manifest, short).is_ok()
        {
            ledger.short_segments = short;
            (ledger.number, offset) = (number, offset + size + BLOCK_BYTES as usize);
        }
        ledger
    }
}

/// A segment that has been written.
pub struct Segment {
    pub path: PathBuf,
    /// Where it is in its file.
    pub place: Range<u64>,
    pub bytes: Vec<u8>,
    /// How much of it the ledger lists.
    pub listed_bytes: u32,
    /// Whether the log goes on in it after the last checkpoint.
    pub is_in_tail: bool,
    usage: SegmentUse,
    salt: Salt,
}

impl Segment {
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        Salvage::new(&self.bytes, self.salt)
    }
}

/// A sound store whose commits are all synced.
pub struct Survey {
    pub dir: PathBuf,
    pub ledger: Ledger,
    /// In order of use, which is the order of the log.
    pub segments: Vec<Segment>,
    /// The data files that the ledger counts.
    pub data_files: Vec<PathBuf>,
    /// The last of them if it is short, and how much of it counts. It may have more, just after it
    /// has grown or shrunk.
    pub short_file: Option<(PathBuf, u64)>,
    pub blob_files: Vec<PathBuf>,
}

impl Survey {
    pub fn take(disk: &SimDisk, dir: &Path) -> Self {
        let Manifest { store, geometry, .. } = statement(disk, dir).expect("it is sound").manifest;
        let (ledger, files) = (Ledger::read(disk, dir), disk.files());
        let (counters, per_file) = (ledger.state.counters, geometry.segments_per_file());
        let (mut segments, mut data_files, mut blob_files) = (Vec::new(), Vec::new(), Vec::new());
        for (path, _) in files.into_iter().filter(|(path, _)| path.starts_with(dir)) {
            let Some(number) = data_file_number(&path) else {
                blob_files.extend(path.to_string_lossy().ends_with("Blob.db").then_some(path));
                continue;
            };
            for id in (number * per_file..(number + 1) * per_file).map(SegmentId) {
                let (_, start) = geometry.place(id, 0);
                let opening_bytes = Opening::offset(SegmentKind::Full) + Opening::SIZE_BYTES;
                let first = read(disk, &path, start..start + u64::from(opening_bytes));
                let Some((Opening { usage, .. }, _)) = Opening::probe(&first, store, id) else {
                    continue;
                };
                let place = start..start + u64::from(geometry.segment_size_bytes());
                let is_later = usage.is_log() && usage >= counters.next_log_use;
                segments.push(Segment {
                    bytes: read(disk, &path, place.clone()),
                    listed_bytes: ledger.state.segment(id).occupant.map_or(0, |it| it.end),
                    is_in_tail: is_later || counters.head == Some(id),
                    salt: Salt::new(store, id, usage),
                    path: path.clone(),
                    place,
                    usage,
                });
            }
            data_files.extend((number < counters.file_count).then_some(path));
        }
        segments.sort_by_key(|segment| segment.usage);
        blob_files.sort();
        let short_file = ledger.short_segments.map(|count| {
            let last = data_files.iter().max_by_key(|path| data_file_number(path));
            let size_bytes = u64::from(count) * u64::from(geometry.segment_size_bytes());
            (last.expect("the ledger counts one").clone(), size_bytes)
        });
        Self { dir: dir.into(), ledger, segments, data_files, short_file, blob_files }
    }

    pub fn blob_path(&self, BlobId { opening, serial }: BlobId) -> PathBuf {
        self.dir.join(format!("blob/ls_0-{opening}-{serial}-Blob.db"))
    }
}

/// What the manifest says, if there is a sound one.
pub fn statement(disk: &SimDisk, dir: &Path) -> Option<Statement> {
    Statement::decode(&disk.peek(dir.join("ls_0-Manifest.db")).ok()?).ok()?.ok()
}

fn data_file_number(path: &Path) -> Option<u32> {
    path.file_name()?.to_str()?.strip_prefix("ls_0-")?.strip_suffix("-Data.db")?.parse().ok()
}

/// What there is of a part of a file.
pub fn read(disk: &SimDisk, path: &Path, part: Range<u64>) -> Vec<u8> {
    disk.peek_part(path, |size| size.min(part.start as usize), (part.end - part.start) as usize)
}
