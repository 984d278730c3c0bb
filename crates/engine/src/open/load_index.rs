//! Loading the saved index. It is only a cache: anything wrong with it means a full scan.

use super::found_values::FoundValues;
use super::rebuild::Rebuild;
use crate::chunks::{ChunkError, ChunkReader};
use crate::limits::MAX_KEY_BYTES;
use crate::{Damage, Error, Result};
use logstor_disk::{FileStream, OpenMode};
use logstor_format::version2::{SavedHeads, SavedPieces};
use logstor_format::{
    ChunkStream, EntryReader, EntryWriter, Generation, Location, Malformed, SavedHeader,
    SavedSegment, Summary, TableId, from_bytes,
};
use logstor_index::Loader;
use logstor_segments::marks::{Mark, reached};
use logstor_segments::{DataFiles, Error as FileError, Name};
use std::collections::BTreeMap;
use std::io::BufReader;

const INVALID: Malformed = Malformed::Invalid("saved index");

/// Hands each chunk before the last to `visit`. Returns whether there is a saved index.
fn read(
    files: &DataFiles,
    mut visit: impl FnMut(u8, &[u8]) -> Result<(), Malformed>,
) -> Result<bool> {
    let path = files.directory().path(Name::Index);
    let file = match files.directory().open(Name::Index, OpenMode::Read) {
        Err(FileError::Damaged(_)) => return Ok(false),
        other => BufReader::with_capacity(64 << 10, FileStream::new(other?)),
    };
    let mut chunks = ChunkReader::new(file, ChunkStream::saved_index(files.store()));
    loop {
        let offset = chunks.offset;
        let outcome = match chunks.next() {
            Ok((SavedHeader::END_TAG, _)) => return Ok(true),
            Ok((tag, payload)) => visit(tag, payload),
            Err(ChunkError::Malformed(cause)) => Err(cause),
            Err(ChunkError::Io(error)) => return Err(FileError::io("read", &path)(error).into()),
        };
        outcome.map_err(|cause| Error::Damaged(Damage::new(&path, offset, cause)))?;
    }
}

/// Checks the saved index's checksums.
pub fn check(files: &DataFiles) -> Result<()> {
    read(files, |_, _| Ok(())).map(drop)
}

#[derive(Default)]
struct Loading {
    generation: Option<Generation>,
    /// For each segment, what it held and how much of that has been listed, if it is unchanged.
    segments: Vec<Option<(Summary, u32)>>,
    tables: BTreeMap<TableId, Loader>,
    values: FoundValues,
    is_past_segments: bool,
}

pub fn load(rebuild: &mut Rebuild<'_>) {
    let mut loading =
        Loading { segments: vec![None; rebuild.summaries.len()], ..Loading::default() };
    match read(rebuild.files, |tag, payload| loading.chunk(rebuild, tag, payload)) {
        Ok(true) => reached(Mark::SavedIndexLoaded),
        Ok(false) => return,
        Err(error) => {
            reached(Mark::SavedIndexRejected);
            return tracing::warn!(%error, "the saved index is of no use; scanning everything");
        }
    }
    for (at, saved) in loading.segments.into_iter().enumerate() {
        if let Some((summary, _)) = saved {
            (rebuild.summaries[at], rebuild.covered[at]) = (summary, true);
        }
    }
    (rebuild.saved_at, rebuild.values) = (loading.generation.unwrap_or_default(), loading.values);
    for (id, draft) in &mut rebuild.tables {
        if let Some(loader) = loading.tables.remove(id) {
            draft.shards = loader.finish();
        }
    }
}

impl Loading {
    fn chunk(&mut self, rebuild: &Rebuild<'_>, tag: u8, payload: &[u8]) -> Result<(), Malformed> {
        let geometry = rebuild.files.geometry();
        self.is_past_segments |= tag > SavedSegment::TAG;
        match (tag, self.generation) {
            (SavedHeader::TAG, None) => {
                let SavedHeader { generation } = from_bytes(payload, "saved index header")?;
                self.generation = Some(generation);
                if generation > rebuild.state.counters.generation { Err(INVALID) } else { Ok(()) }
            }
            (SavedSegment::TAG, Some(_)) if !self.is_past_segments => {
                let segments: Vec<SavedSegment> = from_bytes(payload, "saved segment")?;
                segments.into_iter().try_for_each(|saved| self.segment(rebuild, saved))
            }
            (EntryWriter::TAG, Some(generation)) => self.entries(rebuild, generation, payload),
            (SavedHeads::TAG, Some(_)) => SavedHeads::read(payload, geometry, |head, id| {
                if let Some(Some(_)) = self.segments.get(head.segment().index()) {
                    self.values.heads.insert(head, id);
                }
            }),
            (SavedPieces::TAG, Some(_)) => {
                SavedPieces::read(payload, geometry, |value, number, at| {
                    if count(&mut self.segments, at)? {
                        self.values.add_piece(value, number, at);
                    }
                    Ok(())
                })
            }
            _ => Err(INVALID),
        }
    }

    fn segment(&mut self, rebuild: &Rebuild<'_>, saved: SavedSegment) -> Result<(), Malformed> {
        let SavedSegment { segment, usage, summary } = saved;
        let occupant = rebuild.state.segment(segment).occupant;
        let Some(occupant) = occupant.filter(|it| it.usage == usage) else { return Ok(()) };
        let size = u64::from(summary.value_bytes) + u64::from(summary.tombstone_bytes);
        if size > occupant.end.into() || Some(segment) == rebuild.state.counters.head {
            return Err(INVALID);
        }
        self.segments[segment.index()] = Some((summary, 0));
        Ok(())
    }

    fn entries(
        &mut self,
        rebuild: &Rebuild<'_>,
        saved_at: Generation,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let mut entries = EntryReader::new(payload, rebuild.files.geometry())?;
        let table = rebuild.state.tables.get(&entries.table);
        let Some(table) = table.filter(|table| table.truncated_at <= saved_at) else {
            return Ok(());
        };
        let loader = self.tables.entry(table.id).or_insert_with(|| Loader::new(table.kind.order()));
        while let Some((key, location)) = entries.next_entry()? {
            if key.len() as u64 > MAX_KEY_BYTES {
                return Err(INVALID);
            } else if count(&mut self.segments, location)? {
                loader.push(key, location).map_err(|_| INVALID)?;
            }
        }
        Ok(())
    }
}

/// Counts a record as listed, and returns whether its segment is unchanged.
#[inline]
fn count(segments: &mut [Option<(Summary, u32)>], location: Location) -> Result<bool, Malformed> {
    let Some(Some((summary, listed))) = segments.get_mut(location.segment().index()) else {
        reached(Mark::SavedIndexEntryVoid);
        return Ok(false);
    };
    *listed += location.size_bytes();
    if *listed > summary.value_bytes { Err(INVALID) } else { Ok(true) }
}
