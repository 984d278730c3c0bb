//! The write buffer: bytes of the log that have not been handed to the disk yet.

use crate::Error;
use logstor_disk::sync::{AtomicBool, Mutex, Ordering};
use logstor_format::{Location, SegmentId};
use std::collections::VecDeque;
use std::sync::Arc;

/// With more buffers than this waiting, a writer must flush them itself.
const MAX_FLUSHING: usize = 4;

/// Adjacent bytes of one segment.
#[derive(Debug)]
pub(crate) struct Run {
    pub segment: SegmentId,
    pub offset: u32,
    pub bytes: Vec<u8>,
}

impl Run {
    fn start_of(&self, segment: SegmentId, offset: u32) -> Option<usize> {
        let start = offset.checked_sub(self.offset)? as usize;
        (segment == self.segment && start <= self.bytes.len()).then_some(start)
    }
}

#[derive(Debug, Default)]
struct Queue {
    flushing: VecDeque<Arc<Run>>,
    active: Option<Run>,
}

impl Queue {
    fn runs(&self) -> impl Iterator<Item = &Run> {
        self.active.iter().chain(self.flushing.iter().map(|run| &**run))
    }

    fn switch(&mut self) {
        self.flushing.extend(self.active.take().map(Arc::new));
    }
}

/// One active buffer and a few flushing ones. They reach the disk in order, so that the death of
/// the process leaves a prefix of the log.
#[derive(Debug, Default)]
pub(crate) struct Staging {
    queue: Mutex<Queue>,
    /// Held across I/O; `queue` never is, since readers take it.
    flush_turn: Mutex<()>,
    occupied: AtomicBool,
}

impl Staging {
    #[inline]
    pub fn is_occupied(&self) -> bool {
        self.occupied.load(Ordering::Acquire)
    }

    /// Takes `parts`, which follow one another. Returns whether the caller must now flush.
    pub fn push(&self, segment: SegmentId, mut offset: u32, parts: &[&[u8]]) -> bool {
        let mut queue = self.queue.lock();
        self.occupied.store(true, Ordering::Release);
        for bytes in parts {
            if let Some(run) = &mut queue.active
                && let Some(start) = run.start_of(segment, offset)
            {
                let (inside, beyond) = bytes.split_at(bytes.len().min(run.bytes.len() - start));
                run.bytes[start..start + inside.len()].copy_from_slice(inside);
                run.bytes.extend_from_slice(beyond);
            } else {
                queue.switch();
                let mut run = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
                run.extend_from_slice(bytes);
                queue.active = Some(Run { segment, offset, bytes: run });
            }
            offset += bytes.len() as u32;
        }
        queue.flushing.len() > MAX_FLUSHING
    }

    pub fn has_some_of(&self, segment: SegmentId) -> bool {
        self.queue.lock().runs().any(|run| run.segment == segment)
    }

    /// Appends a record to `out` if it is here. A record never spans two runs.
    pub fn read(&self, record: Location, out: &mut Vec<u8>) -> bool {
        let (queue, size) = (self.queue.lock(), record.size_bytes() as usize);
        let found = queue.runs().find_map(|run| {
            run.bytes[run.start_of(record.segment(), record.offset())?..].get(..size)
        });
        found.map(|bytes| out.extend_from_slice(bytes)).is_some()
    }

    /// Writes everything pushed so far. A run that fails stays here, where reads still find it.
    pub fn flush(&self, write: impl Fn(&Run) -> Result<(), Error>) -> Result<(), Error> {
        let _turn = self.flush_turn.lock();
        let mut queue = self.queue.lock();
        queue.switch();
        for _ in 0..queue.flushing.len() {
            let run = queue.flushing[0].clone();
            drop(queue);
            write(&run)?;
            queue = self.queue.lock();
            queue.flushing.pop_front();
        }
        let occupied = queue.active.is_some() || !queue.flushing.is_empty();
        self.occupied.store(occupied, Ordering::Release);
        Ok(())
    }
}
