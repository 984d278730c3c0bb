//! Checking every byte that a store relies on.

use crate::open::{self, Findings, Opened};
use crate::{Damage, Error, Options, Result, Task};
use logstor_format::{
    BLOCK_BYTES, BufferHeader, KeyOrder, Malformed, Occupant, Opening, Record, Salvage,
    SegmentEntry, SegmentHeader, SegmentId, SegmentKind, SegmentScan, align_to_block,
};
use logstor_segments::{DataFiles, Error as FileError};
use std::path::Path;

/// What [`Options::verify`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct VerifyReport {
    /// Every damaged place. Some may be in dead records, padding or the saved index, and so have
    /// cost nothing; they still show that the disk is not to be trusted.
    pub damage: Vec<Damage>,
    /// The segments checked.
    pub segments: u64,
    /// The sound records in them of keys, pieces and deleted ranges, live or dead.
    pub records: u64,
    /// The keys that those add up to.
    pub keys: u64,
    /// The blobs checked.
    pub blobs: u64,
    /// The bytes checked.
    pub bytes: u64,
}

impl VerifyReport {
    /// Whether nothing is damaged.
    pub fn is_sound(&self) -> bool {
        self.damage.is_empty()
    }

    fn note(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome {
            // A missing file would otherwise be named once for each of its segments.
            Err(Error::Damaged(damage))
                if self.damage.iter().take(4096).any(|it| *it == damage) =>
            {
                Ok(())
            }
            Err(Error::Damaged(damage)) => {
                self.damage.push(damage);
                Ok(())
            }
            other => other,
        }
    }
}

impl Options {
    /// Checks the store in a directory, which no writer may have open, and changes nothing. Damage
    /// is not an error: it is in the report.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # logstor::Store::open(dir.path())?.table("users")?.put("ada", "v1")?;
    /// let report = logstor::Options::new().verify(dir.path())?;
    /// assert!(report.is_sound());
    /// assert_eq!(report.keys, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self, dir: impl AsRef<Path>) -> Result<VerifyReport> {
        Ok(self.examine(dir.as_ref())?.1)
    }

    /// Opens as much of a store as is sound, and checks it.
    pub(crate) fn examine(&self, dir: &Path) -> Result<(Opened, VerifyReport)> {
        let (opened, Findings { damage, vouched, .. }) = open::for_salvage(dir, self)?;
        let state = &opened.state;
        let (keys, blobs): (_, Vec<_>) = state.writer.inspect(|books| {
            (books.accounts.totals.keys, books.accounts.blobs.live.values().copied().collect())
        });
        let mut report = VerifyReport { damage, keys, ..VerifyReport::default() };

        let ends = vouched.segments.values().filter_map(|entry| Some(entry.occupant?.end));
        let total = ends.chain(blobs.iter().map(|blob| blob.file_size_bytes)).map(u64::from).sum();
        for (&segment, &entry) in &vouched.segments {
            audit(&state.files, segment, entry, &mut report)?;
            self.report(Task::Verify, report.bytes, total);
        }
        for blob in blobs {
            report.note(state.blobs.open(blob).and_then(|mut reader| {
                // Reaching the last chunk checks all before it.
                let last = blob.value_size_bytes.checked_sub(1);
                last.map_or(Ok(()), |last| reader.read(last, &mut Vec::new()).map(drop))
            }))?;
            (report.blobs, report.bytes) =
                (report.blobs + 1, report.bytes + u64::from(blob.file_size_bytes));
            self.report(Task::Verify, report.bytes, total);
        }
        // Damage to a piece has been reported where it lies. A value must not lack one unawares.
        if report.is_sound() {
            for head in state.writer.inspect(|it| Vec::from_iter(it.accounts.heads.keys().copied()))
            {
                report.note(state.reader.check_pieces(head))?;
            }
        }
        report.note(open::check_saved_index(&state.files))?;
        Ok((opened, report))
    }
}

fn audit(
    files: &DataFiles,
    segment: SegmentId,
    entry: SegmentEntry,
    report: &mut VerifyReport,
) -> Result<()> {
    let Some(Occupant { usage, kind, end, .. }) = entry.occupant else { return Ok(()) };
    (report.segments, report.bytes) = (report.segments + 1, report.bytes + u64::from(end));
    // What follows a buffer that a crash cut short is erased only by the next writer.
    let padded = if files.is_unfinished(segment) { end } else { align_to_block(end) };
    let mut bytes = Vec::new();
    match files.read_segment(segment, padded, &mut bytes) {
        Ok(()) => {}
        Err(FileError::Io(error)) => {
            return report.note(Err(Error::Damaged(files.damage(segment, 0, error.io()))));
        }
        Err(error) => return report.note(Err(error.into())),
    }
    let (used, salt) = (&bytes[..end as usize], files.salt(segment, usage));
    let mut faults = Vec::new();
    faults.extend(
        SegmentScan::new(used, salt, entry.generation, kind)
            .find_map(Result::err)
            .map(|it| (it.offset, it.cause)),
    );

    // The strict scan stops at its first fault and skips padding, so look into every gap too.
    let (mut offset, mut records) = (0, Vec::new());
    for record in Salvage::new(used, salt) {
        faults.extend(fault_in_gap(&bytes, offset, record.offset, entry, kind));
        offset = record.end();
        if record.body.content.is_data() {
            report.records += 1;
            records.push(record);
        }
    }
    faults.extend(
        fault_in_gap(&bytes, offset, padded, entry, kind)
            .or((offset < end).then_some((offset, UNREADABLE))),
    );
    if kind == SegmentKind::Full && faults.is_empty() && !header_is_true(files, &bytes, &records) {
        faults.push((BufferHeader::SIZE_BYTES, Malformed::Invalid("segment header")));
    }
    faults.sort_by_key(|&(offset, _)| offset);
    faults.dedup_by_key(|(offset, _)| *offset);
    report
        .damage
        .extend(faults.into_iter().map(|(offset, cause)| files.damage(segment, offset, cause)));
    Ok(())
}

/// Whether a full segment's header names its records' table and tokens.
fn header_is_true(files: &DataFiles, bytes: &[u8], records: &[Record<'_>]) -> bool {
    let header = SegmentHeader::decode(&bytes[BufferHeader::SIZE_BYTES as usize..]);
    let Ok(SegmentHeader { table, first_token, last_token }) = header else { return false };
    let spans = |order: KeyOrder| {
        let tokens = || records.iter().map(|record| record.token(order));
        (tokens().min(), tokens().max()) == (Some(first_token), Some(last_token))
    };
    // The table may have been dropped, and its order forgotten.
    records.iter().all(|record| files.store().table_uuid(record.body.table) == table)
        && (spans(KeyOrder::Hashed) || spans(KeyOrder::Bytes))
}

const UNREADABLE: Malformed = Malformed::Checksum("record");

/// Between two records there may only be zeros to the end of a block, and then a buffer's headers.
fn fault_in_gap(
    bytes: &[u8],
    from: u32,
    to: u32,
    entry: SegmentEntry,
    kind: SegmentKind,
) -> Option<(u32, Malformed)> {
    let boundary = align_to_block(from).min(to);
    if from == to {
        return None;
    } else if bytes[from as usize..boundary as usize].iter().any(|&byte| byte != 0) {
        return Some((from, UNREADABLE));
    } else if boundary == to && to.is_multiple_of(BLOCK_BYTES) {
        return None;
    }
    let first_record = boundary + Opening::offset(kind);
    match BufferHeader::decode(&bytes[boundary as usize..]) {
        Ok(header) if header.segment_generation == entry.generation && boundary < to => {
            (first_record != to).then_some((first_record, UNREADABLE))
        }
        Err(cause) if first_record == to => Some((boundary, cause)),
        _ => Some((from, UNREADABLE)),
    }
}
