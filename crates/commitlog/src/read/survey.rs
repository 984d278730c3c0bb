//! Looks past a fault for evidence of what was written and what was synced.

use super::window::Window;
use crate::format::{
    CHUNK_HEADER_BYTES, ChunkKey, Layout, SECTOR_BYTES, decode_chunk_header, is_zero,
};
use crate::{Result, SegmentId, Version};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Survey {
    /// Where the last sync mark is.
    pub synced_until: u64,
    /// The end of the last block that this segment wrote; in version 2, that is not zero.
    pub written_until: u64,
    /// Whether the file ends in a terminator, as only an orderly close leaves it.
    pub closed: bool,
}

impl Survey {
    /// Reads the file from the block that holds `from` to its end.
    pub fn take(window: &mut Window, layout: Layout, id: SegmentId, from: u64) -> Result<Self> {
        let block_bytes = layout.block_bytes();
        let mut survey = Self::default();
        let mut mark = None;
        for start in (from - from % block_bytes..window.size).step_by(block_bytes as usize) {
            let block = window.read(start, block_bytes)?;
            let ours = match layout.has_trailers() {
                true => Layout::is_tagged(id, block),
                false => !is_zero(block),
            };
            let mark_before = mark.take();
            if !ours {
                continue;
            }
            survey.written_until = start + block.len() as u64;
            let is_last = start + block_bytes == window.size;
            let content = window.read_block(layout, id, start)?.ok();
            let next = content.and_then(|content| next_after(layout, id, start, content));
            survey.closed = is_last && content.is_some_and(is_zero);
            if let Some((content, next)) = content.zip(next) {
                // A mark is written with the chunk after it. Alone, it may be the header of a
                // version 2 chunk whose records never followed.
                survey.synced_until = mark_before.unwrap_or(survey.synced_until);
                let is_mark =
                    next == start + block_bytes && is_zero(&content[CHUNK_HEADER_BYTES..]);
                mark = is_mark.then_some(start);
            }
        }
        if !layout.has_trailers() {
            let ends_after = |block: u64| survey.written_until.next_multiple_of(block) + block;
            survey.closed =
                survey.written_until > 0 && [512, 4096].map(ends_after).contains(&window.size);
        }
        Ok(survey)
    }
}

/// The first chunk with a good header that begins at or after `offset`.
pub(super) fn next_chunk(
    window: &mut Window,
    layout: Layout,
    id: SegmentId,
    offset: u64,
) -> Result<Option<u64>> {
    let first = offset.next_multiple_of(layout.block_bytes());
    for start in (first..window.size).step_by(layout.block_bytes() as usize) {
        if is_chunk(window, layout, id, start)? {
            return Ok(Some(start));
        }
    }
    Ok(None)
}

/// Finds the block size of a file whose header is lost, from the first good chunk.
pub(super) fn guess_layout(window: &mut Window, version: Version, id: SegmentId) -> Result<Layout> {
    let sector_bytes = u64::from(SECTOR_BYTES);
    for end in (1..=window.size / sector_bytes).map(|sectors| sectors * sector_bytes) {
        if version == Version::V2 {
            break;
        }
        if !Layout::is_tagged(id, window.read(end - sector_bytes, sector_bytes)?) {
            continue;
        }
        for shift in SECTOR_BYTES.ilog2()..=end.trailing_zeros().min(16) {
            let layout = Layout::new(version, 1 << shift);
            if is_chunk(window, layout, id, end - layout.block_bytes())? {
                return Ok(layout);
            }
        }
    }
    Ok(Layout::new(version, SECTOR_BYTES))
}

fn is_chunk(window: &mut Window, layout: Layout, id: SegmentId, start: u64) -> Result<bool> {
    let content = window.read_block(layout, id, start)?;
    Ok(content.is_ok_and(|content| next_after(layout, id, start, content).is_some()))
}

/// Where the chunk at `start` ends, if `content`, which is of its first block, has a good header.
fn next_after(layout: Layout, id: SegmentId, start: u64, content: &[u8]) -> Option<u64> {
    let index = layout.chunk_header_index(start);
    decode_chunk_header(layout, ChunkKey::of(id), start + index as u64, content.get(index..)?).ok()
}
