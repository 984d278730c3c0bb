//! The saved index's chunks on pieced values: first their heads, then their pieces.
//!
//! A value that is still being written is listed too, since its head may follow in a segment that
//! the saved index does not cover.

use crate::state::StoreState;
use crate::state::pieces::Listed;
use logstor_format::Location;
use logstor_format::version2::{SavedHeads, SavedPieces, ValueId};

/// A lock that reads need is held while one chunk is filled.
const RECORDS_PER_CHUNK: usize = 1024;

/// Where the next chunk starts.
#[derive(Clone, Copy)]
pub enum SavedValues {
    Heads(Location),
    Pieces(ValueId, u32),
    Done,
}

impl Default for SavedValues {
    fn default() -> Self {
        Self::Heads(Location::from_bytes([0; 8]))
    }
}

impl SavedValues {
    pub fn is_done(self) -> bool {
        matches!(self, Self::Done)
    }

    /// The next chunk's tag and payload, unless it would list nothing in a covered segment.
    pub fn next_chunk(&mut self, state: &StoreState, covered: &[bool]) -> Option<(u8, Vec<u8>)> {
        let is_covered = |at: &Location| covered.get(at.segment().index()) == Some(&true);
        let (tag, payload) = match *self {
            Self::Heads(start) => {
                let mut chunk = SavedHeads::default();
                let next = state.writer.inspect(|books| {
                    let mut heads = books.accounts.heads.range(start..);
                    let some = heads.by_ref().take(RECORDS_PER_CHUNK).filter(|it| is_covered(it.0));
                    some.for_each(|(&head, &id)| chunk.push(head, id));
                    heads.next().map(|(&next, _)| next)
                });
                *self =
                    next.map_or(Self::Pieces(ValueId { opening: 0, serial: 0 }, 0), Self::Heads);
                (SavedHeads::TAG, chunk.bytes().to_vec())
            }
            Self::Pieces(id, number) => {
                let mut chunk = SavedPieces::default();
                let add = |Listed { table, id, mut first, locations }: Listed<'_>| {
                    for run in locations.chunk_by(|a, b| is_covered(a) == is_covered(b)) {
                        if is_covered(&run[0]) {
                            chunk.push((table.id, id), first, run);
                        }
                        first += run.len() as u32;
                    }
                };
                let next = state.pieces.list((id, number), RECORDS_PER_CHUNK, add);
                *self = next.map_or(Self::Done, |(id, number)| Self::Pieces(id, number));
                (SavedPieces::TAG, chunk.bytes().to_vec())
            }
            Self::Done => return None,
        };
        (!payload.is_empty()).then_some((tag, payload))
    }
}
