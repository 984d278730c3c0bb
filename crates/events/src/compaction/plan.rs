//! Chooses what to merge. No I/O.

use crate::catalog::Segment;
use crate::rows::Span;
use crate::{Level, Settings};
use std::sync::Arc;

/// The most segments that one compaction takes from the level above. Overlapping inputs each hold
/// a page in memory.
const MAX_INPUTS: usize = 32;

#[derive(Debug)]
pub(super) struct Plan {
    pub level: Level,
    /// From the level above, unless they are only to be indexed anew.
    pub inputs: Vec<Arc<Segment>>,
    /// Small segments of `level`, next to the inputs, that are merged in whatever their times.
    pub absorbed: Vec<Arc<Segment>>,
    /// Segments of `level` within `span`. Those that no input's event falls into stay as they are.
    pub crossed: Vec<Arc<Segment>>,
    /// Of all three.
    pub span: Span,
}

/// `segments` are those that may be compacted, sorted by their first key. With `is_forced`,
/// thresholds are ignored.
pub(super) fn choose(
    level: Level,
    segments: &[Arc<Segment>],
    is_free: impl Fn(&Segment) -> bool,
    settings: &Settings,
    is_forced: bool,
) -> Option<Plan> {
    let of_level = |level| segments.iter().filter(move |segment| segment.entry.level == level);
    let (above, threshold) = match level {
        Level::L2 => (Level::L1, settings.l1_threshold),
        _ => (Level::L0, settings.l0_threshold),
    };
    let waiting: Vec<_> = of_level(above).filter(|segment| is_free(segment)).collect();
    let (mut inputs, mut size_bytes) = (Vec::new(), 0);
    for &segment in waiting.iter().take(MAX_INPUTS) {
        if size_bytes < settings.l2_target_size || inputs.len() < 2 {
            size_bytes += size_of(segment);
            inputs.push(segment.clone());
        }
    }
    let is_due = is_forced
        || waiting.len() >= threshold
        || inputs.iter().any(|segment| segment.entry.contents.has_old_index())
        || size_bytes >= settings.l2_target_size
        || inputs.windows(2).any(|pair| span_of(&pair[0]).overlaps(span_of(&pair[1])));
    let mut span = inputs.iter().map(span_of).reduce(Span::join).filter(|_| is_due)?;

    let (mut crossed, mut absorbed) = (Vec::new(), Vec::new());
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for segment in of_level(level).cloned() {
        match span_of(&segment) {
            own if own.last < span.first => before.push(segment),
            own if own.first > span.last => after.push(segment),
            _ if size_of(&segment) <= size_bytes / 4 => absorbed.push(segment),
            _ => crossed.push(segment),
        }
    }
    // Size tiers: a neighbour joins only if it is not much larger than the rest, so that an event is
    // rewritten a logarithmic number of times on its way to a full segment.
    after.reverse();
    for side in [&mut before, &mut after].into_iter().filter(|_| level == Level::L2) {
        while let Some(neighbour) = side.pop_if(|neighbour| {
            is_free(neighbour)
                && size_of(neighbour) + size_bytes <= settings.l2_target_size
                && (is_forced || size_of(neighbour) <= 2 * size_bytes)
        }) {
            size_bytes += size_of(&neighbour);
            absorbed.push(neighbour);
        }
    }
    span = absorbed.iter().chain(&crossed).map(span_of).fold(span, Span::join);
    let is_possible = absorbed.iter().chain(&crossed).all(|segment| is_free(segment));
    is_possible.then_some(Plan { level, inputs, absorbed, crossed, span })
}

/// An L2 segment with an old index, to be written again by itself.
pub(super) fn reindex(
    segments: &[Arc<Segment>],
    is_free: impl Fn(&Segment) -> bool,
) -> Option<Plan> {
    let old = segments.iter().find(|segment| {
        segment.entry.level == Level::L2
            && segment.entry.contents.has_old_index()
            && is_free(segment)
    })?;
    let (absorbed, crossed) = Default::default();
    Some(Plan {
        level: Level::L2,
        inputs: vec![old.clone()],
        absorbed,
        crossed,
        span: span_of(old),
    })
}

/// The size at which an output of `level` ends.
pub(super) fn target_bytes(level: Level, settings: &Settings) -> u64 {
    settings.l2_target_size / if level == Level::L2 { 1 } else { 4 }
}

fn span_of(segment: &Arc<Segment>) -> Span {
    segment.entry.contents.span
}

fn size_of(segment: &Arc<Segment>) -> u64 {
    segment.entry.contents.size_bytes
}
