//! How the log's bytes reach the data files.

use crate::data_file::DataFile;
use crate::marks::{Mark, reached};
use crate::{DataFiles, Error};
use logstor_format::SegmentId;
use std::sync::Arc;

/// Linux caches what one write gives it as one page. Pages of this size take a fraction of the
/// faults and of the write-back work that 4 KiB ones do.
pub(crate) static ZEROS: [u8; 128 << 10] = [0; 128 << 10];

/// A segment's part of a mapping.
///
/// A mapped write dirties a whole page of the cache, which may be as large as the segment. After a
/// sync that would write synced blocks again, so the log has a window only for its first buffer.
#[derive(Debug)]
pub(crate) struct Window {
    file: Arc<DataFile>,
    start: u64,
}

impl DataFiles {
    /// Readies a free segment for the log. A failure is final.
    pub(crate) fn prepare_for_log(
        &self,
        segment: SegmentId,
        is_fresh: bool,
        sync_follows: bool,
    ) -> Result<Option<Window>, Error> {
        let (file, start) = self.geometry().place(segment, 0);
        let (file, size) = (self.file(file)?, self.geometry().segment_size_bytes());
        let mapping = file.mapping.as_ref().filter(|_| !sync_follows);
        if is_fresh && (mapping.is_some() || sync_follows) {
            // This also spares every sync but the first the claiming of blocks.
            for offset in (0..size).step_by(ZEROS.len()) {
                let zeros = &ZEROS[..ZEROS.len().min((size - offset) as usize)];
                let written = self.write(segment, offset, zeros);
                written.map_err(|error| self.directory().escalate(error))?;
            }
        } else if let Some(mapping) = mapping {
            // If it is not cached, each page would be read by a fault of its own.
            mapping.prefetch(start, size.into());
        }
        Ok(mapping.is_some().then(|| Window { file, start }))
    }

    /// Writes `parts` one after the other: through the window if there is one and nothing must go
    /// first, else to the write buffer. Calls must not overlap. A failure is final.
    #[inline(always)]
    pub(crate) fn write_log<const PARTS: usize>(
        &self,
        segment: SegmentId,
        offset: u32,
        parts: [&[u8]; PARTS],
        window: Option<&Window>,
    ) -> Result<(), Error> {
        if let Some(Window { file, start }) = window
            && let Some(mapping) = &file.mapping
            && !self.staging.is_occupied()
        {
            let (first, mut size) = (start + u64::from(offset), 0);
            for part in parts {
                let written = mapping.write(first + size, part);
                written.map_err(|error| self.directory().fail("write", &file.inode.path, error))?;
                size += part.len() as u64;
            }
            // The next lock taken waits for any write that missed the cache.
            mapping.touch(first + 2 * size, size);
        } else if self.staging.push(segment, offset, &parts) {
            reached(Mark::WriterFlushedQueue);
            self.flush()?;
        }
        Ok(())
    }

    /// Hands the write buffer to the disk. A failure is final.
    #[inline]
    pub fn flush(&self) -> Result<(), Error> {
        if !self.staging.is_occupied() {
            return Ok(());
        }
        self.staging.flush(|run| {
            let written = self.write(run.segment, run.offset, &run.bytes);
            written.map_err(|error| self.directory().escalate(error))
        })
    }

    /// Hints that these segments are complete, so that the disk writes them while other work goes on.
    pub fn start_writeback(&self, mut segments: Vec<SegmentId>) {
        let geometry = self.geometry();
        segments.sort_unstable();
        let place = |run: &[SegmentId]| {
            let count = u64::from(run[run.len() - 1].0 - run[0].0) + 1;
            (geometry.place(run[0], 0).1, count * u64::from(geometry.segment_size_bytes()))
        };
        for of_file in segments.chunk_by(|a, b| geometry.slot(*a).0 == geometry.slot(*b).0) {
            let Ok(file) = self.file(geometry.slot(of_file[0]).0) else { continue };
            if let Some(mapping) = &file.mapping {
                let runs = of_file.chunk_by(|a, b| a.0 + 1 == b.0).map(place);
                runs.for_each(|(offset, size)| mapping.end_writes(offset, size));
            }
            // Each call wakes the device, and what lies between them is seldom dirty.
            if let Ok(handle) = self.handle(&file) {
                let (offset, size) = place(of_file);
                handle.start_writeback(offset, size);
            }
        }
    }
}
