//! What failed lately, and is not tried again until the next round.

use crate::Error;
use crate::state::writer::Writer;
use logstor_format::{SegmentId, SegmentUse};
use logstor_segments::Error as FileError;

#[derive(Default)]
pub struct Setbacks {
    /// Why the disk would not have another data file.
    pub growth: Option<FileError>,
    /// Expiry found no room for its deletes, when checkpoints had made this many gains.
    pub expiry: Option<u64>,
    /// Why the last segment that was set aside could not be read.
    pub reading: Option<FileError>,
    unreadable: Vec<(SegmentId, SegmentUse)>,
}

impl Setbacks {
    /// Sets aside a segment that could not be read: for good if it is damaged, else for this round.
    pub fn set_aside(&mut self, writer: &Writer, segment: SegmentId, error: FileError) {
        if matches!(error, FileError::Failed(_)) {
            return;
        }
        tracing::error!(%error, segment = segment.0, "a segment cannot be read, and is left as it is");
        let usage = writer.set_aside(segment);
        if !matches!(error, FileError::Damaged(_)) {
            self.unreadable.push((segment, usage));
        }
        self.reading = Some(error);
    }

    pub fn forget(&mut self, writer: &Writer) {
        for (segment, usage) in std::mem::take(self).unreadable {
            writer.take_back(segment, usage);
        }
    }

    /// What kept maintenance from making room, other than the size limit. Every commit that is
    /// refused hears the same.
    pub fn cause(&self) -> Option<Error> {
        self.growth.clone().or_else(|| self.reading.clone()).map(Error::from)
    }
}
