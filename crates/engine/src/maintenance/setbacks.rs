//! What failed lately, and is not tried again until the next round.

use crate::Error;
use crate::state::writer::Writer;
use logstor_format::{SegmentId, SegmentUse};

#[derive(Default)]
pub struct Setbacks {
    pub growth: bool,
    /// Expiry found no room for its deletes, when checkpoints had made this many gains.
    pub expiry: Option<u64>,
    unreadable: Vec<(SegmentId, SegmentUse)>,
    /// The best explanation of a lack of room.
    pub cause: Option<Error>,
}

impl Setbacks {
    /// Sets aside a segment that could not be read: for good if it is damaged, else for this round.
    pub fn set_aside(&mut self, writer: &Writer, segment: SegmentId, error: Error) {
        if matches!(error, Error::Failed(_)) {
            return;
        }
        tracing::error!(%error, segment = segment.0, "a segment cannot be read, and is left as it is");
        let usage = writer.set_aside(segment);
        if !matches!(error, Error::Damaged(_)) {
            self.unreadable.push((segment, usage));
        }
        self.cause = Some(error);
    }

    pub fn forget(&mut self, writer: &Writer) {
        for (segment, usage) in std::mem::take(self).unreadable {
            writer.take_back(segment, usage);
        }
    }
}
